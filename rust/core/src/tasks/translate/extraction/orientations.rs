//! The orientations of an extracted phrase pair to its neighbours, from which lexicalised reordering is
//! estimated.
//!
//! They are those that a decoder would see if it produced the target sentence from left to right.

use super::AlignmentMatrix;
use crate::tasks::translate::span::{MAX_PHRASE_WIDTH, Mask, Orientation, Span, between};
use crate::tasks::translate::{SOURCE, TARGET};

/// The most target words of the block that follows a phrase pair.
const MAX_NEXT_BLOCK_WORDS: usize = MAX_PHRASE_WIDTH / 2;

/// What a decoder would have done before it reaches some target position.
#[derive(Clone, Copy)]
struct History {
    /// The source words that are unaligned, or linked to an earlier target word.
    covered: Mask,
    /// The last source word that the nearest earlier target word with a link is linked to.
    last_translated: Span,
}

/// Finds orientations in one sentence pair.
#[derive(Default)]
pub struct OrientationFinder {
    /// For each target position, and for the end of the sentence.
    histories: Vec<History>,
}

impl OrientationFinder {
    /// Prepares for the sentence pair with these links.
    pub fn set(&mut self, matrix: &AlignmentMatrix) {
        let aligned_source = matrix.partners[TARGET].iter().fold(0, |aligned, partners| aligned | partners);
        let mut history = History { covered: !aligned_source, last_translated: Span::default() };
        self.histories.clear();
        self.histories.push(history);
        for &partners in &matrix.partners[TARGET] {
            if partners != 0 {
                let end = Span::enclosing(partners).end;
                history = History {
                    covered: history.covered | partners,
                    last_translated: Span { start: end - 1, end },
                };
            }
            self.histories.push(history);
        }
    }

    /// The backward and the forward orientation of a phrase pair.
    #[inline]
    pub fn orientations(&self, matrix: &AlignmentMatrix, [source, target]: [Mask; 2]) -> [Orientation; 2] {
        let source_span = Span::first_run(source);
        let target_span = Span::first_run(target);
        let history = self.histories[target_span.start];
        let backward = Orientation::of(history.last_translated, source_span, history.covered);

        // The next phrase may be any block of the target words that follow. One whose source is adjacent
        // wins.
        let covered = history.covered | source;
        let mut next_source = 0;
        let mut of_next_word = None;
        for partners in matrix.partners[TARGET][target_span.end..].iter().take(MAX_NEXT_BLOCK_WORDS) {
            next_source |= partners & !covered;
            if next_source != 0 {
                let block = Span::enclosing(next_source);
                let forward = Orientation::of(source_span, block, covered);
                let is_phrase = between(block.start, block.end) & !(next_source | covered) == 0
                    && (block.start >= source_span.end || block.end <= source_span.start);
                if is_phrase && matches!(forward, Orientation::Monotone | Orientation::Swap) {
                    return [backward, forward];
                }
                of_next_word = of_next_word.or(Some(Orientation::of(
                    source_span,
                    Span::first_run(next_source),
                    covered,
                )));
            }
        }
        let length = matrix.partners[SOURCE].len();
        let of_sentence_end = || Orientation::of(source_span, Span { start: length, end: length }, covered);
        [backward, of_next_word.unwrap_or_else(of_sentence_end)]
    }
}

#[cfg(test)]
mod tests {
    use super::Orientation::{DiscontinuousRight, Monotone, Swap};
    use super::*;

    #[test]
    fn the_phrases_around_a_swapped_block_are_monotone() {
        let links = [[0, 0], [2, 1], [1, 2], [3, 3]];
        let mut matrix = AlignmentMatrix::default();
        matrix.set([4, 4], &links);
        let mut finder = OrientationFinder::default();
        finder.set(&matrix);
        assert_eq!(
            links.map(|[source, target]| finder.orientations(&matrix, [1 << source, 1 << target])),
            [[Monotone, Monotone], [DiscontinuousRight, Swap], [Swap, Monotone], [Monotone, Monotone]]
        );
    }
}
