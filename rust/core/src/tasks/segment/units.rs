//! Text as a segmenter sees it: a sequence of *units*, which are never cut. A unit is a character, or a whole
//! number, word of an alphabet, URL or emoji sequence. The model sees each unit as one *symbol* and one
//! class.
//!
//! A character's symbol is itself, with full-width forms made ASCII. A number's symbol is the digit that
//! tells its length, up to 5, or 0 if it has a decimal point. A word's symbol is `a`, `A` or `B` if it is in
//! lower, upper or mixed case, and `x` if it is one letter. Model files hold symbols and classes, so these
//! rules must not change for the characters that they cover.

use std::sync::LazyLock;

use unicode_normalization::char::is_combining_mark;

/// The zero of each script's decimal digits.
const DIGIT_ZEROS: [u32; 20] = [
    0x30, 0x660, 0x6f0, 0x966, 0x9e6, 0xa66, 0xae6, 0xb66, 0xbe6, 0xc66, 0xce6, 0xd66, 0xde6, 0xe50, 0xed0,
    0xf20, 0x1040, 0x17e0, 0x1810, 0xff10,
];
/// The symbol of every URL.
const URL_SYMBOL: char = 'u';
/// The symbol of every emoji sequence.
const EMOJI_SYMBOL: char = '😀';
const ZERO_WIDTH_JOINER: char = '\u{200d}';
/// The symbol that stands before the start of a sentence and after its end.
pub(super) const OUTSIDE: char = '\n';

/// The kind of a character. Each is a letter in model files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Class {
    Han = b'h',
    Numeral = b'n',
    Hiragana = b'j',
    Katakana = b'k',
    /// A letter of any other script without case.
    Script = b's',
    /// Punctuation, or anything else that no other class has.
    Sign = b'p',
    /// A letter of an alphabet with case.
    Letter = b'a',
    Digit = b'0',
    Emoji = b'e',
    /// A combining mark, joiner or modifier, which belongs to the character before it.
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

fn classify(character: char) -> Class {
    match u32::from(character) {
        _ if "〇○零一二两兩三四五六七八九十百千万萬亿億".contains(character) => {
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
        _ if is_combining_mark(character) => Class::Mark,
        0x3041..=0x309f => Class::Hiragana,
        0x30a1..=0x30fa | 0x30fc..=0x30ff | 0xff66..=0xff9d => Class::Katakana,
        0x231a..=0x23ff | 0x2600..=0x27bf | 0x2b00..=0x2bff | 0x1_f000..=0x1_faff => Class::Emoji,
        _ if DIGIT_ZEROS.iter().any(|zero| u32::from(character).wrapping_sub(*zero) < 10) => Class::Digit,
        _ if character.is_whitespace() => Class::Space,
        _ if character.is_numeric() => Class::Numeral,
        _ if character.is_lowercase() || character.is_uppercase() => Class::Letter,
        _ if character.is_alphabetic() => Class::Script,
        _ => Class::Sign,
    }
}

/// The class of every character of the Basic Multilingual Plane.
static CLASSES: LazyLock<Vec<Class>> =
    LazyLock::new(|| (0..=0xffff).map(|code| char::from_u32(code).map_or(Class::Sign, classify)).collect());

fn class(character: char) -> Class {
    CLASSES.get(character as usize).copied().unwrap_or_else(|| classify(character))
}

/// The ASCII character for a full-width form, and any other character as it is.
#[inline(always)]
pub(super) fn to_half_width(character: char) -> char {
    if ('！'..='～').contains(&character) {
        char::from((character as u32 - 0xfee0) as u8)
    } else {
        character
    }
}

/// What is known of whether there is a word boundary before a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    /// Nothing is known.
    Open,
    /// A word starts here.
    Cut,
    /// No word starts here.
    Joined,
    /// The gap is open, and lies within the text of a link.
    InLink,
}

/// The bytes of a unit in its line.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub start: usize,
    pub end: usize,
}

/// The units of one line, each with the gap before it. In a segmented sentence, words start exactly at the
/// cuts.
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

    /// The same units, with a cut at each of the `word_starts` and nowhere else.
    pub fn cut_at(&self, word_starts: &[bool]) -> Self {
        let new_gap = |(&starts_word, &old_gap): (&bool, &Gap)| match old_gap {
            _ if starts_word => Gap::Cut,
            Gap::Cut => Gap::Open,
            _ => old_gap,
        };
        self.with_gaps(word_starts.iter().zip(&self.gaps).map(new_gap).collect())
    }

    /// The same units, as they would be read without spaces or markup.
    pub fn uncut(&self) -> Self {
        let gap_before = |unit: usize| match self.classes[unit] {
            _ if unit == 0 || self.classes[unit - 1..=unit].contains(&Class::Space) => Gap::Cut,
            Class::Mark => Gap::Joined,
            _ => Gap::Open,
        };
        self.with_gaps((0..self.len()).map(gap_before).collect())
    }

    /// The same units with other `gaps`.
    pub fn with_gaps(&self, gaps: Vec<Gap>) -> Self {
        Self { symbols: self.symbols.clone(), classes: self.classes.clone(), gaps }
    }

    /// The symbols between each two cuts.
    pub fn words(&self) -> impl Iterator<Item = &[char]> {
        let mut rest = &self.symbols[..];
        self.gaps.chunk_by(|_, &next| next != Gap::Cut).filter_map(move |gaps| rest.split_off(..gaps.len()))
    }

    /// Whether there is a cut before `unit`, or the end of the sentence.
    pub fn is_cut(&self, unit: usize) -> bool {
        self.gaps.get(unit).is_none_or(|&gap| gap == Gap::Cut)
    }

    /// Whether `unit` comes just after punctuation that ends a sentence.
    pub fn follows_final_punctuation(&self, unit: usize) -> bool {
        "。!?;".contains(self.symbols[unit - 1])
            && self.classes[unit] != Class::Sign
            && self.gaps[unit] != Gap::Joined
    }

    /// Splits the sentence into parts. `ends_part` gets the first unit of a part and a later unit, and tells
    /// whether the next part starts at the later one.
    pub fn parts(&self, ends_part: impl Fn(usize, usize) -> bool) -> impl Iterator<Item = Self> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let start = next;
            next = (start + 1..=self.len()).find(|&end| end == self.len() || ends_part(start, end))?;
            Some(self.part(start..next))
        })
    }

    /// The units of `line`, as [`Self::read`] finds them.
    pub fn of(line: &str, keep_whole: bool) -> Self {
        let mut sentence = Self::default();
        sentence.read(line, keep_whole, &mut Vec::new());
        sentence
    }

    /// Replaces the units with those of `line`, and `spans` with the bytes of each. ASCII white space is a
    /// cut, and other white space is a unit between cuts. `keep_whole` tells whether numbers, words and URLs
    /// are units.
    pub fn read(&mut self, line: &str, keep_whole: bool, spans: &mut Vec<Span>) {
        /// Most characters of the scripts that need segmenting take three bytes.
        fn reset<T>(list: &mut Vec<T>, line: &str) {
            list.clear();
            list.reserve(line.len() / 3 + 8);
        }
        reset(&mut self.symbols, line);
        reset(&mut self.classes, line);
        reset(&mut self.gaps, line);
        reset(spans, line);
        let classes = &CLASSES[..];
        let mut rest = line.chars();
        let mut gap_before = Gap::Cut;
        loop {
            let text = rest.as_str();
            let Some(first) = rest.next() else { return };
            let mut symbol = to_half_width(first);
            let mut gap_after = Gap::Open;
            let class = classes.get(first as usize).copied().unwrap_or_else(|| classify(first));
            if matches!(class, Class::Letter | Class::Digit | Class::Emoji | Class::Mark | Class::Space) {
                let long_unit = match class {
                    Class::Space if first.is_ascii() => {
                        gap_before = Gap::Cut;
                        continue;
                    }
                    Class::Space => {
                        gap_before = Gap::Cut;
                        gap_after = Gap::Cut;
                        None
                    }
                    Class::Mark => {
                        gap_before = if gap_before == Gap::Cut { Gap::Cut } else { Gap::Joined };
                        None
                    }
                    Class::Emoji => Some(read_emoji(text)),
                    Class::Digit => keep_whole.then(|| read_number(text)),
                    _ => keep_whole.then(|| read_url(text).unwrap_or_else(|| read_word(text))),
                };
                if let Some(unit) = long_unit {
                    symbol = unit.symbol;
                    rest = text[unit.bytes..].chars();
                    // Few training texts have URLs or emoji, so these are words by rule. A bare pictograph of
                    // three bytes, such as a star, may be part of a word.
                    if symbol == URL_SYMBOL || (symbol == EMOJI_SYMBOL && unit.bytes > 3) {
                        gap_before = Gap::Cut;
                        gap_after = Gap::Cut;
                    }
                }
            }
            self.symbols.push(symbol);
            self.classes.push(class);
            self.gaps.push(std::mem::replace(&mut gap_before, gap_after));
            spans.push(Span { start: line.len() - text.len(), end: line.len() - rest.as_str().len() });
        }
    }
}

/// A unit at the start of some text, which may have several characters.
struct LongUnit {
    symbol: char,
    bytes: usize,
}

/// The bytes at the start of `text` for which `belongs` holds. It gets a character and the text after that
/// character.
fn prefix_len(text: &str, mut belongs: impl FnMut(char, &str) -> bool) -> usize {
    text.char_indices()
        .find(|&(offset, character)| !belongs(character, &text[offset + character.len_utf8()..]))
        .map_or(text.len(), |(offset, _)| offset)
}

fn starts_with_class(text: &str, first_class: Class) -> bool {
    text.starts_with(|character| class(character) == first_class)
}

/// Reads digits, with any decimal points and any commas that part thousands.
fn read_number(text: &str) -> LongUnit {
    let mut digits = 0_u8;
    let mut has_point = false;
    let bytes = prefix_len(text, |character, rest| {
        let is_digit = class(character) == Class::Digit;
        let is_point = to_half_width(character) == '.' && starts_with_class(rest, Class::Digit);
        digits = digits.saturating_add(is_digit.into());
        has_point |= is_point;
        is_digit
            || is_point
            || (character == ','
                && rest.chars().take(4).take_while(|&next| class(next) == Class::Digit).count() == 3)
    });
    LongUnit { symbol: char::from(b'0' + if has_point { 0 } else { digits.min(5) }), bytes }
}

/// Reads a word of an alphabet, with any digits, marks and inner apostrophes.
fn read_word(text: &str) -> LongUnit {
    let bytes = prefix_len(text, |character, rest| {
        matches!(class(character), Class::Letter | Class::Digit | Class::Mark)
            || ("'’".contains(character) && starts_with_class(rest, Class::Letter))
    });
    let word = &text[..bytes];
    let symbol = match (word.contains(char::is_uppercase), word.contains(char::is_lowercase)) {
        _ if word.chars().nth(1).is_none() => 'x',
        (true, true) => 'B',
        (true, false) => 'A',
        (false, _) => 'a',
    };
    LongUnit { symbol, bytes }
}

/// Reads a URL, if `text` starts with one, without the punctuation or the unmatched bracket that follows it.
fn read_url(text: &str) -> Option<LongUnit> {
    let has_prefix =
        |prefix: &&str| text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    ["http://", "https://", "ftp://", "www."].into_iter().find(has_prefix)?;
    let mut open_brackets = 0_usize;
    let len = prefix_len(text, |character, _| {
        let closes = ")]".contains(character);
        let is_unmatched = closes && open_brackets == 0;
        open_brackets = (open_brackets + usize::from("([".contains(character))).saturating_sub(closes.into());
        character.is_ascii_graphic() && !"<>\"".contains(character) && !is_unmatched
    });
    let url = text[..len].trim_end_matches(['.', ',', ';', ':', '!', '?', '\'', '(', '[']);
    Some(LongUnit { symbol: URL_SYMBOL, bytes: url.len() })
}

/// Reads a pictograph with its modifiers and whatever is joined to it, or the two letters of a flag.
fn read_emoji(text: &str) -> LongUnit {
    let is_flag_letter = |character| ('🇦'..='🇿').contains(&character);
    let mut count = 0;
    // The first pictograph counts as joined to what comes before it.
    let mut latest = ZERO_WIDTH_JOINER;
    let bytes = prefix_len(text, |character, _| {
        let previous = std::mem::replace(&mut latest, character);
        count += 1;
        let is_pictograph = class(character) == Class::Emoji || ('←'..='⇿').contains(&character);
        class(character) == Class::Mark
            || (previous == ZERO_WIDTH_JOINER && is_pictograph)
            || (count == 2 && is_flag_letter(previous) && is_flag_letter(character))
    });
    LongUnit { symbol: EMOJI_SYMBOL, bytes }
}
