//! The labels that the second pass chooses among.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::tasks::edit::labels::Next;
use crate::tasks::edit::letters::{Case, is_blank};

/// The most labels.
pub const MOST: usize = 200;
/// The CRF's label for the rest of a number. Those up to [`OWN`] stand for all rare labels: of a word, of a number,
/// and of the end.
pub const INSIDE: usize = 0;
const OWN: usize = 4;
/// The most labels of the CRF. A label of its own is that of at least one word in so many.
const CLASSES: usize = 32;
const RAREST: u32 = 10_000;

/// A label, and how the CRF sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub gap: String,
    pub next: Next,
    /// Whether a document can start with it.
    pub may_start: bool,
    /// The CRF's label.
    pub class: usize,
    /// Its share of that.
    pub share: f32,
}

/// The labels, the commonest first, with what is derived from them.
#[derive(Clone)]
pub struct Table {
    pub labels: Vec<Label>,
    places: HashMap<(String, Next), usize>,
    /// For each label, the first with the same gap.
    pub gaps: Vec<u32>,
    /// For each of the CRF's, its labels.
    pub members: Vec<Vec<usize>>,
}

/// The CRF's label for a rare one.
pub fn rare_class(next: Next) -> usize {
    match next {
        Next::Word(_) => 1,
        Next::Number => 2,
        Next::End => 3,
    }
}

impl Table {
    /// From the count of each label, and its count at the start of a document.
    pub fn choose(mut counts: BTreeMap<(String, Next), [u32; 2]>) -> Self {
        let needed = [(" ".to_owned(), Next::Word(Case::Usual)), (String::new(), Next::End)];
        needed.iter().for_each(|own| _ = counts.entry(own.clone()).or_default());
        let mut ranked: Vec<_> = counts.into_iter().collect();
        ranked.sort_by_key(|own| std::cmp::Reverse(own.1[0]));
        let total: u32 = ranked.iter().map(|own| own.1[0]).sum();
        let is_own = |rank: usize, count: u32| rank < CLASSES - OWN && count >= 2 && count >= total / RAREST;
        let mut masses = [1.0; OWN];
        for (_, ((_, next), [count, _])) in
            ranked.iter().enumerate().filter(|(rank, own)| !is_own(*rank, own.1[0]))
        {
            masses[rare_class(*next)] += *count as f32;
        }
        let kept = ranked
            .into_iter()
            .enumerate()
            .filter(|(rank, own)| (*rank < MOST - needed.len() && own.1[0] >= 2) || needed.contains(&own.0));
        let label = |(rank, ((gap, next), [count, first])): (usize, ((String, Next), [u32; 2]))| {
            let (class, share) = if is_own(rank, count) {
                (OWN + rank, 1.0)
            } else {
                (rare_class(next), (count as f32).max(0.1) / masses[rare_class(next)])
            };
            Label { may_start: first > 0 || is_blank(&gap), gap, next, class, share }
        };
        Self::new(kept.map(label).collect())
    }

    /// Each class must be below [`MOST`].
    pub fn new(labels: Vec<Label>) -> Self {
        let places = labels.iter().map(|own| (own.gap.clone(), own.next)).zip(0..).collect();
        let gaps = labels
            .iter()
            .map(|own| labels.iter().position(|other| other.gap == own.gap).unwrap_or(0) as u32)
            .collect();
        let mut members = vec![Vec::new(); labels.iter().fold(OWN, |most, own| most.max(own.class + 1))];
        labels.iter().enumerate().for_each(|(place, own)| members[own.class].push(place));
        Self { labels, places, gaps, members }
    }

    pub fn place(&self, gap: &str, next: Next) -> Option<usize> {
        let is_first = self.labels[0].gap == gap && self.labels[0].next == next;
        if is_first { Some(0) } else { self.places.get(&(gap.to_owned(), next)).copied() }
    }

    /// Whether the n-gram model sees a label. It does not see the commonest gap before a plain word or a number.
    #[inline]
    pub fn is_item(&self, place: usize) -> bool {
        self.gaps[place] != 0 || !matches!(self.labels[place].next, Next::Word(Case::Usual) | Next::Number)
    }
}
