//! Takes back the capitals of a heading that never came.
//!
//! A model decides each word's case before it knows whether a colon follows. Where nearly every document
//! starts with a heading, it starts any transcript in capitals.

use crate::tasks::edit::characters::{Case, is_boundary};
use crate::tasks::edit::render::Segment;
use crate::tasks::edit::style::Style;
use crate::tasks::edit::words::Word;

/// Leaves a sentence's first words in capitals only if they are a heading, or are usually written so.
pub fn mend_capitals<'a>(segments: &mut [Segment<'a>], words: &'a [Word], style: &Style) {
    let is_upper = |segment: &Segment| {
        segment.text.contains(char::is_uppercase) && !segment.text.contains(char::is_lowercase)
    };
    let mut end = 0;
    while end < segments.len() {
        let start = end;
        let starts_line = start == 0 || segments[start].gap.contains('\n');
        end += 1;
        let starts_sentence =
            starts_line || (segments[start].gap != " " && is_boundary(&segments[start].gap));
        if !(starts_sentence && is_upper(&segments[start])) {
            continue;
        }
        let continues_capitals = |segment: &&Segment| {
            !is_boundary(&segment.gap)
                && !segment.text.is_empty()
                && !segment.text.contains(char::is_lowercase)
        };
        end += segments[end..].iter().take_while(continues_capitals).count();
        // The segments from `start` to `end` are in capitals. The gap after them shows whether they are a
        // heading.
        let first_word = &words[segments[start].words.start];
        let Some(next) = segments.get(end) else { break };
        let ends_heading =
            next.gap.contains([':', '：']) || next.gap.trim_start_matches(' ').starts_with('\n');
        let input_ends_heading = words[next.words.start].gap.contains([':', '：', '\n']);
        let ends_line = starts_line && next.gap.contains('\n');
        let is_heading = (ends_heading || ends_line)
            && (start > 0 || input_ends_heading || style.may_open_document(&first_word.folded));
        if is_heading {
            continue;
        }
        // The false heading's colon or line break goes, and so does the capital after it.
        if ends_heading && next.form.is_none() && !next.text.is_empty() && !is_upper(next) {
            segments[end].text = words[next.words.start].base_form().into();
        }
        if ends_heading && !segments[end].text.is_empty() {
            segments[end].gap = " ".into();
        }
        for (index, segment) in
            (start..end).zip(&mut segments[start..end]).filter(|(_, segment)| segment.form.is_none())
        {
            let word = &words[segment.words.start];
            // An unknown word in capitals is a guess at an acronym, and a letter may be an initial.
            if (starts_line || word.entry.is_common()) && (word.folded.len() > 1 || word.folded == "a") {
                segment.text =
                    if index == start { Case::Capital } else { Case::Usual }.apply(word.base_form());
            }
        }
    }
}
