//! Which words a model may delete, and which replacements it may learn.

use crate::tasks::edit::Grammar;
use crate::tasks::edit::english::Lexeme;
use crate::tasks::edit::words::{Replacement, Word, repeat_distance};
use crate::text::UNKNOWN;

/// Whether deleting the word at `position` could change a number: the word is in digits, or is one of several
/// number words in a row. Only "one one" counts as a stutter.
#[inline]
pub fn is_part_of_value(words: &[Word], position: usize) -> bool {
    let lexeme = |position: usize| words.get(position).map_or(Lexeme::Other, |word| word.lexeme);
    let is_number_word = |position: usize| match lexeme(position) {
        Lexeme::Point => lexeme(position + 1).is_number() || lexeme(position + 1) == Lexeme::Oh,
        Lexeme::Oh => {
            lexeme(position.wrapping_sub(1)).is_number() || lexeme(position.wrapping_sub(1)) == Lexeme::Point
        }
        other => other.is_number(),
    };
    let is_stutter =
        || [position, position + 1].map(lexeme) == [Lexeme::Small(1); 2] && !is_number_word(position + 2);
    lexeme(position) == Lexeme::Digits
        || (is_number_word(position)
            && (is_number_word(position.wrapping_sub(1)) || (is_number_word(position + 1) && !is_stutter())))
}

/// Whether the word at `position` may be deleted. A word that training never saw is kept, unless it is a
/// fragment or is said again. The first half of "pre- and post-war" has a suspended hyphen, and is no
/// fragment.
#[inline]
pub fn may_delete(words: &[Word], position: usize) -> bool {
    let word = &words[position];
    let is_suspended = || {
        words.get(position + 2).is_some_and(|later| {
            later.text.trim_end_matches('-').contains('-')
                && !later.folded.starts_with(word.folded.trim_end_matches('-'))
        })
    };
    !is_part_of_value(words, position)
        && if word.is_fragment() {
            !is_suspended()
        } else {
            word.entry.id != UNKNOWN || repeat_distance(words, position).is_some()
        }
}

/// The name under which training counts this `replacement` of `word`. A replacement that turns a number into
/// another counts as keeping the word.
pub fn learnable_name<'a>(word: &Word, replacement: &'a Replacement) -> &'a str {
    let is_number =
        |part: &str| part.contains(char::is_numeric) || Lexeme::of(part, Grammar::English).is_number();
    let is_other_number = |text: &str| text.split(' ').any(|part| part != word.folded && is_number(part));
    match replacement {
        Replacement::Text(text) if word.lexeme.is_number() && is_other_number(text) => {
            Replacement::Keep.name()
        }
        _ => replacement.name(),
    }
}
