//! A growing list of pieces, which go to a temporary file once memory has no room for them.

use std::ops::Range;

use bytemuck::Pod;

use super::parallel::prelude::*;
use super::workspace::Lease;
use super::{Job, Slice, TempFile};
use crate::Result;

enum Piece<T> {
    Memory { items: Vec<T>, _lease: Lease },
    Disk(Range<usize>),
}

/// Pieces that are written one after another, and then read in any order.
pub struct Spool<T> {
    pieces: Vec<Piece<T>>,
    file: Option<TempFile>,
    items_in_file: usize,
}

impl<T> Default for Spool<T> {
    fn default() -> Self {
        Self { pieces: Vec::new(), file: None, items_in_file: 0 }
    }
}

impl<T: Pod + Send + Sync> Spool<T> {
    /// The number of pieces.
    pub fn pieces(&self) -> usize {
        self.pieces.len()
    }

    /// The number of items in a piece.
    pub fn piece_len(&self, piece: usize) -> usize {
        match &self.pieces[piece] {
            Piece::Memory { items, .. } => items.len(),
            Piece::Disk(range) => range.len(),
        }
    }

    /// Appends a piece.
    pub fn push(&mut self, items: Vec<T>, job: &Job) -> Result<()> {
        match job.workspace().lease_for_input(items.capacity() * size_of::<T>()) {
            Some(lease) => self.pieces.push(Piece::Memory { items, _lease: lease }),
            None => self.push_to_disk(&items, job)?,
        }
        Ok(())
    }

    /// Appends a piece to the file, whatever room there is.
    pub fn push_to_disk(&mut self, items: &[T], job: &Job) -> Result<()> {
        let file = self.file.take().map_or_else(|| job.workspace().temp_file(0), Ok)?;
        let start = self.items_in_file;
        self.file.insert(file).write(start, items)?;
        self.items_in_file += items.len();
        self.pieces.push(Piece::Disk(start..self.items_in_file));
        Ok(())
    }

    /// The items of a piece.
    pub fn read(&self, piece: usize) -> Result<Slice<'_, T>> {
        match (&self.pieces[piece], &self.file) {
            (Piece::Memory { items, .. }, _) => Ok(Slice::Borrowed(items)),
            (Piece::Disk(range), Some(file)) => Slice::from_file(file, range.clone()),
            (Piece::Disk(_), None) => unreachable!("a piece on disk has a file"),
        }
    }

    /// Lets `work` change each of these pieces, in parallel.
    pub fn update(&mut self, pieces: Range<usize>, job: &Job, work: impl Fn(&mut [T]) + Sync) -> Result<()> {
        self.pieces[pieces].par_iter_mut().try_for_each(|piece| {
            match (piece, &self.file) {
                (Piece::Memory { items, .. }, _) => work(items),
                (Piece::Disk(range), Some(file)) => {
                    let mut items = vec![T::zeroed(); range.len()];
                    file.read(range.start, &mut items)?;
                    work(&mut items);
                    file.write(range.start, &items)?;
                }
                (Piece::Disk(_), None) => unreachable!("a piece on disk has a file"),
            }
            job.check()
        })
    }
}
