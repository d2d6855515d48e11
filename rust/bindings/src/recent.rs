//! Python strings of recent words. Sharing one takes a fraction of the time of making and freeing it.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use pyo3::types::PyString;

const SLOT_BITS: u32 = 13;

/// A word of up to 15 bytes with its length, and its string.
type Slot = (u128, Option<Py<PyString>>);

/// It is locked only under the GIL, and no Python code runs meanwhile.
static RECENT: Mutex<Vec<Slot>> = Mutex::new(Vec::new());

#[inline(always)]
fn key(line: &[u8], word: &Range<usize>) -> u128 {
    let rest = &line[word.start..];
    let window = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut window = [0; 16];
        window[..rest.len()].copy_from_slice(rest);
        window
    });
    u128::from_le_bytes(window) & ((1 << (8 * word.len())) - 1) | (word.len() as u128) << 120
}

/// A string for each of these parts of `line`.
pub fn shared_strings<'py>(py: Python<'py>, line: &str, words: &[Range<usize>]) -> Vec<Bound<'py, PyString>> {
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    recent.resize_with(1 << SLOT_BITS, Slot::default);
    let string = |word: &Range<usize>| {
        if word.len() > 15 {
            return PyString::new(py, &line[word.clone()]);
        }
        let key = key(line.as_bytes(), word);
        let hash = (key as u64 ^ ((key >> 64) as u64).rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        match &mut recent[(hash >> (64 - SLOT_BITS)) as usize] {
            (kept, Some(string)) if *kept == key => string.bind(py).clone(),
            slot => {
                let string = PyString::new(py, &line[word.clone()]);
                *slot = (key, Some(string.clone().unbind()));
                string
            }
        }
    };
    words.iter().map(string).collect()
}
