//! Restores the transcript's gap where the format pass would make one number of two, or split a word.

use crate::tasks::edit::english::Lexeme;
use crate::tasks::edit::render::Segment;
use crate::tasks::edit::style::Style;
use crate::tasks::edit::words::Word;

/// Takes back a space between words that the transcript joins, and a mark without a space between two numbers
/// that the transcript separates.
pub fn restore_input_gaps(segments: &mut [Segment], words: &[Word], style: &Style) {
    for index in 1..segments.len() {
        let segment = &segments[index];
        let word = &words[segment.words.start];
        if segment.gap == " " {
            if word.gap.is_empty() && !style.may_insert_spaces() {
                segments[index].gap = "".into();
            }
        } else if segment.gap.len() <= 1
            && word.deleted_before().is_empty()
            && word.gap.ends_with(' ')
            && segment.gap != "\n"
        {
            let is_digit = |character: char| character.is_ascii_digit();
            let were_digits =
                word.lexeme == Lexeme::Digits && words[segment.words.start - 1].lexeme == Lexeme::Digits;
            let become_one_number = segments[index - 1].text.ends_with(is_digit)
                && segment.text.starts_with(is_digit)
                && !matches!(word.lexeme, Lexeme::Other | Lexeme::Digits)
                && matches!(&*segment.gap, "" | "." | ",");
            if were_digits || become_one_number {
                segments[index].gap = word.gap.to_string().into();
            }
        }
    }
}
