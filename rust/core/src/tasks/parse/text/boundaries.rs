//! The questions that split text: at each gap between [`Atom`]s, whether a token ends, and whether a sentence does.
//!
//! They are asked from left to right, and each has hashed features of the atoms around its gap. A simple rule
//! gives each a first answer, so that a small treebank need only correct that.

use super::atoms::{Atom, Gap, Shape};
use crate::tasks::parse::table::HashedTable;
use crate::tasks::parse::weights::feature;
use crate::text::features::extend;
use crate::text::running::{Ending, TextToken};
use crate::text::sentence_ends::is_abbreviation;

/// The lexicon holds tokens of up to this many atoms.
pub const MAX_TOKEN_ATOMS: usize = 8;
/// The log odds that a rule gives its answer.
const RULE_ODDS: f32 = 1.5;

/// Tokens of the treebank. The value of each has a bit for each fold that it occurs in.
#[derive(Clone, Copy)]
pub struct Lexicon<'a> {
    /// Tokens of several atoms, all their starts, and words in lower case.
    pub table: &'a HashedTable,
    /// The bits of the folds that count.
    pub folds: u32,
}

/// The key of a token, from that of its start and its last atom.
pub fn token_key(start: Option<u64>, atom: &Atom) -> u64 {
    let has_space = start.is_some() && atom.gap != Gap::None;
    extend(start.unwrap_or(2), u64::from(atom.hash) << 1 | u64::from(has_space))
}

impl Lexicon<'_> {
    /// `None` if no token starts so.
    fn has(self, key: u64) -> Option<bool> {
        self.table.get(key).map(|folds| folds as u32 & self.folds != 0)
    }
}

/// The atoms of the longest known tokens that end at a gap, start there, and span it.
#[derive(Clone, Copy, Default)]
pub struct Matches {
    ending: u8,
    starting: u8,
    spanning: u8,
}

/// Whether a boundary is at a gap.
pub struct Question<'a> {
    /// Whether it is that of a sentence, and not of a token.
    pub is_of_sentence: bool,
    /// The index of the atom after the gap.
    pub atom: usize,
    /// The log odds that the rule gives.
    pub odds: f32,
    pub features: &'a [u32],
}

/// A paragraph that is being split.
pub struct Scan<'a> {
    pub text: &'a str,
    pub atoms: &'a [Atom],
    pub lexicon: Lexicon<'a>,
    /// Whether a token may have a space inside.
    pub joins_spaces: bool,
}

/// What has been read of a token.
#[derive(Clone, Copy, Default)]
struct TokenSoFar {
    first_atom: usize,
    hash: u32,
    classes: u32,
}

/// The same for a sentence.
#[derive(Clone, Copy, Default)]
struct SentenceSoFar {
    first_atom: usize,
    tokens: u32,
    lower_words: u32,
    /// Whether a quotation or a bracket is open.
    is_open: bool,
    previous_token: u32,
}

/// The hashes and the classes of the three atoms on each side of a gap, each with whether a space comes before.
struct Window {
    words: [u32; 6],
    classes: [u32; 6],
}

impl Scan<'_> {
    #[inline(always)]
    fn window(&self, next: usize) -> Window {
        let view = |part: fn(&Atom) -> u32| {
            std::array::from_fn(|offset| {
                let atom = self.atoms.get((next + offset).wrapping_sub(3));
                atom.map_or(u32::MAX, |atom| part(atom) << 1 | u32::from(atom.gap != Gap::None))
            })
        };
        Window { words: view(|atom| atom.hash), classes: view(|atom| atom.class) }
    }

    fn written(&self, atom: usize) -> &str {
        self.atoms.get(atom).map_or("", |atom| &self.text[atom.start..atom.end])
    }

    #[inline(always)]
    fn may_join(&self, next: usize) -> bool {
        self.atoms
            .get(next)
            .is_some_and(|atom| atom.gap == Gap::None || (self.joins_spaces && atom.gap == Gap::OneSpace))
    }

    /// Replaces `matches` with those of the gap before each atom.
    #[inline(always)]
    fn find_matches(&self, matches: &mut Vec<Matches>) {
        matches.clear();
        matches.resize(self.atoms.len() + 1, Matches::default());
        for first in (0..self.atoms.len()).filter(|&first| self.may_join(first + 1)) {
            let mut key = token_key(None, &self.atoms[first]);
            for last in (first + 1..first + MAX_TOKEN_ATOMS).take_while(|&last| self.may_join(last)) {
                key = token_key(Some(key), &self.atoms[last]);
                let Some(is_token) = self.lexicon.has(key) else { break };
                let len = if is_token { (last + 1 - first) as u8 } else { 0 };
                matches[first].starting = matches[first].starting.max(len);
                matches[last + 1].ending = matches[last + 1].ending.max(len);
                matches[first + 1..=last].iter_mut().for_each(|gap| gap.spanning = gap.spanning.max(len));
            }
        }
    }

    /// The rule keeps together letters and digits, a repeated sign, and the marks inside numbers, words and initials.
    #[inline(always)]
    fn is_joined_by_rule(&self, next: usize) -> bool {
        let is_inner_mark = |mark: usize| {
            let Some(&[before, mark_atom, after]) =
                self.atoms.get(mark.wrapping_sub(1)..).and_then(<[Atom]>::first_chunk)
            else {
                return false;
            };
            let both = |test: fn(Atom) -> bool| test(before) && test(after);
            (mark_atom.shape, mark_atom.gap, after.gap) == (Shape::Sign, Gap::None, Gap::None)
                && match self.written(mark) {
                    "'" | "’" | "_" => both(Atom::is_alphanumeric),
                    "." if both(|atom| matches!(atom.shape, Shape::LowerLetter | Shape::CapitalLetter)) => {
                        true
                    }
                    "." | "," | ":" => both(|atom| atom.shape == Shape::Number),
                    _ => false,
                }
        };
        let (left, right) = (self.atoms[next - 1], self.atoms[next]);
        right.gap == Gap::None
            && ((left.is_alphanumeric() && right.is_alphanumeric())
                || (left.hash == right.hash
                    && matches!(self.written(next), "." | "-" | "!" | "?" | "*" | "="))
                || is_inner_mark(next - 1)
                || is_inner_mark(next))
    }

    /// The features of whether a token ends before the atom `next`.
    #[inline(always)]
    fn token_features(&self, next: usize, token: TokenSoFar, matches: Matches, rule: u32) -> [u32; 30] {
        let Window { words: [w0, w1, w2, w3, w4, _], classes: [c0, c1, c2, c3, c4, c5] } = self.window(next);
        let [ending, starting, spanning] =
            [matches.ending, matches.starting, matches.spanning].map(|len| u32::from(len.min(4)));
        let length = (next - token.first_atom).min(5) as u32;
        let before = self.written(next - 1);
        let last_bytes = before.bytes().rev().take(2).fold(0, |sum, byte| sum << 8 | u32::from(byte));
        let abbreviates = u32::from(self.written(next) == "." && before.len() < 8 && is_abbreviation(before));
        let is_word =
            |atom: usize| u32::from(self.lexicon.has(token_key(None, &self.atoms[atom])) == Some(true));
        [
            feature([0, rule]),
            feature([1, rule, c2, c3]),
            feature([2, w2]),
            feature([3, w3]),
            feature([4, w2, w3]),
            feature([5, w1, w2]),
            feature([6, w3, w4]),
            feature([7, w1, w2, w3]),
            feature([8, w2, w3, w4]),
            feature([9, c1, c2, c3]),
            feature([10, c2, c3, c4]),
            feature([11, c1, c2, c3, c4]),
            feature([12, c2, c3, c4, c5]),
            feature([13, c0, c1, c2, c3]),
            feature([14, w2, c3, c4 & 1]),
            feature([15, c2, w3, c4]),
            feature([16, w1, c2, c3]),
            feature([17, c2, c3, w4]),
            feature([18, w0, w1, c2]),
            feature([19, token.hash, w3]),
            feature([20, token.classes, c3, c4 & 1]),
            feature([21, length, c2]),
            feature([22, length, w3]),
            feature([23, last_bytes, c3]),
            feature([24, abbreviates, c3, c4]),
            feature([25, spanning, ending, starting]),
            feature([26, spanning, c2, c3]),
            feature([27, spanning.min(1), length, starting]),
            feature([28, is_word(next - 1), c2, c3, c4 & 1]),
            feature([29, token.hash]),
        ]
    }

    /// The features of whether a sentence ends before the atom `next`.
    #[inline(always)]
    fn sentence_features(
        &self,
        next: usize,
        sentence: SentenceSoFar,
        token: TokenSoFar,
        ending: u32,
    ) -> [u32; 26] {
        let Window { words: [_, w1, w2, w3, w4, _], classes: [c0, c1, c2, c3, c4, c5] } = self.window(next);
        let is_word = u32::from(self.lexicon.has(token_key(None, &self.atoms[next])) == Some(true));
        let length = (sentence.tokens.min(16) + 1).ilog2();
        let rest = (self.atoms.len() - next).min(8).ilog2();
        let first = self.atoms[sentence.first_atom];
        [
            feature([40, ending]),
            feature([41, ending, c3]),
            feature([42, ending, c3, is_word]),
            feature([43, ending, w3]),
            feature([44, ending, c3, c4]),
            feature([45, token.hash, c3 & 1]),
            feature([46, token.hash, c3]),
            feature([47, token.classes, c3, is_word]),
            feature([48, token.hash, w3]),
            feature([49, sentence.previous_token, token.hash]),
            feature([50, w1, c2, c3]),
            feature([51, w3, c3]),
            feature([52, w3, w4, c3]),
            feature([53, c1, c2, c3]),
            feature([54, c2, c3, c4]),
            feature([55, c1, c2, c3, c4]),
            feature([56, c0, c1, c2, c3]),
            feature([57, c2, c3, c4, c5]),
            feature([58, w2, c3 & 1]),
            feature([59, length, c2]),
            feature([60, length, sentence.lower_words.min(2), c3, is_word]),
            feature([61, rest, c2, c3]),
            feature([62, u32::from(sentence.is_open), c2, c3]),
            feature([63, first.class, length, c2]),
            feature([64, first.hash, length, c2]),
            feature([65, c2, w3, c3]),
        ]
    }

    /// Replaces `tokens` with those that follow from the answers of `ask`. `matches` is scratch memory.
    #[inline(always)]
    pub fn split(
        &self,
        mut ask: impl FnMut(Question) -> bool,
        matches: &mut Vec<Matches>,
        tokens: &mut Vec<TextToken>,
    ) {
        self.find_matches(matches);
        tokens.clear();
        let odds = |answer: bool| if answer { RULE_ODDS } else { -RULE_ODDS };
        let mut token = TokenSoFar::default();
        let mut sentence = SentenceSoFar::default();
        for (index, atom) in self.atoms.iter().enumerate() {
            let next = index + 1;
            token.hash = token.hash.wrapping_mul(0x9e37_79b1).wrapping_add(atom.hash);
            token.classes = token.classes.wrapping_mul(0x9e37_79b1).wrapping_add(atom.class ^ 1 << 16);
            if self.may_join(next) {
                let rule = !self.is_joined_by_rule(next);
                let features = &self.token_features(next, token, matches[next], rule.into());
                if !ask(Question { is_of_sentence: false, atom: next, odds: odds(rule), features }) {
                    continue;
                }
            }
            tokens.push(TextToken::new(self.atoms[token.first_atom].start..atom.end));
            sentence.tokens += 1;
            sentence.lower_words += u32::from(atom.is_lower());
            sentence.is_open ^= atom.shape == Shape::Sign
                && self.written(index).starts_with(['"', '“', '”', '„', '«', '»', '(', ')', '「', '」']);
            let ends_sentence = self.atoms.get(next).is_none_or(|following| {
                let is_sign = atom.shape == Shape::Sign;
                let may_end =
                    is_sign || (following.gap != Gap::None && !(atom.is_lower() && following.is_lower()));
                may_end && {
                    let ending =
                        if is_sign { Ending::of(self.text, tokens, following.start) } else { Ending::None };
                    let rule = ending == Ending::Stop && !following.is_lower();
                    let features = &self.sentence_features(next, sentence, token, ending as u32);
                    ask(Question { is_of_sentence: true, atom: next, odds: odds(rule), features })
                }
            });
            sentence.previous_token = token.hash;
            token = TokenSoFar { first_atom: next, ..TokenSoFar::default() };
            if let Some(last) = tokens.last_mut().filter(|_| ends_sentence) {
                last.ends_sentence = true;
                sentence = SentenceSoFar { first_atom: next, ..SentenceSoFar::default() };
            }
        }
    }
}
