//! The sequences to learn from, and what one of them adds to the objective and its gradient.

use crate::base::runtime::parallel::prelude::*;

use super::dataset::Sequence;
use super::edges::RowLayout;
use super::features::ActiveFeature;
use super::forward_backward::TransitionCounts;
use super::{Chain, Dataset, Evaluation, LabelId, MARGIN, Role, Target, Trellis};
use crate::base::runtime::Job;
use crate::{Error, Result};

/// The labels of a model, and those that each position allows.
pub(super) struct Targets {
    pub labels: Vec<String>,
    /// The labels of each [`Target`].
    sets: Vec<Vec<LabelId>>,
    /// The target of each position of every sequence.
    pub positions: Vec<Target>,
}

impl Targets {
    /// Keeps the labels that are fixed or that a training sequence has.
    pub fn new(data: &mut Dataset) -> Result<Self> {
        let mut kept: Vec<bool> = (0..data.labels.len()).map(|label| label < data.fixed_labels).collect();
        let trained = data.sequences.iter().filter(|sequence| sequence.weight() > 0.0);
        let mut labelled = trained
            .flat_map(|sequence| &data.targets[sequence.positions.clone()])
            .filter(|&&target| target != Target::ANY)
            .peekable();
        if labelled.peek().is_none() {
            return Err(Error::Input("there is nothing to train on: no token has a label".into()));
        }
        labelled
            .flat_map(|target| &data.sets[target.0 as usize - 1])
            .for_each(|&label| kept[label as usize] = true);
        let mut labels = Vec::new();
        let mut new_ids = Vec::new();
        for (name, kept) in data.labels.iter().zip(kept) {
            new_ids.push(kept.then_some(labels.len() as LabelId));
            labels.extend(kept.then(|| name.clone()));
        }
        let sets =
            data.sets.iter().map(|set| set.iter().filter_map(|&label| new_ids[label as usize]).collect());
        let sets = [(0..labels.len() as LabelId).collect()].into_iter().chain(sets).collect();
        Ok(Self { labels, sets, positions: std::mem::take(&mut data.targets) })
    }

    #[inline(always)]
    pub fn allowed(&self, target: Target) -> &[LabelId] {
        &self.sets[target.0 as usize]
    }

    pub fn of(&self, sequence: &Sequence) -> &[Target] {
        &self.positions[sequence.positions.clone()]
    }

    /// Whether each position of the sequence allows exactly one label.
    pub fn is_fully_labelled(&self, sequence: &Sequence) -> bool {
        self.of(sequence).iter().all(|&target| self.allowed(target).len() == 1)
    }

    /// The first position from which no path goes on, if there is one.
    pub fn dead_end(&self, sequence: &Sequence, forbidden: &[bool]) -> Option<usize> {
        let label_count = self.labels.len();
        // The row after those of the labels holds the transitions from the start.
        let mut reached = vec![label_count];
        let mut next = Vec::new();
        for (position, &target) in self.of(sequence).iter().enumerate() {
            let labels = self.allowed(target).iter().map(|&label| label as usize);
            next.clear();
            next.extend(
                labels
                    .filter(|later| reached.iter().any(|earlier| !forbidden[earlier * label_count + later])),
            );
            std::mem::swap(&mut reached, &mut next);
            let is_last = position + 1 == sequence.positions.len();
            if reached.iter().all(|label| is_last && forbidden[(label_count + 1) * label_count + label]) {
                return Some(position);
            }
        }
        None
    }
}

/// The working memory of one thread.
#[derive(Default)]
pub(super) struct Scratch {
    pub trellis: Trellis,
    path: Vec<LabelId>,
}

/// The training sequences, ready to be scored under a vector of weights. That vector holds the slots of the
/// attributes, and then the transitions.
pub(super) struct Problem {
    pub targets: Targets,
    pub sequences: Vec<Sequence>,
    pub features: Vec<ActiveFeature>,
    /// The cell of each sparse slot.
    pub cells: Vec<u16>,
    pub rows: RowLayout,
    /// The number of the attributes' slots, after which the transitions start.
    pub transitions_start: usize,
}

impl Problem {
    pub fn labels(&self) -> usize {
        self.targets.labels.len()
    }

    pub fn chain(&self, weights: &[f32]) -> Chain {
        Chain::new(self.labels(), &weights[self.transitions_start..])
    }

    /// Fills `trellis` with the label scores of `sequence`.
    pub fn score(&self, sequence: &Sequence, weights: &[f32], trellis: &mut Trellis) {
        trellis.reset_as(self.rows, self.labels(), sequence.positions.len());
        trellis.add(&self.features[sequence.features.clone()], weights, &self.cells);
    }

    /// Forbids the labels that the sequence's targets do not allow.
    fn restrict(&self, sequence: &Sequence, trellis: &mut Trellis) {
        for (position, &target) in
            self.targets.of(sequence).iter().enumerate().filter(|(_, target)| **target != Target::ANY)
        {
            trellis.restrict(position, |label| self.targets.allowed(target).contains(&(label as LabelId)));
        }
    }

    /// Returns the loss `weight * ln(Z / Z_allowed)` of a scored sequence (Yang and Vozila 2014). The loss's
    /// gradient with respect to each label score replaces `residuals`, and that with respect to each
    /// transition is added to `counts`.
    pub fn log_loss(
        &self,
        sequence: &Sequence,
        chain: &Chain,
        scratch: &mut Scratch,
        residuals: &mut [f32],
        counts: &mut [f64],
    ) -> f64 {
        let Scratch { trellis, path } = scratch;
        let weight = sequence.weight();
        let log_z = trellis.forward_backward(chain, Some(TransitionCounts { counts, weight: weight.into() }));
        residuals
            .iter_mut()
            .zip(&trellis.marginals)
            .for_each(|(residual, marginal)| *residual = weight * marginal);
        let log_z_allowed = if self.targets.is_fully_labelled(sequence) {
            path.clear();
            path.extend(self.targets.of(sequence).iter().map(|&target| self.targets.allowed(target)[0]));
            self.count_path(path, -weight, trellis.stride, residuals, counts);
            trellis.score(chain, path)
        } else {
            self.restrict(sequence, trellis);
            let log_z_allowed =
                trellis.forward_backward(chain, Some(TransitionCounts { counts, weight: (-weight).into() }));
            residuals
                .iter_mut()
                .zip(&trellis.marginals)
                .for_each(|(residual, marginal)| *residual -= weight * marginal);
            log_z_allowed
        };
        f64::from(weight) * (log_z - log_z_allowed)
    }

    /// As [`Self::log_loss`], with the best path and the best allowed path in place of the two expectations.
    /// Returns the weighted number of wrong positions.
    pub fn perceptron_loss(
        &self,
        sequence: &Sequence,
        chain: &Chain,
        scratch: &mut Scratch,
        residuals: &mut [f32],
        counts: &mut [f64],
    ) -> f64 {
        let errors = self.errors(sequence, chain, scratch);
        let weight = sequence.weight();
        if errors > 0 {
            let Scratch { trellis, path } = scratch;
            residuals.fill(0.0);
            self.count_path(path, weight, trellis.stride, residuals, counts);
            self.restrict(sequence, trellis);
            trellis.best(chain, path);
            self.count_path(path, -weight, trellis.stride, residuals, counts);
        }
        errors as f64 * f64::from(weight)
    }

    /// Adds `weight` for each label and each transition of `path`.
    fn count_path(
        &self,
        path: &[LabelId],
        weight: f32,
        stride: usize,
        residuals: &mut [f32],
        counts: &mut [f64],
    ) {
        let labels = self.labels();
        let mut earlier = self.labels();
        for (position, &label) in path.iter().enumerate() {
            residuals[position * stride + label as usize] += weight;
            counts[earlier * labels + label as usize] += f64::from(weight);
            if self.rows.has_edges() && position > 0 {
                let row = self.rows.edge_row(path.len(), position) - MARGIN + earlier;
                residuals[row * stride + label as usize] += weight;
            }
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
            .filter(|&(&target, label)| !self.targets.allowed(target).contains(label))
            .count()
    }

    /// How the held-out sequences are labelled under `weights`, or `None` if no sequence is held out.
    pub fn evaluate_held_out(&self, weights: &[f32], job: &Job) -> Result<Option<Evaluation>> {
        let held_out: Vec<_> =
            self.sequences.iter().filter(|sequence| sequence.role == Role::HeldOut).collect();
        if held_out.is_empty() {
            return Ok(None);
        }
        let chain = self.chain(weights);
        let label = |trellis: &mut Trellis, sequence: &&Sequence| {
            let mut path = Vec::new();
            self.score(sequence, weights, trellis);
            trellis.best(&chain, &mut path);
            job.check().map(|()| path)
        };
        let paths: Vec<Vec<LabelId>> =
            held_out.par_iter().map_init(Trellis::default, label).collect::<Result<_>>()?;
        let mut evaluation = Evaluation::new(&self.targets.labels);
        for (sequence, path) in held_out.into_iter().zip(paths) {
            evaluation
                .add(&path, self.targets.of(sequence).iter().map(|&target| self.targets.allowed(target)));
        }
        Ok(Some(evaluation))
    }
}
