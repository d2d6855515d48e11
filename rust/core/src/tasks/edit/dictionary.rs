//! What training tells of each word: its usual capitals, its cluster, and whether it is a filler.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};
use foldhash::HashMap;
use safetensors::Dtype;

use super::align::{AlignedPair, Example, TargetKind, for_each_example};
use super::characters::is_boundary;
use super::english::unit_symbol_at;
use super::words::{Replacement, Word};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::learn::cluster::Clusters;
use crate::text::{Interner, UNKNOWN, Vocabulary, WordId};

/// An entry's bits hold its cluster under this mask, and the flags below.
const CLUSTER_MASK: u32 = 0xfff;
const FILLER: u32 = 1 << 16;
const COMMON: u32 = 1 << 17;
const LONE: u32 = 1 << 18;

/// How [`Dictionary::annotate`] treats *lone* words, which occur in only one stretch of the training text.
#[derive(Clone, Copy, PartialEq)]
pub enum LoneWords {
    /// Lone words have their usual form like any other.
    Known,
    /// Lone words lose their usual form, so that a model learns from them how to treat unknown words.
    AsUnknown,
}

/// What is known of a word. The default is the entry of an unknown word.
#[derive(Clone, Copy, Default)]
pub struct DictionaryEntry<'a> {
    pub id: WordId,
    /// The commonest spelling inside a sentence, such as `Paris`. It is empty if that is the folded form.
    pub usual_form: &'a str,
    bits: u32,
}

impl DictionaryEntry<'_> {
    /// The word's cluster, counted from 1; or 0 for a rare word.
    #[inline]
    pub fn cluster(self) -> u32 {
        self.bits & CLUSTER_MASK
    }

    /// Whether the word is mostly deleted.
    #[inline]
    pub fn is_filler(self) -> bool {
        self.bits & FILLER != 0
    }

    /// Whether the word was written more than once.
    #[inline]
    pub fn is_common(self) -> bool {
        self.bits & COMMON != 0
    }
}

/// A [`DictionaryEntry`] as the model file holds it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct StoredEntry {
    /// An id in [`Dictionary::usual_forms`], or [`UNKNOWN`].
    usual_form: WordId,
    bits: u32,
}

impl Element for StoredEntry {
    const DTYPE: Dtype = Dtype::U32;
}

/// For each folded word, the count of each spelling. Headings and the starts of sentences are left out, since
/// the position decides the capitals there.
#[derive(Default)]
pub struct SpellingCounts<'a>(HashMap<String, BTreeMap<&'a str, u32>>);

impl<'a> SpellingCounts<'a> {
    pub fn add(&mut self, example: &Example<'a>) {
        for (position, (word, target)) in example.words.iter().zip(&example.targets).enumerate() {
            let is_cased_by_position = || {
                (position == 0 || is_boundary(&target.gap))
                    && !target.text.chars().skip(1).any(char::is_uppercase)
            };
            if target.kind == TargetKind::Word && !target.in_heading && !is_cased_by_position() {
                match self.0.get_mut(&*word.folded) {
                    Some(counts) => *counts.entry(target.text).or_default() += 1,
                    None => _ = self.0.insert(word.folded.to_string(), [(target.text, 1)].into()),
                }
            }
        }
    }

    /// The commonest spelling of each word for which that differs from the folded form.
    pub fn usual_forms(&self) -> BTreeMap<&str, &'a str> {
        let commonest = |counts: &BTreeMap<&'a str, u32>| {
            counts.iter().max_by_key(|&(_, count)| count).map_or("", |(spelling, _)| *spelling)
        };
        let forms = self.0.iter().map(|(word, counts)| (&**word, commonest(counts)));
        forms.filter(|(word, form)| word != form).collect()
    }
}

/// How often a word occurs in the training text, and where.
#[derive(Clone, Copy, Default)]
struct WordCounts {
    spoken: u32,
    deleted: u32,
    written: u32,
    /// Positions count from 1 through all the transcripts. Zero means that the word has not occurred.
    first_position: usize,
    last_position: usize,
}

impl WordCounts {
    fn add_position(&mut self, position: usize) {
        self.first_position =
            if self.first_position == 0 { position } else { self.first_position.min(position) };
        self.last_position = self.last_position.max(position);
    }

    /// The bits of the word's entry, in a text of `text_len` words. `cluster` counts from 0.
    fn bits(self, cluster: u32, text_len: usize) -> u32 {
        // A lone word stays within an eighth of the text. In a short text 200 words, up to a quarter, will
        // do.
        let lone_stretch = (text_len / 8).max(200.min(text_len / 4));
        let is_lone = self.last_position - self.first_position < lone_stretch;
        let is_filler = self.deleted >= 3 && 3 * self.deleted > 2 * self.spoken;
        let is_common = self.written > 1;
        let cluster = if is_common && !is_lone { cluster + 1 } else { 0 };
        let flag = |bit: u32, is_set: bool| if is_set { bit } else { 0 };
        cluster | flag(FILLER, is_filler) | flag(COMMON, is_common) | flag(LONE, is_lone)
    }
}

/// The folded words of the transcripts and the documents, each with its entry.
#[derive(Clone)]
pub struct Dictionary {
    words: Vocabulary,
    usual_forms: Vocabulary,
    entries: Array<StoredEntry>,
}

impl Dictionary {
    /// Builds the dictionary with up to `max_clusters` clusters, which may be 0. Also returns whether the
    /// documents abbreviate units more often than not.
    pub fn train(pairs: &[AlignedPair], max_clusters: usize, seed: u64, job: &Job) -> Result<(Self, bool)> {
        let mut interner = Interner::default();
        let mut word_counts = Vec::<WordCounts>::new();
        let mut spellings = SpellingCounts::default();
        let mut documents = Ragged::default();
        let mut text_len = 0;
        let mut abbreviation_votes = 0_i64;
        job.begin("counting words", pairs.len());
        for_each_example(
            pairs,
            job,
            |example| example,
            |example| {
                spellings.add(&example);
                let mut record = |word: &Word, word_counts: &mut Vec<WordCounts>| -> Result<usize> {
                    let id = interner.intern(word.folded.as_bytes())? as usize;
                    word_counts.resize(interner.size(), WordCounts::default());
                    word_counts[id].add_position(text_len + 1 + word.spoken_position as usize);
                    Ok(id)
                };
                for (position, (word, replacement)) in
                    example.spoken.iter().zip(&example.replacements).enumerate()
                {
                    let id = record(word, &mut word_counts)?;
                    word_counts[id].spoken += 1;
                    word_counts[id].deleted += u32::from(*replacement == Replacement::Delete);
                    if unit_symbol_at(&example.spoken, position).is_some() {
                        abbreviation_votes +=
                            if matches!(replacement, Replacement::Text(_)) { 1 } else { -1 };
                    }
                }
                for word in &example.words[..example.words.len() - 1] {
                    let id = record(word, &mut word_counts)?;
                    word_counts[id].written += 1;
                    documents.items.push(id as WordId);
                }
                documents.close();
                text_len += example.spoken.len();
                Ok(())
            },
        )?;

        let written_counts: Vec<u32> = word_counts.iter().map(|counts| counts.written).collect();
        let clusters = if max_clusters == 0 {
            vec![0; written_counts.len()]
        } else {
            Clusters::of_items(documents.lists(), &written_counts, max_clusters, seed, job)?
        };

        let ranked = interner.ranked(|id| word_counts[id as usize].spoken);
        let (words, new_ids) = interner.finish(&ranked);
        let usual_form_of = spellings.usual_forms();
        let mut usual_forms = Interner::default();
        let mut entries = vec![StoredEntry { usual_form: UNKNOWN, bits: 0 }; words.size()];
        for old_id in ranked.into_iter().map(|id| id as usize) {
            let id = new_ids[old_id];
            let usual_form = usual_form_of
                .get(words.word(id))
                .map_or(Ok(UNKNOWN), |form| usual_forms.intern(form.as_bytes()))?;
            let bits = word_counts[old_id].bits(clusters[old_id], text_len);
            entries[id as usize] = StoredEntry { usual_form, bits };
        }
        let dictionary = Self { words, usual_forms: usual_forms.finish_in_order(), entries: entries.into() };
        Ok((dictionary, abbreviation_votes > 0))
    }

    /// The number of word ids.
    pub fn size(&self) -> usize {
        self.words.size()
    }

    #[inline]
    pub fn get(&self, folded: &str) -> DictionaryEntry<'_> {
        let id = self.words.id(folded);
        let StoredEntry { usual_form, bits } = self.entries.get(id as usize).copied().unwrap_or_default();
        let usual_form = if usual_form == UNKNOWN { "" } else { self.usual_forms.word(usual_form) };
        DictionaryEntry { id, usual_form, bits }
    }

    /// Fills in the entry of every word of `example`.
    pub fn annotate<'a>(&'a self, mut example: Example<'a>, lone_words: LoneWords) -> Example<'a> {
        for word in example.spoken.iter_mut().chain(&mut example.words) {
            word.entry = self.get(&word.folded);
            if lone_words == LoneWords::AsUnknown && word.entry.bits & LONE != 0 {
                word.entry.usual_form = "";
            }
        }
        example
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.words.write_as("words", contents);
        self.usual_forms.write_as("forms", contents);
        contents.add("entries", &self.entries);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self {
            words: Vocabulary::read_as("words", file)?,
            usual_forms: Vocabulary::read_as("forms", file)?,
            entries: file.array("entries")?,
        })
    }
}
