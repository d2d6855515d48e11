//! The three stages of parsing: pruning the heads, scoring the trees, and labelling the relations. Each takes
//! its weights from a learner or from a model.

use serde::{Deserialize, Serialize};

use super::features::{AtomSums, Codes, Templates, Tokens, WordAndTag, codes};
use crate::base::runtime::math::ln32;
use crate::tasks::parse::chart::{Chart, LEFT, RIGHT, ROOT, TripleScores, side};
use crate::tasks::parse::semiring::Semiring;
use crate::tasks::parse::tree::{Step, crosses, each_step};
use crate::tasks::parse::weights::{Weights, feature, mix, softmax};

/// The pruner keeps at most this many heads for a word.
const MAX_CANDIDATES: usize = 10;
/// A candidate head needs at least this fraction of the best head's probability.
const MIN_RELATIVE_PROBABILITY: f32 = 0.003;
/// The score of a pruned link, less 1 for each word that it spans. It is finite so that a tree always exists.
const PRUNED_SCORE: f32 = -1000.0;

// These constants keep the hashes of different kinds of feature apart. Trained weights depend on them.
const PRUNER_SEED: u32 = 0;
const LINK_SEED: u32 = 4;
const TRIPLE_SEED: u32 = 7;

/// The templates of all stages.
#[derive(Clone, Serialize, Deserialize)]
pub struct StageTemplates {
    #[serde(rename = "rough")]
    pruner: Templates,
    links: Templates,
    firsts: Templates,
    siblings: Templates,
    stops: Templates,
    relations: Templates,
}

impl StageTemplates {
    /// With `inflections`, there are also templates for full tags and their features.
    pub fn built_in(inflections: bool) -> Self {
        let parse = |name: &str, text: &str| {
            let is_used = |template: &&str| inflections || !template.contains(['m', 'c', 'd', 'C', 'K']);
            let templates: Vec<_> = text.split_whitespace().filter(is_used).collect();
            Templates::try_from(format!("{name} {}", templates.join(" ")))
                .expect("the built-in templates are sound")
        };
        Self {
            pruner: parse("rough", "t/t+ tn/tp+ tp/tp+ tn/tn+ tp/tn+ w/t+ t/w+ te/te+ ta/t tb/t t/ta t/tb tpP/t t/tpP t/tnN tnN/t tc/tc+ m/m"),
            links: parse(
                "links",
                "w/* wt/* te/+ /w+ /wt* /te+ t/t* w/t* t/w* w/w* wt/wt s/s st/t t/st te/te* te/w w/te te/t* t/te*
                 tn/tp* tp/tp* tn/tn* tp/tn* tn/t* tp/t* t/tp* t/tn* tpP/t t/tpP tnN/t t/tnN tpn/t+ t/tpn+
                 ta/t* tb/t* t/ta* t/tb* w/ta tb/w ta/w w/tp w/tn tp/w tn/w ta/ta
                 t/tl* w/tl* s/l te/tl t/wl tl/t* tl/tl* tl/w tL/tL* t/tLR* tLR/t* t/tr* tr/t w/tL w/tr
                 tG/t* tG/tl tG/tL tg/tl tG/w t/tG
                 m/m* tc/tc* td/tc tc/td s/tc tc/s m/t+ t/m+ tcpC/tc tc/tcpC tc/tcnK tcnK/tc m/tl m/tL tcl/tcl",
            ),
            firsts: parse("firsts", "t/t* w/t t/w te/te t/tl t/tL tc/tc"),
            siblings: parse("siblings", "t/t* w/t t/w w/w te/te tl/tl tL/tL t/tl tl/t tc/tc m/m"),
            stops: parse("stops", "t/ w/ te/ tp/ tn/ tG/ m/"),
            relations: parse(
                "relations",
                "/ /w /wt /te /st w/ t/t* w/t t/w* w/w te/te s/tl t/tpn t/ta t/tb tpn/t t/tl w/tl t/wl t/tLR t/tr tl/t tLR/t tG/t tG/tl tg/t te/tl
                 /m m/ tc/tc* m/tc s/tc m/tl",
            ),
        }
    }
}

/// A head that the pruner allows for a word.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// The head's position, or `u16::MAX` for the root.
    pub head: u16,
    /// The head's rank among the word's candidates, from 0.
    pub rank: u8,
    /// The negative log probability of the head under the pruner, in half nats.
    pub surprisal: u8,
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
pub struct SentenceState {
    pub tokens: Tokens,
    /// The sums under the pruner's, the links' or the relations' templates, whichever stage is under way.
    link_sums: AtomSums,
    first_sums: AtomSums,
    sibling_sums: AtomSums,
    stop_sums: AtomSums,
    /// The features of the part that was last extracted.
    pub features: Vec<u32>,
    /// For each head and word, the key of the link's triples if the link is a candidate, and otherwise zero.
    link_keys: Vec<u32>,
    /// For each head and word, the score of the link if it is a candidate, with any cost.
    pub link_scores: Vec<f32>,
}

/// The scores of a sentence's triples: their weights times `scale`.
pub struct WeightedTriples<'a, W> {
    pub state: &'a SentenceState,
    pub weights: &'a W,
    pub scale: f32,
}

impl<W: Weights> TripleScores for WeightedTriples<'_, W> {
    #[inline(always)]
    fn link_key(&self, head: usize, word: usize) -> Option<u32> {
        Some(self.state.link_keys[head * self.state.tokens.len() + word]).filter(|&link_key| link_key != 0)
    }

    #[inline(always)]
    fn score(&self, link_key: u32, sibling: usize) -> f32 {
        self.weights.sum(&self.state.triple_features(link_key, sibling)) * self.scale
    }
}

impl SentenceState {
    /// Prepares for the pruner, which gives each word a distribution over its heads, independently of the
    /// other words.
    #[inline(always)]
    pub fn start_pruning(&mut self, templates: &StageTemplates) {
        templates.pruner.prepare(&self.tokens, &mut self.link_sums);
    }

    /// Replaces `features` with the pruner's features of a link. A word as its own head stands for the root.
    #[inline(always)]
    pub fn pruner_features(&mut self, templates: &StageTemplates, head: usize, word: usize) {
        let head = if head == word { ROOT } else { head };
        self.features.clear();
        templates.pruner.extend(&self.link_sums, [head, word], codes(head, word), &mut self.features);
        self.tokens.extend_between(PRUNER_SEED, head, word, &mut self.features);
    }

    /// Replaces `probabilities` with the pruner's probability of each head of `word`.
    #[inline(always)]
    pub fn head_probabilities(
        &mut self,
        templates: &StageTemplates,
        weights: &impl Weights,
        word: usize,
        probabilities: &mut Vec<f32>,
    ) {
        probabilities.clear();
        for head in 0..self.tokens.len() {
            self.pruner_features(templates, head, word);
            probabilities.push(weights.sum(&self.features));
        }
        softmax(probabilities);
    }

    /// The likely heads of each word.
    #[inline(always)]
    pub fn candidates(&mut self, templates: &StageTemplates, weights: &impl Weights) -> Candidates {
        self.start_pruning(templates);
        let mut probabilities = Vec::new();
        let mut candidates = Vec::new();
        for word in 0..self.tokens.len() {
            self.head_probabilities(templates, weights, word, &mut probabilities);
            let threshold = probabilities.iter().fold(0.0_f32, |best, &probability| best.max(probability))
                * MIN_RELATIVE_PROBABILITY;
            let mut heads: Vec<usize> = (0..probabilities.len())
                .filter(|&head| probabilities[head] >= threshold || probabilities[head].is_nan())
                .collect();
            heads.sort_by(|&a, &b| probabilities[b].total_cmp(&probabilities[a]));
            let candidate = |(rank, &head): (usize, &usize)| Candidate {
                head: if head == word { u16::MAX } else { head as u16 },
                rank: rank as u8,
                surprisal: (-2.0 * ln32(probabilities[head].max(1e-9))) as u8,
            };
            candidates.push(heads.iter().take(MAX_CANDIDATES).enumerate().map(candidate).collect());
        }
        candidates
    }

    /// Prepares for the tree scorer. The best candidate of each word makes the guide tree.
    #[inline(always)]
    pub fn start_tree_scoring(&mut self, templates: &StageTemplates, candidates: &Candidates) {
        let len = self.tokens.len();
        self.tokens.guide(
            &candidates
                .iter()
                .map(|heads| heads.first().map_or(ROOT, |best| best.head()))
                .collect::<Vec<_>>(),
        );
        templates.links.prepare(&self.tokens, &mut self.link_sums);
        templates.firsts.prepare(&self.tokens, &mut self.first_sums);
        templates.siblings.prepare(&self.tokens, &mut self.sibling_sums);
        templates.stops.prepare(&self.tokens, &mut self.stop_sums);
        self.link_keys.clear();
        self.link_keys.resize(len * len, 0);
        self.link_scores.clear();
        self.link_scores.resize(len * len, PRUNED_SCORE);
        for (word, word_candidates) in candidates.iter().enumerate() {
            for head in word_candidates.iter().map(|candidate| candidate.head()).filter(|&head| head != ROOT)
            {
                self.link_keys[head * len + word] = feature([
                    side(head, word) as u32,
                    self.tokens.word_and_tag(head).tag,
                    self.tokens.word_and_tag(word).tag,
                    TRIPLE_SEED,
                ]) | 1;
            }
        }
    }

    #[inline(always)]
    fn triple_features(&self, link_key: u32, sibling: usize) -> [u32; 2] {
        let WordAndTag { word, tag } = self.tokens.word_and_tag(sibling);
        [word, tag].map(|atom| mix(link_key.wrapping_add(atom)))
    }

    /// Appends the features of the link from a candidate head to `word`.
    #[inline(always)]
    fn add_link_features(&mut self, templates: &StageTemplates, candidate: Candidate, word: usize) {
        let head = candidate.head();
        let tag = self.tokens.word_and_tag(word).tag;
        templates.links.extend(&self.link_sums, [head, word], codes(head, word), &mut self.features);
        self.tokens.extend_between(LINK_SEED, head, word, &mut self.features);
        let rank = u32::from(candidate.rank);
        let surprisal = u32::from(candidate.surprisal);
        self.features.extend([
            feature([surprisal]),
            feature([surprisal, tag]),
            feature([rank, surprisal, 1]),
            feature([rank, tag, self.tokens.word_and_tag(head).tag]),
        ]);
    }

    /// Appends the features of one step, except those of its triple.
    #[inline(always)]
    fn add_step_features(
        &mut self,
        templates: &StageTemplates,
        Step { head, side, sibling, dependent }: Step,
    ) {
        match (sibling, dependent) {
            (_, None) => {
                let code = 2 * side as u32 + u32::from(sibling.is_some());
                templates.stops.extend(
                    &self.stop_sums,
                    [head; 2],
                    Codes { coarse: code, fine: code },
                    &mut self.features,
                );
            }
            (None, Some(word)) => {
                templates.firsts.extend(
                    &self.first_sums,
                    [head, word],
                    codes(head, word),
                    &mut self.features,
                );
            }
            (Some(sibling), Some(word)) => templates.siblings.extend(
                &self.sibling_sums,
                [sibling, word],
                codes(sibling, word),
                &mut self.features,
            ),
        }
    }

    /// Appends all the features of one step.
    #[inline(always)]
    pub fn add_step_and_triple_features(&mut self, templates: &StageTemplates, step: Step) {
        self.add_step_features(templates, step);
        if let Step { head, sibling: Some(sibling), dependent: Some(word), .. } = step {
            let triple = self.triple_features(self.link_keys[head * self.tokens.len() + word], sibling);
            self.features.extend(triple);
        }
    }

    /// Sums the weights of `features`, and clears the list.
    #[inline(always)]
    pub fn take_score(&mut self, weights: &impl Weights) -> f32 {
        let sum = weights.sum(&self.features);
        self.features.clear();
        sum
    }

    /// Sets the chart's factors for the sentence, times `scale`, except those of [`WeightedTriples`]. `cost`
    /// of a head and a word is added to each candidate link, for cost-augmented decoding.
    #[inline(always)]
    pub fn fill<S: Semiring>(
        &mut self,
        templates: &StageTemplates,
        weights: &impl Weights,
        scale: f32,
        candidates: &Candidates,
        cost: impl Fn(usize, usize) -> f32,
        chart: &mut Chart<S>,
    ) {
        let len = self.tokens.len();
        chart.reset(len);
        self.features.clear();
        for (word, word_candidates) in candidates.iter().enumerate() {
            (0..len).for_each(|head| {
                chart.set_link(
                    if head == word { ROOT } else { head },
                    word,
                    S::from_log(PRUNED_SCORE - head.abs_diff(word) as f32),
                );
            });
            for &candidate in word_candidates {
                let head = candidate.head();
                self.add_link_features(templates, candidate, word);
                let score = self.take_score(weights) * scale + cost(head, word);
                chart.set_link(head, word, S::from_log(score));
                if head != ROOT {
                    self.link_scores[head * len + word] = score;
                    self.add_step_features(
                        templates,
                        Step { head, side: side(head, word), sibling: None, dependent: Some(word) },
                    );
                    chart.set_first(head, word, S::from_log(self.take_score(weights) * scale));
                }
            }
        }
        let mut is_pair_scored = vec![false; len * len];
        let mut dependents = Vec::new();
        for (head, side) in (0..len).flat_map(|head| [(head, LEFT), (head, RIGHT)]) {
            let mut stop = |sibling| {
                self.add_step_features(templates, Step { head, side, sibling, dependent: None });
                S::from_log(self.take_score(weights) * scale)
            };
            chart.set_stops(head, side, stop(None), stop(Some(head)));
            dependents.clear();
            let outwards = (1..if side == LEFT { head + 1 } else { len - head })
                .map(|distance| if side == LEFT { head - distance } else { head + distance });
            dependents.extend(outwards.filter(|&word| self.link_keys[head * len + word] != 0));
            for (index, &word) in dependents.iter().enumerate() {
                for &sibling in dependents[..index]
                    .iter()
                    .filter(|&&sibling| !std::mem::replace(&mut is_pair_scored[sibling * len + word], true))
                {
                    self.add_step_features(
                        templates,
                        Step { head, side, sibling: Some(sibling), dependent: Some(word) },
                    );
                    chart.set_sibling(sibling, word, S::from_log(self.take_score(weights) * scale));
                }
            }
        }
    }

    /// Replaces `features` with the tree scorer's features of `heads`, without most of those that the tree
    /// `other` also has.
    pub fn difference(
        &mut self,
        templates: &StageTemplates,
        candidates: &Candidates,
        heads: &[usize],
        other: &[usize],
    ) {
        let len = heads.len();
        let mut shared = foldhash::HashSet::default();
        self.features.clear();
        for word in (0..len).filter(|&word| heads[word] != other[word]) {
            candidates[word]
                .iter()
                .filter(|candidate| candidate.head() == heads[word])
                .for_each(|&candidate| self.add_link_features(templates, candidate, word));
        }
        each_step(other, |step| _ = shared.insert(step));
        each_step(heads, |step| {
            if !shared.contains(&step) {
                self.add_step_and_triple_features(templates, step);
            }
        });
        for word in (0..len).filter(|&word| crosses(heads, heads[word], word)) {
            self.add_crossing_features(heads[word], word);
        }
    }

    /// Prepares for the labeller, which names the relations of a tree. That tree is the guide tree.
    #[inline(always)]
    pub fn start_relations(&mut self, templates: &StageTemplates, heads: &[usize]) {
        self.tokens.guide(heads);
        templates.relations.prepare(&self.tokens, &mut self.link_sums);
    }

    /// Replaces `features` with those of a word's relation, and `scores` with the score of each relation.
    #[inline(always)]
    pub fn score_relations(
        &mut self,
        templates: &StageTemplates,
        weights: &impl Weights,
        heads: &[usize],
        word: usize,
        scores: &mut [f32],
    ) {
        let head = heads[word];
        let tag = self.tokens.word_and_tag(word).tag;
        let link = feature([tag, self.tokens.word_and_tag(head).tag, codes(head, word).coarse]);
        self.features.clear();
        templates.relations.extend(&self.link_sums, [head, word], codes(head, word), &mut self.features);
        // The word's dependents and siblings each give two features.
        for (other, &other_head) in heads
            .iter()
            .enumerate()
            .filter(|&(other, &other_head)| other_head == word || (other_head == head && other != word))
        {
            let configuration =
                side(word, other) as u32 + 2 * u32::from(other_head == word) + 4 * side(head, other) as u32;
            let relative = self.tokens.word_and_tag(other);
            self.features
                .extend([relative.word, relative.tag].map(|atom| feature([link, configuration, atom])));
        }
        scores.fill(0.0);
        self.features.iter().for_each(|&feature| weights.add_row(feature, scores));
    }
}
