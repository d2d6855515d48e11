//! The features by which a word's full tag is chosen.

use crate::tasks::parse::treebank::Symbol;
use crate::tasks::parse::weights::{feature, mix};

/// How far to either side the words and tags reach that count regardless of their place.
const REACH: usize = 4;

/// Hashes of how a word is written, in lower case.
#[derive(Clone, Copy, Default)]
pub struct Spelling {
    pub word: u32,
    /// Its last one to six characters.
    pub suffixes: [u32; 6],
    /// Its first one to four.
    pub prefixes: [u32; 4],
    /// Its runs of capitals, other letters, digits and each sign.
    pub shape: u32,
}

impl Spelling {
    pub fn new(word: &str) -> Self {
        let add = |hash: u32, sign: char| {
            let lower = if sign.is_ascii() {
                sign.to_ascii_lowercase()
            } else {
                sign.to_lowercase().next().unwrap_or(sign)
            };
            mix(hash.wrapping_add(lower.into()))
        };
        let mut spelling = Self::default();
        let mut last_class = '\0';
        for sign in word.chars() {
            spelling.word = add(spelling.word, sign);
            let class = match sign {
                _ if sign.is_uppercase() => 'X',
                _ if sign.is_alphabetic() => 'x',
                _ if sign.is_numeric() => '0',
                _ => sign,
            };
            if std::mem::replace(&mut last_class, class) != class {
                spelling.shape = mix(spelling.shape.wrapping_add(class.into()));
            }
        }
        let running = |hashes: &mut [u32], signs: &mut dyn Iterator<Item = char>| {
            hashes.iter_mut().fold(1, |hash, next| {
                *next = add(hash, signs.next().unwrap_or(' '));
                *next
            });
        };
        running(&mut spelling.suffixes, &mut word.chars().rev());
        running(&mut spelling.prefixes, &mut word.chars());
        spelling
    }
}

/// Replaces `features` with those of the word that follows the ones whose full tags are `earlier`.
#[inline(always)]
pub fn extract(spellings: &[Spelling], guessed: &[Symbol], earlier: &[u32], features: &mut Vec<u32>) {
    let position = earlier.len();
    let at = |offset: isize| spellings.get(position.wrapping_add_signed(offset)).copied().unwrap_or_default();
    let tag =
        |offset: isize| guessed.get(position.wrapping_add_signed(offset)).map_or(u32::MAX, |&tag| tag.into());
    let full_tag = |back: usize| earlier.get(position.wrapping_sub(back)).copied().unwrap_or(u32::MAX);
    let [before, here, after] = [-1, 0, 1].map(at);
    let guess = tag(0);
    features.clear();
    features.extend(
        (0..).zip(here.suffixes.into_iter().chain(here.prefixes)).map(|(kind, affix)| feature([kind, affix])),
    );
    features.extend([
        feature([10, here.word]),
        feature([11, here.word, guess]),
        feature([12, here.word, here.shape]),
        feature([13, here.shape, u32::from(position == 0)]),
        feature([14, guess]),
        feature([15, guess, here.suffixes[0]]),
        feature([16, guess, here.suffixes[1]]),
        feature([17, guess, here.suffixes[2]]),
        feature([18, guess, tag(1)]),
        feature([19, guess, tag(1), tag(2)]),
        feature([20, guess, tag(-1), tag(1)]),
        feature([21, guess, full_tag(1)]),
        feature([22, guess, full_tag(2), tag(-1)]),
        feature([23, before.word]),
        feature([24, after.word]),
        feature([25, before.word, here.word]),
        feature([26, here.word, after.word]),
        feature([27, here.word, tag(1)]),
        feature([28, here.word, tag(-1)]),
        feature([29, here.word, tag(1), tag(2)]),
        feature([30, before.suffixes[1], guess]),
        feature([31, after.suffixes[1], guess]),
        feature([32, before.shape, here.shape, after.shape]),
        feature([33, here.suffixes[1], full_tag(1)]),
        feature([34, at(2).word, guess]),
    ]);
    for back in (2..=REACH).take_while(|&back| back <= position) {
        features.extend([
            feature([35, guess, spellings[position - back].word]),
            feature([36, guess, full_tag(back)]),
        ]);
    }
    let ahead = guessed.iter().skip(position + 2).take(REACH - 1);
    features.extend(ahead.map(|&tag| feature([37, here.word, tag.into()])));
}
