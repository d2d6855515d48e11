//! Edit scripts, which turn a word into its lemma or a token into its words (Chrupała 2006), and a log-linear
//! choice among those that apply (Müller et al. 2015).

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::weights::{AdaGrad, QuantizedWeights, Weights, softmax};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random};
use crate::text::features::hash;

/// Of a longer word, only the start is compared.
const MAX_COMPARED: usize = 64;
const PASSES: usize = 6;

/// Replaces both ends of a word, and keeps the stem between them.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Edit {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub old_start: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub new_start: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub old_end: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub new_end: String,
    /// Whether there is no stem, so that the edit is of one word alone, which is `old_end`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_whole: bool,
}

impl Edit {
    pub fn whole(old: &str, new: &str) -> Self {
        Self { old_end: old.into(), new_end: new.into(), is_whole: true, ..Self::default() }
    }

    /// The edit whose stem is the longest common part of the two, or their common start if that is nearly as long.
    pub fn between(old: &str, new: &str) -> Self {
        let starts =
            |word: &str| word.char_indices().map(|(start, _)| start).take(MAX_COMPARED).collect::<Vec<_>>();
        let common = |&(in_old, in_new): &(usize, usize)| -> usize {
            let pairs = old[in_old..].chars().zip(new[in_new..].chars());
            pairs.take_while(|(a, b)| a == b).map(|(sign, _)| sign.len_utf8()).sum()
        };
        let in_new = starts(new);
        let places =
            starts(old).into_iter().flat_map(|in_old| in_new.iter().map(move |&in_new| (in_old, in_new)));
        let worth = |place: &(usize, usize)| common(place).saturating_sub(2 * usize::from(*place != (0, 0)));
        match places.rev().max_by_key(worth).filter(|place| worth(place) > 0) {
            None => Self::whole(old, new),
            Some(place @ (in_old, in_new)) => Self {
                old_start: old[..in_old].into(),
                new_start: new[..in_new].into(),
                old_end: old[in_old + common(&place)..].into(),
                new_end: new[in_new + common(&place)..].into(),
                is_whole: false,
            },
        }
    }

    /// Whether it leaves any word as it is.
    pub fn is_identity(&self) -> bool {
        self.removed() + self.new_start.len() + self.new_end.len() == 0 && !self.is_whole
    }

    /// The bytes that it removes.
    pub fn removed(&self) -> usize {
        self.old_start.len() + self.old_end.len()
    }

    /// What it keeps of `word`, if it applies.
    #[inline]
    pub fn stem<'a>(&self, word: &'a str) -> Option<&'a str> {
        // The ends are short and often empty, and then a call of `memcmp` takes many times as long as these loops.
        let end = word.len().checked_sub(self.old_end.len())?;
        let starts_with = |text: &[u8], part: &str| text.iter().zip(part.bytes()).all(|(&a, b)| a == b);
        let applies = starts_with(word.as_bytes(), &self.old_start)
            && starts_with(&word.as_bytes()[end..], &self.old_end);
        let stem = word.get(self.old_start.len()..end).filter(|_| applies)?;
        (stem.is_empty() == self.is_whole).then_some(stem)
    }

    /// Replaces `out` with the edited word, given its `stem`.
    pub fn write(&self, stem: &str, out: &mut String) {
        out.clear();
        out.extend([&self.new_start, stem, &self.new_end]);
    }
}

/// Finds the edits that apply to a word.
#[derive(Default)]
pub struct EditIndex {
    /// The edits by the last two bytes that they remove, or by the only one. Those that remove nothing are under 0.
    by_end: HashMap<u16, Vec<u32>>,
    /// Those that remove a start but no end, by its first byte.
    by_start: HashMap<u8, Vec<u32>>,
    /// The edits of whole words, by the word's hash.
    whole: HashMap<u64, Vec<u32>>,
}

fn last_bytes(word: &str, count: usize) -> u16 {
    word.bytes().rev().take(count).fold(0, |key, byte| key << 8 | u16::from(byte))
}

impl EditIndex {
    pub fn new(edits: &[Edit]) -> Self {
        let mut index = Self::default();
        for (id, edit) in (0..).zip(edits) {
            if edit.is_whole {
                index.whole.entry(hash(edit.old_end.as_bytes())).or_default().push(id);
            } else if let Some(first) = edit.old_start.bytes().next().filter(|_| edit.old_end.is_empty()) {
                index.by_start.entry(first).or_default().push(id);
            } else {
                index.by_end.entry(last_bytes(&edit.old_end, 2)).or_default().push(id);
            }
        }
        index
    }

    /// The id and the stem of each of `edits` that applies to `word`.
    #[inline]
    pub fn applying<'a>(&self, edits: &[Edit], word: &'a str) -> impl Iterator<Item = (u32, &'a str)> {
        let by_end = (0..=word.len().min(2)).filter_map(|count| self.by_end.get(&last_bytes(word, count)));
        let by_start = word.as_bytes().first().and_then(|first| self.by_start.get(first));
        let ids = by_end.chain(by_start).chain(self.whole.get(&hash(word.as_bytes()))).flatten();
        ids.filter_map(move |&id| Some((id, edits[id as usize].stem(word)?)))
    }
}

/// The features of some candidates, and which is right.
pub struct Choice {
    pub candidates: Ragged<u32>,
    pub right: usize,
}

/// Weights under which the right candidates are likely.
pub fn learn_choices(choices: &[Choice], seed: u64, job: &Job) -> Result<QuantizedWeights> {
    let mut learner = AdaGrad::new((16 * choices.len()).clamp(1 << 12, 1 << 22), 0.1);
    let mut random = Random::new(seed, 101);
    let mut order: Vec<&Choice> = choices.iter().collect();
    let mut residuals = Vec::new();
    for _ in 0..PASSES {
        random.shuffle(&mut order);
        for Choice { candidates, right } in &order {
            residuals.clear();
            residuals.extend(candidates.lists().map(|features| learner.sum(features)));
            softmax(&mut residuals);
            residuals[*right] -= 1.0;
            for (features, residual) in
                candidates.lists().zip(&residuals).filter(|(_, residual)| residual.abs() > 0.005)
            {
                features.iter().for_each(|&feature| learner.update(feature, 0, -residual));
            }
            learner.end_step();
            job.check()?;
        }
    }
    Ok(QuantizedWeights::new(&learner.averaged()))
}

/// The index of the first candidate with the highest score, if there is any.
pub fn best_choice(weights: &QuantizedWeights, candidates: &Ragged<u32>) -> Option<usize> {
    let scores = candidates.lists().map(|features| weights.sum(features)).enumerate();
    scores.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(index, _)| index)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn the_index_finds_the_edits_that_apply(pairs in prop::collection::vec(("[abé]{1,6}", "[abé]{1,6}"), 1..9)) {
            let edits: Vec<Edit> = pairs.iter().map(|(old, new)| Edit::between(old, new)).collect();
            let index = EditIndex::new(&edits);
            for ((old, new), edit) in pairs.iter().zip(&edits) {
                let mut edited = String::new();
                edit.write(edit.stem(old).unwrap(), &mut edited);
                prop_assert_eq!(&edited, new);
                let mut found: Vec<_> = index.applying(&edits, old).collect();
                found.sort_unstable();
                let slow: Vec<_> = (0..).zip(&edits).filter_map(|(id, edit)| Some((id, edit.stem(old)?))).collect();
                prop_assert_eq!(found, slow);
            }
        }
    }
}
