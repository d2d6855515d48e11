//! Splits a compound into commoner words, by their frequencies (Koehn and Knight 2003). Nothing here knows a
//! particular language.
//!
//! A part scores the logarithm of its word's count, less a penalty for each part and for each letter that was
//! changed. Dynamic programming finds the split with the best sum.

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use crate::base::ragged::Ragged;
use crate::base::runtime::math::ln32;
use crate::text::surface::recased;
use crate::text::verbatim::is_literal;
use crate::text::{Side, WordId};

/// The most letters of a word that is split.
const MAX_WORD_LETTERS: usize = 48;
/// The fewest letters of a part.
pub const MIN_PART_LETTERS: usize = 3;
/// The penalty for each part.
const PART_PENALTY: f32 = 12.0;
/// The penalty for each letter that is dropped from a part or added to it.
pub const EDIT_PENALTY: f32 = 2.0;
/// The bonus for a part that ends at a hyphen.
const HYPHEN_BONUS: f32 = 2.0 * EDIT_PENALTY;
/// A split is refused if, apart from one part's penalty, it loses this much for each letter of the word.
const MAX_LOSS_PER_LETTER: f32 = 1.2;
/// Training splits the words that it sees no more often than this.
const MAX_RARE_COUNT: u32 = 2;
/// The number of endings that a model keeps.
const ENDING_COUNT: usize = 12;

/// A word of the vocabulary, and how often training saw it.
#[derive(Clone, Copy)]
pub struct KnownWord {
    pub id: WordId,
    pub count: u32,
}

/// The word that some letters of a compound stand for.
#[derive(Clone, Copy)]
pub struct Part {
    pub id: WordId,
    /// The logarithm of the word's count, less the penalties for changed letters.
    pub score: f32,
}

/// The best split of the start of a word.
#[derive(Clone)]
struct Split {
    score: f32,
    words: Vec<WordId>,
}

/// The best word for some letters of a compound. Their last one or two may be a linking element, and the
/// first may differ in case. `look_up` finds a word that may be a part.
pub fn best_part(letters: &str, look_up: impl Fn(&str) -> Option<KnownWord>) -> Option<Part> {
    let mut best: Option<Part> = None;
    let mut stem = letters;
    let is_long_enough =
        |&dropped: &usize| letters.chars().count() - dropped >= MIN_PART_LETTERS + usize::from(dropped > 0);
    for dropped in (0..3).take_while(is_long_enough) {
        let other_case = recased(stem, !stem.starts_with(char::is_uppercase));
        let commoner =
            [look_up(&other_case), look_up(stem)].into_iter().flatten().max_by_key(|word| word.count);
        let part = commoner.map(|KnownWord { id, count }| Part {
            id,
            score: ln32(count as f32) - EDIT_PENALTY * dropped as f32,
        });
        best = [part, best].into_iter().flatten().max_by(|a, b| a.score.total_cmp(&b.score));
        stem = &stem[..stem.char_indices().last()?.0];
    }
    best
}

/// The words of the best split of `word`, which may have only one part. `part_for` takes some of the word's
/// letters, and whether they are its last.
pub fn split_compound(word: &str, part_for: impl Fn(&str, bool) -> Option<Part>) -> Option<Vec<WordId>> {
    let boundaries = word.char_indices().map(|(offset, _)| offset).chain([word.len()]);
    let cuts: Vec<usize> = boundaries.take(MAX_WORD_LETTERS + 2).collect();
    let letter_count = cuts.len() - 1;
    if !(MIN_PART_LETTERS..=MAX_WORD_LETTERS).contains(&letter_count) || word.contains(char::is_numeric) {
        return None;
    }
    // For each cut, the best split of the letters before it.
    let mut best: Vec<Option<Split>> = vec![None; cuts.len()];
    best[0] = Some(Split { score: 0.0, words: Vec::new() });
    for start in 0..letter_count {
        let Some(prefix) = best[start].clone() else { continue };
        for end in start + MIN_PART_LETTERS..cuts.len() {
            let letters = word[cuts[start]..cuts[end]].trim_end_matches('-');
            let Some(part) = part_for(letters, end == letter_count) else { continue };
            let bonus = if letters.len() < cuts[end] - cuts[start] { HYPHEN_BONUS } else { 0.0 };
            let score = prefix.score + part.score + bonus - PART_PENALTY;
            if best[end].as_ref().is_none_or(|rival| score > rival.score) {
                best[end] = Some(Split { score, words: [&prefix.words[..], &[part.id]].concat() });
            }
        }
    }
    let whole = best.pop()??;
    (whole.score + PART_PENALTY > -MAX_LOSS_PER_LETTER * letter_count as f32).then_some(whole.words)
}

/// The endings of one or two letters that most often turn one word of the text into another.
pub fn common_endings(side: &Side, counts: &[u32]) -> Vec<String> {
    let mut ending_counts: HashMap<&str, usize> = HashMap::default();
    for word in (0..).zip(counts).filter(|&(_, &count)| count > 0).map(|(id, _)| side.word(id)) {
        for (stem, ending) in word.char_indices().rev().take(2).map(|(offset, _)| word.split_at(offset)) {
            if stem.chars().nth(3).is_some()
                && side.words.find(stem).is_some_and(|id| counts[id as usize] > 0)
            {
                *ending_counts.entry(ending).or_default() += 1;
            }
        }
    }
    let mut endings: Vec<_> =
        ending_counts.into_iter().filter(|(ending, _)| ending.chars().all(char::is_alphabetic)).collect();
    endings.sort_unstable_by_key(|&(ending, count)| (std::cmp::Reverse(count), ending));
    endings.into_iter().take(ENDING_COUNT).map(|(ending, _)| ending.to_owned()).collect()
}

/// Replaces each rare compound of the training text by its parts, which must be three times as common. A
/// sentence that would grow past `max_length` words is left as it is.
pub fn split_rare_words(side: &mut Side, counts: &[u32], max_length: usize) {
    let parts_of = |id: usize| {
        let count = Some(counts[id]).filter(|count| (1..=MAX_RARE_COUNT).contains(count))?;
        let look_up = |letters: &str| {
            let part = side.words.find(letters).map(|id| KnownWord { id, count: counts[id as usize] });
            part.filter(|part| part.count >= 3 * count)
        };
        let word = Some(side.word(id as WordId)).filter(|word| !is_literal(word))?;
        split_compound(word, |letters, _| best_part(letters, look_up)).filter(|parts| parts.len() > 1)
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
