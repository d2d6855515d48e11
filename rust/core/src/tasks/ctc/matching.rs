//! How the text that labels write becomes a language model's tokens.
//!
//! The two seldom agree as they are: a recogniser writes capitals and a model has none, or one has punctuation
//! and the other not. Both sides are therefore *folded* to a common form, and the model's own words show where
//! a token ends.

use foldhash::{HashMap, HashSet};
use unicode_normalization::char::decompose_canonical;
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

use super::alphabet::{Alphabet, Label};
use crate::base::ragged::Ragged;
use crate::text::is_unspaced;

/// A model whose words with capitals have less than this share of its probability is in lower case.
const STRAY_SHARE: f64 = 0.005;

/// What a label does to the language score.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Adds a byte of folded text to the open token.
    Letter(u8),
    /// Adds a byte to the open token that is no part of a word: one of punctuation, or of a piece's mark.
    Mark(u8),
    /// Ends the open token, if there is one.
    Break,
    /// Ends the open token and the word, as a space or punctuation does.
    Gap,
}

/// A word of a language model.
#[derive(Clone, Copy)]
pub struct Unigram<'a> {
    pub word: &'a str,
    pub probability: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Folding {
    /// Both sides have both cases.
    KeepCase,
    /// Both sides are in lower case, and so only hot words change.
    Lowercase,
    /// Letters are equal if their capitals are, which joins σ and ς, or i and ı.
    Caseless,
}

/// What a character is to the language model.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// A part of a token.
    Letter,
    /// A token by itself, and a part of a word.
    Token,
    /// A token by itself, between words.
    Punctuation,
    /// Punctuation that the model does not have.
    Unseen,
}

/// Turns labels and hot words into [`Step`]s, and the model's words into the bytes that those spell.
pub struct Matching {
    folding: Folding,
    /// The folded characters that the labels write, or `None` if they can write any, byte by byte.
    characters: Option<HashSet<char>>,
    /// The roles of those punctuation marks and symbols that the model has.
    signs: HashMap<char, Role>,
    /// Whether every character is a token, and whether those of scripts without spaces are.
    splits_all: bool,
    splits_unspaced: bool,
    /// The folded labels, if the model's tokens are those: pieces with their marks.
    pieces: Option<HashSet<String>>,
}

fn is_sign(character: char) -> bool {
    use GeneralCategoryGroup::{Punctuation, Symbol};
    if character.is_ascii() {
        return character.is_ascii_punctuation();
    }
    matches!(character.general_category_group(), Punctuation | Symbol) && character != '⁇'
}

/// The share of the probability of `unigrams` that lies on words which pass `test`.
fn share<'a>(unigrams: impl Iterator<Item = &'a Unigram<'a>>, test: impl Fn(&str) -> bool) -> f64 {
    let (passing, all) = unigrams.fold((0.0, f64::MIN_POSITIVE), |(passing, all), unigram| {
        (passing + if test(unigram.word) { unigram.probability } else { 0.0 }, all + unigram.probability)
    });
    passing / all
}

fn folding_for(label_text: &str, unigrams: &[Unigram]) -> Folding {
    let has_upper = |text: &str| text.chars().any(char::is_uppercase);
    let has_lower = |text: &str| text.chars().any(char::is_lowercase);
    let model_has = |test| unigrams.is_empty() || share(unigrams.iter(), test) > STRAY_SHARE;
    let (model_has_upper, model_has_lower) =
        (model_has(&has_upper as &dyn Fn(&str) -> bool), model_has(&has_lower));
    if has_upper(label_text) && has_lower(label_text) && model_has_upper && model_has_lower {
        Folding::KeepCase
    } else if has_upper(label_text) || (model_has_upper && !unigrams.is_empty()) {
        Folding::Caseless
    } else {
        Folding::Lowercase
    }
}

/// A sign is a letter if the model has it inside words more often than alone. An apostrophe or a hyphen is one
/// if any word has it inside, since the same sign also stands for quotes and dashes.
fn roles_of_signs(unigrams: &[Unigram]) -> HashMap<char, Role> {
    let mut surplus_inside: HashMap<char, f64> = HashMap::default();
    for unigram in unigrams {
        let is_alone = unigram.word.chars().all(is_sign);
        for sign in unigram.word.chars().filter(|&character| is_sign(character)).map(straightened) {
            *surplus_inside.entry(sign).or_default() += match sign {
                _ if is_alone => -unigram.probability,
                '\'' | '-' => f64::INFINITY,
                _ => unigram.probability,
            };
        }
    }
    let role = |surplus: f64| if surplus > 0.0 { Role::Letter } else { Role::Punctuation };
    surplus_inside.into_iter().map(|(sign, surplus)| (sign, role(surplus))).collect()
}

fn straightened(character: char) -> char {
    if character == '’' { '\'' } else { character }
}

impl Matching {
    /// `unigrams` are all the words of the language model, if there is one.
    pub fn new(alphabet: &Alphabet, unigrams: &[Unigram]) -> Self {
        let label_text: String =
            alphabet.labels.iter().filter_map(|label| str::from_utf8(&label.text).ok()).collect();
        let is_single = |word: &str| word.chars().nth(1).is_none();
        let unspaced = unigrams.iter().filter(|unigram| unigram.word.starts_with(is_unspaced));
        let mut matching = Self {
            folding: folding_for(&label_text, unigrams),
            characters: None,
            signs: roles_of_signs(unigrams),
            splits_all: !alphabet.has_spaces() || unigrams.iter().any(|unigram| unigram.word == " "),
            splits_unspaced: share(unspaced, is_single) > 1.0 - STRAY_SHARE,
            pieces: None,
        };
        let has_bytes = alphabet.labels.iter().any(|label| str::from_utf8(&label.text).is_err());
        matching.characters = (!has_bytes).then(|| matching.folded(&label_text).chars().collect());
        let has_mark =
            |label: &&Label| label.name.len() > 3 && label.text.trim_ascii() != label.name.as_bytes();
        let marked: HashSet<_> =
            alphabet.labels.iter().filter(has_mark).map(|label| matching.folded(&label.name)).collect();
        if !marked.is_empty()
            && share(unigrams.iter(), |word| {
                !word.bytes().all(|byte| byte.is_ascii_alphabetic())
                    && marked.contains(&matching.folded(word))
            }) > 0.05
        {
            matching.pieces =
                Some(alphabet.labels.iter().map(|label| matching.folded(&label.name)).collect());
        }
        matching
    }

    fn push_folded(&self, character: char, folded: &mut String) {
        if character.is_ascii() {
            let keeps_case = self.folding == Folding::KeepCase;
            return folded.push(if keeps_case { character } else { character.to_ascii_lowercase() });
        }
        let push = |letter| decompose_canonical(straightened(letter), |part| folded.push(part));
        match (self.folding, character) {
            (Folding::KeepCase, _) => [character].into_iter().for_each(push),
            (_, 'İ') => folded.push('i'),
            (Folding::Lowercase, _) => character.to_lowercase().for_each(push),
            (Folding::Caseless, _) => character.to_uppercase().flat_map(char::to_lowercase).for_each(push),
        }
    }

    /// `text` in the form in which labels and words are compared.
    pub fn folded(&self, text: &str) -> String {
        let mut folded = String::with_capacity(text.len());
        text.chars().for_each(|character| self.push_folded(character, &mut folded));
        folded
    }

    fn role(&self, character: char) -> Role {
        let role = if is_sign(character) {
            self.signs.get(&straightened(character)).copied().unwrap_or(Role::Unseen)
        } else {
            Role::Letter
        };
        let is_split = self.splits_all || (self.splits_unspaced && is_unspaced(character));
        if role == Role::Letter && is_split { Role::Token } else { role }
    }

    /// Whether the labels have all the characters of `folded` text.
    pub fn can_write(&self, folded: &str) -> bool {
        let has_all =
            |characters: &HashSet<char>| folded.chars().all(|part| part == ' ' || characters.contains(&part));
        self.characters.as_ref().is_none_or(has_all)
    }

    /// The bytes that steps add to a token to make `word` of the model, unless no labels can.
    pub fn key(&self, word: &str) -> Option<String> {
        let folded = self.folded(word);
        let is_one_token =
            || word.chars().nth(1).is_none() || word.chars().all(|part| self.role(part) == Role::Letter);
        let is_reachable = match &self.pieces {
            Some(pieces) => pieces.contains(&folded),
            None => self.can_write(&folded) && is_one_token(),
        };
        (is_reachable && !folded.is_empty()).then_some(folded)
    }

    /// The steps of a text, for a model of words or of characters.
    pub fn steps_of_text(&self, text: &[u8]) -> Vec<Step> {
        let Ok(text) = str::from_utf8(text) else { return text.iter().copied().map(Step::Letter).collect() };
        let mut steps = Vec::new();
        for character in text.chars() {
            let folded = self.folded(character.encode_utf8(&mut [0; 4])).into_bytes().into_iter();
            match self.role(character) {
                _ if character.is_whitespace() => steps.push(Step::Gap),
                Role::Unseen => steps.push(Step::Gap),
                Role::Letter => steps.extend(folded.map(Step::Letter)),
                Role::Token => steps
                    .extend([Step::Break].into_iter().chain(folded.map(Step::Letter)).chain([Step::Break])),
                Role::Punctuation => {
                    steps.extend([Step::Gap].into_iter().chain(folded.map(Step::Mark)).chain([Step::Break]));
                }
            }
        }
        steps
    }

    /// The steps of a label that is a token of the model, mark and all.
    fn steps_of_piece(&self, label: &Label) -> Vec<Step> {
        let name = self.folded(&label.name);
        let text = self.folded(str::from_utf8(label.text.trim_ascii()).unwrap_or_default());
        let (before, after) = name.rsplit_once(&text).unwrap_or((&name, ""));
        let letters = name[before.len()..name.len() - after.len()].bytes();
        let is_punctuation =
            text.chars().all(|part| matches!(self.role(part), Role::Punctuation | Role::Unseen));
        let mut steps = Vec::from_iter((label.text.starts_with(b" ") || is_punctuation).then_some(Step::Gap));
        steps.extend(before.bytes().map(Step::Mark));
        steps.extend(letters.map(if is_punctuation { Step::Mark } else { Step::Letter }));
        steps.extend(after.bytes().map(Step::Mark));
        steps.push(if label.text.ends_with(b" ") { Step::Gap } else { Step::Break });
        steps
    }

    /// The steps of each label.
    pub fn steps_of_labels(&self, alphabet: &Alphabet) -> Ragged<Step> {
        let steps = |label: &Label| match self.pieces {
            Some(_) => self.steps_of_piece(label),
            None => self.steps_of_text(&label.text),
        };
        alphabet.labels.iter().map(steps).collect()
    }
}
