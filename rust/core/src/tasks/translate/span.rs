//! Sets of positions in a sentence, and how one phrase lies to the one before.

/// A bit for each position.
pub type Mask = u128;

/// The most words of a sentence that is translated whole.
pub const LONGEST: usize = 127;
/// The most words and gaps of a phrase that training makes.
pub const WIDEST: usize = 16;

/// The positions from `start` up to `end`.
#[inline(always)]
pub fn between(start: usize, end: usize) -> Mask {
    !(Mask::MAX << end) & Mask::MAX << start
}

/// The first position of `mask`, and the one after its last.
#[inline(always)]
pub fn ends(mask: Mask) -> [usize; 2] {
    [mask.trailing_zeros() as usize, (Mask::BITS - mask.leading_zeros()) as usize]
}

/// The start and the end of the first unbroken run of `mask`, which is not empty.
#[inline(always)]
pub fn first_run(mask: Mask) -> [usize; 2] {
    let start = mask.trailing_zeros() as usize;
    [start, start + (mask >> start).trailing_ones() as usize]
}

/// The gaps between the ends of `mask`, which is not empty.
#[inline(always)]
pub fn gaps(mask: Mask) -> usize {
    let [start, end] = ends(mask);
    end - start - mask.count_ones() as usize
}

/// The positions, in order.
#[inline(always)]
pub fn positions(mut mask: Mask) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let next = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        next
    })
}

/// Where the source of a phrase is, seen from that of the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Orientation {
    /// Just after it.
    Monotone,
    /// Just before it.
    Swap,
    /// Further back.
    Left,
    /// Further on.
    Right,
}

impl Orientation {
    /// Of two runs that do not overlap. The `passable` words between them do not part them; with the
    /// translated ones, that comes close to the blocks of Galley and Manning (2008).
    #[inline(always)]
    pub fn of(before: [usize; 2], next: [usize; 2], passable: Mask) -> Self {
        if next[0] >= before[1] {
            if between(before[1], next[0]) & !passable == 0 { Self::Monotone } else { Self::Right }
        } else if between(next[1], before[0]) & !passable == 0 {
            Self::Swap
        } else {
            Self::Left
        }
    }
}
