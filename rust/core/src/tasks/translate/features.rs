//! What the decoder scores. Signs and units are those of Moses: logarithms are natural, and the counts
//! of words and of skipped words are negative.

use std::f32::consts::LN_10;
use std::hash::Hash;

use serde::{Deserialize, Serialize};

use super::choices::Choice;
use super::lexicon::Lexicons;
use super::literals::Literals;
use super::span::{Mask, Orientation};
use super::views::View;
use super::{LexiconKind, MODELS, Translator};
use crate::tasks::lm::{Memo, StateId};
use crate::text::WordId;
use crate::{Error, Result};

/// The features that every translator has. Then come the models, the table's columns, the orientations and
/// the lexicons.
pub const FIXED: usize = 4;
pub const WORDS: usize = 0;
pub const PHRASES: usize = 1;
pub const COPIES: usize = 2;
const DISTANCE: usize = 3;

/// Which orientations a table scores.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Reordering {
    /// The column of each [`Orientation`].
    pub columns: [u8; 4],
    /// Whether a pair scores how it lies to the one before, and how the next lies to it.
    pub ways: [bool; 2],
    /// Whether translated words between two phrases leave them neighbours.
    pub blocks: bool,
}

impl Reordering {
    fn width(self) -> usize {
        usize::from(self.columns.into_iter().max().unwrap_or(0)) + 1
    }

    pub fn size(self) -> usize {
        self.width() * self.ways.into_iter().filter(|&way| way).count()
    }
}

/// Which features a translator has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Layout {
    /// The name of each language model, and whether it sees the words themselves.
    pub models: Vec<(String, bool)>,
    /// The names of the table's scores.
    pub columns: Vec<String>,
    pub reordering: Option<Reordering>,
    #[serde(default)]
    pub lexicons: Vec<LexiconKind>,
}

impl Layout {
    pub fn orientations(&self) -> usize {
        self.reordering.map_or(0, Reordering::size)
    }

    /// The values of a pair: its scores, its orientations, and each model's estimate.
    pub fn row(&self) -> usize {
        self.columns.len() + self.orientations() + self.models.len()
    }

    /// The feature of the table's score with this name.
    pub fn feature(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|own| own == column).map(|at| FIXED + self.models.len() + at)
    }

    pub fn validate(&self, weights: &[f32]) -> Result<()> {
        if self.models.len() > MODELS {
            return Err(Error::Model(format!("a translator has at most {MODELS} language models")));
        }
        let lexicons: usize = self.lexicons.iter().map(|kind| kind.first_weights().len()).sum();
        if weights.len() != FIXED + self.row() + lexicons || self.columns.is_empty() {
            return Err(Error::Model("the weights do not match the features".into()));
        }
        if !weights.iter().all(|weight| weight.is_finite()) {
            return Err(Error::Model("a weight is not a finite number".into()));
        }
        Ok(())
    }
}

/// Takes the values of features by their numbers.
pub trait Tally {
    fn add(&mut self, feature: usize, value: f32);

    /// A guess at what a feature will add later, which only guides the search.
    fn expect(&mut self, _feature: usize, _value: f32) {}

    /// [`Self::add`] for consecutive features.
    #[inline(always)]
    fn add_all(&mut self, first: usize, values: &[f32]) {
        (first..).zip(values).for_each(|(feature, &value)| self.add(feature, value));
    }
}

impl Tally for Vec<f32> {
    #[inline(always)]
    fn add(&mut self, feature: usize, value: f32) {
        self[feature] += value;
    }
}

/// Weighted sums.
pub struct Sum<'a> {
    weights: &'a [f32],
    pub score: f32,
    pub hope: f32,
}

impl<'a> Sum<'a> {
    #[inline(always)]
    pub fn new(weights: &'a [f32]) -> Self {
        Self { weights, score: 0.0, hope: 0.0 }
    }
}

impl Tally for Sum<'_> {
    #[inline(always)]
    fn add(&mut self, feature: usize, value: f32) {
        self.score += self.weights[feature] * value;
    }

    #[inline(always)]
    fn expect(&mut self, feature: usize, value: f32) {
        self.hope += self.weights[feature] * value;
    }

    #[inline(always)]
    fn add_all(&mut self, first: usize, values: &[f32]) {
        self.score +=
            self.weights[first..].iter().zip(values).map(|(weight, value)| weight * value).sum::<f32>();
    }
}

/// One pair after another.
pub struct Step<'a> {
    /// At the start, a choice of no words.
    pub before: &'a Choice<'a>,
    pub choice: &'a Choice<'a>,
    /// The source words that are translated, with those of `choice`.
    pub coverage: Mask,
}

/// Scores translations. A tuple of two is one too.
pub trait Feature {
    /// What it keeps of the target words so far. The default knows of none.
    type State: Copy + Default + Eq + Hash;

    /// Gets ready for a sentence, and gives the state at its start.
    fn start(&mut self, _source: &[WordId]) -> Self::State {
        Self::State::default()
    }

    /// Whether a pair may be used in this sentence.
    fn allows(&mut self, _choice: &Choice) -> bool {
        true
    }

    /// Whether a step may be taken. `waiting` has a bit for each target word beyond the first gap, counted from there.
    fn permits(&self, _state: &Self::State, _step: &Step, _waiting: u32) -> bool {
        true
    }

    /// What a pair adds wherever it is placed.
    fn of_choice(&self, _choice: &Choice, _tally: &mut impl Tally) {}

    /// What its place adds. This is asked of far more steps than are taken, so it should be cheap.
    fn of_step(&self, _step: &Step, _tally: &mut impl Tally) {}

    /// What a target word adds once there is no gap before it. `</s>` comes last.
    fn of_word(&mut self, _state: &mut Self::State, _view: &View, _tally: &mut impl Tally) {}
}

impl<A: Feature, B: Feature> Feature for (A, B) {
    type State = (A::State, B::State);

    fn start(&mut self, source: &[WordId]) -> Self::State {
        (self.0.start(source), self.1.start(source))
    }

    #[inline(always)]
    fn allows(&mut self, choice: &Choice) -> bool {
        self.0.allows(choice) && self.1.allows(choice)
    }

    #[inline(always)]
    fn permits(&self, state: &Self::State, step: &Step, waiting: u32) -> bool {
        self.0.permits(&state.0, step, waiting) && self.1.permits(&state.1, step, waiting)
    }

    #[inline(always)]
    fn of_choice(&self, choice: &Choice, tally: &mut impl Tally) {
        self.0.of_choice(choice, tally);
        self.1.of_choice(choice, tally);
    }

    #[inline(always)]
    fn of_step(&self, step: &Step, tally: &mut impl Tally) {
        self.0.of_step(step, tally);
        self.1.of_step(step, tally);
    }

    #[inline(always)]
    fn of_word(&mut self, state: &mut Self::State, view: &View, tally: &mut impl Tally) {
        self.0.of_word(&mut state.0, view, tally);
        self.1.of_word(&mut state.1, view, tally);
    }
}

/// The table's scores, and the counts of words, phrases and copies.
pub struct Scores {
    first: usize,
    columns: usize,
}

impl Feature for Scores {
    type State = ();

    #[inline(always)]
    fn of_choice(&self, choice: &Choice, tally: &mut impl Tally) {
        tally.add(WORDS, -(choice.words() as f32));
        tally.add(PHRASES, 1.0);
        match choice.values.get(..self.columns) {
            Some(scores) => tally.add_all(self.first, scores),
            None => tally.add(COPIES, -100.0),
        }
    }
}

/// The distance, and the orientations.
pub struct Order {
    /// For each way and orientation, its place among a pair's values.
    places: [[usize; 4]; 2],
    /// The feature of a pair's first value.
    first: usize,
    passable: Mask,
}

impl Feature for Order {
    type State = ();

    #[inline(always)]
    fn of_step(&self, &Step { before, choice, coverage }: &Step, tally: &mut impl Tally) {
        let (earlier, own) = (before.run(), choice.run());
        tally.add(DISTANCE, -(own[0].abs_diff(earlier[1]) as f32));
        // The way back to the first word that was passed over (Moore and Quirk 2007).
        tally.expect(DISTANCE, -(own[1].saturating_sub(coverage.trailing_ones() as usize) as f32));
        let orientation = Orientation::of(earlier, own, coverage & self.passable) as usize;
        for (values, places) in [choice.values, before.values].into_iter().zip(&self.places) {
            if let Some(&value) = values.get(places[orientation]) {
                tally.add(self.first + places[orientation], value);
            }
        }
    }
}

/// The language models.
pub struct Models<'a>(Vec<Memo<'a>>);

impl Feature for Models<'_> {
    type State = [StateId; MODELS];

    fn start(&mut self, _: &[WordId]) -> Self::State {
        self.0.iter_mut().for_each(Memo::trim);
        [Memo::BEGIN; MODELS]
    }

    #[inline(always)]
    fn of_choice(&self, choice: &Choice, tally: &mut impl Tally) {
        let estimates = &choice.values[choice.values.len().saturating_sub(self.0.len())..];
        (FIXED..).zip(estimates).for_each(|(feature, &value)| tally.expect(feature, value));
    }

    #[inline(always)]
    fn of_word(&mut self, states: &mut Self::State, view: &View, tally: &mut impl Tally) {
        self.0.iter().zip(&*states).zip(view).for_each(
            #[inline(always)]
            |((memo, &state), &word)| memo.prefetch(state, word),
        );
        for (number, (memo, state)) in self.0.iter_mut().zip(states).enumerate() {
            let score;
            (score, *state) = memo.score(*state, view[number]);
            tally.add(FIXED + number, score * LN_10);
        }
    }
}

pub type Usual<'a> = ((Literals<'a>, (Scores, Order)), (Models<'a>, Lexicons<'a>));

impl Translator {
    pub(super) fn features(&self) -> Usual<'_> {
        let models = Models(self.models.iter().map(|own| Memo::new(&**own)).collect());
        ((Literals::new(self), self.phrase_features()), (models, Lexicons::new(self)))
    }

    /// Those that tell apart the ways to one translation.
    pub(super) fn phrase_features(&self) -> (Scores, Order) {
        let layout = &self.description.layout;
        let (first, columns) = (FIXED + layout.models.len(), layout.columns.len());
        let mut order = Order { places: [[usize::MAX; 4]; 2], first, passable: 0 };
        if let Some(reordering) = layout.reordering {
            for (at, way) in (0..2).filter(|&way| reordering.ways[way]).enumerate() {
                order.places[way] =
                    reordering.columns.map(|own| columns + at * reordering.width() + usize::from(own));
            }
            order.passable = if reordering.blocks { Mask::MAX } else { 0 };
        }
        (Scores { first, columns }, order)
    }
}
