//! Inducing grammatical bigrams from text, by EM (Paskin 2001).

use crate::base::runtime::parallel::prelude::*;

use super::bigram::{INDUCED_SMOOTHING, UNIGRAM, head_context, vocabulary_entries};
use super::chart::{Chart, LEFT, RIGHT, ROOT};
use super::semiring::Real;
use super::table::{ContextCounts, HashedTable, context};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::math::ln;
use crate::base::runtime::{Buffer, Job};
use crate::text::features::extend;

/// The model keeps a link only if its expected count is at least this.
const MIN_EXPECTED_COUNT: f64 = 1e-3;
/// The number of sentences in one piece of parallel work.
const SENTENCES_PER_PIECE: usize = 128;
/// The number of pieces between two updates of the counts.
const PIECES_PER_WAVE: usize = 32;
/// The counts are split into this many shards, which are updated in parallel.
const SHARDS: usize = 16;

/// The pairs of an earlier and a later word that share a sentence. Each pair has a *slot*, which is its rank
/// in a bit matrix over the vocabulary.
struct WordPairs {
    size: usize,
    /// For each 64 pairs, their bits and then the number of bits that are set in earlier blocks.
    blocks: Buffer<[u64; 2]>,
}

impl WordPairs {
    /// Also returns the number of slots.
    fn new(size: usize, sentences: &[&[u32]], job: &Job) -> Result<(Self, usize)> {
        let mut blocks: Buffer<[u64; 2]> = Buffer::resident((size * size).div_ceil(64));
        job.begin("finding pairs", sentences.len());
        for ids in sentences {
            for (position, &earlier) in ids.iter().enumerate() {
                for bit in ids[position + 1..].iter().map(|&later| earlier as usize * size + later as usize) {
                    let [bits, _] = &mut blocks[bit / 64];
                    *bits |= 1 << (bit % 64);
                }
            }
            job.advance(1)?;
        }
        let count = blocks.iter_mut().fold(0, |before, [bits, rank]| {
            *rank = before;
            before + u64::from(bits.count_ones())
        });
        Ok((Self { size, blocks }, count as usize))
    }

    #[inline(always)]
    fn slot(&self, earlier: u32, later: u32) -> usize {
        let bit = earlier as usize * self.size + later as usize;
        let [bits, before] = self.blocks[bit / 64];
        before as usize + (bits & ((1 << (bit % 64)) - 1)).count_ones() as usize
    }

    /// For each slot, the head of its link to each side: the later word for [`LEFT`], and the earlier for
    /// [`RIGHT`].
    fn heads_by_side(&self) -> impl Iterator<Item = [usize; 2]> {
        let bits = |(block, &[bits, _]): (usize, &[u64; 2])| {
            let rest = std::iter::successors(Some(bits), |&bits| Some(bits & bits.wrapping_sub(1)));
            rest.take_while(|&bits| bits != 0).map(move |bits| 64 * block + bits.trailing_zeros() as usize)
        };
        self.blocks.iter().enumerate().flat_map(bits).map(|bit| [bit % self.size, bit / self.size])
    }
}

/// The expected counts from one piece of the text.
#[derive(Default)]
struct ExpectedCounts {
    likelihood: f64,
    /// The links of each shard.
    links: [Vec<PairPosteriors>; SHARDS],
    /// Words, each with the probability that it is the root of its sentence.
    roots: Vec<(u32, f64)>,
}

/// The posteriors of the two links between a pair of words in one sentence.
#[derive(Clone, Copy)]
struct PairPosteriors {
    slot: u32,
    left: f32,
    right: f32,
}

/// The working memory of one piece.
#[derive(Default)]
struct Scratch {
    chart: Chart<Real>,
    /// The slot of each pair of words in the sentence.
    slots: Vec<usize>,
}

/// The state of EM.
struct Induction {
    pairs: WordPairs,
    /// The probability of each slot's link to each side.
    probabilities: Buffer<[f32; 2]>,
    /// The probability of each word as the root.
    roots: Vec<f64>,
}

impl Induction {
    /// Slots go to shards in runs of this many, so that every shard gets some of the frequent ones.
    const SLOTS_PER_RUN: usize = 256;

    /// The E-step for one sentence.
    #[inline(always)]
    fn expect_sentence(
        &self,
        ids: &[u32],
        Scratch { chart, slots }: &mut Scratch,
        expected: &mut ExpectedCounts,
    ) {
        let pairs =
            || (0..ids.len()).flat_map(|earlier| (earlier + 1..ids.len()).map(move |later| (earlier, later)));
        slots.clear();
        pairs().for_each(|(earlier, later)| slots.push(self.pairs.slot(ids[earlier], ids[later])));
        slots.iter().for_each(|&slot| prefetch(&self.probabilities, slot));
        chart.reset(ids.len());
        // Every word has one head, so its links may share any scale. This one keeps the sums in range.
        let mut scales: Vec<f64> = ids.iter().map(|&id| self.roots[id as usize].max(1e-30)).collect();
        // Each loop over the pairs reads their slots through a cursor of its own.
        let slot_cursor = || {
            let mut slots = slots.iter();
            move || slots.next().copied().unwrap_or(0)
        };
        let mut next_slot = slot_cursor();
        pairs().for_each(|(earlier, later)| {
            let [left, right] = self.probabilities[next_slot()];
            scales[earlier] = scales[earlier].max(left.into());
            scales[later] = scales[later].max(right.into());
        });
        let log_scale: f64 = scales.iter().map(|&scale| ln(scale)).sum();
        scales.iter_mut().for_each(|scale| *scale = scale.recip());
        let mut next_slot = slot_cursor();
        pairs().for_each(|(earlier, later)| {
            let [left, right] = self.probabilities[next_slot()];
            chart.set_link(later, earlier, Real(f64::from(left) * scales[earlier]));
            chart.set_link(earlier, later, Real(f64::from(right) * scales[later]));
        });
        (0..ids.len())
            .for_each(|word| chart.set_link(ROOT, word, Real(self.roots[ids[word] as usize] * scales[word])));
        let total = chart.inside_outside(&()).0;
        if total.is_normal() {
            expected.likelihood += ln(total) + log_scale;
            expected.roots.extend((0..ids.len()).map(|word| (ids[word], chart.link_posterior(ROOT, word))));
            let mut next_slot = slot_cursor();
            pairs().for_each(|(earlier, later)| {
                let slot = next_slot();
                let left = chart.link_posterior(later, earlier) as f32;
                let right = chart.link_posterior(earlier, later) as f32;
                expected.links[slot / Self::SLOTS_PER_RUN % SHARDS].push(PairPosteriors {
                    slot: slot as u32,
                    left,
                    right,
                });
            });
        }
    }

    /// The E-step. Returns the log-likelihood and the expected count of each root, and adds the expected
    /// counts of the links to `counts`.
    fn expect_all(
        &self,
        sentences: &[&[u32]],
        counts: &mut [[f64; 2]],
        job: &Job,
    ) -> Result<(f64, Vec<f64>)> {
        let mut likelihood = 0.0;
        let mut roots = vec![0.0; self.roots.len()];
        let mut shards: Vec<Vec<&mut [[f64; 2]]>> = (0..SHARDS).map(|_| Vec::new()).collect();
        counts
            .chunks_mut(Self::SLOTS_PER_RUN)
            .enumerate()
            .for_each(|(index, run)| shards[index % SHARDS].push(run));
        let mut pieces: Vec<(ExpectedCounts, Scratch)> =
            (0..PIECES_PER_WAVE).map(|_| Default::default()).collect();
        for wave in sentences.chunks(PIECES_PER_WAVE * SENTENCES_PER_PIECE) {
            pieces.truncate(wave.len().div_ceil(SENTENCES_PER_PIECE));
            pieces.par_iter_mut().zip(wave.par_chunks(SENTENCES_PER_PIECE)).try_for_each(
                |((expected, scratch), sentences)| {
                    expected.likelihood = 0.0;
                    expected.roots.clear();
                    expected.links.iter_mut().for_each(Vec::clear);
                    dispatch(
                        #[inline(always)]
                        || {
                            sentences.iter().for_each(
                                #[inline(always)]
                                |ids| self.expect_sentence(ids, scratch, expected),
                            );
                        },
                    );
                    job.advance(sentences.len())
                },
            )?;
            shards.par_iter_mut().enumerate().for_each(|(shard, runs)| {
                let locate = |slot: u32| {
                    (slot as usize / Self::SLOTS_PER_RUN / SHARDS, slot as usize % Self::SLOTS_PER_RUN)
                };
                for links in pieces.iter().map(|(expected, _)| &expected.links[shard]) {
                    for (index, &PairPosteriors { slot, left, right }) in links.iter().enumerate() {
                        let (run_ahead, cell_ahead) =
                            locate(links.get(index + 16).map_or(slot, |link| link.slot));
                        prefetch(runs[run_ahead], cell_ahead);
                        let (run, cell) = locate(slot);
                        let counts = &mut runs[run][cell];
                        counts[LEFT] += f64::from(left);
                        counts[RIGHT] += f64::from(right);
                    }
                }
            });
            for (expected, _) in &pieces {
                likelihood += expected.likelihood;
                expected.roots.iter().for_each(|&(id, posterior)| roots[id as usize] += posterior);
            }
        }
        Ok((likelihood, roots))
    }
}

/// Runs EM from uniform probabilities, on sentences of word numbers. Also returns the log-likelihood before
/// each pass.
pub fn induce(
    vocabulary: &[u64],
    sentences: &[&[u32]],
    passes: usize,
    job: &Job,
) -> Result<(HashedTable, Vec<f64>)> {
    let size = vocabulary.len() + 1;
    let (pairs, slots) = WordPairs::new(size, sentences, job)?;
    let mut state =
        Induction { pairs, probabilities: Buffer::resident(slots), roots: vec![1.0 / size as f64; size] };
    state.probabilities.fill([1.0 / size as f32; 2]);
    let mut counts = Buffer::<[f64; 2]>::resident(slots);
    let mut trace = Vec::new();
    let mut totals = vec![[0.0; 2]; size];
    job.begin("inducing", passes.saturating_mul(sentences.len()));
    for _ in 0..passes {
        counts.fill([0.0; 2]);
        let (likelihood, roots) = state.expect_all(sentences, &mut counts, job)?;
        let root_total: f64 = roots.iter().sum();
        trace.push(likelihood);
        state.roots = roots.iter().map(|count| count / root_total).collect();
        totals.fill([f64::MIN_POSITIVE; 2]);
        state.pairs.heads_by_side().enumerate().for_each(|(slot, heads)| {
            (0..2).for_each(|side| totals[heads[side]][side] += counts[slot][side]);
        });
        job.check()?;
        // A vanishing probability becomes zero, because subnormal numbers are slow to compute with.
        let normalised = |count: f64, total: f64| {
            Some((count / total) as f32).filter(|&probability| probability > 1e-20).unwrap_or(0.0)
        };
        state.pairs.heads_by_side().enumerate().for_each(|(slot, heads)| {
            state.probabilities[slot] =
                [0, 1].map(|side| normalised(counts[slot][side], totals[heads[side]][side]));
        });
    }
    let mut backoff_counts = ContextCounts::default();
    let mut entries = vocabulary_entries(vocabulary).collect::<Vec<_>>();
    for (id, probability) in (0..).zip(&state.roots) {
        backoff_counts.add(&[head_context(None, 0)], id, probability * sentences.len() as f64);
    }
    let mut word_counts = vec![0.0; size];
    sentences.iter().copied().flatten().for_each(|&id| word_counts[id as usize] += 1.0);
    (0..).zip(word_counts).for_each(|(id, count)| backoff_counts.add(&[context([UNIGRAM])], id, count));
    entries.extend(backoff_counts.smoothed(INDUCED_SMOOTHING));
    drop(state.probabilities);
    job.check()?;
    let total = |head: usize, side: usize| totals[head][side] + INDUCED_SMOOTHING;
    entries.extend((0..size).flat_map(|head| {
        [LEFT, RIGHT].map(|side| {
            (head_context(Some(head as u32), side), (INDUCED_SMOOTHING / total(head, side)) as f32)
        })
    }));
    for (heads, counts) in state.pairs.heads_by_side().zip(&*counts) {
        let entry = |side: usize| {
            (
                extend(head_context(Some(heads[side] as u32), side), heads[1 - side] as u64),
                (counts[side] / total(heads[side], side)) as f32,
            )
        };
        entries.extend((0..2).filter(|&side| counts[side] >= MIN_EXPECTED_COUNT).map(entry));
    }
    drop(counts);
    job.check()?;
    Ok((HashedTable::new(entries), trace))
}
