//! Counts the contexts and entries of one factor in a text.
//!
//! Each layer comes from sorting the tokens of each context of the layer below by one more symbol of their histories.

use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;

use super::classes::{ContextStep, FactorKind, OutcomeId, Outcomes};
use crate::Result;
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::tasks::lm::layers::{ByLayer, Layer, Layers, column, gather};
use crate::tasks::lm::trie::{NONE, Span};
use crate::text::{BEGIN, WordId};

/// A token of the text while it is being counted.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Token {
    /// The symbol that its history adds in the layer being counted, or [`NONE`].
    symbol: u32,
    /// Its entry in the last layer that has been counted.
    entry: u32,
    /// Its index in the text.
    position: u32,
}

/// The contexts and entries that occur, still without probabilities.
pub struct FactorCounts {
    pub layers: Layers,
    /// How often each entry occurs.
    pub counts: ByLayer<u32>,
    /// How often each context is the longest that a history has.
    pub longest_counts: ByLayer<u32>,
    /// For each context, the position in the text of a word that follows it.
    pub examples: ByLayer<u32>,
}

/// The part of a layer that one piece of parallel work finds. The fields are those of [`Layer`] and [`FactorCounts`].
#[derive(Default)]
struct LayerPiece {
    starts: Vec<u32>,
    parents: Vec<u32>,
    symbols: Vec<u32>,
    examples: Vec<u32>,
    /// The number of tokens of each context.
    sizes: Vec<u32>,
    links: Vec<u32>,
    counts: Vec<u32>,
    /// For each parent, the number of its tokens that have no longer context.
    longest_counts: Vec<u32>,
}

impl FactorCounts {
    /// Counts in the sentences of `ids` what `kind` predicts, after the contexts that `steps` build.
    pub fn new(
        ids: &[WordId],
        outcomes: &Outcomes,
        kind: FactorKind,
        steps: &[ContextStep],
        job: &Job,
    ) -> Result<Self> {
        let (mut counted, mut tokens, mut bounds) = Self::first_layer(ids, outcomes, kind, job)?;
        for (depth, step) in steps.iter().enumerate() {
            // After the class of `<s>`, a finer view of the same word adds nothing to the context.
            let same_word = depth > 0 && steps[depth - 1].back == step.back;
            let symbol = |position: usize| {
                step.symbol(&ids[..position]).filter(|_| !same_word || ids[position - step.back] != BEGIN)
            };
            let spans = Span::all(&bounds);
            let token_runs = split_lengths(&mut tokens, spans.iter().map(|span| span.children.len()));
            let split = |(span, mut tokens): (&Span, &mut [Token])| {
                let mut piece = LayerPiece::default();
                for parent in span.parents.clone() {
                    let tokens = tokens
                        .split_off_mut(..(bounds[parent + 1] - bounds[parent]) as usize)
                        .unwrap_or_default();
                    tokens
                        .iter_mut()
                        .for_each(|token| token.symbol = symbol(token.position as usize).unwrap_or(NONE));
                    piece.add(parent, tokens);
                }
                job.check().map(|()| piece)
            };
            let pieces: Vec<LayerPiece> =
                spans.par_iter().zip(token_runs).map(split).collect::<Result<_>>()?;
            if depth + 1 < steps.len() {
                tokens = continuing_tokens(&tokens, &spans, &pieces, job)?;
            }
            bounds = counted.push(&pieces, job)?;
        }
        counted
            .longest_counts
            .push(column(bounds.len() - 1, job, |context| bounds[context + 1] - bounds[context])?);
        Ok(counted)
    }

    /// The counts of the first layer, the tokens sorted by group, and where each group's tokens start.
    fn first_layer(
        ids: &[WordId],
        outcomes: &Outcomes,
        kind: FactorKind,
        job: &Job,
    ) -> Result<(Self, Buffer<Token>, Buffer<u32>)> {
        let starts = outcomes.groups(kind);
        let groups = starts.len() - 1;
        let size = starts[starts.len() - 1] as usize;
        let targets = || {
            (0..)
                .zip(ids)
                .filter(|&(_, &word)| word != BEGIN)
                .map(|(position, &word)| (position, outcomes.target(kind, word)))
        };
        let mut counts = job.buffer::<u32>(size)?;
        targets().for_each(|(_, OutcomeId { group, outcome })| {
            counts[(starts[group as usize] + outcome) as usize] += 1;
        });
        job.check()?;
        let mut bounds = job.buffer::<u32>(groups + 1)?;
        for group in 0..groups {
            bounds[group + 1] = bounds[group]
                + counts[starts[group] as usize..starts[group + 1] as usize].iter().sum::<u32>();
        }
        let mut tokens = job.buffer(bounds[groups] as usize)?;
        let mut next = bounds.to_vec();
        for (position, OutcomeId { group, outcome }) in targets() {
            tokens[next[group as usize] as usize] =
                Token { symbol: 0, entry: starts[group as usize] + outcome, position };
            next[group as usize] += 1;
        }
        let indices: Vec<u32> = starts.windows(2).flat_map(|pair| 0..pair[1] - pair[0]).collect();
        let layer = Layer { starts: job.copy(&starts)?, outcomes: job.copy(&indices)?, ..Layer::default() }
            .with_entry_contexts(job)?;
        let layers = Layers { layers: vec![layer], contexts_are_ngrams: false };
        Ok((
            Self {
                layers,
                counts: vec![counts],
                longest_counts: Vec::new(),
                examples: vec![job.buffer(groups)?],
            },
            tokens,
            bounds,
        ))
    }

    /// Adds a layer, and returns where its contexts' tokens start.
    fn push(&mut self, pieces: &[LayerPiece], job: &Job) -> Result<Buffer<u32>> {
        let concatenate = |field: fn(&LayerPiece) -> &Vec<u32>| {
            let mut column = job.buffer::<u32>(pieces.iter().map(|piece| field(piece).len()).sum())?;
            let parts = split_lengths(&mut column, pieces.iter().map(|piece| field(piece).len()));
            parts.into_par_iter().zip(pieces).for_each(|(part, piece)| part.copy_from_slice(field(piece)));
            job.check().map(|()| column)
        };
        let links = concatenate(|piece| &piece.links)?;
        let symbols = concatenate(|piece| &piece.symbols)?;
        let mut starts = job.buffer(symbols.len() + 1)?;
        let mut bounds = job.buffer(symbols.len() + 1)?;
        let mut context = 0;
        let mut base = 0;
        for piece in pieces {
            for (start, size) in piece.starts.iter().zip(&piece.sizes) {
                starts[context] = base + start;
                bounds[context + 1] = bounds[context] + size;
                context += 1;
            }
            base += piece.links.len() as u32;
        }
        starts[context] = base;
        let lower = &self.layers.layers[self.counts.len() - 1].outcomes;
        let outcomes = gather(lower, &links, job)?;
        let layer = Layer {
            starts,
            parents: concatenate(|piece| &piece.parents)?,
            symbols,
            outcomes,
            links,
            ..Layer::default()
        };
        self.layers.layers.push(layer.with_entry_contexts(job)?);
        self.counts.push(concatenate(|piece| &piece.counts)?);
        self.longest_counts.push(concatenate(|piece| &piece.longest_counts)?);
        self.examples.push(concatenate(|piece| &piece.examples)?);
        Ok(bounds)
    }
}

impl LayerPiece {
    /// Sorts one context's tokens into its extensions, and gives each token its new entry.
    fn add(&mut self, parent: usize, tokens: &mut [Token]) {
        let key = |token: &Token| u64::from(token.symbol) << 32 | u64::from(token.entry);
        if tokens.len() > 1 << 18 {
            tokens.par_sort_unstable_by_key(key);
        } else {
            tokens.sort_unstable_by_key(key);
        }
        let continuing = tokens.partition_point(|token| token.symbol != NONE);
        self.longest_counts.push((tokens.len() - continuing) as u32);
        for context in tokens[..continuing].chunk_by_mut(|a, b| a.symbol == b.symbol) {
            self.starts.push(self.links.len() as u32);
            self.parents.push(parent as u32);
            self.symbols.push(context[0].symbol);
            self.examples.push(context[0].position);
            self.sizes.push(context.len() as u32);
            for entry in context.chunk_by_mut(|a, b| a.entry == b.entry) {
                self.links.push(entry[0].entry);
                self.counts.push(entry.len() as u32);
                entry.iter_mut().for_each(|token| token.entry = self.links.len() as u32 - 1);
            }
        }
    }
}

/// The tokens that have a context in the new layer, with their entries numbered within the whole layer.
fn continuing_tokens(
    tokens: &[Token],
    spans: &[Span],
    pieces: &[LayerPiece],
    job: &Job,
) -> Result<Buffer<Token>> {
    let sizes: Vec<usize> = pieces.iter().map(|piece| piece.sizes.iter().sum::<u32>() as usize).collect();
    let bases: Vec<u32> = pieces
        .iter()
        .scan(0, |sum, piece| Some(std::mem::replace(sum, *sum + piece.links.len() as u32)))
        .collect();
    let mut kept = job.buffer(sizes.iter().sum())?;
    split_lengths(&mut kept, sizes).into_par_iter().zip(spans).zip(bases).for_each(|((kept, span), base)| {
        let tokens = tokens[span.children.clone()].iter().filter(|token| token.symbol != NONE);
        kept.iter_mut().zip(tokens).for_each(|(new, token)| {
            *new = Token { symbol: 0, entry: base + token.entry, position: token.position };
        });
    });
    Ok(kept)
}
