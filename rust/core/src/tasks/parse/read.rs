//! Sentences from CoNLL-U, or from lines of words.

use super::chart::ROOT;
use super::tree;
use crate::tasks::tag::{Fields, Format, Paragraph};
use crate::text::{Block, Faults, TokenizerVersion};

/// The columns of CoNLL-U.
pub const WIDTH: usize = 10;
const FORM: usize = 1;
pub const UPOS: usize = 3;
pub const XPOS: usize = 4;
pub const HEAD: usize = 6;
pub const DEPREL: usize = 7;
pub const MISC: usize = 9;

/// What a sentence must have.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    pub tree: bool,
    /// A column of tags.
    pub tags: Option<usize>,
    /// Which spaces part its words in a plain line.
    pub tokenizer_version: TokenizerVersion,
}

/// A sentence of a file. It may have no words.
#[derive(Default)]
pub struct Read<'a> {
    pub paragraph: Paragraph<'a>,
    pub conllu: bool,
    /// If a tree was needed.
    pub heads: Vec<usize>,
}

impl<'a> Read<'a> {
    pub fn len(&self) -> usize {
        self.paragraph.lines.len()
    }

    /// The cells of one column of CoNLL-U; `_` for lines of words.
    pub fn column(&self, column: usize) -> Vec<&'a str> {
        let cell = |word: usize| if self.conllu { self.paragraph.cell(word * WIDTH + column) } else { "_" };
        (0..self.len()).map(cell).collect()
    }

    pub fn words(&self) -> Vec<&'a str> {
        if self.conllu { self.column(FORM) } else { self.paragraph.lines.clone() }
    }

    /// Fills in the heads. Fails with a word and what is wrong there.
    fn check(&mut self, needs: Needs) -> Result<(), (usize, String)> {
        let len = self.len();
        self.heads.clear();
        for word in (0..len).take_while(|_| self.conllu) {
            let cell = |column| self.paragraph.cell(word * WIDTH + column);
            if cell(0).parse() != Ok(word + 1) {
                return Err((
                    word,
                    format!(
                        "the id is {:?} where {} should be; words count from 1, and a blank line ends each sentence",
                        cell(0),
                        word + 1
                    ),
                ));
            }
            if needs.tags.is_some_and(|column| matches!(cell(column), "_" | "")) {
                return Err((
                    word,
                    format!(
                        "the word has no tag in {}, which --use-tags needs",
                        if needs.tags == Some(XPOS) { "XPOS" } else { "UPOS" }
                    ),
                ));
            }
            match cell(HEAD).parse::<usize>() {
                _ if !needs.tree => {}
                Ok(head) if head <= len => self.heads.push(head.checked_sub(1).unwrap_or(ROOT)),
                _ => {
                    return Err((word, format!("the head {:?} is not a number from 0 to {len}", cell(HEAD))));
                }
            }
        }
        tree::fault(&self.heads).map_or(Ok(()), |(word, cause)| Err((word, cause.into())))
    }
}

fn fields(conllu: bool, tokenizer_version: TokenizerVersion) -> Fields {
    let (format, width) = if conllu { (Format::Conllu, WIDTH) } else { (Format::Lines, 1) };
    Fields {
        format,
        width,
        tabs: conllu,
        inputs: (0..width).collect(),
        label: None,
        unknown: None,
        alternatives: false,
        comments: Vec::new(),
        tokenizer_version,
    }
}

/// A block's text in runs of whole sentences, for parallel work.
pub fn pieces<'a>(block: &Block<'a>, conllu: bool) -> Vec<&'a str> {
    fields(conllu, TokenizerVersion::default()).pieces(block.text)
}

/// Shows `visit` each well-formed sentence of `text`, which is part of `block`, and counts the others.
pub fn each_sentence<'a>(
    block: &Block,
    mut text: &'a str,
    conllu: bool,
    needs: Needs,
    mut visit: impl FnMut(&Read<'a>) -> crate::Result<()>,
) -> crate::Result<Faults> {
    let (fields, mut own, mut faults) =
        (fields(conllu, needs.tokenizer_version), Read { conllu, ..Read::default() }, Faults::default());
    while fields.next(&mut text, &mut own.paragraph) {
        if let Some(fault) = fields.fault(block, &own.paragraph) {
            faults.add(fault);
        } else if let Err((word, cause)) = own.check(needs) {
            faults.add(|| (block.line_of(own.paragraph.lines[word]), cause));
        } else {
            visit(&own)?;
        }
    }
    Ok(faults)
}
