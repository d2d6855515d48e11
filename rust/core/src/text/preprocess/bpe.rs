//! Byte-pair encoding (Sennrich et al. 2016) as SentencePiece has it: of all neighbours that make a piece
//! together, those with the highest score are joined, the leftmost first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::pieces::{Cut, UNKNOWN_PIECE, character_length};
use crate::text::trie::Trie;

/// The symbol that starts at one byte of the text.
#[derive(Clone, Copy, Default)]
struct Symbol {
    /// Zero where none starts.
    length: u32,
    /// The length of the symbol before.
    previous_length: u32,
    /// A user-defined symbol is never joined.
    is_frozen: bool,
}

/// Two neighbours that make a piece.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Merge {
    /// Bits that sort as the piece's score does.
    priority: i32,
    start: Reverse<usize>,
    length: u32,
}

/// Reusable memory for one text.
#[derive(Default)]
pub struct Bpe {
    symbols: Vec<Symbol>,
    agenda: BinaryHeap<Merge>,
}

impl Bpe {
    /// Replaces `path` with the pieces of `text`.
    pub fn cut(&mut self, trie: &Trie, user_defined: Option<&Trie>, text: &[u8], path: &mut Vec<Cut>) {
        self.symbols.clear();
        self.symbols.resize(text.len() + 1, Symbol::default());
        let mut start = 0;
        while let Some(&first) = text.get(start) {
            let frozen_length = user_defined.and_then(|symbols| symbols.longest_prefix(&text[start..]));
            let length = frozen_length.unwrap_or(character_length(first));
            self.symbols[start].length = length as u32;
            self.symbols[start].is_frozen = frozen_length.is_some();
            self.propose(trie, text, start);
            start += length;
            self.symbols[start].previous_length = length as u32;
        }
        while let Some(Merge { start: Reverse(start), length, .. }) = self.agenda.pop() {
            let middle = start + self.symbols[start].length as usize;
            let right_length = self.symbols[middle].length;
            if right_length > 0 && self.symbols[start].length + right_length == length {
                let end = start + length as usize;
                self.symbols[start].length = length;
                self.symbols[middle].length = 0;
                self.symbols[end].previous_length = length;
                self.propose(trie, text, start);
                self.propose(trie, text, end);
            }
        }
        path.clear();
        let mut start = 0;
        while let length @ 1.. = self.symbols[start].length {
            let piece = trie.get(&text[start..][..length as usize]).map_or(UNKNOWN_PIECE, |unit| unit.id);
            path.push(Cut { piece, length });
            start += length as usize;
        }
    }

    /// Adds the symbol at `middle` and the one before it to the agenda, if they make a piece.
    fn propose(&mut self, trie: &Trie, text: &[u8], middle: usize) {
        let right = self.symbols[middle];
        let start = middle - right.previous_length as usize;
        let length = right.previous_length + right.length;
        if start < middle
            && right.length > 0
            && !(right.is_frozen || self.symbols[start].is_frozen)
            && let Some(unit) = trie.get(&text[start..][..length as usize])
        {
            let bits = unit.score.to_bits() as i32;
            let priority = if bits < 0 { bits ^ i32::MAX } else { bits };
            self.agenda.push(Merge { priority, start: Reverse(start), length });
        }
    }
}
