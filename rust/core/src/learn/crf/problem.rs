//! The sequences to learn from, and what one of them adds to the objective and its gradient.

use rayon::prelude::*;

use super::dataset::Sequence;
use super::hits::Hit;
use super::{Chain, Dataset, LabelId, MARGIN, Role, Target, Trellis};
use crate::base::runtime::Job;
use crate::{Error, Result};

/// The labels of a model, and those that each position allows.
pub(super) struct Targets {
    pub labels: Vec<String>,
    /// The labels of each [`Target`].
    sets: Vec<Vec<LabelId>>,
    pub positions: Vec<Target>,
}

impl Targets {
    /// Keeps the labels that are fixed or that a training sequence has.
    pub fn new(data: &mut Dataset) -> Result<Self> {
        let mut kept: Vec<bool> = (0..data.labels.len()).map(|label| label < data.fixed_labels).collect();
        let trained = data.sequences.iter().filter(|sequence| sequence.weight() > 0.0);
        let mut known = trained
            .flat_map(|own| &data.targets[own.positions.clone()])
            .filter(|&&target| target != Target::ANY)
            .peekable();
        if known.peek().is_none() {
            return Err(Error::Input("there is nothing to train on: no token has a label".into()));
        }
        known
            .flat_map(|target| &data.sets[target.0 as usize - 1])
            .for_each(|&label| kept[label as usize] = true);
        let (mut labels, mut ids) = (Vec::new(), Vec::new());
        for (name, kept) in data.labels.iter().zip(kept) {
            ids.push(kept.then_some(labels.len() as LabelId));
            labels.extend(kept.then(|| name.clone()));
        }
        if let [only] = &labels[..] {
            return Err(Error::Input(format!(
                "the data have only one label, {only:?}; a tagger needs two or more"
            )));
        }
        let sets = data.sets.iter().map(|set| set.iter().filter_map(|&label| ids[label as usize]).collect());
        let sets = [(0..labels.len() as LabelId).collect()].into_iter().chain(sets).collect();
        Ok(Self { labels, sets, positions: std::mem::take(&mut data.targets) })
    }

    #[inline(always)]
    pub fn set(&self, target: Target) -> &[LabelId] {
        &self.sets[target.0 as usize]
    }

    pub fn of(&self, sequence: &Sequence) -> &[Target] {
        &self.positions[sequence.positions.clone()]
    }

    /// Whether each position has one label.
    pub fn is_full(&self, sequence: &Sequence) -> bool {
        self.of(sequence).iter().all(|&target| self.set(target).len() == 1)
    }

    /// The first position from which no path goes on, if there is one.
    pub fn dead_end(&self, sequence: &Sequence, forbidden: &[bool]) -> Option<usize> {
        let count = self.labels.len();
        let (mut reached, mut next) = (vec![count], Vec::new());
        for (position, &target) in self.of(sequence).iter().enumerate() {
            let labels = self.set(target).iter().map(|&label| label as usize);
            next.clear();
            next.extend(
                labels.filter(|later| reached.iter().any(|earlier| !forbidden[earlier * count + later])),
            );
            std::mem::swap(&mut reached, &mut next);
            let last = position + 1 == sequence.positions.len();
            if reached.iter().all(|label| last && forbidden[(count + 1) * count + label]) {
                return Some(position);
            }
        }
        None
    }
}

/// One thread's memory.
#[derive(Default)]
pub(super) struct Scratch {
    pub trellis: Trellis,
    path: Vec<LabelId>,
}

/// All that is needed to score the sequences under some weights. Those are the slots of the
/// attributes, and then the transitions.
pub(super) struct Problem {
    pub targets: Targets,
    pub sequences: Vec<Sequence>,
    pub hits: Vec<Hit>,
    pub cells: Vec<u16>,
    /// Where the transitions start.
    pub slots: usize,
}

impl Problem {
    pub fn labels(&self) -> usize {
        self.targets.labels.len()
    }

    pub fn chain(&self, weights: &[f32]) -> Chain {
        Chain::new(self.labels(), &weights[self.slots..])
    }

    /// Where a sequence's margin starts, in a table of them all with one margin between each two.
    pub fn first_row(number: usize, sequence: &Sequence) -> usize {
        sequence.positions.start + number * MARGIN
    }

    pub fn score(&self, sequence: &Sequence, weights: &[f32], trellis: &mut Trellis) {
        trellis.reset(self.labels(), sequence.positions.len());
        trellis.add(&self.hits[sequence.hits.clone()], weights, &self.cells);
    }

    fn restrict(&self, sequence: &Sequence, trellis: &mut Trellis) {
        for (position, &target) in
            self.targets.of(sequence).iter().enumerate().filter(|(_, target)| **target != Target::ANY)
        {
            trellis.restrict(position, |label| self.targets.set(target).contains(&(label as LabelId)));
        }
    }

    /// Returns `weight log(Z / Z_allowed)` for a scored sequence. Its slope by each score replaces
    /// `residuals`, and its slope by each transition is added to `counts`.
    pub fn learn(
        &self,
        sequence: &Sequence,
        chain: &Chain,
        scratch: &mut Scratch,
        residuals: &mut [f32],
        counts: &mut [f64],
    ) -> f64 {
        let (Scratch { trellis, path }, weight) = (scratch, sequence.weight());
        let all = trellis.expect(chain, Some((counts, weight.into())));
        residuals.iter_mut().zip(&trellis.marginals).for_each(|(own, share)| *own = weight * share);
        let allowed = if self.targets.is_full(sequence) {
            path.clear();
            path.extend(self.targets.of(sequence).iter().map(|&target| self.targets.set(target)[0]));
            self.count(path, -weight, trellis.stride, residuals, counts);
            trellis.score(chain, path)
        } else {
            self.restrict(sequence, trellis);
            let allowed = trellis.expect(chain, Some((counts, (-weight).into())));
            residuals.iter_mut().zip(&trellis.marginals).for_each(|(own, share)| *own -= weight * share);
            allowed
        };
        f64::from(weight) * (all - allowed)
    }

    /// As [`Self::learn`], with the best path and the best allowed one in place of all. Returns the
    /// weight of the positions that are wrong.
    pub fn correct(
        &self,
        sequence: &Sequence,
        chain: &Chain,
        scratch: &mut Scratch,
        residuals: &mut [f32],
        counts: &mut [f64],
    ) -> f64 {
        let (errors, weight) = (self.errors(sequence, chain, scratch), sequence.weight());
        if errors > 0 {
            let Scratch { trellis, path } = scratch;
            residuals.fill(0.0);
            self.count(path, weight, trellis.stride, residuals, counts);
            self.restrict(sequence, trellis);
            trellis.best(chain, path);
            self.count(path, -weight, trellis.stride, residuals, counts);
        }
        errors as f64 * f64::from(weight)
    }

    fn count(&self, path: &[LabelId], weight: f32, stride: usize, residuals: &mut [f32], counts: &mut [f64]) {
        let (labels, mut earlier) = (self.labels(), self.labels());
        for (position, &label) in path.iter().enumerate() {
            residuals[position * stride + label as usize] += weight;
            counts[earlier * labels + label as usize] += f64::from(weight);
            earlier = label as usize;
        }
        if !path.is_empty() {
            counts[(labels + 1) * labels + earlier] += f64::from(weight);
        }
    }

    /// The positions of a scored sequence where the best path has a label that is not allowed.
    fn errors(&self, sequence: &Sequence, chain: &Chain, Scratch { trellis, path }: &mut Scratch) -> usize {
        trellis.best(chain, path);
        self.targets
            .of(sequence)
            .iter()
            .zip(&*path)
            .filter(|&(&target, label)| !self.targets.set(target).contains(label))
            .count()
    }

    /// The errors on the held-out sequences, if there are any such.
    pub fn held_out_errors(&self, weights: &[f32], job: &Job) -> Result<Option<usize>> {
        let held_out: Vec<_> =
            self.sequences.iter().filter(|sequence| sequence.role == Role::HeldOut).collect();
        if held_out.is_empty() {
            return Ok(None);
        }
        let chain = self.chain(weights);
        let count = |scratch: &mut Scratch, sequence| {
            self.score(sequence, weights, &mut scratch.trellis);
            job.check().map(|()| self.errors(sequence, &chain, scratch))
        };
        held_out.into_par_iter().map_init(Scratch::default, count).sum::<Result<usize>>().map(Some)
    }
}
