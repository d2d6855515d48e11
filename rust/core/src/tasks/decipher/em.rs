//! EM for the dictionary, under one language model and one set of candidates.
//!
//! The E-step is forward-backward with a beam on the lattice of each sentence. A large text is taken in
//! batches, as in stepwise EM (Liang and Klein 2009), but each source word has a step size of its own: a
//! common word takes a long step after each batch, and a rare word keeps its counts until it is seen again.
//!
//! After a batch, the M-step for each source word `f` in it is
//!
//! ```text
//! c(f, e) = (1 - step) c(f, e) + step * scale * (expected(f, e) + prior(f, e))
//! ```
//!
//! where the batch's expected counts are scaled up to the whole text, and `scale` takes back the mass that
//! the priors add. With one batch and no priors, `step` and `scale` are 1, and this is the paper's EM.

use crate::base::runtime::parallel::prelude::*;

use super::dictionary::{Dictionary, Entry, NULL_SOURCE, NULL_TARGET};
use super::lattice::{DeciphermentLattice, LatticePool, LatticeSettings, NONE};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random, ranges_of};
use crate::learn::language_model::LanguageModel;
use crate::text::WordId;

/// The source words in one piece of parallel work.
const WORDS_PER_PIECE: usize = 256;
/// The most pieces whose posteriors are in memory at once.
const PIECES_AT_ONCE: usize = 64;
/// A source word that occurs `n` times in a batch has the step size `n / (n + inertia)`. Its inertia is this
/// share of its count in the whole text, up to [`MAX_INERTIA`].
const INERTIA_SHARE: f32 = 0.3;
const MAX_INERTIA: f32 = 50.0;

/// Cuts `sentences` into runs, each but the last of at least `min_words` words.
fn runs<'s, 't>(sentences: &'s [&'t [WordId]], min_words: usize) -> Vec<&'s [&'t [WordId]]> {
    let lengths = sentences.iter().map(|sentence| sentence.len());
    ranges_of(lengths, min_words).into_iter().map(|run| &sentences[run]).collect()
}

/// Moves the counts of one source word by `step_size` towards the `expected_counts`, which it sets to zero.
///
/// The priors shift the shares of the word's translations. The translations are then scaled back to their
/// expected total, so that the priors do not change how often the word is an insertion.
fn update_row(row: &mut [Entry], expected_counts: &mut [f64], step_size: f32) {
    let prior_total: f32 = row.iter().map(|entry| entry.prior).sum();
    let translated_total: f32 = row
        .iter()
        .zip(&*expected_counts)
        .filter(|(entry, _)| entry.target != NULL_TARGET)
        .map(|(_, &expected)| expected as f32)
        .sum();
    let scale = if prior_total > 0.0 { translated_total / (translated_total + prior_total) } else { 1.0 };
    for (entry, expected) in row.iter_mut().zip(expected_counts) {
        let expected = std::mem::take(expected) as f32;
        let estimate = if entry.target == NULL_TARGET { expected } else { scale * (entry.prior + expected) };
        entry.count = (1.0 - step_size) * entry.count + step_size * estimate;
    }
}

/// What forward-backward finds in some sentences.
#[derive(Default)]
struct Posteriors {
    /// For each arc that a path within the beam takes, the index of its dictionary entry and its posterior.
    arcs: Vec<(u32, f32)>,
    log10_likelihood: f64,
}

/// What stays fixed during the EM of a round.
pub struct Em<'a> {
    /// The source text.
    pub sentences: &'a Ragged<WordId>,
    /// How often each source word occurs in it.
    pub word_counts: &'a [u32],
    pub lm: &'a dyn LanguageModel,
    /// The id in `lm` of each target word.
    pub lm_ids: &'a [WordId],
    pub settings: LatticeSettings,
    /// An M-step follows after about this many source words.
    pub batch_words: usize,
    pub lattices: LatticePool<'a>,
}

impl Em<'_> {
    fn forward_backward(
        &self,
        lattice: &mut DeciphermentLattice,
        dictionary: &Dictionary,
        sentences: &[&[WordId]],
        job: &Job,
    ) -> Result<Posteriors> {
        let mut posteriors = Posteriors::default();
        let mut arc_posteriors = Vec::new();
        for sentence in sentences {
            let (graph, arcs) = lattice.search(dictionary, sentence, &self.settings);
            arc_posteriors.clear();
            arc_posteriors.resize(arcs.len(), 0.0);
            posteriors.log10_likelihood +=
                graph.posteriors(|arc, posterior| arc_posteriors[arc as usize] += posterior).unwrap_or(0.0);
            posteriors.arcs.extend(
                arcs.iter()
                    .zip(&arc_posteriors)
                    .map(|(arc, &posterior)| (arc.label.entry, posterior as f32))
                    .filter(|&(entry, posterior)| entry != NONE && posterior > 0.0),
            );
            job.advance(sentence.len())?;
        }
        Ok(posteriors)
    }

    /// Adds the expected count of each entry in `batch` to `expected_counts`, and returns the batch's log10
    /// likelihood. Pieces are added in their order, so that the sums do not depend on the number of threads.
    fn e_step(
        &self,
        dictionary: &Dictionary,
        batch: &[&[WordId]],
        expected_counts: &mut [f64],
        job: &Job,
    ) -> Result<f64> {
        let search_piece = |piece: &&[&[WordId]]| {
            self.lattices.lend(
                || DeciphermentLattice::new(self.lm, self.lm_ids),
                |lattice| self.forward_backward(lattice, dictionary, piece, job),
            )
        };
        let mut log10_likelihood = 0.0;
        for pieces in runs(batch, WORDS_PER_PIECE).chunks(PIECES_AT_ONCE) {
            for posteriors in
                pieces.par_iter().with_max_len(1).map(search_piece).collect::<Result<Vec<_>>>()?
            {
                for (entry, posterior) in posteriors.arcs {
                    expected_counts[entry as usize] += f64::from(posterior);
                }
                log10_likelihood += posteriors.log10_likelihood;
            }
        }
        Ok(log10_likelihood)
    }

    /// Runs one iteration, a pass over the shuffled text, and returns the text's log10 likelihood. That
    /// sums only the paths within the beam, and scores each batch under the dictionary before its M-step.
    pub fn iterate(&self, dictionary: &mut Dictionary, random: &mut Random, job: &Job) -> Result<f64> {
        let mut sentences: Vec<_> = self.sentences.lists().collect();
        random.shuffle(&mut sentences);
        let text_words = self.sentences.items.len();
        let batches = (text_words / self.batch_words).max(1);
        let mut log10_likelihood = 0.0;
        let mut expected_counts = vec![0.0; dictionary.rows.items.len()];
        let mut batch_counts = vec![0_u32; self.word_counts.len()];
        for batch in runs(&sentences, text_words.div_ceil(batches)) {
            log10_likelihood += self.e_step(dictionary, batch, &mut expected_counts, job)?;
            batch.iter().copied().flatten().for_each(|&word| batch_counts[word as usize] += 1);
            // A deletion can happen before any word, so the null token counts as occurring with each.
            batch_counts[NULL_SOURCE as usize] = batch_counts.iter().sum();
            // The M-step changes only the source words that the batch has.
            for (source, batch_count) in batch_counts.iter_mut().enumerate().filter(|(_, count)| **count > 0)
            {
                let batch_count = std::mem::take(batch_count) as f32;
                let (text_count, inertia) = if source == NULL_SOURCE as usize {
                    (text_words as f32, self.batch_words as f32 / 2.0)
                } else {
                    let text_count = self.word_counts[source] as f32;
                    (text_count, (INERTIA_SHARE * text_count).min(MAX_INERTIA))
                };
                let step_size = if batches == 1 { 1.0 } else { batch_count / (batch_count + inertia) };
                let range = dictionary.rows.range(source);
                let expected_counts = &mut expected_counts[range.clone()];
                // The dictionary's counts are on the scale of the whole text.
                expected_counts.iter_mut().for_each(|count| *count *= f64::from(text_count / batch_count));
                update_row(&mut dictionary.rows.items[range], expected_counts, step_size);
            }
            dictionary.normalise();
        }
        Ok(log10_likelihood)
    }
}
