//! Training phrases by forced alignment (Wuebker, Mauser and Ney 2010): the decoder finds its ways from each
//! training sentence to that sentence's own target, and the pairs that it uses are counted.

mod counts;
mod estimate;
mod target;
#[cfg(test)]
mod tests;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::choices::{Sentence, Supply};
use super::features::{COPIES, Order, Scores, WORDS};
use super::linked::{Grid, Linked};
use super::search::Search;
use super::span::LONGEST;
use super::{Estimate, LeaveOut, MODELS, SearchOptions, Translator, TranslatorOptions};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use counts::{Counts, Key, ONE};
pub use estimate::{FORCED_COLUMNS, retrain};
use target::Target;

/// The alignments of a sentence that count.
const NBEST: usize = 100;
/// The target rules out most steps, so a wide search costs little, and reaches more pairs.
const SEARCH: SearchOptions = SearchOptions {
    beam: 30,
    threshold: 10.0,
    distortion_limit: 10,
    table_limit: usize::MAX >> 1,
    max_length: LONGEST,
};
/// Later passes leave out a batch of at most this many sentences, and at most this share of the text.
const BATCH: [usize; 2] = [10_000, 20];
/// Sentences in one piece of parallel work.
const PIECE: usize = 128;
/// A smaller share of a sentence's count is none.
const LEAST: f64 = 1e-3;

/// How the last pass went.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Report {
    /// The share of the training pairs that the decoder could reach.
    pub reached: f64,
    /// The source words of a pair in their alignments.
    pub mean_phrase_length: f64,
}

/// What the alignments of some sentences use.
#[derive(Default)]
struct Used {
    pairs: Vec<(Key, u64)>,
    reached: usize,
    words: usize,
}

impl Used {
    fn count_into(&self, counts: &mut Counts) {
        self.pairs.iter().for_each(|&(key, count)| counts.add(key, count));
    }
}

type Forced<'a> = Search<'a, ((Scores, Order), Target<'a>)>;

struct ForcedAligner<'a> {
    model: &'a Translator,
    text: &'a Linked<'a>,
    options: &'a TranslatorOptions,
    /// Those of the model, for scores that are base-10 logarithms of probabilities.
    weights: Vec<f32>,
}

impl<'a> ForcedAligner<'a> {
    fn new(
        model: &'a Translator,
        text: &'a Linked<'a>,
        options: &'a TranslatorOptions,
        weights: &[f64],
    ) -> Self {
        let mut weights: Vec<_> =
            weights.iter().map(|own| (own * std::f64::consts::LOG10_E) as f32).collect();
        // The number of words is settled, and no word is copied.
        (weights[WORDS], weights[COPIES]) = (0.0, 100.0);
        Self { model, text, options, weights }
    }

    fn search<'s>(&'s self, counts: &'s Counts) -> Forced<'s> {
        let distortion_limit = self.options.search.distortion_limit.max(SEARCH.distortion_limit);
        let options = SearchOptions { distortion_limit, ..SEARCH };
        let supply = Supply { weights: &self.weights, ..self.model.supply(&options) };
        Search::new(
            (self.model.phrase_features(), Target::new(self.model, counts, self.options.leave_out)),
            supply,
            options,
        )
    }

    /// Adds what the alignments of one sentence use, if it has any.
    fn align<'s>(
        &'s self,
        search: &mut Forced<'s>,
        sentence: usize,
        used: &mut Used,
        job: &Job,
    ) -> Result<()> {
        let words = self.text.words(sentence);
        search.features.1.words = words;
        let Some((graph, arcs, choices)) =
            search.ways(Sentence { words: words[0], walls: 0, copy: &|_| [0; MODELS + 1] }, job)?
        else {
            return job.advance(1);
        };
        let mut shares = vec![0.0; choices.len()];
        let mut add = |arc: u32, share: f64| shares[arcs[arc as usize] as usize] += share;
        if self.options.estimate == Estimate::Full {
            graph.posteriors(add);
        } else {
            let paths = graph.best(NBEST, |arc| bytemuck::bytes_of(&arcs[arc as usize]));
            let weight = |score: f32| {
                if self.options.estimate == Estimate::Count {
                    1.0
                } else {
                    exp10((score - paths[0].score).into())
                }
            };
            let total: f64 = paths.iter().map(|path| weight(path.score)).sum();
            for path in &paths {
                let share = weight(path.score) / total;
                path.arcs.iter().for_each(|&arc| add(arc, share));
            }
        }
        let found = choices.iter().zip(shares).filter(|own| own.1 >= LEAST);
        used.pairs.extend(found.map(|(choice, share)| {
            (Target::key(&self.model.views, words[0], choice), (share * ONE as f64) as u64)
        }));
        (used.reached, used.words) = (used.reached + 1, used.words + words[0].len());
        job.advance(1)
    }

    /// One pass, piece by piece. The first leaves out what was extracted from each sentence, and the others what
    /// the pass before used for its batch.
    fn pass(&self, counts: &Counts, earlier: Option<&[Used]>, job: &Job) -> Result<Vec<Used>> {
        let (size, leaves_out) = (self.text.links.size(), self.options.leave_out != LeaveOut::None);
        let batch = (size / BATCH[1]).clamp(1, BATCH[0]);
        let (piece, pieces) = (batch.min(PIECE), batch / batch.min(PIECE));
        job.begin("aligning phrases", size);
        let of_batch = |number: usize| {
            let (mut search, mut grid) = (self.search(counts), Grid::default());
            let own = number * pieces..size.div_ceil(piece).min((number + 1) * pieces);
            earlier
                .iter()
                .filter(|_| leaves_out)
                .flat_map(|earlier| &earlier[own.clone()])
                .for_each(|used| used.count_into(&mut search.features.1.own));
            let of_piece = |number: usize| {
                let mut used = Used::default();
                for sentence in number * piece..size.min((number + 1) * piece) {
                    if leaves_out && earlier.is_none() {
                        search.features.1.own.clear();
                        search.features.1.own.extract(self.text, sentence, self.options, &mut grid);
                    }
                    self.align(&mut search, sentence, &mut used, job)?;
                }
                Ok(used)
            };
            own.map(of_piece).collect::<Result<Vec<_>>>()
        };
        let batches: Vec<_> = (0..size.div_ceil(piece * pieces))
            .into_par_iter()
            .with_max_len(1)
            .map(of_batch)
            .collect::<Result<_>>()?;
        Ok(batches.into_iter().flatten().collect())
    }

    /// The counts of the heuristic and those of the last pass.
    fn run(&self, job: &Job) -> Result<([Counts; 2], Report)> {
        let (mut extracted, mut grid) = (Counts::default(), Grid::default());
        job.begin("counting phrases", self.text.links.size());
        for sentence in 0..self.text.links.size() {
            extracted.extract(self.text, sentence, self.options, &mut grid);
            job.advance(1)?;
        }
        let (mut counts, mut used) = (Counts::default(), Vec::new());
        for pass in 0..self.options.passes {
            used = if pass == 0 {
                self.pass(&extracted, None, job)?
            } else {
                self.pass(&counts, Some(&used), job)?
            };
            counts.clear();
            used.iter().for_each(|own| own.count_into(&mut counts));
        }
        let total = |count: fn(&Used) -> u64| used.iter().map(count).sum::<u64>() as f64;
        let phrases = total(|own| own.pairs.iter().map(|own| own.1).sum()) / ONE as f64;
        let report = Report {
            reached: total(|own| own.reached as u64) / self.text.links.size() as f64,
            mean_phrase_length: total(|own| own.words as u64) / phrases.max(1.0),
        };
        Ok(([extracted, counts], report))
    }
}
