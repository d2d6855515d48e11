//! One pass of decisions: a lattice of choices under an n-gram model and a CRF's posteriors, decoded by least
//! risk.
//!
//! Where there is only one choice for as long as the n-gram model remembers, the paths meet. Each stretch between
//! such places is searched on its own, which is exact, and skips most of a text.

use std::f32::consts::LN_10;
use std::ops::Range;

use super::mixing::Bigrams;
use super::pass::Pass;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp32, log10};
use crate::learn::lattice::{Arc, Beam, Scoring, Search};
use crate::tasks::edit::options::MOST_ORDER;
use crate::tasks::edit::{Decoding, Request};
use crate::tasks::lm::{self, LanguageModel, Ngram};
use crate::text::{END, UNKNOWN, WordId};

const BEAM: Beam = Beam { margin: 1.7, width: 16 };
/// No item.
pub const NONE: u32 = u32::MAX;
/// The `text` of a deletion.
pub const DELETED: u32 = u32::MAX;

/// One way to treat some words.
#[derive(Clone, Copy, Debug, Default)]
pub struct Choice {
    /// What the n-gram model sees. The first may be [`NONE`].
    pub items: [u32; 2],
    /// The log10 probability of the words within the last item.
    pub within: f32,
    /// The log10 of the CRF's posterior.
    pub posterior: f32,
    /// What the two biases are multiplied by.
    pub counts: [f32; 2],
    /// A score that has no weight.
    pub bonus: f32,
    /// Choices for the same words write the same gap if these are equal, and likewise the same text.
    pub gap: u32,
    pub text: u32,
    /// For whoever made it.
    pub what: [u32; 2],
}

/// Choices in the order of their first words. Each word has one that takes it alone.
pub type Lattice = Vec<Arc<Choice>>;

/// Of the n-gram model, the CRF, the two biases, and the speaker's model.
pub type Weights = [f32; 5];

/// A choice that was taken, with the probabilities that its gap and its text are right.
pub type Taken = (usize, [f32; 2]);

/// What the n-gram model remembers, in less room than its own state takes; and the last item if there is a speaker.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct State {
    history: [u32; MOST_ORDER],
    len: u8,
    last: u32,
}

impl State {
    #[inline(always)]
    fn new(full: &lm::State, last: u32) -> Self {
        let items = full.items();
        let history = std::array::from_fn(|at| items.get(at).copied().unwrap_or(0));
        Self { history, len: items.len().min(MOST_ORDER) as u8, last }
    }

    #[inline(always)]
    fn full(&self) -> lm::State {
        lm::State::from_start(self.history, self.len)
    }
}

struct Scores<'a> {
    ids: &'a [WordId],
    ngram: &'a Ngram,
    weights: Weights,
    speaker: Option<&'a Bigrams>,
    start: State,
    /// Whether the stretch is the end of the document.
    is_last: bool,
}

impl Scores<'_> {
    #[inline(always)]
    fn id(&self, item: u32) -> WordId {
        self.ids.get(item as usize).copied().unwrap_or(UNKNOWN)
    }

    /// The weighted score of an item.
    #[inline(always)]
    fn follow(&self, state: &mut State, item: u32) -> f32 {
        let (score, next) = self.ngram.score(&state.full(), self.id(item));
        let gain = self.speaker.map_or(0.0, |own| {
            let alone = self.ngram.score(&lm::State::default(), self.id(item)).0;
            own.gain(state.last, item, score.log_prob, alone.log_prob)
        });
        *state = State::new(&next, if self.speaker.is_some() { item } else { NONE });
        self.weights[0] * score.log_prob + self.weights[4] * gain
    }
}

impl Scoring<Choice> for Scores<'_> {
    type State = State;

    fn start(&self) -> State {
        self.start
    }

    #[inline(always)]
    fn step(&mut self, before: &State, choice: &Choice, floor: f32) -> Option<(f32, State)> {
        let ([ngram, crf, first, second, _], mut state) = (self.weights, *before);
        let mut sum = ngram * choice.within
            + crf * choice.posterior
            + first * choice.counts[0]
            + second * choice.counts[1]
            + choice.bonus;
        for item in choice.items.into_iter().filter(|&item| item != NONE) {
            if sum < floor && self.speaker.is_none() {
                return None;
            }
            sum += self.follow(&mut state, item);
        }
        Some((sum, state))
    }

    #[inline(always)]
    fn prefetch(&self, state: &State, choice: &Choice) {
        let item = if choice.items[0] == NONE { choice.items[1] } else { choice.items[0] };
        self.ngram.prefetch(&state.full(), self.id(item));
    }

    fn end(&mut self, state: &State) -> Option<f32> {
        Some(if self.is_last {
            self.weights[0] * self.ngram.score(&state.full(), END).0.log_prob
        } else {
            0.0
        })
    }
}

/// What one thread makes a pass with.
pub struct Searcher<'a> {
    scores: Scores<'a>,
    /// The items that the n-gram model remembers.
    memory: usize,
    pub beam: Beam,
    search: Search<State>,
    stretch: Lattice,
    /// Of each choice of the last lattice.
    pub posteriors: Vec<f32>,
    /// For each word of a stretch, the least risk up to it with the last choice, and the chance that a choice starts there.
    ways: Vec<(f32, Taken)>,
    starts: Vec<f32>,
}

impl<'a> Searcher<'a> {
    pub fn new(pass: &'a Pass, weights: Weights) -> Self {
        let scores = Scores {
            ids: &pass.ids,
            ngram: &pass.ngram,
            weights,
            speaker: None,
            start: State::default(),
            is_last: false,
        };
        let (memory, search) = (pass.ngram.order().max(2) - 1, Search::default());
        Self {
            scores,
            memory,
            beam: BEAM,
            search,
            stretch: Vec::new(),
            posteriors: Vec::new(),
            ways: Vec::new(),
            starts: Vec::new(),
        }
    }

    /// The choices to take, in order.
    pub fn decode(
        &mut self,
        lattice: &[Arc<Choice>],
        speaker: Option<&'a Bigrams>,
        request: Request,
        job: &Job,
    ) -> Result<Vec<Taken>> {
        self.scores.speaker = speaker;

        self.posteriors.clear();
        self.posteriors.resize(lattice.len(), 1.0);
        let (mut taken, mut at, mut reach) = (Vec::with_capacity(lattice.len()), 0, 0);
        // Whether a choice is the only one for its word. They must be asked about in order.
        let mut is_sure = |at: usize| {
            let Arc { from, to, .. } = lattice[at];
            let covered = reach > from;
            reach = reach.max(to);
            !covered && to == from + 1 && lattice.get(at + 1).is_none_or(|next| next.from > from)
        };
        while at < lattice.len() {
            let (first, mut sure) = (at, 0);
            at += 1;
            if is_sure(first) {
                taken.push((first, [exp32(LN_10 * lattice[first].label.posterior).min(1.0); 2]));
                continue;
            }
            while at < lattice.len() && sure < self.memory {
                sure = if is_sure(at) { sure + 1 } else { 0 };
                at += 1;
            }
            self.search(lattice, first..at, request, &mut taken);
            job.check()?;
        }
        Ok(taken)
    }

    fn search(
        &mut self,
        lattice: &[Arc<Choice>],
        range: Range<usize>,
        request: Request,
        taken: &mut Vec<Taken>,
    ) {
        let (first, offset) = (range.start, lattice[range.start].from);

        let mut state = State::new(
            &if first < self.memory { self.scores.ngram.begin() } else { lm::State::default() },
            NONE,
        );
        let before = lattice[first.saturating_sub(self.memory)..first].iter();
        for item in before.flat_map(|arc| arc.label.items).filter(|&item| item != NONE) {
            self.scores.follow(&mut state, item);
        }
        (self.scores.start, self.scores.is_last) = (state, range.end == lattice.len());
        self.stretch.clear();
        self.stretch.extend(lattice[range.clone()].iter().map(|arc| Arc {
            from: arc.from - offset,
            to: arc.to - offset,
            ..*arc
        }));
        let (last, posteriors) = (lattice[range.end - 1].from + 1 - offset, &mut self.posteriors[range]);
        // The dearer one kind of error, the smaller the chances that matter.
        let beam = Beam { margin: self.beam.margin + log10(request.deletion_cost).abs(), ..self.beam };
        let graph = self.search.run(&self.stretch, last, &mut self.scores, beam);
        posteriors.fill(0.0);
        graph.posteriors(|arc, share| posteriors[arc as usize] += share as f32);
        let best = (request.decoding == Decoding::Viterbi).then(|| graph.best(1, |_| &[]).pop()).flatten();
        self.least_risk(
            first,
            last as usize,
            request.deletion_cost,
            best.as_ref().map(|path| &*path.arcs),
            taken,
        );
    }

    /// Takes the path with the fewest expected errors, or else the one that is given. Each word can have two: in
    /// its gap and in its text.
    fn least_risk(
        &mut self,
        first: usize,
        last: usize,
        deletion_cost: f32,
        given: Option<&[u32]>,
        taken: &mut Vec<Taken>,
    ) {
        let Self { stretch, ways, starts, .. } = self;
        let posteriors = &self.posteriors[first..][..stretch.len()];
        starts.clear();
        starts.resize(last, 0.0);
        stretch.iter().zip(posteriors).for_each(|(arc, share)| starts[arc.from as usize] += share);
        ways.clear();
        ways.resize(last + 1, (f32::INFINITY, (usize::MAX, [0.0; 2])));
        ways[0].0 = 0.0;
        let mut at = 0;
        for rivals in stretch.chunk_by(|a, b| a.from == b.from) {
            let shares = &posteriors[at..];
            for (place, &Arc { from, to, label }) in (at..).zip(rivals) {
                let (from, to, mut right) = (from as usize, to as usize, [0.0_f32; 2]);
                for (other, share) in rivals.iter().zip(shares) {
                    right[0] += if other.label.gap == label.gap { *share } else { 0.0 };
                    right[1] +=
                        if (other.label.text, other.to as usize) == (label.text, to) { *share } else { 0.0 };
                }
                let cost = if label.text == DELETED { deletion_cost } else { (to - from) as f32 };
                let risk = ways[from].0
                    + (1.0 - right[0])
                    + starts[from + 1..to].iter().sum::<f32>()
                    + cost * (1.0 - right[1]);
                let is_allowed = given.is_none_or(|path| path.binary_search(&(place as u32)).is_ok());
                if is_allowed
                    && ways[from].0 != f32::INFINITY
                    && (risk < ways[to].0 || ways[to].1.0 == usize::MAX)
                {
                    ways[to] = (risk.min(f32::MAX), (place, right.map(|own| own.min(1.0))));
                }
            }
            at += rivals.len();
        }
        let (start, mut node) = (taken.len(), last);
        while node > 0 {
            let (place, right) = ways[node].1;
            taken.push((first + place, right));
            node = stretch[place].from as usize;
        }
        taken[start..].reverse();
    }
}
