//! The columns of a trie, as a part of a message.

use crate::Result;
use crate::base::runtime::{Job, Spillable};
use crate::base::store::{Contents, Element, ModelFile};
use crate::tasks::lm::trie::Columns;

pub fn write_columns<'a, T: Element>(name: &str, columns: &'a Columns<T>, contents: &mut Contents<'a>) {
    for (level, column) in columns.iter().enumerate() {
        contents.add_spillable(&format!("{name}{level}"), column);
    }
}

/// Copies what [`write_columns`] added for a trie of this `order`.
pub fn read_columns<T: Element>(
    name: &str,
    order: usize,
    message: &ModelFile,
    job: &Job,
) -> Result<Columns<T>> {
    (0..order).map(|level| Spillable::of(&message.array(&format!("{name}{level}"))?, job)).collect()
}
