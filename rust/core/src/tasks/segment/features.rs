//! What the CRF knows of each unit (Yang and Vozila 2013). Model files hold the numbers of the groups.

use super::lexicon::Grades;
use super::matcher::Match;
use super::units::{OUTSIDE, Sentence};
use crate::learn::crf::{Group, Sink};

/// A symbol, seen from two places on either side.
pub(super) const SYMBOL: Group = Group { id: 0, span: 5 };
/// Two neighbours, seen from one place on either side.
pub(super) const PAIR: Group = Group { id: 1, span: 4 };
/// The two symbols around a unit.
pub(super) const AROUND: Group = Group { id: 2, span: 1 };
/// The classes of a unit and its neighbours, and whether it repeats the one or two before.
pub(super) const KINDS: Group = Group { id: 3, span: 1 };
/// Plus the length, for a word of up to [`SHORT`] units: a source and its grade.
const WORD: u16 = 4;
pub(super) const SHORT: usize = 6;
/// The same for one unit of a longer word, with its place there.
const LONG_WORD: Group = Group { id: WORD + SHORT as u16 + 1, span: 1 };

#[inline(always)]
fn add<const N: usize>(sink: &mut impl Sink, group: Group, first: isize, parts: [char; N]) {
    sink.add(group, group.key(parts.map(u64::from)), first, 1.0, || parts.map(String::from).into());
}

/// Replaces `padded` with the symbols, and two more on either side.
pub(super) fn pad(sentence: &Sentence, padded: &mut Vec<char>) {
    padded.clear();
    padded.reserve(sentence.len() + 4);
    padded.extend([OUTSIDE; 2]);
    padded.extend_from_slice(&sentence.symbols);
    padded.extend([OUTSIDE; 2]);
}

/// The parts of a unit's [`KINDS`]. `recent` is the two symbols before it, and its own.
#[inline(always)]
pub(super) fn kinds(sentence: &Sentence, at: usize, recent: &[char]) -> ([u8; 3], u8) {
    let class = |at: usize| sentence.classes.get(at).map_or(OUTSIDE as u8, |&class| class as u8);
    (
        [class(at.wrapping_sub(1)), class(at), class(at + 1)],
        b'0' + u8::from(recent[2] == recent[1]) + 2 * u8::from(recent[2] == recent[0]),
    )
}

/// `padded` is working memory.
pub(super) fn of_symbols(sentence: &Sentence, padded: &mut Vec<char>, sink: &mut impl Sink) {
    pad(sentence, padded);
    (-4..).zip(&*padded).for_each(|(first, &own)| add(sink, SYMBOL, first, [own]));
    (-3..).zip(padded.windows(2)).for_each(|(first, pair)| add(sink, PAIR, first, [pair[0], pair[1]]));
    for (at, near) in padded.windows(4).take(sentence.len()).enumerate() {
        let ([before, own, after], repeats) = kinds(sentence, at, near);
        add(sink, AROUND, at as isize, [near[1], near[3]]);
        add(sink, KINDS, at as isize, [before, own, after, repeats].map(char::from));
    }
}

#[inline(always)]
pub(super) fn of_words(matches: &[Match], grades: &[Grades], sink: &mut impl Sink) {
    for &Match { start, len, word } in matches {
        for (source, grade) in
            (b'0'..).zip(grades.get(word).copied().unwrap_or_default()).filter(|&(_, grade)| grade > 0)
        {
            let (source, grade) = (char::from(source), char::from(grade));
            if len <= SHORT {
                add(sink, Group { id: WORD + len as u16, span: len as u8 }, start as isize, [source, grade]);
            } else {
                let place = |at: usize| {
                    if at == 0 {
                        'B'
                    } else if at + 1 < len {
                        'M'
                    } else {
                        'E'
                    }
                };
                (0..len).for_each(|at| add(sink, LONG_WORD, (start + at) as isize, [source, place(at)]));
            }
        }
    }
}
