//! Sets of word positions in a sentence, and the orientation of one phrase to another.

/// A set of positions, with a bit for each. A hypothesis's coverage is one.
pub type Mask = u128;

/// The most words of a sentence that is translated whole, so that a [`Mask`] holds them and their end.
pub const MAX_SOURCE_WORDS: usize = 127;
/// The most words and gaps of a phrase that training extracts.
pub const MAX_PHRASE_WIDTH: usize = 16;

/// The positions from `start` up to, but not including, `end`.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// The shortest span that holds all of `mask`.
    #[inline(always)]
    pub fn enclosing(mask: Mask) -> Self {
        Self { start: mask.trailing_zeros() as usize, end: (Mask::BITS - mask.leading_zeros()) as usize }
    }

    /// The first run of consecutive positions in `mask`, which must not be empty.
    #[inline(always)]
    pub fn first_run(mask: Mask) -> Self {
        let start = mask.trailing_zeros() as usize;
        Self { start, end: start + (mask >> start).trailing_ones() as usize }
    }
}

/// The positions from `start` up to, but not including, `end`.
#[inline(always)]
pub fn between(start: usize, end: usize) -> Mask {
    !(Mask::MAX << end) & Mask::MAX << start
}

/// The number of gaps in the phrase whose words are at `mask`, which must not be empty.
#[inline(always)]
pub fn gap_count(mask: Mask) -> usize {
    let Span { start, end } = Span::enclosing(mask);
    end - start - mask.count_ones() as usize
}

/// The positions of `mask`, from left to right.
#[inline(always)]
pub fn positions(mut mask: Mask) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let next = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        next
    })
}

/// In an array with an item for each direction of lexicalised reordering: a phrase pair's orientation to the
/// pair before it.
pub const BACKWARD: usize = 0;
/// In such an array: the orientation of the next pair to this one.
pub const FORWARD: usize = 1;

/// Where a source phrase lies, seen from the source phrase that was translated before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Orientation {
    /// Directly to its right.
    Monotone,
    /// Directly to its left.
    Swap,
    /// Further to the left.
    DiscontinuousLeft,
    /// Further to the right.
    DiscontinuousRight,
}

impl Orientation {
    /// The orientation of `next` to `previous`, which must not overlap. Two spans with only `ignored` words
    /// between them count as adjacent. Ignoring the covered words comes close to the blocks of Galley and
    /// Manning (2008).
    #[inline(always)]
    pub fn of(previous: Span, next: Span, ignored: Mask) -> Self {
        if next.start >= previous.end {
            let is_adjacent = between(previous.end, next.start) & !ignored == 0;
            if is_adjacent { Self::Monotone } else { Self::DiscontinuousRight }
        } else if between(next.end, previous.start) & !ignored == 0 {
            Self::Swap
        } else {
            Self::DiscontinuousLeft
        }
    }
}
