//! The dependency model with valence (Klein and Manning 2004), with distances and back-off.
//!
//! On each side a head decides whether to stop or to go on, knowing whether it has a dependent there
//! yet. It then draws the dependent's tag, its distance and its word. Each choice backs off from the
//! words to the tags. An induced model has only the coarsest level.

use super::chart::{Chart, LEFT, RIGHT, ROOT, Triples, side};
use super::semiring::Semiring;
use super::table::{Counts, Table, context};
use super::tree::each_dependent;
use super::treebank::Symbol;
use super::words::Word;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;

/// The counts that each distinct outcome leaves to the coarser context.
const SMOOTHING: f64 = 10.0;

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

/// That of stopping, whose outcome is 1 for yes.
pub fn stop_context(tag: Symbol, side: usize, first: bool) -> u64 {
    context([STOP, tag.into(), side as u64, first.into()])
}

/// That of a dependent's tag.
pub fn tag_context(tag: Symbol, side: usize, first: bool) -> u64 {
    context([TAG, tag.into(), side as u64, first.into()])
}

/// The key of what an induced model adds to the logarithm of a link; without a head, of a root.
pub fn bias_key(head: Option<Symbol>, tag: Symbol) -> u64 {
    context([BIAS, head.map_or(NONE, u64::from), tag.into()])
}

/// That of what it adds for each word that a link spans.
pub fn length_key() -> u64 {
    context([BIAS])
}

/// A sentence as the model sees it.
#[derive(Clone, Copy)]
pub struct Sentence<'a> {
    pub words: &'a [Word],
    pub tags: &'a [Symbol],
}

impl Sentence<'_> {
    fn parts(self, at: usize) -> [u64; 3] {
        self.words.get(at).map_or([NONE; 3], |word| [self.tags[at].into(), word.ending, word.whole])
    }

    /// The contexts of a choice by `head`, from `coarsest` to those with its word.
    fn refined(self, coarsest: u64, head: usize) -> [u64; 3] {
        let [_, ending, word] = self.parts(head);
        [coarsest, context([coarsest, ending]), context([coarsest, ending, word])]
    }

    fn stop(self, head: usize, side: usize, first: bool) -> [u64; 3] {
        self.refined(stop_context(self.tags[head], side, first), head)
    }

    fn tag(self, head: usize, side: usize, sibling: Option<usize>) -> [u64; 4] {
        let coarsest = tag_context(self.tags[head], side, sibling.is_none());
        let [after, ending, word] =
            self.refined(context([coarsest, self.parts(sibling.unwrap_or(ROOT))[0], TAG]), head);
        [coarsest, after, ending, word]
    }

    /// Shows `visit` the contexts, the outcome and the floor of the other choices that a link takes.
    fn link(self, head: usize, word: usize, mut visit: impl FnMut(&[u64], u64, f32)) {
        let ([above, _, head_word], [tag, ending, whole], side) =
            (self.parts(head), self.parts(word), side(head, word) as u64);
        let (own, linked) = (context([WORD, tag]), context([WORD, tag, above, side]));
        visit(&[own, linked, context([linked, head_word])], ending, 1e-3);
        let (own, linked) = (context([own, ending]), context([linked, ending, WORD]));
        visit(&[own, linked, context([linked, head_word])], whole, 1e-3);
        if head == ROOT {
            return visit(&[root_context()], tag, 0.02);
        }
        let distance = head.abs_diff(word);
        let (bin, linked) = (
            if distance < 6 { distance } else { 4 + distance.ilog2().min(5) as usize },
            context([DISTANCE, tag, above, side]),
        );
        // A wide bin shares its probability among its distances only in name, so the model is deficient.
        visit(&[context([DISTANCE, side]), linked, context([linked, whole])], bin as u64, 0.1);
    }
}

/// Smoothed relative frequencies in some trees.
pub fn train<'a>(
    trees: impl Iterator<Item = (Vec<Word>, &'a [Symbol], &'a [usize])>,
    job: &Job,
) -> Result<Table> {
    let mut counts = Counts::default();
    for (words, tags, heads) in trees {
        let own = Sentence { words: &words, tags };
        (0..heads.len()).for_each(|word| {
            own.link(heads[word], word, |contexts, outcome, _| counts.add(contexts, outcome, 1.0));
        });
        each_dependent(heads, |head, side, sibling, word| {
            counts.add(&own.stop(head, side, sibling.is_none()), word.is_none().into(), 1.0);
            word.into_iter()
                .for_each(|word| counts.add(&own.tag(head, side, sibling), tags[word].into(), 1.0));
        });
        job.check()?;
    }
    Ok(Table::new(counts.smoothed(SMOOTHING)))
}

/// A sentence under a model.
pub struct Scored<'a> {
    pub table: &'a Table,
    pub sentence: Sentence<'a>,
}

impl Scored<'_> {
    fn log(&self, contexts: &[u64], outcome: u64, floor: f32) -> f32 {
        ln32(self.table.probability(contexts, outcome, floor).max(f32::MIN_POSITIVE))
    }

    fn next(&self, head: usize, sibling: Option<usize>, word: usize) -> f32 {
        self.log(&self.sentence.tag(head, side(head, word), sibling), self.sentence.tags[word].into(), 0.02)
    }

    /// Sets the factors of the sentence, but for those of [`Triples`].
    pub fn fill<S: Semiring>(&self, chart: &mut Chart<S>) {
        let (Self { table, sentence }, len) = (self, self.sentence.tags.len());
        let length = table.get(length_key()).unwrap_or(0.0);
        let link = |head: usize, word: usize| {
            let mut score =
                table.get(bias_key(sentence.tags.get(head).copied(), sentence.tags[word])).unwrap_or(0.0);
            sentence.link(head, word, |contexts, outcome, floor| score += self.log(contexts, outcome, floor));
            score
        };
        chart.reset(len);
        for head in 0..len {
            chart.set_link(ROOT, head, S::lift(link(ROOT, head)));
            for (side, words) in [(LEFT, 0..head), (RIGHT, head + 1..len)] {
                let [stops, goes] = [1, 0].map(|stop| {
                    [true, false].map(|first| self.log(&sentence.stop(head, side, first), stop, 0.5))
                });
                chart.set_stops(head, side, stops.map(S::lift));
                for word in words {
                    chart.set_link(
                        head,
                        word,
                        S::lift(link(head, word) + goes[1] + length * head.abs_diff(word) as f32),
                    );
                    chart.set_first(head, word, S::lift(goes[0] - goes[1] + self.next(head, None, word)));
                }
            }
        }
    }
}

impl Triples for Scored<'_> {
    fn start(&self, head: usize, word: usize) -> Option<u32> {
        Some((head << 16 | word) as u32)
    }

    fn score(&self, start: u32, sibling: usize) -> f32 {
        self.next(start as usize >> 16, Some(sibling), start as usize & 0xffff)
    }
}
