//! EM for the dictionary, under one language model and one set of candidates.
//!
//! A large text is taken in batches, as in stepwise EM (Liang and Klein 2009), but with a step for each source word: a
//! common word takes long ones from each batch, and a rare word keeps its counts until it is seen again.

use rayon::prelude::*;

use super::dictionary::{Dictionary, Entry, NO_WORD, NOTHING};
use super::story::{NONE, Settings, Stories, Story};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::ranges_of;
use crate::base::runtime::{Job, Random};
use crate::tasks::lm::LanguageModel;
use crate::text::WordId;

/// Source words in one piece of parallel work.
const PIECE: usize = 256;
/// The pieces whose counts are held at once.
const HELD: usize = 64;
/// A word's earlier counts weigh as this share of its occurrences, but as no more than so many.
const MEMORY: [f32; 2] = [0.3, 50.0];

/// Cuts `sentences` into runs of at least `words` words, but for the last.
fn runs<'s, 't>(sentences: &'s [&'t [WordId]], words: usize) -> Vec<&'s [&'t [WordId]]> {
    ranges_of(sentences.iter().map(|own| own.len()), words).into_iter().map(|run| &sentences[run]).collect()
}

/// Moves the counts of a word by `step` towards the `sums`, which it clears. The priors shift the shares of its translations,
/// but leave their total, and so how often it translates to nothing.
fn update(row: &mut [Entry], sums: &mut [f64], step: f32) {
    let prior: f32 = row.iter().map(|own| own.prior).sum();
    let translated: f32 =
        row.iter().zip(&*sums).filter(|own| own.0.target != NO_WORD).map(|own| *own.1 as f32).sum();
    let shrink = if prior > 0.0 { translated / (translated + prior) } else { 1.0 };
    for (own, sum) in row.iter_mut().zip(sums.iter_mut().map(|own| std::mem::take(own) as f32)) {
        own.count = (1.0 - step) * own.count
            + step * if own.target == NO_WORD { sum } else { shrink * (own.prior + sum) };
    }
}

pub struct Em<'a> {
    pub text: &'a Ragged<WordId>,
    /// Of each source word.
    pub counts: &'a [u32],
    pub model: &'a dyn LanguageModel,
    /// The id in it of each target word.
    pub ids: &'a [WordId],
    pub settings: Settings,
    /// The words of a batch.
    pub batch: usize,
    pub stories: Stories<'a>,
}

impl Em<'_> {
    /// Adds the expected count of each entry to `sums`, and returns the log10 likelihood.
    fn expect(
        &self,
        dictionary: &Dictionary,
        sentences: &[&[WordId]],
        sums: &mut [f64],
        job: &Job,
    ) -> Result<f64> {
        let piece = |story: &mut Story, sentences: &[&[WordId]]| {
            let (mut found, mut likelihood, mut shares) = (Vec::new(), 0.0, Vec::new());
            for words in sentences {
                let (graph, arcs) = story.search(dictionary, words, &self.settings);
                shares.clear();
                shares.resize(arcs.len(), 0.0);
                likelihood += graph.posteriors(|arc, share| shares[arc as usize] += share).unwrap_or(0.0);
                found.extend(
                    arcs.iter()
                        .zip(&shares)
                        .map(|(arc, &share)| (arc.label.entry, share as f32))
                        .filter(|own| own.0 != NONE && own.1 > 0.0),
                );
                job.advance(words.len())?;
            }
            Ok((found, likelihood))
        };
        let mut likelihood = 0.0;
        for pieces in runs(sentences, PIECE).chunks(HELD) {
            let lend = |own: &&[&[WordId]]| {
                self.stories.lend(|| Story::new(self.model, self.ids), |story| piece(story, own))
            };
            for (found, own) in pieces.par_iter().with_max_len(1).map(lend).collect::<Result<Vec<_>>>()? {
                found.into_iter().for_each(|(entry, share)| sums[entry as usize] += f64::from(share));
                likelihood += own;
            }
        }
        Ok(likelihood)
    }

    /// One pass over the text. Returns its log10 likelihood.
    pub fn pass(&self, dictionary: &mut Dictionary, random: &mut Random, job: &Job) -> Result<f64> {
        let (mut sentences, words) = (self.text.lists().collect::<Vec<_>>(), self.text.items.len());
        let batches = (words / self.batch).max(1);
        random.shuffle(&mut sentences);
        let (mut likelihood, mut sums, mut seen) =
            (0.0, vec![0.0; dictionary.rows.items.len()], vec![0_u32; self.counts.len()]);
        for batch in runs(&sentences, words.div_ceil(batches)) {
            likelihood += self.expect(dictionary, batch, &mut sums, job)?;
            batch.iter().copied().flatten().for_each(|&word| seen[word as usize] += 1);
            seen[NOTHING as usize] = seen.iter().sum();
            for (source, seen) in seen.iter_mut().enumerate().filter(|own| *own.1 > 0) {
                let (all, seen) = (
                    if source == NOTHING as usize { words as f32 } else { self.counts[source] as f32 },
                    std::mem::take(seen) as f32,
                );
                let memory = if source == NOTHING as usize {
                    self.batch as f32 / 2.0
                } else {
                    (MEMORY[0] * all).min(MEMORY[1])
                };
                let range = dictionary.rows.range(source);
                sums[range.clone()].iter_mut().for_each(|own| *own *= f64::from(all / seen));
                update(
                    &mut dictionary.rows.items[range.clone()],
                    &mut sums[range],
                    if batches == 1 { 1.0 } else { seen / (seen + memory) },
                );
            }
            dictionary.normalise();
        }
        Ok(likelihood)
    }
}
