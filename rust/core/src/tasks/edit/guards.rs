//! What holds whatever a model has learned: no unknown word is lost, and no value is changed.

use super::Grammar;
use super::english::Lexeme;
use super::labels::Style;
use super::render::Piece;
use super::spoken::{Replacement, Word, repeat};
use crate::text::UNKNOWN;

/// Whether deleting the word `at` could change a number: it is in digits, or one of several number words. Only
/// "one one" counts as a stutter.
#[inline]
pub fn is_value(words: &[Word], at: usize) -> bool {
    let lexeme = |at: usize| words.get(at).map_or(Lexeme::Other, |word| word.lexeme);
    let is_part = |at: usize| match lexeme(at) {
        Lexeme::Point => lexeme(at + 1).is_number() || lexeme(at + 1) == Lexeme::Oh,
        Lexeme::Oh => lexeme(at.wrapping_sub(1)).is_number() || lexeme(at.wrapping_sub(1)) == Lexeme::Point,
        other => other.is_number(),
    };
    let is_stutter = || [at, at + 1].map(lexeme) == [Lexeme::Small(1); 2] && !is_part(at + 2);
    lexeme(at) == Lexeme::Digits
        || (is_part(at) && (is_part(at.wrapping_sub(1)) || (is_part(at + 1) && !is_stutter())))
}

/// Whether the word `at` may be deleted. One that training never saw is kept, unless it was broken off or is said
/// again. The first half of "pre- and post-war" was not broken off.
#[inline]
pub fn is_expendable(words: &[Word], at: usize) -> bool {
    let word = &words[at];
    let is_suspended = || {
        words.get(at + 2).is_some_and(|later| {
            later.text.trim_end_matches('-').contains('-')
                && !later.folded.starts_with(word.folded.trim_end_matches('-'))
        })
    };
    !is_value(words, at)
        && if word.is_fragment() {
            !is_suspended()
        } else {
            word.entry.id != UNKNOWN || repeat(words, at).is_some()
        }
}

/// The name of what a model may learn from this replacement. One that turns a number into another counts as keeping it.
pub fn learnable<'a>(word: &Word, replacement: &'a Replacement) -> &'a str {
    let is_number =
        |own: &str| own.contains(char::is_numeric) || Lexeme::of(own, Grammar::English).is_number();
    let is_other_number = |text: &str| text.split(' ').any(|own| own != word.folded && is_number(own));
    match replacement {
        Replacement::Text(text) if word.lexeme.is_number() && is_other_number(text) => {
            Replacement::Keep.name()
        }
        _ => replacement.name(),
    }
}

/// Takes back the gaps that would make one number of two, or part words that were given without a space.
pub fn keep_apart(pieces: &mut [Piece], words: &[Word], style: &Style) {
    for at in 1..pieces.len() {
        let (piece, word) = (&pieces[at], &words[pieces[at].words.start]);
        if piece.gap == " " {
            if word.gap.is_empty() && !style.judges_spaces() {
                pieces[at].gap = "".into();
            }
        } else if piece.gap.len() <= 1
            && word.dropped.is_empty()
            && word.gap.ends_with(' ')
            && piece.gap != "\n"
        {
            let is_digit = |own: char| own.is_ascii_digit();
            let were_digits =
                [word, &words[piece.words.start - 1]].iter().all(|own| own.lexeme == Lexeme::Digits);
            let are_digits = pieces[at - 1].text.ends_with(is_digit) && piece.text.starts_with(is_digit);
            if were_digits
                || (are_digits
                    && word.lexeme != Lexeme::Other
                    && word.lexeme != Lexeme::Digits
                    && matches!(&*piece.gap, "" | "." | ","))
            {
                pieces[at].gap = word.gap.to_string().into();
            }
        }
    }
}
