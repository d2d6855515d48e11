//! Scores the pairs of phrases of a whole text, and keeps the best.
//!
//! Both conditional probabilities have Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006). The orientations
//! of a pair back off to those of its source, and then to those of the words at its edges.

use rayon::prelude::*;

use super::TranslatorOptions;
use super::linked::Linked;
use super::occurrences::{Occurrence, occurrences, phrase};
use super::span::{gaps, positions};
use super::table::Pairs;
use crate::Result;
use crate::base::runtime::math::ln32;
use crate::base::runtime::{Job, sort_by};

/// The names of a pair's scores, and their first weights.
pub const COLUMNS: [(&str, f32); 10] = [
    ("source_given_target", 0.3),
    ("lexical_source_given_target", 0.2),
    ("target_given_source", 0.4),
    ("lexical_target_given_source", 0.15),
    ("rarity", 0.1),
    ("unlinked_source_words", 0.0),
    ("unlinked_target_words", 0.0),
    ("source_gaps", -0.3),
    ("target_gaps", -0.3),
    ("gapped", -0.5),
];

/// The columns of the probability given the source and of that given the target, and that of the count.
pub const PROBABILITIES: [usize; 2] = [2, 0];
pub const RARITY: usize = 4;

/// How many of them a library without gaps has.
pub const WITHOUT_GAPS: usize = 7;

/// How many occurrences the prior of the orientations is worth: to a word, to a source, and to a pair.
const STRENGTHS: [f32; 3] = [20.0, 10.0, 5.0];
/// Distinct pairs in one piece of parallel work.
const PAIRS: usize = 1 << 14;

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

/// Of one phrase: its occurrences, what the discounts take from them, and its distinct partners.
#[derive(Clone, Copy, Default)]
struct Marginal([f32; 3]);

struct Library<'a> {
    text: &'a Linked<'a>,
    /// The occurrences of each pair.
    pairs: Vec<&'a [Occurrence]>,
    discounts: [f32; 3],
    /// The distinct pairs without gaps, and all.
    sizes: [f32; 2],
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
        let sizes = [pairs.iter().filter(|own| !own[0].is_gapped()).count() as f32, pairs.len() as f32];
        let mut library =
            Self { text, pairs, discounts, sizes, targets: Vec::new(), edges: Default::default() };
        job.check()?;
        let (targets, edges) = rayon::join(|| library.target_marginals(job), || library.edge_orientations());
        (library.targets, library.edges) = (targets?, edges);
        job.check().map(|()| library)
    }

    fn discount(&self, count: usize) -> f32 {
        self.discounts[count.min(3) - 1]
    }

    /// From the count of each pair of a phrase, and whether it has gaps: for the pairs without, and for
    /// those with. The first see only each other, so that gaps change none of their scores.
    fn marginals(&self, pairs: impl Iterator<Item = (usize, bool)>) -> [Marginal; 2] {
        let mut sums = [[0.0_f64; 3]; 2];
        for (count, gapped) in pairs {
            for sums in &mut sums[usize::from(gapped)..] {
                *sums = [sums[0] + count as f64, sums[1] + f64::from(self.discount(count)), sums[2] + 1.0];
            }
        }
        sums.map(|sums| Marginal(sums.map(|sum| sum as f32)))
    }

    fn target_marginals(&self, job: &Job) -> Result<Vec<Marginal>> {
        let entry = |(at, own): (usize, &&[Occurrence])| {
            (own[0].hashes[1], at as u32, own.len() as u32, own[0].is_gapped())
        };
        let mut order: Vec<_> = self.pairs.par_iter().enumerate().map(entry).collect();
        sort_by(&mut order, |a, b| (a.0, a.1).cmp(&(b.0, b.1)), job)?;
        let mut marginals = vec![Marginal::default(); order.len()];
        for same in order.chunk_by(|a, b| a.0 == b.0) {
            let both = self.marginals(same.iter().map(|own| (own.2 as usize, own.3)));
            same.iter().for_each(|own| marginals[own.1 as usize] = both[usize::from(own.3)]);
        }
        Ok(marginals)
    }

    fn edge_orientations(&self) -> [Vec<Orientations>; 2] {
        let mut counts = self.text.text.counts.each_ref().map(|words| vec![[[0.0; 4]; 2]; words.len()]);
        let mut all = [[0.0; 4]; 2];
        // Longer phrases would count each place many times over.
        for pair in self.pairs.iter().filter(|own| own[0].shapes[0].count_ones() <= 2 && !own[0].is_gapped())
        {
            let (own, edges) = (tally(*pair), pair[0].edges(self.text));
            for (way, at) in (0..8).map(|at| (at / 4, at % 4)) {
                (0..2).for_each(|side| counts[side][edges[side][way]][way][at] += own[way][at]);
                all[way][at] += own[way][at];
            }
        }
        let all = smoothed(&all, &[[0.25; 4]; 2], 1.0);
        counts.iter_mut().flatten().for_each(|own| *own = smoothed(own, &all, STRENGTHS[0]));
        counts
    }

    /// The scores of a pair as it stands at `usual`.
    fn columns(&self, count: usize, usual: &Occurrence, marginals: [Marginal; 2]) -> [f32; COLUMNS.len()] {
        let given = |side: usize| {
            let (Marginal([total, spare, _]), Marginal([.., partners])) =
                (marginals[side], marginals[1 - side]);
            ln32(
                (count as f32 - self.discount(count)
                    + spare * partners / self.sizes[usize::from(usual.is_gapped())])
                    / total,
            )
        };
        let masks = usual.masks();
        let [source, target] = [0, 1].map(|side| {
            let weights = &self.text.weights[side][usual.sentence as usize];
            positions(masks[side])
                .fold([0.0; 2], |sums, at| [sums[0] + weights[at][0], sums[1] + weights[at][1]])
        });
        let gaps = masks.map(|mask| gaps(mask) as f32);
        [
            given(1),
            source[0],
            given(0),
            target[0],
            -1.0 / count as f32,
            source[1],
            target[1],
            gaps[0],
            gaps[1],
            f32::from(usual.is_gapped()),
        ]
    }

    /// Adds the best `limit` with gaps, and as many without, of the pairs of one source,
    /// which start at number `first`. A gapped
    /// pair that was seen once is dropped.
    fn add(
        &self,
        first: usize,
        pairs: &[&[Occurrence]],
        (columns, row, limit): (usize, usize, usize),
        out: &mut Pairs,
    ) {
        let marginals = self.marginals(pairs.iter().map(|own| (own.len(), own[0].is_gapped())));
        let scored = |(pair, &target): (&&'_ [Occurrence], _)| {
            let usual =
                pair.chunk_by(|a, b| a.variant == b.variant).max_by_key(|own| own.len()).unwrap_or(pair)[0];
            let values =
                self.columns(pair.len(), &usual, [marginals[usize::from(usual.is_gapped())], target]);
            let merit: f32 = values.iter().zip(COLUMNS).map(|(value, own)| value * own.1).sum();
            (merit + values[2], usual, values, tally(*pair))
        };
        let mut found: Vec<_> = pairs
            .iter()
            .zip(&self.targets[first..])
            .filter(|(own, _)| own.len() > 1 || !own[0].is_gapped())
            .map(scored)
            .collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let of_source = [false, true]
            .map(|all| tally(pairs.iter().filter(|own| all || !own[0].is_gapped()).copied().flatten()));
        let mut taken = [0; 2];
        found.retain(|own| {
            taken[usize::from(own.1.is_gapped())] += 1;
            taken[usize::from(own.1.is_gapped())] <= limit
        });
        for (_, usual, values, counts) in found {
            let (edges, masks, sentence) = (usual.edges(self.text), usual.masks(), usual.sentence as usize);
            let of_words = [0, 1].map(|way| {
                std::array::from_fn(|at| {
                    self.edges[0][edges[0][way]][way][at].midpoint(self.edges[1][edges[1][way]][way][at])
                })
            });
            let orientations = smoothed(
                &counts,
                &smoothed(&of_source[usize::from(usual.is_gapped())], &of_words, STRENGTHS[1]),
                STRENGTHS[2],
            );
            out.sources.push(phrase(self.text.words(sentence)[0], masks[0]));
            out.targets.push(phrase(&self.text.tokens[sentence], masks[1]));
            out.values.extend(
                values[..columns]
                    .iter()
                    .copied()
                    .chain(orientations.as_flattened().iter().map(|&own| ln32(own))),
            );
            out.values.resize(out.targets.size() * row, 0.0);
        }
    }
}

/// The pairs of `text`. Each has a row of `row` values, which starts with `columns` scores and its orientations.
pub fn library(
    text: &Linked,
    options: &TranslatorOptions,
    [columns, row]: [usize; 2],
    job: &Job,
) -> Result<Vec<Pairs>> {
    let all = occurrences(text, options, job)?;
    let library = Library::new(text, &all, job)?;
    let (pairs, same) =
        (&library.pairs, |a: &&[Occurrence], b: &&[Occurrence]| a[0].hashes[0] == b[0].hashes[0]);
    let next_source = |from: usize| {
        (from..pairs.len()).find(|&at| at == 0 || !same(&pairs[at - 1], &pairs[at])).unwrap_or(pairs.len())
    };
    job.begin("scoring phrases", pairs.len());
    let piece = |number: usize| {
        let (mut first, end, mut out) =
            (next_source(number * PAIRS), next_source((number + 1) * PAIRS), Pairs::default());
        for own in pairs[first..end].chunk_by(same) {
            library.add(first, own, (columns, row, options.search.table_limit), &mut out);
            first += own.len();
        }
        job.advance(PAIRS).map(|()| out)
    };
    (0..pairs.len().div_ceil(PAIRS)).into_par_iter().map(piece).collect()
}
