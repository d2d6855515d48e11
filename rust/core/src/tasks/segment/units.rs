//! Text as a segmenter sees it: a symbol for each character, or for each number, word of an alphabet,
//! URL or emoji sequence.
//!
//! Full-width forms are folded. A number is the digit that tells its length, up to 5, or 0 if it has a
//! point. A word is `a`, `A` or `B` if it is in lower, upper or mixed case, and `x` if it is one letter.
//! Model files hold symbols and classes, so these rules must not change for characters that they cover.

use std::sync::LazyLock;

use unicode_normalization::char::is_combining_mark;

/// The zero of each script's decimal digits.
const ZEROS: [u32; 20] = [
    0x30, 0x660, 0x6f0, 0x966, 0x9e6, 0xa66, 0xae6, 0xb66, 0xbe6, 0xc66, 0xce6, 0xd66, 0xde6, 0xe50, 0xed0,
    0xf20, 0x1040, 0x17e0, 0x1810, 0xff10,
];
const URL: char = 'u';
const EMOJI: char = '😀';
const JOINER: char = '\u{200d}';
/// Stands for what is outside a sentence.
pub(super) const OUTSIDE: char = '\n';

/// The kind of a character. Each is a letter in model files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Class {
    Han = b'h',
    Numeral = b'n',
    Hiragana = b'j',
    Katakana = b'k',
    /// Of other scripts without case.
    Script = b's',
    Sign = b'p',
    Letter = b'a',
    Digit = b'0',
    Emoji = b'e',
    /// What belongs to the character before it.
    Mark = b'm',
    Space = b'_',
}

impl Class {
    pub const ALL: [Self; 11] = [
        Self::Han,
        Self::Numeral,
        Self::Hiragana,
        Self::Katakana,
        Self::Script,
        Self::Sign,
        Self::Letter,
        Self::Digit,
        Self::Emoji,
        Self::Mark,
        Self::Space,
    ];
}

fn classify(found: char) -> Class {
    match u32::from(found) {
        _ if "〇○零一二两兩三四五六七八九十百千万萬亿億".contains(found) => {
            Class::Numeral
        }
        0x3005..=0x3007 | 0x3400..=0x9fff | 0xf900..=0xfaff | 0x2_0000..=0x3_ffff => Class::Han,
        0xad
        | 0xe33
        | 0xeb3
        | 0x200c
        | 0x200d
        | 0xff9e
        | 0xff9f
        | 0x1_f3fb..=0x1_f3ff
        | 0xe_0020..=0xe_007f => Class::Mark,
        _ if is_combining_mark(found) => Class::Mark,
        0x3041..=0x309f => Class::Hiragana,
        0x30a1..=0x30fa | 0x30fc..=0x30ff | 0xff66..=0xff9d => Class::Katakana,
        0x231a..=0x23ff | 0x2600..=0x27bf | 0x2b00..=0x2bff | 0x1_f000..=0x1_faff => Class::Emoji,
        _ if ZEROS.iter().any(|zero| u32::from(found).wrapping_sub(*zero) < 10) => Class::Digit,
        _ if found.is_whitespace() => Class::Space,
        _ if found.is_numeric() => Class::Numeral,
        _ if found.is_lowercase() || found.is_uppercase() => Class::Letter,
        _ if found.is_alphabetic() => Class::Script,
        _ => Class::Sign,
    }
}

/// The class of every character of the Basic Multilingual Plane.
static CLASSES: LazyLock<Vec<Class>> =
    LazyLock::new(|| (0..=0xffff).map(|code| char::from_u32(code).map_or(Class::Sign, classify)).collect());

fn class(found: char) -> Class {
    CLASSES.get(found as usize).copied().unwrap_or_else(|| classify(found))
}

/// A full-width form as ASCII.
#[inline(always)]
pub(super) fn fold(found: char) -> char {
    if ('！'..='～').contains(&found) { char::from((found as u32 - 0xfee0) as u8) } else { found }
}

/// What is known of the place before a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    Open,
    /// A word starts here.
    Cut,
    /// None does.
    Joined,
    /// Nothing, but it lies within a link.
    Linked,
}

/// The units of one line. In a segmented one, words start exactly at the cuts.
#[derive(Clone, Debug, Default)]
pub(super) struct Sentence {
    pub symbols: Vec<char>,
    pub classes: Vec<Class>,
    pub gaps: Vec<Gap>,
}

impl Sentence {
    pub fn len(&self) -> usize {
        self.symbols.len()
    }

    /// Some of the units, as a sentence.
    pub fn part(&self, range: std::ops::Range<usize>) -> Self {
        let mut gaps = self.gaps[range.clone()].to_vec();
        gaps[0] = Gap::Cut;
        Self { symbols: self.symbols[range.clone()].into(), classes: self.classes[range].into(), gaps }
    }

    /// The same units, cut at these `starts` and nowhere else.
    pub fn cut_at(&self, starts: &[bool]) -> Self {
        let gap = |(&start, &known): (&bool, &Gap)| {
            if start {
                Gap::Cut
            } else if known == Gap::Cut {
                Gap::Open
            } else {
                known
            }
        };
        Self {
            gaps: starts.iter().zip(&self.gaps).map(gap).collect(),
            symbols: self.symbols.clone(),
            classes: self.classes.clone(),
        }
    }

    /// The same units, as they would be read without spaces or markup.
    pub fn uncut(&self) -> Self {
        let gap = |at: usize| match self.classes[at] {
            _ if at == 0 || self.classes[at - 1..=at].contains(&Class::Space) => Gap::Cut,
            Class::Mark => Gap::Joined,
            _ => Gap::Open,
        };
        Self {
            gaps: (0..self.len()).map(gap).collect(),
            symbols: self.symbols.clone(),
            classes: self.classes.clone(),
        }
    }

    /// The units between each two cuts.
    pub fn words(&self) -> impl Iterator<Item = &[char]> {
        let mut rest = &self.symbols[..];
        self.gaps.chunk_by(|_, &next| next != Gap::Cut).filter_map(move |gaps| rest.split_off(..gaps.len()))
    }

    /// Whether a word ends before unit `at`, or the sentence does.
    pub fn is_cut(&self, at: usize) -> bool {
        self.gaps.get(at).is_none_or(|&gap| gap == Gap::Cut)
    }

    /// Whether the signs before unit `at` end a sentence there.
    pub fn ends_at(&self, at: usize) -> bool {
        "。!?;".contains(self.symbols[at - 1])
            && self.classes[at] != Class::Sign
            && self.gaps[at] != Gap::Joined
    }

    /// Its parts. `ends` gets the start of one and a later unit, and tells whether the next starts there.
    pub fn parts(&self, ends: impl Fn(usize, usize) -> bool) -> impl Iterator<Item = Self> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let start = next;
            next = (start + 1..=self.len()).find(|&end| end == self.len() || ends(start, end))?;
            Some(self.part(start..next))
        })
    }

    /// Replaces the units with those of `line`, and `places` with the bytes of each. ASCII white space
    /// is a cut, and other white space a unit between cuts. `whole` tells whether numbers, words and
    /// URLs are units.
    pub fn read(&mut self, line: &str, whole: bool, places: &mut Vec<(usize, usize)>) {
        fn empty<T>(list: &mut Vec<T>, line: &str) {
            list.clear();
            list.reserve(line.len() / 3 + 8);
        }
        empty(&mut self.symbols, line);
        empty(&mut self.classes, line);
        empty(&mut self.gaps, line);
        empty(places, line);
        let (classes, mut rest, mut gap) = (&CLASSES[..], line.chars(), Gap::Cut);
        loop {
            let text = rest.as_str();
            let Some(first) = rest.next() else { return };
            let (mut symbol, mut after) = (fold(first), Gap::Open);
            let class = classes.get(first as usize).copied().unwrap_or_else(|| classify(first));
            if matches!(class, Class::Letter | Class::Digit | Class::Emoji | Class::Mark | Class::Space) {
                let run = match class {
                    Class::Space if first.is_ascii() => {
                        gap = Gap::Cut;
                        continue;
                    }
                    Class::Space => {
                        (gap, after) = (Gap::Cut, Gap::Cut);
                        None
                    }
                    Class::Mark => {
                        gap = if gap == Gap::Cut { gap } else { Gap::Joined };
                        None
                    }
                    Class::Emoji => Some(emoji(text)),
                    Class::Digit => whole.then(|| number(text)),
                    _ => whole.then(|| url(text).unwrap_or_else(|| word(text))),
                };
                if let Some((own, len)) = run {
                    (symbol, rest) = (own, text[len..].chars());
                    // Few training texts have these. A bare sign of three bytes, such as a star, may be part of a word.
                    if own == URL || (own == EMOJI && len > 3) {
                        (gap, after) = (Gap::Cut, Gap::Cut);
                    }
                }
            }
            self.symbols.push(symbol);
            self.classes.push(class);
            self.gaps.push(std::mem::replace(&mut gap, after));
            places.push((line.len() - text.len(), line.len() - rest.as_str().len()));
        }
    }
}

/// The bytes at the start of `text` for which `goes_on` holds. It gets a character and the text after it.
fn run(text: &str, mut goes_on: impl FnMut(char, &str) -> bool) -> usize {
    text.char_indices()
        .find(|&(at, found)| !goes_on(found, &text[at + found.len_utf8()..]))
        .map_or(text.len(), |(at, _)| at)
}

fn starts_with(text: &str, wanted: Class) -> bool {
    text.starts_with(|found| class(found) == wanted)
}

fn number(text: &str) -> (char, usize) {
    let (mut digits, mut point) = (0_u8, false);
    let len = run(text, |found, rest| {
        let is_digit = class(found) == Class::Digit;
        let is_point = fold(found) == '.' && starts_with(rest, Class::Digit);
        (digits, point) = (digits.saturating_add(is_digit.into()), point || is_point);
        is_digit
            || is_point
            || (found == ','
                && rest.chars().take(4).take_while(|&next| class(next) == Class::Digit).count() == 3)
    });
    (char::from(b'0' + if point { 0 } else { digits.min(5) }), len)
}

fn word(text: &str) -> (char, usize) {
    let len = run(text, |found, rest| {
        matches!(class(found), Class::Letter | Class::Digit | Class::Mark)
            || ("'’".contains(found) && starts_with(rest, Class::Letter))
    });
    let own = &text[..len];
    let symbol = match (own.contains(char::is_uppercase), own.contains(char::is_lowercase)) {
        _ if own.chars().nth(1).is_none() => 'x',
        (true, true) => 'B',
        (true, false) => 'A',
        (false, _) => 'a',
    };
    (symbol, len)
}

fn url(text: &str) -> Option<(char, usize)> {
    let opens = |start: &&str| text.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
    ["http://", "https://", "ftp://", "www."].into_iter().find(opens)?;
    let mut depth = 0_usize;
    let len = run(text, |found, _| {
        let closes_nothing = ")]".contains(found) && depth == 0;
        depth = (depth + usize::from("([".contains(found))).saturating_sub(")]".contains(found).into());
        found.is_ascii_graphic() && !"<>\"".contains(found) && !closes_nothing
    });
    Some((URL, text[..len].trim_end_matches(['.', ',', ';', ':', '!', '?', '\'', '(', '[']).len()))
}

/// A pictograph with its modifiers and whatever is joined to it, or the two letters of a flag.
fn emoji(text: &str) -> (char, usize) {
    let (is_flag, mut count, mut last) = (|found| ('🇦'..='🇿').contains(&found), 0, JOINER);
    let len = run(text, |found, _| {
        let before = std::mem::replace(&mut last, found);
        count += 1;
        let pictured = class(found) == Class::Emoji || ('←'..='⇿').contains(&found);
        class(found) == Class::Mark
            || (before == JOINER && pictured)
            || (count == 2 && is_flag(before) && is_flag(found))
    });
    (EMOJI, len)
}
