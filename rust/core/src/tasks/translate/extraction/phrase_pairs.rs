//! The phrase pairs of one sentence pair, each as the positions of its words on the two sides.

use super::AlignmentMatrix;
use super::cepts::{Cept, connected_cepts};
use crate::tasks::translate::span::{MAX_PHRASE_WIDTH, Mask, Span, between, gap_count};
use crate::tasks::translate::{GAP, Library, SOURCE, TARGET, TranslatorOptions};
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
    let takes_consistent = options.library == Library::Consistent;
    if takes_consistent {
        contiguous_pairs(matrix, options.max_phrase, &mut visit);
    }
    if options.uses_cepts() {
        let cepts = cepts.map_or_else(|| connected_cepts(matrix), <[_]>::to_vec);
        unions_of_cepts([0; 2], &cepts, options.max_cepts, options, &mut |union| {
            if !takes_consistent || union.map(gap_count) != [0; 2] {
                visit(union);
            }
        });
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

/// Calls `visit` with each union of `base` and from one to `max_cepts` of `cepts` that is within the limits
/// on words and gaps (Simard et al. 2005).
fn unions_of_cepts(
    base: Cept,
    cepts: &[Cept],
    max_cepts: usize,
    options: &TranslatorOptions,
    visit: &mut impl FnMut([Mask; 2]),
) {
    let max_width = MAX_PHRASE_WIDTH.min(options.max_phrase + options.max_gaps);
    // A further cept may fill gaps, but makes no phrase shorter or narrower.
    let fits = |phrase: Mask| {
        let words = phrase.count_ones() as usize;
        words <= options.max_phrase && words + gap_count(phrase) <= max_width
    };
    for (index, cept) in cepts.iter().enumerate() {
        let union = [base[SOURCE] | cept[SOURCE], base[TARGET] | cept[TARGET]];
        if !union.into_iter().all(fits) {
            continue;
        }
        if union.into_iter().all(|phrase| gap_count(phrase) <= options.max_gaps) {
            visit(union);
        }
        if max_cepts > 1 {
            unions_of_cepts(union, &cepts[index + 1..], max_cepts - 1, options, visit);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The phrase pairs of two sentences of six words, found by testing every pair of sets of positions.
    fn pairs_by_definition(links: &[[u8; 2]], options: &TranslatorOptions) -> Vec<[Mask; 2]> {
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
            let is_small_union = unions_of_cepts.contains(pair)
                && subsets < 1 << options.max_cepts
                && pair.iter().all(|&side| gap_count(side) <= options.max_gaps);
            let is_contiguous = pair.map(gap_count) == [0; 2];
            pair.iter().all(|side| side.count_ones() as usize <= options.max_phrase)
                && (is_small_union || (is_contiguous && options.library == Library::Consistent))
        };
        consistent().filter(is_extracted).collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn extraction_equals_the_definition(
            links in prop::collection::vec([0_u8..6, 0_u8..6], 0..8),
            max_phrase in 1_usize..7,
            max_gaps in 0_usize..4,
            max_cepts in 1_usize..5,
            library in prop::sample::select(&[Library::Consistent, Library::Cepts][..]),
        ) {
            let options = TranslatorOptions { max_phrase, max_gaps, max_cepts, library, ..Default::default() };
            let mut matrix = AlignmentMatrix::default();
            matrix.set([6, 6], &links);
            let mut extracted = Vec::new();
            extract_pairs(&matrix, None, &options, |pair| extracted.push(pair));
            extracted.sort_unstable();
            prop_assert_eq!(extracted, pairs_by_definition(&links, &options));
        }
    }
}
