//! Inducing grammatical bigrams from text, by EM (Paskin 2001).

use rayon::prelude::*;

use super::bigram::{ANY, SMOOTHING, head_context, numbers};
use super::chart::{Chart, ROOT};
use super::semiring::Real;
use super::table::{Counts, Table, context};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::ln;
use crate::base::runtime::{Buffer, Job};
use crate::text::features::extend;

/// An induced link is kept from this expected count on.
const LEAST: f64 = 1e-3;
/// Sentences in one piece of parallel work, and pieces between two updates of the counts.
const PIECE: usize = 128;
const WAVE: usize = 32;
/// The counts are updated in this many shares.
const SHARES: usize = 16;

/// The pairs of an earlier and a later word that share a sentence, numbered in order.
struct Pairs {
    size: usize,
    /// A bit for each of 64 pairs, and the number of bits that are set before them.
    blocks: Buffer<[u64; 2]>,
}

impl Pairs {
    fn new(size: usize, sentences: &[&[u32]], job: &Job) -> Result<(Self, usize)> {
        let mut blocks: Buffer<[u64; 2]> = Buffer::resident((size * size).div_ceil(64));
        job.begin("finding pairs", sentences.len());
        for ids in sentences {
            for (at, &earlier) in ids.iter().enumerate() {
                for bit in ids[at + 1..].iter().map(|&later| earlier as usize * size + later as usize) {
                    blocks[bit / 64][0] |= 1 << (bit % 64);
                }
            }
            job.advance(1)?;
        }
        let count = blocks.iter_mut().fold(0, |before, block| {
            block[1] = before;
            before + u64::from(block[0].count_ones())
        });
        Ok((Self { size, blocks }, count as usize))
    }

    #[inline(always)]
    fn slot(&self, earlier: u32, later: u32) -> usize {
        let bit = earlier as usize * self.size + later as usize;
        let [bits, before] = self.blocks[bit / 64];
        before as usize + (bits & ((1 << (bit % 64)) - 1)).count_ones() as usize
    }

    /// The head and the dependent of each slot's link to the left, and the reverse for that to the right.
    fn each(&self) -> impl Iterator<Item = [usize; 2]> {
        let bits = |(at, block): (usize, &[u64; 2])| {
            let rest = std::iter::successors(Some(block[0]), |&bits| Some(bits & bits.wrapping_sub(1)));
            rest.take_while(|&bits| bits != 0).map(move |bits| 64 * at + bits.trailing_zeros() as usize)
        };
        self.blocks.iter().enumerate().flat_map(bits).map(|bit| [bit % self.size, bit / self.size])
    }
}

/// What a piece of the text expects.
#[derive(Default)]
struct Expected {
    likelihood: f64,
    /// For each share of the slots: a slot, and the probabilities of its link to the left and to the right.
    links: [Vec<(u32, [f32; 2])>; SHARES],
    roots: Vec<(u32, f64)>,
}

/// The state of EM.
struct Induction {
    pairs: Pairs,
    /// For each slot and side.
    probabilities: Buffer<[f32; 2]>,
    roots: Vec<f64>,
}

impl Induction {
    /// Slots go to shares in runs of this many, so that all get some of the common ones.
    const RUN: usize = 256;

    #[inline(always)]
    fn expect(&self, ids: &[u32], (chart, slots): &mut (Chart<Real>, Vec<usize>), found: &mut Expected) {
        let pairs =
            || (0..ids.len()).flat_map(|earlier| (earlier + 1..ids.len()).map(move |later| (earlier, later)));
        slots.clear();
        pairs().for_each(|(earlier, later)| slots.push(self.pairs.slot(ids[earlier], ids[later])));
        slots.iter().for_each(|&slot| prefetch(&self.probabilities, slot));
        chart.reset(ids.len());
        // Every word has one head, so its links may share any scale. This one keeps the sums in range.
        let (mut scales, mut slot): (Vec<f64>, _) =
            (ids.iter().map(|&id| self.roots[id as usize].max(1e-30)).collect(), slots.iter());
        let mut next = move || slot.next().copied().unwrap_or(0);
        let (mut again, mut last) = (next.clone(), next.clone());
        pairs().for_each(|(earlier, later)| {
            let [left, right] = self.probabilities[next()];
            (scales[earlier], scales[later]) =
                (scales[earlier].max(left.into()), scales[later].max(right.into()));
        });
        let removed: f64 = scales.iter().map(|&scale| ln(scale)).sum();
        scales.iter_mut().for_each(|scale| *scale = scale.recip());
        pairs().for_each(|(earlier, later)| {
            let [left, right] = self.probabilities[again()];
            chart.set_link(later, earlier, Real(f64::from(left) * scales[earlier]));
            chart.set_link(earlier, later, Real(f64::from(right) * scales[later]));
        });
        (0..ids.len())
            .for_each(|word| chart.set_link(ROOT, word, Real(self.roots[ids[word] as usize] * scales[word])));
        let total = chart.inside_outside(&()).0;
        if total.is_normal() {
            found.likelihood += ln(total) + removed;
            found.roots.extend((0..ids.len()).map(|word| (ids[word], chart.link_share(ROOT, word))));
            pairs().for_each(|(earlier, later)| {
                let (slot, shares) = (
                    last(),
                    [chart.link_share(later, earlier) as f32, chart.link_share(earlier, later) as f32],
                );
                found.links[slot / Self::RUN % SHARES].push((slot as u32, shares));
            });
        }
    }

    /// The log likelihood and the expected counts of the roots. Those of the links go to `counts`.
    fn count(&self, sentences: &[&[u32]], counts: &mut [[f64; 2]], job: &Job) -> Result<(f64, Vec<f64>)> {
        let (mut likelihood, mut roots) = (0.0, vec![0.0; self.roots.len()]);
        let mut shares: Vec<Vec<&mut [[f64; 2]]>> = (0..SHARES).map(|_| Vec::new()).collect();
        counts.chunks_mut(Self::RUN).enumerate().for_each(|(run, own)| shares[run % SHARES].push(own));
        let mut found: Vec<(Expected, _)> = (0..WAVE).map(|_| Default::default()).collect();
        for wave in sentences.chunks(WAVE * PIECE) {
            found.truncate(wave.len().div_ceil(PIECE));
            found.par_iter_mut().zip(wave.par_chunks(PIECE)).try_for_each(|((found, room), piece)| {
                found.likelihood = 0.0;
                found.roots.clear();
                found.links.iter_mut().for_each(Vec::clear);
                crate::base::runtime::cpu::dispatch(
                    #[inline(always)]
                    || {
                        piece.iter().for_each(
                            #[inline(always)]
                            |ids| self.expect(ids, room, found),
                        );
                    },
                );
                job.advance(piece.len())
            })?;
            shares.par_iter_mut().enumerate().for_each(|(share, runs)| {
                let place = |slot: u32| (slot as usize / Self::RUN / SHARES, slot as usize % Self::RUN);
                for links in found.iter().map(|own| &own.0.links[share]) {
                    for (at, &(slot, [left, right])) in links.iter().enumerate() {
                        let ((run, cell), ahead) =
                            (place(slot), place(links.get(at + 16).map_or(slot, |own| own.0)));
                        prefetch(runs[ahead.0], ahead.1);
                        runs[run][cell] =
                            [runs[run][cell][0] + f64::from(left), runs[run][cell][1] + f64::from(right)];
                    }
                }
            });
            for (own, _) in &found {
                likelihood += own.likelihood;
                own.roots.iter().for_each(|&(id, share)| roots[id as usize] += share);
            }
        }
        Ok((likelihood, roots))
    }
}

/// EM from equal probabilities, over sentences of words' numbers. Also gives the log likelihood before each pass.
pub fn induce(
    vocabulary: &[u64],
    sentences: &[&[u32]],
    passes: usize,
    job: &Job,
) -> Result<(Table, Vec<f64>)> {
    let size = vocabulary.len() + 1;
    let (pairs, slots) = Pairs::new(size, sentences, job)?;
    let mut state =
        Induction { pairs, probabilities: Buffer::resident(slots), roots: vec![1.0 / size as f64; size] };
    state.probabilities.fill([1.0 / size as f32; 2]);
    let (mut counts, mut trace, mut totals) =
        (Buffer::<[f64; 2]>::resident(slots), Vec::new(), vec![[0.0; 2]; size]);
    job.begin("inducing", passes.saturating_mul(sentences.len()));
    for _ in 0..passes {
        counts.fill([0.0; 2]);
        let (likelihood, roots) = state.count(sentences, &mut counts, job)?;
        let all: f64 = roots.iter().sum();
        trace.push(likelihood);
        state.roots = roots.iter().map(|count| count / all).collect();
        totals.fill([f64::MIN_POSITIVE; 2]);
        state.pairs.each().enumerate().for_each(|(slot, heads)| {
            (0..2).for_each(|side| totals[heads[side]][side] += counts[slot][side]);
        });
        job.check()?;
        // What is left of a dying link would only be slow to compute with.
        let normalised =
            |count: f64, total: f64| Some((count / total) as f32).filter(|&own| own > 1e-20).unwrap_or(0.0);
        state.pairs.each().enumerate().for_each(|(slot, heads)| {
            state.probabilities[slot] =
                [0, 1].map(|side| normalised(counts[slot][side], totals[heads[side]][side]));
        });
    }
    let (mut plain, mut entries) = (Counts::default(), numbers(vocabulary).collect::<Vec<_>>());
    for (id, share) in (0..).zip(&state.roots) {
        plain.add(&[head_context(None, 0)], id, share * sentences.len() as f64);
    }
    let mut seen = vec![0.0; size];
    sentences.iter().copied().flatten().for_each(|&id| seen[id as usize] += 1.0);
    (0..).zip(seen).for_each(|(id, count)| plain.add(&[context([ANY])], id, count));
    entries.extend(plain.smoothed(SMOOTHING));
    drop(state.probabilities);
    job.check()?;
    let total = |head: usize, side: usize| totals[head][side] + SMOOTHING;
    entries.extend(
        (0..2 * size).map(|at| {
            (head_context(Some((at / 2) as u32), at % 2), (SMOOTHING / total(at / 2, at % 2)) as f32)
        }),
    );
    for (heads, counts) in state.pairs.each().zip(&*counts) {
        let entry = |side: usize| {
            (
                extend(head_context(Some(heads[side] as u32), side), heads[1 - side] as u64),
                (counts[side] / total(heads[side], side)) as f32,
            )
        };
        entries.extend((0..2).filter(|&side| counts[side] >= LEAST).map(entry));
    }
    drop(counts);
    job.check()?;
    Ok((Table::new(entries), trace))
}
