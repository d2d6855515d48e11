//! An Aho-Corasick automaton that rewards the user's phrases as a text grows.
//!
//! A phrase is matched with the spaces around it, so only as whole words. While it is being spelled, a part of
//! its bonus is lent to the hypothesis, which keeps that in the beam. The loan is taken back if the text goes
//! another way, so a word that only begins alike ends with the score that it had without hot words.

use std::collections::VecDeque;

use super::look_ahead::LookAhead;
use super::matching::{Matching, Step};
use crate::base::runtime::math::ln;
use crate::text::is_unspaced;

/// A word earns for so many letters at most, and for so many for each by which it differs from a common word.
const MAX_LETTERS: usize = 8;
const LETTERS_PER_DIFFERENCE: usize = 2;
const COMMON_LOG_PROB: f32 = -5.5;
/// No phrase earns more nats, so that a loan can be taken back in one step.
const MAX_BONUS: f32 = 50.0;

/// A state of [`HotWords`].
pub type HotState = u32;

/// What the text that has led to a state is worth.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// The bonus of the phrases that end here.
    pub earned: f32,
    /// The loan on the phrases that have begun.
    pub lent: f32,
    /// Whether the open word is a whole word of a phrase.
    pub is_whole_word: bool,
    /// The bytes of the longest phrase that has begun.
    pub matched: u32,
}

/// The phrases of one search.
pub struct HotWords {
    /// The column of each byte in `transitions`. Column 0 is for the bytes that no phrase has.
    columns: [u16; 256],
    width: usize,
    transitions: Vec<HotState>,
    progress: Vec<Progress>,
}

/// The patterns of `phrase` as it is written, in lower case and with capitals, as far as the labels can write it.
pub fn patterns_of(phrase: &str, matching: &Matching, has_spaces: bool) -> Vec<Vec<u8>> {
    let lower = matching.lowercase(phrase);
    let capitalised = |text: &str| {
        let (first, rest) = text.split_at(text.chars().next().map_or(0, char::len_utf8));
        first.to_uppercase() + rest
    };
    let title: String = lower.split_inclusive(' ').map(capitalised).collect();
    let forms = if matching.keeps_case() {
        vec![phrase.into(), capitalised(&lower), title, lower]
    } else {
        vec![phrase.into()]
    };
    forms.iter().filter_map(|form| pattern(form, matching, has_spaces)).collect()
}

/// The bytes that the automaton is fed as a text spells `phrase`, unless the labels cannot write it.
fn pattern(phrase: &str, matching: &Matching, has_spaces: bool) -> Option<Vec<u8>> {
    let phrase = phrase.trim();
    // Other punctuation is silent, but "C++" is not spoken as "C".
    if phrase.chars().any(|sign| "+#&%@$=".contains(sign) && matching.lacks_sign(sign)) {
        return None;
    }
    let gap = |edge: Option<char>| (has_spaces && !edge.is_some_and(is_unspaced)).then_some(b' ');
    let inner = matching.steps_of_text(phrase.as_bytes()).into_iter().filter_map(|step| match step {
        Step::Letter(byte) => Some(byte),
        Step::Gap => has_spaces.then_some(b' '),
        Step::Mark(_) | Step::Break => None,
    });
    let mut bytes: Vec<u8> =
        gap(phrase.chars().next()).into_iter().chain(inner).chain(gap(phrase.chars().next_back())).collect();
    bytes.dedup_by(|a, b| *a == b' ' && *b == b' ');
    let text = str::from_utf8(&bytes).ok()?;
    (!text.trim().is_empty() && matching.can_write(text)).then_some(bytes)
}

/// How many letters of a hot word earn a bonus. Few do if it is short, or if a common word has just a letter or
/// two more or less at its end: a large bonus would then take that word's place.
fn rewarded_letters(word: &[u8], look_ahead: Option<&LookAhead>) -> usize {
    let is_common = |word: &[u8]| look_ahead.is_some_and(|words| words.has_word(word, COMMON_LOG_PROB));
    let text = str::from_utf8(word).unwrap_or_default();
    let mut shorter = text.char_indices().rev().take(2).map(|(end, _)| &word[..end]);
    let is_start_of_common = (b'a'..=b'z').any(|letter| is_common(&[word, &[letter]].concat()));
    let distance =
        if is_start_of_common { Some(1) } else { shorter.position(is_common).map(|index| index + 1) };
    // A character of a script without spaces says about as much as three letters.
    let letters = text.chars().map(|character| if is_unspaced(character) { 3 } else { 1 }).sum::<usize>();
    letters.min(distance.map_or(MAX_LETTERS, |distance| LETTERS_PER_DIFFERENCE * distance))
}

/// The bonus for a letter, in nats. The more phrases there are, the less likely is each.
fn bonus_per_letter(phrases: usize) -> f32 {
    (1.3 - 0.075 * ln(phrases as f64) as f32).clamp(0.2, 1.0)
}

impl HotWords {
    /// The state in which no phrase has begun.
    pub const ROOT: HotState = 0;

    /// `weight` is the factor of all bonuses.
    pub fn new(patterns: &[Vec<u8>], weight: f32, look_ahead: Option<&LookAhead>) -> Self {
        let mut hot = Self { columns: [0; 256], width: 1, transitions: Vec::new(), progress: Vec::new() };
        for &byte in patterns.iter().flatten() {
            if hot.columns[usize::from(byte)] == 0 {
                hot.columns[usize::from(byte)] = hot.width as u16;
                hot.width += 1;
            }
        }
        hot.add_state();
        let per_letter = weight * bonus_per_letter(patterns.len());
        for pattern in patterns {
            let words = pattern.split(|&byte| byte == b' ').filter(|word| !word.is_empty());
            let letters: usize = words.map(|word| rewarded_letters(word, look_ahead)).sum();
            hot.insert(pattern, (per_letter * letters as f32).min(MAX_BONUS));
        }
        hot.follow_failures();
        hot
    }

    fn add_state(&mut self) -> HotState {
        self.transitions.resize(self.transitions.len() + self.width, Self::ROOT);
        self.progress.push(Progress::default());
        self.progress.len() as HotState - 1
    }

    #[inline(always)]
    fn place(&self, state: HotState, byte: u8) -> usize {
        state as usize * self.width + usize::from(self.columns[usize::from(byte)])
    }

    fn insert(&mut self, pattern: &[u8], bonus: f32) {
        let mut state = Self::ROOT;
        for (matched, &byte) in pattern.iter().enumerate() {
            let progress = &mut self.progress[state as usize];
            progress.lent =
                progress.lent.max(bonus * matched.saturating_sub(1) as f32 / pattern.len() as f32);
            progress.is_whole_word |= byte == b' ' && matched > 0;
            let place = self.place(state, byte);
            if self.transitions[place] == Self::ROOT {
                self.transitions[place] = self.add_state();
            }
            state = self.transitions[place];
            self.progress[state as usize].matched = matched as u32 + 1;
        }
        self.progress[state as usize].earned = bonus;
    }

    /// Gives each state the transitions and the progress of its longest proper suffix that is a state.
    fn follow_failures(&mut self) {
        let children = self.transitions[..self.width].iter().filter(|&&child| child != Self::ROOT);
        let mut pending: VecDeque<_> = children.map(|&child| (child as usize, Self::ROOT as usize)).collect();
        while let Some((state, suffix)) = pending.pop_front() {
            let (inherited, progress) = (self.progress[suffix], &mut self.progress[state]);
            progress.earned += inherited.earned;
            progress.lent = progress.lent.max(inherited.lent);
            progress.is_whole_word |= inherited.is_whole_word;
            for column in 0..self.width {
                let fallback = self.transitions[suffix * self.width + column];
                match &mut self.transitions[state * self.width + column] {
                    missing @ &mut Self::ROOT => *missing = fallback,
                    child => pending.push_back((*child as usize, fallback as usize)),
                }
            }
        }
    }

    /// The state after one more byte.
    #[inline(always)]
    pub fn next(&self, state: HotState, byte: u8) -> HotState {
        self.transitions[self.place(state, byte)]
    }

    #[inline(always)]
    pub fn progress(&self, state: HotState) -> Progress {
        self.progress[state as usize]
    }
}
