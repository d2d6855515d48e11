//! The phrase pairs of one sentence pair, each as the positions of its words on the two sides.

use super::AlignmentMatrix;
use super::cepts::{Cept, connected_cepts};
use crate::tasks::translate::span::{MAX_PHRASE_WIDTH, Mask, Span, between, gap_count};
use crate::tasks::translate::{GAP, SOURCE, TARGET, TranslatorOptions};
use crate::text::features::extend;

/// The words or tokens of `sentence` at `mask`, with a gap for each position between them.
#[inline(always)]
pub fn phrase_at(sentence: &[u32], mask: Mask) -> impl Iterator<Item = u32> {
    let Span { start, end } = Span::enclosing(mask);
    let shape = (mask >> start) as u32;
    sentence[start..end]
        .iter()
        .enumerate()
        .map(move |(offset, &id)| if shape >> offset & 1 == 1 { id } else { GAP })
}

/// The hash that stands for a phrase of words or of tokens when phrases are counted.
#[inline(always)]
pub fn phrase_hash(phrase: impl Iterator<Item = u32>) -> u64 {
    phrase.fold(1, |hash, id| extend(hash, id.into()))
}

/// Calls `visit` with each phrase pair. Without `cepts`, those are the connected components of the links.
#[inline(always)]
pub fn extract_pairs(
    matrix: &AlignmentMatrix,
    cepts: Option<&[Cept]>,
    options: &TranslatorOptions,
    mut visit: impl FnMut([Mask; 2]),
) {
    contiguous_pairs(matrix, options.max_phrase, &mut visit);
    if options.max_gaps > 0 {
        let cepts = cepts.map_or_else(|| connected_cepts(matrix), <[_]>::to_vec);
        gapped_pairs(&cepts, options.max_phrase, options.max_gaps, visit);
    }
}

/// Calls `visit` with each pair of contiguous phrases that is consistent with the alignment: it has a link,
/// and no link leaves it (Och et al. 1999).
#[inline]
fn contiguous_pairs(matrix: &AlignmentMatrix, max_words: usize, mut visit: impl FnMut([Mask; 2])) {
    let [of_source, of_target] = &matrix.partners;
    for target_start in 0..of_target.len() {
        let mut linked_source = 0;
        for (target_last, partners) in of_target.iter().enumerate().skip(target_start).take(max_words) {
            linked_source |= partners;
            if linked_source == 0 {
                continue;
            }
            let minimal = Span::enclosing(linked_source);
            let target = between(target_start, target_last + 1);
            if minimal.end - minimal.start > max_words {
                break;
            } else if of_source[minimal.start..minimal.end].iter().any(|partners| partners & !target != 0) {
                continue;
            }
            // The source phrase may also take in the unaligned words at its edges.
            let is_unaligned = |&&partners: &&Mask| partners == 0;
            let min_start =
                minimal.start - of_source[..minimal.start].iter().rev().take_while(is_unaligned).count();
            let max_end = minimal.end + of_source[minimal.end..].iter().take_while(is_unaligned).count();
            for start in min_start..=minimal.start {
                (minimal.end..=max_end.min(start + max_words))
                    .for_each(|end| visit([between(start, end), target]));
            }
        }
    }
}

/// Calls `visit` with each cept and each union of two cepts that has a gap, within the limits for each side
/// (Simard et al. 2005).
#[inline]
fn gapped_pairs(cepts: &[Cept], max_words: usize, max_gaps: usize, mut visit: impl FnMut([Mask; 2])) {
    let is_within_limits = |phrase: Mask| {
        let words = phrase.count_ones() as usize;
        words <= max_words && gap_count(phrase) <= max_gaps && words + gap_count(phrase) <= MAX_PHRASE_WIDTH
    };
    for (index, first) in cepts.iter().enumerate() {
        for second in &cepts[index..] {
            let union = [first[SOURCE] | second[SOURCE], first[TARGET] | second[TARGET]];
            if union.into_iter().all(is_within_limits) && union.map(gap_count) != [0; 2] {
                visit(union);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The phrase pairs of two sentences of six words, found by testing every pair of sets of positions.
    fn pairs_by_definition(links: &[[u8; 2]], max_words: usize, max_gaps: usize) -> Vec<[Mask; 2]> {
        let is_consistent = |pair: &[Mask; 2]| {
            let holds = |link: &[u8; 2], side: usize| pair[side] >> link[side] & 1 == 1;
            links.iter().all(|link| holds(link, SOURCE) == holds(link, TARGET))
                && links.iter().any(|link| holds(link, SOURCE))
        };
        let consistent =
            || (1..64).flat_map(|source| (1..64).map(move |target| [source, target])).filter(is_consistent);
        let aligned =
            [SOURCE, TARGET].map(|side| links.iter().fold(0, |mask: Mask, link| mask | 1 << link[side]));
        let unions_of_cepts: Vec<_> =
            consistent().filter(|pair| (0..2).all(|side| pair[side] & !aligned[side] == 0)).collect();
        let is_extracted = |pair: &[Mask; 2]| {
            // A union of `k` cepts has `2^k - 1` subsets that are unions of cepts.
            let subsets = unions_of_cepts.iter().filter(|union| union[SOURCE] & !pair[SOURCE] == 0).count();
            let may_have_gaps = unions_of_cepts.contains(pair)
                && subsets <= 3
                && pair.iter().all(|&side| gap_count(side) <= max_gaps);
            pair.iter().all(|side| side.count_ones() as usize <= max_words)
                && (pair.map(gap_count) == [0; 2] || may_have_gaps)
        };
        consistent().filter(is_extracted).collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn extraction_equals_the_definition(
            links in prop::collection::vec([0_u8..6, 0_u8..6], 0..8),
            max_words in 1_usize..7,
            max_gaps in 0_usize..4,
        ) {
            let mut matrix = AlignmentMatrix::default();
            matrix.set([6, 6], &links);
            let mut extracted = Vec::new();
            contiguous_pairs(&matrix, max_words, |pair| extracted.push(pair));
            gapped_pairs(&connected_cepts(&matrix), max_words, max_gaps, |pair| extracted.push(pair));
            extracted.sort_unstable();
            prop_assert_eq!(extracted, pairs_by_definition(&links, max_words, max_gaps));
        }
    }
}
