//! EM for IBM model 1 and the diagonal model, in one direction.
//!
//! The links of a word depend on no other word's, so a pass may take all occurrences of one word `x`
//! together. Its column `p(x | y)` then lies in a plain array over `y`: there is no hashing, nothing is kept
//! for each cell, and no two threads share a count.

use std::ops::Range;

use rayon::prelude::*;

use super::NULL_PRIOR;
use super::hmm::relative;
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::math::{exp32, sum32};
use crate::base::runtime::{Buffer, Job, Places, ranges_of, release_freed};
use crate::text::Bitext;

/// Occurrences in one piece of parallel work.
const PIECE: usize = 1 << 15;
/// The sparse Dirichlet prior.
const ALPHA: f32 = 0.01;
/// About this many occurrences are enough to learn the tension from.
const SAMPLE: usize = 30_000;
const MOST_TENSION: f64 = 14.0;

/// What to train.
#[derive(Clone, Copy)]
pub struct Plan {
    pub passes: usize,
    /// The first pull to the diagonal. One of zero stays so.
    pub tension: f32,
    /// Whether to use variational Bayes.
    pub sparse: bool,
    /// A pair is dropped once it expects fewer links.
    pub least: f32,
}

/// The columns of some words.
#[derive(Default)]
struct Piece {
    words: Range<usize>,
    /// Each `y`, with its expected links.
    columns: Ragged<(u32, f32)>,
    nulls: Vec<f32>,
    /// Over a sample of links: the prior's mean distance from the diagonal less theirs, and its variance.
    moments: [f64; 2],
}

/// The state of EM.
pub struct Columns {
    pieces: Vec<Piece>,
    /// For each `y` and then for no word, one over its links.
    units: Vec<f32>,
    plan: Plan,
}

/// Where the other sentence starts, its length, the word's place, and the length of its own sentence.
#[inline(always)]
fn unpack(occurrence: u64) -> [usize; 4] {
    [occurrence >> 27, occurrence >> 18 & 511, occurrence >> 9 & 511, occurrence & 511]
        .map(|own| own as usize)
}

/// The pull to the diagonal: `e^(-t |a - b|) = min(e^ta e^-tb, e^-ta e^tb)`.
struct Pull {
    /// For each length and place, `e^ta`; and its reciprocal. They are padded with zeros.
    powers: [Ragged<f32>; 2],
}

impl Pull {
    fn new(tension: f32, longest: usize) -> Self {
        let powers = [tension, -tension].map(|tension| {
            let mut powers = Ragged::default();
            for size in 0..=longest {
                let power = |word| if word < size { exp32(tension * relative(word, size)) } else { 0.0 };
                powers.push((0..size.next_multiple_of(8)).map(power));
            }
            powers
        });
        Self { powers }
    }

    /// Sets the priors of the partners of a word, up to a factor, and returns their sum.
    #[inline(always)]
    fn priors(&self, [_, size, word, own_size]: [usize; 4], priors: &mut [f32]) -> f32 {
        let [up, down] = &self.powers;
        let (own_up, own_down, mut sums) = (up[own_size][word], down[own_size][word], [0.0; 8]);
        let lanes = up[size].as_chunks::<8>().0.iter().zip(down[size].as_chunks::<8>().0);
        for (priors, (up, down)) in priors.as_chunks_mut::<8>().0.iter_mut().zip(lanes) {
            *priors = std::array::from_fn(|at| {
                let (right, left) = (up[at] * own_down, down[at] * own_up);
                if right < left { right } else { left }
            });
            sums = std::array::from_fn(|at| sums[at] + priors[at]);
        }
        sum32(&sums)
    }
}

/// `e^digamma(x)`, by two steps of its recurrence and then its asymptote.
#[inline(always)]
fn exp_digamma(x: f32) -> f32 {
    exp32(-(2.0 * x + 1.0) / (x * (x + 1.0))) * (x + 1.5 + 1.0 / (24.0 * (x + 1.5)))
}

/// What one pass reads.
struct Pass<'a> {
    state: &'a Columns,
    given: &'a [u32],
    occurrences: &'a [u64],
    starts: &'a [usize],
    pull: Pull,
    first: bool,
}

impl Pass<'_> {
    /// Counts the links of one word. `cells` has the probability and the count for each `y`.
    #[inline(always)]
    fn expect(
        &self,
        word: usize,
        null: f32,
        cells: &mut [[f32; 2]],
        met: &mut Vec<u32>,
        moments: &mut [f64; 2],
    ) -> f32 {
        let (mut priors, mut unlinked) = ([0.0; 512], 0.0);
        let stride = if self.state.plan.tension > 0.0 {
            (self.occurrences.len() / SAMPLE).next_power_of_two()
        } else {
            0
        };
        for at in self.starts[word]..self.starts[word + 1] {
            let ahead = unpack(self.occurrences.get(at + 8).copied().unwrap_or(0));
            prefetch(self.given, ahead[0]);
            prefetch(self.given, ahead[0] + ahead[1]);
            let place @ [start, size, own, own_size] = unpack(self.occurrences[at]);
            let (given, all) = (&self.given[start..start + size], self.pull.priors(place, &mut priors));
            if self.first {
                let known = met.len();
                met.resize(known + size, 0);
                let mut end = known;
                for (&other, prior) in given.iter().zip(&priors) {
                    let count = &mut cells[other as usize][1];
                    met[end] = other;
                    end += usize::from(*count == 0.0);
                    *count += prior * ((1.0 - NULL_PRIOR) / all);
                }
                met.truncate(end);
                unlinked += f64::from(NULL_PRIOR);
                continue;
            }
            let sum: f32 =
                given.iter().zip(&priors).map(|(&other, prior)| cells[other as usize][0] * prior).sum();
            let alone = null * all * (NULL_PRIOR / (1.0 - NULL_PRIOR));
            let unit = (sum + alone).recip();
            for (&other, prior) in given.iter().zip(&priors) {
                let cell = &mut cells[other as usize];
                cell[1] += cell[0] * prior * unit;
            }
            unlinked += f64::from(alone * unit);
            if at & stride.wrapping_sub(1) == 0 && stride > 0 {
                let (mut found, mut mean, mut square) = (0.0, 0.0, 0.0);
                for (partner, (&other, prior)) in given.iter().zip(&priors).enumerate() {
                    let distance = (relative(partner, size) - relative(own, own_size)).abs();
                    found += cells[other as usize][0] * prior * unit * distance;
                    (mean, square) =
                        (mean + prior / all * distance, square + prior / all * distance * distance);
                }
                moments[0] += f64::from(sum * unit * mean - found);
                moments[1] += f64::from(sum * unit * (square - mean * mean));
            }
        }
        unlinked as f32
    }

    /// The next columns of a piece. `cells` is zero before and after.
    #[inline(always)]
    fn update(&self, old: &Piece, cells: &mut [[f32; 2]], job: &Job) -> Result<Piece> {
        let (mut new, mut met) = (Piece { words: old.words.clone(), ..Piece::default() }, Vec::new());
        let (state, none) = (self.state, cells.len() as u32);
        for (at, word) in old.words.clone().enumerate() {
            let mut null = 0.0;
            met.clear();
            if !self.first {
                for &(other, count) in &old.columns[at] {
                    cells[other as usize][0] = state.probability(other, count);
                }
                met.extend(old.columns[at].iter().map(|own| own.0));
                null = state.probability(none, old.nulls[at]).max(1e-9);
            }
            new.nulls.push(self.expect(word, null, cells, &mut met, &mut new.moments));
            let counted = met.iter().map(|&other| (other, std::mem::take(&mut cells[other as usize])[1]));
            let least = if self.first { state.plan.least / 10.0 } else { state.plan.least };
            new.columns.push(counted.filter(|own| own.1 >= least));
            job.advance(self.starts[word + 1] - self.starts[word])?;
        }
        new.columns.items.shrink_to_fit();
        Ok(new)
    }
}

impl Columns {
    /// Trains on the words of `text`, after `ids` has mapped those of each side to numbers below `size`.
    pub fn train(
        text: &Bitext,
        ids: [&[u32]; 2],
        size: usize,
        direction: usize,
        plan: Plan,
        job: &Job,
    ) -> Result<Self> {
        let (given, explained) = (&text.sides[direction], &text.sides[1 - direction]);
        let words = |pair: u32| {
            explained[pair as usize].iter().map(|&word| ids[1 - direction][word as usize] as usize)
        };
        release_freed(explained.size());
        let mut places = Places::new(size, text.used.iter().flat_map(|&pair| words(pair)));
        let (mut occurrences, mut longest) = (Buffer::<u64>::resident(places.size()), 0);
        for &pair in &text.used {
            let (other, own) = (given.range(pair as usize), explained[pair as usize].len());
            for (at, word) in words(pair).enumerate() {
                occurrences[places.take(word)] =
                    (other.start as u64) << 27 | (other.len() << 18 | at << 9 | own) as u64;
            }
            longest = longest.max(own).max(other.len());
            job.check()?;
        }
        let (starts, mut mapped) = (places.starts(), Buffer::<u32>::resident(given.items.len()));
        mapped.iter_mut().zip(&given.items).for_each(|(own, &word)| *own = ids[direction][word as usize]);

        // A rare word costs more than its occurrences, since most of its pairs are new.
        let costs = (0..size).map(|word| starts[word + 1] - starts[word] + 8);
        let pieces = ranges_of(costs, PIECE).into_iter().map(|words| Piece { words, ..Piece::default() });
        let mut state = Self { pieces: pieces.collect(), units: vec![0.0; size + 1], plan };
        for number in 0..plan.passes {
            let (mut pieces, pull) =
                (std::mem::take(&mut state.pieces), Pull::new(state.plan.tension, longest));
            let pass = Pass {
                state: &state,
                given: &mapped,
                occurrences: &occurrences,
                starts: &starts,
                pull,
                first: number == 0,
            };
            pieces.par_iter_mut().try_for_each_init(
                || vec![[0.0; 2]; size],
                |cells, piece| {
                    dispatch(
                        #[inline(always)]
                        || pass.update(piece, cells, job),
                    )
                    .map(|new| *piece = new)
                },
            )?;
            state.pieces = pieces;
            state.maximise();
        }
        Ok(state)
    }

    fn maximise(&mut self) {
        let (mut totals, mut moments) = (vec![0.0_f64; self.units.len()], [0.0; 2]);
        let (extra, none) = (if self.plan.sparse { ALPHA } else { 0.0 }, totals.len() - 1);
        for piece in &self.pieces {
            piece
                .columns
                .items
                .iter()
                .for_each(|&(other, count)| totals[other as usize] += f64::from(count + extra));
            totals[none] += piece
                .nulls
                .iter()
                .filter(|&&count| count > 0.0)
                .map(|&count| f64::from(count + extra))
                .sum::<f64>();
            moments = [moments[0] + piece.moments[0], moments[1] + piece.moments[1]];
        }
        for (unit, total) in self.units.iter_mut().zip(totals) {
            let total = (total as f32).max(ALPHA);
            *unit = if self.plan.sparse { exp_digamma(total) } else { total }.max(1e-20).recip();
        }
        if moments[1] > 0.0 {
            // A step of Newton's method.
            self.plan.tension =
                (f64::from(self.plan.tension) + moments[0] / moments[1]).clamp(0.1, MOST_TENSION) as f32;
        }
    }

    #[inline(always)]
    fn probability(&self, given: u32, count: f32) -> f32 {
        let own = if self.plan.sparse { exp_digamma(count + ALPHA) } else { count };
        (own * self.units[given as usize]).max(1e-12)
    }

    pub fn tension(&self) -> f32 {
        self.plan.tension
    }

    /// Each `y` and `x`, with the expected links and `p(x | y)`.
    pub fn entries(&self) -> impl Iterator<Item = ([u32; 2], f32, f32)> {
        let columns = self.pieces.iter().flat_map(|piece| piece.words.clone().zip(piece.columns.lists()));
        columns.flat_map(move |(word, column)| {
            column
                .iter()
                .map(move |&(other, count)| ([other, word as u32], count, self.probability(other, count)))
        })
    }

    /// For each `x`, its probability as the translation of nothing.
    pub fn nulls(&self) -> impl Iterator<Item = f32> {
        let none = self.units.len() as u32 - 1;
        self.pieces.iter().flat_map(|piece| &piece.nulls).map(move |&count| self.probability(none, count))
    }
}
