//! The decoder: stack search with cube pruning (Koehn 2004; Huang and Chiang 2007).
//!
//! A stack holds the hypotheses that cover equally many source words. Each offers later stacks its best
//! choice from every group that it can reach, at a price that needs no language model. A stack then takes
//! the best offers, and each one that it takes is replaced by the next choice of its group.

use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::choices::{Choice, Choices, Sentence, Supply};
use super::features::{COPIES, Feature, Step, Sum, Tally};
use super::pending::Pending;
use super::span::{Mask, between, first_run};
use super::{GAP, MODELS, SearchOptions};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;
use crate::learn::lattice::Graph;
use crate::text::{END, WordId};

/// A stack takes this many offers for each hypothesis that may go on.
const TAKEN: usize = 3;

/// All that the rest of a translation depends on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key<S> {
    coverage: Mask,
    state: S,
    pending: u32,
    /// The last choice.
    choice: u32,
}

#[derive(Clone, Copy)]
struct Hypothesis<S> {
    key: Key<S>,
    score: f32,
    /// The score with a guess at the rest.
    rank: f32,
    /// The best way to it, among the ways of its stack.
    way: u32,
}

/// A choice after a hypothesis. Higher is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Offer(u128);

impl Offer {
    /// `future` is that of the source words that it leaves.
    #[inline(always)]
    fn new(price: f32, from: u32, choice: u32, future: f32) -> Self {
        let ordered = price.to_bits() ^ ((price.to_bits() as i32 >> 31) as u32 | 1 << 31);
        Self(bytemuck::cast([future.to_bits(), !choice, !from, ordered]))
    }

    #[inline(always)]
    fn parts(self) -> (u32, u32, f32) {
        let [future, choice, from, _]: [u32; 4] = bytemuck::cast(self.0);
        (!from, !choice, f32::from_bits(future))
    }
}

/// An offer that was taken.
#[derive(Clone, Copy)]
struct Way {
    from: u32,
    choice: u32,
    score: f32,
    /// The way before it into the same hypothesis.
    other: u32,
}

/// A translation, as the decoder sees it.
#[derive(Default)]
pub struct Derivation {
    /// Target words and copies.
    pub words: Vec<WordId>,
    pub values: Vec<f32>,
    pub score: f32,
    /// For each pair: its source words, the place of its first target word, and a bit for each from there.
    pub phrases: Vec<(Mask, usize, Mask)>,
}

/// See [`Search::ways`].
pub type Ways<'s, 'a> = (&'s Graph, &'s [u32], &'s [Choice<'a>]);

/// A decoder for one thread.
pub struct Search<'a, F: Feature> {
    pub features: F,
    supply: Supply<'a>,
    options: SearchOptions,
    margin: f32,
    choices: Choices<'a>,
    pending: Pending,
    /// All the source words.
    whole: Mask,
    /// For each stack its offers, and the best price among them.
    offers: Vec<(Vec<Offer>, f32)>,
    /// Those that went on, in the order of `graph`.
    hypotheses: Vec<Hypothesis<F::State>>,
    stack: Vec<Hypothesis<F::State>>,
    places: HashMap<Key<F::State>, u32>,
    ways: Vec<Way>,
    graph: Graph,
    /// For each arc of `graph` its choice, and if more than the best path is wanted, the words that it ends.
    arcs: (Vec<u32>, Ragged<WordId>),
}

impl<'a, F: Feature> Search<'a, F> {
    pub fn new(features: F, supply: Supply<'a>, options: SearchOptions) -> Self {
        let sizes = supply.weights.iter().enumerate().filter(|own| own.0 != COPIES).map(|own| own.1.abs());
        Self {
            features,
            margin: options.threshold * sizes.sum::<f32>(),
            supply,
            options,
            choices: Choices::default(),
            pending: Pending::default(),
            whole: 0,
            offers: Vec::new(),
            hypotheses: Vec::new(),
            stack: Vec::new(),
            places: HashMap::default(),
            ways: Vec::new(),
            graph: Graph::default(),
            arcs: Default::default(),
        }
    }

    /// Up to `count` translations of a sentence that is not empty, with different words, the best first.
    pub fn best(&mut self, sentence: Sentence, count: usize, job: &Job) -> Result<Vec<Derivation>> {
        let gaps = self.supply.gaps;
        for with_gaps in [gaps[1], false] {
            self.supply.gaps[1] = with_gaps;
            let found = dispatch(
                #[inline(always)]
                || self.search(sentence, count > 1, job),
            );
            self.supply.gaps = gaps;
            // Otherwise each hypothesis in the beam had a gap that nothing fills.
            if found? {
                let words = |arc: u32| {
                    if count > 1 { bytemuck::cast_slice(&self.arcs.1[arc as usize]) } else { &[][..] }
                };
                let paths = self.graph.best(count, words);
                let mut found: Vec<_> = paths.iter().map(|path| self.replay(&path.arcs)).collect();
                found.get_mut(1..).unwrap_or_default().sort_by(|a, b| b.score.total_cmp(&a.score));
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    /// Every way within the beam, if there is one: the graph, the choice of each of its arcs, and the choices.
    pub fn ways(&mut self, sentence: Sentence, job: &Job) -> Result<Option<Ways<'_, 'a>>> {
        let found = dispatch(
            #[inline(always)]
            || self.search(sentence, true, job),
        )?;
        Ok(found.then_some((&self.graph, &self.arcs.0, &self.choices.all)))
    }

    /// Fills the graph, and tells whether it has a translation.
    #[inline(always)]
    fn search(&mut self, sentence: Sentence, all_ways: bool, job: &Job) -> Result<bool> {
        let (size, state) = (sentence.words.len(), self.features.start(sentence.words));
        self.choices.collect(&self.supply, sentence, &mut self.features);
        self.pending.clear();
        self.whole = between(0, size);
        self.offers.resize_with(self.offers.len().max(size + 1), Default::default);
        for (offers, best) in &mut self.offers {
            offers.clear();
            *best = f32::NEG_INFINITY;
        }
        self.hypotheses.clear();
        self.hypotheses.push(Hypothesis {
            key: Key { coverage: 0, state, pending: 0, choice: 0 },
            score: 0.0,
            rank: 0.0,
            way: 0,
        });
        self.graph.restart();
        self.arcs.0.clear();
        self.arcs.1.clear();
        let mut first = 0;
        for covered in 1..=size {
            for from in first..self.hypotheses.len() {
                self.expand(from as u32, covered - 1, sentence.walls);
            }
            first = self.hypotheses.len();
            self.fill(covered);
            self.prune(all_ways);
            job.check()?;
        }
        self.graph.finish(first..self.hypotheses.len());
        Ok(first < self.hypotheses.len())
    }

    /// Makes the offers of a hypothesis.
    #[inline(always)]
    fn expand(&mut self, from: u32, covered: usize, walls: Mask) {
        let (own, limit) = (self.hypotheses[from as usize], self.options.distortion_limit);
        let (position, free) =
            (self.choices.all[own.key.choice as usize].run()[1], self.whole & !own.key.coverage);
        let (first_free, future) = (free.trailing_zeros() as usize, self.choices.future_of(free));
        let (base, mut rest) = (own.score + self.pending.hope(own.key.pending), free);
        let wall = (walls & free).trailing_zeros() as usize;
        while rest != 0 {
            let [low, high] = first_run(rest);
            rest &= Mask::MAX << high;
            let others = future - self.choices.future(low, high);
            for start in low.max(position.saturating_sub(limit))
                ..high.min(position + limit + 1).min(wall.max(first_free + 1))
            {
                let others = others + self.choices.future(low, start);
                for at in self.choices.groups.range(start) {
                    let group = self.choices.groups.items[at];
                    let end = usize::from(group.end);
                    // The first word that is passed over must stay within reach.
                    if group.mask & !free != 0
                        || ((start != first_free || group.gapped) && end > wall.min(first_free + limit))
                    {
                        continue;
                    }
                    let future = if group.gapped {
                        self.choices.future_of(free & !group.mask)
                    } else {
                        others + self.choices.future(end, high)
                    };
                    let stack = covered + usize::from(group.words);
                    let least = self.offers[stack].1 - self.margin;
                    if base + group.estimate + future >= least
                        && let Some((price, offer)) = self.offer(from, group.first, future)
                        && price >= least
                    {
                        let (offers, best) = &mut self.offers[stack];
                        offers.push(offer);
                        *best = best.max(price);
                    }
                }
            }
        }
    }

    /// The first choice of a group from `next` on that can follow a hypothesis, with its price.
    #[inline(always)]
    fn offer(&self, from: u32, mut next: u32, future: f32) -> Option<(f32, Offer)> {
        let (own, all) = (&self.hypotheses[from as usize], &self.choices.all);
        let coverage = own.key.coverage | all[next as usize].mask;
        let step =
            |next: u32| Step { before: &all[own.key.choice as usize], choice: &all[next as usize], coverage };
        let waiting = if self.supply.gaps[1] { self.pending.shape(own.key.pending) } else { 0 };
        while (self.supply.gaps[1]
            && !self.pending.fits(own.key.pending, &all[next as usize], coverage == self.whole))
            || !self.features.permits(&own.key.state, &step(next), waiting)
        {
            next = (!all[next as usize].last).then_some(next + 1)?;
        }
        let (choice, mut sum) = (&all[next as usize], Sum::new(self.supply.weights));
        self.features.of_step(&step(next), &mut sum);
        let price =
            own.score + self.pending.hope(own.key.pending) + choice.estimate + sum.score + sum.hope + future;
        Some((price, Offer::new(price, from, next, future)))
    }

    /// Places a choice. `emit` gets the words that then have no gap before them.
    #[inline(always)]
    fn advance(
        &mut self,
        key: &Key<F::State>,
        next: u32,
        tally: &mut impl Tally,
        mut emit: impl FnMut(WordId),
    ) -> Key<F::State> {
        let Self { features, choices, .. } = self;
        let choice = &choices.all[next as usize];
        let mut new = Key { coverage: key.coverage | choice.mask, choice: next, ..*key };
        features.of_step(
            &Step { before: &choices.all[key.choice as usize], choice, coverage: new.coverage },
            tally,
        );
        let (placed, mut tokens);
        tokens = choice.tokens;
        if choice.gapped || key.pending != 0 {
            placed = self.pending.place(key.pending, tokens);
            tokens = &placed.0[..placed.1];
            new.pending = self.pending.number(placed.2, |waiting| {
                let mut sum = Sum::new(self.supply.weights);
                for run in waiting.split(|&token| token == GAP) {
                    let mut state = F::State::default();
                    run.iter().for_each(|&token| features.of_word(&mut state, choices.view(token), &mut sum));
                }
                sum.score
            });
        }
        for &token in tokens {
            let view = choices.view(token);
            features.of_word(&mut new.state, view, tally);
            emit(view[MODELS]);
        }
        if new.coverage == self.whole {
            features.of_word(&mut new.state, &[END; MODELS + 1], tally);
        }
        new
    }

    /// Takes the best offers of a stack.
    #[inline(always)]
    fn fill(&mut self, covered: usize) {
        let least = self.offers[covered].1 - self.margin;
        let (mut offers, floor) =
            (std::mem::take(&mut self.offers[covered].0), Offer::new(least, u32::MAX, u32::MAX, 0.0));
        offers.retain(|&offer| offer >= floor);
        let mut heap = BinaryHeap::from(offers);
        self.stack.clear();
        self.places.clear();
        self.ways.clear();
        while self.ways.len() < TAKEN * self.options.beam
            && let Some(mut top) = heap.peek_mut()
        {
            let (from, choice, future) = top.parts();
            let following =
                (!self.choices.all[choice as usize].last).then(|| self.offer(from, choice + 1, future));
            match following.flatten().filter(|own| own.0 >= least) {
                Some((_, offer)) => *top = offer,
                None => drop(std::collections::binary_heap::PeekMut::pop(top)),
            }
            let (before, mut sum) = (self.hypotheses[from as usize], Sum::new(self.supply.weights));
            let key = self.advance(&before.key, choice, &mut sum, |_| {});
            let mut way = Way {
                from,
                choice,
                score: self.choices.all[choice as usize].score + sum.score,
                other: u32::MAX,
            };
            let score = before.score + way.score;
            let rank = score + sum.hope + self.pending.hope(key.pending) + future;
            let new = Hypothesis { key, score, rank, way: self.ways.len() as u32 };
            let place = *self.places.entry(key).or_insert(self.stack.len() as u32) as usize;
            match self.stack.get_mut(place) {
                None => self.stack.push(new),
                Some(old) if score > old.score => way.other = std::mem::replace(old, new).way,
                Some(old) => way.other = std::mem::replace(&mut self.ways[old.way as usize].other, new.way),
            }
            self.ways.push(way);
        }
        self.offers[covered].0 = heap.into_vec();
    }

    /// Moves the best of the stack into the graph.
    #[inline(always)]
    fn prune(&mut self, all_ways: bool) {
        let least = self.stack.iter().fold(f32::NEG_INFINITY, |best, own| best.max(own.rank)) - self.margin;
        self.stack.retain(|own| own.rank >= least);
        self.stack.sort_unstable_by(|a, b| b.rank.total_cmp(&a.rank).then(a.way.cmp(&b.way)));
        for own in self.stack.iter().take(self.options.beam) {
            let ways = std::iter::successors(self.ways.get(own.way as usize), |way| {
                self.ways.get(way.other as usize)
            });
            for way in ways.take(if all_ways { usize::MAX } else { 1 }) {
                self.graph.link(way.from, self.arcs.0.len() as u32, way.score);
                self.arcs.0.push(way.choice);
                if all_ways {
                    let (choice, pending) = (
                        &self.choices.all[way.choice as usize],
                        self.hypotheses[way.from as usize].key.pending,
                    );
                    let placed =
                        (choice.gapped || pending != 0).then(|| self.pending.place(pending, choice.tokens));
                    let tokens = placed.as_ref().map_or(choice.tokens, |placed| &placed.0[..placed.1]);
                    self.arcs.1.push(tokens.iter().map(|&token| self.choices.view(token)[MODELS]));
                }
            }
            self.graph.close(own.score);
            self.hypotheses.push(*own);
        }
    }

    /// Follows a path again, this time keeping each feature's value.
    fn replay(&mut self, arcs: &[u32]) -> Derivation {
        let mut found = Derivation { values: vec![0.0; self.supply.weights.len()], ..Derivation::default() };
        let mut key = self.hypotheses[0].key;
        for &arc in arcs {
            let next = self.arcs.0[arc as usize];
            let choice = self.choices.all[next as usize];
            let shape =
                if choice.gapped { choice.shape.into() } else { between(0, choice.tokens.len().min(127)) };
            found.phrases.push((choice.mask, found.words.len(), shape));
            self.features.of_choice(&choice, &mut found.values);
            key = self.advance(&key, next, &mut found.values, |word| found.words.push(word));
        }
        found.score =
            found.values.iter().zip(self.supply.weights).map(|(value, weight)| value * weight).sum();
        found
    }
}
