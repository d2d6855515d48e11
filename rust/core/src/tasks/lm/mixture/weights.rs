//! Finding a mixture's weights.

use rayon::prelude::*;

use super::{Mixture, PIECE};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp32;
use crate::tasks::lm::{BREAK, Batch};
use crate::text::{BEGIN, Collector, END, UNKNOWN, WordId};

impl Mixture {
    /// The weights under which `dev` is likeliest, by EM. Words that no part knows are left out,
    /// since a probability of `<unk>` says little about a model.
    pub fn best_weights(&self, dev: Collector, job: &Job) -> Result<Vec<f64>> {
        let (ids, count) = (dev.finish_as(&self.lexicon.vocabulary, job)?.into_ids(), self.parts.len());
        job.begin("mixing", 0);
        let sentences: Vec<&[WordId]> = ids.split_inclusive(|&id| id == END).collect();
        let rows = |sentences: &[&[WordId]]| {
            let words: Vec<WordId> =
                sentences.iter().flat_map(|words| words.iter().copied().chain([BREAK])).collect();
            let (mut batch, mut logs) = (Batch::default(), vec![0.0; words.len() * count]);
            for (index, part) in self.parts.iter().enumerate() {
                part.score_batch(&words, &mut batch);
                logs[index..]
                    .iter_mut()
                    .step_by(count)
                    .zip(&batch.log_probs)
                    .for_each(|(own, &log)| *own = log);
            }
            let scored =
                logs.chunks(count).zip(&words).filter(|(_, word)| ![UNKNOWN, BEGIN, BREAK].contains(word));
            let relative = scored.flat_map(|(row, _)| {
                let best = row.iter().copied().fold(f32::MIN, f32::max);
                row.iter().map(move |log| exp32((log - best) * std::f32::consts::LN_10))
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
            let masses: Vec<f64> = (0..count)
                .map(|part| weights[part] * sums.iter().map(|sums| sums[part]).sum::<f64>())
                .collect();
            let total: f64 = masses.iter().sum();
            let change =
                |(weight, mass): (&mut f64, f64)| (std::mem::replace(weight, mass / total) - *weight).abs();
            if weights.iter_mut().zip(masses).map(change).sum::<f64>() < 1e-5 {
                break;
            }
            job.check()?;
        }
        Ok(weights)
    }
}
