//! Context vectors, and the target words that are nearest to each source word by them.
//!
//! A vector counts other words at each of the four nearest places, and anywhere nearby. Those words are *anchors*, pairs that
//! are taken for translations, so the vectors of both languages have the same dimensions. Counts become smoothed pointwise
//! mutual information, and vectors get length 1, so that the nearest in Euclidean distance has the largest product.

use rayon::prelude::*;

use super::dictionary::{Dictionary, NO_WORD};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::math::{ln32, sum32};
use crate::base::sparse::Matrix;
use crate::text::{BEGIN, END, MARKERS, UNKNOWN, WordId};

/// The commonest so many words can be anchors.
const ANCHORS: usize = 3000;
/// The most places from a word to one that is nearby.
const NEARBY: usize = 8;
/// The kinds of context: nearby, one place before and after, and two.
const KINDS: usize = 5;
/// The weight of each. Languages differ more in their order than in what is nearby.
const WEIGHTS: [f32; KINDS] = [3.0, 1.0, 1.0, 0.5, 0.5];
/// Less information is none, which keeps the vectors sparse.
const SMALL: f32 = 0.15;
/// The merit that a target word loses for being `e` times rarer than the source word, and `e` times commoner. One that is
/// commoner may just have more forms in the source.
const UNEQUAL: [f32; 2] = [0.04, 0.008];
/// The share of its two best merits' mean that a target word loses in [`without_hubs`].
const HUB: f32 = 0.3;

/// Target words with their merits, the best first.
pub type Nearest = Vec<(f32, WordId)>;

/// The contexts of the words of one text.
struct Neighbours {
    /// For each word: `KINDS` times another word plus a kind, and the count of that.
    counts: Vec<Vec<(u16, f32)>>,
    /// The share of each of those among all of its kind.
    shares: Vec<f32>,
    /// The logarithm of each word's share of the text.
    logs: Vec<f32>,
}

impl Neighbours {
    /// Of the words below the id `size`. In a context, a word stands as `seen_as` says; [`NO_WORD`] takes no place.
    fn new(
        text: &Ragged<WordId>,
        seen_as: impl Fn(WordId) -> WordId,
        counts: &[u32],
        size: usize,
        job: &Job,
    ) -> Result<Self> {
        let (mut found, mut shares) = (vec![Vec::<u16>::new(); size], vec![0.0_f64; ANCHORS * KINDS]);
        let (mut words, mut owners) = (Vec::new(), Vec::new());
        for sentence in text.lists() {
            words.push(BEGIN as usize);
            for &owner in sentence {
                let (before, word) = (words.len(), seen_as(owner));
                words.extend((word != NO_WORD).then_some(word as usize));
                owners.push((owner as usize, before, words.len()));
            }
            words.push(END as usize);
            for (owner, before, after) in
                owners.drain(..).filter(|own| (MARKERS.len()..size).contains(&own.0))
            {
                let mut note = |side: usize, (distance, &word): (usize, &usize)| {
                    let near = (distance < 2).then_some(1 + 2 * distance + side);
                    found[owner].extend(
                        near.into_iter()
                            .chain([0])
                            .filter(|_| word < ANCHORS)
                            .map(|kind| (word * KINDS + kind) as u16),
                    );
                };
                words[..before].iter().rev().take(NEARBY).enumerate().for_each(|own| note(0, own));
                words[after..].iter().take(NEARBY).enumerate().for_each(|own| note(1, own));
            }
            words.clear();
            job.check()?;
        }
        found.iter().flatten().for_each(|&own| shares[usize::from(own)] += 1.0);
        let totals: [f64; KINDS] = std::array::from_fn(|kind| shares.iter().skip(kind).step_by(KINDS).sum());
        let tally = |mut found: Vec<u16>| {
            found.sort_unstable();
            found.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f32)).collect()
        };
        Ok(Self {
            counts: found.into_par_iter().map(tally).collect(),
            shares: shares
                .iter()
                .enumerate()
                .map(|(at, own)| (own / totals[at % KINDS].max(1.0)) as f32)
                .collect(),
            logs: counts[..size]
                .iter()
                .map(|&count| ln32(count.max(1) as f32 / text.items.len() as f32))
                .collect(),
        })
    }

    /// The vectors of the words below the id `size`.
    fn vectors(&self, anchors: &[WordId], size: usize) -> Matrix {
        let contexts: Vec<_> = (0..KINDS)
            .flat_map(|kind| anchors.iter().map(move |&word| word as usize * KINDS + kind))
            .collect();
        let (shares, mut places): (Vec<_>, _) =
            (contexts.iter().map(|&own| self.shares[own]).collect(), vec![usize::MAX; self.shares.len()]);
        contexts.iter().enumerate().for_each(|(place, &own)| places[own] = place);
        let piece = |words: &[Vec<(u16, f32)>]| {
            let (mut matrix, mut values) = (Matrix::new(contexts.len()), vec![0.0; contexts.len()]);
            for counts in words {
                let mut totals = [0.0; KINDS];
                values.fill(0.0);
                for &(context, count) in counts {
                    totals[usize::from(context) % KINDS] += count;
                    values.get_mut(places[usize::from(context)]).into_iter().for_each(|own| *own = count);
                }
                let kinds = values.chunks_mut(anchors.len()).zip(shares.chunks(anchors.len()));
                for ((values, shares), (total, weight)) in kinds.zip(totals.into_iter().zip(WEIGHTS)) {
                    for (value, share) in values.iter_mut().zip(shares) {
                        let own = ln32((*value + 1.0) / (share * total + 1.0)).max(-1.0);
                        *value = if own.abs() < SMALL { 0.0 } else { weight * own };
                    }
                }
                let length = sum32(&values.iter().map(|own| own * own).collect::<Vec<_>>()).sqrt().max(1e-9);
                matrix.push(
                    values
                        .iter()
                        .enumerate()
                        .filter(|own| *own.1 != 0.0)
                        .map(|(place, own)| (place, own / length)),
                );
            }
            matrix
        };
        Matrix::stack(contexts.len(), self.counts[..size].par_chunks(64).map(piece).collect())
    }
}

/// The contexts of both texts.
pub struct Contexts([Neighbours; 2]);

/// The pairs in which each word is the other's best, from the merit of some pairs, and those of the sentences' edges.
pub fn anchors(pairs: impl Iterator<Item = ([WordId; 2], f32)>) -> Vec<[WordId; 2]> {
    let mut best = [(); 2].map(|()| vec![(f32::MIN, 0); ANCHORS]);
    for (words, merit) in
        pairs.filter(|own| own.0.iter().all(|&word| (MARKERS.len()..ANCHORS).contains(&(word as usize))))
    {
        for side in 0..2 {
            let best = &mut best[side][words[side] as usize];
            *best = if merit > best.0 { (merit, words[1 - side]) } else { *best };
        }
    }
    let mutual =
        (0..).zip(&best[0]).filter(|(source, own)| own.1 != 0 && best[1][own.1 as usize].1 == *source);
    mutual.map(|(source, own)| [source, own.1]).chain([[BEGIN; 2], [END; 2]]).collect()
}

/// Lowers the merits of the target words that are very near to some source words, so that they do not take the others too.
pub fn without_hubs(mut all: Vec<Nearest>, targets: usize) -> Vec<Nearest> {
    let mut best = vec![[f32::MIN; 2]; targets];
    for &(merit, target) in all.iter().flatten() {
        let [first, second] = best[target as usize];
        best[target as usize] = [first.max(merit), second.max(first.min(merit))];
    }
    let mean = |[first, second]: [f32; 2]| if second == f32::MIN { first } else { first.midpoint(second) };
    all.par_iter_mut().for_each(|own| {
        own.iter_mut().for_each(|own| own.0 -= HUB * mean(best[own.1 as usize]));
        own.sort_by(|a, b| b.0.total_cmp(&a.0));
    });
    all
}

impl Contexts {
    /// On each side, of the words below the id in `sizes`. With an `earlier` dictionary, the source's contexts are
    /// the likeliest translations of its words.
    pub fn new(
        texts: &[Ragged<WordId>; 2],
        earlier: Option<&Dictionary>,
        counts: &[Vec<u32>; 2],
        sizes: [usize; 2],
        job: &Job,
    ) -> Result<Self> {
        let of = |side: usize| {
            let earlier = earlier.filter(|_| side == 0);
            let seen_as = |word| {
                earlier.map_or(word, |own| own.rows[word as usize].first().map_or(UNKNOWN, |own| own.target))
            };
            Neighbours::new(&texts[side], seen_as, &counts[side], sizes[side], job)
        };
        let (source, target) = rayon::join(|| of(0), || of(1));
        Ok(Self([source?, target?]))
    }

    /// For each source word, the `count` nearest target words, both below the id `size`. A word seldom translates one
    /// that is far commoner or rarer, so that costs merit.
    pub fn nearest(
        &self,
        anchors: &[[WordId; 2]],
        size: usize,
        count: usize,
        job: &Job,
    ) -> Result<Vec<Nearest>> {
        let [sources, targets] = [0, 1].map(|side| {
            self.0[side].vectors(
                &anchors.iter().map(|own| own[side]).collect::<Vec<_>>(),
                size.min(self.0[side].logs.len()),
            )
        });
        let targets = targets.transpose();
        let one = |(sums, merits): &mut (Vec<f32>, Nearest), source: usize| {
            sums.clear();
            sums.resize(targets.width(), 0.0);
            for (context, value) in sources.row(source).entries() {
                targets.row(context).entries().for_each(|(target, own)| sums[target] += value * own);
            }
            let (order, mut least) =
                (|a: &(f32, WordId), b: &(f32, WordId)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)), f32::MIN);
            merits.clear();
            for (target, (sum, log)) in (0..).zip(sums.iter().zip(&self.0[1].logs)).skip(MARKERS.len()) {
                let gap = log - self.0[0].logs[source];
                let merit = sum - (-UNEQUAL[0] * gap).max(UNEQUAL[1] * gap);
                if merit > least {
                    merits.push((merit, target));
                    if merits.len() == 2 * count {
                        least = merits.select_nth_unstable_by(count - 1, order).1.0;
                        merits.truncate(count);
                    }
                }
            }
            merits.sort_unstable_by(order);
            job.check().map(|()| merits[..count.min(merits.len())].to_vec())
        };
        (0..sources.height()).into_par_iter().map_init(Default::default, one).collect()
    }

    /// Anchors from nothing but the `seeds`: words that are each other's nearest become the anchors of the next try, among ever
    /// more of the commonest words (self-learning, as in Artetxe, Labaka and Agirre 2018).
    pub fn grow(&self, seeds: &[[WordId; 2]], job: &Job) -> Result<Vec<[WordId; 2]>> {
        let given = || seeds.iter().map(|&own| (own, 2.0));
        let mut found = anchors(given());
        for (size, tries) in [(200, 20), (400, 10), (800, 6), (1600, 4), (ANCHORS, 2)] {
            for _ in 0..tries {
                let nearest = self.nearest(&found, size, 8, job)?;
                found = anchors(
                    (0..)
                        .zip(&nearest)
                        .flat_map(|(source, own)| own.iter().map(move |own| ([source, own.1], own.0)))
                        .chain(given()),
                );
            }
        }
        Ok(found)
    }
}
