//! Choosing the weights or the rules that are worth their bytes.

use crate::base::ragged::Ragged;
use crate::base::runtime::math::sum32;
use crate::base::sparse::Matrix;
use crate::learn::maxent::{PackedWeights, Weights};
use crate::learn::rules::RuleList;

/// What each weight is worth: its square times the length of its attribute's column of training values. The squared
/// length would give what the weight adds to the training scores, but that undervalues rare attributes on new data.
pub struct Saliencies<'a> {
    weights: &'a Weights,
    /// For each attribute but the bias, in the order of [`Weights::row`].
    rows: Ragged<f32>,
}

/// The weights that are kept.
pub struct Selection {
    /// The attributes that have any, ascending, without the bias.
    pub attributes: Vec<u32>,
    pub weights: Weights,
}

impl<'a> Saliencies<'a> {
    pub fn new(weights: &'a Weights, instances: &Matrix, instance_weights: &[f32]) -> Self {
        let mut squares = vec![0.0_f32; instances.width()];
        for (row, &weight) in instances.rows().zip(instance_weights) {
            row.entries().for_each(|(attribute, value)| squares[attribute] += weight * value * value);
        }
        let mut rows = Ragged::default();
        for (attribute, square) in squares[..instances.width() - 1].iter().enumerate() {
            let spread = square.sqrt();
            rows.push(weights.row(attribute).map(|(_, weight)| (weight * weight * spread).min(1e30)));
        }
        Self { weights, rows }
    }

    /// The least saliency that a weight of this row needs when a byte has this `price`, and the bytes of the row.
    /// An attribute that keeps any weight takes `attribute_bytes` more.
    fn cut(
        &self,
        saliencies: &[f32],
        price: f32,
        attribute_bytes: f64,
        gains: &mut Vec<f32>,
    ) -> Option<(f32, f64)> {
        let outputs = self.weights.outputs();
        let least = price * (PackedWeights::row_bytes(1, outputs) - 1) as f32;
        gains.clear();
        gains.extend(saliencies.iter().map(|saliency| (saliency - least).max(0.0)));
        if sum32(gains) <= price * (1.0 + attribute_bytes as f32) {
            return None;
        }
        let bytes = PackedWeights::row_bytes(gains.iter().filter(|&&gain| gain > 0.0).count(), outputs);
        let is_full = bytes == PackedWeights::row_bytes(outputs, outputs);
        Some((if is_full { 0.0 } else { least }, bytes as f64 + attribute_bytes))
    }

    /// The weights with the most saliency that fit into `budget` bytes: those that are worth the lowest price of
    /// a byte at which they fit.
    pub fn select(&self, budget: f64, attribute_bytes: f64) -> Selection {
        let mut gains = Vec::new();
        // Positive numbers are ordered as their bits are.
        let mut too_low = 0;
        let mut enough = f32::MAX.to_bits();
        while enough - too_low > 1 << 12 {
            let middle = u32::midpoint(too_low, enough);
            let cuts = self
                .rows
                .lists()
                .filter_map(|row| self.cut(row, f32::from_bits(middle), attribute_bytes, &mut gains));
            *if cuts.map(|(_, bytes)| bytes).sum::<f64>() <= budget { &mut enough } else { &mut too_low } =
                middle;
        }
        let price = f32::from_bits(enough);
        let cuts: Vec<Option<f32>> = self
            .rows
            .lists()
            .map(|row| self.cut(row, price, attribute_bytes, &mut gains).map(|(least, _)| least))
            .collect();
        let row = |attribute: usize| {
            let is_kept = move |index: usize, cuts: &[Option<f32>]| {
                cuts.get(attribute)
                    .is_none_or(|cut| cut.is_some_and(|least| self.rows[attribute][index] > least))
            };
            let cuts = &cuts;
            self.weights
                .row(attribute)
                .enumerate()
                .filter(move |&(index, _)| is_kept(index, cuts))
                .map(|(_, entry)| entry)
        };
        Selection {
            attributes: (0..)
                .zip(&cuts)
                .filter(|(_, cut)| cut.is_some())
                .map(|(attribute, _)| attribute)
                .collect(),
            weights: Weights::from_rows(self.weights.outputs(), (0..=cuts.len()).map(row)),
        }
    }
}

/// The instances with only the `kept` attributes and the bias. With `normalises`, the kept ones of each have
/// length 1 again, as a text's features do under tf-idf.
pub fn restrict(instances: &Matrix, kept: &[u32], normalises: bool) -> Matrix {
    let bias = instances.width() - 1;
    let mut is_kept = vec![false; instances.width()];
    kept.iter().for_each(|&attribute| is_kept[attribute as usize] = true);
    let mut restricted = Matrix::with_capacity(instances.width(), instances.entries());
    for row in instances.rows() {
        let entries = || row.entries().filter(|&(attribute, _)| is_kept[attribute]);
        let length = if normalises {
            entries().map(|(_, value)| value * value).sum::<f32>().sqrt().max(1e-30)
        } else {
            1.0
        };
        restricted.push(entries().map(|(attribute, value)| (attribute, value / length)).chain([(bias, 1.0)]));
    }
    restricted
}

/// The list of the `count` rules that answer the most weight of instances.
pub fn most_used_rules(rules: &RuleList, count: usize, instances: &Matrix, weights: &[f32]) -> RuleList {
    let mut uses = vec![0.0; rules.questions().len() + 1];
    instances.rows().zip(weights).for_each(|(row, &weight)| uses[rules.rule_for(row)] += f64::from(weight));
    let mut order: Vec<usize> = (0..rules.questions().len()).collect();
    order.sort_by(|&a, &b| uses[b].total_cmp(&uses[a]));
    order.truncate(count);
    order.sort_unstable();
    rules.select(&order)
}
