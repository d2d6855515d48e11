//! The dependency model with valence (Klein and Manning 2004), with distances and back-off.
//!
//! On each side a head decides whether to stop or to go on, knowing whether it has a dependent there
//! yet. It then draws the dependent's tag, its distance and its word. Each choice backs off from the
//! words to the tags. An induced model has only the coarsest level.

use super::chart::{Chart, LEFT, RIGHT, ROOT, TripleScores, side};
use super::semiring::Semiring;
use super::table::{ContextCounts, HashedTable, context};
use super::tree::{Step, each_step};
use super::treebank::Symbol;
use super::words::Word;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;

/// The counts that each distinct outcome leaves to the coarser context.
const SMOOTHING: f64 = 10.0;

// These numbers tell the kinds of context apart, and are part of the model file's format.
const ROOTED: u64 = 1;
const STOP: u64 = 2;
const TAG: u64 = 3;
const DISTANCE: u64 = 4;
const WORD: u64 = 5;
const BIAS: u64 = 6;
/// What stands for no sibling, and for the tag of the root's head.
const NONE: u64 = u64::MAX;

/// The coarsest context of the root's tag.
pub fn root_context() -> u64 {
    context([ROOTED])
}

/// The coarsest context of the decision to stop, whose outcome is 1 for stopping. `first` tells whether the
/// head has no dependent on this side yet.
pub fn stop_context(tag: Symbol, side: usize, first: bool) -> u64 {
    context([STOP, tag.into(), side as u64, first.into()])
}

/// The coarsest context of a dependent's tag.
pub fn tag_context(tag: Symbol, side: usize, first: bool) -> u64 {
    context([TAG, tag.into(), side as u64, first.into()])
}

/// The key of the bias that an induced model adds to the log score of a link. `None` is the root.
pub fn bias_key(head: Option<Symbol>, tag: Symbol) -> u64 {
    context([BIAS, head.map_or(NONE, u64::from), tag.into()])
}

/// The key of the bias for each word that a link spans.
pub fn length_key() -> u64 {
    context([BIAS])
}

/// A sentence as the model sees it.
#[derive(Clone, Copy)]
pub struct Sentence<'a> {
    pub words: &'a [Word],
    pub tags: &'a [Symbol],
}

/// What a context can hold of a word.
struct WordKeys {
    tag: u64,
    ending: u64,
    whole: u64,
}

impl Sentence<'_> {
    /// All keys of [`ROOT`] are [`NONE`].
    fn keys(self, position: usize) -> WordKeys {
        self.words.get(position).map_or(WordKeys { tag: NONE, ending: NONE, whole: NONE }, |word| WordKeys {
            tag: self.tags[position].into(),
            ending: word.ending,
            whole: word.whole,
        })
    }

    /// The contexts of a choice by `head`, from `coarsest` to those with its word.
    fn refined(self, coarsest: u64, head: usize) -> [u64; 3] {
        let WordKeys { ending, whole, .. } = self.keys(head);
        [coarsest, context([coarsest, ending]), context([coarsest, ending, whole])]
    }

    fn stop_contexts(self, head: usize, side: usize, first: bool) -> [u64; 3] {
        self.refined(stop_context(self.tags[head], side, first), head)
    }

    fn tag_contexts(self, head: usize, side: usize, sibling: Option<usize>) -> [u64; 4] {
        let coarsest = tag_context(self.tags[head], side, sibling.is_none());
        let [with_sibling, with_ending, with_word] =
            self.refined(context([coarsest, self.keys(sibling.unwrap_or(ROOT)).tag, TAG]), head);
        [coarsest, with_sibling, with_ending, with_word]
    }

    /// Calls `visit` with the contexts, the outcome and the floor probability of each choice that depends on
    /// a link alone: the dependent's ending, its whole word, and its distance, or for the root its tag.
    fn each_link_choice(self, head: usize, word: usize, mut visit: impl FnMut(&[u64], u64, f32)) {
        let WordKeys { tag: head_tag, whole: head_word, .. } = self.keys(head);
        let WordKeys { tag, ending, whole } = self.keys(word);
        let side = side(head, word) as u64;
        let by_tag = context([WORD, tag]);
        let by_link = context([WORD, tag, head_tag, side]);
        visit(&[by_tag, by_link, context([by_link, head_word])], ending, 1e-3);
        let by_ending = context([by_tag, ending]);
        let by_link = context([by_link, ending, WORD]);
        visit(&[by_ending, by_link, context([by_link, head_word])], whole, 1e-3);
        if head == ROOT {
            return visit(&[root_context()], tag, 0.02);
        }
        let distance = head.abs_diff(word);
        let bin = if distance < 6 { distance } else { 4 + distance.ilog2().min(5) as usize };
        let by_link = context([DISTANCE, tag, head_tag, side]);
        // A wide bin shares its probability among its distances only in name, so the model is deficient.
        visit(&[context([DISTANCE, side]), by_link, context([by_link, whole])], bin as u64, 0.1);
    }
}

/// Estimates the model from trees, each with its words, tags and heads, by smoothed relative frequencies.
pub fn train<'a>(
    trees: impl Iterator<Item = (Vec<Word>, &'a [Symbol], &'a [usize])>,
    job: &Job,
) -> Result<HashedTable> {
    let mut counts = ContextCounts::default();
    for (words, tags, heads) in trees {
        let sentence = Sentence { words: &words, tags };
        (0..heads.len()).for_each(|word| {
            sentence.each_link_choice(heads[word], word, |contexts, outcome, _| {
                counts.add(contexts, outcome, 1.0);
            });
        });
        each_step(heads, |Step { head, side, sibling, dependent }| {
            counts.add(
                &sentence.stop_contexts(head, side, sibling.is_none()),
                dependent.is_none().into(),
                1.0,
            );
            dependent.into_iter().for_each(|word| {
                counts.add(&sentence.tag_contexts(head, side, sibling), tags[word].into(), 1.0);
            });
        });
        job.check()?;
    }
    Ok(HashedTable::new(counts.smoothed(SMOOTHING)))
}

/// Scores the parts of a sentence's trees under a model.
pub struct ValenceScorer<'a> {
    pub table: &'a HashedTable,
    pub sentence: Sentence<'a>,
}

impl ValenceScorer<'_> {
    fn log_probability(&self, contexts: &[u64], outcome: u64, floor: f32) -> f32 {
        ln32(self.table.probability(contexts, outcome, floor).max(f32::MIN_POSITIVE))
    }

    fn tag_score(&self, head: usize, sibling: Option<usize>, word: usize) -> f32 {
        self.log_probability(
            &self.sentence.tag_contexts(head, side(head, word), sibling),
            self.sentence.tags[word].into(),
            0.02,
        )
    }

    /// Sets the chart's factors for the sentence, except those of [`TripleScores`].
    pub fn fill<S: Semiring>(&self, chart: &mut Chart<S>) {
        let Self { table, sentence } = self;
        let len = self.sentence.tags.len();
        let length_bias = table.get(length_key()).unwrap_or(0.0);
        let link_score = |head: usize, word: usize| {
            let mut score =
                table.get(bias_key(sentence.tags.get(head).copied(), sentence.tags[word])).unwrap_or(0.0);
            sentence.each_link_choice(head, word, |contexts, outcome, floor| {
                score += self.log_probability(contexts, outcome, floor);
            });
            score
        };
        chart.reset(len);
        for head in 0..len {
            chart.set_link(ROOT, head, S::from_log(link_score(ROOT, head)));
            for (side, words) in [(LEFT, 0..head), (RIGHT, head + 1..len)] {
                let decision = |stops: bool, first: bool| {
                    self.log_probability(&sentence.stop_contexts(head, side, first), stops.into(), 0.5)
                };
                chart.set_stops(
                    head,
                    side,
                    S::from_log(decision(true, true)),
                    S::from_log(decision(true, false)),
                );
                let continue_first = decision(false, true);
                let continue_later = decision(false, false);
                for word in words {
                    chart.set_link(
                        head,
                        word,
                        S::from_log(
                            link_score(head, word)
                                + continue_later
                                + length_bias * head.abs_diff(word) as f32,
                        ),
                    );
                    chart.set_first(
                        head,
                        word,
                        S::from_log(continue_first - continue_later + self.tag_score(head, None, word)),
                    );
                }
            }
        }
    }
}

impl TripleScores for ValenceScorer<'_> {
    fn link_key(&self, head: usize, word: usize) -> Option<u32> {
        // The key packs both positions, which a chart keeps far below 2^16.
        Some((head << 16 | word) as u32)
    }

    fn score(&self, link_key: u32, sibling: usize) -> f32 {
        self.tag_score(link_key as usize >> 16, Some(sibling), link_key as usize & 0xffff)
    }
}
