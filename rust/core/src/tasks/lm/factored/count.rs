//! From text to the layers of one factor.

use rayon::prelude::*;

use super::classes::{Outcomes, Part, Step};
use crate::Result;
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::tasks::lm::layers::{Layer, Layers, column};
use crate::tasks::lm::trie::{Columns, NONE, Span};
use crate::text::{BEGIN, WordId};

/// A token: its symbol at the depth in hand, its entry at the depth before, and its place.
type Row = [u32; 3];

/// The contexts and entries that occur, still without probabilities.
pub struct Counted {
    pub layers: Layers,
    /// How often each entry occurs.
    pub counts: Columns<u32>,
    /// How often each context is the longest that a history has.
    pub ends: Columns<u32>,
    /// For each context, the place in the text of a word that follows it.
    pub examples: Columns<u32>,
}

/// One piece of work's share of a layer. The fields are those of [`Layer`] and [`Counted`].
#[derive(Default)]
struct Share {
    starts: Vec<u32>,
    parents: Vec<u32>,
    names: Vec<u32>,
    examples: Vec<u32>,
    /// Each context's rows.
    sizes: Vec<u32>,
    links: Vec<u32>,
    counts: Vec<u32>,
    /// For each parent, its rows that go no further.
    ends: Vec<u32>,
}

impl Counted {
    /// Counts in the sentences of `ids` what `part` predicts, after the contexts that `steps` build.
    pub fn new(ids: &[WordId], outcomes: &Outcomes, part: Part, steps: &[Step], job: &Job) -> Result<Self> {
        let (mut counted, mut rows, mut bounds) = Self::first_layer(ids, outcomes, part, job)?;
        for (depth, step) in steps.iter().enumerate() {
            // Once a step has seen `<s>`, a closer look at it says nothing new.
            let again = depth > 0 && steps[depth - 1].back == step.back;
            let symbol = |place: usize| {
                step.symbol(&ids[..place]).filter(|_| !again || ids[place - step.back] != BEGIN)
            };
            let spans = Span::all(&bounds);
            let pieces = split_lengths(&mut rows, spans.iter().map(|span| span.children.len()));
            let split = |(span, mut rows): (&Span, &mut [Row])| {
                let mut share = Share::default();
                for parent in span.parents.clone() {
                    let rows = rows
                        .split_off_mut(..(bounds[parent + 1] - bounds[parent]) as usize)
                        .unwrap_or_default();
                    rows.iter_mut().for_each(|row| row[0] = symbol(row[2] as usize).unwrap_or(NONE));
                    share.add(parent, rows);
                }
                job.check().map(|()| share)
            };
            let shares: Vec<Share> = spans.par_iter().zip(pieces).map(split).collect::<Result<_>>()?;
            if depth + 1 < steps.len() {
                rows = going_on(&rows, &spans, &shares, job)?;
            }
            bounds = counted.push(&shares, job)?;
        }
        counted.ends.push(column(bounds.len() - 1, job, |context| bounds[context + 1] - bounds[context])?);
        Ok(counted)
    }

    /// With the rows by group, and where each group's start.
    fn first_layer(
        ids: &[WordId],
        outcomes: &Outcomes,
        part: Part,
        job: &Job,
    ) -> Result<(Self, Buffer<Row>, Buffer<u32>)> {
        let starts = outcomes.groups(part);
        let (groups, size) = (starts.len() - 1, starts[starts.len() - 1] as usize);
        let targets = || {
            (0..)
                .zip(ids)
                .filter(|&(_, &word)| word != BEGIN)
                .map(|(place, &word)| (place, outcomes.target(part, word)))
        };
        let mut counts = job.buffer::<u32>(size)?;
        targets().for_each(|(_, [group, index])| counts[(starts[group as usize] + index) as usize] += 1);
        job.check()?;
        let mut bounds = job.buffer::<u32>(groups + 1)?;
        for group in 0..groups {
            bounds[group + 1] = bounds[group]
                + counts[starts[group] as usize..starts[group + 1] as usize].iter().sum::<u32>();
        }
        let (mut rows, mut next) = (job.buffer(bounds[groups] as usize)?, bounds.to_vec());
        for (place, [group, index]) in targets() {
            rows[next[group as usize] as usize] = [0, starts[group as usize] + index, place];
            next[group as usize] += 1;
        }
        let indices: Vec<u32> = starts.windows(2).flat_map(|pair| 0..pair[1] - pair[0]).collect();
        let layer = Layer { starts: job.copy(&starts)?, outcomes: job.copy(&indices)?, ..Layer::default() }
            .with_owners(job)?;
        let layers = Layers { layers: vec![layer], chained: false };
        Ok((
            Self { layers, counts: vec![counts], ends: Vec::new(), examples: vec![job.buffer(groups)?] },
            rows,
            bounds,
        ))
    }

    /// Adds a layer, and returns where its contexts' rows start.
    fn push(&mut self, shares: &[Share], job: &Job) -> Result<Buffer<u32>> {
        let joined = |field: fn(&Share) -> &Vec<u32>| {
            let mut all = job.buffer::<u32>(shares.iter().map(|share| field(share).len()).sum())?;
            let parts = split_lengths(&mut all, shares.iter().map(|share| field(share).len()));
            parts.into_par_iter().zip(shares).for_each(|(part, share)| part.copy_from_slice(field(share)));
            job.check().map(|()| all)
        };
        let (links, names) = (joined(|share| &share.links)?, joined(|share| &share.names)?);
        let (mut starts, mut bounds) = (job.buffer(names.len() + 1)?, job.buffer(names.len() + 1)?);
        let (mut context, mut base) = (0, 0);
        for share in shares {
            for (start, size) in share.starts.iter().zip(&share.sizes) {
                (starts[context], bounds[context + 1]) = (base + start, bounds[context] + size);
                context += 1;
            }
            base += share.links.len() as u32;
        }
        starts[context] = base;
        let lower = &self.layers.layers[self.counts.len() - 1].outcomes;
        let outcomes = crate::tasks::lm::layers::gather(lower, &links, job)?;
        let layer = Layer {
            starts,
            parents: joined(|share| &share.parents)?,
            names,
            outcomes,
            links,
            ..Layer::default()
        };
        self.layers.layers.push(layer.with_owners(job)?);
        self.counts.push(joined(|share| &share.counts)?);
        self.ends.push(joined(|share| &share.ends)?);
        self.examples.push(joined(|share| &share.examples)?);
        Ok(bounds)
    }
}

impl Share {
    /// Sorts one context's rows into its extensions, and gives each row its new entry.
    fn add(&mut self, parent: usize, rows: &mut [Row]) {
        let key = |row: &Row| u64::from(row[0]) << 32 | u64::from(row[1]);
        if rows.len() > 1 << 18 {
            rows.par_sort_unstable_by_key(key);
        } else {
            rows.sort_unstable_by_key(key);
        }
        let going_on = rows.partition_point(|row| row[0] != NONE);
        self.ends.push((rows.len() - going_on) as u32);
        for context in rows[..going_on].chunk_by_mut(|a, b| a[0] == b[0]) {
            self.starts.push(self.links.len() as u32);
            self.parents.push(parent as u32);
            self.names.push(context[0][0]);
            self.examples.push(context[0][2]);
            self.sizes.push(context.len() as u32);
            for entry in context.chunk_by_mut(|a, b| a[1] == b[1]) {
                self.links.push(entry[0][1]);
                self.counts.push(entry.len() as u32);
                entry.iter_mut().for_each(|row| row[1] = self.links.len() as u32 - 1);
            }
        }
    }
}

/// The rows that have a context in the new layer, with their entries numbered within all of it.
fn going_on(rows: &[Row], spans: &[Span], shares: &[Share], job: &Job) -> Result<Buffer<Row>> {
    let sizes: Vec<usize> = shares.iter().map(|share| share.sizes.iter().sum::<u32>() as usize).collect();
    let bases: Vec<u32> = shares
        .iter()
        .scan(0, |sum, share| Some(std::mem::replace(sum, *sum + share.links.len() as u32)))
        .collect();
    let mut kept = job.buffer(sizes.iter().sum())?;
    split_lengths(&mut kept, sizes).into_par_iter().zip(spans).zip(bases).for_each(|((kept, span), base)| {
        let rows = rows[span.children.clone()].iter().filter(|row| row[0] != NONE);
        kept.iter_mut().zip(rows).for_each(|(new, row)| *new = [0, base + row[1], row[2]]);
    });
    Ok(kept)
}
