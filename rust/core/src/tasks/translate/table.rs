//! The pairs of phrases, by their sources in sorted order.

use std::ops::Range;

use rayon::prelude::*;

use super::GAP;
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::{Job, sort_by};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// Pairs on their way to a [`Table`], in any order.
#[derive(Default)]
pub struct Pairs {
    /// Word ids and gaps.
    pub sources: Ragged<WordId>,
    /// Tokens and gaps.
    pub targets: Ragged<u32>,
    /// Equally many for each pair.
    pub values: Vec<f32>,
}

pub struct Table {
    sources: Rows<WordId>,
    /// The first pair of each source, and then the number of pairs.
    firsts: Array<u32>,
    targets: Rows<u32>,
    values: Array<f32>,
    row: usize,
}

impl Table {
    /// With `row` values for each pair.
    pub fn new(parts: &[Pairs], row: usize, job: &Job) -> Result<Self> {
        job.begin("sorting phrases", 0);
        let source = |own: &(u64, u32, u32)| &parts[own.1 as usize].sources[own.2 as usize];
        // The first three ids settle most comparisons.
        let key = |source: &[WordId]| {
            let word = |at: usize| source.get(at).map_or(0, |&id| u64::from(id) + 1);
            let clipped = |(key, exact): (u64, bool), at| {
                (key << 21 | if exact { word(at).min(0x1f_ffff) } else { 0 }, exact && word(at) < 0x1f_ffff)
            };
            (0..3).fold((0, true), clipped).0
        };
        let mut order = Vec::new();
        for (number, part) in (0..).zip(parts) {
            order.extend((0..).zip(part.sources.lists()).map(|(at, source)| (key(source), number, at)));
        }
        sort_by(&mut order, |a, b| a.0.cmp(&b.0).then_with(|| source(a).cmp(source(b))).then(a.cmp(b)), job)?;
        let (mut sources, mut targets, mut firsts) = (Ragged::default(), Ragged::default(), Vec::new());
        let mut values = job.buffer(order.len() * row)?;
        job.check()?;
        let copy_phrases = || {
            for same in order.chunk_by(|a, b| a.0 == b.0 && source(a) == source(b)) {
                firsts.push(targets.size() as u32);
                sources.push(source(&same[0]).iter().copied());
                same.iter().for_each(|own| {
                    targets.push(parts[own.1 as usize].targets[own.2 as usize].iter().copied());
                });
            }
        };
        let copy_values = || {
            for (values, own) in values.chunks_exact_mut(row).zip(&order) {
                values.copy_from_slice(&parts[own.1 as usize].values[own.2 as usize * row..][..row]);
            }
        };
        rayon::join(copy_phrases, copy_values);
        firsts.push(targets.size() as u32);
        Ok(Self {
            sources: Rows::new(sources)?,
            firsts: firsts.into(),
            targets: Rows::new(targets)?,
            values: values.into(),
            row,
        })
    }

    /// A table with rows of another length, of the pairs that `change` keeps. That takes a source, one of its pairs
    /// and the new rows, to which it adds one or none.
    pub fn rewrite(
        &self,
        row: usize,
        change: impl Fn(usize, usize, &mut Vec<f32>) + Sync,
        job: &Job,
    ) -> Result<Self> {
        let piece = |sources: Vec<usize>| {
            let mut part = Pairs::default();
            for (source, pair) in
                sources.into_iter().flat_map(|source| self.pairs(source).map(move |pair| (source, pair)))
            {
                change(source, pair, &mut part.values);
                if part.values.len() > part.targets.size() * row {
                    part.sources.push(self.source(source).iter().copied());
                    part.targets.push(self.target(pair).iter().copied());
                }
            }
            job.check().map(|()| part)
        };
        Self::new(
            &self.sources().into_par_iter().chunks(1 << 14).map(piece).collect::<Result<Vec<_>>>()?,
            row,
            job,
        )
    }

    /// The number of pairs.
    pub fn size(&self) -> usize {
        self.targets.size()
    }

    /// The number of pairs with a gap.
    pub fn gapped(&self) -> usize {
        let gapped = |source| {
            let all = self.source(source).contains(&GAP);
            self.pairs(source).filter(|&pair| all || self.target(pair).contains(&GAP)).count()
        };
        self.sources().map(gapped).sum()
    }

    /// All the sources.
    pub fn sources(&self) -> Range<usize> {
        0..self.sources.size()
    }

    pub fn source(&self, source: usize) -> &[WordId] {
        self.sources.get(source)
    }

    /// Of sources that agree in their first `depth` items, those that go on with `next`. One that ends
    /// there comes first.
    #[inline]
    pub fn narrow(&self, sources: &Range<usize>, depth: usize, next: WordId) -> Range<usize> {
        let first_past = |mut range: Range<usize>, bound: u64| {
            while !range.is_empty() {
                let middle = range.start.midpoint(range.end);
                if self.source(middle).get(depth).is_none_or(|&own| u64::from(own) < bound) {
                    range.start = middle + 1;
                } else {
                    range.end = middle;
                }
            }
            range.start
        };
        let start = first_past(sources.clone(), next.into());
        if self.source(start).get(depth) != Some(&next) {
            return 0..0;
        }
        start..first_past(start..sources.end, u64::from(next) + 1)
    }

    /// Whether these words are a source.
    pub fn has(&self, words: &[WordId]) -> bool {
        let found = words
            .iter()
            .enumerate()
            .fold(self.sources(), |sources, (depth, &word)| self.narrow(&sources, depth, word));
        !found.is_empty() && self.source(found.start).len() == words.len()
    }

    /// The pairs of a source.
    #[inline]
    pub fn pairs(&self, source: usize) -> Range<usize> {
        self.firsts[source] as usize..(self.firsts[source + 1] as usize).min(self.size())
    }

    #[inline(always)]
    pub fn target(&self, pair: usize) -> &[u32] {
        self.targets.get(pair)
    }

    #[inline(always)]
    pub fn values(&self, pair: usize) -> &[f32] {
        &self.values[pair * self.row..][..self.row]
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.sources.write("table.sources", contents);
        contents.add("table.firsts", &self.firsts);
        self.targets.write("table.targets", contents);
        contents.add("table.values", &self.values);
    }

    pub fn read(file: &ModelFile, row: usize) -> Result<Self> {
        let (sources, targets) = (Rows::read("table.sources", file)?, Rows::read("table.targets", file)?);
        let (firsts, values) = (file.array("table.firsts")?, file.array("table.values")?);
        if firsts.len() != sources.size() + 1 || Some(values.len()) != targets.size().checked_mul(row) {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { sources, firsts, targets, values, row })
    }
}
