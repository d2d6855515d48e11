//! The pairs that fit one sentence, and the best that any part of it can hope for.

use std::ops::Range;

use super::features::{Feature, Sum};
use super::span::{LONGEST, Mask, WIDEST, between, ends, first_run};
use super::table::Table;
use super::views::View;
use super::{GAP, MODELS};
use crate::base::ragged::Ragged;
use crate::text::WordId;

/// The token, and the word, that copy the first word of a sentence. The others follow.
pub const COPY: u32 = GAP - 256;

static COPIES: [u32; LONGEST] = {
    let (mut tokens, mut at) = ([0; LONGEST], 0);
    while at < LONGEST {
        tokens[at] = COPY + at as u32;
        at += 1;
    }
    tokens
};

/// A pair at a place in the sentence.
#[derive(Clone, Copy, Default)]
pub struct Choice<'a> {
    /// Its source words.
    pub mask: Mask,
    /// Its target, with gaps.
    pub tokens: &'a [u32],
    /// Its row in the table. A copy has none.
    pub values: &'a [f32],
    /// What it adds wherever it is placed.
    pub score: f32,
    /// The same with a guess at the rest.
    pub estimate: f32,
    /// A bit for each of the first target words.
    pub shape: u32,
    run: [u8; 2],
    /// Whether the target has a gap.
    pub gapped: bool,
    /// Whether the next choice is for other source words.
    pub last: bool,
}

impl Choice<'_> {
    /// The start and end of its source, up to any gap.
    #[inline(always)]
    pub fn run(&self) -> [usize; 2] {
        self.run.map(usize::from)
    }

    /// Its target words.
    #[inline(always)]
    pub fn words(&self) -> usize {
        if self.gapped { self.shape.count_ones() as usize } else { self.tokens.len() }
    }
}

/// The choices for one set of source words, the most promising first.
#[derive(Clone, Copy)]
pub struct Group {
    pub mask: Mask,
    pub first: u32,
    pub estimate: f32,
    pub words: u8,
    /// The place after its last word.
    pub end: u8,
    pub gapped: bool,
}

/// A sentence to translate.
#[derive(Clone, Copy)]
pub struct Sentence<'s> {
    pub words: &'s [WordId],
    /// The words that no other may be moved past.
    pub walls: Mask,
    /// How the language models see the word at a place, if it is copied.
    pub copy: &'s dyn Fn(usize) -> View,
}

#[derive(Default)]
pub struct Choices<'a> {
    /// The first is of no words.
    pub all: Vec<Choice<'a>>,
    /// By their first words.
    pub groups: Ragged<Group>,
    views: &'a [View],
    copies: Vec<View>,
    /// For each start and end, the best estimate of those words in unbroken phrases.
    futures: Vec<f32>,
    stride: usize,
}

/// What [`Choices::collect`] draws on.
pub struct Supply<'a> {
    pub table: &'a Table,
    pub views: &'a [View],
    pub weights: &'a [f32],
    pub limit: usize,
    /// Whether sources may have gaps, and whether targets may.
    pub gaps: [bool; 2],
}

impl<'a> Choices<'a> {
    pub fn collect<F: Feature>(&mut self, supply: &Supply<'a>, sentence: Sentence, features: &mut F) {
        self.all.clear();
        self.all.push(Choice::default());
        self.groups.clear();
        self.copies.clear();
        self.copies.resize(sentence.words.len(), [0; MODELS + 1]);
        self.views = supply.views;
        for (start, token) in COPIES.iter().enumerate().take(sentence.words.len()) {
            let earlier = self.groups.items.len();
            self.extend(supply, sentence.words, (start, 0, 0), &supply.table.sources(), features);
            // The search may have to do without gaps.
            let alone = self.groups.items.get(earlier).filter(|group| group.mask == 1 << start);
            if !alone.is_some_and(|group| self.of(group).any(|choice| !choice.gapped)) {
                self.copies[start] = (sentence.copy)(start);
                self.copies[start][MODELS] = *token;
                let (first, mut hope) = (self.all.len(), Sum::new(supply.weights));
                self.push(1 << start, std::slice::from_ref(token), &[], supply, features);
                features.of_word(&mut F::State::default(), &self.copies[start], &mut hope);
                self.all[first].estimate += hope.score;
                self.close_group(first, 1);
            }
            self.groups.close();
        }
        self.stride = sentence.words.len() + 1;
        self.futures.clear();
        self.futures.resize(self.stride * self.stride, f32::NEG_INFINITY);
        self.futures.iter_mut().step_by(self.stride + 1).for_each(|empty| *empty = 0.0);
        for start in (0..sentence.words.len()).rev() {
            for group in self.groups[start].iter().filter(|group| !group.gapped) {
                for end in usize::from(group.end)..self.stride {
                    let own = group.estimate + self.future(group.end.into(), end);
                    self.futures[start * self.stride + end] = self.future(start, end).max(own);
                }
            }
        }
    }

    /// The choices of a group.
    fn of(&self, group: &Group) -> impl Iterator<Item = &Choice<'a>> {
        let mask = group.mask;
        self.all[group.first as usize..].iter().take_while(move |choice| choice.mask == mask)
    }

    /// Adds the sources that go on at `place`, of those that agree in `depth` items and cover `mask` so far.
    fn extend(
        &mut self,
        supply: &Supply<'a>,
        words: &[WordId],
        (place, depth, mask): (usize, usize, Mask),
        sources: &Range<usize>,
        features: &mut impl Feature,
    ) {
        let (Some(&word), table) = (words.get(place), supply.table) else { return };
        let (narrower, wider) = (table.narrow(sources, depth, word), mask | 1 << place);
        if !narrower.is_empty() {
            if table.source(narrower.start).len() == depth + 1 {
                let first = self.all.len();
                for pair in table.pairs(narrower.start) {
                    self.push(wider, table.target(pair), table.values(pair), supply, features);
                }
                self.close_group(first, supply.limit);
            }
            self.extend(supply, words, (place + 1, depth + 1, wider), &narrower, features);
        }
        if supply.gaps[0] && depth > 0 {
            let narrower = table.narrow(sources, depth, GAP);
            if !narrower.is_empty() {
                self.extend(supply, words, (place + 1, depth + 1, mask), &narrower, features);
            }
        }
    }

    #[inline(always)]
    fn push(
        &mut self,
        mask: Mask,
        tokens: &'a [u32],
        values: &'a [f32],
        supply: &Supply,
        features: &mut impl Feature,
    ) {
        let whole = between(0, tokens.len().min(WIDEST)) as u32;
        let shape = tokens
            .iter()
            .take(WIDEST)
            .enumerate()
            .fold(0, |shape, (at, &own)| shape | u32::from(own != GAP) << at);
        let (gapped, run) = (shape != whole, first_run(mask).map(|own| own as u8));
        if !gapped || (supply.gaps[1] && tokens.len() <= WIDEST) {
            let (choice, mut sum) = (
                Choice { mask, tokens, values, shape, run, gapped, ..Choice::default() },
                Sum::new(supply.weights),
            );
            // A copy stays in any case, so that each word has a choice.
            if values.is_empty() || features.allows(&choice) {
                features.of_choice(&choice, &mut sum);
                self.all.push(Choice { score: sum.score, estimate: sum.score + sum.hope, ..choice });
            }
        }
    }

    /// Makes a group of the best of the choices from `first` on.
    fn close_group(&mut self, first: usize, limit: usize) {
        self.all[first..].sort_by(|a, b| b.estimate.total_cmp(&a.estimate));
        self.all.truncate(first + limit);
        if let [best, ..] = self.all[first..] {
            let (mask, end) = (best.mask, ends(best.mask)[1] as u8);
            let (words, gapped) = (mask.count_ones() as u8, end != best.run[1]);
            self.groups.items.push(Group {
                mask,
                first: first as u32,
                estimate: best.estimate,
                words,
                end,
                gapped,
            });
            self.all.last_mut().into_iter().for_each(|choice| choice.last = true);
        }
    }

    #[inline(always)]
    pub fn view(&self, token: u32) -> &View {
        let copy = || self.copies.get(token.wrapping_sub(COPY) as usize);
        self.views.get(token as usize).or_else(copy).unwrap_or(&[0; MODELS + 1])
    }

    #[inline(always)]
    pub fn future(&self, start: usize, end: usize) -> f32 {
        self.futures[start * self.stride + end]
    }

    /// The sum of [`Self::future`] over the runs of `free`.
    #[inline(always)]
    pub fn future_of(&self, mut free: Mask) -> f32 {
        let mut sum = 0.0;
        while free != 0 {
            let [start, end] = first_run(free);
            sum += self.future(start, end);
            free &= Mask::MAX << end;
        }
        sum
    }
}
