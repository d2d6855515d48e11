//! Dual coordinate ascent for the Gaussian prior (Shalev-Shwartz and Zhang 2013).
//!
//! Each instance has a distribution `q` over the outputs, and the weights are
//! `sum_j w_j x_j (label_j - q_j) / strength`. A visit gives one instance the best `q` with all the
//! others fixed. On text, where attributes outnumber instances, that takes under ten passes. Most of the
//! duality gap lies in a few instances, so the others are skipped in some passes.

use super::weights::{prefetch_rows, table_scores};
use super::{Problem, Progress, Weights};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::math::{exp32, ln, ln32, sum32};
use crate::base::runtime::{Buffer, Random};
use crate::base::sparse::SparseRow;

/// Outputs are padded to whole vectors of this many.
const LANES: usize = 8;
/// The logarithm of a probability that counts as zero.
const LOG_ZERO: f32 = -60.0;
/// An instance is skipped while its duality gap is under this share of the mean gap.
const SKIP_BELOW: f64 = 0.25;
/// The most passes in a row in which an instance is skipped.
const MAX_SKIPS: u32 = 3;
/// With fewer instances than this, skipping saves nothing.
const MIN_INSTANCES_TO_SKIP: usize = 2000;
/// Skipping ends when the duality gap is within this many tolerances.
const FINAL_TOLERANCES: f64 = 3.0;

type Lanes = [f32; LANES];

#[derive(Default)]
struct Instance {
    row: usize,
    /// The squared norm of its attributes.
    norm: f64,
    /// Its shares of the loss and of the duality gap, at its last visit.
    loss: f64,
    gap: f64,
    /// The passes since its last visit.
    skips: u32,
}

struct State<'a> {
    problem: Problem<'a>,
    strength: f64,
    /// A change that moves the visited instance's score by less than this is not made.
    negligible: f64,
    /// The number of vectors for each attribute, and for each instance.
    stride: usize,
    weights: Buffer<Lanes>,
    /// `label - q` for each instance.
    residuals: Buffer<Lanes>,
    /// The squared norm of the weights.
    norm: f64,
    /// The scores of the visited instance.
    scores: Vec<Lanes>,
    /// Its `q` before the visit, which is then overwritten with the change.
    old: Vec<Lanes>,
    /// Its `q` after the visit, and the logarithms of that.
    new: Vec<Lanes>,
    logs: Vec<Lanes>,
    scratch: Vec<Lanes>,
    /// The vectors of a visit's change that are not zero, each after its index in a row.
    changes: Vec<(usize, Lanes)>,
}

pub fn solve(problem: Problem, progress: &mut Progress) -> Result<Weights> {
    let rows = &problem.data.rows;
    let stride = problem.outputs.div_ceil(LANES);
    let vector = || vec![[0.0; LANES]; stride];
    let mut state = State {
        problem,
        strength: progress.options.strength.unwrap_or(1.0),
        negligible: (40.0 * progress.options.tolerance).clamp(1e-7, 0.05),
        stride,
        weights: progress.job.buffer(rows.width() * stride)?,
        residuals: progress.job.buffer(rows.height() * stride)?,
        norm: 0.0,
        scores: vector(),
        old: vector(),
        new: vector(),
        logs: vector(),
        scratch: vector(),
        changes: Vec::new(),
    };
    let norm = |row: SparseRow| {
        let hidden = row
            .entries()
            .find(|&(attribute, _)| problem.hidden == Some(attribute))
            .map_or(0.0, |(_, value)| value);
        row.squared_norm() - f64::from(hidden) * f64::from(hidden)
    };
    let used = rows.rows().enumerate().filter(|&(row, _)| problem.weights[row] > 0.0);
    let mut instances: Vec<Instance> =
        used.map(|(row, entries)| Instance { row, norm: norm(entries), ..Instance::default() }).collect();
    let mut random = Random::new(progress.options.seed, 0);
    let mut order = Vec::new();
    let mut is_skipping = instances.len() >= MIN_INSTANCES_TO_SKIP;
    let mut min_gap = f64::MIN;
    loop {
        random.shuffle(&mut instances);
        order.clear();
        for (index, instance) in instances.iter_mut().enumerate() {
            let is_skipped = is_skipping && instance.gap < min_gap && instance.skips < MAX_SKIPS;
            instance.skips = if is_skipped { instance.skips + 1 } else { 0 };
            order.extend((!is_skipped).then_some((index, instance.row)));
        }
        for (position, &(index, row)) in order.iter().enumerate() {
            let instance = &mut instances[index];
            let upcoming = [1, 2].map(|ahead| order.get(position + ahead).map_or(row, |&(_, row)| row));
            (instance.loss, instance.gap) = dispatch(
                #[inline(always)]
                || state.visit(row, instance.norm, upcoming),
            );
            progress.job.check()?;
        }
        let (loss, gap) = instances
            .iter()
            .fold((0.0, 0.0), |(loss, gap), instance| (loss + instance.loss, gap + instance.gap));
        // Each loss is that of the instance's last visit, so their sum is an estimate.
        let objective = loss + state.strength / 2.0 * state.norm;
        let flat = progress.is_flat(objective, 1);
        let visited_all = order.len() == instances.len();
        // Only a pass over all instances can tell that training is done, so near the end none is skipped.
        is_skipping &= !flat && !progress.is_negligible(gap / FINAL_TOLERANCES);
        min_gap = SKIP_BELOW * gap / instances.len() as f64;
        if !progress.record(objective, visited_all && (flat || progress.is_negligible(gap)))? {
            return Ok(Weights::dense(problem.outputs, stride * LANES, state.weights.flatten()));
        }
    }
}

impl State<'_> {
    /// Returns the instance's share of the loss and of the duality gap, before its update.
    #[inline(always)]
    fn visit(&mut self, row: usize, norm: f64, [next, after]: [usize; 2]) -> (f64, f64) {
        let problem = self.problem;
        let stride = self.stride;
        let entries = problem.data.rows.row(row);
        let label = problem.labels[row] as usize;
        table_scores(self.weights.as_flattened(), stride * LANES, entries, self.scores.as_flattened_mut());
        self.prefetch_instances(next, after);

        let residual = &mut self.residuals[row * stride..][..stride];
        let [scores, old, new, logs, scratch] =
            [&mut self.scores, &mut self.old, &mut self.new, &mut self.logs, &mut self.scratch]
                .map(|vectors| vectors.as_flattened_mut());
        scores[problem.outputs..].fill(f32::MIN);
        let best = greatest(scores);
        scores.iter_mut().for_each(|score| *score = at_least(*score - best, -1e9));
        for (old, residual) in old.iter_mut().zip(residual.as_flattened()) {
            *old = -residual;
        }
        old[label] += 1.0;
        for (((log, q), exp_score), (&old, &score)) in
            logs.iter_mut().zip(&mut *new).zip(&mut *scratch).zip(old.iter().zip(&*scores))
        {
            *q = at_least(old, 1e-26);
            (*log, *exp_score) = (ln32(*q), exp32(score));
        }
        let log_z = ln(f64::from(sum32(scratch)));
        let weight = f64::from(problem.weights[row]);
        let divergence = f64::from(dot(old, logs) - dot(old, scores)) + log_z;
        let shares = (weight * (log_z - f64::from(scores[label])), weight * divergence);

        let rate = weight / self.strength;
        best_distribution(scores, old, (rate * norm).clamp(1e-12, 1e20) as f32, logs, new, scratch);
        let change = old;
        let scale = 1.0 / sum32(new);
        let min_change = (self.negligible / (1.0 + rate * norm)) as f32;
        for (change, q) in change.iter_mut().zip(&*new) {
            *change = if (*change - scale * q).abs() < min_change { 0.0 } else { *change - scale * q };
        }
        // The true label's change follows from the others', which are known more precisely.
        change[label] = 0.0;
        change[label] = -sum32(change);
        let (score_change, squared_change) = (f64::from(dot(change, scores)), f64::from(dot(change, change)));
        self.norm += 2.0 * rate * score_change + rate * rate * norm * squared_change;
        self.changes.clear();
        for (part, &change) in self.old.iter().enumerate().filter(|&(_, change)| *change != [0.0; LANES]) {
            add(&mut residual[part], 1.0, change);
            self.changes.push((part, change));
        }
        self.update(entries, rate as f32);
        shares
    }

    /// Adds the changes to the weights of each attribute, as many at a time as stay in registers.
    #[inline(always)]
    fn update(&mut self, instance: SparseRow, rate: f32) {
        let table = &mut *self.weights;
        let stride = self.stride;
        let hidden = self.problem.hidden;
        for group in self.changes.chunks(4) {
            let visible = instance.entries().filter(|&(attribute, _)| hidden != Some(attribute));
            let rows = visible.map(|(attribute, value)| (attribute, value * rate));
            match *group {
                [a] => add_to_rows(table, stride, rows, [a]),
                [a, b] => add_to_rows(table, stride, rows, [a, b]),
                [a, b, c] => add_to_rows(table, stride, rows, [a, b, c]),
                [a, b, c, d] => add_to_rows(table, stride, rows, [a, b, c, d]),
                _ => unreachable!("a group has one to four changes"),
            }
        }
    }

    /// Starts loading the weights of the `next` instance, and the attributes of the one `after` it.
    #[inline(always)]
    fn prefetch_instances(&self, next: usize, after: usize) {
        let rows = &self.problem.data.rows;
        let stride = self.stride;
        let SparseRow { indices, values } = rows.row(after);
        for start in (0..indices.len() + 15).step_by(16) {
            prefetch(indices, start);
            prefetch(values, start);
        }
        (0..stride).step_by(2).for_each(|part| prefetch(&self.residuals, next * stride + part));
        prefetch_rows(self.weights.as_flattened(), stride * LANES, rows.row(next).indices);
    }
}

/// Maximises `H(q) + scores . q - stiffness |q - old|^2 / 2` over distributions `q`, by Newton's
/// method on `logs = ln q`, where `q` starts as `old`. At the optimum,
/// `ln q + stiffness (q - old) - score` is the same for all outputs.
#[inline(always)]
fn best_distribution(
    scores: &[f32],
    old: &[f32],
    stiffness: f32,
    logs: &mut [f32],
    q: &mut [f32],
    scratch: &mut [f32],
) {
    let size = q.len();
    let inverse_stiffness = 1.0 / stiffness;
    let scores = &scores[..size];
    let old = &old[..size];
    let logs = &mut logs[..size];
    let scratch = &mut scratch[..size];
    for _ in 0..50 {
        for output in 0..size {
            scratch[output] = q[output] / (1.0 + stiffness * q[output]);
        }
        let sensitivity = sum32(scratch);
        let excess = sum32(q) - 1.0;
        for output in 0..size {
            scratch[output] *= scores[output] - logs[output] - stiffness * (q[output] - old[output]);
        }
        let multiplier = (sum32(scratch) + excess) / sensitivity;
        let moved = &mut *scratch;
        for output in 0..size {
            let residual = scores[output] - logs[output] - stiffness * (q[output] - old[output]) - multiplier;
            // Newton overshoots upwards, but the stiffness alone already limits the rise.
            let ceiling = ln32(at_most(q[output] + at_least(residual, 0.0) * inverse_stiffness, 1.0));
            logs[output] =
                at_least(at_most(logs[output] + residual / (1.0 + stiffness * q[output]), ceiling), LOG_ZERO);
        }
        // In a separate loop, the chain of dependent steps is short enough for several vectors to overlap.
        for output in 0..size {
            let next = exp32(logs[output]);
            (moved[output], q[output]) = ((next - q[output]).abs(), next);
        }
        if sum32(moved) < at_least(0.1 / (1.0 + stiffness), 2e-6) {
            break;
        }
    }
}

#[inline(always)]
fn add_to_rows<const N: usize>(
    table: &mut [Lanes],
    stride: usize,
    rows: impl Iterator<Item = (usize, f32)>,
    changes: [(usize, Lanes); N],
) {
    // Checked once here, the parts need no check in the loop.
    assert!(changes.iter().all(|&(part, _)| part < stride));
    for (attribute, factor) in rows {
        let row = &mut table[attribute * stride..][..stride];
        changes.iter().for_each(|&(part, change)| add(&mut row[part], factor, change));
    }
}

#[inline(always)]
fn add(sums: &mut Lanes, factor: f32, terms: Lanes) {
    *sums = std::array::from_fn(|lane| sums[lane] + factor * terms[lane]);
}

/// Combines the items in a fixed order that vectorises.
#[inline(always)]
fn reduce(start: f32, parts: impl Iterator<Item = Lanes>, join: impl Fn(f32, f32) -> f32) -> f32 {
    let lanes =
        parts.fold([start; LANES], |lanes, part| std::array::from_fn(|lane| join(lanes[lane], part[lane])));
    let [a, b, c, d]: [f32; 4] = std::array::from_fn(|lane| join(lanes[lane], lanes[lane + 4]));
    join(join(a, c), join(b, d))
}

#[inline(always)]
fn greatest(items: &[f32]) -> f32 {
    reduce(f32::MIN, items.as_chunks().0.iter().copied(), at_least)
}

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let pairs = a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0);
    reduce(0.0, pairs.map(|(a, b)| std::array::from_fn(|lane| a[lane] * b[lane])), |a, b| a + b)
}

/// Unlike `f32::max`, this is one instruction, as is [`at_most`].
#[inline(always)]
fn at_least(value: f32, floor: f32) -> f32 {
    if value > floor { value } else { floor }
}

#[inline(always)]
fn at_most(value: f32, ceiling: f32) -> f32 {
    if value < ceiling { value } else { ceiling }
}
