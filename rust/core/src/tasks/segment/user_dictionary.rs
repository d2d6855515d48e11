//! A user's dictionary, whose words are kept whole without any training.

use super::matcher::{Match, Matcher, Matches};
use super::units::{Gap, Sentence, Span, to_half_width};
use crate::text::features::extend;

/// A word of the dictionary is passed over where the model gives a boundary at either end a lower
/// probability.
const MIN_BOUNDARY_PROBABILITY: f32 = 0.001;

/// Words that are matched by the text of their units, since all numbers or Latin words of a kind share a
/// symbol.
pub(super) struct UserDictionary {
    matcher: Matcher,
}

/// A hash of the text of each unit of `line`.
fn unit_hashes(line: &str, spans: &[Span]) -> Vec<u64> {
    let hash =
        |unit: &str| unit.chars().fold(1, |hash, character| extend(hash, to_half_width(character).into()));
    spans.iter().map(|span| hash(&line[span.start..span.end])).collect()
}

impl UserDictionary {
    pub fn new<'a>(words: impl Iterator<Item = &'a str>, keep_whole: bool) -> Self {
        let mut sentence = Sentence::default();
        let mut spans = Vec::new();
        let as_hashes = |word| {
            sentence.read(word, keep_whole, &mut spans);
            unit_hashes(word, &spans)
        };
        Self { matcher: Matcher::new(words.map(as_hashes)) }
    }

    /// Fixes the gaps of `sentence` around and within each word of the dictionary that `line` has. Of words
    /// that overlap, the one with the likelier boundaries under `start_probabilities` wins, or else the
    /// longer.
    pub fn constrain(
        &self,
        line: &str,
        spans: &[Span],
        sentence: &mut Sentence,
        start_probabilities: impl FnOnce(&Sentence) -> Vec<f32>,
    ) {
        let mut matches = Matches::default();
        self.matcher.find(&unit_hashes(line, spans), &mut matches);
        if matches.list.is_empty() {
            return;
        }
        let probabilities = start_probabilities(sentence);
        // All words whose boundaries are more likely than not are equals, so that the longest of them wins.
        let boundary_probability = |Match { start, len, .. }| {
            probabilities[start].min(probabilities.get(start + len).copied().unwrap_or(1.0)).min(0.5)
        };
        let mut ranked: Vec<_> =
            matches.list.iter().map(|&word| (boundary_probability(word), word)).collect();
        ranked.sort_by(|(a_probability, a), (b_probability, b)| {
            b_probability.total_cmp(a_probability).then(b.len.cmp(&a.len))
        });
        for (_, Match { start, len, .. }) in
            ranked.into_iter().take_while(|&(probability, _)| probability >= MIN_BOUNDARY_PROBABILITY)
        {
            let required = |offset: usize| if offset.is_multiple_of(len) { Gap::Cut } else { Gap::Joined };
            let end = sentence.len().min(start + len + 1);
            let gaps = &mut sentence.gaps[start..end];
            if gaps.iter().enumerate().all(|(offset, gap)| [Gap::Open, required(offset)].contains(gap)) {
                gaps.iter_mut().enumerate().for_each(|(offset, gap)| *gap = required(offset));
            }
        }
    }
}
