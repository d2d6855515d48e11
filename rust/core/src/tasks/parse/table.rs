//! The probabilities of the generative models, by hashed context and outcome.
//!
//! `p(x | context) = own(context, x) + rest(context) p(x | coarser context)`.

use foldhash::HashMap;

use crate::base::store::{Array, Contents, ModelFile};
use crate::text::features::{KeyTable, extend};
use crate::{Error, Result};

/// The hash of a context.
#[inline]
pub fn context<const N: usize>(parts: [u64; N]) -> u64 {
    parts.iter().fold(N as u64, |key, &part| extend(key, part))
}

/// Numbers by their keys.
pub struct Table {
    keys: Array<u64>,
    values: Array<f32>,
    index: KeyTable,
}

impl Table {
    /// Of keys that differ, in an order that is fixed.
    pub fn new(entries: Vec<(u64, f32)>) -> Self {
        let (keys, values): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        Self::of(keys.into(), values.into())
    }

    fn of(keys: Array<u64>, values: Array<f32>) -> Self {
        let index = KeyTable::new(
            &keys.iter().zip(&*values).map(|(&key, value)| (key, value.to_bits())).collect::<Vec<_>>(),
        );
        Self { keys, values, index }
    }

    pub fn size(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<f32> {
        self.index.get(key).map(f32::from_bits)
    }

    /// The probability of `outcome` in `contexts`, from the coarsest on. Below them it has `floor`.
    #[inline]
    pub fn probability(&self, contexts: &[u64], outcome: u64, floor: f32) -> f32 {
        let refine = |lower: f32, &context: &u64| {
            self.get(context)
                .map_or(lower, |rest| self.get(extend(context, outcome)).unwrap_or(0.0) + rest * lower)
        };
        contexts.iter().fold(floor, refine)
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.keys"), &self.keys);
        contents.add(&format!("{name}.values"), &self.values);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        let (keys, values) = (file.array(&format!("{name}.keys"))?, file.array(&format!("{name}.values"))?);
        if keys.len() == values.len() {
            Ok(Self::of(keys, values))
        } else {
            Err(Error::damaged("its sizes disagree"))
        }
    }
}

/// Counts on their way to a [`Table`].
#[derive(Default)]
pub struct Counts(HashMap<(u64, u64), f64>);

impl Counts {
    pub fn add(&mut self, contexts: &[u64], outcome: u64, count: f64) {
        contexts.iter().for_each(|&context| *self.0.entry((context, outcome)).or_default() += count);
    }

    /// Each distinct outcome of a context gives `weight` counts to the coarser one (Witten and Bell 1991).
    pub fn smoothed(self, weight: f64) -> Vec<(u64, f32)> {
        let (mut all, mut entries): (Vec<_>, _) = (self.0.into_iter().collect(), Vec::new());
        all.sort_unstable_by_key(|own| own.0);
        for own in all.chunk_by(|a, b| a.0.0 == b.0.0) {
            let rest = weight * own.iter().map(|own| own.1.min(1.0)).sum::<f64>() + 1e-9;
            let total = rest + own.iter().map(|own| own.1).sum::<f64>();
            entries.push((own[0].0.0, (rest / total) as f32));
            entries.extend(
                own.iter()
                    .map(|&((context, outcome), count)| (extend(context, outcome), (count / total) as f32)),
            );
        }
        entries
    }
}
