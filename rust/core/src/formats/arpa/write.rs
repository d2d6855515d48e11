//! Writes ARPA files. Each number is the shortest that reads back as the same bits.

use std::fmt::Display;
use std::io::Write;

use super::OPTIONS_COMMENT;
use crate::base::store::omit_first_tokenizer;
use crate::text::{TextOptions, WordId};

/// Appends the start of a file that has `sizes` n-grams of the orders from 1 up.
pub fn write_header(text: TextOptions, sizes: &[usize], out: &mut Vec<u8>) {
    // Some tools accept no comment, so a model of ordinary tokens has none.
    if !text.splits_like(TextOptions::FOREIGN) {
        let _ = writeln!(out, "{OPTIONS_COMMENT} {}", omit_first_tokenizer(serde_json::json!(text)));
    }
    out.extend_from_slice(b"\\data\\\n");
    for (order, size) in (1..).zip(sizes) {
        let _ = writeln!(out, "ngram {order}={size}");
    }
}

/// Appends the line that comes before the n-grams of `order`.
pub fn write_section_heading(order: usize, out: &mut Vec<u8>) {
    let _ = writeln!(out, "\n\\{order}-grams:");
}

/// Appends the line that closes a file.
pub fn write_end(out: &mut Vec<u8>) {
    out.extend_from_slice(b"\n\\end\\\n");
}

/// Writes entries whose words are given as ids.
pub struct EntryWriter {
    /// All words, each after a space.
    spellings: Vec<u8>,
    /// Where each word's space is in `spellings`, and then the end.
    offsets: Vec<usize>,
}

impl EntryWriter {
    /// A writer for these words, in the order of their ids.
    pub fn new(words: impl Iterator<Item = impl Display>) -> Self {
        let mut spellings = Vec::new();
        let mut offsets = vec![0];
        for word in words {
            let _ = write!(spellings, " {word}");
            offsets.push(spellings.len());
        }
        Self { spellings, offsets }
    }

    /// Appends the line of `ngram`, which has at least one word.
    #[inline]
    pub fn write(&self, ngram: &[WordId], log_prob: f32, backoff: Option<f32>, out: &mut Vec<u8>) {
        let mut number = ryu::Buffer::new();
        out.extend_from_slice(number.format(log_prob).as_bytes());
        let first_space = out.len();
        for &word in ngram {
            out.extend_from_slice(
                &self.spellings[self.offsets[word as usize]..self.offsets[word as usize + 1]],
            );
        }
        out[first_space] = b'\t';
        if let Some(backoff) = backoff {
            out.push(b'\t');
            out.extend_from_slice(number.format(backoff).as_bytes());
        }
        out.push(b'\n');
    }
}
