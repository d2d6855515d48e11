//! The stored form of a tree of contexts: each node is a run of 32-bit cells in one array.
//!
//! A node is its `ln Z`, a cell with the shapes of its two rows, the row of its extensions and the
//! row of its weights. A row is dense, and indexed by symbol or outcome, where that is no larger.
//! Otherwise it is a hash table whose slots hold a key of 24 bits above a weight of 8. Every key is
//! within eight slots of its home, so a look-up is one comparison of vectors and has no branch. Each
//! slot of a row of extensions is followed by its offset.

use std::hint::select_unpredictable;

use crate::base::runtime::cpu::equal_mask;

/// No node. Offset 0 is a node without rows.
pub const ABSENT: u32 = 0;
/// The cells before the first node, and after the last.
pub const MARGIN: usize = 16;
const LANES: u32 = 8;
const DENSE: u32 = 1 << 15;
/// A length of this or more is stored in units of 4096.
const LONG: u32 = 1 << 14;

/// A row's kind and length, in 16 bits.
#[derive(Clone, Copy)]
struct Shape(u32);

impl Shape {
    fn of_len(len: usize) -> Self {
        Self(if len < LONG as usize { len as u32 } else { LONG | len.div_ceil(4096) as u32 })
    }

    /// For `keys`, where a dense row would take `cells`, and a sparse one takes `per_slot` a slot.
    fn new(keys: &(impl Iterator<Item = u32> + Clone), cells: usize, per_slot: usize) -> Self {
        let used = keys.clone().count();
        let mut shape = Self::of_len(if used <= LANES as usize { used } else { used + used / 4 });
        while (shape.len() as usize) * per_slot < cells.max(1) {
            if used <= LANES as usize || shape.firsts(keys.clone()).is_some() {
                return shape;
            }
            shape = Self::of_len(shape.len() as usize * 9 / 8 + 1);
        }
        Self(DENSE | Self::of_len(cells).0)
    }

    /// For each home, the first slot that its keys take, if all fit.
    fn firsts(self, keys: impl Iterator<Item = u32>) -> Option<Vec<u32>> {
        let (mut firsts, mut free) = (vec![0; (self.len() - LANES + 1) as usize], 0);
        keys.for_each(|key| firsts[self.home(key) as usize] += 1);
        for (home, first) in (0..).zip(&mut firsts) {
            free = free.max(home);
            free += std::mem::replace(first, free);
            if free > home + LANES {
                return None;
            }
        }
        Some(firsts)
    }

    #[inline(always)]
    fn is_dense(self) -> bool {
        self.0 & DENSE != 0
    }

    /// The slots, or the cells of a dense row.
    #[inline(always)]
    fn len(self) -> u32 {
        (self.0 & (LONG - 1)) << (12 * (self.0 >> 14 & 1))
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
        let own = select_unpredictable(nothing, ABSENT, start.wrapping_add(cell));
        Probe {
            window: select_unpredictable(direct, 0, window),
            at: select_unpredictable(direct, own, window.wrapping_add(STRIDE - 1)),
            key: key.wrapping_add(1),
            stop: 1 << select_unpredictable(direct, 0, self.len().min(LANES)),
        }
    }

    /// Calls `put` with each item and the slot that it gets in a sparse row.
    fn place<T>(self, items: impl Iterator<Item = (u32, T)> + Clone, mut put: impl FnMut(usize, u32, T)) {
        let mut firsts =
            (self.len() > LANES).then(|| self.firsts(items.clone().map(|item| item.0))).flatten();
        for (index, (key, value)) in items.enumerate() {
            let next = |firsts: &mut Vec<u32>| {
                firsts[self.home(key) as usize] += 1;
                firsts[self.home(key) as usize] as usize - 1
            };
            put(firsts.as_mut().map_or(index, next), (key + 1) << 8, value);
        }
    }
}

/// The shapes of a node's two rows.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Node(pub u32);

impl Node {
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
    fn skip(self) -> u32 {
        2 + (self.children().len() << u32::from(!self.children().is_dense()))
    }

    /// The cells that it takes.
    #[inline(always)]
    pub fn size(self) -> u32 {
        self.skip() + self.weights().len()
    }

    /// Writes the node into its own `cells`.
    pub fn write(
        self,
        cells: &mut [u32],
        log_z: f32,
        children: impl Iterator<Item = (u32, u32)> + Clone,
        weights: impl Iterator<Item = (u32, i8)> + Clone,
    ) {
        cells[..2].copy_from_slice(&[log_z.to_bits(), self.0]);
        let (row, rest) = cells[2..].split_at_mut(self.skip() as usize - 2);
        if self.children().is_dense() {
            children.for_each(|(symbol, offset)| row[symbol as usize] = offset);
        } else {
            self.children().place(children, |at, key, offset| (row[2 * at], row[2 * at + 1]) = (key, offset));
        }
        if self.weights().is_dense() {
            weights.for_each(|(outcome, weight)| bytemuck::cast_slice_mut(rest)[outcome as usize] = weight);
        } else {
            self.weights().place(weights, |at, key, weight| rest[at] = key | u32::from(weight as u8));
        }
    }

    /// The search for an outcome's weight, in this node at `offset`.
    #[inline(always)]
    pub fn weight(self, offset: u32, outcome: u32) -> Probe {
        self.weights().probe::<1>(offset.wrapping_add(self.skip()), outcome, outcome >> 2)
    }

    /// The search for the extension by `symbol`.
    #[inline(always)]
    pub fn child(self, offset: u32, symbol: u32) -> Probe {
        self.children().probe::<2>(offset.wrapping_add(2), symbol, symbol)
    }
}

/// A look-up in one row.
#[derive(Clone, Copy)]
pub struct Probe {
    /// The first of the slots that it compares, or 0 if the row is dense.
    pub window: u32,
    /// The cell that holds the answer of the first lane.
    pub at: u32,
    /// As a slot would hold it.
    pub key: u32,
    /// The bit of the lane where the search ends at the latest.
    pub stop: u32,
}

impl Probe {
    /// Whether the row has the key, if the search ended at `lane`.
    #[inline(always)]
    pub fn found(self, lane: u32) -> bool {
        (self.window == 0) | (1 << lane != self.stop)
    }

    /// The weight, if the search ended at `lane`, which holds `cell`.
    #[inline(always)]
    pub fn weight(self, lane: u32, cell: u32) -> i32 {
        let byte = select_unpredictable(self.window == 0, self.key.wrapping_sub(1) % 4, 0);
        select_unpredictable(self.found(lane), (cell << (24 - 8 * byte)) as i32 >> 24, 0)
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
    fn from<const N: usize>(self, at: u32) -> &'a [u32; N] {
        self.0.get(at as usize..).and_then(<[u32]>::first_chunk).unwrap_or(&[0; N])
    }

    /// The `ln Z` and the shapes of the node at `offset`. The first is NaN if it depends on more than
    /// this tree knows.
    #[inline(always)]
    pub fn node(self, offset: u32) -> (f32, Node) {
        let &[log_z, shapes] = self.from(offset);
        (f32::from_bits(log_z), Node(shapes))
    }

    /// The lane at which the search ends among slots of `STRIDE` cells, and the cell with its answer.
    #[inline(always)]
    pub fn search<const STRIDE: u32>(self, Probe { window, at, key, stop }: Probe) -> [u32; 2] {
        let keys: [u32; 8] = if STRIDE == 1 {
            self.from(window).map(|slot| slot >> 8)
        } else {
            let slots: &[u32; 16] = self.from(window);
            std::array::from_fn(|lane| slots[2 * lane] >> 8)
        };
        let lane = (equal_mask(&keys, key) | stop).trailing_zeros();
        [lane, self.from::<1>(at.wrapping_add(STRIDE * (lane % LANES)))[0]]
    }

    /// The weight that `probe` finds, or zero.
    #[inline(always)]
    pub fn weight(self, probe: Probe) -> i32 {
        let [lane, cell] = self.search::<1>(probe);
        probe.weight(lane, cell)
    }

    /// The extension by `symbol` of the node at `offset`, or [`ABSENT`].
    #[inline(always)]
    pub fn extension(self, offset: u32, symbol: u32) -> u32 {
        let probe = self.node(offset).1.child(offset, symbol);
        let [lane, node] = self.search::<2>(probe);
        select_unpredictable(probe.found(lane), node, ABSENT)
    }

    #[inline(always)]
    fn row(self, offset: u32) -> (Shape, &'a [u32]) {
        let (node, start) = (self.node(offset).1, offset as usize);
        (
            node.weights(),
            self.0.get(start + node.skip() as usize..start + node.size() as usize).unwrap_or_default(),
        )
    }

    /// Sets the outcomes that the node at `offset` has weights for.
    pub fn copy_weights(self, offset: u32, weights: &mut [i8]) {
        let (shape, row) = self.row(offset);
        if shape.is_dense() {
            weights
                .iter_mut()
                .zip(bytemuck::cast_slice::<_, i8>(row))
                .for_each(|(own, &weight)| *own = weight);
        } else {
            for &slot in row {
                if let Some(own) = weights.get_mut((slot >> 8).wrapping_sub(1) as usize) {
                    *own = slot as i8;
                }
            }
        }
    }

    /// Adds `unit` times each weight of the node at `offset` to its outcome's score.
    #[inline(always)]
    pub fn add_weights(self, offset: u32, unit: f32, scores: &mut [f32]) {
        let (shape, row) = self.row(offset);
        if shape.is_dense() {
            add_row(bytemuck::cast_slice(row), unit, scores);
        } else {
            // A free slot adds nothing, to the first outcome.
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
