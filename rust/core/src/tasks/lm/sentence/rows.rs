//! Sentences as rows of a model's features, and sums over them.

use rayon::prelude::*;

use super::draws::Mass;
use super::features::Piece;
use super::finder::Finder;
use super::select::z_score;
use super::{Room, SentenceModel};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;

/// Sums are made in this many shares, whatever the threads, since each needs a vector of its own.
const SHARES: usize = 16;

/// The sentences of one piece.
struct Block {
    /// The keyed features, once for each occurrence.
    features: Vec<u32>,
    /// Where each sentence's end.
    ends: Vec<u32>,
    /// The features of the functions, sentence by sentence.
    values: Vec<f32>,
    offsets: Vec<f32>,
}

/// All that turns features into an exponent.
#[derive(Clone)]
pub struct Weights {
    pub values: Vec<f32>,
    pub bias: f32,
    pub cap: f32,
}

/// One sentence.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub features: &'a [u32],
    pub values: &'a [f32],
    /// Its importance weight, and by how much its exponent is over the cap.
    pub weight: f64,
    pub excess: f32,
}

/// A text or a sample.
#[derive(Default)]
pub struct Rows {
    blocks: Vec<Block>,
    pub functions: usize,
    /// The number of weights.
    pub width: usize,
    /// The weights that a sample was drawn under; none if it is of the base model.
    pub origin: Vec<f32>,
}

impl Row<'_> {
    /// Adds its features, each `times` times, to `sums`.
    #[inline(always)]
    pub fn add(self, times: f64, sums: &mut [f64]) {
        self.features.iter().for_each(|&feature| sums[feature as usize] += times);
        sums.iter_mut().zip(self.values).for_each(|(sum, &value)| *sum += times * f64::from(value));
    }
}

impl Block {
    #[inline(always)]
    fn rows(&self, functions: usize) -> impl Iterator<Item = Row<'_>> {
        let mut start = 0;
        self.ends.iter().enumerate().map(move |(at, &end)| Row {
            features: &self.features[std::mem::replace(&mut start, end as usize)..end as usize],
            values: &self.values[at * functions..][..functions],
            weight: 1.0,
            excess: 0.0,
        })
    }

    /// The weight and the excess of each row. Apart from the sums, the exponentials vectorise.
    #[inline(always)]
    fn weigh(
        &self,
        &Weights { values: ref weights, bias, cap }: &Weights,
        functions: usize,
    ) -> (Vec<f64>, Vec<f32>) {
        let mut sums = Vec::with_capacity(self.ends.len());
        for row in self.rows(functions) {
            let ((pairs, rest), mut lanes) = (row.features.as_chunks::<2>(), [bias, 0.0]);
            for &[even, odd] in pairs {
                lanes = [lanes[0] + weights[even as usize], lanes[1] + weights[odd as usize]];
            }
            let last =
                row.features.last().map_or(0.0, |&feature| weights[feature as usize]) * rest.len() as f32;
            sums.push(
                row.values
                    .iter()
                    .zip(weights)
                    .fold(lanes[0] + lanes[1] + last, |sum, (value, weight)| sum + value * weight),
            );
        }
        let mut found = vec![0.0; sums.len()];
        for ((weight, sum), offset) in found.iter_mut().zip(&mut sums).zip(&self.offsets) {
            (*weight, *sum) = (Mass::weight(sum.min(cap) - offset), (*sum - cap).max(0.0));
        }
        (found, sums)
    }
}

impl Rows {
    pub fn new(model: &SentenceModel, pieces: &[Piece], job: &Job) -> Result<Self> {
        let (features, functions) = (&model.features, model.features.named.len());
        let table = Finder::new(model.keys.iter().copied().zip(functions as u32..));
        job.begin("finding features", pieces.len());
        let block = |(Room { views, keys, places, .. }, hits): &mut (Room, Vec<[u32; 2]>), piece: &Piece| {
            hits.clear();
            dispatch(
                #[inline(always)]
                || {
                    features.view(&piece.ids, &piece.notes, views);
                    for template in &features.templates {
                        template.keys(views, &piece.notes.chunks, keys);
                        table.find(keys, places, |place, feature| {
                            hits.push([views.sentences[place], feature]);
                        });
                    }
                },
            );
            // A counting sort by sentence, after which each one's start has become its end.
            let (mut ends, mut found) = (vec![0; piece.offsets.len()], vec![0; hits.len()]);
            hits.iter().for_each(|hit| ends[hit[0] as usize] += 1);
            ends.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
            for &[sentence, feature] in &*hits {
                found[ends[sentence as usize] as usize] = feature;
                ends[sentence as usize] += 1;
            }
            let values =
                (0..ends.len()).flat_map(|sentence| features.values(&piece.notes, sentence)).collect();
            job.advance(1).map(|()| Block { features: found, ends, values, offsets: piece.offsets.clone() })
        };
        let blocks = pieces.par_iter().map_init(Default::default, block).collect::<Result<_>>()?;
        let tilted = pieces.iter().flat_map(|piece| &piece.offsets).any(|&offset| offset != 0.0);
        Ok(Self {
            blocks,
            functions,
            width: model.weights.len(),
            origin: if tilted { model.weights.to_vec() } else { Vec::new() },
        })
    }

    /// Has `visit` add each row to `len` sums, in a fixed order. Without `weights`, every row weighs 1.
    pub fn fold(
        &self,
        weights: Option<&Weights>,
        len: usize,
        job: &Job,
        visit: impl Fn(Row, &mut [f64]) + Sync,
    ) -> Result<(Mass, Vec<f64>)> {
        let share = |blocks: &[Block]| {
            let (mut mass, mut sums) = (Mass::default(), vec![0.0; len]);
            for block in blocks {
                let (own, excesses) = match weights {
                    Some(weights) => dispatch(
                        #[inline(always)]
                        || block.weigh(weights, self.functions),
                    ),
                    None => (vec![1.0; block.ends.len()], vec![0.0; block.ends.len()]),
                };
                for ((row, &weight), excess) in block.rows(self.functions).zip(&own).zip(excesses) {
                    visit(Row { weight, excess, ..row }, &mut sums);
                }
                mass = mass.and(Mass::of(own.into_iter()));
                job.check()?;
            }
            Ok((mass, sums))
        };
        let shares: Vec<_> = self
            .blocks
            .par_chunks(self.blocks.len().div_ceil(SHARES).max(1))
            .map(share)
            .collect::<Result<_>>()?;
        let sums =
            (0..len).into_par_iter().with_min_len(1 << 12).map(|at| shares.iter().map(|own| own.1[at]).sum());
        Ok((shares.iter().fold(Mass::default(), |mass, own| mass.and(own.0)), sums.collect()))
    }

    /// The sum of each feature, and last the number of sentences.
    pub fn counts(&self, job: &Job) -> Result<Vec<f64>> {
        let (mass, mut sums) = self.fold(None, self.width, job, |row, sums| row.add(1.0, sums))?;
        sums.push(mass.sum);
        Ok(sums)
    }

    /// The least value of each function.
    pub fn floors(&self) -> Vec<f64> {
        let values = |at| {
            self.blocks.iter().flat_map(move |block| block.values.iter().skip(at).step_by(self.functions))
        };
        (0..self.functions)
            .map(|at| values(at).fold(0.0_f32, |least, &value| least.min(value)).into())
            .collect()
    }

    /// The mean square of each function.
    fn squares(&self, job: &Job) -> Result<Vec<f64>> {
        let (mass, sums) = self.fold(None, self.functions, job, |row, sums| {
            sums.iter_mut().zip(row.values).for_each(|(sum, &value)| *sum += f64::from(value * value));
        })?;
        Ok(sums.iter().map(|sum| sum / mass.sum).collect())
    }

    /// The share of the sentences that show each keyed feature, and the mean of each function.
    fn shares(&self, weights: Option<&Weights>, job: &Job) -> Result<(f64, Vec<f64>)> {
        // After the sums come the number of the row, and that of the last row to show each feature.
        let (mass, sums) = self.fold(weights, 2 * self.width + 1, job, |row, all| {
            let (weight, (sums, stamps)) = (row.weight, all.split_at_mut(self.width));
            stamps[self.width] += 1.0;
            let own = stamps[self.width];
            for &feature in row.features {
                sums[feature as usize] +=
                    weight * f64::from(std::mem::replace(&mut stamps[feature as usize], own) < own);
            }
            Row { features: &[], ..row }.add(weight, sums);
        })?;
        Ok((mass.count as f64, sums[..self.width].iter().map(|sum| sum / mass.sum).collect()))
    }
}

impl SentenceModel {
    pub(super) fn all_weights(&self) -> Weights {
        Weights { values: self.weights.to_vec(), bias: self.description.bias, cap: self.description.cap }
    }

    /// The counts of each [`super::Discrepancy`], from the text and a sample of the base model.
    pub(super) fn compare(&self, real: &Rows, sample: &Rows, job: &Job) -> Result<Vec<[f32; 4]>> {
        let ((n, shown), (m, base)) = (real.shares(None, job)?, sample.shares(None, job)?);
        let (model, squares) =
            (sample.shares(Some(&self.all_weights()), job)?.1, [real.squares(job)?, sample.squares(job)?]);
        let counts = |at: usize| {
            let (x, y) = (shown[at], base[at]);
            let Some(own) = self.features.named.get(at) else {
                return [x * n, y * n, model[at] * n, z_score([x * n, y * m], [n, m])];
            };
            let mean = (x * n + y * m) / (n + m);
            let variance =
                ((squares[0][at] * n + squares[1][at] * m) / (n + m) - mean * mean) * (1.0 / n + 1.0 / m);
            let total = |mean: f64| (mean * own.unit + own.centre) * n;
            [
                total(x),
                total(y),
                total(model[at]),
                if variance > 0.0 { (x - y) / variance.sqrt() } else { 0.0 },
            ]
        };
        Ok((0..real.width).map(|at| counts(at).map(|count| count as f32)).collect())
    }
}
