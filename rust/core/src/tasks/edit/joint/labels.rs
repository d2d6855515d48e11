//! The labels that the format pass chooses among, and the CRF's classes of them.
//!
//! A CRF's cost grows with the square of its number of labels, so only the commonest labels have a class to
//! themselves. The others share three rare classes, within which the n-gram model tells them apart.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::tasks::edit::characters::{Case, is_blank};
use crate::tasks::edit::style::LabelKind;

pub const MAX_LABELS: usize = 200;
const MAX_CLASSES: usize = 32;
/// A label gets a class to itself only if at least one word in this many has it.
const MAX_WORDS_PER_OCCURRENCE: u32 = 10_000;

/// The class of the words of a number after its first, which have no label.
pub const INSIDE_NUMBER: usize = 0;
/// The classes of the rare labels of words, of numbers and of the end marker.
pub const RARE_WORD: usize = 1;
pub const RARE_NUMBER: usize = 2;
pub const RARE_END: usize = 3;
/// The classes from here on have one label each.
const SHARED_CLASSES: usize = 4;

/// The class that a label of this kind has if it is rare. It also serves to compare kinds without their case.
pub fn rare_class(kind: LabelKind) -> usize {
    match kind {
        LabelKind::Word(_) => RARE_WORD,
        LabelKind::Number => RARE_NUMBER,
        LabelKind::End => RARE_END,
    }
}

/// A gap, with what follows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub gap: String,
    #[serde(rename = "next")]
    pub kind: LabelKind,
    /// Whether a document can start with the label.
    pub may_start: bool,
    /// The label's class in the CRF.
    pub class: usize,
    /// `p(label | class)`.
    pub share: f32,
}

/// How often a label occurs in the training text.
#[derive(Clone, Copy, Default)]
pub struct LabelCount {
    pub total: u32,
    pub at_document_start: u32,
}

/// The labels of a model, with their indices.
#[derive(Clone)]
pub struct LabelSet {
    /// The labels, the commonest first.
    pub all: Vec<Label>,
    indices: HashMap<(String, LabelKind), usize>,
    /// For each label, the index of the first label with the same gap. So 0 is the commonest label's gap.
    pub gap_keys: Vec<u32>,
    /// For each class, the indices of its labels.
    pub classes: Vec<Vec<usize>>,
}

impl LabelSet {
    /// Keeps the commonest labels that occur at least twice, and two that any text needs: a space before a
    /// word in its usual form, and an end without punctuation.
    pub fn select(mut counts: BTreeMap<(String, LabelKind), LabelCount>) -> Self {
        let required = [(" ".to_owned(), LabelKind::Word(Case::Usual)), (String::new(), LabelKind::End)];
        required.iter().for_each(|label| _ = counts.entry(label.clone()).or_default());
        let mut ranked: Vec<_> = counts.into_iter().collect();
        ranked.sort_by_key(|(_, count)| Reverse(count.total));
        let word_count: u32 = ranked.iter().map(|(_, count)| count.total).sum();
        let has_class_to_itself = |rank: usize, count: u32| {
            rank < MAX_CLASSES - SHARED_CLASSES
                && count >= 2
                && count >= word_count / MAX_WORDS_PER_OCCURRENCE
        };
        let mut class_totals = [1.0; SHARED_CLASSES];
        for (rank, ((_, kind), count)) in ranked.iter().enumerate() {
            if !has_class_to_itself(rank, count.total) {
                class_totals[rare_class(*kind)] += count.total as f32;
            }
        }
        let mut labels = Vec::new();
        for (rank, (label, count)) in ranked.into_iter().enumerate() {
            if (rank < MAX_LABELS - required.len() && count.total >= 2) || required.contains(&label) {
                let (gap, kind) = label;
                let (class, share) = if has_class_to_itself(rank, count.total) {
                    (SHARED_CLASSES + rank, 1.0)
                } else {
                    (rare_class(kind), (count.total as f32).max(0.1) / class_totals[rare_class(kind)])
                };
                let may_start = count.at_document_start > 0 || is_blank(&gap);
                labels.push(Label { gap, kind, may_start, class, share });
            }
        }
        Self::new(labels)
    }

    /// Indexes `labels`, whose classes must be below [`MAX_LABELS`].
    pub fn new(labels: Vec<Label>) -> Self {
        let indices = labels.iter().map(|label| (label.gap.clone(), label.kind)).zip(0..).collect();
        let gap_keys = labels
            .iter()
            .map(|label| labels.iter().position(|other| other.gap == label.gap).unwrap_or(0) as u32)
            .collect();
        let class_count = labels.iter().map(|label| label.class + 1).fold(SHARED_CLASSES, usize::max);
        let mut classes = vec![Vec::new(); class_count];
        labels.iter().enumerate().for_each(|(index, label)| classes[label.class].push(index));
        Self { all: labels, indices, gap_keys, classes }
    }

    pub fn index_of(&self, gap: &str, kind: LabelKind) -> Option<usize> {
        let is_commonest = self.all[0].gap == gap && self.all[0].kind == kind;
        if is_commonest { Some(0) } else { self.indices.get(&(gap.to_owned(), kind)).copied() }
    }

    /// Whether the n-gram model sees the label as an item. The commonest gap before a number or a word in its
    /// usual form is left out, so that the history holds more words.
    #[inline]
    pub fn is_item(&self, index: usize) -> bool {
        self.gap_keys[index] != 0
            || !matches!(self.all[index].kind, LabelKind::Word(Case::Usual) | LabelKind::Number)
    }
}
