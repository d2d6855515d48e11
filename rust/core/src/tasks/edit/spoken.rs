//! The words of a transcript, with whatever marks and capitals it came with, and the words that are left of
//! them once some are deleted or replaced.

use crate::text::sentence_ends::is_stop;
use std::borrow::Cow;
use std::ops::Range;

use super::Grammar;
use super::dictionary::Entry;
use super::english::Lexeme;
use super::letters::{atoms, fold, is_blank, is_comma};
use crate::learn::crf::hash_part;
use crate::text::is_unspaced;
use crate::text::surface::recased;

/// How many words later a word may be said again, for the first to count as a false start.
pub const REACH: usize = 8;

/// What the word before makes of a point after it.
#[derive(Clone, Copy, PartialEq)]
pub enum Follows {
    /// It is a number at the start of a line.
    Item,
    /// It is like `p.m`.
    Abbreviation,
    Other,
}

impl Follows {
    #[inline]
    fn of(before: &Word) -> Self {
        match before.folded.as_bytes() {
            _ if before.lexeme == Lexeme::Digits && (before.origin == 0 || before.gap.contains('\n')) => {
                Self::Item
            }
            [.., b'.', last] if last.is_ascii_alphabetic() => Self::Abbreviation,
            _ => Self::Other,
        }
    }
}

/// A word. The last of a document is empty, and is there for its gap.
#[derive(Clone)]
pub struct Word<'a> {
    /// As it was given.
    pub text: Cow<'a, str>,
    pub folded: Cow<'a, str>,
    /// Of the folded form, as part of a feature.
    pub hash: u64,
    /// What was given before it.
    pub gap: Cow<'a, str>,
    /// Whether it was given with capitals that mean something.
    pub cased: bool,
    pub follows: Follows,
    pub lexeme: Lexeme,
    /// What the dictionary says, once it has been asked.
    pub entry: Entry<'a>,
    /// Which of the transcript's runs of characters between white space it is in.
    pub source: u32,
    /// Its place among the words that were spoken, and the places of those deleted just before.
    pub origin: u32,
    pub dropped: Range<u32>,
}

impl<'a> Word<'a> {
    #[inline]
    fn new(text: Cow<'a, str>, gap: Cow<'a, str>, grammar: Grammar) -> Self {
        let folded = match &text {
            Cow::Borrowed(own) => fold(own),
            Cow::Owned(own) => fold(own).into_owned().into(),
        };
        let (hash, lexeme) = (hash_part(&folded), Lexeme::of(&folded, grammar));
        Self {
            text,
            folded,
            hash,
            gap,
            cased: false,
            follows: Follows::Other,
            lexeme,
            entry: Entry::default(),
            source: 0,
            origin: 0,
            dropped: 0..0,
        }
    }

    /// The form that a mark of case applies to.
    #[inline]
    pub fn base(&self) -> &str {
        // A capital that was given may be there only for being first.
        let yields =
            || self.entry.usual.contains(char::is_uppercase) && self.text == recased(&self.folded, true);
        if self.entry.usual.is_empty() || (self.cased && !yields()) { &self.text } else { self.entry.usual }
    }

    /// Whether it was broken off.
    pub fn is_fragment(&self) -> bool {
        self.text.ends_with('-')
    }
}

/// The words of a normalised document, and the empty one.
pub fn words(text: &str, grammar: Grammar) -> Vec<Word<'_>> {
    // Some recognisers write nothing but capitals.
    let cased = text.contains(char::is_uppercase) && text.contains(char::is_lowercase);
    let (mut found, mut done, mut source) = (Vec::<Word>::with_capacity(text.len() / 5 + 1), 0, 0);
    let mut atoms = atoms(text).peekable();
    while let Some(Range { start, mut end }) = atoms.next() {
        let unspaced = |at: usize| !text.as_bytes()[at].is_ascii() && text[at..].starts_with(is_unspaced);
        let joins = |gap: &str| gap.len() <= 1 && !gap.starts_with(char::is_whitespace) || gap == "://";
        while !unspaced(start)
            && let Some(next) = atoms.next_if(|next| joins(&text[end..next.start]) && !unspaced(next.start))
        {
            end = next.end;
        }
        let broken = text[end..].strip_prefix('-');
        end += usize::from(broken.is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '\n', ','])));
        let (gap, own) = (&text[done..start], &text[start..end]);
        source += if gap == " " {
            1
        } else {
            gap.split(|own: char| !own.is_whitespace()).filter(|run| !run.is_empty()).count() as u32
        };
        let mut word = Word::new(own.into(), gap.into(), grammar);
        word.follows = found.last().map_or(Follows::Other, Follows::of);
        if own != word.folded && own.contains(char::is_uppercase) {
            word.cased = cased;
            if !cased {
                word.text = own.to_lowercase().into();
            }
        }
        found.push(Word { source, origin: found.len() as u32, ..word });
        done = end;
    }
    found.push(Word {
        source,
        origin: found.len() as u32,
        ..Word::new("".into(), text[done..].into(), grammar)
    });
    found
}

/// How many words later the one `at` is said again, if that is within [`REACH`].
#[inline]
pub fn repeat(words: &[Word], at: usize) -> Option<usize> {
    words[at + 1..]
        .iter()
        .take(REACH)
        .position(|later| later.hash == words[at].hash)
        .map(|between| between + 1)
}

/// What becomes of a spoken word.
#[derive(Clone, Debug, PartialEq)]
pub enum Replacement<'a> {
    Keep,
    Delete,
    /// Folded words with a space between them.
    Text(Cow<'a, str>),
}

impl<'a> Replacement<'a> {
    /// As a model holds it: no word has a capital.
    pub fn name(&self) -> &str {
        match self {
            Self::Keep => "KEEP",
            Self::Delete => "",
            Self::Text(text) => text,
        }
    }

    pub fn named(name: &'a str) -> Self {
        match name {
            "KEEP" => Self::Keep,
            "" => Self::Delete,
            _ => Self::Text(name.into()),
        }
    }
}

/// The words that take the place of the `spoken` ones, and the empty one.
pub fn reword<'a>(spoken: &[Word<'a>], replacements: &[Replacement], grammar: Grammar) -> Vec<Word<'a>> {
    let (mut found, mut first) = (Vec::<Word>::with_capacity(spoken.len()), 0);
    for (at, (word, replacement)) in
        spoken.iter().zip(replacements.iter().chain([&Replacement::Keep])).enumerate()
    {
        let start = found.len();
        match replacement {
            Replacement::Delete => continue,
            Replacement::Keep => found.push(word.clone()),
            Replacement::Text(text) => found.extend(text.split(' ').map(|own| {
                let new = if own == word.folded {
                    word.clone()
                } else {
                    Word::new(own.to_owned().into(), "".into(), grammar)
                };
                Word { gap: " ".into(), source: word.source, origin: word.origin, ..new }
            })),
        }
        let gap = if first == at { word.gap.clone() } else { mended(&spoken[first..=at], start == 0).into() };
        (found[start].gap, found[start].dropped) = (gap, first as u32..at as u32);
        first = at + 1;
    }
    found
}

/// The gap before the last of `words` once the others are gone. Their commas go with them, and no mark is doubled.
fn mended(words: &[Word], at_start: bool) -> String {
    let mut gap = String::new();
    for word in words.iter().filter(|word| !is_blank(&word.gap)) {
        let stopped = at_start || gap.contains(|own| is_stop(own) || own == '\n');
        let is_spare = |own: char| is_comma(own) || (stopped && (is_stop(own) || matches!(own, ';' | ':')));
        let rest = word.gap.replace(is_spare, "");
        if !is_blank(&rest) && !gap.ends_with(&rest) {
            gap = format!("{}{rest}", gap.trim_end_matches(' '));
        }
    }
    for empty in ["\"\"", "()", "[]", "“”"] {
        gap = gap.replace(&format!(" {empty}"), "");
    }
    let spaced = words.iter().any(|word| word.gap.contains(char::is_whitespace));
    if gap.is_empty() && spaced { " ".into() } else { gap }
}
