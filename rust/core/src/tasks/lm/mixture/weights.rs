//! Fits a mixture's weights to development text by expectation maximisation.

use crate::base::runtime::parallel::prelude::*;

use super::{Mixture, PIECE};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp32;
use crate::learn::language_model::{BREAK, Batch};
use crate::text::{BEGIN, Collector, END, UNKNOWN, WordId};

impl Mixture {
    /// The weights under which `dev` is likeliest, by EM. Words that no component knows are left out,
    /// since a probability of `<unk>` says little about a model.
    pub fn best_weights(&self, dev: Collector, job: &Job) -> Result<Vec<f64>> {
        let ids = dev.finish_as(&self.lexicon.vocabulary, job)?.into_ids();
        let count = self.components.len();
        job.begin("mixing", 0);
        let sentences: Vec<&[WordId]> = ids.split_inclusive(|&id| id == END).collect();
        // A row holds one token's probability under each component, relative to the greatest.
        let rows = |sentences: &[&[WordId]]| {
            let words: Vec<WordId> =
                sentences.iter().flat_map(|words| words.iter().copied().chain([BREAK])).collect();
            let mut batch = Batch::default();
            let mut log_probs = vec![0.0; words.len() * count];
            for (index, component) in self.components.iter().enumerate() {
                component.score_batch(&words, &mut batch);
                log_probs[index..]
                    .iter_mut()
                    .step_by(count)
                    .zip(&batch.log_probs)
                    .for_each(|(slot, &log_prob)| *slot = log_prob);
            }
            let scored = log_probs
                .chunks(count)
                .zip(&words)
                .filter(|(_, word)| ![UNKNOWN, BEGIN, BREAK].contains(word));
            let relative = scored.flat_map(|(row, _)| {
                let best = row.iter().copied().fold(f32::MIN, f32::max);
                row.iter().map(move |log_prob| exp32((log_prob - best) * std::f32::consts::LN_10))
            });
            job.check().map(|()| relative.collect::<Vec<f32>>())
        };
        let pieces: Vec<Vec<f32>> = sentences.par_chunks(PIECE).map(rows).collect::<Result<_>>()?;
        let mut weights = vec![1.0 / count as f64; count];
        for _ in 0..1000 {
            let shares = |piece: &Vec<f32>| {
                let mut sums = vec![0.0; count];
                for row in piece.chunks(count) {
                    let scale = 1.0
                        / row
                            .iter()
                            .zip(&*weights)
                            .map(|(&prob, weight)| f64::from(prob) * weight)
                            .sum::<f64>();
                    sums.iter_mut().zip(row).for_each(|(sum, &prob)| *sum += f64::from(prob) * scale);
                }
                sums
            };
            let sums: Vec<Vec<f64>> = pieces.par_iter().map(shares).collect();
            let expected_counts: Vec<f64> = (0..count)
                .map(|component| weights[component] * sums.iter().map(|sums| sums[component]).sum::<f64>())
                .collect();
            let total: f64 = expected_counts.iter().sum();
            let change = |(weight, expected): (&mut f64, f64)| {
                (std::mem::replace(weight, expected / total) - *weight).abs()
            };
            if weights.iter_mut().zip(expected_counts).map(change).sum::<f64>() < 1e-5 {
                break;
            }
            job.check()?;
        }
        Ok(weights)
    }
}
