//! The probabilities of the generative models, by hashed context and outcome, with interpolated back-off.
//!
//! `p(x | context) = discounted(context, x) + backoff(context) p(x | coarser context)`. A context's key holds
//! its back-off weight, and that key extended by an outcome holds the discounted probability.

use foldhash::HashMap;

use crate::base::store::{Array, Contents, ModelFile};
use crate::text::features::{KeyTable, extend};
use crate::{Error, Result};

/// The hash of a context.
#[inline]
pub fn context<const N: usize>(parts: [u64; N]) -> u64 {
    parts.iter().fold(N as u64, |key, &part| extend(key, part))
}

/// A map from hashed keys to numbers, which a model file can store.
pub struct HashedTable {
    keys: Array<u64>,
    values: Array<f32>,
    index: KeyTable,
}

impl HashedTable {
    /// The keys must be distinct. Their order becomes that of the model file.
    pub fn new(entries: Vec<(u64, f32)>) -> Self {
        let (keys, values): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        Self::from_arrays(keys.into(), values.into())
    }

    fn from_arrays(keys: Array<u64>, values: Array<f32>) -> Self {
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

    /// The probability of `outcome`, interpolated over `contexts`, which go from the coarsest to the finest.
    /// The coarsest backs off to `floor`.
    #[inline]
    pub fn probability(&self, contexts: &[u64], outcome: u64, floor: f32) -> f32 {
        let refine = |lower: f32, &context: &u64| {
            self.get(context)
                .map_or(lower, |backoff| self.get(extend(context, outcome)).unwrap_or(0.0) + backoff * lower)
        };
        contexts.iter().fold(floor, refine)
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.keys"), &self.keys);
        contents.add(&format!("{name}.values"), &self.values);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        let keys = file.array(&format!("{name}.keys"))?;
        let values = file.array(&format!("{name}.values"))?;
        if keys.len() == values.len() {
            Ok(Self::from_arrays(keys, values))
        } else {
            Err(Error::damaged("its sizes disagree"))
        }
    }
}

/// The count of each context and outcome, from which a [`HashedTable`] is estimated.
#[derive(Default)]
pub struct ContextCounts(HashMap<Event, f64>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Event {
    context: u64,
    outcome: u64,
}

impl ContextCounts {
    pub fn add(&mut self, contexts: &[u64], outcome: u64, count: f64) {
        contexts.iter().for_each(|&context| *self.0.entry(Event { context, outcome }).or_default() += count);
    }

    /// The entries of a table under Witten-Bell smoothing (Witten and Bell 1991): each distinct outcome of a
    /// context gives `weight` counts to the coarser context.
    pub fn smoothed(self, weight: f64) -> Vec<(u64, f32)> {
        let mut counts: Vec<_> = self.0.into_iter().collect();
        counts.sort_unstable_by_key(|&(event, _)| event);
        let mut entries = Vec::new();
        for outcomes in counts.chunk_by(|(a, _), (b, _)| a.context == b.context) {
            let (Event { context, .. }, _) = outcomes[0];
            let backoff_count = weight * outcomes.iter().map(|(_, count)| count.min(1.0)).sum::<f64>() + 1e-9;
            let total = backoff_count + outcomes.iter().map(|(_, count)| count).sum::<f64>();
            entries.push((context, (backoff_count / total) as f32));
            entries.extend(
                outcomes
                    .iter()
                    .map(|(event, count)| (extend(context, event.outcome), (count / total) as f32)),
            );
        }
        entries
    }
}
