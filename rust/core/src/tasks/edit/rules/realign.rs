//! Aligning the edited words with the document again, after a round of rules (Bisani et al. 2008).
//!
//! Of `the the`, a rule may delete the other word than the first alignment did. The text is then right, though
//! both tags look wrong, and later rules would learn to undo that.

use super::instances::{GoldTag, parse_wording_tag, wording_tag};
use crate::tasks::edit::words::Replacement;
use crate::text::features::hash;
use crate::text::{Op, diff};

/// The most cells of one table of edit distances.
const MAX_CELLS: usize = 1 << 14;

/// The words that `tag` writes for `word`.
fn written<'a>(word: &'a str, tag: &'a str) -> Vec<&'a str> {
    match parse_wording_tag(tag) {
        Replacement::Keep => vec![word],
        Replacement::Delete => Vec::new(),
        Replacement::Text(_) => tag[1..].split(' ').collect(),
    }
}

/// The right tags that change, by position, when the text that the `current` tags make of `words` is aligned by
/// edit distance with that of the `gold` tags. The new tags write the same text as `gold`, and a stretch takes
/// them only if fewer of its tags are then wrong.
pub fn realign(words: &[&str], current: &[&str], gold: &[&str]) -> Vec<(usize, GoldTag)> {
    let [edited, right] = [current, gold]
        .map(|tags| words.iter().zip(tags).map(|(word, tag)| written(word, tag)).collect::<Vec<_>>());
    let [edited_hashes, right_hashes] = [&edited, &right]
        .map(|text| text.iter().flatten().map(|word| hash(word.as_bytes())).collect::<Vec<_>>());
    let mut owners =
        edited.iter().enumerate().flat_map(|(position, words)| words.iter().map(move |_| position));
    let mut right_words = right.iter().flatten().copied();
    let mut realigned = vec![Vec::new(); words.len()];
    // An inserted word joins the replacement of the word before it.
    let mut position = 0;
    for op in diff(&edited_hashes, &right_hashes, MAX_CELLS, |_, _| true) {
        if op != Op::Insert {
            position = owners.next().unwrap_or(position);
        }
        if op != Op::Delete {
            realigned[position].extend(right_words.next());
        }
    }

    let mut changes = Vec::new();
    let mut start = 0;
    // A stretch ends where both alignments have used up the same words of the document.
    let mut surplus = 0;
    for end in 1..=words.len() {
        surplus += realigned[end - 1].len() as isize - right[end - 1].len() as isize;
        if surplus != 0 {
            continue;
        }
        let errors = |text: &[Vec<&str>]| (start..end).filter(|&at| text[at] != edited[at]).count();
        if errors(&realigned) < errors(&right) {
            changes.extend((start..end).map(|at| {
                let is_kept = realigned[at] == [words[at]];
                (
                    at,
                    if is_kept {
                        wording_tag(Replacement::Keep.name())
                    } else {
                        wording_tag(&realigned[at].join(" "))
                    },
                )
            }));
        }
        start = end;
    }
    changes
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const TAGS: [&str; 4] = [">KEEP", ">", ">a", ">b c"];

    #[test]
    fn deleting_the_other_of_two_equal_words_is_no_error() {
        let changes = realign(&["the", "the", "cat"], &[">KEEP", ">", ">KEEP"], &[">", ">KEEP", ">KEEP"]);
        let changes: Vec<_> = changes.iter().map(|(position, gold)| (*position, &*gold.tag)).collect();
        assert_eq!(changes, [(0, ">KEEP"), (1, ">")]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn the_right_text_stays_the_same(
            instances in prop::collection::vec(("[abc]", 0..TAGS.len(), 0..TAGS.len()), 0..12),
        ) {
            let words: Vec<_> = instances.iter().map(|(word, ..)| &**word).collect();
            let current: Vec<_> = instances.iter().map(|&(_, tag, _)| TAGS[tag]).collect();
            let gold: Vec<_> = instances.iter().map(|&(.., tag)| TAGS[tag]).collect();
            let changes = realign(&words, &current, &gold);
            let mut changed = gold.clone();
            changes.iter().for_each(|(position, gold)| changed[*position] = &gold.tag);
            let text = |tags: &[&str]| {
                words.iter().zip(tags).flat_map(|(word, tag)| written(word, tag)).collect::<Vec<_>>().join(" ")
            };
            prop_assert_eq!(text(&changed), text(&gold));
        }
    }
}
