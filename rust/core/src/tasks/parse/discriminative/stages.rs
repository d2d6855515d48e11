//! The three stages of parsing. Each takes weights in training or from a model.

use serde::{Deserialize, Serialize};

use super::features::{Sums, Templates, Tokens, codes, feature, mix};
use super::weights::Weights;
use crate::base::runtime::math::{exp32, ln32};
use crate::tasks::parse::chart::{Chart, LEFT, RIGHT, ROOT, Triples, side};
use crate::tasks::parse::semiring::Semiring;
use crate::tasks::parse::tree::each_dependent;

/// A word keeps at most this many heads, of those with at least this share of the best one's probability.
const KEPT: usize = 10;
const LEAST: f32 = 0.003;
/// What any other link scores, less 1 for each word that it spans.
const PRUNED: f32 = -1000.0;

/// The templates of all stages.
#[derive(Clone, Serialize, Deserialize)]
pub struct Design {
    rough: Templates,
    links: Templates,
    firsts: Templates,
    siblings: Templates,
    stops: Templates,
    relations: Templates,
}

impl Design {
    pub fn usual() -> Self {
        let parse = |name: &str, text: &str| {
            Templates::try_from(format!("{name} {}", text.split_whitespace().collect::<Vec<_>>().join(" ")))
                .expect("the built-in templates are sound")
        };
        Self {
            rough: parse("rough", "t/t+ tn/tp+ tp/tp+ tn/tn+ tp/tn+ w/t+ t/w+ te/te+ ta/t tb/t t/ta t/tb tpP/t t/tpP t/tnN tnN/t"),
            links: parse(
                "links",
                "w/* wt/* te/+ /w+ /wt* /te+ t/t* w/t* t/w* w/w* wt/wt s/s st/t t/st te/te* te/w w/te te/t* t/te*
                 tn/tp* tp/tp* tn/tn* tp/tn* tn/t* tp/t* t/tp* t/tn* tpP/t t/tpP tnN/t t/tnN tpn/t+ t/tpn+
                 ta/t* tb/t* t/ta* t/tb* w/ta tb/w ta/w w/tp w/tn tp/w tn/w ta/ta
                 t/tl* w/tl* s/l te/tl t/wl tl/t* tl/tl* tl/w tL/tL* t/tLR* tLR/t* t/tr* tr/t w/tL w/tr
                 tG/t* tG/tl tG/tL tg/tl tG/w t/tG",
            ),
            firsts: parse("firsts", "t/t* w/t t/w te/te t/tl t/tL"),
            siblings: parse("siblings", "t/t* w/t t/w w/w te/te tl/tl tL/tL t/tl tl/t"),
            stops: parse("stops", "t/ w/ te/ tp/ tn/ tG/"),
            relations: parse(
                "relations",
                "/ /w /wt /te /st w/ t/t* w/t t/w* w/w te/te s/tl t/tpn t/ta t/tb tpn/t t/tl w/tl t/wl t/tLR t/tr tl/t tLR/t tG/t tG/tl tg/t te/tl",
            ),
        }
    }
}

/// A head that the first stage allows a word.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub head: u16,
    /// Its place among the word's, from 0, and the halves of a nat by which it is less than certain.
    pub rank: u8,
    pub doubt: u8,
}

impl Candidate {
    pub fn head(self) -> usize {
        if self.head == u16::MAX { ROOT } else { self.head.into() }
    }
}

/// For each word, its candidates, the best first.
pub type Candidates = Vec<Vec<Candidate>>;

/// A sentence on its way through the stages. Reuse one to save allocations.
#[derive(Default)]
pub struct Work {
    pub tokens: Tokens,
    sums: [Sums; 4],
    /// The features of what was last asked for.
    pub features: Vec<u32>,
    /// For each head and word, the start of its triples if the link is a candidate, or zero.
    starts: Vec<u32>,
}

/// The triples of a sentence, under some weights, times a scale.
pub struct Thirds<'a, W>(pub &'a Work, pub &'a W, pub f32);

impl<W: Weights> Triples for Thirds<'_, W> {
    #[inline(always)]
    fn start(&self, head: usize, word: usize) -> Option<u32> {
        Some(self.0.starts[head * self.0.tokens.len() + word]).filter(|&start| start != 0)
    }

    #[inline(always)]
    fn score(&self, start: u32, sibling: usize) -> f32 {
        self.1.sum(&self.0.triple(start, sibling)) * self.2
    }
}

/// Turns `scores` into probabilities.
#[inline(always)]
pub fn softmax(scores: &mut [f32]) {
    let best = scores.iter().fold(f32::MIN, |best, &own| best.max(own));
    scores.iter_mut().for_each(|own| *own = exp32(*own - best));
    let total: f32 = scores.iter().sum();
    scores.iter_mut().for_each(|own| *own /= total);
}

impl Work {
    /// Gets ready for the first stage, which gives each word a distribution over its heads on its own.
    #[inline(always)]
    pub fn start_rough(&mut self, design: &Design) {
        design.rough.prepare(&self.tokens, &mut self.sums[0]);
    }

    /// Finds the features of a link for the first stage. A word stands for the root as its own head.
    #[inline(always)]
    pub fn rough(&mut self, design: &Design, head: usize, word: usize) {
        let head = if head == word { ROOT } else { head };
        self.features.clear();
        design.rough.extend(&self.sums[0], [head, word], codes(head, word), &mut self.features);
        self.tokens.extend_between(0, head, word, &mut self.features);
    }

    /// Replaces `shares` with the probability of each head of `word` in the first stage.
    #[inline(always)]
    pub fn rough_shares(
        &mut self,
        design: &Design,
        weights: &impl Weights,
        word: usize,
        shares: &mut Vec<f32>,
    ) {
        shares.clear();
        for head in 0..self.tokens.len() {
            self.rough(design, head, word);
            shares.push(weights.sum(&self.features));
        }
        softmax(shares);
    }

    /// The likely heads of each word.
    #[inline(always)]
    pub fn candidates(&mut self, design: &Design, weights: &impl Weights) -> Candidates {
        self.start_rough(design);
        let (mut shares, mut all) = (Vec::new(), Vec::new());
        for word in 0..self.tokens.len() {
            self.rough_shares(design, weights, word, &mut shares);
            let least = shares.iter().fold(0.0_f32, |best, &own| best.max(own)) * LEAST;
            let mut heads: Vec<usize> =
                (0..shares.len()).filter(|&head| shares[head] >= least || shares[head].is_nan()).collect();
            heads.sort_by(|&a, &b| shares[b].total_cmp(&shares[a]));
            let candidate = |(rank, &head): (usize, &usize)| Candidate {
                head: if head == word { u16::MAX } else { head as u16 },
                rank: rank as u8,
                doubt: (-2.0 * ln32(shares[head].max(1e-9))) as u8,
            };
            all.push(heads.iter().take(KEPT).enumerate().map(candidate).collect());
        }
        all
    }

    /// Gets ready for the second stage, which scores whole trees.
    #[inline(always)]
    pub fn start_fine(&mut self, design: &Design, candidates: &Candidates) {
        let len = self.tokens.len();
        self.tokens.guide(
            &candidates.iter().map(|own| own.first().map_or(ROOT, |best| best.head())).collect::<Vec<_>>(),
        );
        for (templates, sums) in
            [&design.links, &design.firsts, &design.siblings, &design.stops].into_iter().zip(&mut self.sums)
        {
            templates.prepare(&self.tokens, sums);
        }
        self.starts.clear();
        self.starts.resize(len * len, 0);
        for (word, own) in candidates.iter().enumerate() {
            for head in own.iter().map(|own| own.head()).filter(|&head| head != ROOT) {
                self.starts[head * len + word] = feature([
                    side(head, word) as u32,
                    self.tokens.word_and_tag(head)[1],
                    self.tokens.word_and_tag(word)[1],
                    7,
                ]) | 1;
            }
        }
    }

    #[inline(always)]
    fn triple(&self, start: u32, sibling: usize) -> [u32; 2] {
        self.tokens.word_and_tag(sibling).map(|own| mix(start.wrapping_add(own)))
    }

    #[inline(always)]
    fn link(&mut self, design: &Design, own: Candidate, word: usize) {
        let (head, tag) = (own.head(), self.tokens.word_and_tag(word)[1]);
        design.links.extend(&self.sums[0], [head, word], codes(head, word), &mut self.features);
        self.tokens.extend_between(4, head, word, &mut self.features);
        let (rank, doubt) = (u32::from(own.rank), u32::from(own.doubt));
        self.features.extend([
            feature([doubt]),
            feature([doubt, tag]),
            feature([rank, doubt, 1]),
            feature([rank, tag, self.tokens.word_and_tag(head)[1]]),
        ]);
    }

    /// Appends the features of one of the steps of [`each_dependent`], but for a triple's.
    #[inline(always)]
    fn step(
        &mut self,
        design: &Design,
        head: usize,
        side: usize,
        sibling: Option<usize>,
        word: Option<usize>,
    ) {
        match (sibling, word) {
            (_, None) => design.stops.extend(
                &self.sums[3],
                [head; 2],
                [2 * side as u32 + u32::from(sibling.is_some()); 2],
                &mut self.features,
            ),
            (None, Some(word)) => {
                design.firsts.extend(&self.sums[1], [head, word], codes(head, word), &mut self.features);
            }
            (Some(sibling), Some(word)) => design.siblings.extend(
                &self.sums[2],
                [sibling, word],
                codes(sibling, word),
                &mut self.features,
            ),
        }
    }

    #[inline(always)]
    fn take(&mut self, weights: &impl Weights) -> f32 {
        let sum = weights.sum(&self.features);
        self.features.clear();
        sum
    }

    /// Sets the factors of the sentence, times `scale`, but for those of [`Thirds`]. `extra` adds to links.
    #[inline(always)]
    pub fn fill<S: Semiring>(
        &mut self,
        design: &Design,
        (weights, scale): (&impl Weights, f32),
        candidates: &Candidates,
        extra: impl Fn(usize, usize) -> f32,
        chart: &mut Chart<S>,
    ) {
        let len = self.tokens.len();
        chart.reset(len);
        self.features.clear();
        for (word, own) in candidates.iter().enumerate() {
            (0..len).for_each(|head| {
                chart.set_link(
                    if head == word { ROOT } else { head },
                    word,
                    S::lift(PRUNED - head.abs_diff(word) as f32),
                );
            });
            for &candidate in own {
                let head = candidate.head();
                self.link(design, candidate, word);
                chart.set_link(head, word, S::lift(self.take(weights) * scale + extra(head, word)));
                if head != ROOT {
                    self.step(design, head, 0, None, Some(word));
                    chart.set_first(head, word, S::lift(self.take(weights) * scale));
                }
            }
        }
        let (mut paired, mut dependents) = (vec![false; len * len], Vec::new());
        for (head, side) in (0..len).flat_map(|head| [(head, LEFT), (head, RIGHT)]) {
            let mut stop = |sibling| {
                self.step(design, head, side, sibling, None);
                S::lift(self.take(weights) * scale)
            };
            chart.set_stops(head, side, [stop(None), stop(Some(head))]);
            dependents.clear();
            let outwards = (1..if side == LEFT { head + 1 } else { len - head })
                .map(|step| if side == LEFT { head - step } else { head + step });
            dependents.extend(outwards.filter(|&word| self.starts[head * len + word] != 0));
            for (at, &word) in dependents.iter().enumerate() {
                for &sibling in dependents[..at]
                    .iter()
                    .filter(|&&sibling| !std::mem::replace(&mut paired[sibling * len + word], true))
                {
                    self.step(design, head, side, Some(sibling), Some(word));
                    chart.set_sibling(sibling, word, S::lift(self.take(weights) * scale));
                }
            }
        }
    }

    /// Finds the features that `heads` has for the second stage, less most that it shares with `other`.
    pub fn difference(&mut self, design: &Design, candidates: &Candidates, heads: &[usize], other: &[usize]) {
        let (len, mut shared) = (heads.len(), foldhash::HashSet::default());
        self.features.clear();
        for word in (0..len).filter(|&word| heads[word] != other[word]) {
            candidates[word]
                .iter()
                .filter(|own| own.head() == heads[word])
                .for_each(|&own| self.link(design, own, word));
        }
        each_dependent(other, |head, side, sibling, word| _ = shared.insert((head, side, sibling, word)));
        each_dependent(heads, |head, side, sibling, word| {
            if !shared.contains(&(head, side, sibling, word)) {
                self.step(design, head, side, sibling, word);
                if let (Some(sibling), Some(word)) = (sibling, word) {
                    let triple = self.triple(self.starts[head * len + word], sibling);
                    self.features.extend(triple);
                }
            }
        });
    }

    /// Gets ready for the third stage, which names the relations of a tree.
    #[inline(always)]
    pub fn start_relations(&mut self, design: &Design, heads: &[usize]) {
        self.tokens.guide(heads);
        design.relations.prepare(&self.tokens, &mut self.sums[0]);
    }

    /// Finds the features of a word's relation, and replaces `scores` with the score of each.
    #[inline(always)]
    pub fn relation(
        &mut self,
        design: &Design,
        weights: &impl Weights,
        heads: &[usize],
        word: usize,
        scores: &mut [f32],
    ) {
        let (head, [_, tag]) = (heads[word], self.tokens.word_and_tag(word));
        let own = feature([tag, self.tokens.word_and_tag(head)[1], codes(head, word)[0]]);
        self.features.clear();
        design.relations.extend(&self.sums[0], [head, word], codes(head, word), &mut self.features);
        for (other, &above) in heads
            .iter()
            .enumerate()
            .filter(|&(other, &above)| above == word || (above == head && other != word))
        {
            let place =
                side(word, other) as u32 + 2 * u32::from(above == word) + 4 * side(head, other) as u32;
            self.features.extend(self.tokens.word_and_tag(other).map(|atom| feature([own, place, atom])));
        }
        scores.fill(0.0);
        self.features.iter().for_each(|&feature| weights.add_row(feature, scores));
    }
}
