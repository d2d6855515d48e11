//! The words of a model.

use super::table::{Slot, Table, build_slots};
use super::{MARKERS, Tokens, UNKNOWN, WordId};
use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

/// Maps words to ids and back. It starts with the [`MARKERS`].
#[derive(Clone)]
pub struct Vocabulary {
    slots: Array<Slot>,
    bytes: Array<u8>,
    offsets: Array<u32>,
    /// For a model that kept only the hashes of its words, the hash function. `bytes` then holds the hashes.
    hash: Option<fn(&[u8]) -> u64>,
}

impl Vocabulary {
    /// The markers, then `words`, which differ and fit in 4 GiB. Earlier words are found faster.
    pub(crate) fn new<'a>(words: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut bytes = Vec::new();
        let mut offsets = vec![0];
        for word in MARKERS.map(str::as_bytes).into_iter().chain(words) {
            bytes.extend_from_slice(word);
            offsets.push(bytes.len() as u32);
        }
        let slots = build_slots(&bytes, &offsets, offsets.len() * 5 / 3);
        Self { slots: slots.into(), bytes: bytes.into(), offsets: offsets.into(), hash: None }
    }

    /// The markers, then words of which only the `hashes` are known. Such a vocabulary finds a word's id, but
    /// cannot spell the word, and is never written to a file.
    pub(crate) fn of_hashes(hashes: impl Iterator<Item = u64>, hash: fn(&[u8]) -> u64) -> Self {
        let hashes: Vec<[u8; 8]> = hashes.map(u64::to_le_bytes).collect();
        Self { hash: Some(hash), ..Self::new(hashes.iter().map(|hash| &hash[..])) }
    }

    /// Whether the words can be listed.
    pub fn has_spellings(&self) -> bool {
        self.hash.is_none()
    }

    /// Fails unless the words can be listed, as `purpose` needs.
    pub fn require_spellings(&self, purpose: &str) -> Result<()> {
        self.has_spellings().then_some(()).ok_or_else(|| {
            Error::Model(format!(
                "{purpose} needs the model's words, but its file has only their hashes; \
                 build it again from its ARPA file, without build_binary's -v"
            ))
        })
    }

    /// The number of words, markers included.
    pub fn size(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The length of all words together.
    pub fn text_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// The word with this id.
    pub fn word(&self, id: WordId) -> &str {
        std::str::from_utf8(self.table().word(id)).unwrap_or_default()
    }

    /// Appends the word with this id.
    #[inline(always)]
    pub(super) fn append(&self, id: WordId, out: &mut Vec<u8>) {
        let word = self.table().word(id);
        let start = self.offsets.get(id as usize).map_or(0, |&start| start as usize);
        // A copy of fixed length needs neither a call nor a branch on the word's length.
        match self.bytes.get(start..).and_then(<[u8]>::first_chunk::<16>).filter(|_| word.len() <= 16) {
            Some(chunk) => {
                out.extend_from_slice(chunk);
                out.truncate(out.len() - 16 + word.len());
            }
            None => out.extend_from_slice(word),
        }
    }

    /// The id of a token from inside a line, or [`UNKNOWN`].
    pub fn id(&self, word: &str) -> WordId {
        self.find(word.as_bytes())
    }

    fn find(&self, word: &[u8]) -> WordId {
        let hash = self.hash.map(|hash| hash(word).to_le_bytes());
        self.table().find(hash.as_ref().map_or(word, |hash| hash)).map_or(UNKNOWN, |id| self.checked(id))
    }

    /// Replaces `ids` with [`Self::id`] of each token.
    pub fn ids(&self, tokens: &Tokens, ids: &mut Vec<WordId>) {
        if !self.has_spellings() {
            ids.clear();
            return ids.extend((0..tokens.len()).map(|index| self.find(tokens.get(index))));
        }
        self.table().find_all(tokens, UNKNOWN, ids);
        ids.iter_mut().for_each(|id| *id = self.checked(*id));
    }

    /// Whatever a damaged table holds, a token's id is below the size and no sentence marker.
    #[inline(always)]
    fn checked(&self, id: WordId) -> WordId {
        const FIRST: WordId = MARKERS.len() as WordId;
        if id.wrapping_sub(FIRST) < self.size() as WordId - FIRST { id } else { UNKNOWN }
    }

    fn table(&self) -> Table<'_> {
        Table { slots: &self.slots, bytes: &self.bytes, offsets: &self.offsets }
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.write_as("vocabulary", contents);
    }

    /// As [`Self::write`], with arrays whose names start with `name`.
    pub fn write_as<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.slots"), &self.slots);
        contents.add(&format!("{name}.offsets"), &self.offsets);
        contents.add(&format!("{name}.bytes"), &self.bytes);
    }

    /// Uses the arrays of a model file.
    pub fn read(file: &ModelFile) -> Result<Self> {
        Self::read_as("vocabulary", file)
    }

    /// As [`Self::read`], from arrays whose names start with `name`.
    pub fn read_as(name: &str, file: &ModelFile) -> Result<Self> {
        let offsets = file.array(&format!("{name}.offsets"))?;
        if !(MARKERS.len() + 1..WordId::MAX as usize).contains(&offsets.len()) {
            return Err(Error::damaged("no vocabulary"));
        }
        let (slots, bytes) = (file.array(&format!("{name}.slots"))?, file.array(&format!("{name}.bytes"))?);
        Ok(Self { slots, bytes, offsets, hash: None })
    }
}
