//! Writing ARPA files. Each number is the shortest that reads back as the same bits.

use std::io::Write;
use std::ops::Range;

use rayon::prelude::*;

use super::OPTIONS_COMMENT;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::omit_first_tokenizer;
use crate::tasks::lm::layout::is_dead_end;
use crate::tasks::lm::trie::BackoffTrie;
use crate::tasks::lm::{Ngram, Scorer};
use crate::text::{TextOptions, WordId};

/// N-grams in one piece of parallel work.
const PIECE: usize = 1 << 13;

/// Gives a model's ARPA file, some megabytes at a time.
pub struct ArpaWriter {
    model: BackoffTrie,
    text: TextOptions,
    /// How each word is written, after a space.
    spellings: Vec<u8>,
    offsets: Vec<usize>,
    /// The level and the n-grams of each piece that is still to come, the next one last.
    pieces: Vec<(usize, Range<usize>)>,
}

impl ArpaWriter {
    /// Lists the model's n-grams.
    pub fn new(ngram: &Ngram, job: &Job) -> Result<Self> {
        let (model, lexicon) = (ngram.unpack(job)?, ngram.lexicon());
        let (mut spellings, mut offsets, mut pieces) = (Vec::new(), vec![0], Vec::new());
        for id in 0..lexicon.vocabulary.size() as WordId {
            let _ = write!(spellings, " {}", lexicon.spelling(id));
            offsets.push(spellings.len());
        }
        for (level, size) in model.trie.sizes().into_iter().enumerate() {
            pieces
                .extend((0..size.max(1)).step_by(PIECE).map(|start| (level, start..size.min(start + PIECE))));
        }
        pieces.reverse();
        job.begin("writing", model.trie.sizes().iter().sum());
        Ok(Self { model, text: lexicon.text, spellings, offsets, pieces })
    }

    /// The next parts of the file, in order; none at its end.
    pub fn next_parts(&mut self, job: &Job) -> Result<Vec<Vec<u8>>> {
        let pieces =
            self.pieces.split_off(self.pieces.len().saturating_sub(16 * rayon::current_num_threads()));
        let format = |(level, nodes): (usize, Range<usize>)| {
            job.advance(nodes.len()).map(|()| self.format(level, nodes))
        };
        pieces.into_par_iter().rev().map(format).collect()
    }

    fn format(&self, level: usize, nodes: Range<usize>) -> Vec<u8> {
        let (trie, mut number) = (&self.model.trie, ryu::Buffer::new());
        let mut out = Vec::with_capacity(nodes.len() * (24 + 7 * (level + 1)));
        if nodes.start == 0 {
            if level == 0 {
                self.write_header(&mut out);
            }
            let _ = writeln!(out, "\n\\{}-grams:", level + 1);
        }
        for (node, ngram) in nodes.clone().zip(trie.ngrams(level, nodes.clone()).chunks(level + 1)) {
            out.extend_from_slice(number.format(self.model.probs[level][node]).as_bytes());
            let first_space = out.len();
            for &word in ngram {
                out.extend_from_slice(
                    &self.spellings[self.offsets[word as usize]..self.offsets[word as usize + 1]],
                );
            }
            out[first_space] = b'\t';
            let backoff = self.model.backoff(level, node as u32);
            if !is_dead_end(backoff) {
                out.push(b'\t');
                out.extend_from_slice(number.format(backoff).as_bytes());
            }
            out.push(b'\n');
        }
        if level + 1 == trie.order() && nodes.end == trie.size(level) {
            out.extend_from_slice(b"\n\\end\\\n");
        }
        out
    }

    fn write_header(&self, out: &mut Vec<u8>) {
        // Some tools take no comment, so a model of ordinary tokens has none.
        if !self.text.splits_like(TextOptions::FOREIGN) {
            let _ = writeln!(out, "{OPTIONS_COMMENT} {}", omit_first_tokenizer(serde_json::json!(self.text)));
        }
        out.extend_from_slice(b"\\data\\\n");
        for (order, size) in (1..).zip(self.model.trie.sizes()) {
            let _ = writeln!(out, "ngram {order}={size}");
        }
    }
}
