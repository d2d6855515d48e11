//! The sentences that a parser learns from.

use std::ops::Range;

use super::input::{ReadOptions, each_sentence};
use super::text::WrittenText;
use super::words::{Word, is_punctuation, normalized};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::conllu::{BLANK, DEPREL, FEATS, LEMMA, UPOS, XPOS};
use crate::text::{Block, Interner, MARKERS, MalformedLines, UNKNOWN, WordId};

/// A tag or a relation, as an index into a list of names.
pub type Symbol = u16;

/// One column of CoNLL-U.
#[derive(Default)]
pub struct Column {
    names: Interner,
    ids: Vec<u32>,
}

impl Column {
    /// The number of words whose cell is not blank.
    pub fn filled(&self) -> usize {
        let blank = self.names.find(BLANK);
        self.ids.iter().filter(|&&id| Some(id) != blank).count()
    }

    /// The id of the cell of the word at a position. Equal cells have equal ids.
    pub fn id(&self, position: usize) -> u32 {
        self.ids[position]
    }

    /// The cell of the word at a position.
    pub fn cell(&self, position: usize) -> &str {
        std::str::from_utf8(self.names.word(self.ids[position])).unwrap_or_default()
    }

    /// The distinct names, and the symbol of each word. Returns `None` if there are more than `max_names`
    /// names.
    pub fn symbols(&self, max_names: usize) -> Option<(Vec<String>, Vec<Symbol>)> {
        let names = (MARKERS.len()..self.names.size())
            .map(|id| String::from_utf8_lossy(self.names.word(id as u32)).into_owned());
        let ids = self.ids.iter().map(|&id| (id as usize).saturating_sub(MARKERS.len()) as Symbol);
        (self.names.size() - MARKERS.len() <= max_names).then(|| (names.collect(), ids.collect()))
    }
}

/// The training sentences of a parser, with or without trees. Raw text takes four bytes a word.
#[derive(Default)]
pub struct Treebank {
    /// Whether every sentence must have a tree.
    pub(super) has_trees: bool,
    /// The distinct words as they are written.
    forms: Interner,
    /// The form of each word of every sentence.
    pub(super) words: Vec<WordId>,
    /// Where each sentence ends in `words`.
    ends: Vec<usize>,
    /// The index of each word's head within its sentence, if there are trees.
    pub(super) heads: Vec<usize>,
    /// The three columns cover only the words that came as CoNLL-U.
    pub(super) upos: Column,
    pub(super) xpos: Column,
    pub(super) relations: Column,
    /// These three are empty unless there are trees.
    pub(super) lemmas: Column,
    pub(super) features: Column,
    pub(super) written: WrittenText,
}

/// A vocabulary of normalised words, in order of frequency.
pub(super) struct RankedWords {
    /// The hash of each word, the most frequent first.
    pub hashes: Vec<u64>,
    /// The rank of each distinct form of the treebank. A form outside the vocabulary has `hashes.len()`.
    pub ranks: Vec<u32>,
}

impl Treebank {
    /// With `has_trees`, every sentence must have a tree. Without, any heads in the input are ignored.
    pub fn new(has_trees: bool) -> Self {
        Self { has_trees, ..Self::default() }
    }

    /// Adds the well-formed sentences of a block of whole sentences.
    pub fn read(&mut self, block: &Block, is_conllu: bool, job: &Job) -> Result<MalformedLines> {
        let options = ReadOptions { is_conllu, needs_tree: self.has_trees, ..ReadOptions::default() };
        each_sentence(block, block.text, options, |sentence| {
            if self.has_trees {
                self.written.add(&sentence.record, self.words.len());
            }
            for word in sentence.words() {
                self.words.push(self.forms.intern(word.as_bytes())?);
            }
            let columns = [(UPOS, &mut self.upos), (XPOS, &mut self.xpos), (DEPREL, &mut self.relations)];
            let of_trees = [(LEMMA, &mut self.lemmas), (FEATS, &mut self.features)];
            let of_trees = of_trees.into_iter().filter(|_| self.has_trees);
            for (number, column) in columns.into_iter().chain(of_trees).filter(|_| is_conllu) {
                for cell in sentence.column(number) {
                    let cell = if cell.is_empty() || MARKERS.contains(&cell) { BLANK } else { cell };
                    column.ids.push(column.names.intern(cell.as_bytes())?);
                }
            }
            self.heads.extend(&sentence.heads);
            self.ends.extend((sentence.len() > 0).then_some(self.words.len()));
            job.check()
        })
    }

    /// The range of each sentence in `words`.
    pub(super) fn sentences(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end)..end))
    }

    pub(super) fn form(&self, id: WordId) -> &str {
        std::str::from_utf8(self.forms.word(id)).unwrap_or_default()
    }

    /// The word at a position.
    pub(super) fn word(&self, position: usize) -> &str {
        self.form(self.words[position])
    }

    /// What the parsers see of each distinct word.
    pub(super) fn distinct(&self) -> Vec<Word> {
        let mut scratch = String::new();
        (0..self.forms.size() as WordId).map(|id| Word::new(self.form(id), &mut scratch)).collect()
    }

    /// Ranks the normalised words by frequency, and keeps up to `max_size` of those that occur at least
    /// `min_count` times. Punctuation is ranked only with `punctuation`. `<unk>` is not, so it stands for all
    /// the words that are left out.
    pub(super) fn ranked(&self, max_size: usize, min_count: u64, punctuation: bool) -> Result<RankedWords> {
        let mut names = Interner::default();
        let mut scratch = String::new();
        let ids = (0..self.forms.size() as WordId)
            .map(|id| names.intern(normalized(self.form(id), &mut scratch).as_bytes()));
        let ids: Vec<WordId> = ids.collect::<Result<_>>()?;
        let mut counts = vec![0_u64; names.size()];
        self.words.iter().for_each(|&word| counts[ids[word as usize] as usize] += 1);
        let mut kept = names.ranked(|id| counts[id as usize]);
        kept.retain(|&id| {
            counts[id as usize] >= min_count
                && names.word(id) != MARKERS[UNKNOWN as usize].as_bytes()
                && (punctuation || !is_punctuation(&String::from_utf8_lossy(names.word(id))))
        });
        kept.truncate(max_size);
        let mut rank_of = vec![kept.len() as u32; names.size()];
        (0..).zip(&kept).for_each(|(rank, &id)| rank_of[id as usize] = rank);
        let hashes = kept.iter().map(|&id| crate::text::features::hash(names.word(id))).collect();
        Ok(RankedWords { hashes, ranks: ids.iter().map(|&id| rank_of[id as usize]).collect() })
    }
}
