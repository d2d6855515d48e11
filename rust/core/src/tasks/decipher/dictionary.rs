//! The expected count of each source word with each of its candidates, from which all probabilities follow.

use crate::base::ragged::{Ragged, Rows};
use crate::base::store::ModelFile;
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// The target of a source word that translates none.
pub const NO_WORD: WordId = BEGIN;
/// The source of a target word that has no translation.
pub const NOTHING: WordId = END;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub target: WordId,
    pub count: f32,
    /// The imaginary count that the contexts and the seed dictionary add in each step.
    pub prior: f32,
}

#[derive(Clone)]
pub struct Dictionary {
    /// For each source word. One that has none is copied.
    pub rows: Ragged<Entry>,
    /// For each target word, what turns its counts into probabilities.
    pub scales: Vec<f32>,
}

impl Dictionary {
    pub fn new(rows: Ragged<Entry>, targets: usize) -> Self {
        let mut new = Self { rows, scales: vec![0.0; targets] };
        new.normalise();
        new
    }

    /// The M-step. A step of the story is an insertion as often as the counts say, and otherwise a target word.
    pub fn normalise(&mut self) {
        let mut totals = vec![0.0; self.scales.len()];
        self.rows.items.iter().for_each(|own| totals[own.target as usize] += f64::from(own.count));
        let all = totals.iter().sum::<f64>().max(1e-30);
        let words = 1.0 - totals[NO_WORD as usize] / all;
        self.scales
            .iter_mut()
            .zip(totals)
            .for_each(|(scale, total)| *scale = (words / total.max(1e-30)) as f32);
        self.scales[NO_WORD as usize] = (1.0 / all) as f32;
    }

    /// Puts the likeliest candidates of each word first, and drops those with under this share of its count.
    pub fn sorted(&self, least: f32) -> Self {
        let mut rows = Ragged::default();
        for row in self.rows.lists() {
            let (first, least) = (rows.items.len(), least * total(row));
            rows.items.extend(row.iter().filter(|own| own.count >= least));
            rows.items[first..].sort_by(|a: &Entry, b| b.count.total_cmp(&a.count));
            rows.close();
        }
        Self::new(rows, self.scales.len())
    }

    pub fn packed(&self) -> Result<Rows<[u32; 2]>> {
        let mut rows = Ragged::default();
        self.rows.lists().for_each(|row| rows.push(row.iter().map(|own| [own.target, own.count.to_bits()])));
        Rows::new(rows)
    }

    /// With so many source words and target words.
    pub fn read(file: &ModelFile, sizes: [usize; 2]) -> Result<Self> {
        let (packed, mut rows) = (Rows::<[u32; 2]>::read("dictionary", file)?, Ragged::default());
        let stored = file.array::<[u32; 2]>("dictionary.items")?.len();
        for source in (0..packed.size()).take_while(|_| packed.size() == sizes[0]) {
            rows.push(
                packed.get(source).iter().take(stored - rows.items.len()).map(|&[target, count]| Entry {
                    target,
                    count: f32::from_bits(count),
                    prior: 0.0,
                }),
            );
        }
        if rows.size() != sizes[0]
            || rows
                .items
                .iter()
                .any(|own| own.target as usize >= sizes[1] || !(0.0..1e20).contains(&own.count))
        {
            return Err(Error::damaged("its dictionary does not fit its words"));
        }
        Ok(Self::new(rows, sizes[1]))
    }
}

/// The count of a row's source word.
pub fn total(row: &[Entry]) -> f32 {
    row.iter().map(|own| own.count).sum()
}
