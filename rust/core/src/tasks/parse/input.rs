//! The sentences that a parser reads, from CoNLL-U or from lines of words, and the checks on their trees.

use super::chart::ROOT;
use super::tree;
use crate::base::error::option_set;
use crate::formats::columns::{self, Layout, Sentence};
use crate::formats::conllu::{self, ALL_COLUMNS, BLANK, FORM, XPOS};
use crate::text::{self, Block, MalformedLines, TokenizerVersion};

/// How sentences are read, and what each must have.
#[derive(Clone, Copy, Default)]
pub struct ReadOptions {
    /// Whether the text is CoNLL-U. Otherwise it has a sentence a line.
    pub is_conllu: bool,
    /// Whether the heads must form a tree.
    pub needs_tree: bool,
    /// A column in which every word must have a tag.
    pub tag_column: Option<usize>,
    /// Decides which spaces separate the words of a plain line.
    pub tokenizer_version: TokenizerVersion,
}

/// A sentence of a file. It may have no words.
#[derive(Default)]
pub struct InputSentence<'a> {
    pub record: Sentence<'a>,
    is_conllu: bool,
    /// The index of each word's head, or [`ROOT`]. This is empty unless a tree was needed.
    pub heads: Vec<usize>,
}

impl<'a> InputSentence<'a> {
    pub fn len(&self) -> usize {
        self.record.len()
    }

    /// The cells of one column of CoNLL-U. They are blank for lines of words.
    pub fn column(&self, column: usize) -> Vec<&'a str> {
        if self.is_conllu {
            conllu::rows(&self.record).iter().map(|row| row[column]).collect()
        } else {
            vec![BLANK; self.len()]
        }
    }

    pub fn words(&self) -> Vec<&'a str> {
        if self.is_conllu { self.column(FORM) } else { self.record.lines.clone() }
    }

    /// Checks the ids, tags and heads, and fills in `heads`. Fails with the index of a word and what is wrong there.
    fn check(&mut self, options: ReadOptions) -> Result<(), (usize, String)> {
        self.heads.clear();
        if !self.is_conllu {
            return Ok(());
        }
        let rows = conllu::rows(&self.record);
        for (word, row) in rows.iter().enumerate() {
            conllu::check_id(row, word).map_err(|cause| (word, cause))?;
            if let Some(column) = options.tag_column.filter(|&column| conllu::is_blank(row[column])) {
                let name = if column == XPOS { "XPOS" } else { "UPOS" };
                let use_tags = option_set("use_tags", true);
                return Err((word, format!("the word has no tag in {name}, which {use_tags} needs")));
            }
            if options.needs_tree {
                let head = conllu::head(row, rows.len()).map_err(|cause| (word, cause))?;
                self.heads.push(head.checked_sub(1).unwrap_or(ROOT));
            }
        }
        tree::find_fault(&self.heads).map_or(Ok(()), |(word, cause)| Err((word, cause.into())))
    }
}

/// Cuts `text` into runs of whole sentences, for parallel work.
pub fn pieces(text: &str, is_conllu: bool) -> Vec<&str> {
    if is_conllu { columns::pieces(text) } else { text::pieces(text).collect() }
}

/// Calls `visit` with each well-formed sentence of `text`, which is part of `block`, and counts the others.
pub fn each_sentence<'a>(
    block: &Block,
    mut text: &'a str,
    options: ReadOptions,
    mut visit: impl FnMut(&InputSentence<'a>) -> crate::Result<()>,
) -> crate::Result<MalformedLines> {
    let mut read_next = |record: &mut Sentence<'a>| {
        if options.is_conllu {
            conllu::read(&ALL_COLUMNS, &mut text, record)
        } else {
            Layout::WORDS.read_words(options.tokenizer_version, &mut text, record)
        }
    };
    let mut sentence = InputSentence { is_conllu: options.is_conllu, ..InputSentence::default() };
    let mut faults = MalformedLines::default();
    while read_next(&mut sentence.record) {
        if let Some(fault) = sentence.record.fault(block) {
            faults.add(fault);
        } else if let Err((word, cause)) = sentence.check(options) {
            faults.add(|| (block.line_of(sentence.record.lines[word]), cause));
        } else {
            visit(&sentence)?;
        }
    }
    Ok(faults)
}
