//! The stored form of a tree of contexts: each node is a run of 32-bit cells in one array.
//!
//! A node is its `ln Z`, a cell with the shapes of its two rows, the row of its extensions and the
//! row of its weights. A row is dense, and indexed by symbol or outcome, where that is no larger.
//! Otherwise it is a hash table whose slots hold a key of 24 bits above a weight of 8. Every key is
//! within eight slots of its home, so a look-up is one comparison of vectors and has no branch. Each
//! slot of a row of extensions is followed by the extension's offset.

use std::hint::select_unpredictable;

use crate::base::runtime::cpu::equal_mask;

/// Stands for a node that is absent. Offset 0 reads as a node without rows.
pub const ABSENT: u32 = 0;
/// The cells before the first node, and after the last.
pub const MARGIN: usize = 16;
const LANES: u32 = 8;
const DENSE: u32 = 1 << 15;
/// A length of this or more is stored in units of 4096.
const MIN_COARSE_LENGTH: u32 = 1 << 14;

/// A row's kind and length, in 16 bits.
#[derive(Clone, Copy)]
struct Shape(u32);

impl Shape {
    fn of_len(len: usize) -> Self {
        Self(if len < MIN_COARSE_LENGTH as usize {
            len as u32
        } else {
            MIN_COARSE_LENGTH | len.div_ceil(4096) as u32
        })
    }

    /// The shape of a row for `keys`, where a dense row would take `cells`, and a sparse one `per_slot` for each slot.
    fn new(keys: &(impl Iterator<Item = u32> + Clone), cells: usize, per_slot: usize) -> Self {
        let used = keys.clone().count();
        let mut shape = Self::of_len(if used <= LANES as usize { used } else { used + used / 4 });
        while (shape.len() as usize) * per_slot < cells.max(1) {
            if used <= LANES as usize || shape.first_slots(keys.clone()).is_some() {
                return shape;
            }
            shape = Self::of_len(shape.len() as usize * 9 / 8 + 1);
        }
        Self(DENSE | Self::of_len(cells).0)
    }

    /// For each home, the first slot that its keys take, if all fit.
    fn first_slots(self, keys: impl Iterator<Item = u32>) -> Option<Vec<u32>> {
        let mut first_slots = vec![0; (self.len() - LANES + 1) as usize];
        let mut free = 0;
        keys.for_each(|key| first_slots[self.home(key) as usize] += 1);
        for (home, first) in (0..).zip(&mut first_slots) {
            free = free.max(home);
            free += std::mem::replace(first, free);
            if free > home + LANES {
                return None;
            }
        }
        Some(first_slots)
    }

    #[inline(always)]
    fn is_dense(self) -> bool {
        self.0 & DENSE != 0
    }

    /// The slots, or the cells of a dense row.
    #[inline(always)]
    fn len(self) -> u32 {
        (self.0 & (MIN_COARSE_LENGTH - 1)) << (12 * (self.0 >> 14 & 1))
    }

    /// Where the search for `key` starts in a sparse row.
    #[inline(always)]
    fn home(self, key: u32) -> u32 {
        ((u64::from(key.wrapping_mul(0x9e37_79b9)) * u64::from(self.len().saturating_sub(LANES - 1))) >> 32)
            as u32
    }

    /// The search for `key` in the row at `start`, where a dense row has it in `cell` and a sparse one
    /// has `STRIDE` cells a slot. An empty row, and the key of all ones, are read in the margin.
    #[inline(always)]
    fn probe<const STRIDE: u32>(self, start: u32, key: u32, cell: u32) -> Probe {
        let nothing = (self.0 == 0) | (key == u32::MAX);
        let direct = nothing | self.is_dense();
        let window = start.wrapping_add(STRIDE * self.home(key));
        let direct_cell = select_unpredictable(nothing, ABSENT, start.wrapping_add(cell));
        Probe {
            window: select_unpredictable(direct, 0, window),
            answer: select_unpredictable(direct, direct_cell, window.wrapping_add(STRIDE - 1)),
            key: key.wrapping_add(1),
            stop: 1 << select_unpredictable(direct, 0, self.len().min(LANES)),
        }
    }

    /// Calls `put` with each item's slot in a sparse row, its key as stored, and its value.
    fn assign_slots<T>(
        self,
        items: impl Iterator<Item = (u32, T)> + Clone,
        mut put: impl FnMut(usize, u32, T),
    ) {
        let mut first_slots =
            (self.len() > LANES).then(|| self.first_slots(items.clone().map(|(key, _)| key))).flatten();
        for (index, (key, value)) in items.enumerate() {
            let next = |first_slots: &mut Vec<u32>| {
                first_slots[self.home(key) as usize] += 1;
                first_slots[self.home(key) as usize] as usize - 1
            };
            put(first_slots.as_mut().map_or(index, next), (key + 1) << 8, value);
        }
    }
}

/// The shapes of a node's two rows: that of the extensions in the high half, and that of the weights in the low.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct NodeShapes(pub u32);

impl NodeShapes {
    /// For extensions by some of so many `symbols`, and weights for some of so many `outcomes`.
    pub fn new(
        extensions: &(impl Iterator<Item = u32> + Clone),
        symbols: usize,
        weighted: &(impl Iterator<Item = u32> + Clone),
        outcomes: usize,
    ) -> Self {
        Self(Shape::new(extensions, symbols, 2).0 << 16 | Shape::new(weighted, outcomes.div_ceil(4), 1).0)
    }

    #[inline(always)]
    fn children(self) -> Shape {
        Shape(self.0 >> 16)
    }

    #[inline(always)]
    fn weights(self) -> Shape {
        Shape(self.0 & 0xffff)
    }

    /// How far into the node its weights start.
    #[inline(always)]
    fn weights_offset(self) -> u32 {
        2 + (self.children().len() << u32::from(!self.children().is_dense()))
    }

    /// The number of cells that the node takes.
    #[inline(always)]
    pub fn size(self) -> u32 {
        self.weights_offset() + self.weights().len()
    }

    /// Writes the node into `cells`, which has its size.
    pub fn write(
        self,
        cells: &mut [u32],
        log_z: f32,
        children: impl Iterator<Item = (u32, u32)> + Clone,
        weights: impl Iterator<Item = (u32, i8)> + Clone,
    ) {
        cells[..2].copy_from_slice(&[log_z.to_bits(), self.0]);
        let (row, rest) = cells[2..].split_at_mut(self.weights_offset() as usize - 2);
        if self.children().is_dense() {
            children.for_each(|(symbol, offset)| row[symbol as usize] = offset);
        } else {
            self.children().assign_slots(children, |slot, key, offset| {
                row[2 * slot] = key;
                row[2 * slot + 1] = offset;
            });
        }
        if self.weights().is_dense() {
            weights.for_each(|(outcome, weight)| bytemuck::cast_slice_mut(rest)[outcome as usize] = weight);
        } else {
            self.weights()
                .assign_slots(weights, |slot, key, weight| rest[slot] = key | u32::from(weight as u8));
        }
    }

    /// The search for an outcome's weight, in this node at `offset`.
    #[inline(always)]
    pub fn weight_probe(self, offset: u32, outcome: u32) -> Probe {
        self.weights().probe::<1>(offset.wrapping_add(self.weights_offset()), outcome, outcome >> 2)
    }

    /// The search for the extension by `symbol`.
    #[inline(always)]
    pub fn child_probe(self, offset: u32, symbol: u32) -> Probe {
        self.children().probe::<2>(offset.wrapping_add(2), symbol, symbol)
    }
}

/// The first two cells of a node.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct NodeHeader {
    /// NaN if `Z` depends on more of the history than this tree sees.
    pub log_z: f32,
    pub shapes: NodeShapes,
}

/// The result of a [`Probe`].
#[derive(Clone, Copy)]
pub struct Hit {
    /// The lane at which the search ended.
    pub lane: u32,
    /// The contents of the cell that holds that lane's answer.
    pub cell: u32,
}

/// A look-up in one row.
#[derive(Clone, Copy)]
pub struct Probe {
    /// The first of the slots that the look-up compares, or 0 if the row is dense.
    pub window: u32,
    /// The cell that holds the answer of the first lane.
    pub answer: u32,
    /// The key plus one, as a slot holds it.
    pub key: u32,
    /// The bit of the lane where the search ends at the latest.
    pub stop: u32,
}

impl Probe {
    /// Whether the row has the key, if the search ended at `lane`.
    #[inline(always)]
    pub fn is_match(self, lane: u32) -> bool {
        (self.window == 0) | (1 << lane != self.stop)
    }

    /// The weight that the search found, or zero.
    #[inline(always)]
    pub fn weight(self, Hit { lane, cell }: Hit) -> i32 {
        let byte = select_unpredictable(self.window == 0, self.key.wrapping_sub(1) % 4, 0);
        select_unpredictable(self.is_match(lane), (cell << (24 - 8 * byte)) as i32 >> 24, 0)
    }
}

/// The array of all nodes. Reading stays within it, whatever it holds.
#[derive(Clone, Copy)]
pub struct Cells<'a>(&'a [u32]);

impl<'a> Cells<'a> {
    #[inline(always)]
    pub fn new(cells: &'a [u32]) -> Self {
        Self(if cells.len() < MARGIN { &[0; MARGIN] } else { cells })
    }

    #[inline(always)]
    fn read<const N: usize>(self, offset: u32) -> &'a [u32; N] {
        self.0.get(offset as usize..).and_then(<[u32]>::first_chunk).unwrap_or(&[0; N])
    }

    /// The header of the node at `offset`.
    #[inline(always)]
    pub fn header(self, offset: u32) -> NodeHeader {
        let &[log_z, shapes] = self.read(offset);
        NodeHeader { log_z: f32::from_bits(log_z), shapes: NodeShapes(shapes) }
    }

    /// Runs a probe in a row whose slots have `STRIDE` cells.
    #[inline(always)]
    pub fn search<const STRIDE: u32>(self, Probe { window, answer, key, stop }: Probe) -> Hit {
        let keys: [u32; 8] = if STRIDE == 1 {
            self.read(window).map(|slot| slot >> 8)
        } else {
            let slots: &[u32; 16] = self.read(window);
            std::array::from_fn(|lane| slots[2 * lane] >> 8)
        };
        let lane = (equal_mask(&keys, key) | stop).trailing_zeros();
        Hit { lane, cell: self.read::<1>(answer.wrapping_add(STRIDE * (lane % LANES)))[0] }
    }

    /// The weight that `probe` finds, or zero.
    #[inline(always)]
    pub fn weight(self, probe: Probe) -> i32 {
        probe.weight(self.search::<1>(probe))
    }

    /// The extension by `symbol` of the node at `offset`, or [`ABSENT`].
    #[inline(always)]
    pub fn extension(self, offset: u32, symbol: u32) -> u32 {
        let probe = self.header(offset).shapes.child_probe(offset, symbol);
        let Hit { lane, cell: node } = self.search::<2>(probe);
        select_unpredictable(probe.is_match(lane), node, ABSENT)
    }

    #[inline(always)]
    fn weight_row(self, offset: u32) -> (Shape, &'a [u32]) {
        let node = self.header(offset).shapes;
        let start = offset as usize;
        (
            node.weights(),
            self.0
                .get(start + node.weights_offset() as usize..start + node.size() as usize)
                .unwrap_or_default(),
        )
    }

    /// Copies the weights of the node at `offset` to their outcomes' elements of `weights`.
    pub fn copy_weights(self, offset: u32, weights: &mut [i8]) {
        let (shape, row) = self.weight_row(offset);
        if shape.is_dense() {
            weights
                .iter_mut()
                .zip(bytemuck::cast_slice::<_, i8>(row))
                .for_each(|(copy, &weight)| *copy = weight);
        } else {
            for &slot in row {
                if let Some(copy) = weights.get_mut((slot >> 8).wrapping_sub(1) as usize) {
                    *copy = slot as i8;
                }
            }
        }
    }

    /// Adds `unit` times each weight of the node at `offset` to its outcome's score.
    #[inline(always)]
    pub fn add_weights(self, offset: u32, unit: f32, scores: &mut [f32]) {
        let (shape, row) = self.weight_row(offset);
        if shape.is_dense() {
            add_row(bytemuck::cast_slice(row), unit, scores);
        } else {
            // An empty slot adds zero to the first outcome.
            for &slot in row {
                if let Some(score) = scores.get_mut((slot >> 8).saturating_sub(1) as usize) {
                    *score += unit * f32::from(slot as i8);
                }
            }
        }
    }
}

/// Adds `unit` times each weight to its score.
#[inline(always)]
pub fn add_row(weights: &[i8], unit: f32, scores: &mut [f32]) {
    for (score, &weight) in scores.iter_mut().zip(weights) {
        *score += unit * f32::from(weight);
    }
}
