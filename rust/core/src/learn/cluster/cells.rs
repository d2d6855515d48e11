//! How often each class occurs in each context. A frequent context has a dense row, so that a
//! word's gain in every class is a few vector operations; a rare one lists its classes.

use super::entropy::{Entropy, rough_gain};

/// A row is dense if it may hold one in this many classes.
const DENSE_FROM: usize = 8;

/// The count of one class in a context.
#[derive(Clone, Copy)]
pub struct Cell {
    pub class: u32,
    pub count: u32,
}

/// The counts of the classes in one context.
pub enum Row {
    Dense {
        counts: Box<[u32]>,
        /// The [`rough_gain`] of one more in each class, which is kept because most bigrams occur once.
        unit_gains: Box<[f32]>,
    },
    /// The classes that occur, ascending.
    Sparse(Vec<Cell>),
}

impl Row {
    /// A row of zeros, of which at most `max_used` will change.
    pub fn new(classes: usize, max_used: usize) -> Self {
        if max_used * DENSE_FROM >= classes {
            Self::Dense {
                counts: vec![0; classes].into(),
                unit_gains: vec![rough_gain(0, 1.0); classes].into(),
            }
        } else {
            Self::Sparse(Vec::new())
        }
    }

    #[inline(always)]
    pub fn get(&self, class: u32) -> u32 {
        match self {
            Self::Dense { counts, .. } => counts[class as usize],
            Self::Sparse(cells) => {
                cells.binary_search_by_key(&class, |cell| cell.class).map_or(0, |index| cells[index].count)
            }
        }
    }

    #[inline(always)]
    pub fn add(&mut self, class: u32, change: i32) {
        match self {
            Self::Dense { counts, unit_gains } => {
                let count = counts[class as usize].wrapping_add_signed(change);
                counts[class as usize] = count;
                unit_gains[class as usize] = rough_gain(count, 1.0);
            }
            Self::Sparse(cells) => match cells.binary_search_by_key(&class, |cell| cell.class) {
                Ok(index) if cells[index].count.wrapping_add_signed(change) == 0 => drop(cells.remove(index)),
                Ok(index) => cells[index].count = cells[index].count.wrapping_add_signed(change),
                Err(index) => cells.insert(index, Cell { class, count: change as u32 }),
            },
        }
    }

    /// Adds to each class its [`rough_gain`] of `count`, give or take one constant for all.
    #[inline(always)]
    pub fn add_gains(&self, count: u32, gains: &mut [f32], entropy: Entropy) {
        match self {
            Self::Dense { unit_gains, .. } if count == 1 => {
                gains.iter_mut().zip(unit_gains).for_each(|(sum, gain)| *sum += gain);
            }
            Self::Dense { counts, .. } => {
                gains.iter_mut().zip(counts).for_each(|(sum, &n)| *sum += rough_gain(n, count as f32));
            }
            Self::Sparse(cells) => {
                let alone = entropy.of(count);
                for &Cell { class, count: n } in cells {
                    gains[class as usize] += (entropy.gain(n, count) - alone) as f32;
                }
            }
        }
    }

    /// The classes that occur, with their counts.
    pub fn cells(&self) -> Vec<Cell> {
        match self {
            Self::Dense { counts, .. } => (0..)
                .zip(counts)
                .map(|(class, &count)| Cell { class, count })
                .filter(|cell| cell.count > 0)
                .collect(),
            Self::Sparse(cells) => cells.clone(),
        }
    }
}
