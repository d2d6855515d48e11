//! Characters and their n-grams as features. Their names are in brackets, which show the spaces.

use std::ops::Range;

use super::{Sink, extend, key};

/// The type of an n-gram of characters is this plus its length, up to [`MAX_TYPED_LENGTH`]. A whole word has
/// this type itself.
const CHARACTERS: u8 = 22;
const MAX_TYPED_LENGTH: usize = 9;
/// From here on come Chinese, Japanese and Korean, where a character says as much as several letters.
const FIRST_WIDE: char = '\u{2e80}';
/// The base of the polynomial hash.
const BASE: u64 = 0xd6e8_feb8_6659_fd93;

/// A text or a word between two spaces, with memory that is reused.
#[derive(Default)]
pub struct CharacterExtractor {
    characters: Vec<char>,
    /// Where the spaces are.
    spaces: Vec<usize>,
    /// The polynomial hash of the first so many characters, from which that of any stretch follows in one step.
    prefixes: Vec<u64>,
    /// How often each character has come, which is zero between texts; and those that have, each once.
    counts: Vec<u32>,
    distinct: Vec<char>,
}

/// The first powers of [`BASE`].
static POWERS: [u64; 32] = {
    let mut powers = [1; 32];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = BASE.wrapping_mul(powers[exponent - 1]);
        exponent += 1;
    }
    powers
};

/// What each ASCII character counts as, with its case and in lower case.
static ASCII: [[u8; 128]; 2] = {
    let mut forms = [[b' '; 128]; 2];
    let mut byte = 0;
    while byte < 128_u8 {
        if !(byte as char).is_whitespace() {
            forms[0][byte as usize] = byte;
            forms[1][byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    forms
};

/// `items`, made so long.
fn with_room<T: Clone + Default>(items: &mut Vec<T>, len: usize) -> &mut [T] {
    items.resize(len, T::default());
    items
}

impl CharacterExtractor {
    /// Takes `text`, in which any run of white space is one space. With `lowercase`, ASCII letters are put so.
    fn load(&mut self, text: &str, lowercase: bool) {
        let ascii = &ASCII[usize::from(lowercase)];
        let characters = with_room(&mut self.characters, text.len() + 2);
        let spaces = with_room(&mut self.spaces, text.len() + 2);
        let prefixes = with_room(&mut self.prefixes, text.len() + 3);
        characters[0] = ' ';
        let mut hash = u64::from(' ');
        prefixes[1] = hash;
        let mut size = 1;
        let mut space_count = 1;
        let mut follows_space = true;
        // Where words end cannot be predicted, so each step notes its place, and only a space keeps that.
        let mut take = |character: char| {
            let (letter, is_space) = match ascii.get(character as usize) {
                Some(&byte) => (char::from(byte), byte == b' '),
                None if character.is_whitespace() => (' ', true),
                None => (character, false),
            };
            if is_space & follows_space {
                return;
            }
            hash = hash.wrapping_mul(BASE).wrapping_add(letter.into());
            characters[size] = letter;
            prefixes[size + 1] = hash;
            spaces[space_count] = size;
            space_count += usize::from(is_space);
            size += 1;
            follows_space = is_space;
        };
        text.chars().for_each(&mut take);
        take(' ');
        // A blank text has no features.
        let size = if size == 1 { 0 } else { size };
        self.characters.truncate(size);
        self.prefixes.truncate(size + 1);
        self.spaces.truncate(space_count);
    }

    /// Passes on each distinct character with its count, and returns the greatest. A text has few, so counting them
    /// here spares the sink half of its work.
    fn add_characters(&mut self, sink: &mut impl Sink) -> char {
        let greatest = self.characters.iter().copied().max().unwrap_or(' ');
        self.counts.resize(self.counts.len().max(greatest as usize + 1), 0);
        let distinct = with_room(&mut self.distinct, self.characters.len());
        let mut size = 0;
        for &character in &self.characters {
            let count = &mut self.counts[character as usize];
            distinct[size] = character;
            size += usize::from(*count == 0);
            *count = count.saturating_add(1);
        }
        for &character in &distinct[..size] {
            let count = std::mem::take(&mut self.counts[character as usize]);
            sink.add(Self::key([0, character.into()], 0, 1), count as f32, || format!("[{character}]"));
        }
        greatest
    }

    fn name(&self, stretch: Range<usize>) -> String {
        format!("[{}]", String::from_iter(&self.characters[stretch]))
    }

    /// The key of the characters between two `prefixes`. `power` is [`BASE`] to their number.
    #[inline(always)]
    fn key([start, end]: [u64; 2], power: u64, typed_length: usize) -> u64 {
        let hash = end.wrapping_sub(start.wrapping_mul(power));
        key(extend(0, hash), CHARACTERS + typed_length.min(MAX_TYPED_LENGTH) as u8)
    }

    fn add_ngrams(&self, length: usize, sink: &mut impl Sink) {
        let power = BASE.wrapping_pow(length as u32);
        let pairs = self.prefixes.iter().zip(self.prefixes.get(length..).unwrap_or_default());
        let keys = pairs.map(|(&start, &end)| Self::key([start, end], power, length));
        sink.add_all(keys, |first| self.name(first..first + length));
    }

    /// Passes on each n-gram of a `word`, from two characters to `longest`.
    pub fn of_word(&mut self, word: &str, longest: usize, sink: &mut impl Sink) {
        self.load(word, false);
        (2..=longest.min(self.prefixes.len())).for_each(|length| self.add_ngrams(length, sink));
    }

    /// Passes on each character of `text`, each n-gram of this `length`, each pair of wide characters and each
    /// stretch between spaces. That tells languages apart as well as all n-grams up to five do, with a third of
    /// the features: overlapping n-grams mostly say the same.
    pub fn of_text(&mut self, text: &str, length: usize, lowercase: bool, sink: &mut impl Sink) {
        self.load(text, lowercase);
        let greatest = self.add_characters(sink);
        if length > 1 {
            self.add_ngrams(length, sink);
        }
        let Self { characters, spaces, prefixes, .. } = &*self;
        if length > 2 && greatest >= FIRST_WIDE {
            for (first, pair) in characters.windows(2).enumerate() {
                if pair[0].min(pair[1]) >= FIRST_WIDE {
                    let key = Self::key([prefixes[first], prefixes[first + 2]], BASE.wrapping_mul(BASE), 2);
                    sink.add(key, 1.0, || self.name(first..first + 2));
                }
            }
        }
        let word_key = |ends: &[usize]| {
            let length = ends[1] - ends[0];
            let power = POWERS.get(length).copied().unwrap_or_else(|| BASE.wrapping_pow(length as u32));
            Self::key([prefixes[ends[0]], prefixes[ends[1]]], power, 0)
        };
        let word = |index: usize| String::from_iter(&characters[spaces[index] + 1..spaces[index + 1]]);
        sink.add_all(spaces.windows(2).map(word_key), word);
    }
}
