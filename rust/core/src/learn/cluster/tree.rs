//! The tree of clusters, grown from the top (Gao, Goodman, Cao and Li 2002).

use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;

use super::cells::{Cell, Row};
use super::entropy::Entropy;
use super::exchange::{Contexts, Exchange};
use super::split::Members;
use super::{Bigrams, Metric};
use crate::Result;
use crate::base::runtime::{Job, Random};
use crate::text::WordId;

/// Words move until a pass over all of them gains less than this many nats a token.
const TOLERANCE: f64 = 0.02;
/// With fewer classes than this, a split looks at the neighbouring words, since their classes say too little.
const MIN_CONTEXT_CLASSES: usize = 8;

/// A way to cut one class in two.
struct Split {
    class: usize,
    gain: f64,
    /// The half, 0 or 1, of each of its words.
    halves: Vec<u8>,
}

/// Two classes, and what the objective loses if they become one.
#[derive(Clone, Copy)]
struct Merge {
    loss: f64,
    first: usize,
    second: usize,
}

/// A partition of the words, whose classes are the leaves of a binary tree.
#[derive(Clone)]
pub struct Tree<'a> {
    bigrams: &'a Bigrams,
    metric: Metric,
    seed: u64,
    /// The words that are clustered, the most frequent first.
    words: Vec<WordId>,
    /// The class of each word. The markers, and words that do not occur, have the one after the last.
    pub class_of: Vec<u32>,
    /// For each class, the path from the root in zeros and ones.
    pub paths: Vec<String>,
    /// Counts the rounds of splits, so that each draws different random numbers.
    rounds: u64,
}

impl<'a> Tree<'a> {
    /// One class for all words.
    pub fn new(bigrams: &'a Bigrams, metric: Metric, seed: u64) -> Self {
        let words = bigrams.words();
        let mut class_of = vec![1; bigrams.counts.len()];
        words.iter().for_each(|&word| class_of[word as usize] = 0);
        Self { bigrams, metric, seed, words, class_of, paths: vec![String::new()], rounds: 0 }
    }

    /// The most classes that the tree can have: one for each word.
    pub fn capacity(&self) -> usize {
        self.words.len()
    }

    /// Adds levels until there are `classes`. After each level, words may move between any two classes.
    pub fn grow(&mut self, classes: usize, job: &Job) -> Result<()> {
        while self.paths.len() < classes.min(self.capacity()) {
            let before = self.paths.len();
            self.split(classes - before, job)?;
            self.exchange_words(TOLERANCE, job)?;
            job.advance(self.paths.len() - before)?;
        }
        Ok(())
    }

    /// Makes moves that no single word can: splits the classes that gain most, and merges as many
    /// pairs that lose least. It keeps each of the `rounds` that helps, and ends with fine moves.
    pub fn refine(&mut self, rounds: usize, job: &Job) -> Result<()> {
        let classes = self.paths.len();
        let mut best = self.exchange_words(TOLERANCE, job)?;
        let mut extra = classes.div_ceil(4);
        for _ in 0..rounds {
            let mut trial = self.clone();
            trial.split(extra, job)?;
            trial.exchange_words(4.0 * TOLERANCE, job)?;
            while trial.paths.len() > classes {
                trial.merge(classes, job)?;
            }
            let value = trial.exchange_words(TOLERANCE, job)?;
            self.rounds = trial.rounds;
            if value > best {
                (*self, best) = (trial, value);
            } else {
                extra = extra.div_ceil(2);
            }
            job.advance(classes)?;
        }
        self.exchange_words(TOLERANCE / 20.0, job).map(drop)
    }

    fn tokens(&self) -> f64 {
        self.words.iter().map(|&word| f64::from(self.bigrams.counts[word as usize])).sum()
    }

    /// Exchanges words, and returns the objective.
    fn exchange_words(&mut self, tolerance: f64, job: &Job) -> Result<f64> {
        let min_gain = tolerance * self.tokens();
        let mut exchange = Exchange::new(self.bigrams, self.metric, &mut self.class_of, self.paths.len());
        loop {
            let mut borderline = Vec::new();
            let gain = exchange.pass(&self.words, &mut borderline, job)?;
            // The few borderline words are exchanged among themselves before all are tried again.
            while exchange.pass(&std::mem::take(&mut borderline), &mut borderline, job)? > min_gain / 8.0 {}
            if gain <= min_gain {
                return Ok(exchange.objective());
            }
        }
    }

    /// Splits up to `max_splits` classes, those that gain most.
    fn split(&mut self, max_splits: usize, job: &Job) -> Result<()> {
        let classes = self.paths.len();
        let bigrams = self.bigrams;
        let mut members = vec![Vec::new(); classes];
        self.words.iter().for_each(|&word| members[self.class_of[word as usize] as usize].push(word));
        self.rounds += 1;

        let identity: Vec<u32> = (0..self.class_of.len() as u32).collect();
        let (neighbours, width) = if classes < MIN_CONTEXT_CLASSES {
            (&identity, identity.len())
        } else {
            (&self.class_of, classes + 1)
        };
        let halve = |(table, contexts): &mut (Members, Contexts), (class, words): (usize, &Vec<WordId>)| {
            table.clear();
            for &word in words {
                contexts.gather(bigrams, self.metric, neighbours, width, word);
                table.push(bigrams.counts[word as usize], contexts.with_repeats(neighbours[word as usize]));
            }
            let mut random = Random::new(self.seed, self.rounds << 32 | class as u64);
            let (gain, halves) = table.split(self.metric.sides(), &mut random, job)?;
            Ok(Split { class, gain, halves })
        };
        let divisible = members.par_iter().enumerate().filter(|(_, words)| words.len() > 1);
        let mut splits: Vec<_> = divisible.map_init(Default::default, halve).collect::<Result<_>>()?;
        splits.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        splits.truncate(max_splits);
        let outside = (classes + splits.len()) as u32;
        self.class_of.iter_mut().filter(|class| **class == classes as u32).for_each(|class| *class = outside);
        for Split { class, halves, .. } in splits {
            for (&word, _) in members[class].iter().zip(&halves).filter(|&(_, &half)| half != halves[0]) {
                self.class_of[word as usize] = self.paths.len() as u32;
            }
            self.paths.push(format!("{}1", self.paths[class]));
            self.paths[class].push('0');
        }
        Ok(())
    }

    /// Merges the cheapest disjoint pairs of classes, until `classes` are left or there is no such pair.
    fn merge(&mut self, classes: usize, job: &Job) -> Result<()> {
        let size = self.paths.len();
        let entropy = Entropy::new();
        let Exchange { rows, totals, .. } =
            Exchange::new(self.bigrams, self.metric, &mut self.class_of, size);
        let rows: Vec<Vec<Cell>> = rows.iter().map(Row::cells).collect();
        let mut columns = vec![Vec::new(); size + 1];
        for row in &rows {
            row.iter().enumerate().for_each(|(index, cell)| columns[cell.class as usize].push(&row[index..]));
        }
        let merge_gain = |a: u32, b: u32| entropy.of(a + b) - entropy.of(a) - entropy.of(b);
        let partners = |class: usize| {
            let sides = self.metric.sides();
            let mut losses: Vec<f64> =
                totals.iter().map(|&total| sides * merge_gain(totals[class], total)).collect();
            for cells in &columns[class] {
                cells[1..].iter().for_each(|other| {
                    losses[other.class as usize] -= merge_gain(cells[0].count, other.count);
                });
            }
            let mut pairs: Vec<_> = (class + 1..size)
                .map(|other| Merge { loss: losses[other], first: class, second: other })
                .collect();
            // With many classes, only each one's cheapest partners are kept.
            let max_partners = ((1 << 22) / size).max(16);
            if pairs.len() > max_partners {
                pairs.select_nth_unstable_by(max_partners, |a, b| {
                    a.loss.total_cmp(&b.loss).then(a.second.cmp(&b.second))
                });
                pairs = pairs[..max_partners].to_vec();
                pairs.sort_by_key(|pair| pair.second);
            }
            job.check().map(|()| pairs)
        };
        let mut pairs = (0..size).into_par_iter().map(partners).collect::<Result<Vec<_>>>()?.concat();
        pairs.par_sort_by(|a, b| a.loss.total_cmp(&b.loss));

        let mut target: Vec<usize> = (0..=size).collect();
        let mut taken = vec![false; size];
        let mut remaining = size;
        for Merge { first: a, second: b, .. } in pairs {
            if remaining > classes && !taken[a] && !taken[b] {
                let (kept, absorbed) = if totals[a] >= totals[b] { (a, b) } else { (b, a) };
                (taken[a], taken[b]) = (true, true);
                target[absorbed] = kept;
                remaining -= 1;
                self.remove_leaf(absorbed);
                job.check()?;
            }
        }
        let survivors: Vec<usize> = (0..=size).filter(|&class| target[class] == class).collect();
        let numbers: Vec<usize> =
            target.iter().map(|kept| survivors.partition_point(|class| class < kept)).collect();
        self.class_of.iter_mut().for_each(|class| *class = numbers[*class as usize] as u32);
        self.paths = survivors[..remaining].iter().map(|&class| self.paths[class].clone()).collect();
        Ok(())
    }

    /// Removes a class from the tree. Its sibling takes its parent's place.
    fn remove_leaf(&mut self, class: usize) {
        let mut parent = std::mem::take(&mut self.paths[class]);
        parent.pop();
        for path in
            self.paths.iter_mut().filter(|path| path.len() > parent.len() && path.starts_with(&parent))
        {
            path.remove(parent.len());
        }
    }
}
