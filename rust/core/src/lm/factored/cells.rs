//! The stored form of a tree of contexts: each node is a run of 32-bit cells in one array.
//!
//! A node is its `ln Z`, a cell with the shapes of its two rows, the row of its extensions and the
//! row of its weights. A row is dense, and indexed by symbol or outcome, where that is no larger.
//! Otherwise each of its slots holds a key of 24 bits above a weight of 8; up to eight slots are
//! searched at once, and more are a hash table with eight to a bucket. The slots of a row of
//! extensions are followed by as many offsets.

use crate::run::cpu::{equal_mask, prefetch};
use crate::run::math::scale;

/// No node. Offset 0 is a node without rows.
pub const ABSENT: u32 = 0;
/// The cells before the first node, and after the last.
pub const MARGIN: usize = 8;
const LANES: usize = 8;
const DENSE: u32 = 1 << 15;
/// A length of this or more is stored in units of 4096.
const LONG: u32 = 1 << 14;

/// A row's kind and length, in 16 bits.
#[derive(Clone, Copy)]
pub struct Shape(u32);

impl Shape {
    /// For `used` keys below `width`. A dense row takes a cell for every `per_cell` keys, and each
    /// slot of a sparse one takes `per_slot` cells.
    fn new(used: usize, width: usize, per_cell: usize, per_slot: usize) -> Self {
        let code = |len: usize| if len < LONG as usize { len as u32 } else { LONG | len.div_ceil(4096) as u32 };
        let slots = if used <= LANES { used } else { (used * 4 / 3).next_multiple_of(LANES) };
        let cells = width.div_ceil(per_cell);
        Self(if used > 0 && cells <= slots * per_slot { DENSE | code(cells) } else { code(slots) })
    }

    pub fn of_children(used: usize, width: usize) -> Self {
        Self::new(used, width, 1, 2)
    }

    pub fn of_weights(used: usize, width: usize) -> Self {
        Self::new(used, width, 4, 1)
    }

    #[inline(always)]
    fn is_dense(self) -> bool {
        self.0 & DENSE != 0
    }

    /// The slots, or the cells of a dense row.
    #[inline(always)]
    fn len(self) -> usize {
        ((self.0 & (LONG - 1)) << (12 * (self.0 >> 14 & 1))) as usize
    }

    /// Where the search for `key` starts in a sparse row.
    #[inline(always)]
    fn home(self, key: u32) -> usize {
        LANES * scale(u64::from(key.wrapping_add(1)).wrapping_mul(0x9e37_79b9_7f4a_7c15), self.len() / LANES)
    }

    /// The place and the content of the slot that holds `key`, in the row that starts `cells`.
    #[inline(always)]
    fn find(self, cells: &[u32], key: u32) -> Option<(usize, u32)> {
        let (len, mut at) = (self.len(), self.home(key));
        for _ in 0..=len / LANES {
            let bucket: &[u32; LANES] = cells.get(at..)?.first_chunk()?;
            let lane = equal_mask(&bucket.map(|slot| slot >> 8), key.wrapping_add(1)).trailing_zeros() as usize;
            if lane < len.min(LANES) {
                return Some((at + lane, bucket[lane % LANES]));
            }
            if (len <= LANES) | (bucket[LANES - 1] == 0) {
                break;
            }
            at = if at + LANES == len { 0 } else { at + LANES };
        }
        None
    }

    /// Puts `key` in a free slot, and returns its place.
    fn insert(self, row: &mut [u32], key: u32, weight: i8) -> usize {
        let mut at = self.home(key);
        while row[at] != 0 {
            at = (at + 1) % self.len();
        }
        row[at] = (key + 1) << 8 | u32::from(weight as u8);
        at
    }
}

/// The shapes of a node's two rows.
#[derive(Clone, Copy)]
pub struct Node {
    pub children: Shape,
    pub weights: Shape,
}

impl Node {
    #[inline(always)]
    pub fn at(cells: &[u32], offset: u32) -> Self {
        let shapes = cells.get(offset as usize + 1).copied().unwrap_or(0);
        Self { children: Shape(shapes >> 16), weights: Shape(shapes & 0xffff) }
    }

    /// How far into the node its weights start.
    #[inline(always)]
    fn skip(self) -> usize {
        2 + (self.children.len() << usize::from(!self.children.is_dense()))
    }

    /// The cells that it takes.
    pub fn size(self) -> usize {
        self.skip() + self.weights.len()
    }

    /// Writes the node into its own `cells`.
    pub fn write(self, cells: &mut [u32], log_z: f32, children: impl Iterator<Item = (u32, u32)>, weights: impl Iterator<Item = (u32, i8)>) {
        cells[..2].copy_from_slice(&[log_z.to_bits(), self.children.0 << 16 | self.weights.0]);
        let (row, rest) = cells[2..].split_at_mut(self.skip() - 2);
        for (symbol, offset) in children {
            let at = if self.children.is_dense() { symbol as usize } else { self.children.insert(row, symbol, 0) + self.children.len() };
            row[at] = offset;
        }
        for (outcome, weight) in weights {
            if self.weights.is_dense() {
                bytemuck::cast_slice_mut(rest)[outcome as usize] = weight;
            } else {
                self.weights.insert(rest, outcome, weight);
            }
        }
    }
}

/// The `ln Z` of the node at `offset`. It is NaN if it depends on more than this tree knows.
#[inline(always)]
pub fn log_z(cells: &[u32], offset: u32) -> f32 {
    f32::from_bits(cells.get(offset as usize).copied().unwrap_or(0))
}

/// The extension by `symbol` of the node at `offset`, or [`ABSENT`].
#[inline(always)]
pub fn child(cells: &[u32], offset: u32, symbol: u32) -> u32 {
    let (shape, row) = (Node::at(cells, offset).children, cells.get(offset as usize + 2..).unwrap_or_default());
    let at = if shape.is_dense() { Some(symbol as usize) } else { shape.find(row, symbol).map(|(at, _)| at + shape.len()) };
    at.and_then(|at| row.get(at)).copied().unwrap_or(ABSENT)
}

/// The weight of `outcome` in the node at `offset`, or zero.
#[inline(always)]
pub fn weight(cells: &[u32], offset: u32, outcome: u32) -> i8 {
    let node = Node::at(cells, offset);
    let row = cells.get(offset as usize + node.skip()..).unwrap_or_default();
    if node.weights.is_dense() {
        bytemuck::cast_slice(row).get(outcome as usize).copied().unwrap_or(0)
    } else {
        node.weights.find(row, outcome).map_or(0, |(_, slot)| slot as i8)
    }
}

/// Fetches what [`weight`] will read, and what [`child`] will for `symbol`.
#[inline(always)]
pub fn fetch(cells: &[u32], offset: u32, outcome: u32, symbol: u32) {
    let (node, start) = (Node::at(cells, offset), offset as usize);
    let within = |shape: Shape, key: u32, shift: u32| std::hint::select_unpredictable(shape.is_dense(), (key >> shift) as usize, shape.home(key));
    prefetch(cells, start + node.skip() + within(node.weights, outcome, 2));
    if symbol != u32::MAX {
        let at = start + 2 + within(node.children, symbol, 0);
        prefetch(cells, at);
        prefetch(cells, at + node.children.len() * usize::from(!node.children.is_dense()));
    }
}

/// Adds `unit` times each weight of the node at `offset` to its outcome's score.
#[inline(always)]
pub fn add_weights(cells: &[u32], offset: u32, unit: f32, scores: &mut [f32]) {
    let node = Node::at(cells, offset);
    let row = cells.get(offset as usize + node.skip()..offset as usize + node.size()).unwrap_or_default();
    if node.weights.is_dense() {
        let weights: &[i8] = bytemuck::cast_slice(row);
        scores.iter_mut().zip(weights).for_each(|(score, &weight)| *score += unit * f32::from(weight));
    } else {
        // A free slot adds nothing, to the first outcome.
        for &slot in row {
            if let Some(score) = scores.get_mut((slot >> 8).saturating_sub(1) as usize) {
                *score += unit * f32::from(slot as i8);
            }
        }
    }
}
