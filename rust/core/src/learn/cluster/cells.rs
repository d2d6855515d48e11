//! How often each class occurs in each context. A frequent context has a dense row, so that a
//! word's gain in every class is a few vector operations; a rare one lists its classes.

use super::entropy::{Entropy, rough_gain};

/// A row is dense if it may hold one in this many classes.
const DENSE_FROM: usize = 8;

pub enum Row {
    /// The counts, and the [`rough_gain`] of one more: most bigrams occur once.
    Dense(Box<[u32]>, Box<[f32]>),
    /// Classes with their counts, sorted.
    Sparse(Vec<(u32, u32)>),
}

impl Row {
    /// A row of zeros, of which at most `most` will change.
    pub fn new(classes: usize, most: usize) -> Self {
        if most * DENSE_FROM >= classes {
            Self::Dense(vec![0; classes].into(), vec![rough_gain(0, 1.0); classes].into())
        } else {
            Self::Sparse(Vec::new())
        }
    }

    #[inline(always)]
    pub fn get(&self, class: u32) -> u32 {
        match self {
            Self::Dense(counts, _) => counts[class as usize],
            Self::Sparse(cells) => {
                cells.binary_search_by_key(&class, |cell| cell.0).map_or(0, |at| cells[at].1)
            }
        }
    }

    #[inline(always)]
    pub fn add(&mut self, class: u32, change: i32) {
        match self {
            Self::Dense(counts, ones) => {
                let count = counts[class as usize].wrapping_add_signed(change);
                (counts[class as usize], ones[class as usize]) = (count, rough_gain(count, 1.0));
            }
            Self::Sparse(cells) => match cells.binary_search_by_key(&class, |cell| cell.0) {
                Ok(at) if cells[at].1.wrapping_add_signed(change) == 0 => drop(cells.remove(at)),
                Ok(at) => cells[at].1 = cells[at].1.wrapping_add_signed(change),
                Err(at) => cells.insert(at, (class, change as u32)),
            },
        }
    }

    /// Adds to each class its [`rough_gain`] of `count`, give or take one constant for all.
    #[inline(always)]
    pub fn add_gains(&self, count: u32, gains: &mut [f32], entropy: Entropy) {
        match self {
            Self::Dense(_, ones) if count == 1 => {
                gains.iter_mut().zip(ones).for_each(|(sum, one)| *sum += one);
            }
            Self::Dense(counts, _) => {
                gains.iter_mut().zip(counts).for_each(|(sum, &n)| *sum += rough_gain(n, count as f32));
            }
            Self::Sparse(cells) => {
                let alone = entropy.of(count);
                for &(class, n) in cells {
                    gains[class as usize] += (entropy.gain(n, count) - alone) as f32;
                }
            }
        }
    }

    /// The classes that occur, with their counts.
    pub fn cells(&self) -> Vec<(u32, u32)> {
        match self {
            Self::Dense(counts, _) => (0..).zip(counts.iter().copied()).filter(|cell| cell.1 > 0).collect(),
            Self::Sparse(cells) => cells.clone(),
        }
    }
}
