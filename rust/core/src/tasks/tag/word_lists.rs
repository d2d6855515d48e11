//! What a tagger knows of words beyond its training data: lists of names, and the clusters of words.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::surface::lowered;
use crate::text::words::normalize::normalize;
use crate::text::{MARKERS, UNKNOWN, Vocabulary, WordId};

/// What a macro gives for a token that no list has.
const NOT_LISTED: &str = "-";

/// Texts, each with a value.
#[derive(Clone)]
struct WordList {
    /// In sorted order.
    entries: Vocabulary,
    /// The index of each entry's value.
    indices: Array<u32>,
    values: Vec<String>,
}

impl WordList {
    /// `None` without entries. `spell` gives the strings that a value is stored as.
    fn new(mut entries: BTreeMap<String, String>, spell: fn(&str) -> Vec<String>) -> Option<Self> {
        entries.retain(|entry, _| !entry.is_empty() && !MARKERS.contains(&&**entry));
        let distinct: Vec<&String> = entries.values().collect::<BTreeSet<_>>().into_iter().collect();
        let index = |value| distinct.partition_point(|&other| other < value) as u32;
        (!entries.is_empty()).then(|| Self {
            entries: Vocabulary::new(entries.keys().map(String::as_bytes)),
            indices: entries.values().map(index).collect::<Vec<_>>().into(),
            values: distinct.iter().flat_map(|value| spell(value)).collect(),
        })
    }

    fn index(&self, id: WordId) -> Option<usize> {
        Some(*self.indices.get((id as usize).checked_sub(MARKERS.len())?)? as usize)
    }

    fn value(&self, index: usize) -> &str {
        self.values.get(index).map_or(NOT_LISTED, String::as_str)
    }

    /// The first id from `from` on whose entry is not less than `text`.
    fn first_from(&self, mut from: WordId, text: &str) -> WordId {
        let mut end = self.entries.size() as WordId;
        while from < end {
            let middle = from.midpoint(end);
            (from, end) = if self.entries.word(middle) < text { (middle + 1, end) } else { (from, middle) };
        }
        from
    }
}

/// The values of the lists, which a model's description holds.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ListValues {
    /// The marks of the first and of the later tokens of each type of name.
    gazetteer: Option<Vec<String>>,
    clusters: Option<Vec<String>>,
    /// The numbers of names and of words.
    sizes: [usize; 2],
}

/// A gazetteer and clusters, either of which may be missing.
#[derive(Clone, Default)]
pub struct WordLists {
    gazetteer: Option<WordList>,
    clusters: Option<WordList>,
}

/// Appends a name as it is looked up: in lower case and without spaces, so that any way to split it finds it.
fn push_folded(name: &str, out: &mut String) {
    let name = if name.is_ascii() { name.into() } else { normalize(name, true) };
    out.extend(name.chars().filter(|sign| !sign.is_whitespace()).map(|sign| sign.to_ascii_lowercase()));
}

impl WordLists {
    /// From names with their types, and words with their clusters. A name may have several types.
    pub fn new(names: &[(String, String)], clusters: Vec<(String, String)>) -> Self {
        let mut types: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
        for (name, kind) in names {
            let mut folded = String::new();
            push_folded(name, &mut folded);
            types.entry(folded).or_default().insert(kind);
        }
        let joined = types.into_iter().map(|(name, kinds)| (name, Vec::from_iter(kinds).join("|")));
        Self {
            gazetteer: WordList::new(joined.collect(), |kind| {
                ["S", "B", "I"].map(|place| format!("{place}-{kind}")).into()
            }),
            clusters: WordList::new(clusters.into_iter().rev().collect(), |cluster| vec![cluster.into()]),
        }
    }

    pub(super) fn has_gazetteer(&self) -> bool {
        self.gazetteer.is_some()
    }

    /// The names of the clusters, if there are any.
    pub(super) fn cluster_names(&self) -> Option<&[String]> {
        self.clusters.as_ref().map(|list| &list.values[..])
    }

    /// The cluster of a word as it is written, or else in lower case.
    pub(super) fn cluster(&self, word: &str) -> &str {
        let Some(list) = &self.clusters else { return NOT_LISTED };
        let id = Some(list.entries.id(word)).filter(|&id| id != UNKNOWN);
        let id = id.unwrap_or_else(|| list.entries.id(lowered(word, &mut String::new())));
        list.index(id).map_or(NOT_LISTED, |index| list.value(index))
    }

    /// For each of `words`, its mark in the longest names that they have from left to right.
    pub(super) fn name_marks<'w>(&self, words: impl Iterator<Item = &'w str>) -> Vec<&str> {
        let Some(list) = &self.gazetteer else { return Vec::new() };
        let words: Vec<&str> = words.collect();
        let mut marks = Vec::with_capacity(words.len());
        let mut text = String::new();
        while marks.len() < words.len() {
            let mut longest = None;
            let mut id = MARKERS.len() as WordId;
            text.clear();
            for (later_words, word) in words[marks.len()..].iter().enumerate() {
                push_folded(word, &mut text);
                id = list.first_from(id, &text);
                match list.entries.word(id).strip_prefix(&text).filter(|_| !text.is_empty()) {
                    Some("") => longest = list.index(id).map(|index| (later_words, 3 * index)),
                    Some(_) => {}
                    None => break,
                }
            }
            match longest {
                None => marks.push(NOT_LISTED),
                Some((later_words, first)) => {
                    marks.push(list.value(first + usize::from(later_words > 0)));
                    marks.extend(std::iter::repeat_n(list.value(first + 2), later_words));
                }
            }
        }
        marks
    }

    fn named(&self) -> [(&'static str, Option<&WordList>); 2] {
        [("gazetteer", self.gazetteer.as_ref()), ("clusters", self.clusters.as_ref())]
    }

    /// `None` if there are no lists.
    pub(super) fn values(&self) -> Option<ListValues> {
        let [gazetteer, clusters] = self.named().map(|(_, list)| list.map(|list| list.values.clone()));
        let sizes = self.named().map(|(_, list)| list.map_or(0, |list| list.indices.len()));
        (sizes != [0; 2]).then_some(ListValues { gazetteer, clusters, sizes })
    }

    pub(super) fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        for (name, list) in self.named() {
            if let Some(list) = list {
                list.entries.write_as(name, contents);
                contents.add(&format!("{name}.indices"), &list.indices);
            }
        }
    }

    pub(super) fn read(ListValues { gazetteer, clusters, .. }: ListValues, file: &ModelFile) -> Result<Self> {
        let read = |name: &str, values| -> Result<WordList> {
            Ok(WordList {
                entries: Vocabulary::read_as(name, file)?,
                indices: file.array(&format!("{name}.indices"))?,
                values,
            })
        };
        Ok(Self {
            gazetteer: gazetteer.map(|values| read("gazetteer", values)).transpose()?,
            clusters: clusters.map(|values| read("clusters", values)).transpose()?,
        })
    }
}
