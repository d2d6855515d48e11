//! Every occurrence of a phrase pair in the training text. Sorting them brings those of each pair together,
//! so no hash table of phrases is needed.

use crate::base::runtime::parallel::prelude::*;

use super::orientations::OrientationFinder;
use super::{AlignedCorpus, AlignmentMatrix, extract_pairs, phrase_at, phrase_hash};
use crate::Result;
use crate::base::runtime::{Buffer, Job, sort_by, split_lengths};
use crate::tasks::translate::span::{Mask, Span};
use crate::tasks::translate::{SOURCE, TARGET, TranslatorOptions};

/// The sentence pairs in one piece of parallel work.
const SENTENCES_PER_PIECE: usize = 256;

/// One occurrence of a phrase pair. The order of the fields is the order of sorting.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Occurrence {
    /// The hash of the words of each side.
    pub hashes: [u64; 2],
    /// The hash of the target's tokens, which tells apart the word alignments inside one phrase pair.
    pub alignment_hash: u32,
    pub sentence: u32,
    /// For each side, the positions of the words, counted from `starts`.
    pub shapes: [u16; 2],
    starts: [u8; 2],
    /// The backward and the forward `Orientation`.
    pub orientations: [u8; 2],
}

impl Occurrence {
    /// The positions of the words of each side.
    #[inline(always)]
    pub fn masks(&self) -> [Mask; 2] {
        [SOURCE, TARGET].map(|side| Mask::from(self.shapes[side]) << self.starts[side])
    }

    #[inline(always)]
    pub fn is_gapped(&self) -> bool {
        self.shapes.iter().any(|&shape| !(u32::from(shape) + 1).is_power_of_two())
    }

    /// For each side and direction of reordering, the word that faces that way: the first word, and the last.
    pub fn edge_words(&self, corpus: &AlignedCorpus) -> [[usize; 2]; 2] {
        let words = corpus.words(self.sentence as usize);
        let masks = self.masks();
        [SOURCE, TARGET].map(|side| {
            let Span { start, end } = Span::enclosing(masks[side]);
            [start, end - 1].map(|position| words[side][position] as usize)
        })
    }
}

/// Takes the number of a sentence pair, its links, its orientations, and a phrase pair in it.
type Visitor<'a> = &'a mut dyn FnMut(usize, &AlignmentMatrix, &OrientationFinder, [Mask; 2]);

/// All occurrences, sorted. Extraction runs twice, first only to count, so that they are written in place.
pub fn sorted_occurrences(
    corpus: &AlignedCorpus,
    options: &TranslatorOptions,
    job: &Job,
) -> Result<Buffer<Occurrence>> {
    let sentence_count = corpus.sentence_count();
    job.begin("extracting phrases", 2 * sentence_count);
    let extract_piece = |piece: usize, visit: Visitor| {
        let mut matrix = AlignmentMatrix::default();
        let mut finder = OrientationFinder::default();
        (piece * SENTENCES_PER_PIECE..sentence_count.min((piece + 1) * SENTENCES_PER_PIECE)).try_for_each(
            |sentence| {
                corpus.load_links(sentence, &mut matrix);
                finder.set(&matrix);
                extract_pairs(&matrix, corpus.cepts(sentence), options, |masks| {
                    visit(sentence, &matrix, &finder, masks);
                });
                job.advance(1)
            },
        )
    };
    let count_piece = |piece| {
        let mut count = 0;
        extract_piece(piece, &mut |_, _, _, _| count += 1).map(|()| count)
    };
    let pieces = 0..sentence_count.div_ceil(SENTENCES_PER_PIECE);
    let counts: Vec<usize> = pieces.into_par_iter().map(count_piece).collect::<Result<_>>()?;
    let mut occurrences: Buffer<Occurrence> = job.buffer(counts.iter().sum())?;
    split_lengths(&mut occurrences, counts).into_par_iter().enumerate().try_for_each(|(piece, slots)| {
        let mut slots = slots.iter_mut();
        let hash = |ids, mask| phrase_hash(phrase_at(ids, mask));
        extract_piece(piece, &mut |sentence, matrix, finder, masks| {
            let words = corpus.words(sentence);
            let starts = masks.map(Mask::trailing_zeros);
            let occurrence = Occurrence {
                hashes: [hash(words[SOURCE], masks[SOURCE]), hash(words[TARGET], masks[TARGET])],
                alignment_hash: hash(&corpus.target_tokens[sentence], masks[TARGET]) as u32,
                sentence: sentence as u32,
                shapes: [SOURCE, TARGET].map(|side| (masks[side] >> starts[side]) as u16),
                starts: starts.map(|start| start as u8),
                orientations: finder.orientations(matrix, masks).map(|orientation| orientation as u8),
            };
            if let Some(slot) = slots.next() {
                *slot = occurrence;
            }
        })
    })?;
    job.begin("counting phrases", 0);
    sort_by(&mut occurrences, Ord::cmp, job).map(|()| occurrences)
}
