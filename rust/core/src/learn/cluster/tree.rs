//! The tree of clusters, grown from the top (Gao, Goodman, Cao and Li 2002).

use rayon::prelude::*;

use super::entropy::Entropy;
use super::exchange::{Contexts, Exchange};
use super::split::Members;
use super::{Bigrams, Metric};
use crate::Result;
use crate::base::runtime::{Job, Random};
use crate::text::WordId;

/// Words move until a pass over all of them gains less than this many nats a token.
const TOLERANCE: f64 = 0.02;
/// Fewer classes than this say too little about a word's neighbours to split by.
const FEW: usize = 8;

/// A partition of the words, whose classes are the leaves of a binary tree.
#[derive(Clone)]
pub struct Tree<'a> {
    bigrams: &'a Bigrams,
    metric: Metric,
    seed: u64,
    /// Those that are clustered, the most frequent first.
    words: Vec<WordId>,
    /// The class of each word. The markers, and words that do not occur, have the one after the last.
    pub class_of: Vec<u32>,
    /// For each class, the way from the root in zeros and ones.
    pub paths: Vec<String>,
    /// Counts the rounds of splits, so that each has its own random numbers.
    rounds: u64,
}

impl<'a> Tree<'a> {
    /// One class for all words.
    pub fn new(bigrams: &'a Bigrams, metric: Metric, seed: u64) -> Self {
        let (words, mut class_of) = (bigrams.words(), vec![1; bigrams.counts.len()]);
        words.iter().for_each(|&word| class_of[word as usize] = 0);
        Self { bigrams, metric, seed, words, class_of, paths: vec![String::new()], rounds: 0 }
    }

    /// The most classes that it can have.
    pub fn capacity(&self) -> usize {
        self.words.len()
    }

    /// Adds levels until there are `classes`. After each, words may move between any two.
    pub fn grow(&mut self, classes: usize, job: &Job) -> Result<()> {
        while self.paths.len() < classes.min(self.capacity()) {
            let before = self.paths.len();
            self.split(classes - before, job)?;
            self.settle(TOLERANCE, job)?;
            job.advance(self.paths.len() - before)?;
        }
        Ok(())
    }

    /// Makes moves that no single word can: splits the classes that gain most, and merges as many
    /// pairs that lose least. It keeps each of the `rounds` that helps, and ends with fine moves.
    pub fn refine(&mut self, rounds: usize, job: &Job) -> Result<()> {
        let (classes, mut best) = (self.paths.len(), self.settle(TOLERANCE, job)?);
        let mut extra = classes.div_ceil(4);
        for _ in 0..rounds {
            let mut trial = self.clone();
            trial.split(extra, job)?;
            trial.settle(4.0 * TOLERANCE, job)?;
            while trial.paths.len() > classes {
                trial.merge(classes, job)?;
            }
            let value = trial.settle(TOLERANCE, job)?;
            self.rounds = trial.rounds;
            if value > best {
                (*self, best) = (trial, value);
            } else {
                extra = extra.div_ceil(2);
            }
            job.advance(classes)?;
        }
        self.settle(TOLERANCE / 20.0, job).map(drop)
    }

    fn tokens(&self) -> f64 {
        self.words.iter().map(|&word| f64::from(self.bigrams.counts[word as usize])).sum()
    }

    /// Exchanges words, and returns the objective.
    fn settle(&mut self, tolerance: f64, job: &Job) -> Result<f64> {
        let enough = tolerance * self.tokens();
        let mut exchange = Exchange::new(self.bigrams, self.metric, &mut self.class_of, self.paths.len());
        loop {
            let mut restless = Vec::new();
            let gain = exchange.pass(&self.words, &mut restless, job)?;
            // The few words that were near a move settle among themselves before all are tried again.
            while exchange.pass(&std::mem::take(&mut restless), &mut restless, job)? > enough / 8.0 {}
            if gain <= enough {
                return Ok(exchange.objective());
            }
        }
    }

    /// Splits at most `most` classes, those that gain most.
    fn split(&mut self, most: usize, job: &Job) -> Result<()> {
        let (classes, bigrams) = (self.paths.len(), self.bigrams);
        let mut members = vec![Vec::new(); classes];
        self.words.iter().for_each(|&word| members[self.class_of[word as usize] as usize].push(word));
        self.rounds += 1;

        let own: Vec<u32> = (0..self.class_of.len() as u32).collect();
        let (neighbours, width) =
            if classes < FEW { (&own, own.len()) } else { (&self.class_of, classes + 1) };
        let halve = |(table, contexts): &mut (Members, Contexts), (class, words): (usize, &Vec<WordId>)| {
            table.clear();
            for &word in words {
                contexts.gather(bigrams, self.metric, neighbours, width, word);
                table.push(bigrams.counts[word as usize], contexts.with_repeats(neighbours[word as usize]));
            }
            let mut random = Random::new(self.seed, self.rounds << 32 | class as u64);
            let (gain, halves) = table.split(self.metric.sides(), &mut random, job)?;
            Ok((class, gain, halves))
        };
        let divisible = members.par_iter().enumerate().filter(|(_, words)| words.len() > 1);
        let mut splits: Vec<_> = divisible.map_init(Default::default, halve).collect::<Result<_>>()?;
        splits.sort_by(|a, b| b.1.total_cmp(&a.1));
        splits.truncate(most);
        let outside = (classes + splits.len()) as u32;
        self.class_of.iter_mut().filter(|class| **class == classes as u32).for_each(|class| *class = outside);
        for (class, _, halves) in splits {
            for (&word, _) in members[class].iter().zip(&halves).filter(|&(_, &half)| half != halves[0]) {
                self.class_of[word as usize] = self.paths.len() as u32;
            }
            self.paths.push(format!("{}1", self.paths[class]));
            self.paths[class].push('0');
        }
        Ok(())
    }

    /// Merges the cheapest pairs that share no class, until `classes` are left or no such pair is.
    fn merge(&mut self, classes: usize, job: &Job) -> Result<()> {
        let (size, entropy) = (self.paths.len(), Entropy::new());
        let Exchange { rows, totals, .. } =
            Exchange::new(self.bigrams, self.metric, &mut self.class_of, size);
        let rows: Vec<Vec<(u32, u32)>> = rows.iter().map(super::cells::Row::cells).collect();
        let mut columns = vec![Vec::new(); size + 1];
        for row in &rows {
            row.iter().enumerate().for_each(|(at, cell)| columns[cell.0 as usize].push(&row[at..]));
        }
        let together = |a: u32, b: u32| entropy.of(a + b) - entropy.of(a) - entropy.of(b);
        let partners = |class: usize| {
            let sides = self.metric.sides();
            let mut losses: Vec<f64> =
                totals.iter().map(|&total| sides * together(totals[class], total)).collect();
            for cells in &columns[class] {
                cells[1..]
                    .iter()
                    .for_each(|&(other, count)| losses[other as usize] -= together(cells[0].1, count));
            }
            let mut pairs: Vec<_> = (class + 1..size).map(|other| (losses[other], class, other)).collect();
            // With many classes, only each one's cheapest partners are kept.
            let most = ((1 << 22) / size).max(16);
            if pairs.len() > most {
                pairs.select_nth_unstable_by(most, |a, b| a.0.total_cmp(&b.0).then(a.2.cmp(&b.2)));
                pairs = pairs[..most].to_vec();
                pairs.sort_by_key(|pair| pair.2);
            }
            job.check().map(|()| pairs)
        };
        let mut pairs = (0..size).into_par_iter().map(partners).collect::<Result<Vec<_>>>()?.concat();
        pairs.par_sort_by(|a, b| a.0.total_cmp(&b.0));

        let (mut target, mut taken, mut left): (Vec<usize>, _, _) =
            ((0..=size).collect(), vec![false; size], size);
        for (_, a, b) in pairs {
            if left > classes && !taken[a] && !taken[b] {
                let (kept, gone) = if totals[a] >= totals[b] { (a, b) } else { (b, a) };
                (taken[a], taken[b], target[gone], left) = (true, true, kept, left - 1);
                self.remove_leaf(gone);
                job.check()?;
            }
        }
        let survivors: Vec<usize> = (0..=size).filter(|&class| target[class] == class).collect();
        let numbers: Vec<usize> =
            target.iter().map(|kept| survivors.partition_point(|class| class < kept)).collect();
        self.class_of.iter_mut().for_each(|class| *class = numbers[*class as usize] as u32);
        self.paths = survivors[..left].iter().map(|&class| self.paths[class].clone()).collect();
        Ok(())
    }

    /// Its sibling takes its parent's place.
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
