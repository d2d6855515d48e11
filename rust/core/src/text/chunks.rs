//! A growing store of ids that keeps to the job's memory budget.

use std::ops::Range;

use crate::Result;
use crate::base::runtime::{Buffer, Job, split_lengths};

/// Buffers double in length up to this, unless one call needs more.
const MAX_BUFFER_LEN: usize = 8 << 20;

/// A sequence of pieces, each a run of `u32` that is never cut. They are the units of parallel work.
#[derive(Default)]
pub struct Chunks {
    /// Each buffer, with the ranges of the pieces in it.
    buffers: Vec<(Buffer<u32>, Vec<Range<usize>>)>,
    len: usize,
}

impl Chunks {
    /// The total length of the pieces.
    pub fn size(&self) -> usize {
        self.len
    }

    /// Appends pieces of zeros with the given lengths, to be filled in.
    pub fn extend(&mut self, lengths: &[usize], job: &Job) -> Result<Vec<&mut [u32]>> {
        let len = lengths.iter().sum::<usize>();
        let used = |pieces: &[Range<usize>]| pieces.last().map_or(0, |piece| piece.end);
        if self.buffers.last().is_none_or(|(buffer, pieces)| used(pieces) + len > buffer.len()) {
            self.buffers.push((job.buffer(self.len.min(MAX_BUFFER_LEN).max(len))?, Vec::new()));
        }
        self.len += len;
        let last = self.buffers.len() - 1;
        let (buffer, pieces) = &mut self.buffers[last];
        let start = used(pieces);
        for length in lengths {
            pieces.push(used(pieces)..used(pieces) + length);
        }
        Ok(split_lengths(&mut buffer[start..], lengths.iter().copied()))
    }

    /// The pieces, in order.
    pub fn pieces(&self) -> Vec<&[u32]> {
        let pieces =
            self.buffers.iter().map(|(buffer, pieces)| pieces.iter().map(|piece| &buffer[piece.clone()]));
        pieces.flatten().collect()
    }

    /// The pieces, in order, for changing.
    pub fn pieces_mut(&mut self) -> Vec<&mut [u32]> {
        let pieces = self
            .buffers
            .iter_mut()
            .map(|(buffer, pieces)| split_lengths(buffer, pieces.iter().map(Range::len)));
        pieces.flatten().collect()
    }
}
