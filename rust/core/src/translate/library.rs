//! Counts the pairs of phrases of a whole text, and scores them.
//!
//! Both conditional probabilities have Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006). The orientations
//! of a pair back off to those of its source, and then to those of the words at its edges.

use rayon::prelude::*;

use super::cepts::{Cept, connected};
use super::extract::{Course, contiguous, gapped};
use super::linked::{Grid, Linked};
use super::span::{Mask, ends, gaps, positions};
use super::table::Pairs;
use super::{GAP, TranslatorOptions};
use crate::Result;
use crate::ragged::Ragged;
use crate::run::math::ln32;
use crate::run::{Buffer, Job, knob, split_lengths};
use crate::text::features::extend;

/// The names of a pair's scores, and their first weights. The last two are only for libraries with gaps.
pub const COLUMNS: [(&str, f32); 9] = [
    ("source_given_target", 0.3),
    ("lexical_source_given_target", 0.2),
    ("target_given_source", 0.4),
    ("lexical_target_given_source", 0.15),
    ("rarity", 0.1),
    ("unlinked_source_words", 0.0),
    ("unlinked_target_words", 0.0),
    ("source_gaps", -0.5),
    ("target_gaps", -0.5),
];

/// Sentences, and distinct pairs, in one piece of parallel work.
const SENTENCES: usize = 256;
const PAIRS: usize = 1 << 14;

/// One place where a pair stands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Occurrence {
    /// Of the source and of the target.
    hashes: [u64; 2],
    /// Tells apart the ways in which its words are linked.
    variant: u32,
    sentence: u32,
    shapes: [u16; 2],
    starts: [u8; 2],
    orientations: [u8; 2],
}

/// The items that `mask` picks, with gaps between them.
#[inline(always)]
fn phrase(items: &[u32], mask: Mask) -> impl Iterator<Item = u32> {
    let [start, end] = ends(mask);
    let shape = (mask >> start) as u32;
    items[start..end].iter().enumerate().map(move |(at, &item)| if shape >> at & 1 == 1 { item } else { GAP })
}

impl Occurrence {
    #[inline(always)]
    fn masks(&self) -> [Mask; 2] {
        [0, 1].map(|side| Mask::from(self.shapes[side]) << self.starts[side])
    }

    #[inline(always)]
    fn is_gapped(&self) -> bool {
        self.shapes.iter().any(|&shape| !(u32::from(shape) + 1).is_power_of_two())
    }

    /// On each side, the words that meet the phrase before and the one after.
    fn edges(&self, text: &Linked) -> [[usize; 2]; 2] {
        let (words, masks) = (text.words(self.sentence as usize), self.masks());
        [0, 1].map(|side| [ends(masks[side])[0], ends(masks[side])[1] - 1].map(|at| words[side][at] as usize))
    }
}

/// For what is before and what is after, a number for each orientation.
type Orientations = [[f32; 4]; 2];

fn tally<'a>(occurrences: impl IntoIterator<Item = &'a Occurrence>) -> Orientations {
    let mut counts = [[0_u32; 4]; 2];
    for own in occurrences {
        (0..2).for_each(|way| counts[way][usize::from(own.orientations[way])] += 1);
    }
    counts.map(|counts| counts.map(|count| count as f32))
}

fn smoothed(counts: &Orientations, prior: &Orientations, strength: f32) -> Orientations {
    [0, 1].map(|way| {
        let total = counts[way].iter().sum::<f32>() + strength;
        std::array::from_fn(|at| (counts[way][at] + strength * prior[way][at]) / total)
    })
}

/// All occurrences, sorted. `cepts` are by default the connected parts of the links.
fn occurrences(text: &Linked, cepts: Option<&Ragged<Cept>>, options: &TranslatorOptions, job: &Job) -> Result<Buffer<Occurrence>> {
    let size = text.links.size();
    job.begin("extracting phrases", 2 * size);
    let each = |piece: usize, visit: &mut dyn FnMut(usize, &Grid, &Course, [Mask; 2])| {
        let (mut grid, mut course) = (Grid::default(), Course::default());
        (piece * SENTENCES..size.min((piece + 1) * SENTENCES)).try_for_each(|at| {
            grid.set(text.words(at).map(<[_]>::len), &text.links[at]);
            course.set(&grid);
            contiguous(&grid, options.max_phrase, |masks| visit(at, &grid, &course, masks));
            if options.max_gaps > 0 {
                let cepts = cepts.map_or_else(|| connected(&grid), |cepts| cepts[at].to_vec());
                gapped(&cepts, options.max_phrase, options.max_gaps, |masks| visit(at, &grid, &course, masks));
            }
            job.advance(1)
        })
    };
    let count = |piece| {
        let mut count = 0;
        each(piece, &mut |_, _, _, _| count += 1).map(|()| count)
    };
    let counts: Vec<usize> = (0..size.div_ceil(SENTENCES)).into_par_iter().map(count).collect::<Result<_>>()?;
    let mut all: Buffer<Occurrence> = job.buffer(counts.iter().sum())?;
    split_lengths(&mut all, counts).into_par_iter().enumerate().try_for_each(|(piece, free)| {
        let (mut free, hash) = (free.iter_mut(), |items, mask| phrase(items, mask).fold(1, |key, item| extend(key, item.into())));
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
    all.par_sort_unstable();
    job.check().map(|()| all)
}

/// Of one phrase: its occurrences, what the discounts take from them, and its distinct partners.
#[derive(Clone, Copy, Default)]
struct Marginal([f32; 3]);

struct Library<'a> {
    text: &'a Linked<'a>,
    /// The occurrences of each pair.
    pairs: Vec<&'a [Occurrence]>,
    discounts: [f32; 3],
    /// For each pair, that of its target.
    targets: Vec<Marginal>,
    /// For each side and word, the orientations of the phrases that it begins and of those that it ends.
    edges: [Vec<Orientations>; 2],
}

impl<'a> Library<'a> {
    fn new(text: &'a Linked<'a>, all: &'a [Occurrence], job: &Job) -> Result<Self> {
        let pairs: Vec<_> = all.par_chunk_by(|a, b| a.hashes == b.hashes).collect();
        let mut rare = [1.0_f32; 4];
        for (count, times) in (1..).zip(&mut rare) {
            *times += pairs.iter().filter(|own| own.len() == count && !own[0].is_gapped()).count() as f32;
        }
        let y = rare[0] / (rare[0] + 2.0 * rare[1]);
        let discounts = [0, 1, 2].map(|at| {
            let count = at as f32 + 1.0;
            (count - (count + 1.0) * y * rare[at + 1] / rare[at]).clamp(0.1, count - 0.05)
        });
        let mut library = Self { text, pairs, discounts, targets: Vec::new(), edges: Default::default() };
        job.check()?;
        (library.targets, library.edges) = rayon::join(|| library.target_marginals(), || library.edge_orientations());
        job.check().map(|()| library)
    }

    fn discount(&self, count: usize) -> f32 {
        self.discounts[count.min(3) - 1]
    }

    fn marginal(&self, counts: impl Iterator<Item = usize>) -> Marginal {
        let add = |sums: [f64; 3], count: usize| [sums[0] + count as f64, sums[1] + f64::from(self.discount(count)), sums[2] + 1.0];
        Marginal(counts.fold([0.0; 3], add).map(|sum| sum as f32))
    }

    fn target_marginals(&self) -> Vec<Marginal> {
        let mut order: Vec<(u64, u32, u32)> = (0..).zip(&self.pairs).map(|(at, own)| (own[0].hashes[1], at, own.len() as u32)).collect();
        order.par_sort_unstable();
        let mut marginals = vec![Marginal::default(); order.len()];
        for same in order.chunk_by(|a, b| a.0 == b.0) {
            let marginal = self.marginal(same.iter().map(|own| own.2 as usize));
            same.iter().for_each(|own| marginals[own.1 as usize] = marginal);
        }
        marginals
    }

    fn edge_orientations(&self) -> [Vec<Orientations>; 2] {
        let mut counts = self.text.text.counts.each_ref().map(|words| vec![[[0.0; 4]; 2]; words.len()]);
        let mut all = [[0.0; 4]; 2];
        // Longer phrases would count each place many times over.
        let short = knob("SHORT", 2.0) as u32;
        for pair in self.pairs.iter().filter(|own| own[0].shapes[0].count_ones() <= short && !own[0].is_gapped()) {
            let (own, edges) = (tally(*pair), pair[0].edges(self.text));
            for (way, at) in (0..8).map(|at| (at / 4, at % 4)) {
                (0..2).for_each(|side| counts[side][edges[side][way]][way][at] += own[way][at]);
                all[way][at] += own[way][at];
            }
        }
        let all = smoothed(&all, &[[0.25; 4]; 2], 1.0);
        let strength = knob("RW", 20.0);
        counts.iter_mut().flatten().for_each(|own| *own = smoothed(own, &all, strength));
        counts
    }

    /// The scores of a pair as it stands at `usual`.
    fn columns(&self, count: usize, usual: &Occurrence, marginals: [Marginal; 2]) -> [f32; COLUMNS.len()] {
        let given = |side: usize| {
            let (Marginal([total, spare, _]), Marginal([.., partners])) = (marginals[side], marginals[1 - side]);
            ln32((count as f32 - self.discount(count) + spare * partners / self.pairs.len() as f32) / total)
        };
        let masks = usual.masks();
        let [source, target] = [0, 1].map(|side| {
            let weights = &self.text.weights[side][usual.sentence as usize];
            positions(masks[side]).fold([0.0; 2], |sums, at| [sums[0] + weights[at][0], sums[1] + weights[at][1]])
        });
        let gaps = masks.map(|mask| gaps(mask) as f32);
        [given(1), source[0], given(0), target[0], -1.0 / count as f32, source[1], target[1], gaps[0], gaps[1]]
    }

    /// Adds the best `limit` of the pairs of one source, which start at number `first`. A gapped
    /// pair that was seen once is dropped.
    fn add(&self, first: usize, pairs: &[&[Occurrence]], (columns, row, limit): (usize, usize, usize), strengths: [f32; 2], out: &mut Pairs) {
        let marginal = self.marginal(pairs.iter().map(|own| own.len()));
        let scored = |(pair, &target): (&&'_ [Occurrence], _)| {
            let usual = pair.chunk_by(|a, b| a.variant == b.variant).max_by_key(|own| own.len()).unwrap_or(pair)[0];
            let values = self.columns(pair.len(), &usual, [marginal, target]);
            let merit: f32 = values.iter().zip(COLUMNS).map(|(value, own)| value * own.1).sum();
            (merit + values[2], usual, values, tally(*pair))
        };
        let mut found: Vec<_> = pairs.iter().zip(&self.targets[first..]).filter(|(own, _)| own.len() > 1 || !own[0].is_gapped()).map(scored).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let of_source = tally(pairs.iter().copied().flatten());
        for (_, usual, values, counts) in found.into_iter().take(limit) {
            let (edges, masks, sentence) = (usual.edges(self.text), usual.masks(), usual.sentence as usize);
            let of_words = [0, 1].map(|way| {
                std::array::from_fn(|at| self.edges[0][edges[0][way]][way][at].midpoint(self.edges[1][edges[1][way]][way][at]))
            });
            let orientations = smoothed(&counts, &smoothed(&of_source, &of_words, strengths[0]), strengths[1]);
            out.sources.push(phrase(self.text.words(sentence)[0], masks[0]));
            out.targets.push(phrase(&self.text.tokens[sentence], masks[1]));
            out.values.extend(values[..columns].iter().copied().chain(orientations.as_flattened().iter().map(|&own| ln32(own))));
            out.values.resize(out.targets.size() * row, 0.0);
        }
    }
}

/// The pairs of `text`. Each has a row of `row` values, which starts with `columns` scores and its orientations.
pub fn library(
    text: &Linked,
    cepts: Option<&Ragged<Cept>>,
    options: &TranslatorOptions,
    [columns, row]: [usize; 2],
    job: &Job,
) -> Result<Vec<Pairs>> {
    let all = occurrences(text, cepts, options, job)?;
    let library = Library::new(text, &all, job)?;
    let (pairs, same) = (&library.pairs, |a: &&[Occurrence], b: &&[Occurrence]| a[0].hashes[0] == b[0].hashes[0]);
    let next_source = |from: usize| (from..pairs.len()).find(|&at| at == 0 || !same(&pairs[at - 1], &pairs[at])).unwrap_or(pairs.len());
    job.begin("scoring phrases", pairs.len());
    let strengths = [knob("RS", 10.0), knob("RP", 5.0)];
    let piece = |number: usize| {
        let (mut first, end, mut out) = (next_source(number * PAIRS), next_source((number + 1) * PAIRS), Pairs::default());
        for own in pairs[first..end].chunk_by(same) {
            library.add(first, own, (columns, row, options.search.table_limit), strengths, &mut out);
            first += own.len();
        }
        job.advance(PAIRS).map(|()| out)
    };
    (0..pairs.len().div_ceil(PAIRS)).into_par_iter().map(piece).collect()
}
