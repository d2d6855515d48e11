//! Words as runs of commoner ones: the parts of a compound (Koehn and Knight 2003). Nothing here knows a language.

use foldhash::HashMap;
use rayon::prelude::*;

use crate::base::ragged::Ragged;
use crate::base::runtime::math::ln32;
use crate::text::surface::recased;
use crate::text::verbatim::is_literal;
use crate::text::{Side, WordId};

/// The most letters of a word that is taken apart.
const LONGEST: usize = 48;
/// The fewest of a part.
pub const SHORTEST: usize = 3;
/// A part is worth the logarithm of its count, less the first of these, and the second for each letter that
/// is dropped or added. The parts beyond the first may cost the third for each letter of the word.
const PART: f32 = 12.0;
pub const CHANGE: f32 = 2.0;
const LETTER: f32 = 1.2;
/// Training takes apart the words that it sees no more often.
const RARE: u32 = 2;
/// The endings to try.
const ENDINGS: usize = 12;

/// The word that some letters of a compound stand for, if need be without their last one or two, and its merit.
/// `known` gives the id and the count of a word that may be a part.
pub fn known_part(letters: &str, known: impl Fn(&str) -> Option<(WordId, u32)>) -> Option<(WordId, f32)> {
    let (mut best, mut stem): (Option<(WordId, f32)>, _) = (None, letters);
    for dropped in
        (0..3).take_while(|&dropped| letters.chars().count() - dropped >= SHORTEST + usize::from(dropped > 0))
    {
        let other = recased(stem, !stem.starts_with(char::is_uppercase));
        let commoner = [known(&other), known(stem)].into_iter().flatten().max_by_key(|&(_, count)| count);
        let found = commoner.map(|(id, count)| (id, ln32(count as f32) - CHANGE * dropped as f32));
        best = [found, best].into_iter().flatten().max_by(|a, b| a.1.total_cmp(&b.1));
        stem = &stem[..stem.char_indices().last()?.0];
    }
    best
}

/// The fewest and commonest parts that make up `word`. `part` takes some of its letters and whether they are the
/// last, and gives their word and its merit.
pub fn split(word: &str, part: impl Fn(&str, bool) -> Option<(WordId, f32)>) -> Option<Vec<WordId>> {
    let cuts: Vec<usize> =
        word.char_indices().map(|(at, _)| at).chain([word.len()]).take(LONGEST + 2).collect();
    if !(SHORTEST + 1..LONGEST + 2).contains(&cuts.len()) || word.contains(char::is_numeric) {
        return None;
    }
    // For each cut, the best parts before it.
    let mut best: Vec<Option<(f32, Vec<WordId>)>> = vec![None; cuts.len()];
    best[0] = Some((0.0, Vec::new()));
    for start in 0..cuts.len() - 1 {
        let Some((before, parts)) = best[start].clone() else { continue };
        for end in start + SHORTEST..cuts.len() {
            let letters = word[cuts[start]..cuts[end]].trim_end_matches('-');
            let hyphen = if letters.len() < cuts[end] - cuts[start] { 2.0 * CHANGE } else { 0.0 };
            if let Some((id, merit)) = part(letters, end + 1 == cuts.len())
                && best[end].as_ref().is_none_or(|&(other, _)| before + merit + hyphen - PART > other)
            {
                best[end] = Some((before + merit + hyphen - PART, [&parts[..], &[id]].concat()));
            }
        }
    }
    let letters = cuts.len() - 1;
    best.pop()?.filter(|&(merit, _)| merit + PART > -LETTER * letters as f32).map(|(_, parts)| parts)
}

/// The letters that most often turn one word of the text into another.
pub fn endings(side: &Side, counts: &[u32]) -> Vec<String> {
    let mut found: HashMap<&str, usize> = HashMap::default();
    for word in (0..).zip(counts).filter(|own| *own.1 > 0).map(|own| side.word(own.0)) {
        for (stem, ending) in word.char_indices().rev().take(2).map(|own| word.split_at(own.0)) {
            if stem.chars().nth(3).is_some()
                && side.words.find(stem).is_some_and(|id| counts[id as usize] > 0)
            {
                *found.entry(ending).or_default() += 1;
            }
        }
    }
    let mut found: Vec<_> = found.into_iter().filter(|own| own.0.chars().all(char::is_alphabetic)).collect();
    found.sort_unstable_by_key(|&(ending, count)| (std::cmp::Reverse(count), ending));
    found.into_iter().take(ENDINGS).map(|own| own.0.to_owned()).collect()
}

/// Replaces each rare word that is made of commoner ones by those, in sentences that stay short enough.
pub fn split_rare(side: &mut Side, counts: &[u32], max_length: usize) {
    let parts_of = |word: usize| {
        let count = Some(counts[word]).filter(|count| (1..=RARE).contains(count))?;
        let known = |part: &str| {
            side.words.find(part).map(|id| (id, counts[id as usize])).filter(|own| own.1 >= 3 * count)
        };
        let word = Some(side.word(word as WordId)).filter(|word| !is_literal(word))?;
        split(word, |letters, _| known_part(letters, known)).filter(|parts| parts.len() > 1)
    };
    let parts: Vec<_> = (0..counts.len()).into_par_iter().map(parts_of).collect();
    let mut sentences = Ragged::default();
    for sentence in side.sentences.lists() {
        let words = sentence
            .iter()
            .flat_map(|word| parts[*word as usize].as_deref().unwrap_or(std::slice::from_ref(word)));
        if words.clone().count() <= max_length {
            sentences.push(words.copied());
        } else {
            sentences.push(sentence.iter().copied());
        }
    }
    side.sentences = sentences;
}
