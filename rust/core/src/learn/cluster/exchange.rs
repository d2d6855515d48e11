//! The exchange algorithm (Kneser and Ney 1993): each word moves to the class that suits it best.
//!
//! With `f(n) = n ln n`, the log-likelihood is `sum f(N(context, class)) - sum f(N(class))` and a
//! constant. A context is a neighbouring word, or under the symmetric metric a neighbouring class,
//! where the second sum counts twice.
//!
//! The words of a batch choose in parallel, against the same counts. Each move is then checked
//! against the counts as they have become, so none loses and the threads change nothing.

use rayon::prelude::*;

use super::cells::Row;
use super::entropy::{Entropy, rough_gain};
use super::{Bigrams, Metric};
use crate::Result;
use crate::base::runtime::{Job, cpu};
use crate::text::WordId;

/// The classes that look best are this many, and they are compared exactly.
const SHORTLIST: usize = 3;
/// A word is near a move that would lose less than this many nats each time it occurs.
const NEAR: f64 = 0.03;
/// A batch ends at this many bigrams times classes.
const BATCH: usize = 1 << 20;

/// Where one word occurs.
#[derive(Default)]
pub struct Contexts {
    /// The contexts, with their counts. Under the symmetric metric, `2 c` is after class `c` and
    /// `2 c + 1` before it.
    pub found: Vec<(u32, u32)>,
    /// Under the symmetric metric, how often it follows itself; that is left out of `found`.
    repeats: u32,
    tally: Vec<u32>,
    gains: Vec<f32>,
}

impl Contexts {
    /// Takes those of `word`, given every word's class, of which there are `width`.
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
        self.found.clear();
        self.repeats = 0;
        if metric != Metric::Symmetric {
            let row = if metric == Metric::Predictive { before } else { after };
            return self.found.extend(row.entries().map(|(other, count)| (other as u32, count as u32)));
        }
        self.tally.resize(2 * width, 0);
        self.found.resize((before.indices.len() + after.indices.len()).min(2 * width) + 1, (0, 0));
        let mut len = 0;
        for (side, row) in [(0, before), (1, after)] {
            for (other, count) in row.entries() {
                if other == word as usize {
                    self.repeats = count as u32;
                    continue;
                }
                let context = 2 * class_of[other] + side;
                let tally = &mut self.tally[context as usize];
                self.found[len].0 = context;
                len += usize::from(*tally == 0);
                *tally += count as u32;
            }
        }
        self.found.truncate(len);
        for (context, count) in &mut self.found {
            *count = std::mem::take(&mut self.tally[*context as usize]);
        }
    }

    /// All contexts, with a word that follows itself counted as its own `class` on both sides.
    pub fn with_repeats(&self, class: u32) -> impl Iterator<Item = (u32, u32)> {
        let own = [2 * class, 2 * class + 1];
        let more = move |context| if own.contains(&context) { self.repeats } else { 0 };
        let absent =
            own.into_iter().filter(|&side| self.repeats > 0 && self.found.iter().all(|cell| cell.0 != side));
        self.found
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
    /// The markers have the class after the last.
    class_of: &'a mut [u32],
    classes: usize,
    /// One for each context.
    pub rows: Vec<Row>,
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
            let mut found = Vec::new();
            for (other, count) in words.iter().flat_map(|&word| side.row(word).entries()) {
                found.extend((tally[class_of[other] as usize] == 0).then_some(class_of[other]));
                tally[class_of[other] as usize] += count as u32;
            }
            let mut row = Row::new(classes + 1, found.len());
            found.sort_unstable();
            found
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
        let row = |row: &Row| row.cells().iter().map(|cell| self.entropy.of(cell.1)).sum::<f64>();
        let totals: f64 = self.totals.iter().map(|&total| self.entropy.of(total)).sum();
        self.rows.iter().map(row).sum::<f64>() / self.metric.sides() - totals * self.metric.sides()
    }

    /// Offers each of `words` a move, and returns the gain. Those that moved or nearly did are
    /// appended to `restless`.
    pub fn pass(&mut self, mut words: &[WordId], restless: &mut Vec<WordId>, job: &Job) -> Result<f64> {
        let (mut gain, mut contexts) = (0.0, Contexts::default());
        while !words.is_empty() {
            let mut work = 0;
            let full = |&word: &WordId| {
                work +=
                    (self.bigrams.after.row(word as usize).indices.len() + 2).min(200) * (self.classes + 64);
                work > BATCH
            };
            let batch;
            (batch, words) = words.split_at(words.iter().position(full).map_or(words.len(), |last| last + 1));
            let choose = |contexts: &mut Contexts, &word: &WordId| {
                cpu::dispatch(
                    #[inline(always)]
                    || self.choose(word, contexts),
                )
            };
            let share = batch.len().div_ceil(4 * rayon::current_num_threads());
            let choices: Vec<(u32, f64)> =
                batch.par_iter().with_min_len(share).map_init(Contexts::default, choose).collect();
            for (&word, (class, hope)) in batch.iter().zip(choices) {
                let near = -NEAR * f64::from(self.bigrams.counts[word as usize]);
                restless.extend((hope > near).then_some(word));
                if hope > 1e-6 {
                    contexts.gather(self.bigrams, self.metric, self.class_of, self.classes + 1, word);
                    let exact = self.leaving(word, &contexts) + self.joining(word, class, &contexts);
                    if exact > 1e-6 {
                        self.shift(word, class, &contexts);
                        gain += exact;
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
        let (own, count) = (self.class_of[word as usize], self.bigrams.counts[word as usize]);
        if self.totals[own as usize] == count {
            return (own, f64::NEG_INFINITY);
        }
        contexts.gather(self.bigrams, self.metric, self.class_of, self.classes + 1, word);
        let (gains, sides) = (&mut contexts.gains, self.metric.sides() as f32);
        gains.resize(self.classes + 1, 0.0);
        gains
            .iter_mut()
            .zip(&self.totals)
            .for_each(|(gain, &n)| *gain = -sides * rough_gain(n, count as f32));
        for &(context, count) in &contexts.found {
            self.rows[context as usize].add_gains(count, gains, self.entropy);
        }
        (gains[own as usize], gains[self.classes]) = (f32::NEG_INFINITY, f32::NEG_INFINITY);
        let (leaving, mut best) = (self.leaving(word, contexts), (own, f64::NEG_INFINITY));
        for _ in 0..(if count > 50 { SHORTLIST } else { 1 }).min(self.classes - 1) {
            let class = greatest(&contexts.gains);
            contexts.gains[class] = f32::NEG_INFINITY;
            let gain = leaving + self.joining(word, class as u32, contexts);
            best = if gain > best.1 { (class as u32, gain) } else { best };
        }
        best
    }

    /// The change in the objective if `word` were taken out of its class.
    #[inline(always)]
    fn leaving(&self, word: WordId, contexts: &Contexts) -> f64 {
        let (own, count) = (self.class_of[word as usize], self.bigrams.counts[word as usize]);
        let mut change = self.metric.sides() * self.entropy.gain(self.totals[own as usize] - count, count);
        let mut inside = contexts.repeats;
        for &(context, count) in &contexts.found {
            if self.metric == Metric::Symmetric && context / 2 == own {
                inside += count;
            } else {
                change -= self.entropy.gain(self.rows[context as usize].get(own) - count, count);
            }
        }
        if inside > 0 {
            change -= self.entropy.gain(self.rows[2 * own as usize].get(own) - inside, inside);
        }
        change
    }

    /// The further change if it then joined another `class`.
    #[inline(always)]
    fn joining(&self, word: WordId, class: u32, contexts: &Contexts) -> f64 {
        let (own, count) = (self.class_of[word as usize], self.bigrams.counts[word as usize]);
        let mut change = -self.metric.sides() * self.entropy.gain(self.totals[class as usize], count);
        // The bigrams with the two classes themselves, by side.
        let (mut with_own, mut with_new) = ([0; 2], [0; 2]);
        for &(context, count) in &contexts.found {
            match (self.metric, context / 2) {
                (Metric::Symmetric, other) if other == own => with_own[context as usize % 2] = count,
                (Metric::Symmetric, other) if other == class => with_new[context as usize % 2] = count,
                _ => change += self.entropy.gain(self.rows[context as usize].get(class), count),
            }
        }
        if self.metric == Metric::Symmetric {
            for side in 0..2 {
                let left = self.rows[2 * own as usize + side].get(class) - with_new[1 - side];
                change += self.entropy.gain(left, with_own[side]);
            }
            let inside = with_new[0] + with_new[1] + contexts.repeats;
            change += self.entropy.gain(self.rows[2 * class as usize].get(class), inside);
        }
        change
    }

    fn shift(&mut self, word: WordId, class: u32, contexts: &Contexts) {
        let own = std::mem::replace(&mut self.class_of[word as usize], class);
        for (class, sign) in [(own, -1), (class, 1)] {
            let repeats = (contexts.repeats > 0).then_some((2 * class, contexts.repeats));
            for (context, count) in contexts.found.iter().copied().chain(repeats) {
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

/// The first place of the greatest value.
#[inline(always)]
fn greatest(values: &[f32]) -> usize {
    let larger = |a: f32, b: f32| if b > a { b } else { a };
    let (chunks, rest) = values.as_chunks::<8>();
    let lanes = chunks
        .iter()
        .fold([f32::NEG_INFINITY; 8], |most, chunk| std::array::from_fn(|at| larger(most[at], chunk[at])));
    let most = lanes.iter().chain(rest).copied().fold(f32::NEG_INFINITY, larger);
    let first = 8 * chunks
        .iter()
        .position(|chunk| chunk.iter().fold(false, |any, &value| any | (value == most)))
        .unwrap_or(chunks.len());
    first + values[first..].iter().position(|&value| value == most).unwrap_or(0)
}
