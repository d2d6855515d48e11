//! What each reading may be written as.

use crate::base::store::{Array, Contents, ModelFile};
use crate::text::{Interner, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// A word, or a unit to spell words with.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub text: &'a [u8],
    /// Its tokens in the model of the words. A unit has those of a word that ends with it.
    pub words: &'a [WordId],
    /// Its units in the model of running text.
    pub units: &'a [WordId],
    /// For a unit, its id in the model of spelling.
    pub letter: Option<WordId>,
    /// What it adds where it ends a word. For a word, `log10 p(word, reading | tokens)`.
    pub score: f32,
}

impl Entry<'_> {
    pub fn is_word(&self) -> bool {
        self.letter.is_none()
    }
}

const NO_LETTER: u32 = u32::MAX;

pub struct Dictionary {
    /// Every start of every reading.
    prefixes: Vocabulary,
    /// Where the entries of each start.
    starts: Array<u32>,
    /// Where each entry's text, words and units start, its letter and its score; and one more row.
    rows: Array<[u32; 5]>,
    text: Array<u8>,
    ids: Array<WordId>,
}

impl Dictionary {
    /// From readings and their entries, which keep their order.
    pub fn new(entries: &[(&str, Entry)]) -> Result<Self> {
        let (mut prefixes, mut sorted) = (Interner::default(), Vec::new());
        for (reading, entry) in entries {
            let mut id = UNKNOWN;
            for end in ends(reading) {
                id = prefixes.intern(&reading.as_bytes()[..end])?;
            }
            sorted.push((id, entry));
        }
        sorted.sort_by_key(|&(id, _)| id);
        let size = prefixes.size() as WordId;
        let starts: Vec<u32> = (0..=size).map(|id| sorted.partition_point(|own| own.0 < id) as u32).collect();
        let (mut rows, mut text, mut ids) = (Vec::new(), Vec::new(), Vec::new());
        for (_, entry) in sorted {
            let first = ids.len() as u32;
            rows.push([
                text.len() as u32,
                first,
                first + entry.words.len() as u32,
                entry.letter.unwrap_or(NO_LETTER),
                entry.score.to_bits(),
            ]);
            text.extend_from_slice(entry.text);
            ids.extend(entry.words.iter().chain(entry.units));
        }
        rows.push([text.len() as u32, ids.len() as u32, ids.len() as u32, NO_LETTER, 0]);
        let prefixes = prefixes.finish_in_order();
        Ok(Self { prefixes, starts: starts.into(), rows: rows.into(), text: text.into(), ids: ids.into() })
    }

    pub fn size(&self) -> usize {
        self.rows.len().saturating_sub(1)
    }

    /// The entries whose readings start `input`, each with the length of that in characters.
    pub fn matches<'a>(&'a self, input: &str) -> impl Iterator<Item = (u32, Entry<'a>)> {
        let ids = ends(input)
            .map(|end| self.prefixes.id(&input[..end]) as usize)
            .take_while(|&id| id != UNKNOWN as usize);
        let rows =
            |id: usize| self.starts.get(id..id + 2).map_or(0..0, |own| own[0] as usize..own[1] as usize);
        (1..).zip(ids).flat_map(move |(len, id)| rows(id).map(move |row| (len, self.entry(row))))
    }

    fn entry(&self, row: usize) -> Entry<'_> {
        let ([text, words, units, letter, score], next) = (self.rows[row], self.rows[row + 1]);
        Entry {
            text: &self.text[text as usize..next[0] as usize],
            words: &self.ids[words as usize..units as usize],
            units: &self.ids[units as usize..next[1] as usize],
            letter: (letter != NO_LETTER).then_some(letter),
            score: f32::from_bits(score),
        }
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.prefixes.write(contents);
        contents.add("dictionary.starts", &self.starts);
        contents.add("dictionary.rows", &self.rows);
        contents.add("dictionary.text", &self.text);
        contents.add("dictionary.ids", &self.ids);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let own = Self {
            prefixes: Vocabulary::read(file)?,
            starts: file.array("dictionary.starts")?,
            rows: file.array("dictionary.rows")?,
            text: file.array("dictionary.text")?,
            ids: file.array("dictionary.ids")?,
        };
        let sound = own.starts.iter().all(|&start| (start as usize) < own.rows.len())
            && own.rows.iter().map(|row| row[0] as usize).chain([own.text.len()]).is_sorted()
            && own
                .rows
                .iter()
                .flat_map(|row| [row[1] as usize, row[2] as usize])
                .chain([own.ids.len()])
                .is_sorted();
        if sound { Ok(own) } else { Err(Error::damaged("its dictionary")) }
    }
}

/// Where each character ends.
pub fn ends(text: &str) -> impl Iterator<Item = usize> {
    text.char_indices().map(|(at, found)| at + found.len_utf8())
}
