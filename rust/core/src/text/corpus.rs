//! Training text as word ids.

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::preprocess::Preprocessing;
use super::{BEGIN, Block, Chunks, END, Edges, Interner, Lines, TextOptions, Tokens, WordId};
use crate::Result;
use crate::base::runtime::Job;

/// Sentences, each stored as `<s>`, its words and `</s>`. No sentence spans two pieces.
#[derive(Default)]
pub struct Corpus {
    /// The ids.
    pub chunks: Chunks,
    /// The number of sentences.
    pub sentences: usize,
}

impl Corpus {
    /// Appends the sentences of `block`. Blank lines count only with `keep_empty`.
    pub fn read(
        &mut self,
        block: &Block,
        text: TextOptions,
        preprocessing: &Preprocessing,
        keep_empty: bool,
        interner: &mut Interner,
        job: &Job,
    ) -> Result<()> {
        let block = Block { documents: block.documents && preprocessing.normalization.is_none(), ..*block };
        let split = |piece, tokens: &mut Tokens| {
            let mut lengths = Vec::new();
            preprocessing.with_splitter(text, |splitter| {
                for sentence in block.sentences(Lines::Joined(piece)) {
                    let first = tokens.len();
                    let marked = splitter.split_sentence(sentence, tokens) != Edges::default();
                    if tokens.len() > first || marked || keep_empty {
                        lengths.push(tokens.len() - first);
                    }
                }
            });
            Ok(lengths)
        };
        let read = interner.read(block.text, job, split)?;
        self.sentences += read.iter().map(|(_, lengths)| lengths.len()).sum::<usize>();
        let sizes: Vec<usize> = read.iter().map(|(ids, lengths)| ids.len() + 2 * lengths.len()).collect();
        self.chunks.extend(&sizes, job)?.into_par_iter().zip(read).for_each(|(mut piece, (ids, lengths))| {
            let mut ids = &ids[..];
            for length in lengths {
                (piece[0], piece[length + 1]) = (BEGIN, END);
                piece[1..=length].copy_from_slice(&ids[..length]);
                (ids, piece) = (&ids[length..], &mut piece[length + 2..]);
            }
        });
        Ok(())
    }

    /// The number of words, without markers.
    pub fn words(&self) -> usize {
        self.chunks.size() - 2 * self.sentences
    }

    /// All sentences in one array.
    pub fn into_ids(self) -> Vec<WordId> {
        self.chunks.pieces().concat()
    }

    /// How often each id below `size` occurs.
    pub fn frequencies(&self, size: usize, job: &Job) -> Result<Vec<u64>> {
        frequencies(&self.chunks.pieces(), size, job)
    }

    /// Replaces each id by `new_ids[id]`.
    pub fn renumber(&mut self, new_ids: &[WordId], job: &Job) -> Result<()> {
        self.chunks.pieces_mut().into_par_iter().try_for_each(|piece| {
            for id in piece {
                *id = new_ids[*id as usize];
            }
            job.check()
        })
    }
}

/// How often each id below `size` occurs in `pieces`.
pub fn frequencies(pieces: &[&[WordId]], size: usize, job: &Job) -> Result<Vec<u64>> {
    // Each share of the pieces needs a table over all ids, so there are few shares.
    let share = pieces.len().div_ceil(rayon::current_num_threads().min(8)).max(1);
    let count = |pieces: &[&[WordId]]| {
        let mut counts = vec![0; size];
        for piece in pieces {
            job.check()?;
            for &id in *piece {
                counts[id as usize] += 1;
            }
        }
        Ok(counts)
    };
    let add = |a: Vec<u64>, b: Vec<u64>| Ok(a.iter().zip(b).map(|(a, b)| a + b).collect());
    pieces.par_chunks(share).map(count).try_reduce_with(add).unwrap_or_else(|| Ok(vec![0; size]))
}

/// Warns if most words of the development sentences are in sentences of the training text.
pub fn warn_if_seen<'a>(
    dev: impl Iterator<Item = &'a [WordId]>,
    training: impl Iterator<Item = &'a [WordId]>,
    job: &Job,
) {
    let mut unseen = HashMap::<_, usize>::default();
    dev.for_each(|sentence| *unseen.entry(sentence).or_default() += 1);
    let size = |counts: &HashMap<&[WordId], usize>| {
        counts.iter().fold((0, 0), |(sentences, words), (sentence, count)| {
            (sentences + count, words + count * sentence.len())
        })
    };
    let (all_sentences, all_words) = size(&unseen);
    training.for_each(|sentence| _ = unseen.remove(sentence));
    let (unseen_sentences, unseen_words) = size(&unseen);
    if 2 * unseen_words < all_words {
        let seen = all_sentences - unseen_sentences;
        job.warn(format!("tuning may do harm: {seen} of the development sentences are in the training text"));
    }
}

/// The words of each sentence of [`Corpus::into_ids`].
pub fn sentences_of(ids: &[WordId]) -> impl Iterator<Item = &[WordId]> {
    ids.split(|&id| id == END).filter_map(|sentence| sentence.get(1..))
}
