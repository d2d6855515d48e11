//! A user's own words, which are kept whole without training.

use super::matcher::{Matcher, Matches};
use super::units::{Gap, Sentence, fold};
use crate::text::features::extend;

/// A listed word is passed over where the model gives a cut at one of its ends less than this.
const LEAST_CHANCE: f32 = 0.001;

/// Words, matched by the text of their units and not by their symbols.
pub(super) struct UserWords(Matcher);

fn hashes<'a>(line: &'a str, places: &'a [(usize, usize)]) -> impl Iterator<Item = u64> + 'a {
    places
        .iter()
        .map(|&(start, end)| line[start..end].chars().fold(1, |hash, found| extend(hash, fold(found).into())))
}

impl UserWords {
    pub fn new<'a>(words: impl Iterator<Item = &'a str>, whole: bool) -> Self {
        let (mut sentence, mut places) = (Sentence::default(), Vec::new());
        let units = |word| {
            sentence.read(word, whole, &mut places);
            hashes(word, &places).collect::<Vec<_>>()
        };
        Self(Matcher::new(words.map(units)))
    }

    /// Fixes the gaps of each word that is in the line. `chances` gives the probability of a cut
    /// before each unit. Of words that overlap, the one with the likelier ends wins, or the longer.
    pub fn mark(
        &self,
        line: &str,
        places: &[(usize, usize)],
        sentence: &mut Sentence,
        chances: impl FnOnce(&Sentence) -> Vec<f32>,
    ) {
        let mut matches = Matches::default();
        self.0.find(&hashes(line, places).collect::<Vec<_>>(), &mut matches);
        if matches.found.is_empty() {
            return;
        }
        let chances = chances(sentence);
        let chance = |start: usize, len: usize| {
            chances[start].min(chances.get(start + len).copied().unwrap_or(1.0)).min(0.5)
        };
        let mut found: Vec<_> =
            matches.found.iter().map(|own| (chance(own.start, own.len), own.len, own.start)).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
        for (_, len, start) in found.into_iter().take_while(|own| own.0 >= LEAST_CHANCE) {
            let wanted = |at: usize| if at.is_multiple_of(len) { Gap::Cut } else { Gap::Joined };
            let gaps = sentence.gaps[start..].iter_mut().take(len + 1);
            let gaps: Vec<_> = gaps.enumerate().collect();
            if gaps.iter().all(|(at, gap)| [Gap::Open, wanted(*at)].contains(gap)) {
                gaps.into_iter().for_each(|(at, gap)| *gap = wanted(at));
            }
        }
    }
}
