//! A pass of EM over the HMMs of both directions, trained to agree (Liang, Taskar and Klein 2006):
//! a link counts with the product of its two posteriors.

use foldhash::HashMap;
use rayon::prelude::*;

use super::cells::Cells;
use super::hmm::Trellis;
use super::jumps::{JumpCounts, Jumps};
use super::lexicon::{Lexicon, UNIT};
use super::pairs::{Paired, hash};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;
use crate::text::Bitext;

/// Links that are less likely are not counted.
const LEAST: f32 = 0.02;
/// Pairs in one piece of parallel work, and pieces between two updates of the counts.
const PIECE: usize = 256;
const WAVE: usize = 64;
/// The counts are updated in this many shares.
const SHARES: usize = 16;
/// About this many words are enough to learn the jumps from.
const SAMPLE: usize = 150_000;

#[derive(Default)]
struct Worker {
    cells: Cells,
    trellises: [Trellis; 2],
    links: [Vec<Paired<u32>>; SHARES],
    jumps: [JumpCounts; 2],
    likely: Vec<[u16; 2]>,
}

impl Worker {
    /// Counts the links between the ids of `level`.
    #[inline(always)]
    fn expect(&mut self, lexicon: &Lexicon, jumps: &[Jumps; 2], level: usize, with_jumps: bool) {
        let Self { cells, trellises, likely, .. } = self;
        lexicon.fill(cells);
        for (direction, trellis) in trellises.iter_mut().enumerate() {
            trellis.hmm(cells, direction, &jumps[direction]);
            if with_jumps {
                trellis.count_jumps(cells, direction, &jumps[direction], &mut self.jumps[direction]);
            }
        }
        let [source, target] = &cells.sentences;
        let [forward, reverse] = trellises.each_ref().map(|own| own.posteriors.as_flattened());
        likely.resize(likely.len().max(forward.len()), [0; 2]);
        let mut found = 0;
        for (j, row) in forward.chunks_exact(8 * source.lanes()).enumerate() {
            for (i, &posterior) in row[1..=source.size()].iter().enumerate() {
                likely[found] = [i as u16, j as u16];
                found += usize::from(posterior > LEAST);
            }
        }
        for [i, j] in likely[..found].iter().map(|own| own.map(usize::from)) {
            let both = forward[8 * source.lanes() * j + i + 1] * reverse[8 * target.lanes() * i + j + 1];
            if both > LEAST {
                let ids = [source.ids[level][i], target.ids[level][j]];
                self.links[(hash(ids) >> 32) as usize % SHARES].push((ids, (both / UNIT) as u32));
            }
        }
    }
}

/// The expected links between the words (`level` 0) or stems (1) of `text`, in no order. It updates `jumps`.
pub fn pass(
    text: &Bitext,
    lexicon: &Lexicon,
    jumps: &mut [Jumps; 2],
    level: usize,
    job: &Job,
) -> Result<Vec<Paired<u64>>> {
    let mut workers: Vec<Worker> =
        (0..WAVE.min(text.used.len().div_ceil(PIECE))).map(|_| Worker::default()).collect();
    let mut shares: [HashMap<u64, u64>; SHARES] = Default::default();
    let stride = text.sides[0].items.len() / SAMPLE + 1;
    for wave in text.used.chunks(WAVE * PIECE) {
        workers.par_iter_mut().zip(wave.par_chunks(PIECE)).try_for_each(|(worker, piece)| {
            for (at, &pair) in piece.iter().enumerate() {
                dispatch(
                    #[inline(always)]
                    || {
                        (0..2).for_each(|side| {
                            lexicon.load(side, &text.sides[side][pair as usize], &mut worker.cells);
                        });
                        worker.expect(lexicon, jumps, level, at % stride == 0);
                    },
                );
                job.check()?;
            }
            job.advance(piece.len())
        })?;
        shares.par_iter_mut().enumerate().for_each(|(share, counts)| {
            for &(ids, count) in workers.iter().flat_map(|worker| &worker.links[share]) {
                *counts.entry(bytemuck::cast(ids)).or_default() += u64::from(count);
            }
        });
        workers.iter_mut().flat_map(|worker| &mut worker.links).for_each(Vec::clear);
    }
    *jumps = [0, 1].map(|direction| {
        let mut counts = JumpCounts::default();
        workers.iter().for_each(|worker| counts.add(&worker.jumps[direction]));
        jumps[direction].updated(&counts)
    });
    let mut links = Vec::with_capacity(shares.iter().map(HashMap::len).sum());
    links.extend(shares.into_iter().flatten().map(|(ids, count)| (bytemuck::cast(ids), count)));
    Ok(links)
}
