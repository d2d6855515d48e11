//! The compact layout: a sorted trie in Elias-Fano coding, with quantised scores.
//!
//! An n-gram's last word is not stored. Its label is the rank of its suffix among the suffix's
//! siblings (Pibiri and Venturini 2019), which is small, and which a query has just found. Labels
//! ascend among siblings; adding to each the last number of the siblings before, plus one, makes a
//! whole level one ascending sequence.

mod bits;
mod convert;
mod elias_fano;
mod quantize;

use elias_fano::EliasFano;
use quantize::Quantized;

use super::layout::{DEAD_END, Entry, Layout, PendingLookup, Weights, unigram};
use super::trie::NONE;
use crate::Result;
use crate::base::store::{Array, Contents, ModelFile};

/// Look-ups that take each step together, so that their cache misses overlap.
const GROUP: usize = 48;

#[derive(Clone)]
pub struct Compact {
    unigrams: Array<Weights>,
    /// From level 1 up.
    levels: Vec<Level>,
}

#[derive(Clone)]
struct Level {
    /// Where the children of each n-gram of the level below start.
    starts: EliasFano,
    labels: EliasFano,
    probs: Quantized,
    /// The top level has no back-offs.
    backoffs: Option<Quantized>,
}

/// A search among the siblings `start..end`.
#[derive(Clone, Copy, Default)]
struct Search {
    start: usize,
    end: usize,
    /// The label as it would be stored, with its offset added.
    value: u64,
    /// The first index of the Elias-Fano block that would hold `value`.
    block: usize,
}

impl Level {
    #[inline(always)]
    fn siblings(&self, parent: u32, label: u32) -> Search {
        let range = self.starts.range(parent as usize);
        let end = range.end.min(range.start.saturating_add(label as usize + 1));
        Search { start: range.start, end, ..Search::default() }
    }

    /// The offset that was added to the labels of the siblings from `start` on.
    #[inline(always)]
    fn base(&self, start: usize) -> u64 {
        start.checked_sub(1).map_or(0, |before| self.labels.get(before).wrapping_add(1))
    }

    #[inline(always)]
    fn locate(&self, search: &mut Search, label: u32) {
        search.value = self.base(search.start).wrapping_add(u64::from(label));
        search.block = self.labels.locate(search.start..search.end, search.value);
    }

    /// The n-gram's node and label, or [`NONE`].
    #[inline(always)]
    fn finish(&self, search: &Search) -> (u32, u32) {
        match self.labels.find(search.block, search.value) {
            Some(node) if node < search.end => (node as u32, node.wrapping_sub(search.start) as u32),
            _ => (NONE, 0),
        }
    }

    #[inline(always)]
    fn backoff(&self, node: u32) -> f32 {
        self.backoffs.as_ref().map_or(DEAD_END, |backoffs| backoffs.get(node as usize))
    }

    #[inline(always)]
    fn entry(&self, node: u32, label: u32) -> Entry {
        Entry { node, label, prob: self.probs.get(node as usize), backoff: self.backoff(node) }
    }
}

impl Layout for Compact {
    #[inline(always)]
    fn order(&self) -> usize {
        self.levels.len() + 1
    }

    #[inline(always)]
    fn unigrams(&self) -> &[Weights] {
        &self.unigrams
    }

    #[inline(always)]
    fn find(&self, level: usize, parent: u32, label: u32) -> Option<Entry> {
        let level = &self.levels[level - 1];
        let mut search = level.siblings(parent, label);
        level.locate(&mut search, label);
        let (node, label) = level.finish(&search);
        (node != NONE).then(|| level.entry(node, label))
    }

    #[inline(always)]
    fn backoff(&self, level: usize, node: u32) -> f32 {
        if level == 0 { unigram(&self.unigrams, node).backoff } else { self.levels[level - 1].backoff(node) }
    }

    #[inline(always)]
    fn find_all(&self, level: usize, entries: &mut [Entry], _scratch: &mut [PendingLookup]) {
        let level = &self.levels[level - 1];
        let mut searches = [Search::default(); GROUP];
        for entries in entries.chunks_mut(GROUP) {
            for entry in &*entries {
                level.starts.prefetch_header(entry.node as usize);
            }
            for entry in &*entries {
                level.starts.prefetch_body(entry.node as usize);
            }
            for (entry, search) in entries.iter().zip(&mut searches) {
                *search = level.siblings(entry.node, entry.label);
                level.labels.prefetch_header(search.start.saturating_sub(1));
            }
            for search in &searches[..entries.len()] {
                level.labels.prefetch_body(search.start.saturating_sub(1));
            }
            for (entry, search) in entries.iter().zip(&mut searches) {
                level.locate(search, entry.label);
                level.labels.prefetch_body(search.block.max(search.start));
            }
            for (entry, search) in entries.iter_mut().zip(&searches) {
                (entry.node, entry.label) = level.finish(search);
                if entry.node != NONE {
                    level.probs.prefetch_code(entry.node as usize);
                    level.backoffs.iter().for_each(|backoffs| backoffs.prefetch_flag(entry.node as usize));
                }
            }
            if let Some(backoffs) = &level.backoffs {
                for entry in &*entries {
                    backoffs.prefetch_code(entry.node as usize);
                }
            }
            for entry in entries {
                *entry = level.entry(entry.node, entry.label);
            }
        }
    }
}

impl Compact {
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("unigrams", &self.unigrams);
        for (order, level) in (2..).zip(&self.levels) {
            level.starts.write(&format!("order{order}.starts"), contents);
            level.labels.write(&format!("order{order}.labels"), contents);
            level.probs.write(&format!("order{order}.probs"), contents);
            if let Some(backoffs) = &level.backoffs {
                backoffs.write(&format!("order{order}.backoffs"), contents);
            }
        }
    }

    pub fn read(file: &ModelFile, order: usize) -> Result<Self> {
        let level = |length: usize| {
            let name = |part| format!("order{length}.{part}");
            Ok(Level {
                starts: EliasFano::read(&name("starts"), file)?,
                labels: EliasFano::read(&name("labels"), file)?,
                probs: Quantized::read(&name("probs"), file)?,
                backoffs: (length < order).then(|| Quantized::read(&name("backoffs"), file)).transpose()?,
            })
        };
        Ok(Self { unigrams: file.array("unigrams")?, levels: (2..=order).map(level).collect::<Result<_>>()? })
    }
}
