//! The sentences that a parser learns from.

use std::ops::Range;

use super::read::{DEPREL, Needs, UPOS, XPOS, each_sentence};
use super::words::{Word, is_punctuation, normalized};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::{Block, Faults, Interner, MARKERS, WordId};

/// A tag or a relation, by its place in a list of names.
pub type Symbol = u16;

/// One column of CoNLL-U.
#[derive(Default)]
pub struct Column {
    names: Interner,
    ids: Vec<u32>,
}

impl Column {
    /// The words whose cell is filled in.
    pub fn filled(&self) -> usize {
        let blank = self.names.find("_");
        self.ids.iter().filter(|&&id| Some(id) != blank).count()
    }

    /// The names and the cell of each word, if there are at most `most` names.
    pub fn symbols(&self, most: usize) -> Option<(Vec<String>, Vec<Symbol>)> {
        let names = (MARKERS.len()..self.names.size())
            .map(|id| String::from_utf8_lossy(self.names.word(id as u32)).into_owned());
        let ids = self.ids.iter().map(|&id| (id as usize).saturating_sub(MARKERS.len()) as Symbol);
        (self.names.size() - MARKERS.len() <= most).then(|| (names.collect(), ids.collect()))
    }
}

/// Takes sentences block by block. Those of raw text take four bytes a word.
pub struct Treebank {
    /// Whether they must be trees.
    pub(super) trees: bool,
    /// The distinct words as they are written.
    forms: Interner,
    pub(super) words: Vec<WordId>,
    ends: Vec<usize>,
    /// With trees.
    pub(super) heads: Vec<usize>,
    /// For the words that came as CoNLL-U.
    pub(super) upos: Column,
    pub(super) xpos: Column,
    pub(super) relations: Column,
}

impl Treebank {
    /// With `trees`, every sentence must have one. Without, any heads are not even read.
    pub fn new(trees: bool) -> Self {
        let (upos, xpos, relations) = Default::default();
        Self {
            trees,
            forms: Interner::default(),
            words: Vec::new(),
            ends: Vec::new(),
            heads: Vec::new(),
            upos,
            xpos,
            relations,
        }
    }

    /// Adds the well-formed sentences of a block of whole ones.
    pub fn read(&mut self, block: &Block, conllu: bool, job: &Job) -> Result<Faults> {
        each_sentence(block, block.text, conllu, Needs { tree: self.trees, ..Needs::default() }, |own| {
            for word in own.words() {
                self.words.push(self.forms.intern(word.as_bytes())?);
            }
            let columns = [(UPOS, &mut self.upos), (XPOS, &mut self.xpos), (DEPREL, &mut self.relations)];
            for (number, column) in columns.into_iter().filter(|_| conllu) {
                for cell in own.column(number) {
                    let cell = if cell.is_empty() || MARKERS.contains(&cell) { "_" } else { cell };
                    column.ids.push(column.names.intern(cell.as_bytes())?);
                }
            }
            self.heads.extend(&own.heads);
            self.ends.extend((own.len() > 0).then_some(self.words.len()));
            job.check()
        })
    }

    /// The places of each sentence's words.
    pub(super) fn sentences(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end)..end))
    }

    pub(super) fn form(&self, id: WordId) -> &str {
        std::str::from_utf8(self.forms.word(id)).unwrap_or_default()
    }

    /// What the parsers see of each distinct word.
    pub(super) fn distinct(&self) -> Vec<Word> {
        let mut room = String::new();
        (0..self.forms.size() as WordId).map(|id| Word::new(self.form(id), &mut room)).collect()
    }

    /// The hashes of up to `most` normalised words that occur `least` times, the commonest first; and for each distinct word its place there,
    /// or the place after the last. Punctuation is counted only with `punctuation`.
    pub(super) fn ranked(&self, most: usize, least: u64, punctuation: bool) -> Result<(Vec<u64>, Vec<u32>)> {
        let (mut names, mut room) = (Interner::default(), String::new());
        let ids = (0..self.forms.size() as WordId)
            .map(|id| names.intern(normalized(self.form(id), &mut room).as_bytes()));
        let ids: Vec<WordId> = ids.collect::<Result<_>>()?;
        let mut counts = vec![0_u64; names.size()];
        self.words.iter().for_each(|&word| counts[ids[word as usize] as usize] += 1);
        let mut kept = names.ranked(|id| counts[id as usize]);
        kept.retain(|&id| {
            counts[id as usize] >= least
                && (punctuation || !is_punctuation(&String::from_utf8_lossy(names.word(id))))
        });
        kept.truncate(most);
        let mut places = vec![kept.len() as u32; names.size()];
        (0..).zip(&kept).for_each(|(place, &id)| places[id as usize] = place);
        let hashes = kept.iter().map(|&id| crate::text::features::hash(names.word(id))).collect();
        Ok((hashes, ids.iter().map(|&id| places[id as usize]).collect()))
    }
}
