//! A text or a sample as a sparse matrix of sentences by features, and weighted sums over its rows.

use crate::base::runtime::parallel::prelude::*;

use super::features::Piece;
use super::filtered_table::FilteredTable;
use super::sampling::{WeightStatistics, importance_weight};
use super::{SentenceModel, SentenceScratch};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;

/// A sum over the rows is made in this many parts, so that it does not depend on the number of threads. Each
/// part needs a vector of its own.
const PARTIAL_SUMS: usize = 16;

/// All that turns the features of a sentence into its exponent, `min(weights.f + bias, cap)`.
#[derive(Clone)]
pub struct Parameters {
    pub weights: Vec<f32>,
    pub bias: f32,
    pub cap: f32,
}

/// One sentence.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    /// The index of each keyed feature, once for each of its occurrences.
    pub keyed_features: &'a [u32],
    /// The value of each function's feature.
    pub function_features: &'a [f32],
    /// The sentence's importance weight.
    pub weight: f64,
    /// By how much its exponent would be over the cap.
    pub excess: f32,
}

impl Row<'_> {
    /// Adds the row's features, multiplied by `factor`, to `sums`.
    #[inline(always)]
    pub fn add_to(self, sums: &mut [f64], factor: f64) {
        self.keyed_features.iter().for_each(|&feature| sums[feature as usize] += factor);
        sums.iter_mut()
            .zip(self.function_features)
            .for_each(|(sum, &value)| *sum += factor * f64::from(value));
    }
}

/// One occurrence of a keyed feature.
#[derive(Clone, Copy)]
struct Occurrence {
    sentence: u32,
    feature: u32,
}

/// The rows of one piece.
struct Block {
    /// The keyed features of all rows, one row after another.
    keyed_features: Vec<u32>,
    /// Where each row ends in `keyed_features`.
    row_ends: Vec<u32>,
    /// The features of the functions, one row after another.
    function_features: Vec<f32>,
    /// See [`Piece::log_proposal_ratios`].
    log_proposal_ratios: Vec<f32>,
}

impl Block {
    /// The rows of `piece`. `feature_indices` maps each key of `model` to its index among all features.
    fn new(
        model: &SentenceModel,
        feature_indices: &FilteredTable,
        piece: &Piece,
        SentenceScratch { views, keys, lookups, .. }: &mut SentenceScratch,
        occurrences: &mut Vec<Occurrence>,
    ) -> Self {
        let extractor = &model.extractor;
        occurrences.clear();
        dispatch(
            #[inline(always)]
            || {
                extractor.load_views(&piece.ids, &piece.annotations, views);
                for template in &extractor.templates {
                    template.keys(views, &piece.annotations.chunk_starts, keys);
                    feature_indices.find(keys, lookups, |position, feature| {
                        occurrences.push(Occurrence { sentence: views.sentence_indices[position], feature });
                    });
                }
            },
        );
        // In this counting sort by sentence, each row's cursor goes from its start to its end.
        let mut cursors = vec![0; piece.sentence_count()];
        occurrences.iter().for_each(|occurrence| cursors[occurrence.sentence as usize] += 1);
        cursors.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let mut keyed_features = vec![0; occurrences.len()];
        for &Occurrence { sentence, feature } in &*occurrences {
            keyed_features[cursors[sentence as usize] as usize] = feature;
            cursors[sentence as usize] += 1;
        }
        Self {
            keyed_features,
            row_ends: cursors,
            function_features: (0..piece.sentence_count())
                .flat_map(|sentence| extractor.function_features(&piece.annotations, sentence))
                .collect(),
            log_proposal_ratios: piece.log_proposal_ratios.clone(),
        }
    }

    /// The rows, each with weight 1.
    #[inline(always)]
    fn rows(&self, function_count: usize) -> impl Iterator<Item = Row<'_>> {
        let mut start = 0;
        self.row_ends.iter().enumerate().map(move |(index, &end)| Row {
            keyed_features: &self.keyed_features[std::mem::replace(&mut start, end as usize)..end as usize],
            function_features: &self.function_features[index * function_count..][..function_count],
            weight: 1.0,
            excess: 0.0,
        })
    }

    /// The importance weight and the excess of each row. The exponentials have a loop of their own, which
    /// vectorises.
    #[inline(always)]
    fn weights_and_excesses(
        &self,
        &Parameters { ref weights, bias, cap }: &Parameters,
        function_count: usize,
    ) -> (Vec<f64>, Vec<f32>) {
        let mut exponents = Vec::with_capacity(self.row_ends.len());
        for row in self.rows(function_count) {
            // Two running sums let two additions be under way at once.
            let (pairs, unpaired) = row.keyed_features.as_chunks::<2>();
            let mut lanes = [bias, 0.0];
            for &[even, odd] in pairs {
                lanes = [lanes[0] + weights[even as usize], lanes[1] + weights[odd as usize]];
            }
            let unpaired_weight = row.keyed_features.last().map_or(0.0, |&feature| weights[feature as usize])
                * unpaired.len() as f32;
            let keyed_sum = lanes[0] + lanes[1] + unpaired_weight;
            exponents.push(
                row.function_features
                    .iter()
                    .zip(weights)
                    .fold(keyed_sum, |sum, (value, weight)| sum + value * weight),
            );
        }
        // Each exponent is replaced by its excess.
        let mut row_weights = vec![0.0; exponents.len()];
        for ((weight, exponent), log_proposal_ratio) in
            row_weights.iter_mut().zip(&mut exponents).zip(&self.log_proposal_ratios)
        {
            *weight = importance_weight(exponent.min(cap) - log_proposal_ratio);
            *exponent = (*exponent - cap).max(0.0);
        }
        (row_weights, exponents)
    }
}

/// The features of a text or a sample.
#[derive(Default)]
pub struct FeatureMatrix {
    blocks: Vec<Block>,
    /// The first so many features are the functions'.
    pub function_count: usize,
    /// The number of all features.
    pub feature_count: usize,
    /// The weights of the model that a sample was drawn from. They are empty for the base model.
    pub sampling_weights: Vec<f32>,
}

impl FeatureMatrix {
    /// The features that `model` has in the sentences of `pieces`.
    pub fn new(model: &SentenceModel, pieces: &[Piece], job: &Job) -> Result<Self> {
        let function_count = model.extractor.function_infos.len();
        let feature_indices = FilteredTable::new(model.keys.iter().copied().zip(function_count as u32..));
        job.begin("finding features", pieces.len());
        let block_of = |(scratch, occurrences): &mut (SentenceScratch, Vec<Occurrence>), piece: &Piece| {
            let block = Block::new(model, &feature_indices, piece, scratch, occurrences);
            job.advance(1).map(|()| block)
        };
        let is_from_base =
            pieces.iter().flat_map(|piece| &piece.log_proposal_ratios).all(|&ratio| ratio == 0.0);
        Ok(Self {
            blocks: pieces.par_iter().map_init(Default::default, block_of).collect::<Result<_>>()?,
            function_count,
            feature_count: model.weights.len(),
            sampling_weights: if is_from_base { Vec::new() } else { model.weights.to_vec() },
        })
    }

    /// Has `add_row` add each row to a vector of `len` sums, in a fixed order, and returns the statistics of
    /// the rows' weights and the sums. The rows are weighted under `parameters`, or else each has weight 1.
    pub fn accumulate(
        &self,
        parameters: Option<&Parameters>,
        len: usize,
        job: &Job,
        add_row: impl Fn(Row, &mut [f64]) + Sync,
    ) -> Result<(WeightStatistics, Vec<f64>)> {
        let partial_sum = |blocks: &[Block]| {
            let mut statistics = WeightStatistics::default();
            let mut sums = vec![0.0; len];
            for block in blocks {
                let (weights, excesses) = match parameters {
                    Some(parameters) => dispatch(
                        #[inline(always)]
                        || block.weights_and_excesses(parameters, self.function_count),
                    ),
                    None => (vec![1.0; block.row_ends.len()], vec![0.0; block.row_ends.len()]),
                };
                for ((row, &weight), excess) in block.rows(self.function_count).zip(&weights).zip(excesses) {
                    add_row(Row { weight, excess, ..row }, &mut sums);
                }
                statistics = statistics.merge(WeightStatistics::of(weights.into_iter()));
                job.check()?;
            }
            Ok((statistics, sums))
        };
        let blocks_per_part = self.blocks.len().div_ceil(PARTIAL_SUMS).max(1);
        let parts: Vec<_> =
            self.blocks.par_chunks(blocks_per_part).map(partial_sum).collect::<Result<_>>()?;
        let statistics = parts.iter().fold(WeightStatistics::default(), |all, &(part, _)| all.merge(part));
        let sums = (0..len)
            .into_par_iter()
            .with_min_len(1 << 12)
            .map(|index| parts.iter().map(|(_, sums)| sums[index]).sum());
        Ok((statistics, sums.collect()))
    }

    /// The sum of each feature, and last the number of sentences.
    pub fn counts(&self, job: &Job) -> Result<Vec<f64>> {
        let (statistics, mut sums) =
            self.accumulate(None, self.feature_count, job, |row, sums| row.add_to(sums, 1.0))?;
        sums.push(statistics.sum);
        Ok(sums)
    }

    pub fn sentence_count(&self) -> usize {
        self.blocks.iter().map(|block| block.row_ends.len()).sum()
    }

    /// The least value of each function's feature, or zero if none is negative.
    pub fn function_minima(&self) -> Vec<f64> {
        let values = |function| {
            self.blocks.iter().flat_map(move |block| {
                block.function_features.iter().skip(function).step_by(self.function_count)
            })
        };
        (0..self.function_count)
            .map(|function| values(function).fold(0.0_f32, |minimum, &value| minimum.min(value)).into())
            .collect()
    }

    /// The mean square of each function's feature.
    pub fn function_mean_squares(&self, job: &Job) -> Result<Vec<f64>> {
        let (statistics, sums) = self.accumulate(None, self.function_count, job, |row, sums| {
            sums.iter_mut()
                .zip(row.function_features)
                .for_each(|(sum, &value)| *sum += f64::from(value * value));
        })?;
        Ok(sums.iter().map(|sum| sum / statistics.sum).collect())
    }

    /// The mean of each function's feature, and then the share of the sentences that show each keyed feature.
    /// The sentences are weighted as in [`Self::accumulate`].
    pub fn rates(&self, parameters: Option<&Parameters>, job: &Job) -> Result<Vec<f64>> {
        // After the sums come the number of the latest row to show each feature, and that of the current row.
        let (statistics, sums) =
            self.accumulate(parameters, 2 * self.feature_count + 1, job, |row, vector| {
                let (sums, row_numbers) = vector.split_at_mut(self.feature_count);
                row_numbers[self.feature_count] += 1.0;
                let current_row = row_numbers[self.feature_count];
                for &feature in row.keyed_features {
                    let is_first_in_row =
                        std::mem::replace(&mut row_numbers[feature as usize], current_row) < current_row;
                    sums[feature as usize] += row.weight * f64::from(is_first_in_row);
                }
                Row { keyed_features: &[], ..row }.add_to(sums, row.weight);
            })?;
        Ok(sums[..self.feature_count].iter().map(|sum| sum / statistics.sum).collect())
    }
}
