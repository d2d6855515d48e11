//! The exchange algorithm (Kneser and Ney 1993): each word moves to the class that suits it best.
//!
//! With `f(n) = n ln n`, the log-likelihood is `sum f(N(context, class)) - sum f(N(class))` and a
//! constant. A context is a neighbouring word, or under the symmetric metric a neighbouring class,
//! where the second sum counts twice.
//!
//! The words of a batch choose in parallel, against the same counts. Each move is then checked
//! against the counts as they have become, so none loses and the threads change nothing.

use crate::base::runtime::parallel::prelude::*;

use super::cells::Row;
use super::entropy::{Entropy, rough_gain};
use super::{Bigrams, Metric};
use crate::Result;
use crate::base::runtime::{Job, cpu};
use crate::text::WordId;

/// For a frequent word, this many classes with the best rough gains are compared exactly.
const SHORTLIST: usize = 3;
/// A word is borderline if its best move would lose less than this many nats for each occurrence.
const BORDERLINE_LOSS: f64 = 0.03;
/// A batch ends at this many bigrams times classes.
const BATCH_WORK: usize = 1 << 20;

/// The contexts in which one word occurs.
#[derive(Default)]
pub struct Contexts {
    /// Each context with its count. Under the symmetric metric, context `2 c` is after class `c` and
    /// `2 c + 1` before it.
    pub counts: Vec<(u32, u32)>,
    /// Under the symmetric metric, how often the word follows itself; that is left out of `counts`.
    repeats: u32,
    /// Scratch space: a count for each context, and a gain for each class.
    tally: Vec<u32>,
    gains: Vec<f32>,
}

impl Contexts {
    /// Collects the contexts of `word`, given every word's class. There are `width` classes.
    #[inline(always)]
    pub fn gather(
        &mut self,
        bigrams: &Bigrams,
        metric: Metric,
        class_of: &[u32],
        width: usize,
        word: WordId,
    ) {
        let (before, after) = (bigrams.before.row(word as usize), bigrams.after.row(word as usize));
        self.counts.clear();
        self.repeats = 0;
        if metric != Metric::Symmetric {
            let row = if metric == Metric::Predictive { before } else { after };
            return self.counts.extend(row.entries().map(|(other, count)| (other as u32, count as u32)));
        }
        self.tally.resize(2 * width, 0);
        self.counts.resize((before.indices.len() + after.indices.len()).min(2 * width) + 1, (0, 0));
        let mut len = 0;
        for (side, row) in [(0, before), (1, after)] {
            for (other, count) in row.entries() {
                if other == word as usize {
                    self.repeats = count as u32;
                    continue;
                }
                let context = 2 * class_of[other] + side;
                let tally = &mut self.tally[context as usize];
                self.counts[len] = (context, 0);
                len += usize::from(*tally == 0);
                *tally += count as u32;
            }
        }
        self.counts.truncate(len);
        for (context, count) in &mut self.counts {
            *count = std::mem::take(&mut self.tally[*context as usize]);
        }
    }

    /// All contexts, where a word that follows itself has its `class` as a context on both sides.
    pub fn with_repeats(&self, class: u32) -> impl Iterator<Item = (u32, u32)> {
        let self_contexts = [2 * class, 2 * class + 1];
        let more = move |context| if self_contexts.contains(&context) { self.repeats } else { 0 };
        let absent = self_contexts
            .into_iter()
            .filter(|&side| self.repeats > 0 && self.counts.iter().all(|&(context, _)| context != side));
        self.counts
            .iter()
            .copied()
            .chain(absent.map(|side| (side, 0)))
            .map(move |(context, count)| (context, count + more(context)))
    }
}

/// A partition with its counts.
pub struct Exchange<'a> {
    bigrams: &'a Bigrams,
    metric: Metric,
    /// The class of each word. The markers have the class after the last.
    class_of: &'a mut [u32],
    classes: usize,
    /// The counts of the classes in each context.
    pub rows: Vec<Row>,
    /// The count of each class.
    pub totals: Vec<u32>,
    entropy: Entropy,
}

impl<'a> Exchange<'a> {
    pub fn new(bigrams: &'a Bigrams, metric: Metric, class_of: &'a mut [u32], classes: usize) -> Self {
        let mut totals = vec![0; classes + 1];
        class_of.iter().zip(&bigrams.counts).for_each(|(&class, count)| totals[class as usize] += count);
        let mut members = vec![Vec::new(); if metric == Metric::Symmetric { classes + 1 } else { 0 }];
        for (word, &class) in class_of.iter().enumerate().filter(|_| metric == Metric::Symmetric) {
            members[class as usize].push(word);
        }
        let row = |tally: &mut Vec<u32>, context: usize| {
            let (words, side) = match metric {
                Metric::Symmetric => {
                    (&members[context / 2][..], [&bigrams.after, &bigrams.before][context % 2])
                }
                Metric::Predictive => (&[context][..], &bigrams.after),
                Metric::Conditional => (&[context][..], &bigrams.before),
            };
            let mut seen_classes = Vec::new();
            for (other, count) in words.iter().flat_map(|&word| side.row(word).entries()) {
                seen_classes.extend((tally[class_of[other] as usize] == 0).then_some(class_of[other]));
                tally[class_of[other] as usize] += count as u32;
            }
            let mut row = Row::new(classes + 1, seen_classes.len());
            seen_classes.sort_unstable();
            seen_classes
                .into_iter()
                .for_each(|class| row.add(class, std::mem::take(&mut tally[class as usize]) as i32));
            row
        };
        let contexts = if metric == Metric::Symmetric { 2 * members.len() } else { class_of.len() };
        let rows = (0..contexts).into_par_iter().map_init(|| vec![0; classes + 1], row).collect();
        Self { bigrams, metric, class_of, classes, rows, totals, entropy: Entropy::new() }
    }

    /// The log-likelihood in nats, less a constant.
    pub fn objective(&self) -> f64 {
        let row = |row: &Row| row.cells().iter().map(|cell| self.entropy.of(cell.count)).sum::<f64>();
        let totals: f64 = self.totals.iter().map(|&total| self.entropy.of(total)).sum();
        self.rows.iter().map(row).sum::<f64>() / self.metric.sides() - totals * self.metric.sides()
    }

    /// Moves each of `words` to its best class, and returns the gain. The words that moved or nearly did
    /// are appended to `borderline`.
    pub fn pass(&mut self, mut words: &[WordId], borderline: &mut Vec<WordId>, job: &Job) -> Result<f64> {
        let mut gain = 0.0;
        let mut contexts = Contexts::default();
        while !words.is_empty() {
            let mut work = 0;
            let fills_batch = |&word: &WordId| {
                work +=
                    (self.bigrams.after.row(word as usize).indices.len() + 2).min(200) * (self.classes + 64);
                work > BATCH_WORK
            };
            let batch;
            (batch, words) =
                words.split_at(words.iter().position(fills_batch).map_or(words.len(), |last| last + 1));
            let choose = |contexts: &mut Contexts, &word: &WordId| {
                cpu::dispatch(
                    #[inline(always)]
                    || self.choose(word, contexts),
                )
            };
            let words_per_task = batch.len().div_ceil(4 * rayon::current_num_threads());
            let choices: Vec<(u32, f64)> =
                batch.par_iter().with_min_len(words_per_task).map_init(Contexts::default, choose).collect();
            for (&word, (class, estimated_gain)) in batch.iter().zip(choices) {
                let borderline_gain = -BORDERLINE_LOSS * f64::from(self.bigrams.counts[word as usize]);
                borderline.extend((estimated_gain > borderline_gain).then_some(word));
                if estimated_gain > 1e-6 {
                    contexts.gather(self.bigrams, self.metric, self.class_of, self.classes + 1, word);
                    let exact_gain =
                        self.removal_gain(word, &contexts) + self.insertion_gain(word, class, &contexts);
                    if exact_gain > 1e-6 {
                        self.move_word(word, class, &contexts);
                        gain += exact_gain;
                    }
                }
            }
            job.check()?;
        }
        Ok(gain)
    }

    /// The best other class for `word`, and the gain of moving there.
    #[inline(always)]
    fn choose(&self, word: WordId, contexts: &mut Contexts) -> (u32, f64) {
        let current = self.class_of[word as usize];
        let count = self.bigrams.counts[word as usize];
        if self.totals[current as usize] == count {
            return (current, f64::NEG_INFINITY);
        }
        contexts.gather(self.bigrams, self.metric, self.class_of, self.classes + 1, word);
        let gains = &mut contexts.gains;
        let sides = self.metric.sides() as f32;
        gains.resize(self.classes + 1, 0.0);
        gains
            .iter_mut()
            .zip(&self.totals)
            .for_each(|(gain, &n)| *gain = -sides * rough_gain(n, count as f32));
        for &(context, count) in &contexts.counts {
            self.rows[context as usize].add_gains(count, gains, self.entropy);
        }
        (gains[current as usize], gains[self.classes]) = (f32::NEG_INFINITY, f32::NEG_INFINITY);
        let removal_gain = self.removal_gain(word, contexts);
        let mut best_class = current;
        let mut best_gain = f64::NEG_INFINITY;
        for _ in 0..(if count > 50 { SHORTLIST } else { 1 }).min(self.classes - 1) {
            let class = argmax(&contexts.gains);
            contexts.gains[class] = f32::NEG_INFINITY;
            let gain = removal_gain + self.insertion_gain(word, class as u32, contexts);
            if gain > best_gain {
                (best_class, best_gain) = (class as u32, gain);
            }
        }
        (best_class, best_gain)
    }

    /// The change in the objective if `word` were taken out of its class.
    #[inline(always)]
    fn removal_gain(&self, word: WordId, contexts: &Contexts) -> f64 {
        let current = self.class_of[word as usize];
        let count = self.bigrams.counts[word as usize];
        let mut change =
            self.metric.sides() * self.entropy.gain(self.totals[current as usize] - count, count);
        let mut inside = contexts.repeats;
        for &(context, count) in &contexts.counts {
            if self.metric == Metric::Symmetric && context / 2 == current {
                inside += count;
            } else {
                change -= self.entropy.gain(self.rows[context as usize].get(current) - count, count);
            }
        }
        if inside > 0 {
            change -= self.entropy.gain(self.rows[2 * current as usize].get(current) - inside, inside);
        }
        change
    }

    /// The further change in the objective if `word` then joined another `class`.
    #[inline(always)]
    fn insertion_gain(&self, word: WordId, class: u32, contexts: &Contexts) -> f64 {
        let current = self.class_of[word as usize];
        let count = self.bigrams.counts[word as usize];
        let mut change = -self.metric.sides() * self.entropy.gain(self.totals[class as usize], count);
        // The word's bigrams with its current class and with the new one, on each side.
        let (mut with_current, mut with_new) = ([0; 2], [0; 2]);
        for &(context, count) in &contexts.counts {
            match (self.metric, context / 2) {
                (Metric::Symmetric, other) if other == current => with_current[context as usize % 2] = count,
                (Metric::Symmetric, other) if other == class => with_new[context as usize % 2] = count,
                _ => change += self.entropy.gain(self.rows[context as usize].get(class), count),
            }
        }
        if self.metric == Metric::Symmetric {
            for side in 0..2 {
                let remaining = self.rows[2 * current as usize + side].get(class) - with_new[1 - side];
                change += self.entropy.gain(remaining, with_current[side]);
            }
            let inside = with_new[0] + with_new[1] + contexts.repeats;
            change += self.entropy.gain(self.rows[2 * class as usize].get(class), inside);
        }
        change
    }

    fn move_word(&mut self, word: WordId, class: u32, contexts: &Contexts) {
        let current = std::mem::replace(&mut self.class_of[word as usize], class);
        for (class, sign) in [(current, -1), (class, 1)] {
            let repeats = (contexts.repeats > 0).then_some((2 * class, contexts.repeats));
            for (context, count) in contexts.counts.iter().copied().chain(repeats) {
                self.rows[context as usize].add(class, sign * count as i32);
                if self.metric == Metric::Symmetric {
                    self.rows[(2 * class + 1 - context % 2) as usize].add(context / 2, sign * count as i32);
                }
            }
            let total = &mut self.totals[class as usize];
            *total = total.wrapping_add_signed(sign * self.bigrams.counts[word as usize] as i32);
        }
    }
}

/// The index of the first greatest value.
#[inline(always)]
fn argmax(values: &[f32]) -> usize {
    let larger = |a: f32, b: f32| if b > a { b } else { a };
    let (chunks, rest) = values.as_chunks::<8>();
    let lanes = chunks.iter().fold([f32::NEG_INFINITY; 8], |max, chunk| {
        std::array::from_fn(|lane| larger(max[lane], chunk[lane]))
    });
    let max = lanes.iter().chain(rest).copied().fold(f32::NEG_INFINITY, larger);
    let first = 8 * chunks
        .iter()
        .position(|chunk| chunk.iter().fold(false, |any, &value| any | (value == max)))
        .unwrap_or(chunks.len());
    first + values[first..].iter().position(|&value| value == max).unwrap_or(0)
}
