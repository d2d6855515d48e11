//! Training the stages. Each learner runs on one thread, and several run side by side.
//!
//! The second stage must see the first as it will be on new text, so it learns from guesses that were
//! made without the sentence's own fold. Passes alternate between true tags and guessed ones.

use rayon::prelude::*;

use super::stages::{Candidate, Candidates, Design, Thirds, Work, softmax};
use super::weights::{Learner, Packed, ROW};
use super::{Discriminative, Settings};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::{Job, Random};
use crate::tasks::parse::chart::{Chart, ROOT};
use crate::tasks::parse::semiring::Log;
use crate::tasks::parse::tree::projectivized;
use crate::tasks::parse::treebank::Symbol;
use crate::tasks::parse::words::Word;

/// Sentences are guessed at in this many consecutive parts.
pub const FOLDS: usize = 4;
/// A row of weights must hold them all.
pub const MOST_RELATIONS: usize = ROW;
/// The second stage is the mean of this many learners.
const LEARNERS: usize = 2;
/// In each pass it takes this share of the words for unknown ones.
const HIDDEN: f64 = 0.15;
/// A gradient below this is not worth an update.
const SMALL: f32 = 0.02;
/// One sentence in this many is kept from the first learner, to find the scale of the scores on.
const HELD: usize = 40;

/// A tree to learn from.
pub struct Example<'a> {
    pub words: Vec<Word>,
    /// The true tags, and the guessed ones.
    pub tags: [&'a [Symbol]; 2],
    pub heads: &'a [usize],
    pub relations: &'a [Symbol],
    pub fold: usize,
}

struct Trainer<'a> {
    design: Design,
    examples: &'a [Example<'a>],
    tokens: usize,
    seed: u64,
    job: &'a Job,
}

impl Trainer<'_> {
    /// A table for `each` weights a token.
    fn learner(&self, each: usize, most: usize, rate: f32) -> Learner {
        Learner::new((self.tokens * each).clamp(1 << 12, most), rate)
    }

    /// Shows `visit` the chosen examples in random order for some passes, with the tags to use.
    #[inline(always)]
    fn passes(
        &self,
        stream: usize,
        passes: usize,
        chosen: impl Fn(usize) -> bool,
        mut visit: impl FnMut(usize, usize, &mut Work, &mut Random),
    ) -> Result<()> {
        let (mut random, mut work) = (Random::new(self.seed, stream as u64), Work::default());
        let mut order: Vec<usize> = (0..self.examples.len()).filter(|&number| chosen(number)).collect();
        for pass in 0..passes {
            random.shuffle(&mut order);
            for &number in &order {
                let (own, view) = (&self.examples[number], (pass + number) % 2);
                dispatch(
                    #[inline(always)]
                    || {
                        work.tokens.set(&own.words, own.tags[view]);
                        visit(number, view, &mut work, &mut random);
                    },
                );
                self.job.advance(1)?;
            }
        }
        Ok(())
    }

    /// The first stage, from all folds but one, or all.
    fn rough(&self, fold: usize) -> Result<Packed> {
        let (mut learner, mut shares) = (self.learner(4, 1 << 22, 0.1), Vec::new());
        self.passes(
            fold,
            3,
            |number| self.examples[number].fold != fold,
            #[inline(always)]
            |number, _, work, _| {
                work.start_rough(&self.design);
                for (word, &wanted) in self.examples[number].heads.iter().enumerate() {
                    work.rough_shares(&self.design, &learner, word, &mut shares);
                    shares[if wanted == ROOT { word } else { wanted }] -= 1.0;
                    for (head, &share) in shares.iter().enumerate().filter(|own| own.1.abs() > SMALL) {
                        work.rough(&self.design, head, word);
                        work.features.iter().for_each(|&feature| learner.update(feature, 0, -share));
                    }
                }
                learner.tick();
            },
        )?;
        Ok(Packed::new(&learner.averaged()))
    }

    /// The second stage, by the hinge loss: the true tree must win by 1 for each wrong head.
    fn fine(&self, run: usize, passes: usize, trees: &[(Vec<usize>, [Candidates; 2])]) -> Result<Vec<f32>> {
        let (mut learner, mut chart) = (self.learner(20, 1 << 25, 0.02), Chart::default());
        let mut changes = Vec::new();
        self.passes(
            FOLDS + 2 + run,
            passes,
            |number| run > 0 || number % HELD != HELD - 1,
            #[inline(always)]
            |number, view, work, random| {
                let (wanted, candidates) = (&trees[number].0, &trees[number].1[view]);
                let own = &self.examples[number];
                let hide = |&word: &Word| {
                    if random.uniform() < HIDDEN { Word { whole: 3, stem: 3, ..word } } else { word }
                };
                work.tokens.set(&own.words.iter().map(hide).collect::<Vec<_>>(), own.tags[view]);
                work.start_fine(&self.design, candidates);
                work.fill(
                    &self.design,
                    (&learner, 1.0),
                    candidates,
                    |head, word| f32::from(head != wanted[word]),
                    &mut chart,
                );
                let found = chart.best(&Thirds(work, &learner, 1.0));
                changes.clear();
                for (heads, other, sign) in
                    [(wanted, &found, 1.0), (&found, wanted, -1.0)].into_iter().filter(|_| found != *wanted)
                {
                    work.difference(&self.design, candidates, heads, other);
                    changes.extend(work.features.iter().map(|&feature| (feature, sign)));
                }
                changes.sort_unstable_by_key(|own: &(u32, f32)| own.0);
                for own in changes.chunk_by(|a, b| a.0 == b.0) {
                    learner.update(own[0].0, 0, own.iter().map(|own| own.1).sum());
                }
                learner.tick();
            },
        )?;
        Ok(learner.averaged())
    }

    fn relations(&self, count: usize) -> Result<Packed> {
        let (mut learner, mut shares) = (self.learner(10, 1 << 24, 0.1), vec![0.0; count]);
        self.passes(
            FOLDS + 1,
            if count > 1 { 4 } else { 0 },
            |_| true,
            #[inline(always)]
            |number, _, work, _| {
                let Example { heads, relations, .. } = self.examples[number];
                work.start_relations(&self.design, heads);
                for (word, &wanted) in relations.iter().enumerate() {
                    work.relation(&self.design, &learner, heads, word, &mut shares);
                    softmax(&mut shares);
                    shares[usize::from(wanted)] -= 1.0;
                    for (relation, &share) in shares.iter().enumerate().filter(|own| own.1.abs() > SMALL) {
                        work.features.iter().for_each(|&feature| learner.update(feature, relation, -share));
                    }
                }
                learner.tick();
            },
        )?;
        Ok(Packed::new(&learner.averaged()))
    }

    /// The tree that the chart can reach, and the candidates under each kind of tags, with that tree's among them.
    fn prepare(&self, own: &Example, rough: &Packed, work: &mut Work) -> (Vec<usize>, [Candidates; 2]) {
        let heads = projectivized(own.heads);
        let candidates = own.tags.map(|tags| {
            work.tokens.set(&own.words, tags);
            let mut all = dispatch(
                #[inline(always)]
                || work.candidates(&self.design, rough),
            );
            for (found, &head) in all
                .iter_mut()
                .zip(&heads)
                .filter(|(found, head)| found.iter().all(|own| own.head() != **head))
            {
                found.push(Candidate { head: head as u16, rank: u8::MAX, doubt: u8::MAX });
            }
            all
        });
        (heads, candidates)
    }

    /// The scale at which the probabilities of the held-out links are nearest the truth, in squares.
    fn scale(&self, weights: &Packed, trees: &[(Vec<usize>, [Candidates; 2])]) -> Result<f32> {
        let loss = |scale: f32| {
            let (mut work, mut chart, mut sum) = (Work::default(), Chart::<Log>::default(), 0.0);
            for (own, (heads, [_, candidates])) in self
                .examples
                .iter()
                .zip(trees)
                .skip(HELD - 1)
                .step_by(HELD)
                .filter(|own| own.0.heads.len() < 50)
                .take(200)
            {
                work.tokens.set(&own.words, own.tags[1]);
                work.start_fine(&self.design, candidates);
                work.fill(&self.design, (weights, scale), candidates, |_, _| 0.0, &mut chart);
                chart.inside_outside(&Thirds(&work, weights, scale));
                for (word, head) in candidates
                    .iter()
                    .enumerate()
                    .flat_map(|(word, own)| own.iter().map(move |own| (word, own.head())))
                {
                    let miss = chart.link_share(head, word) - f64::from(head == heads[word]);
                    sum += miss * miss;
                }
                self.job.check()?;
            }
            Ok((sum, scale))
        };
        let tried: Vec<(f64, f32)> =
            [1.0, 0.35, 0.5, 0.7, 1.4, 2.0, 2.8, 4.0].into_par_iter().map(loss).collect::<Result<_>>()?;
        Ok(tried.iter().fold(tried[0], |best, &own| if own.0 < best.0 { own } else { best }).1)
    }
}

impl Discriminative {
    /// Trains on trees with this many `relations`; the second stage for `passes`.
    pub fn train(
        examples: &[Example],
        relations: usize,
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<Self> {
        let trainer = Trainer {
            design: Design::usual(),
            examples,
            tokens: examples.iter().map(|own| own.heads.len()).sum(),
            seed,
            job,
        };
        job.begin("learning heads and relations", 0);
        let first =
            |task: usize| if task <= FOLDS { trainer.rough(task) } else { trainer.relations(relations) };
        let mut rough: Vec<Packed> =
            (0..FOLDS + 2).into_par_iter().with_max_len(1).map(first).collect::<Result<_>>()?;
        let prepare = |work: &mut Work, own: &Example| {
            job.check().map(|()| trainer.prepare(own, &rough[own.fold], work))
        };
        let trees: Vec<_> = examples.par_iter().map_init(Work::default, prepare).collect::<Result<_>>()?;
        job.begin("learning trees", passes.saturating_mul(LEARNERS * examples.len()));
        let runs: Vec<Vec<f32>> = (0..LEARNERS)
            .into_par_iter()
            .with_max_len(1)
            .map(|run| trainer.fine(run, passes, &trees))
            .collect::<Result<_>>()?;
        let mean: Vec<f32> = (0..runs[0].len())
            .map(|at| runs.iter().map(|run| run[at]).sum::<f32>() / LEARNERS as f32)
            .collect();
        let mut places = vec![[false; 2]; relations];
        for (&relation, &head) in examples.iter().flat_map(|own| own.relations.iter().zip(own.heads)) {
            places[usize::from(relation)][usize::from(head == ROOT)] = true;
        }
        let settings = Settings {
            scale: trainer.scale(&Packed::new(&runs[0]), &trees)?,
            templates: trainer.design,
            places,
        };
        let named = rough.remove(FOLDS + 1);
        Ok(Self { settings, weights: [rough.remove(FOLDS), Packed::new(&mean), named] })
    }
}
