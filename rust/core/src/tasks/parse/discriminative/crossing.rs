//! Crossing links, by hill-climbing from the best projective tree (`McDonald` and Pereira 2006).
//!
//! Again and again, the one change of a head is made that raises the tree's score most. Only changes that give a
//! crossing link are tried, since the chart has weighed the others.

use super::features::codes;
use super::stages::{Candidates, SentenceState, StageTemplates};
use crate::tasks::parse::chart::{LEFT, ROOT, side};
use crate::tasks::parse::tree::{Step, crosses, dominates};
use crate::tasks::parse::weights::{Weights, feature};

/// The most changes to one tree.
const MAX_CHANGES: usize = 8;
/// A link whose own score is this far below that of the present link is not tried.
const MAX_LINK_LOSS: f32 = 2.0;
/// Keeps the hashes of these features apart from the others.
const CROSSING_SEED: u32 = 1 << 20;

#[derive(Clone, Copy)]
struct Change {
    word: usize,
    head: usize,
    gain: f32,
}

impl SentenceState {
    /// Appends the features that a link has because it crosses another.
    pub fn add_crossing_features(&mut self, head: usize, word: usize) {
        let governor = self.tokens.word_and_tag(head);
        let dependent = self.tokens.word_and_tag(word);
        let codes = codes(head, word);
        let atoms = [
            0,
            dependent.tag,
            dependent.word,
            governor.tag,
            governor.word,
            governor.tag ^ dependent.tag.rotate_left(9),
        ];
        for (kind, atom) in (CROSSING_SEED..).zip(atoms) {
            self.features.extend([feature([kind, atom]), feature([kind, atom, codes.coarse])]);
        }
        self.features.push(feature([CROSSING_SEED, codes.fine, 0, 0]));
    }

    /// What the tree `heads` gains from having `word` under `head`, against having it nowhere.
    fn attachment_score(
        &mut self,
        templates: &StageTemplates,
        weights: &impl Weights,
        heads: &[usize],
        head: usize,
        word: usize,
    ) -> f32 {
        let side = side(head, word);
        let is_sibling = |&other: &usize| heads[other] == head;
        let (inner, outer) = if side == LEFT {
            ((word + 1..head).find(is_sibling), (0..word).rfind(is_sibling))
        } else {
            ((head + 1..word).rfind(is_sibling), (word + 1..heads.len()).find(is_sibling))
        };
        let step = |sibling, dependent| Step { head, side, sibling, dependent };
        self.add_step_and_triple_features(templates, step(inner, outer));
        let without = self.take_score(weights);
        self.add_step_and_triple_features(templates, step(inner, Some(word)));
        self.add_step_and_triple_features(templates, step(Some(word), outer));
        if crosses(heads, head, word) {
            self.add_crossing_features(head, word);
        }
        self.link_scores[head * heads.len() + word] + self.take_score(weights) - without
    }

    /// Improves the tree `heads` of the sentence that [`Self::fill`] has scored. The root stays.
    pub fn climb(
        &mut self,
        templates: &StageTemplates,
        weights: &impl Weights,
        candidates: &Candidates,
        heads: &mut [usize],
    ) {
        let len = heads.len();
        self.features.clear();
        for _ in 0..MAX_CHANGES {
            let mut best: Option<Change> = None;
            for (word, word_candidates) in
                candidates.iter().enumerate().filter(|&(word, _)| heads[word] != ROOT)
            {
                let present = heads[word];
                for head in word_candidates.iter().map(|candidate| candidate.head()) {
                    let is_worth_trying = head != ROOT
                        && head != present
                        && self.link_scores[head * len + word] + MAX_LINK_LOSS
                            > self.link_scores[present * len + word]
                        && !dominates(heads, word, head)
                        && crosses(heads, head, word);
                    if is_worth_trying {
                        let gain = self.attachment_score(templates, weights, heads, head, word)
                            - self.attachment_score(templates, weights, heads, present, word);
                        if gain > best.map_or(0.0, |best| best.gain) {
                            best = Some(Change { word, head, gain });
                        }
                    }
                }
            }
            let Some(Change { word, head, .. }) = best else { return };
            heads[word] = head;
        }
    }
}
