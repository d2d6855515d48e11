//! The words of a transcript, with any punctuation and capitals that it came with, and the words that are
//! left once the wording pass has deleted or replaced some.

use std::borrow::Cow;
use std::ops::Range;

use super::Grammar;
use super::characters::{atoms, fold, is_blank, is_comma};
use super::dictionary::DictionaryEntry;
use super::english::Lexeme;
use crate::learn::crf::hash_part;
use crate::text::is_unspaced;
use crate::text::sentence_ends::is_stop;
use crate::text::surface::recased;

/// A word may be a false start if it is said again within this many words.
pub const MAX_REPEAT_DISTANCE: usize = 8;

/// The kind of the previous word, as far as it shows that a point after it is no full stop.
#[derive(Clone, Copy, PartialEq)]
pub enum Predecessor {
    /// A number at the start of a line.
    ItemNumber,
    /// An abbreviation such as `p.m`.
    Abbreviation,
    Other,
}

impl Predecessor {
    #[inline]
    fn of(previous: &Word) -> Self {
        if previous.lexeme == Lexeme::Digits && (previous.spoken_position == 0 || previous.gap.contains('\n'))
        {
            return Self::ItemNumber;
        }
        match previous.folded.as_bytes() {
            [.., b'.', last] if last.is_ascii_alphabetic() => Self::Abbreviation,
            _ => Self::Other,
        }
    }
}

/// A word with the gap before it. Every list of words closes with the *end marker*: an empty word, which
/// carries the text's final gap.
#[derive(Clone)]
pub struct Word<'a> {
    /// The word as the transcript has it.
    pub text: Cow<'a, str>,
    /// The form under which the word is looked up; see [`fold`].
    pub folded: Cow<'a, str>,
    /// The hash of `folded`, as a part of a CRF's feature.
    pub hash: u64,
    /// The punctuation and white space before the word in the transcript.
    pub gap: Cow<'a, str>,
    /// Whether the word has capitals, in a transcript that is not all capitals.
    pub has_input_case: bool,
    pub predecessor: Predecessor,
    /// What the word means to the grammar of numbers.
    pub lexeme: Lexeme,
    /// The entry of an unknown word, until the word has been looked up.
    pub entry: DictionaryEntry<'a>,
    /// The index of the transcript's space-separated token that holds the word. Edits report these indices.
    pub source_token: u32,
    /// The position, among the spoken words, of the one that this word is or replaces.
    pub spoken_position: u32,
    /// See [`Self::deleted_before`].
    deleted_before: Range<u32>,
}

impl<'a> Word<'a> {
    #[inline]
    fn new(text: Cow<'a, str>, gap: Cow<'a, str>, grammar: Grammar) -> Self {
        let folded = match &text {
            Cow::Borrowed(text) => fold(text),
            Cow::Owned(text) => fold(text).into_owned().into(),
        };
        Self {
            hash: hash_part(&folded),
            lexeme: Lexeme::of(&folded, grammar),
            text,
            folded,
            gap,
            has_input_case: false,
            predecessor: Predecessor::Other,
            entry: DictionaryEntry::default(),
            source_token: 0,
            spoken_position: 0,
            deleted_before: 0..0,
        }
    }

    /// The spelling that a label's case is applied to: the dictionary's usual form, unless the transcript
    /// has capitals of its own for the word.
    #[inline]
    pub fn base_form(&self) -> &str {
        let usual_form = self.entry.usual_form;
        // An initial capital may only mark the start of a sentence, so it yields to a form such as `pH`.
        let input_yields =
            || usual_form.contains(char::is_uppercase) && self.text == recased(&self.folded, true);
        if usual_form.is_empty() || (self.has_input_case && !input_yields()) {
            &self.text
        } else {
            usual_form
        }
    }

    /// Whether this is the end marker.
    #[inline]
    pub fn is_end(&self) -> bool {
        self.folded.is_empty()
    }

    /// Whether the speaker broke the word off, as in `hospi-`.
    pub fn is_fragment(&self) -> bool {
        self.text.ends_with('-')
    }

    /// The positions of the spoken words that were deleted just before this word.
    #[inline]
    pub fn deleted_before(&self) -> Range<usize> {
        self.deleted_before.start as usize..self.deleted_before.end as usize
    }
}

/// Cuts a normalised transcript into words, and adds the end marker.
pub fn split_words(text: &str, grammar: Grammar) -> Vec<Word<'_>> {
    // Some recognisers write nothing but capitals, which then mean nothing.
    let is_mixed_case = text.contains(char::is_uppercase) && text.contains(char::is_lowercase);
    let mut words = Vec::<Word>::with_capacity(text.len() / 5 + 1);
    let mut previous_end = 0;
    let mut source_token = 0;
    let mut atoms = atoms(text).peekable();
    while let Some(Range { start, mut end }) = atoms.next() {
        // Atoms with at most one mark between them are one word, except in scripts that have no spaces.
        let is_unspaced_at =
            |byte: usize| !text.as_bytes()[byte].is_ascii() && text[byte..].starts_with(is_unspaced);
        let joins = |gap: &str| gap.len() <= 1 && !gap.starts_with(char::is_whitespace) || gap == "://";
        while !is_unspaced_at(start)
            && let Some(next) =
                atoms.next_if(|next| joins(&text[end..next.start]) && !is_unspaced_at(next.start))
        {
            end = next.end;
        }
        // A fragment keeps its hyphen.
        let after_hyphen = text[end..].strip_prefix('-');
        end += usize::from(
            after_hyphen.is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '\n', ','])),
        );
        let gap = &text[previous_end..start];
        let spelling = &text[start..end];
        source_token += if gap == " " {
            1
        } else {
            gap.split(|mark: char| !mark.is_whitespace()).filter(|spaces| !spaces.is_empty()).count() as u32
        };
        let mut word = Word::new(spelling.into(), gap.into(), grammar);
        word.predecessor = words.last().map_or(Predecessor::Other, Predecessor::of);
        if spelling != word.folded && spelling.contains(char::is_uppercase) {
            word.has_input_case = is_mixed_case;
            if !is_mixed_case {
                word.text = spelling.to_lowercase().into();
            }
        }
        words.push(Word { source_token, spoken_position: words.len() as u32, ..word });
        previous_end = end;
    }
    let end_marker = Word::new("".into(), text[previous_end..].into(), grammar);
    words.push(Word { source_token, spoken_position: words.len() as u32, ..end_marker });
    words
}

/// How many words later the word at `position` is said again, if that is within [`MAX_REPEAT_DISTANCE`].
#[inline]
pub fn repeat_distance(words: &[Word], position: usize) -> Option<usize> {
    words[position + 1..]
        .iter()
        .take(MAX_REPEAT_DISTANCE)
        .position(|later| later.hash == words[position].hash)
        .map(|between| between + 1)
}

/// What the wording pass does with a spoken word.
#[derive(Clone, Debug, PartialEq)]
pub enum Replacement<'a> {
    Keep,
    Delete,
    /// The word is replaced by these folded words, which single spaces separate.
    Text(Cow<'a, str>),
}

impl<'a> Replacement<'a> {
    /// The string under which a model stores the replacement. `KEEP` cannot clash with folded words.
    pub fn name(&self) -> &str {
        match self {
            Self::Keep => "KEEP",
            Self::Delete => "",
            Self::Text(text) => text,
        }
    }

    /// The inverse of [`Self::name`].
    pub fn from_name(name: &'a str) -> Self {
        match name {
            "KEEP" => Self::Keep,
            "" => Self::Delete,
            _ => Self::Text(name.into()),
        }
    }
}

/// The words that result from giving each `spoken` word its replacement. The end marker is always kept.
pub fn apply_replacements<'a>(
    spoken: &[Word<'a>],
    replacements: &[Replacement],
    grammar: Grammar,
) -> Vec<Word<'a>> {
    let mut words = Vec::<Word>::with_capacity(spoken.len());
    let mut first_deleted = 0;
    let replacements = replacements.iter().chain([&Replacement::Keep]);
    for (position, (word, replacement)) in spoken.iter().zip(replacements).enumerate() {
        let first_new = words.len();
        match replacement {
            Replacement::Delete => continue,
            Replacement::Keep => words.push(word.clone()),
            Replacement::Text(text) => words.extend(text.split(' ').map(|part| {
                let new = if part == word.folded {
                    word.clone()
                } else {
                    Word::new(part.to_owned().into(), "".into(), grammar)
                };
                Word {
                    gap: " ".into(),
                    source_token: word.source_token,
                    spoken_position: word.spoken_position,
                    ..new
                }
            })),
        }
        words[first_new].gap = if first_deleted == position {
            word.gap.clone()
        } else {
            merge_gaps(&spoken[first_deleted..=position], first_new == 0).into()
        };
        words[first_new].deleted_before = first_deleted as u32..position as u32;
        first_deleted = position + 1;
    }
    words
}

/// The gap before the last of `words` once the others are deleted. Commas go with the deleted words, and no
/// mark is doubled.
fn merge_gaps(words: &[Word], starts_document: bool) -> String {
    let mut gap = String::new();
    for word in words.iter().filter(|word| !is_blank(&word.gap)) {
        let has_stopped = starts_document || gap.contains(|mark| is_stop(mark) || mark == '\n');
        let is_redundant =
            |mark: char| is_comma(mark) || (has_stopped && (is_stop(mark) || matches!(mark, ';' | ':')));
        let rest = word.gap.replace(is_redundant, "");
        if !is_blank(&rest) && !gap.ends_with(&rest) {
            gap = format!("{}{rest}", gap.trim_end_matches(' '));
        }
    }
    for empty_brackets in ["\"\"", "()", "[]", "“”"] {
        gap = gap.replace(&format!(" {empty_brackets}"), "");
    }
    let was_spaced = words.iter().any(|word| word.gap.contains(char::is_whitespace));
    if gap.is_empty() && was_spaced { " ".into() } else { gap }
}
