//! Fills what is predicted into the CoNLL-U of sentences whose words are given.

use std::io::Write;

use super::input::{InputSentence, ReadOptions};
use super::{ParsedSentence, Parser, Request};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::conllu::{self, Cell, DEPREL, FEATS, HEAD, LEMMA, MISC, XPOS};
use crate::text::{Block, MalformedLines};

/// The key in the column MISC for the posterior probability of a word's head.
const POSTERIOR_KEY: &str = "HeadProb=";

/// The annotations in a cell of MISC, without the posterior of an earlier parse.
fn other_annotations(cell: &str) -> impl Iterator<Item = &str> {
    conllu::annotations(cell).filter(|annotation| !annotation.starts_with(POSTERIOR_KEY))
}

/// The output for one piece of a block.
#[derive(Default)]
struct Output {
    bytes: Vec<u8>,
    /// The number of the last plain line, which is the id of its sentence.
    last_line: Option<usize>,
}

impl Parser {
    /// Appends the prediction for a cell, or the cell as it is if its column is not predicted.
    #[inline]
    pub(super) fn write_cell(
        &self,
        Cell { word, column, text }: Cell,
        parsed: &ParsedSentence,
        out: &mut Vec<u8>,
    ) {
        match column {
            HEAD => conllu::write_number(parsed.heads[word], out),
            LEMMA if !parsed.lemmas.is_empty() => conllu::write_cell(&parsed.lemmas[word], out),
            XPOS if !parsed.xpos.is_empty() => conllu::write_cell(parsed.xpos[word], out),
            FEATS if !parsed.features.is_empty() => conllu::write_cell(parsed.features[word], out),
            DEPREL => out.extend_from_slice(parsed.relations[word].as_bytes()),
            MISC if !parsed.posteriors.is_empty() => {
                let posterior =
                    parsed.posteriors[word].iter().find(|posterior| posterior.head == parsed.heads[word]);
                let probability = posterior.map_or(0.0, |posterior| posterior.probability);
                let others: String =
                    other_annotations(text).flat_map(|annotation| [annotation, "|"]).collect();
                let _ = write!(out, "{others}{POSTERIOR_KEY}{probability:.4}");
            }
            MISC if text.contains(POSTERIOR_KEY) => {
                conllu::write_cell(&other_annotations(text).collect::<Vec<_>>().join("|"), out);
            }
            _ if Some(column) == self.description.column => {
                out.extend_from_slice(parsed.tags[word].as_bytes());
            }
            _ => conllu::write_cell(text, out),
        }
    }

    /// Parses a block of whole sentences, and returns its CoNLL-U in pieces. Whatever is not predicted passes
    /// through.
    pub fn run(
        &self,
        block: &Block,
        is_conllu: bool,
        request: Request,
        job: &Job,
    ) -> Result<(Vec<Vec<u8>>, MalformedLines)> {
        let emit = |sentence: &InputSentence, mut parsed: ParsedSentence, output: &mut Output| {
            let record = &sentence.record;
            let is_annotated =
                |row: &conllu::Row| [LEMMA, XPOS, FEATS].iter().any(|&column| !conllu::is_blank(row[column]));
            if is_conllu && conllu::rows(record).iter().any(is_annotated) {
                (parsed.lemmas, parsed.xpos, parsed.features) = Default::default();
            }
            let write_cell = |cell: Cell, out: &mut Vec<u8>| self.write_cell(cell, &parsed, out);
            if is_conllu {
                return conllu::rewrite(record, write_cell, &mut output.bytes);
            }
            let line = output.last_line.map_or_else(|| block.line_of(record.text), |last| last + 1);
            output.last_line = Some(line);
            if !record.is_empty() {
                conllu::write_sentence(line, &record.lines, write_cell, &mut output.bytes);
            }
        };
        let reading = ReadOptions { is_conllu, ..ReadOptions::default() };
        let (pieces, faults) = self.each_parsed(block, reading, request, job, emit)?;
        Ok((pieces.into_iter().map(|output| output.bytes).collect(), faults))
    }
}
