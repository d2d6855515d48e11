//! One iteration of EM over the HMMs of both directions, trained to agree (Liang, Taskar and Klein 2006): the
//! expected count of a link is the product of its two posteriors.

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::emissions::Emissions;
use super::hmm::Trellis;
use super::jumps::{JumpCounts, Jumps};
use super::lexicon::{COUNT_UNIT, Lexicon};
use super::pair_table::{PairEntry, pair_hash};
use super::{SOURCE, TARGET};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;
use crate::text::Bitext;

/// A link with no larger an expected count is not counted.
const MIN_LINK_COUNT: f32 = 0.02;
/// The sentence pairs in one piece of parallel work.
const PAIRS_PER_PIECE: usize = 256;
/// The pieces that run before their links are added to the counts.
const PIECES_PER_BATCH: usize = 64;
/// The counts are split by hash into this many shards, which are updated in parallel.
const SHARDS: usize = 16;
/// The jumps are learned from a sample of about this many words.
const JUMP_SAMPLE_WORDS: usize = 150_000;

/// The memory of one piece of a batch. Sums are kept by piece and not by thread, so threads do not change
/// them.
#[derive(Default)]
struct Worker {
    emissions: Emissions,
    trellises: [Trellis; 2],
    /// For each shard, the links of this batch with their expected counts.
    links: [Vec<PairEntry<u32>>; SHARDS],
    jump_counts: [JumpCounts; 2],
    /// Scratch space for the positions of the links that are likely in the forward direction.
    candidates: Vec<[u16; 2]>,
}

impl Worker {
    /// The E-step for the sentence pair in `emissions`. It counts the links between the ids of `level`.
    #[inline(always)]
    fn e_step(&mut self, lexicon: &Lexicon, jumps: &[Jumps; 2], level: usize, counts_jumps: bool) {
        let Self { emissions, trellises, candidates, .. } = self;
        emissions.compute(lexicon);
        for (direction, trellis) in trellises.iter_mut().enumerate() {
            trellis.forward_backward(emissions, direction, &jumps[direction]);
            if counts_jumps {
                trellis.count_jumps(
                    emissions,
                    direction,
                    &jumps[direction],
                    &mut self.jump_counts[direction],
                );
            }
        }
        let [source, target] = &emissions.sentences;
        let [forward, reverse] = trellises.each_ref().map(|trellis| trellis.posteriors.as_flattened());
        candidates.resize(candidates.len().max(forward.len()), [0; 2]);
        let mut candidate_count = 0;
        for (j, row) in forward.chunks_exact(source.row_width()).enumerate() {
            for (i, &posterior) in row[1..=source.length()].iter().enumerate() {
                candidates[candidate_count] = [i as u16, j as u16];
                candidate_count += usize::from(posterior > MIN_LINK_COUNT);
            }
        }
        for [i, j] in candidates[..candidate_count].iter().map(|positions| positions.map(usize::from)) {
            let count = forward[source.row_width() * j + i + 1] * reverse[target.row_width() * i + j + 1];
            if count > MIN_LINK_COUNT {
                let ids = [source.ids[level][i], target.ids[level][j]];
                self.links[(pair_hash(ids) >> 32) as usize % SHARDS].push((ids, (count / COUNT_UNIT) as u32));
            }
        }
    }
}

/// Re-estimates `jumps`, and returns the expected links between the words or the stems of `bitext`, as
/// `level` says. The links are in [`COUNT_UNIT`]s, and in no particular order.
pub fn iterate(
    bitext: &Bitext,
    lexicon: &Lexicon,
    jumps: &mut [Jumps; 2],
    level: usize,
    job: &Job,
) -> Result<Vec<PairEntry<u64>>> {
    let worker_count = PIECES_PER_BATCH.min(bitext.used.len().div_ceil(PAIRS_PER_PIECE));
    let mut workers: Vec<Worker> = (0..worker_count).map(|_| Worker::default()).collect();
    let mut shards: [HashMap<u64, u64>; SHARDS] = Default::default();
    let jump_sample_stride = bitext.sides[SOURCE].items.len() / JUMP_SAMPLE_WORDS + 1;
    for batch in bitext.used.chunks(PIECES_PER_BATCH * PAIRS_PER_PIECE) {
        workers.par_iter_mut().zip(batch.par_chunks(PAIRS_PER_PIECE)).try_for_each(|(worker, piece)| {
            for (index, &pair) in piece.iter().enumerate() {
                dispatch(
                    #[inline(always)]
                    || {
                        (0..2).for_each(|side| {
                            worker.emissions.set_sentence(side, &bitext.sides[side][pair as usize], lexicon);
                        });
                        worker.e_step(lexicon, jumps, level, index % jump_sample_stride == 0);
                    },
                );
                job.check()?;
            }
            job.advance(piece.len())
        })?;
        shards.par_iter_mut().enumerate().for_each(|(shard, counts)| {
            for &(ids, count) in workers.iter().flat_map(|worker| &worker.links[shard]) {
                *counts.entry(bytemuck::cast(ids)).or_default() += u64::from(count);
            }
        });
        workers.iter_mut().flat_map(|worker| &mut worker.links).for_each(Vec::clear);
    }
    *jumps = [SOURCE, TARGET].map(|direction| {
        let mut counts = JumpCounts::default();
        workers.iter().for_each(|worker| counts.add(&worker.jump_counts[direction]));
        jumps[direction].reestimated(&counts)
    });
    let mut links = Vec::with_capacity(shards.iter().map(HashMap::len).sum());
    links.extend(shards.into_iter().flatten().map(|(ids, count)| (bytemuck::cast(ids), count)));
    Ok(links)
}
