//! The features that get a weight, with their observed sums and their discounts.

use std::ops::Range;

use super::{MaxentOptions, Pairs, Prior, Problem, Weights};

/// The greatest count that gets a Good-Turing estimate.
const MAX_ESTIMATED_COUNT: usize = 7;

/// Features in order of attribute, then of output.
pub struct Features {
    outputs: usize,
    /// Where each attribute's features start.
    starts: Vec<usize>,
    /// The output of each feature.
    pub labels: Vec<u32>,
    /// The sum of each feature over the training data.
    pub observed: Vec<f64>,
    /// The rate of the L1 penalty: none, one for all, or one for each.
    pub rates: Vec<f64>,
}

impl Features {
    /// Under a non-negative prior, a feature whose observed sum is within its discount stays at
    /// zero, so it is left out.
    pub fn new(problem: Problem, options: &MaxentOptions) -> Self {
        let mut features = Self {
            outputs: problem.outputs,
            starts: vec![0],
            labels: Vec::new(),
            observed: Vec::new(),
            rates: Vec::new(),
        };
        let discounts = (options.prior == Prior::GoodTuring).then(|| Discounts::new(problem));
        if matches!(options.prior, Prior::Exponential | Prior::Laplace) {
            features.rates.extend(options.strength);
        }
        let mut attribute_sums = AttributeSums::new(problem.outputs);
        for (attribute, column) in problem.data.columns().rows().enumerate() {
            attribute_sums.count(problem, attribute);
            let bounded = options.prior.is_non_negative() && column.values.iter().all(|&value| value > 0.0);
            let has_all_outputs = options.pairs != Pairs::Seen && !bounded && !attribute_sums.seen.is_empty();
            for index in 0..if has_all_outputs { problem.outputs } else { attribute_sums.seen.len() } {
                let label = if has_all_outputs { index } else { attribute_sums.seen[index] };
                let Sums { count, signed, absolute } = attribute_sums.sums[label];
                let discount = discounts.as_ref().map(|discounts| match count {
                    0.0 => f64::MAX,
                    _ => discounts.of(problem, attribute, count) * absolute / count,
                });
                if discount != Some(f64::MAX)
                    && (!bounded || signed > discount.or(options.strength).unwrap_or(0.0))
                {
                    features.labels.push(label as u32);
                    features.observed.push(signed);
                    features.rates.extend(discount);
                }
            }
            features.starts.push(features.labels.len());
        }
        features
    }

    pub fn size(&self) -> usize {
        self.labels.len()
    }

    /// The features of one attribute.
    #[inline(always)]
    pub fn of(&self, attribute: usize) -> Range<usize> {
        self.starts[attribute]..self.starts[attribute + 1]
    }

    pub fn to_weights(&self, values: &[f64]) -> Weights {
        let row =
            |attribute| self.of(attribute).map(|feature| (self.labels[feature], values[feature] as f32));
        Weights::from_rows(self.outputs, (0..self.starts.len() - 1).map(row))
    }
}

#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    signed: f64,
    absolute: f64,
}

/// One attribute's sums for each output.
struct AttributeSums {
    sums: Vec<Sums>,
    /// The outputs that the attribute occurs with, ascending.
    seen: Vec<usize>,
}

impl AttributeSums {
    fn new(outputs: usize) -> Self {
        Self { sums: vec![Sums::default(); outputs], seen: Vec::new() }
    }

    fn count(&mut self, problem: Problem, attribute: usize) {
        for label in self.seen.drain(..) {
            self.sums[label] = Sums::default();
        }
        let entries = problem.data.columns().row(attribute).entries();
        for (row, value) in
            entries.filter(|&(row, _)| problem.weights[row] > 0.0 && problem.hidden != Some(attribute))
        {
            let label = problem.labels[row] as usize;
            let weight = f64::from(problem.weights[row]);
            let sums = &mut self.sums[label];
            self.seen.extend((sums.count == 0.0).then_some(label));
            sums.count += weight;
            sums.signed += weight * f64::from(value);
            sums.absolute += weight * f64::from(value.abs());
        }
        self.seen.sort_unstable();
    }
}

/// The Good-Turing estimates of each type of attribute.
struct Discounts(Vec<GoodTuring>);

impl Discounts {
    fn new(problem: Problem) -> Self {
        let mut tables = vec![GoodTuring::default(); 256];
        let mut attribute_sums = AttributeSums::new(problem.outputs);
        for attribute in 0..problem.data.rows.width() {
            attribute_sums.count(problem, attribute);
            for &label in &attribute_sums.seen {
                tables[type_of(problem, attribute)].add(attribute_sums.sums[label].count);
            }
        }
        Self(tables)
    }

    fn of(&self, problem: Problem, attribute: usize, count: f64) -> f64 {
        self.0[type_of(problem, attribute)].discount(count)
    }
}

/// The counts of counts `n_c` of one type of feature: how many features were seen `c` times.
#[derive(Clone, Default)]
pub struct GoodTuring([f64; MAX_ESTIMATED_COUNT + 2]);

impl GoodTuring {
    /// Notes a feature that was seen `count` times.
    pub fn add(&mut self, count: f64) {
        if let Some(number) = self.0.get_mut(rounded_count(count)) {
            *number += 1.0;
        }
    }

    /// `c - c*`, with `c* = (c + 1) n_{c+1} / n_c`. Where that is not between 0 and `c`, and for
    /// large counts, the absolute discount `n_1 / (n_1 + 2 n_2)` serves.
    pub fn discount(&self, count: f64) -> f64 {
        let n = &self.0;
        let c = rounded_count(count);
        let estimate = (c <= MAX_ESTIMATED_COUNT).then(|| c as f64 - (c + 1) as f64 * n[c + 1] / n[c]);
        let constant = if n[1] > 0.0 && n[2] > 0.0 { n[1] / (n[1] + 2.0 * n[2]) } else { 0.5 };
        estimate.filter(|&discount| discount > 0.0 && discount < c as f64).unwrap_or(constant)
            * (count / c as f64).min(1.0)
    }
}

fn rounded_count(count: f64) -> usize {
    ((count + 0.5) as usize).max(1)
}

fn type_of(problem: Problem, attribute: usize) -> usize {
    problem.data.types.get(attribute).map_or(0, |&kind| usize::from(kind))
}
