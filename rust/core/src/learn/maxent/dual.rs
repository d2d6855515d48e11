//! Dual coordinate ascent for the Gaussian prior (Shalev-Shwartz and Zhang 2013).
//!
//! Each instance has a distribution `q` over the outputs, and the weights are
//! `sum_j w_j x_j (label_j - q_j) / strength`. A visit gives one instance the best `q` with all the
//! others fixed. On text, where attributes outnumber instances, that takes under ten passes. Most of the
//! duality gap lies in a few instances, so the others are visited less often.

use super::weights::{fetch_rows, table_scores};
use super::{Problem, Run, Weights};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::math::{exp32, ln, ln32, sum32};
use crate::base::runtime::{Buffer, Random};
use crate::base::sparse::Sparse;

/// Outputs are padded to whole vectors of this many.
const LANES: usize = 8;
/// The logarithm of a probability that counts as zero.
const NOTHING: f32 = -60.0;
/// An instance rests while its gap is under this share of the mean, for at most so many passes in a row.
const SETTLED: f64 = 0.25;
const LONGEST_REST: u32 = 3;
/// With fewer instances, resting saves nothing.
const MANY: usize = 2000;
/// The end is near when the gap is within this many tolerances.
const NEAR: f64 = 3.0;

type Lanes = [f32; LANES];

#[derive(Default)]
struct Instance {
    row: usize,
    /// Of its attributes, squared.
    norm: f64,
    /// Its shares of the loss and of the duality gap, at its last visit.
    loss: f64,
    gap: f64,
    /// The passes since then.
    rested: u32,
}

struct State<'a> {
    problem: Problem<'a>,
    strength: f64,
    /// A change that moves the instance's own score by less than this is not made.
    negligible: f64,
    /// Vectors for each attribute or instance.
    stride: usize,
    weights: Buffer<Lanes>,
    /// `label - q` for each instance.
    residuals: Buffer<Lanes>,
    /// The squared norm of the weights.
    norm: f64,
    scores: Vec<Lanes>,
    old: Vec<Lanes>,
    new: Vec<Lanes>,
    logs: Vec<Lanes>,
    spare: Vec<Lanes>,
    /// The vectors of a visit's change that are not zero, after their places in a row.
    changes: Vec<(usize, Lanes)>,
}

pub fn solve(problem: Problem, run: &mut Run) -> Result<Weights> {
    let (rows, stride) = (&problem.data.rows, problem.outputs.div_ceil(LANES));
    let vector = || vec![[0.0; LANES]; stride];
    let mut state = State {
        problem,
        strength: run.options.strength.unwrap_or(1.0),
        negligible: (40.0 * run.options.tolerance).clamp(1e-7, 0.05),
        stride,
        weights: run.job.buffer(rows.width() * stride)?,
        residuals: run.job.buffer(rows.height() * stride)?,
        norm: 0.0,
        scores: vector(),
        old: vector(),
        new: vector(),
        logs: vector(),
        spare: vector(),
        changes: Vec::new(),
    };
    let norm = |row: Sparse| {
        let hidden = row
            .entries()
            .find(|&(attribute, _)| problem.hidden == Some(attribute))
            .map_or(0.0, |(_, value)| value);
        row.squared_norm() - f64::from(hidden) * f64::from(hidden)
    };
    let used = rows.rows().enumerate().filter(|&(row, _)| problem.weights[row] > 0.0);
    let mut all: Vec<Instance> =
        used.map(|(row, entries)| Instance { row, norm: norm(entries), ..Instance::default() }).collect();
    let (mut random, mut order) = (Random::new(run.options.seed, 0), Vec::new());
    let (mut resting, mut least) = (all.len() >= MANY, f64::MIN);
    loop {
        random.shuffle(&mut all);
        order.clear();
        for (index, own) in all.iter_mut().enumerate() {
            let rests = resting && own.gap < least && own.rested < LONGEST_REST;
            own.rested = if rests { own.rested + 1 } else { 0 };
            order.extend((!rests).then_some((index, own.row)));
        }
        for (at, &(index, row)) in order.iter().enumerate() {
            let (own, coming) =
                (&mut all[index], [1, 2].map(|ahead| order.get(at + ahead).map_or(row, |own| own.1)));
            (own.loss, own.gap) = dispatch(
                #[inline(always)]
                || state.visit(row, own.norm, coming),
            );
            run.job.check()?;
        }
        let (loss, gap) = all.iter().fold((0.0, 0.0), |(loss, gap), own| (loss + own.loss, gap + own.gap));
        // Each loss is that of the instance's last visit, so their sum is an estimate.
        let value = loss + state.strength / 2.0 * state.norm;
        let (flat, whole) = (run.is_flat(value, 1), order.len() == all.len());
        // Only a pass over all instances can tell that training is done, so near the end none rests.
        resting &= !flat && !run.is_negligible(gap / NEAR);
        least = SETTLED * gap / all.len() as f64;
        if !run.next(value, whole && (flat || run.is_negligible(gap)))? {
            return Ok(Weights::dense(problem.outputs, stride * LANES, state.weights.flatten()));
        }
    }
}

impl State<'_> {
    /// Returns the instance's share of the loss and of the duality gap, before its update.
    #[inline(always)]
    fn visit(&mut self, row: usize, norm: f64, [next, after]: [usize; 2]) -> (f64, f64) {
        let (problem, stride) = (self.problem, self.stride);
        let (entries, label) = (problem.data.rows.row(row), problem.labels[row] as usize);
        table_scores(self.weights.as_flattened(), stride * LANES, entries, self.scores.as_flattened_mut());
        self.fetch(next, after);

        let residual = &mut self.residuals[row * stride..][..stride];
        let [scores, old, new, logs, spare] =
            [&mut self.scores, &mut self.old, &mut self.new, &mut self.logs, &mut self.spare]
                .map(|all| all.as_flattened_mut());
        scores[problem.outputs..].fill(f32::MIN);
        let best = greatest(scores);
        scores.iter_mut().for_each(|score| *score = at_least(*score - best, -1e9));
        for (old, residual) in old.iter_mut().zip(residual.as_flattened()) {
            *old = -residual;
        }
        old[label] += 1.0;
        for (((log, q), own), (&old, &score)) in
            logs.iter_mut().zip(&mut *new).zip(&mut *spare).zip(old.iter().zip(&*scores))
        {
            *q = at_least(old, 1e-26);
            (*log, *own) = (ln32(*q), exp32(score));
        }
        let (log_z, weight) = (ln(f64::from(sum32(spare))), f64::from(problem.weights[row]));
        let divergence = f64::from(dot(old, logs) - dot(old, scores)) + log_z;
        let shares = (weight * (log_z - f64::from(scores[label])), weight * divergence);

        let rate = weight / self.strength;
        best_distribution(scores, old, (rate * norm).clamp(1e-12, 1e20) as f32, logs, new, spare);
        let (change, scale) = (old, 1.0 / sum32(new));
        let least = (self.negligible / (1.0 + rate * norm)) as f32;
        for (change, q) in change.iter_mut().zip(&*new) {
            *change = if (*change - scale * q).abs() < least { 0.0 } else { *change - scale * q };
        }
        // The label's own change follows from the others', which are known more precisely.
        change[label] = 0.0;
        change[label] = -sum32(change);
        let (along, size) = (f64::from(dot(change, scores)), f64::from(dot(change, change)));
        self.norm += 2.0 * rate * along + rate * rate * norm * size;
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
    fn update(&mut self, instance: Sparse, rate: f32) {
        let (table, stride, hidden) = (&mut *self.weights, self.stride, self.problem.hidden);
        for group in self.changes.chunks(4) {
            let shown = instance.entries().filter(|&(attribute, _)| hidden != Some(attribute));
            let rows = shown.map(|(attribute, value)| (attribute, value * rate));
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
    fn fetch(&self, next: usize, after: usize) {
        let (rows, stride) = (&self.problem.data.rows, self.stride);
        let Sparse { indices, values } = rows.row(after);
        for start in (0..indices.len() + 15).step_by(16) {
            prefetch(indices, start);
            prefetch(values, start);
        }
        (0..stride).step_by(2).for_each(|part| prefetch(&self.residuals, next * stride + part));
        fetch_rows(self.weights.as_flattened(), stride * LANES, rows.row(next).indices);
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
    give: &mut [f32],
) {
    let (size, softness) = (q.len(), 1.0 / stiffness);
    let (scores, old, logs, give) = (&scores[..size], &old[..size], &mut logs[..size], &mut give[..size]);
    for _ in 0..50 {
        for at in 0..size {
            give[at] = q[at] / (1.0 + stiffness * q[at]);
        }
        let (room, excess) = (sum32(give), sum32(q) - 1.0);
        for at in 0..size {
            give[at] *= scores[at] - logs[at] - stiffness * (q[at] - old[at]);
        }
        let (level, moved) = ((sum32(give) + excess) / room, &mut *give);
        for at in 0..size {
            let force = scores[at] - logs[at] - stiffness * (q[at] - old[at]) - level;
            // Newton overshoots upwards, but the stiffness alone already limits the rise.
            let ceiling = ln32(at_most(q[at] + at_least(force, 0.0) * softness, 1.0));
            logs[at] = at_least(at_most(logs[at] + force / (1.0 + stiffness * q[at]), ceiling), NOTHING);
        }
        // In a loop of its own, the chain of steps is short enough for several vectors to overlap.
        for at in 0..size {
            let next = exp32(logs[at]);
            (moved[at], q[at]) = ((next - q[at]).abs(), next);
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

/// Unlike `max` and `min`, these two are one instruction each.
#[inline(always)]
fn at_least(value: f32, least: f32) -> f32 {
    if value > least { value } else { least }
}

#[inline(always)]
fn at_most(value: f32, most: f32) -> f32 {
    if value < most { value } else { most }
}
