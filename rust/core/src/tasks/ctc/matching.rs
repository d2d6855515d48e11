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
/// A sign stands for the space if it has this share of a model of characters.
const MIN_SPACE_SHARE: f64 = 0.01;
/// A model is one of the recogniser's pieces if those that have a mark, such as `▁the`, have this share of it.
const MIN_PIECE_SHARE: f64 = 0.05;
/// So much of a model may hang on spaces that a recogniser of Chinese or Japanese is unlikely to write.
const MAX_SEGMENTED_SHARE: f64 = 0.2;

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
    /// The labels are in lower case, and so the model and the hot words are put in it.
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
    /// Whether the labels are Turkish or Azerbaijani, where I goes with ı and İ with i.
    is_turkic: bool,
    /// The folded characters that the labels write, and whether they can write any other, byte by byte.
    characters: HashSet<char>,
    has_bytes: bool,
    /// See [`space_token`].
    pub space: Option<&'static str>,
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

/// Labels have both cases only if many letters do, since a vocabulary may have a stray É or ß.
fn folding_for(label_text: &str, unigrams: &[Unigram]) -> Folding {
    let distinct = |test: fn(&char) -> bool| label_text.chars().filter(test).collect::<HashSet<_>>().len();
    let (upper, lower) = (distinct(|letter| letter.is_uppercase()), distinct(|letter| letter.is_lowercase()));
    let model_has = |case: fn(char) -> bool| {
        unigrams.is_empty() || share(unigrams.iter(), |word| word.chars().any(case)) > STRAY_SHARE
    };
    if 3 * upper <= lower {
        Folding::Lowercase
    } else if 3 * lower > upper && model_has(char::is_uppercase) && model_has(char::is_lowercase) {
        Folding::KeepCase
    } else {
        Folding::Caseless
    }
}

fn is_single(word: &str) -> bool {
    word.chars().nth(1).is_none()
}

/// The token between the words of a model of characters, if the model is one.
fn space_token(unigrams: &[Unigram]) -> Option<&'static str> {
    let share_of = |token: &str| share(unigrams.iter(), |word| word == token);
    let is_of_characters =
        share(unigrams.iter(), |word| is_single(word) || word == "<space>") > 1.0 - STRAY_SHARE;
    let is_space = |token: &&str| share_of(token) > if *token == " " { 0.0 } else { MIN_SPACE_SHARE };
    [" ", "|", "<space>", "▁", "_"]
        .into_iter()
        .filter(|token| is_of_characters || *token == " ")
        .find(is_space)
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
        let unspaced = unigrams.iter().filter(|unigram| unigram.word.starts_with(is_unspaced));
        let space = space_token(unigrams);
        let mut matching = Self {
            folding: folding_for(&label_text, unigrams),
            is_turkic: label_text.contains(['ı', 'İ']),
            characters: HashSet::default(),
            has_bytes: alphabet.labels.iter().any(|label| str::from_utf8(&label.text).is_err()),
            space,
            signs: roles_of_signs(unigrams),
            splits_all: !alphabet.has_spaces() || space.is_some(),
            splits_unspaced: share(unspaced, is_single) > 1.0 - STRAY_SHARE,
            pieces: None,
        };
        matching.characters = matching.folded(&label_text).chars().collect();
        if matching.has_the_pieces_of(alphabet, unigrams) {
            matching.pieces =
                Some(alphabet.labels.iter().map(|label| matching.folded(&label.name)).collect());
        }
        matching
    }

    /// Whether the model's tokens are the labels themselves.
    fn has_the_pieces_of(&self, alphabet: &Alphabet, unigrams: &[Unigram]) -> bool {
        let is_marked_piece = |label: &&Label| {
            let text = label.text.trim_ascii();
            !text.is_empty() && text != label.name.as_bytes()
        };
        let marked: HashSet<_> =
            alphabet.labels.iter().filter(is_marked_piece).map(|label| self.folded(&label.name)).collect();
        let is_marked = |word: &str| {
            !word.bytes().all(|byte| byte.is_ascii_alphabetic()) && marked.contains(&self.folded(word))
        };
        !marked.is_empty() && share(unigrams.iter(), is_marked) > MIN_PIECE_SHARE
    }

    /// Whether the model was trained on a script without spaces, but with spaces between its words.
    pub fn expects_segmented_text(&self, unigrams: &[Unigram]) -> bool {
        let unspaced = share(unigrams.iter(), |word| word.starts_with(is_unspaced));
        let long = share(unigrams.iter(), |word| word.starts_with(is_unspaced) && !is_single(word));
        // A Kneser-Ney model gives a space far less than its frequency, but more than any letter.
        let likeliest = unigrams.iter().max_by(|a, b| a.probability.total_cmp(&b.probability));
        let has_many_spaces = likeliest.is_some_and(|unigram| Some(unigram.word) == self.space);
        self.pieces.is_none() && (long > MAX_SEGMENTED_SHARE || (unspaced > 0.5 && has_many_spaces))
    }

    /// Whether the model's tokens are the words between spaces.
    pub fn has_words(&self) -> bool {
        !(self.splits_all || self.splits_unspaced) && self.pieces.is_none()
    }

    /// Whether capitals differ from small letters.
    pub fn keeps_case(&self) -> bool {
        self.folding == Folding::KeepCase
    }

    /// `text` in lower case, by the rules of the labels' language.
    pub fn lowercase(&self, text: &str) -> String {
        if self.is_turkic {
            text.replace('I', "ı").replace('İ', "i").to_lowercase()
        } else {
            text.to_lowercase()
        }
    }

    fn push_folded(&self, character: char, folded: &mut String) {
        if self.is_turkic && self.folding != Folding::KeepCase && matches!(character, 'I' | 'ı') {
            return folded.push('ı');
        }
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

    /// Whether the labels have all the characters of `folded` text, without help from those for bytes.
    pub fn has_characters_of(&self, folded: &str) -> bool {
        folded.chars().all(|part| part == ' ' || self.characters.contains(&part))
    }

    /// Whether the labels can write `folded` text.
    pub fn can_write(&self, folded: &str) -> bool {
        self.has_bytes || self.has_characters_of(folded)
    }

    /// Whether `character` is punctuation or a symbol that no label has.
    pub fn lacks_sign(&self, character: char) -> bool {
        is_sign(character) && !self.characters.contains(&straightened(character))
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
