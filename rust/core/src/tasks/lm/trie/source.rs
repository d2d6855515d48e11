//! The n-grams that a trie is built from, and how the values of equal ones combine.

use super::NgramList;
use crate::Result;
use crate::base::runtime::Spool;
use crate::learn::language_model::MAX_ORDER;
use crate::text::{END, WordId};

/// Where n-grams come from, which also says what their values mean.
pub enum Source {
    /// Each position of each sentence counts once, for the longest n-gram that starts there.
    Sentences(Spool<WordId>),
    /// Each word and `</s>` counts once, for the longest n-gram that ends there, whose words are in the order:
    /// the last but one, the last, and the rest backwards. The order must be at least 2.
    Windows(Spool<WordId>),
    /// Values are counts, and those of equal n-grams add up.
    Counts(NgramList),
    /// A value holds a probability in its high half and a back-off in its low half. Of equal n-grams, the
    /// greatest value is kept.
    Scores(NgramList),
    /// As `Scores`, but the probability and the back-off each come in an entry of their own, with zero for the other.
    SplitScores(NgramList),
}

/// What the values of a [`Source`] are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ValueKind {
    /// Counts of one, which rows need not hold.
    Ones,
    Counts,
    Scores,
    SplitScores,
}

impl ValueKind {
    #[inline(always)]
    pub fn are_scores(self) -> bool {
        matches!(self, Self::Scores | Self::SplitScores)
    }

    /// The value of an n-gram that comes with both. `repeated` counts the scores that are dropped.
    #[inline(always)]
    pub fn combine(self, earlier: u64, value: u64, repeated: &mut usize) -> u64 {
        *repeated += usize::from((self == Self::Scores) & (earlier.min(value) != 0));
        match self {
            Self::Ones | Self::Counts => earlier.saturating_add(value),
            Self::Scores => earlier.max(value),
            Self::SplitScores => earlier | value,
        }
    }
}

impl Source {
    /// For each of its pieces, no fewer than the n-grams that it gives.
    pub(super) fn piece_sizes(&self) -> Vec<usize> {
        match self {
            Self::Sentences(text) | Self::Windows(text) => {
                (0..text.pieces()).map(|piece| text.piece_len(piece)).collect()
            }
            Self::Counts(list) | Self::Scores(list) | Self::SplitScores(list) => list.piece_sizes(),
        }
    }

    /// Calls `each` with the n-grams of a piece and their values. Those of a text have the value `one`.
    #[inline(always)]
    pub(super) fn visit(
        &self,
        piece: usize,
        order: usize,
        one: u64,
        mut each: impl FnMut(&[WordId], u64),
    ) -> Result<()> {
        let ids = match self {
            Self::Sentences(text) | Self::Windows(text) => text.read(piece)?,
            Self::Counts(list) | Self::Scores(list) | Self::SplitScores(list) => {
                return list.visit(piece, each);
            }
        };
        let is_windows = matches!(self, Self::Windows(_));
        let mut window = [0; MAX_ORDER];
        for sentence in ids.split_inclusive(|&id| id == END) {
            for position in usize::from(is_windows)..sentence.len() {
                let ngram = if is_windows {
                    let len = order.min(position + 1);
                    (2..len).for_each(|back| window[back] = sentence[position - back]);
                    window[..2].copy_from_slice(&sentence[position - 1..=position]);
                    &window[..len]
                } else {
                    &sentence[position..sentence.len().min(position + order)]
                };
                each(ngram, one);
            }
        }
        Ok(())
    }

    pub(super) fn value_kind(&self) -> ValueKind {
        match self {
            Self::Sentences(_) | Self::Windows(_) => ValueKind::Ones,
            Self::Counts(_) => ValueKind::Counts,
            Self::Scores(_) => ValueKind::Scores,
            Self::SplitScores(_) => ValueKind::SplitScores,
        }
    }
}

/// A count in 32 bits: exact below 2^31, and as a marked `f32` from there.
#[inline(always)]
pub fn count_to_bits(count: u64) -> u32 {
    if count < 1 << 31 { count as u32 } else { (count as f32).to_bits() | 1 << 31 }
}

/// Undoes [`count_to_bits`].
#[inline(always)]
pub fn count_from_bits(bits: u32) -> u64 {
    if bits < 1 << 31 { u64::from(bits) } else { f32::from_bits(bits ^ 1 << 31) as u64 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_counts_keep_their_order_and_size() {
        let counts = [0, (1 << 31) - 1, 1 << 31, 1 << 40, 1 << 55];
        assert!(counts.map(count_to_bits).is_sorted());
        assert_eq!(counts.map(count_to_bits).map(count_from_bits), counts);
    }
}
