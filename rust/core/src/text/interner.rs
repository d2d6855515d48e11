//! Gives ids to words while text is read.

use std::cmp::Reverse;

use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;

use super::block::pieces;
use super::table::{Key, Slot, Table, build_slots, doubled};
use super::{MARKERS, Meaning, TextOptions, Tokens, UNKNOWN, Vocabulary, WordId};
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};
use crate::{Error, Result};

const MISSING: WordId = WordId::MAX;

/// A growing vocabulary. Ids follow the order in which words first appear.
///
/// ```
/// use corpuscle_core::text::Interner;
///
/// let mut words = Interner::default();
/// let id = words.intern(b"cat")?;
/// assert_eq!(words.intern(b"cat")?, id);
/// assert_eq!(words.finish_in_order().word(id), "cat");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Interner {
    slots: Vec<Slot>,
    bytes: Vec<u8>,
    offsets: Vec<u32>,
}

impl Default for Interner {
    fn default() -> Self {
        let mut bytes = Vec::new();
        let mut offsets = vec![0];
        for marker in MARKERS {
            bytes.extend_from_slice(marker.as_bytes());
            offsets.push(bytes.len() as u32);
        }
        Self { slots: build_slots(&bytes, &offsets, 64), bytes, offsets }
    }
}

impl Interner {
    /// The number of words, markers included.
    pub fn size(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The length of all words together.
    pub fn text_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// The word with this id, in UTF-8.
    pub fn word(&self, id: WordId) -> &[u8] {
        self.table().word(id)
    }

    /// The id of `word`, if it has one.
    pub fn find(&self, word: &str) -> Option<WordId> {
        self.table().find(word.as_bytes())
    }

    /// Starts loading what [`Self::find_token`] will read.
    #[inline(always)]
    pub fn prefetch_token(&self, tokens: &Tokens, index: usize) {
        self.table().prefetch(tokens, index);
    }

    /// The id of token number `index`, if it has one.
    #[inline(always)]
    pub fn find_token(&self, tokens: &Tokens, index: usize) -> Option<WordId> {
        self.table().find_token(tokens, index)
    }

    /// The id of `word`, which gets the next one if it is new.
    pub fn intern(&mut self, word: &[u8]) -> Result<WordId> {
        if let Some(id) = self.table().find(word) {
            return Ok(id);
        }
        let id = self.size() as WordId;
        let end = u32::try_from(self.bytes.len() + word.len()).map_err(|_| {
            Error::Input("the distinct words pass 4 GiB; is the text split into words?".into())
        })?;
        self.bytes.extend_from_slice(word);
        self.offsets.push(end);
        Key::of(word).insert(id, &mut self.slots);
        if self.offsets.len() * 2 > self.slots.len() {
            self.slots = doubled(&self.slots);
        }
        Ok(id)
    }

    /// The id of what a word from a list stands for; see [`TextOptions::meaning`].
    pub fn intern_written(&mut self, written: &[u8], text: TextOptions) -> Result<WordId> {
        match text.meaning(&String::from_utf8_lossy(written)) {
            Meaning::Marker(id) => Ok(id),
            Meaning::Token(token) => self.intern(token.as_bytes()),
        }
    }

    /// Runs `split` on each piece of `text` in parallel. For each piece, returns the ids of the tokens that
    /// `split` appended, and its result. Only new words are handled by one thread.
    pub fn read<'a, T: Send>(
        &mut self,
        text: &'a str,
        job: &Job,
        split: impl Fn(&'a str, &mut Tokens) -> Result<T> + Sync,
    ) -> Result<Vec<(Vec<WordId>, T)>> {
        let mut results = Vec::new();
        for wave in pieces(text).collect::<Vec<_>>().chunks(64 * rayon::current_num_threads()) {
            let table = self.table();
            let look_up = |tokens: &mut Tokens, piece: &&'a str| {
                job.check()?;
                tokens.clear();
                let extra = split(piece, tokens)?;
                let mut ids = Vec::new();
                let mut new_words = Tokens::default();
                let mut positions = Vec::new();
                table.find_all(tokens, MISSING, &mut ids);
                for (position, _) in ids.iter().enumerate().filter(|&(_, &id)| id == MISSING) {
                    new_words.push(tokens.text(position));
                    positions.push(position);
                }
                Ok((ids, extra, new_words, positions))
            };
            // Collecting first makes the error that is reported the earliest one.
            for piece in wave.par_iter().map_init(Tokens::default, look_up).collect::<Vec<Result<_>>>() {
                let (mut ids, extra, new_words, positions) = piece?;
                for (index, position) in positions.into_iter().enumerate() {
                    self.prefetch_token(&new_words, index + 8);
                    ids[position] = self.intern(new_words.get(index))?;
                }
                results.push((ids, extra));
            }
        }
        Ok(results)
    }

    /// The ordinary words, by falling `weight` and then by their bytes. That order does not depend
    /// on the order of the text.
    pub fn ranked<W: Ord + Send>(&self, weight: impl Fn(WordId) -> W + Sync) -> Vec<WordId> {
        // With their first bytes in the key, few words need to be fetched again.
        let key = |id: WordId| {
            let word = self.word(id);
            let mut start = [0; 8];
            start.iter_mut().zip(word).for_each(|(slot, &byte)| *slot = byte);
            ((Reverse(weight(id)), u64::from_be_bytes(start)), id)
        };
        let mut keys: Vec<_> =
            (MARKERS.len() as WordId..self.size() as WordId).into_par_iter().map(key).collect();
        keys.par_sort_unstable_by(|(a_key, a), (b_key, b)| {
            a_key.cmp(b_key).then_with(|| self.word(*a).cmp(self.word(*b)))
        });
        keys.into_iter().map(|(_, id)| id).collect()
    }

    /// The vocabulary of the `kept` words in that order, and the new id of every old one.
    pub fn finish(&self, kept: &[WordId]) -> (Vocabulary, Vec<WordId>) {
        let mut new_ids = vec![UNKNOWN; self.size()];
        for (new, old) in (0..MARKERS.len() as WordId).chain(kept.iter().copied()).enumerate() {
            new_ids[old as usize] = new as WordId;
        }
        (Vocabulary::new(kept.iter().map(|&id| self.word(id))), new_ids)
    }

    /// The vocabulary of all words, with the ids that they have.
    pub fn finish_in_order(&self) -> Vocabulary {
        Vocabulary::new((MARKERS.len()..self.size()).map(|id| self.word(id as WordId)))
    }

    /// Adds the words to a message, for [`Self::absorb`].
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("words.bytes", &self.bytes);
        contents.add("words.offsets", &self.offsets);
    }

    /// Interns the words that another interner wrote to `message`, and returns the id that each has here.
    pub fn absorb(&mut self, message: &ModelFile, job: &Job) -> Result<Vec<WordId>> {
        let (bytes, offsets) = (message.array::<u8>("words.bytes")?, message.array::<u32>("words.offsets")?);
        let words =
            offsets[MARKERS.len()..].windows(2).map(|ends| &bytes[ends[0] as usize..ends[1] as usize]);
        let markers = (0..MARKERS.len() as WordId).map(Ok);
        markers.chain(words.map(|word| job.check().and_then(|()| self.intern(word)))).collect()
    }

    fn table(&self) -> Table<'_> {
        Table { slots: &self.slots, bytes: &self.bytes, offsets: &self.offsets }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn words_keep_their_identity(words in prop::collection::vec("(aaaaaaaaa)?[a\0é]{1,4}|<s>|<unk>", 0..200)) {
            let mut interner = Interner::default();
            let text = words.join("\n");
            let split = |piece, tokens: &mut Tokens| {
                tokens.split(piece);
                Ok(())
            };
            let pieces = interner.read(&text, &Job::default(), split).unwrap();
            let kept = interner.ranked(|_| 0);
            let (vocabulary, new_ids) = interner.finish(&kept);
            let ids: Vec<_> = pieces.into_iter().flat_map(|(ids, ())| ids).map(|id| new_ids[id as usize]).collect();
            prop_assert_eq!(ids.iter().map(|&id| vocabulary.word(id)).collect::<Vec<_>>(), words.clone());
            prop_assert_eq!(words.iter().map(|word| vocabulary.id(word)).collect::<Vec<_>>(), ids);
            prop_assert_eq!(vocabulary.id("b"), UNKNOWN);
        }
    }
}
