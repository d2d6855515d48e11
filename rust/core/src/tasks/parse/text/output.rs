//! Parses running text, and writes its CoNLL-U.

use super::{SplitSentence, SplitText, SplitToken};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::formats::conllu::{self, BLANK, Cell, LEMMA, MISC, NO_SPACE};
use crate::tasks::parse::decode::{Worker, no_tags};
use crate::tasks::parse::{ParsedSentence, Parser, Request, SentenceToParse};
use crate::text::running::is_separator;
use crate::text::{Block, count_lines, pieces};

/// The cells between a token's form and its MISC.
const BLANK_CELLS: &[u8] = b"\t_\t_\t_\t_\t_\t_\t_\t";
/// Sentences in one piece of parallel work, which matters where a line is very long.
const SENTENCES_PER_TASK: usize = 512;

impl SplitText {
    fn write_comments(&self, sentence: &SplitSentence, out: &mut Vec<u8>) {
        let tokens = &self.tokens[sentence.tokens.clone()];
        out.extend_from_slice(if sentence.paragraph_start.is_some() {
            b"# newpar\n# sent_id = "
        } else {
            b"# sent_id = "
        });
        conllu::write_number(sentence.line, out);
        out.push(b'-');
        conllu::write_number(sentence.number, out);
        out.extend_from_slice(b"\n# text = ");
        let text = &self.store[tokens[0].form.start..tokens[tokens.len() - 1].form.end];
        let is_plain = text.bytes().fold(true, |is_plain, byte| is_plain & (b' '..0x7f).contains(&byte));
        if is_plain || !text.contains(|sign| sign != ' ' && is_separator(sign)) {
            out.extend_from_slice(text.as_bytes());
        } else {
            // Some programs take such spaces for the ends of lines.
            for (index, token) in tokens.iter().enumerate() {
                out.extend((index > 0 && tokens[index - 1].form.end < token.form.start).then_some(b' '));
                out.extend_from_slice(self.store[token.form.clone()].as_bytes());
            }
        }
        out.push(b'\n');
    }

    /// Appends the cell MISC of a token: any spaces around it that are not the usual one.
    #[inline]
    fn write_spacing(&self, sentence: &SplitSentence, index: usize, out: &mut Vec<u8>) {
        let SplitToken { form, spaces_end, .. } = &self.tokens[index];
        let start = out.len();
        let before =
            sentence.paragraph_start.filter(|&start| index == sentence.tokens.start && start < form.start);
        let is_last = sentence.ends_paragraph && index + 1 == sentence.tokens.end;
        match &self.store.as_bytes()[form.end..*spaces_end] {
            b"" if is_last => {}
            b" " if !is_last => {}
            b"" => out.extend_from_slice(NO_SPACE.as_bytes()),
            _ => {
                out.extend_from_slice(b"SpacesAfter=");
                conllu::write_spaces(&self.store[form.end..*spaces_end], out);
            }
        }
        if let Some(before) = before {
            out.extend((out.len() > start).then_some(b'|'));
            out.extend_from_slice(b"SpacesBefore=");
            conllu::write_spaces(&self.store[before..form.start], out);
        }
        out.extend((out.len() == start).then_some(b'_'));
    }
}

impl Parser {
    /// Appends a sentence with these `words`. Without a tree it has only its tokens.
    fn write_sentence(
        &self,
        split: &SplitText,
        sentence: &SplitSentence,
        words: &[&str],
        tree: Option<&ParsedSentence>,
        out: &mut Vec<u8>,
    ) {
        split.write_comments(sentence, out);
        let first_word = split.tokens[sentence.tokens.start].words.start;
        let mut spacing = Vec::new();
        for (index, token) in sentence.tokens.clone().zip(&split.tokens[sentence.tokens.clone()]) {
            let indices = token.words.start - first_word..token.words.end - first_word;
            if indices.len() > 1 || tree.is_none() {
                conllu::write_number(indices.start + 1, out);
                if indices.len() > 1 {
                    out.push(b'-');
                    conllu::write_number(indices.end, out);
                }
                out.push(b'\t');
                out.extend_from_slice(&split.store.as_bytes()[token.form.clone()]);
                out.extend_from_slice(BLANK_CELLS);
                split.write_spacing(sentence, index, out);
                out.push(b'\n');
            }
            for word in indices.clone().filter(|_| indices.len() > 1 || tree.is_some()) {
                conllu::write_number(word + 1, out);
                out.push(b'\t');
                out.extend_from_slice(words[word].as_bytes());
                let Some(tree) = tree else {
                    out.extend([BLANK_CELLS, b"_\n"].concat());
                    continue;
                };
                spacing.clear();
                if indices.len() == 1 {
                    split.write_spacing(sentence, index, &mut spacing);
                }
                for column in LEMMA..=MISC {
                    let text = if column == MISC { str::from_utf8(&spacing).unwrap_or(BLANK) } else { BLANK };
                    out.push(b'\t');
                    self.write_cell(Cell { word, column, text }, tree, out);
                }
                out.push(b'\n');
            }
        }
        out.push(b'\n');
    }

    /// The CoNLL-U of a block that has a paragraph a line, in pieces. Without a `request` it has only the tokens.
    pub fn run_on_text(&self, block: &Block, request: Option<Request>, job: &Job) -> Result<Vec<Vec<u8>>> {
        if request.map(|request| self.check_request(request)).transpose()?.flatten().is_some()
            && !block.text.trim().is_empty()
        {
            return Err(no_tags());
        }
        let mut next_line = block.first_line;
        let numbered = |text| {
            let first_line = next_line;
            next_line += count_lines(str::as_bytes(text));
            Block { text, first_line, ..*block }
        };
        let run_piece = |piece: Block| -> Result<Vec<Vec<u8>>> {
            let split = self.split(&piece, job)?;
            let write = |sentences: &[SplitSentence]| {
                let mut worker = request.map(|request| Worker::new(self, request));
                let mut out = Vec::with_capacity(
                    64 * sentences.iter().map(|sentence| sentence.tokens.len()).sum::<usize>(),
                );
                let mut words = Vec::new();
                for sentence in sentences {
                    split.words_of(sentence, &mut words);
                    let tree = worker
                        .as_mut()
                        .map(|worker| worker.parse(&self.spelled(&words), &[], job))
                        .transpose()?;
                    self.write_sentence(&split, sentence, &words, tree.as_ref(), &mut out);
                }
                Ok(out)
            };
            split.sentences.par_chunks(SENTENCES_PER_TASK).map(write).collect()
        };
        let pieces: Vec<Block> = pieces(block.text).map(numbered).collect();
        let outputs: Vec<_> = pieces.into_par_iter().map(run_piece).collect::<Result<_>>()?;
        Ok(outputs.into_iter().flatten().collect())
    }

    /// The tree of each sentence, on all cores.
    pub fn parse_split<'a>(
        &'a self,
        split: &'a SplitText,
        request: Request,
        job: &Job,
    ) -> Result<Vec<ParsedSentence<'a>>> {
        if request.use_tags {
            return Err(no_tags());
        }
        let sentences =
            split.sentences().map(|words| SentenceToParse { words: self.spelled(&words), tags: Vec::new() });
        self.parse(&sentences.collect::<Vec<_>>(), request, job)
    }

    /// The words of running text as the treebank spells them, with its own quotes and brackets.
    fn spelled<'a>(&'a self, words: &[&'a str]) -> Vec<&'a str> {
        let Some(tagger) = &self.tagger else { return words.to_vec() };
        let mut is_quoted = false;
        let spell = |&word: &&'a str| {
            is_quoted ^= word == "\"";
            tagger.spelling(word, !is_quoted)
        };
        words.iter().map(spell).collect()
    }
}
