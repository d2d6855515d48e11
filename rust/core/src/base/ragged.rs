//! Lists of different lengths in one array: [`Ragged`] while they grow, and [`Rows`] in a model.

use std::ops::{Index, Range};

use crate::base::runtime::parallel::prelude::*;

use crate::base::runtime::{Job, split_lengths};
use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::{Error, Result};

/// Lists that are added one after another.
///
/// ```
/// use corpuscle_core::base::ragged::Ragged;
///
/// let mut lists = Ragged::default();
/// lists.push([1, 2, 3]);
/// lists.push([4]);
/// assert_eq!(lists.size(), 2);
/// assert_eq!(lists[1], [4]);
/// ```
#[derive(Clone)]
pub struct Ragged<T> {
    /// The items of all lists, and then those of the list that is being written.
    pub items: Vec<T>,
    starts: Vec<usize>,
}

impl<T> Default for Ragged<T> {
    fn default() -> Self {
        Self { items: Vec::new(), starts: vec![0] }
    }
}

impl<T: Copy> Ragged<T> {
    /// The number of lists.
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a list is among the items.
    #[inline(always)]
    pub fn range(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    /// Ends the list that is being written.
    #[inline]
    pub fn close(&mut self) {
        self.starts.push(self.items.len());
    }

    /// Adds a list.
    #[inline]
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.close();
    }

    /// Adds the lists of `later`.
    pub fn append(&mut self, later: &Self) {
        self.starts.extend(later.starts[1..].iter().map(|start| self.items.len() + start));
        self.items.extend_from_slice(&later.items);
    }

    /// Forgets the lists but keeps the memory.
    pub fn clear(&mut self) {
        self.items.clear();
        self.starts.truncate(1);
    }

    /// The lists.
    pub fn lists(&self) -> impl ExactSizeIterator<Item = &[T]> + Clone {
        self.starts.windows(2).map(|ends| &self.items[ends[0]..ends[1]])
    }
}

impl<T: Copy, List: IntoIterator<Item = T>> FromIterator<List> for Ragged<T> {
    fn from_iter<Lists: IntoIterator<Item = List>>(lists: Lists) -> Self {
        let mut ragged = Self::default();
        lists.into_iter().for_each(|list| ragged.push(list));
        ragged
    }
}

impl<T: Copy> Index<usize> for Ragged<T> {
    type Output = [T];

    #[inline(always)]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.range(list)]
    }
}

/// Finished lists, as a model holds them. A list whose bounds are damaged reads as empty.
#[derive(Clone)]
pub struct Rows<T> {
    items: Array<T>,
    starts: Array<u32>,
}

fn check_size(items: usize) -> Result<()> {
    let message = "the model would pass 4 billion entries; train on less text";
    u32::try_from(items).map(drop).map_err(|_| Error::Input(message.into()))
}

impl<T: Element> Rows<T> {
    /// Fails if there are 2^32 items or more.
    pub fn new(lists: Ragged<T>) -> Result<Self> {
        check_size(lists.items.len())?;
        let starts: Vec<u32> = lists.starts.iter().map(|&start| start as u32).collect();
        Ok(Self { items: lists.items.into(), starts: starts.into() })
    }

    /// The lists that lie between `starts`.
    pub fn between(items: Array<T>, starts: &[u64]) -> Result<Self> {
        check_size(items.len())?;
        Ok(Self { items, starts: starts.iter().map(|&start| start as u32).collect::<Vec<_>>().into() })
    }

    /// The lists of all `parts`, copied on all cores.
    pub fn join(parts: &[&Ragged<T>], job: &Job) -> Result<Self> {
        let lengths = || parts.iter().map(|part| part.items.len());
        check_size(lengths().sum())?;
        let mut items = job.buffer(lengths().sum())?;
        let mut starts = vec![0];
        let copy = |(target, part): (&mut [T], &&Ragged<T>)| target.copy_from_slice(&part.items);
        split_lengths(&mut items, lengths()).into_par_iter().zip(parts).for_each(copy);
        for part in parts {
            let first = starts[starts.len() - 1];
            starts.extend(part.starts[1..].iter().map(|&start| first + start as u32));
        }
        Ok(Self { items: items.into(), starts: starts.into() })
    }

    /// The number of lists.
    pub fn size(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// The items of all lists.
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// A copy that can grow.
    pub fn to_ragged(&self) -> Ragged<T> {
        Ragged {
            items: self.items.to_vec(),
            starts: self.starts.iter().map(|&start| start as usize).collect(),
        }
    }

    /// One list.
    #[inline(always)]
    pub fn get(&self, list: usize) -> &[T] {
        let ends = self.starts.get(list..).and_then(<[u32]>::first_chunk);
        ends.and_then(|&[start, end]| self.items.get(start as usize..end as usize)).unwrap_or_default()
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.items"), &self.items);
        contents.add(&format!("{name}.starts"), &self.starts);
    }

    /// Uses the arrays of a model file.
    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            items: file.array(&format!("{name}.items"))?,
            starts: file.array(&format!("{name}.starts"))?,
        })
    }
}
