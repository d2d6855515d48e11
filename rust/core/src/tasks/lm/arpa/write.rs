//! Lists an n-gram model as an ARPA file.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use crate::Result;
use crate::base::runtime::Job;
use crate::formats::arpa;
use crate::learn::language_model::Scorer;
use crate::tasks::lm::Ngram;
use crate::tasks::lm::layout::is_dead_end;
use crate::tasks::lm::trie::BackoffTrie;
use crate::text::{TextOptions, WordId};

/// N-grams in one piece of parallel work.
const PIECE: usize = 1 << 13;

/// Consecutive n-grams of one level.
struct Piece {
    level: usize,
    nodes: Range<usize>,
}

/// Gives a model's ARPA file, some megabytes at a time.
pub struct ArpaWriter {
    model: BackoffTrie,
    text: TextOptions,
    entries: arpa::EntryWriter,
    /// The pieces that are still to be written, the next one last.
    pieces: Vec<Piece>,
}

impl ArpaWriter {
    /// Lists the model's n-grams.
    pub fn new(ngram: &Ngram, job: &Job) -> Result<Self> {
        let model = ngram.unpack(job)?;
        let lexicon = ngram.lexicon();
        let entries =
            arpa::EntryWriter::new((0..lexicon.vocabulary.size() as WordId).map(|id| lexicon.spelling(id)));
        let mut pieces = Vec::new();
        for (level, size) in model.trie.sizes().into_iter().enumerate() {
            // An empty level has one piece, for its heading.
            let starts = (0..size.max(1)).step_by(PIECE);
            pieces.extend(starts.map(|start| Piece { level, nodes: start..size.min(start + PIECE) }));
        }
        pieces.reverse();
        job.begin("writing", model.trie.sizes().iter().sum());
        Ok(Self { model, text: lexicon.text, entries, pieces })
    }

    /// The next parts of the file, in order; none at its end.
    pub fn next_parts(&mut self, job: &Job) -> Result<Vec<Vec<u8>>> {
        let pieces =
            self.pieces.split_off(self.pieces.len().saturating_sub(16 * rayon::current_num_threads()));
        let format = |piece: Piece| job.advance(piece.nodes.len()).map(|()| self.format(piece));
        pieces.into_par_iter().rev().map(format).collect()
    }

    fn format(&self, Piece { level, nodes }: Piece) -> Vec<u8> {
        let trie = &self.model.trie;
        let order = level + 1;
        let mut out = Vec::with_capacity(nodes.len() * (24 + 7 * order));
        if nodes.start == 0 {
            if level == 0 {
                arpa::write_header(self.text, &trie.sizes(), &mut out);
            }
            arpa::write_section_heading(order, &mut out);
        }
        for (node, ngram) in nodes.clone().zip(trie.ngrams(level, nodes.clone()).chunks(order)) {
            let backoff =
                Some(self.model.backoff(level, node as u32)).filter(|&backoff| !is_dead_end(backoff));
            self.entries.write(ngram, self.model.probs[level][node], backoff, &mut out);
        }
        if order == trie.order() && nodes.end == trie.size(level) {
            arpa::write_end(&mut out);
        }
        out
    }
}
