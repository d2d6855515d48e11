//! The feature that holds the decoder to one target, and scores its pairs as if the text lacked that sentence.

use super::super::choices::Choice;
use super::super::features::{FIXED, Feature, Step, Tally};
use super::super::library::{PROBABILITIES, RARITY};
use super::super::occurrences::phrase;
use super::super::span::{Mask, between, positions};
use super::super::views::View;
use super::super::{GAP, LeaveOut, MODELS, Translator};
use super::counts::{Counts, Key, key};
use crate::base::runtime::math::ln32;
use crate::text::WordId;

/// The logarithm of the probability of a pair that no other sentence has: in all, or for each word.
const STANDARD: f32 = -20.0;
const EACH_WORD: f32 = -5.0;

pub struct Target<'a> {
    views: &'a [View],
    /// The feature of the table's first score.
    first: usize,
    leave_out: LeaveOut,
    counts: &'a Counts,
    /// The part of them to leave out.
    pub own: Counts,
    /// The source and the target.
    pub words: [&'a [WordId]; 2],
    /// For each place in the target and its end, the source words of the pairs that can start there or later.
    usable: Vec<Mask>,
    /// For each target word, those of the pairs that can give it.
    needed: Vec<Mask>,
}

impl<'a> Target<'a> {
    pub fn new(model: &'a Translator, counts: &'a Counts, leave_out: LeaveOut) -> Self {
        let (first, own, words, usable, needed) =
            (FIXED + model.models.len(), Counts::default(), [&[][..]; 2], Vec::new(), Vec::new());
        Self { views: &model.views, first, leave_out, counts, own, words, usable, needed }
    }

    pub fn key(views: &[View], source: &[WordId], choice: &Choice) -> Key {
        key(phrase(source, choice.mask), choice.tokens, views)
    }

    /// Whether the target has these tokens from `start` on.
    #[inline(always)]
    fn has(&self, tokens: &[u32], start: usize) -> bool {
        let same = |(&token, &word): (&u32, &WordId)| {
            token == GAP || self.views.get(token as usize).is_some_and(|view| view[MODELS] == word)
        };
        self.words[1].get(start..start + tokens.len()).is_some_and(|words| tokens.iter().zip(words).all(same))
    }
}

impl Feature for Target<'_> {
    /// The target words before the first gap.
    type State = u8;

    fn start(&mut self, _: &[WordId]) -> u8 {
        for masks in [&mut self.usable, &mut self.needed] {
            masks.clear();
            masks.resize(self.words[1].len() + 1, 0);
        }
        0
    }

    #[inline(always)]
    fn allows(&mut self, choice: &Choice) -> bool {
        let (mut found, first) = (false, self.views[choice.tokens[0] as usize][MODELS]);
        for (start, &word) in self.words[1].iter().enumerate() {
            if word == first && self.has(choice.tokens, start) {
                self.usable[..=start].iter_mut().for_each(|own| *own |= choice.mask);
                positions(choice.shape.into()).for_each(|at| self.needed[start + at] |= choice.mask);
                found = true;
            }
        }
        found
    }

    /// Also refuses a step after which a word of either side has no pair left.
    #[inline(always)]
    fn permits(&self, &done: &u8, step: &Step, waiting: u32) -> bool {
        let done = usize::from(done);
        if !self.has(step.choice.tokens, done) {
            return false;
        }
        let (placed, free) =
            (Mask::from(waiting | step.choice.shape), between(0, self.words[0].len()) & !step.coverage);
        let open = between(done, self.words[1].len()) & !(placed << done);
        free & !self.usable[done + placed.trailing_ones() as usize] == 0
            && positions(open).all(|at| self.needed[at] & free != 0)
    }

    /// Puts the probabilities and the count in the rest of the text in place of the table's.
    fn of_choice(&self, choice: &Choice, tally: &mut impl Tally) {
        if choice.values.is_empty() {
            return;
        }
        let counts = self.counts.without(&self.own, Self::key(self.views, self.words[0], choice));
        let mut replace =
            |column: usize, value: f32| tally.add(self.first + column, value - choice.values[column]);
        let unseen = match self.leave_out {
            LeaveOut::Length => EACH_WORD * (choice.mask.count_ones() as usize + choice.words()) as f32,
            _ => STANDARD,
        };
        for (column, total) in PROBABILITIES.into_iter().zip(counts) {
            replace(column, if counts[2] > 0.0 { ln32(counts[2] / total) } else { unseen });
        }
        replace(RARITY, -1.0 / counts[2].max(1.0));
    }

    #[inline(always)]
    fn of_word(&mut self, done: &mut u8, _: &View, _: &mut impl Tally) {
        *done += 1;
    }
}
