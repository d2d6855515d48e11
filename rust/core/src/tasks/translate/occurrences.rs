//! Every place where a pair of phrases stands in the training text.

use rayon::prelude::*;

use super::cepts::{Cept, connected};
use super::extract::{Course, contiguous, gapped};
use super::linked::{Grid, Linked};
use super::span::{Mask, ends};
use super::{GAP, TranslatorOptions};
use crate::Result;
use crate::base::runtime::{Buffer, Job, sort_by, split_lengths};
use crate::text::features::extend;

/// Sentences in one piece of parallel work.
const SENTENCES: usize = 256;

/// One place where a pair stands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Occurrence {
    /// Of the source and of the target.
    pub hashes: [u64; 2],
    /// Tells apart the ways in which its words are linked.
    pub variant: u32,
    pub sentence: u32,
    pub shapes: [u16; 2],
    starts: [u8; 2],
    pub orientations: [u8; 2],
}

/// The items that `mask` picks, with gaps between them.
#[inline(always)]
pub fn phrase(items: &[u32], mask: Mask) -> impl Iterator<Item = u32> {
    let [start, end] = ends(mask);
    let shape = (mask >> start) as u32;
    items[start..end].iter().enumerate().map(move |(at, &item)| if shape >> at & 1 == 1 { item } else { GAP })
}

impl Occurrence {
    #[inline(always)]
    pub fn masks(&self) -> [Mask; 2] {
        [0, 1].map(|side| Mask::from(self.shapes[side]) << self.starts[side])
    }

    #[inline(always)]
    pub fn is_gapped(&self) -> bool {
        self.shapes.iter().any(|&shape| !(u32::from(shape) + 1).is_power_of_two())
    }

    /// On each side, the words that meet the phrase before and the one after.
    pub fn edges(&self, text: &Linked) -> [[usize; 2]; 2] {
        let (words, masks) = (text.words(self.sentence as usize), self.masks());
        [0, 1].map(|side| [ends(masks[side])[0], ends(masks[side])[1] - 1].map(|at| words[side][at] as usize))
    }
}

/// Tells apart phrases, of words or of tokens.
#[inline(always)]
pub fn phrase_hash(items: impl Iterator<Item = u32>) -> u64 {
    items.fold(1, |key, item| extend(key, item.into()))
}

/// Shows `visit` the pairs of phrases in one pair of sentences. `cepts` are by default the connected parts of the links.
#[inline(always)]
pub fn extract(
    grid: &Grid,
    cepts: Option<&[Cept]>,
    options: &TranslatorOptions,
    mut visit: impl FnMut([Mask; 2]),
) {
    contiguous(grid, options.max_phrase, &mut visit);
    if options.max_gaps > 0 {
        gapped(
            &cepts.map_or_else(|| connected(grid), <[_]>::to_vec),
            options.max_phrase,
            options.max_gaps,
            visit,
        );
    }
}

/// Sees a pair in the sentences with this number.
type Visitor<'a> = &'a mut dyn FnMut(usize, &Grid, &Course, [Mask; 2]);

/// All occurrences, sorted.
pub fn occurrences(text: &Linked, options: &TranslatorOptions, job: &Job) -> Result<Buffer<Occurrence>> {
    let size = text.links.size();
    job.begin("extracting phrases", 2 * size);
    let each = |piece: usize, visit: Visitor| {
        let (mut grid, mut course) = (Grid::default(), Course::default());
        (piece * SENTENCES..size.min((piece + 1) * SENTENCES)).try_for_each(|at| {
            grid.set(text.words(at).map(<[_]>::len), &text.links[at]);
            course.set(&grid);
            extract(&grid, text.cepts_of(at), options, |masks| visit(at, &grid, &course, masks));
            job.advance(1)
        })
    };
    let count = |piece| {
        let mut count = 0;
        each(piece, &mut |_, _, _, _| count += 1).map(|()| count)
    };
    let counts: Vec<usize> =
        (0..size.div_ceil(SENTENCES)).into_par_iter().map(count).collect::<Result<_>>()?;
    let mut all: Buffer<Occurrence> = job.buffer(counts.iter().sum())?;
    split_lengths(&mut all, counts).into_par_iter().enumerate().try_for_each(|(piece, free)| {
        let (mut free, hash) = (free.iter_mut(), |items, mask| phrase_hash(phrase(items, mask)));
        each(piece, &mut |at, grid, course, masks| {
            let (words, starts) = (text.words(at), masks.map(Mask::trailing_zeros));
            let found = Occurrence {
                hashes: [hash(words[0], masks[0]), hash(words[1], masks[1])],
                variant: hash(&text.tokens[at], masks[1]) as u32,
                sentence: at as u32,
                shapes: [0, 1].map(|side| (masks[side] >> starts[side]) as u16),
                starts: starts.map(|start| start as u8),
                orientations: course.orientations(grid, masks).map(|own| own as u8),
            };
            free.next().into_iter().for_each(|own| *own = found);
        })
    })?;
    job.begin("counting phrases", 0);
    sort_by(&mut all, Ord::cmp, job).map(|()| all)
}
