//! Reads the right decisions of both passes off an alignment: the replacement of each spoken word, and how
//! each remaining word was written.

use std::borrow::Cow;

use crate::base::runtime::parallel::prelude::*;

use super::{Action, AlignedPair, Step};
use crate::Result;
use crate::base::runtime::{Job, ranges_of};
use crate::tasks::edit::characters::{fold, is_blank};
use crate::tasks::edit::english::{Lexeme, readings};
use crate::tasks::edit::render::{FIRST_ITEM, NEXT_ITEM};
use crate::tasks::edit::words::{Replacement, Word, apply_replacements, split_words};

/// Examples are built in batches of about this many words.
const BATCH_WORDS: usize = 1 << 14;

/// What a word was written as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TargetKind {
    Word,
    /// The word starts a number in digits, which has this form and takes `len` words.
    Number {
        form: &'static str,
        len: usize,
    },
    /// The word is a later word of such a number.
    InsideNumber,
    /// The word is the end marker.
    End,
}

/// How the document writes a word, which is what the format pass should produce for it.
#[derive(Clone, Debug)]
pub struct Target<'a> {
    /// The marks and the white space before the word.
    pub gap: Cow<'a, str>,
    pub text: &'a str,
    pub kind: TargetKind,
    pub in_heading: bool,
}

/// A training example for both passes.
pub struct Example<'a> {
    /// The input of the wording pass: the transcript's words and the end marker.
    pub spoken: Vec<Word<'a>>,
    /// The right replacement of each spoken word, the end marker excepted.
    pub replacements: Vec<Replacement<'a>>,
    /// The input of the format pass: the words that those replacements leave, and the end marker.
    pub words: Vec<Word<'a>>,
    /// The target of each of `words`.
    pub targets: Vec<Target<'a>>,
}

/// A word of the document, linked to the transcript.
struct WrittenWord<'a> {
    target: Target<'a>,
    /// The position of the spoken word whose replacement it belongs to. An inserted word has none at first.
    spoken_position: Option<usize>,
    /// Whether it is that very spoken word.
    is_kept: bool,
}

impl AlignedPair<'_> {
    /// Builds the pair's example. That takes far more memory than the pair, so examples are not kept.
    pub fn example(&self) -> Example<'_> {
        let spoken = split_words(&self.spoken, self.grammar);
        let (mut written_words, end_target) = self.written_words(&spoken);
        attach_insertions(&mut written_words);
        let mut replacements = vec![Replacement::Delete; spoken.len() - 1];
        for group in written_words.chunk_by(|a, b| a.spoken_position == b.spoken_position) {
            let position = group[0].spoken_position.unwrap_or_default();
            let folded = |written: &WrittenWord<'_>| {
                if written.is_kept {
                    spoken[position].folded.to_string()
                } else {
                    fold(written.target.text).into()
                }
            };
            replacements[position] = match group {
                [only] if only.is_kept || folded(only) == spoken[position].folded => Replacement::Keep,
                _ => Replacement::Text(group.iter().map(folded).collect::<Vec<_>>().join(" ").into()),
            };
        }
        let words = apply_replacements(&spoken, &replacements, self.grammar);
        let mut targets: Vec<Target> =
            written_words.into_iter().map(|written| written.target).chain([end_target]).collect();
        // A word that is already in digits counts as a number of one word.
        let mut digit_readings = Vec::new();
        for (position, target) in targets.iter_mut().enumerate() {
            if words[position].lexeme == Lexeme::Digits && target.kind == TargetKind::Word {
                readings(&words[position..], &mut digit_readings);
                target.kind = TargetKind::Number { form: digit_readings[0].form, len: 1 };
            }
        }
        Example { spoken, replacements, words, targets }
    }

    /// The words of the document, and the target of the end marker.
    fn written_words(&self, spoken: &[Word]) -> (Vec<WrittenWord<'_>>, Target<'_>) {
        let document = &*self.written;
        let mut written_words = Vec::with_capacity(spoken.len());
        // The document is used up to `consumed`. A gap that holds an item's number is put together in
        // `pending_gap`.
        let mut consumed = 0;
        let mut pending_gap = String::new();
        let mut position = 0;
        let finish_gap = |pending_gap: &mut String, rest| {
            if pending_gap.is_empty() {
                Cow::Borrowed(rest)
            } else {
                (std::mem::take(pending_gap) + rest).into()
            }
        };
        for &Step { action, word_count, in_heading, ref bytes } in &self.steps {
            let (start, mut end) = (bytes.start as usize, bytes.end as usize);
            let word_count = usize::from(word_count);
            let spoken_position = (word_count > 0).then_some(position);
            let mut push = |gap, text, kind, spoken_position, is_kept| {
                let target = Target { gap, text, kind, in_heading };
                written_words.push(WrittenWord { target, spoken_position, is_kept });
            };
            match action {
                // Nothing of the document is consumed, so any inserted text falls into the next gap.
                Action::Delete | Action::InsertIntoGap => end = consumed,
                Action::InsertItemNumber => {
                    pending_gap += &document[consumed..start];
                    pending_gap.push(if &document[start..end] == "1" { FIRST_ITEM } else { NEXT_ITEM });
                }
                Action::Keep => {
                    end += usize::from(spoken[position].is_fragment() && document[end..].starts_with('-'));
                    let gap = finish_gap(&mut pending_gap, &document[consumed..start]);
                    push(gap, &document[start..end], TargetKind::Word, spoken_position, true);
                }
                Action::Number(form) => {
                    let inside = (position + 1..position + word_count)
                        .filter(|&later| spoken[later].lexeme != Lexeme::Filler);
                    let kind = TargetKind::Number { form, len: 1 + inside.clone().count() };
                    let gap = finish_gap(&mut pending_gap, &document[consumed..start]);
                    push(gap, &document[start..end], kind, spoken_position, true);
                    inside.for_each(|later| push("".into(), "", TargetKind::InsideNumber, Some(later), true));
                }
                Action::Replace | Action::Insert => {
                    let mut offset = start;
                    for text in document[start..end].split_whitespace() {
                        offset += document[offset..].find(text).unwrap_or_default();
                        let gap = finish_gap(&mut pending_gap, &document[consumed..offset]);
                        push(gap, text, TargetKind::Word, spoken_position, false);
                        offset += text.len();
                        consumed = offset;
                    }
                }
            }
            consumed = end;
            position += word_count;
        }
        let gap = finish_gap(&mut pending_gap, &document[consumed..]);
        (written_words, Target { gap, text: "", kind: TargetKind::End, in_heading: false })
    }
}

/// Runs `prepare` on the example of each pair, in parallel, and passes the results to `consume`, in order.
/// Only one batch of examples exists at any time.
pub fn for_each_example<'a, T: Send>(
    pairs: &'a [AlignedPair],
    job: &Job,
    prepare: impl Fn(Example<'a>) -> T + Sync,
    mut consume: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    for batch in ranges_of(pairs.iter().map(|pair| pair.steps.len()), BATCH_WORDS) {
        let batch = &pairs[batch];
        let prepared: Vec<T> = batch.par_iter().map(|pair| prepare(pair.example())).collect();
        prepared.into_iter().try_for_each(&mut consume)?;
        job.advance(batch.len())?;
    }
    Ok(())
}

/// Makes inserted words part of the previous word's replacement, since every written word must replace a
/// spoken one. They join the next word's instead at the start of the document, or if punctuation parts them
/// from the previous word and none from the next.
fn attach_insertions(words: &mut [WrittenWord]) {
    let is_inserted = |word: &WrittenWord| word.spoken_position.is_none();
    let mut start = 0;
    while let Some(skipped) = words[start..].iter().position(is_inserted) {
        start += skipped;
        let end = start + words[start..].iter().take_while(|word| is_inserted(word)).count();
        let previous = words[..start].last();
        let next = words.get(end).filter(|next| {
            previous.is_none() || (!is_blank(&words[start].target.gap) && is_blank(&next.target.gap))
        });
        let spoken_position = next.or(previous).map_or(Some(0), |word| word.spoken_position);
        words[start..end].iter_mut().for_each(|word| word.spoken_position = spoken_position);
    }
}
