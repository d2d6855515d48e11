//! The features that a model knows: from keys to columns, values and names.

use serde::{Deserialize, Serialize};

use super::tables::{Found, PackedTable, SlotTable};
use super::{Extractor, Sink, Template};
use crate::Result;
use crate::base::runtime::math::ln32;
use crate::base::sparse::RowBuffer;
use crate::base::store::{Array, Contents, ModelFile};

/// How a feature's count in a text becomes its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Weighting {
    /// 1 if the text has the feature.
    Binary,
    /// The count, or the value as it was given.
    Count,
    /// `(1 + ln count) (1 + ln(texts / texts with it))`, scaled so that each text has length 1.
    Tfidf,
}

#[derive(Clone)]
pub(super) enum Table {
    Slots(SlotTable),
    /// With the columns that have a name, ascending.
    Packed(PackedTable, Array<u32>),
}

/// Turns texts into rows of a sparse matrix.
#[derive(Clone)]
pub struct FeatureIndex {
    /// Which features a text has.
    pub template: Template,
    /// How the features get their values.
    pub weighting: Weighting,
    pub(super) table: Table,
    pub(super) names: Array<u8>,
    /// Where each name starts, and where the last ends.
    pub(super) offsets: Array<u64>,
}

/// The key and the name of each occurrence of a feature.
#[derive(Default)]
struct NamedKeys {
    keys: Vec<u64>,
    names: Vec<String>,
}

impl Sink for NamedKeys {
    fn add(&mut self, key: u64, _: f32, name: impl FnOnce() -> String) {
        self.keys.push(key);
        self.names.push(name());
    }
}

impl FeatureIndex {
    /// What a feature of a packed index takes on average, without a name.
    pub const PACKED_FEATURE_BYTES: f64 = PackedTable::FEATURE_BYTES;
    /// What a name takes in a packed index, beside its letters.
    pub const PACKED_NAME_BYTES: usize = 12;
    /// What a feature of an index that is not packed takes, beside the letters of its name.
    pub const FEATURE_BYTES: usize = 40;

    /// The name of a column's feature. A packed index has few.
    pub fn name(&self, column: usize) -> Option<&str> {
        let place = match &self.table {
            Table::Slots(_) => column,
            Table::Packed(_, named) => named.binary_search(&(column as u32)).ok()?,
        };
        let &[start, end] = self.offsets.get(place..)?.first_chunk()?;
        std::str::from_utf8(self.names.get(start as usize..end as usize)?).ok()
    }

    /// The name of each column that `text` has.
    pub fn names_in(&self, text: &str) -> foldhash::HashMap<usize, String> {
        let mut features = NamedKeys::default();
        let _ = Extractor::default().extract(&self.template, text, &mut features);
        let mut names = foldhash::HashMap::default();
        self.find(&features.keys, |found| {
            names.insert(found.column, std::mem::take(&mut features.names[found.position]));
        });
        names
    }

    #[inline(always)]
    pub(super) fn find(&self, keys: &[u64], take: impl FnMut(Found)) {
        match &self.table {
            Table::Slots(table) => table.find(keys, take),
            Table::Packed(table, _) => table.find(keys, take),
        }
    }

    /// Replaces `row` with the columns and values of those `keys` that are known.
    #[inline(always)]
    pub fn look_up(&self, keys: &[u64], sums: &[f32], row: &mut RowBuffer) {
        row.indices.resize(keys.len(), 0);
        row.values.resize(2 * keys.len(), 0.0);
        let (values, factors) = row.values.split_at_mut(keys.len());
        let mut count = 0;
        self.find(
            keys,
            #[inline(always)]
            |Found { position, column, factor }| {
                row.indices[count] = column as u32;
                values[count] = sums[position];
                factors[count] = factor;
                count += 1;
            },
        );
        let values = &mut values[..count];
        match self.weighting {
            Weighting::Binary => values.iter_mut().for_each(|value| *value = f32::from(*value != 0.0)),
            Weighting::Count => {}
            Weighting::Tfidf => {
                for (value, factor) in values.iter_mut().zip(&*factors) {
                    *value = factor * if *value > 1.0 { 1.0 + ln32(*value) } else { *value };
                }
                let scale = 1.0 / values.iter().map(|value| value * value).sum::<f32>().sqrt().max(1e-30);
                values.iter_mut().for_each(|value| *value *= scale);
            }
        }
        row.indices.truncate(count);
        row.values.truncate(count);
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        match &self.table {
            Table::Slots(table) => table.write(prefix, contents),
            Table::Packed(table, named) => {
                table.write(prefix, contents);
                contents.add(&format!("{prefix}features.named"), named);
            }
        }
        contents.add(&format!("{prefix}features.offsets"), &self.offsets);
        contents.add(&format!("{prefix}features.names"), &self.names);
    }

    /// Uses the arrays of a model file.
    pub fn read(
        prefix: &str,
        (template, weighting): (Template, Weighting),
        is_packed: bool,
        file: &ModelFile,
    ) -> Result<Self> {
        let name = |part| format!("{prefix}features.{part}");
        let table = if is_packed {
            Table::Packed(PackedTable::read(prefix, file)?, file.array(&name("named"))?)
        } else {
            Table::Slots(SlotTable::read(prefix, file)?)
        };
        Ok(Self {
            template,
            weighting,
            table,
            offsets: file.array(&name("offsets"))?,
            names: file.array(&name("names"))?,
        })
    }
}
