//! The reading dictionary: the words and units that each reading may be written as.

use bytemuck::{Pod, Zeroable};
use safetensors::Dtype;

use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::text::{Interner, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// A word, or a unit to spell words with.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub text: &'a [u8],
    /// The entry's tokens in the word model. A unit has the tokens of a spelled word that ends with it.
    pub word_ids: &'a [WordId],
    /// The entry's tokens in the unit model.
    pub unit_ids: &'a [WordId],
    /// A unit's token in the spelling model. A word has none.
    pub spelling_id: Option<WordId>,
    /// The score that the entry adds where it ends a word. For a word it is
    /// `log10 p(word, reading | tokens)`.
    pub score: f32,
}

impl Entry<'_> {
    pub fn is_word(&self) -> bool {
        self.spelling_id.is_none()
    }
}

const NO_SPELLING_ID: WordId = WordId::MAX;

/// An [`Entry`] as the model file holds it. Its text and its unit ids end where those of the next row start.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Row {
    text_start: u32,
    word_ids_start: u32,
    unit_ids_start: u32,
    spelling_id: WordId,
    score: f32,
}

impl Element for Row {
    const DTYPE: Dtype = Dtype::U32;
}

pub struct Dictionary {
    /// Every prefix of every reading, so that a look-up can stop at the first unknown prefix.
    prefixes: Vocabulary,
    /// For each prefix, the first row of the entries whose reading it is; and then the number of entries.
    first_rows: Array<u32>,
    /// A row for each entry, and a sentinel.
    rows: Array<Row>,
    text: Array<u8>,
    ids: Array<WordId>,
}

impl Dictionary {
    /// Builds the dictionary from readings with their entries. The entries of one reading keep their order.
    pub fn new(entries: &[(&str, Entry)]) -> Result<Self> {
        let mut prefixes = Interner::default();
        let mut by_reading = Vec::new();
        for (reading, entry) in entries {
            let mut reading_id = UNKNOWN;
            for end in char_ends(reading) {
                reading_id = prefixes.intern(&reading.as_bytes()[..end])?;
            }
            by_reading.push((reading_id, entry));
        }
        by_reading.sort_by_key(|&(reading_id, _)| reading_id);
        let first_row = |prefix| by_reading.partition_point(|&(reading_id, _)| reading_id < prefix) as u32;
        let first_rows: Vec<u32> = (0..=prefixes.size() as WordId).map(first_row).collect();
        let mut rows = Vec::new();
        let mut text = Vec::new();
        let mut ids = Vec::new();
        let sentinel = Entry { text: &[], word_ids: &[], unit_ids: &[], spelling_id: None, score: 0.0 };
        for entry in by_reading.into_iter().map(|(_, entry)| *entry).chain([sentinel]) {
            rows.push(Row {
                text_start: text.len() as u32,
                word_ids_start: ids.len() as u32,
                unit_ids_start: (ids.len() + entry.word_ids.len()) as u32,
                spelling_id: entry.spelling_id.unwrap_or(NO_SPELLING_ID),
                score: entry.score,
            });
            text.extend_from_slice(entry.text);
            ids.extend(entry.word_ids.iter().chain(entry.unit_ids));
        }
        let prefixes = prefixes.finish_in_order();
        Ok(Self {
            prefixes,
            first_rows: first_rows.into(),
            rows: rows.into(),
            text: text.into(),
            ids: ids.into(),
        })
    }

    /// The number of entries.
    pub fn size(&self) -> usize {
        self.rows.len().saturating_sub(1)
    }

    /// The entries whose readings are prefixes of `input`, each with its reading's length in characters.
    pub fn matches<'a>(&'a self, input: &str) -> impl Iterator<Item = (u32, Entry<'a>)> {
        let prefix_ids = char_ends(input)
            .map(|end| self.prefixes.id(&input[..end]) as usize)
            .take_while(|&id| id != UNKNOWN as usize);
        let rows_of = |id: usize| match self.first_rows.get(id..id + 2) {
            Some(&[start, end]) => start as usize..end as usize,
            _ => 0..0,
        };
        (1..).zip(prefix_ids).flat_map(move |(len, id)| rows_of(id).map(move |row| (len, self.entry(row))))
    }

    fn entry(&self, index: usize) -> Entry<'_> {
        let (row, next) = (self.rows[index], self.rows[index + 1]);
        Entry {
            text: &self.text[row.text_start as usize..next.text_start as usize],
            word_ids: &self.ids[row.word_ids_start as usize..row.unit_ids_start as usize],
            unit_ids: &self.ids[row.unit_ids_start as usize..next.word_ids_start as usize],
            spelling_id: (row.spelling_id != NO_SPELLING_ID).then_some(row.spelling_id),
            score: row.score,
        }
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.prefixes.write(contents);
        contents.add("dictionary.starts", &self.first_rows);
        contents.add("dictionary.rows", &self.rows);
        contents.add("dictionary.text", &self.text);
        contents.add("dictionary.ids", &self.ids);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let dictionary = Self {
            prefixes: Vocabulary::read(file)?,
            first_rows: file.array("dictionary.starts")?,
            rows: file.array("dictionary.rows")?,
            text: file.array("dictionary.text")?,
            ids: file.array("dictionary.ids")?,
        };
        if dictionary.offsets_are_valid() { Ok(dictionary) } else { Err(Error::damaged("its dictionary")) }
    }

    fn offsets_are_valid(&self) -> bool {
        let text_offsets = self.rows.iter().map(|row| row.text_start as usize);
        let id_offsets =
            self.rows.iter().flat_map(|row| [row.word_ids_start as usize, row.unit_ids_start as usize]);
        self.first_rows.iter().all(|&row| (row as usize) < self.rows.len())
            && text_offsets.chain([self.text.len()]).is_sorted()
            && id_offsets.chain([self.ids.len()]).is_sorted()
    }
}

/// The byte offset at which each character of `text` ends.
pub fn char_ends(text: &str) -> impl Iterator<Item = usize> {
    text.char_indices().map(|(start, character)| start + character.len_utf8())
}
