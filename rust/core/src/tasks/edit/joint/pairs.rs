//! The items of the single-pass model: pairs of a spoken word and all that is written for it.
//!
//! A word is allowed the pairs that it had at least twice in training, and always to stay as it is. Rarer pairs
//! are pooled as those of the unknown word, which any word may take, so new words still get punctuation.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::base::runtime::math::log10;
use crate::tasks::edit::align::{Example, TargetKind};
use crate::tasks::edit::characters::Case;
use crate::tasks::edit::guards::learnable_name;
use crate::tasks::edit::style::{LabelKind, Style};
use crate::tasks::edit::words::{Replacement, Word};
use crate::text::{UNKNOWN, WordId};
use crate::{Error, Result};

const MIN_PAIR_COUNT: u32 = 2;
/// A pair is tried only if it has this share of its source's occurrences.
const MIN_SHARE: f32 = 0.001;
/// A word's share of the pooled pairs grows with its count up to this. A commoner word has pairs of its own.
const MAX_POOLED_COUNT: u32 = 20;

/// The spoken side of a pair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    /// The word with this id in the dictionary.
    Word(WordId),
    /// The words of any number that is written in the form with this index in the style.
    Number(usize),
    /// The end marker.
    End,
}

impl Source {
    const POOLED: Self = Self::Word(UNKNOWN);

    pub fn of(word: &Word) -> Self {
        if word.is_end() { Self::End } else { Self::Word(word.entry.id) }
    }
}

/// How one word is written: the gap before it, and its case or that it is a number.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Label {
    pub gap: String,
    pub kind: LabelKind,
}

/// Pairs sort by their source.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Pair {
    pub source: Source,
    /// See [`Replacement::name`].
    pub replacement: String,
    /// One for each word that is written, so none for a deletion.
    pub labels: Vec<Label>,
}

impl Pair {
    /// The pair that leaves `source` as it is.
    fn plain(source: Source) -> Self {
        let label = match source {
            Source::End => Label { gap: String::new(), kind: LabelKind::End },
            _ => Label { gap: " ".into(), kind: LabelKind::Word(Case::Usual) },
        };
        Self { source, replacement: Replacement::Keep.name().into(), labels: vec![label] }
    }

    pub fn is_plain(&self) -> bool {
        self.replacement == Replacement::Keep.name()
            && match &self.labels[..] {
                [Label { gap, kind: LabelKind::Word(Case::Usual) }] => gap == " ",
                [Label { gap, kind: LabelKind::End }] => gap.is_empty(),
                _ => false,
            }
    }

    /// The pair of the unknown word that stands for this one if it is rare. A substitution becomes a kept word.
    fn pooled(&self) -> Self {
        let labels: Vec<_> = self.labels.iter().take(1).cloned().collect();
        let replacement = if labels.is_empty() { Replacement::Delete } else { Replacement::Keep };
        let source = if let Source::Word(_) = self.source { Source::POOLED } else { self.source };
        Self { source, replacement: replacement.name().into(), labels }
    }
}

/// The pairs of `example`, each after the position of its first spoken word.
pub fn pairs_of(example: &Example, style: &Style) -> Vec<(usize, Pair)> {
    let Example { spoken, replacements, words, targets } = example;
    let mut written = words.iter().zip(targets).peekable();
    let mut pairs = Vec::with_capacity(spoken.len());
    for (position, word) in spoken.iter().enumerate() {
        let replacement = replacements.get(position).unwrap_or(&Replacement::Keep);
        let mut pair = Pair {
            source: Source::of(word),
            replacement: learnable_name(word, replacement).into(),
            labels: Vec::new(),
        };
        let comes_from_here = |(written, _): &(&Word, _)| {
            if written.is_end() { word.is_end() } else { written.spoken_position as usize == position }
        };
        while let Some((written, target)) = written.next_if(comes_from_here) {
            if let (TargetKind::Number { form, .. }, Replacement::Keep) = (target.kind, replacement) {
                pair.source = style.form_index(form).map_or(Source::POOLED, Source::Number);
            }
            pair.labels.extend(
                style.label_kind(written, target).map(|kind| Label { gap: target.gap.to_string(), kind }),
            );
        }
        // The later words of a number have no label, and belong to the pair of its first.
        if !pair.labels.is_empty() || pair.replacement == Replacement::Delete.name() {
            pairs.push((position, pair));
        }
    }
    pairs
}

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    #[serde(flatten)]
    pair: Pair,
    count: u32,
}

/// The pairs that are items of the n-gram model. An item is an index into the sorted pairs.
#[derive(Clone, Serialize, Deserialize)]
pub struct PairTable {
    entries: Vec<Entry>,
    /// The sum over all words of their counts, each cut to [`MAX_POOLED_COUNT`].
    pooled_mass: u32,
}

impl PairTable {
    /// The table for these `occurrences` of pairs in the training text.
    pub fn new<'a>(occurrences: impl Iterator<Item = &'a Pair>) -> Self {
        let mut counts = HashMap::<&Pair, u32>::default();
        occurrences.for_each(|pair| *counts.entry(pair).or_default() += 1);
        let required = [Source::POOLED, Source::End].map(Pair::plain);
        let mut kept: HashMap<Pair, u32> = required.iter().map(|pair| (pair.clone(), 0)).collect();
        let mut source_counts = HashMap::<Source, u32>::default();
        for (pair, count) in counts {
            let stays = count >= MIN_PAIR_COUNT && pair.source != Source::POOLED;
            *kept.entry(if stays { pair.clone() } else { pair.pooled() }).or_default() += count;
            *source_counts.entry(pair.source).or_default() += count;
        }
        kept.retain(|pair, count| *count >= MIN_PAIR_COUNT || required.contains(pair));
        let mut entries: Vec<_> = kept.into_iter().map(|(pair, count)| Entry { pair, count }).collect();
        entries.sort_unstable_by(|a, b| a.pair.cmp(&b.pair));
        let mass = |(source, count): (Source, u32)| {
            if source == Source::POOLED { count } else { count.min(MAX_POOLED_COUNT) }
        };
        Self { entries, pooled_mass: source_counts.into_iter().map(mass).sum() }
    }

    /// Fails unless every word and the end marker have a pair, as the search needs.
    pub fn validate(&self) -> Result<()> {
        let is_valid = self.entries.is_sorted_by(|a, b| a.pair < b.pair)
            && [Source::POOLED, Source::End].iter().all(|&source| self.find(&Pair::plain(source)).is_some())
            && self.entries.iter().all(|Entry { pair, .. }| {
                pair.source != Source::End || pair.replacement == Replacement::Keep.name()
            });
        if is_valid { Ok(()) } else { Err(Error::damaged("its pairs are not those of an editor")) }
    }

    pub fn size(&self) -> usize {
        self.entries.len()
    }

    pub fn pair(&self, item: u32) -> &Pair {
        &self.entries[item as usize].pair
    }

    fn find(&self, pair: &Pair) -> Option<u32> {
        self.entries.binary_search_by(|entry| entry.pair.cmp(pair)).ok().map(|item| item as u32)
    }

    /// The item of `pair`, or of the pooled pair that stands for it.
    pub fn item_of(&self, pair: &Pair) -> Option<u32> {
        self.find(pair).or_else(|| self.find(&pair.pooled()))
    }

    /// The items of `source` that are common enough to try, and how often it occurs.
    fn likely_items(&self, source: Source) -> (impl Iterator<Item = u32> + Clone, f32) {
        let first = self.entries.partition_point(|entry| entry.pair.source < source);
        let entries = (first as u32..)
            .zip(&self.entries[first..])
            .take_while(move |(_, entry)| entry.pair.source == source);
        let total: f32 = entries.clone().map(|(_, entry)| entry.count as f32).sum();
        let likely = entries
            .filter(move |(_, entry)| entry.count as f32 >= MIN_SHARE * total || entry.pair.is_plain());
        (likely.map(|(item, _)| item), total)
    }

    /// The items that `source` may have, each with the log10 probability of `source` given that item.
    pub fn allowed(&self, source: Source) -> impl Iterator<Item = (u32, f32)> {
        let (items, count) = self.likely_items(source);
        let takes_pooled = matches!(source, Source::Word(_)) && source != Source::POOLED;
        let in_class_log_prob =
            log10(count.clamp(1.0, MAX_POOLED_COUNT as f32) / self.pooled_mass.max(1) as f32);
        let specific = items.clone();
        let is_new = move |&pooled: &u32| {
            let Pair { replacement, labels, .. } = self.pair(pooled);
            !specific
                .clone()
                .any(|item| (&self.pair(item).replacement, &self.pair(item).labels) == (replacement, labels))
        };
        let pooled = takes_pooled.then(|| self.likely_items(Source::POOLED).0.filter(is_new));
        let log_prob =
            if source == Source::POOLED { log10(1.0 / self.pooled_mass.max(1) as f32) } else { 0.0 };
        items
            .map(move |item| (item, log_prob))
            .chain(pooled.into_iter().flatten().map(move |item| (item, in_class_log_prob)))
    }
}
