//! The training text as word ids, within the job's memory.
//!
//! If only some words are to be kept, the others need not fit in memory. Whenever the distinct words fill their
//! share, they go to disk with their counts, and a new *batch* of text begins with ids of its own.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use crate::Result;
use crate::base::error::option;
use crate::base::runtime::{Job, Spool, release_freed, steps};
use crate::tasks::lm::vocabulary_budget::{peak_bytes, require_room, reserve};
use crate::text::{Block, Collector, Interner, MARKERS, Vocabulary, WordId, no_text};

/// The words in one piece of the lists on disk.
const WORDS_PER_PIECE: usize = 1 << 14;

/// The pieces of text that were read with one set of ids, and the pieces that list its words.
struct Batch {
    text: Range<usize>,
    words: Range<usize>,
}

/// Takes text block by block.
pub struct TrainingText {
    pub collector: Collector,
    pub sentences: usize,
    pub words: usize,
    ids: Spool<WordId>,
    /// How often each id occurs in the current batch.
    frequencies: Vec<u64>,
    /// The markers and any fixed vocabulary, with which each batch begins.
    first_words: Interner,
    earlier_batches: Vec<Batch>,
    /// For each ordinary word of those, in the order of its ids: its count, its length and its bytes.
    word_lists: Spool<u8>,
}

impl TrainingText {
    pub fn new(collector: Collector) -> Self {
        Self {
            first_words: collector.words.clone(),
            collector,
            sentences: 0,
            words: 0,
            ids: Spool::default(),
            frequencies: Vec::new(),
            earlier_batches: Vec::new(),
            word_lists: Spool::default(),
        }
    }

    /// Adds sentences.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.collector.read(block, job)?;
        let corpus = std::mem::take(&mut self.collector.corpus);
        self.sentences += corpus.sentences;
        self.words += corpus.words();
        self.frequencies.resize(self.collector.words.size(), 0);
        for piece in corpus.chunks.pieces() {
            piece.iter().for_each(|&id| self.frequencies[id as usize] += 1);
            self.ids.push(piece.to_vec(), job)?;
        }
        let options = self.collector.options;
        let keeps_all = options.vocab_size.is_none() && options.min_count <= 1 && !self.collector.is_fixed();
        if keeps_all {
            return require_room(
                &self.collector.words,
                &format!("keep only the commonest with {}, or ", option("vocab_size")),
                job,
            );
        }
        let share = job.workspace().max_vocabulary_bytes() / 2;
        if peak_bytes(&self.collector.words) > share + peak_bytes(&self.first_words) {
            self.end_batch(job)?;
        }
        Ok(())
    }

    pub(super) fn end_batch(&mut self, job: &Job) -> Result<()> {
        let words = std::mem::replace(&mut self.collector.words, self.first_words.clone());
        let mut frequencies = std::mem::take(&mut self.frequencies);
        frequencies.resize(words.size(), 0);
        let first_piece = self.word_lists.pieces();
        for ids in steps(words.size(), WORDS_PER_PIECE) {
            let mut list = Vec::new();
            for id in ids.filter(|&id| id >= MARKERS.len()) {
                list_word(words.word(id as WordId), frequencies[id], &mut list);
            }
            self.word_lists.push_to_disk(&list, job)?;
        }
        let text = self.earlier_batches.last().map_or(0, |batch| batch.text.end)..self.ids.pieces();
        self.earlier_batches.push(Batch { text, words: first_piece..self.word_lists.pieces() });
        Ok(())
    }

    /// The lists of all batches again, with the pieces of each class of hashes. A class has about half a batch.
    fn lists_by_class(&self, job: &Job) -> Result<(Spool<u8>, Vec<Vec<usize>>)> {
        let classes = 2 * self.earlier_batches.len();
        let piece_bytes = (job.working_bytes() / (4 * classes)).min(1 << 20);
        let (mut lists, mut pieces, mut pending) =
            (Spool::default(), vec![Vec::new(); classes], vec![Vec::new(); classes]);
        let mut write = |class: usize, list: &mut Vec<u8>| {
            pieces[class].push(lists.pieces());
            lists.push_to_disk(&std::mem::take(list), job)
        };
        visit_words(&self.word_lists, 0..self.word_lists.pieces(), job, |word, count| {
            let class = xxh3_64(word) as usize % classes;
            list_word(word, count, &mut pending[class]);
            if pending[class].len() > piece_bytes { write(class, &mut pending[class]) } else { Ok(()) }
        })?;
        pending.iter_mut().enumerate().try_for_each(|(class, list)| write(class, list))?;
        Ok((lists, pieces))
    }

    /// The words of all batches that the options keep, with their counts. It adds up one class of hashes at a
    /// time, and then drops the words that cannot be among the kept.
    fn kept_of_batches(&self, job: &Job) -> Result<(Interner, Vec<u64>)> {
        let add = |words: &mut Interner, counts: &mut Vec<u64>, word: &[u8], count| {
            let id = words.intern(word)? as usize;
            counts.resize(words.size(), 0);
            counts[id] += count;
            Ok(())
        };
        job.begin("choosing words", 2 * self.earlier_batches.len());
        let (lists, classes) = self.lists_by_class(job)?;
        let (mut words, mut counts) = (self.first_words.clone(), Vec::new());
        for pieces in classes {
            visit_words(&lists, pieces, job, |word, count| add(&mut words, &mut counts, word, count))?;
            counts.resize(words.size(), 0);
            let (mut kept, mut kept_counts) = (self.first_words.clone(), Vec::new());
            for id in self.collector.kept_words(&words, &counts) {
                add(&mut kept, &mut kept_counts, words.word(id), counts[id as usize])?;
            }
            (words, counts) = (kept, kept_counts);
            require_room(&words, &format!("keep fewer with {}, or ", option("vocab_size")), job)?;
            job.advance(1)?;
        }
        counts.resize(words.size(), 0);
        Ok((words, counts))
    }

    /// The vocabulary, by falling frequency, and the sentences in its ids.
    pub fn finish(mut self, job: &Job) -> Result<(Vocabulary, Spool<WordId>)> {
        if self.words == 0 {
            return Err(no_text());
        }
        let renumber = |ids: &mut Spool<WordId>, pieces, new_ids: &[WordId]| {
            ids.update(pieces, job, |piece| piece.iter_mut().for_each(|id| *id = new_ids[*id as usize]))
        };
        let vocabulary = if self.earlier_batches.is_empty() {
            let ((vocabulary, new_ids), pieces) =
                (self.collector.choose_words(&self.frequencies), self.ids.pieces());
            renumber(&mut self.ids, 0..pieces, &new_ids)?;
            vocabulary
        } else {
            self.end_batch(job)?;
            let counts;
            (self.collector.words, counts) = self.kept_of_batches(job)?;
            let (vocabulary, _) = self.collector.choose_words(&counts);
            for batch in std::mem::take(&mut self.earlier_batches) {
                let mut new_ids: Vec<WordId> = (0..MARKERS.len() as WordId).collect();
                visit_words(&self.word_lists, batch.words, job, |word, _| {
                    new_ids.push(vocabulary.id(&String::from_utf8_lossy(word)));
                    Ok(())
                })?;
                renumber(&mut self.ids, batch.text, &new_ids)?;
            }
            vocabulary
        };
        reserve(vocabulary.size(), vocabulary.text_bytes(), job);
        release_freed(self.words);
        Ok((vocabulary, self.ids))
    }
}

fn list_word(word: &[u8], count: u64, list: &mut Vec<u8>) {
    list.extend(count.to_le_bytes().iter().chain(&(word.len() as u32).to_le_bytes()).chain(word));
}

/// Calls `each` with the words and counts that [`list_word`] wrote into these pieces of `lists`.
fn visit_words(
    lists: &Spool<u8>,
    pieces: impl IntoIterator<Item = usize>,
    job: &Job,
    mut each: impl FnMut(&[u8], u64) -> Result<()>,
) -> Result<()> {
    for piece in pieces {
        let mut rest = &*lists.read(piece)?;
        while let Some((count, after_count)) = rest.split_first_chunk()
            && let Some((len, after_len)) = after_count.split_first_chunk()
        {
            let word;
            (word, rest) = after_len.split_at(u32::from_le_bytes(*len) as usize);
            each(word, u64::from_le_bytes(*count))?;
        }
        job.check()?;
    }
    Ok(())
}
