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
    /// All words, each after a space, and then [`SHORT`] spare bytes.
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
        spellings.extend([0; SHORT]);
        Self { spellings, offsets }
    }

    /// Appends a line for each n-gram with its log probability and any back-off. None is empty.
    pub fn write<'a>(
        &self,
        entries: impl Iterator<Item = (&'a [WordId], f32, Option<f32>)>,
        out: &mut Vec<u8>,
    ) {
        let mut numbers = NumberCache::new();
        for (ngram, log_prob, backoff) in entries {
            numbers.append(log_prob, out);
            let first_space = out.len();
            for &word in ngram {
                let start = self.offsets[word as usize];
                append_start(&self.spellings[start..], self.offsets[word as usize + 1] - start, out);
            }
            out[first_space] = b'\t';
            if let Some(backoff) = backoff {
                out.push(b'\t');
                numbers.append(backoff, out);
            }
            out.push(b'\n');
        }
    }
}

/// Most words, and all numbers, have no more bytes.
const SHORT: usize = 16;

/// Appends the first `len` of `bytes`. A copy of fixed length needs no call.
#[inline(always)]
fn append_start(bytes: &[u8], len: usize, out: &mut Vec<u8>) {
    match bytes.first_chunk::<SHORT>().filter(|_| len <= SHORT) {
        Some(chunk) => {
            out.extend_from_slice(chunk);
            out.truncate(out.len() - SHORT + len);
        }
        None => out.extend_from_slice(&bytes[..len]),
    }
}

/// A number as it is written.
#[derive(Clone, Copy)]
struct Written {
    bits: u32,
    len: u32,
    text: [u8; SHORT],
}

/// The numbers that were written lately. A few values make up most back-offs.
struct NumberCache([Written; 256]);

impl NumberCache {
    fn new() -> Self {
        Self([Written { bits: 0, len: 0, text: [0; SHORT] }; 256])
    }

    #[inline(always)]
    fn append(&mut self, number: f32, out: &mut Vec<u8>) {
        let written = &mut self.0[(number.to_bits().wrapping_mul(0x9e37_79b1) >> 24) as usize];
        if written.bits != number.to_bits() || written.len == 0 {
            let mut buffer = ryu::Buffer::new();
            let text = buffer.format(number).as_bytes();
            written.text[..text.len()].copy_from_slice(text);
            (written.bits, written.len) = (number.to_bits(), text.len() as u32);
        }
        append_start(&written.text, written.len as usize, out);
    }
}
