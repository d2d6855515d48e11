//! Lists an n-gram model as an ARPA file.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use crate::Result;
use crate::base::runtime::Job;
use crate::formats::arpa;
use crate::tasks::lm::NgramTrie;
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
    /// A writer that has not yet given anything.
    pub fn new(NgramTrie { lexicon, model, .. }: NgramTrie, job: &Job) -> Self {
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
        Self { model, text: lexicon.text, entries, pieces }
    }

    /// The next parts of the file, in order; none at its end.
    pub fn next_parts(&mut self, job: &Job) -> Result<Vec<Vec<u8>>> {
        let pieces =
            self.pieces.split_off(self.pieces.len().saturating_sub(4 * rayon::current_num_threads()));
        let format = |piece: Piece| job.advance(piece.nodes.len()).and_then(|()| self.format(piece));
        pieces.into_par_iter().rev().map(format).collect()
    }

    fn format(&self, Piece { level, nodes }: Piece) -> Result<Vec<u8>> {
        let trie = &self.model.trie;
        let order = level + 1;
        let mut out = Vec::with_capacity(nodes.len() * (24 + 7 * order));
        if nodes.start == 0 {
            if level == 0 {
                arpa::write_header(self.text, &trie.sizes(), &mut out);
            }
            arpa::write_section_heading(order, &mut out);
        }
        let (probs, backoffs) =
            (self.model.probs[level].read(nodes.clone())?, &*self.model.backoffs[level].read(nodes.clone())?);
        let entry = |(index, (ngram, &prob))| {
            (ngram, prob, backoffs.get::<usize>(index).copied().filter(|&backoff| !is_dead_end(backoff)))
        };
        let ngrams = trie.ngrams(level, nodes.clone())?;
        self.entries.write(ngrams.chunks(order).zip(&*probs).enumerate().map(entry), &mut out);
        if order == trie.order() && nodes.end == trie.size(level) {
            arpa::write_end(&mut out);
        }
        Ok(out)
    }
}
