//! Takes back the capitals of a heading that never came.
//!
//! A model decides each word's case before it knows whether a colon follows. Where nearly every document starts
//! with a heading, it starts any transcript in capitals.

use super::labels::Style;
use super::letters::{Case, is_boundary};
use super::render::Piece;
use super::spoken::Word;

/// Leaves a sentence's first words in capitals only if they are a heading, or are usually written so.
pub fn mend_capitals<'a>(pieces: &mut [Piece<'a>], words: &'a [Word], style: &Style) {
    let is_upper =
        |piece: &Piece| piece.text.contains(char::is_uppercase) && !piece.text.contains(char::is_lowercase);
    let mut at = 0;
    while at < pieces.len() {
        let (start, starts_line) = (at, at == 0 || pieces[at].gap.contains('\n'));
        at += 1;
        if !((starts_line || (pieces[start].gap != " " && is_boundary(&pieces[start].gap)))
            && is_upper(&pieces[start]))
        {
            continue;
        }
        let goes_on = |piece: &&Piece| {
            !is_boundary(&piece.gap) && !piece.text.is_empty() && !piece.text.contains(char::is_lowercase)
        };
        at += pieces[at..].iter().take_while(goes_on).count();
        let (first, Some(next)) = (&words[pieces[start].words.start], pieces.get(at)) else { break };
        let ends_heading =
            next.gap.contains([':', '：']) || next.gap.trim_start_matches(' ').starts_with('\n');
        let was_given = words[next.words.start].gap.contains([':', '：', '\n']);
        let ends_line = starts_line && next.gap.contains('\n');
        let is_heading =
            (ends_heading || ends_line) && (start > 0 || was_given || style.may_open_document(&first.folded));
        if is_heading {
            continue;
        }
        if ends_heading && next.form.is_none() && !next.text.is_empty() && !is_upper(next) {
            pieces[at].text = words[next.words.start].base().into();
        }
        if ends_heading && !pieces[at].text.is_empty() {
            pieces[at].gap = " ".into();
        }
        for (place, piece) in
            (start..at).zip(&mut pieces[start..at]).filter(|(_, piece)| piece.form.is_none())
        {
            let word = &words[piece.words.start];
            // An unknown word in capitals is a guess at an acronym, and a letter may be an initial.
            if (starts_line || word.entry.is_common()) && (word.folded.len() > 1 || word.folded == "a") {
                piece.text = if place == start { Case::Capital } else { Case::Usual }.apply(word.base());
            }
        }
    }
}
