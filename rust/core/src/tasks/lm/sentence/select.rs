//! Feature selection: chooses the features on which the training text and a sample of the model differ most.

use foldhash::HashSet;
use rayon::slice::ParallelSlice;

use crate::base::runtime::parallel::prelude::*;

use super::features::Piece;
use super::filtered_table::FilteredTable;
use super::options::FeatureKind;
use super::sampling::WeightStatistics;
use super::templates::NO_FEATURE;
use super::{SentenceModel, SentenceScratch};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::learn::language_model::Scorer;

/// Candidates are looked for in at most about this many positions of the text, and as many of the sample.
const MAX_SEARCHED_POSITIONS: usize = 1 << 23;
/// A candidate must occur this often in those positions.
const MIN_OCCURRENCES: usize = 3;
/// A candidate's discrepancy is measured on a sample of about this many times the size of the text.
pub const TEST_SAMPLE_FACTOR: usize = 5;

/// A feature that is not yet in the model.
#[derive(Clone, Copy, Default)]
struct Candidate {
    key: u64,
    /// The real sentences that show it.
    real_count: f64,
    /// The importance weight of the sampled sentences that show it.
    sampled_weight: f64,
    /// The number, from 1, of the latest sentence to show it.
    latest_sentence: u32,
    /// One of its occurrences, from which its name can be made.
    example_piece: u32,
    example_position: u32,
}

/// A candidate whose discrepancy passes the threshold.
#[derive(Clone, Copy)]
struct Selected {
    abs_z: f64,
    template: usize,
    candidate: Candidate,
}

/// The sentences on which candidates are tested.
struct TestData<'a> {
    /// The pieces of the text, and then those of the sample.
    pieces: Vec<&'a Piece>,
    /// How many of the pieces are of the text.
    real_pieces: usize,
    /// The importance weight of each sentence of each piece. A real sentence has 1.
    weights: Vec<Vec<f64>>,
}

/// The paper's test statistic: by how many standard deviations `x` of `n` real sentences are above `y` of `m`
/// sampled ones. With `p = (x + y) / (n + m)`, it is `(x/n - y/m) / sqrt(p (1 - p) (1/n + 1/m))`.
pub fn z_score(real_count: f64, real_size: f64, sampled_count: f64, sample_size: f64) -> f64 {
    let pooled = (real_count + sampled_count) / (real_size + sample_size);
    let variance = pooled * (1.0 - pooled) * (1.0 / real_size + 1.0 / sample_size);
    if variance > 1e-300 {
        (real_count / real_size - sampled_count / sample_size) / variance.sqrt()
    } else {
        0.0
    }
}

/// The fewest first `pieces` that have this many `positions`, or else all.
fn first_pieces(pieces: &[Piece], positions: usize) -> &[Piece] {
    let mut positions_so_far = 0;
    let is_needed = |piece: &&Piece| {
        let is_short = positions_so_far < positions;
        positions_so_far += piece.ids.len();
        is_short
    };
    &pieces[..pieces.iter().take_while(is_needed).count()]
}

impl SentenceModel {
    /// Leaves the keys that one template has in `piece` in `scratch`, with the views.
    fn find_keys(&self, template: usize, piece: &Piece, scratch: &mut SentenceScratch) {
        let template = &self.extractor.templates[template];
        let Piece { ids, annotations, .. } = piece;
        dispatch(
            #[inline(always)]
            || {
                let with_repeats = template.kind == FeatureKind::Repeat;
                scratch.views.load(ids, &annotations.backoff_lengths, &self.extractor.symbols, with_repeats);
                template.keys(&scratch.views, &annotations.chunk_starts, &mut scratch.keys);
            },
        );
    }

    /// The features of one template in `pieces` that are not `known`, and not too rare to tell anything
    /// about.
    fn candidates(
        &self,
        template: usize,
        pieces: &[&Piece],
        known: &HashSet<u64>,
        job: &Job,
    ) -> Result<Vec<Candidate>> {
        let mut scratch = SentenceScratch::default();
        let mut keys = Vec::new();
        for piece in pieces {
            self.find_keys(template, piece, &mut scratch);
            keys.extend(scratch.keys.iter().filter(|&&key| key != NO_FEATURE));
            job.check()?;
        }
        keys.sort_unstable();
        let runs = keys
            .chunk_by(|a, b| a == b)
            .filter(|run| run.len() >= MIN_OCCURRENCES && !known.contains(&run[0]));
        Ok(runs.map(|run| Candidate { key: run[0], ..Candidate::default() }).collect())
    }

    /// Counts the real and the sampled sentences that show each of the `candidates` of one template.
    fn count_candidates(
        &self,
        template: usize,
        candidates: &mut [Candidate],
        data: &TestData,
        job: &Job,
    ) -> Result<()> {
        let indices = FilteredTable::new(candidates.iter().map(|candidate| candidate.key).zip(0..));
        let mut scratch = SentenceScratch::default();
        let mut first_sentence = 1;
        for (piece_index, (piece, weights)) in data.pieces.iter().zip(&data.weights).enumerate() {
            self.find_keys(template, piece, &mut scratch);
            let mut occurrences = Vec::new();
            indices.find(&scratch.keys, &mut scratch.lookups, |position, index| {
                prefetch(candidates, index as usize);
                occurrences.push((position, index));
            });
            let is_real = piece_index < data.real_pieces;
            for (position, index) in occurrences {
                let candidate = &mut candidates[index as usize];
                let sentence = scratch.views.sentence_indices[position];
                let number = first_sentence + sentence;
                let is_first_in_sentence =
                    std::mem::replace(&mut candidate.latest_sentence, number) != number;
                let sum = if is_real { &mut candidate.real_count } else { &mut candidate.sampled_weight };
                *sum += f64::from(is_first_in_sentence) * weights[sentence as usize];
                candidate.example_piece = piece_index as u32;
                candidate.example_position = position as u32;
            }
            first_sentence += weights.len() as u32;
            job.advance(1)?;
        }
        Ok(())
    }

    /// Adds the up to `max_features` new features that have the greatest `|z|` between `text` and `sample`,
    /// each with weight zero, and returns how many there are.
    pub(super) fn select_features(
        &mut self,
        text: &[Piece],
        sample: &[Piece],
        max_features: usize,
        job: &Job,
    ) -> Result<usize> {
        let text_positions: usize = text.iter().map(|piece| piece.ids.len()).sum();
        let sample = first_pieces(sample, (TEST_SAMPLE_FACTOR * text_positions).max(MAX_SEARCHED_POSITIONS));
        let searched: Vec<&Piece> = (text.iter().step_by(text_positions.div_ceil(MAX_SEARCHED_POSITIONS)))
            .chain(first_pieces(sample, text_positions.min(MAX_SEARCHED_POSITIONS)))
            .collect();
        let pieces: Vec<&Piece> = text.iter().chain(sample).collect();
        let weights_of = |scratch: &mut SentenceScratch, (index, piece): (usize, &&Piece)| {
            if index < text.len() {
                vec![1.0; piece.sentence_count()]
            } else {
                self.importance_weights(piece, scratch)
            }
        };
        let weights: Vec<Vec<f64>> =
            pieces.par_iter().enumerate().map_init(SentenceScratch::default, weights_of).collect();
        let text_size = text.iter().map(Piece::sentence_count).sum::<usize>() as f64;
        let sample_weights = WeightStatistics::of(weights[text.len()..].iter().flatten().copied());
        // A weighted sample tells as much as an unweighted one of its effective size.
        let sample_size = sample_weights.effective_size();
        let data = TestData { pieces, real_pieces: text.len(), weights };
        let known: HashSet<u64> = self.keys.iter().copied().collect();

        job.begin("choosing features", self.extractor.templates.len() * data.pieces.len());
        let select_from_template = |template: usize| {
            let mut candidates = self.candidates(template, &searched, &known, job)?;
            self.count_candidates(template, &mut candidates, &data, job)?;
            let tested = candidates.into_iter().map(|candidate| {
                let sampled_count = candidate.sampled_weight / sample_weights.sum * sample_size;
                let abs_z = z_score(candidate.real_count, text_size, sampled_count, sample_size).abs();
                Selected { abs_z, template, candidate }
            });
            Ok(tested.filter(|feature| feature.abs_z >= self.description.options.threshold).collect())
        };
        let templates = (0..self.extractor.templates.len()).into_par_iter().with_max_len(1);
        let mut selected = templates.map(select_from_template).collect::<Result<Vec<Vec<_>>>>()?.concat();
        selected.sort_by(|a, b| b.abs_z.total_cmp(&a.abs_z));
        selected.truncate(max_features);
        self.add_features(&mut selected, &data.pieces);
        Ok(selected.len())
    }

    /// Appends the `selected` features, in the order of the `pieces` that have their examples.
    fn add_features(&mut self, selected: &mut [Selected], pieces: &[&Piece]) {
        selected.sort_by_key(|feature| feature.candidate.example_piece);
        let chunk_type_names = self.extractor.parser.as_ref().map_or(&[][..], |parser| &parser.type_names);
        let name_features = |SentenceScratch { views, .. }: &mut SentenceScratch, features: &[Selected]| {
            let Piece { ids, annotations, .. } = pieces[features[0].candidate.example_piece as usize];
            self.extractor.load_views(ids, annotations, views);
            let line = |feature: &Selected| {
                let template = &self.extractor.templates[feature.template];
                let position = feature.candidate.example_position as usize;
                let name = template.feature_name(
                    views,
                    &annotations.chunk_starts,
                    position,
                    self.lexicon(),
                    chunk_type_names,
                );
                name.replace('\n', " ") + "\n"
            };
            features.iter().map(line).collect::<String>()
        };
        let names: String = selected
            .par_chunk_by(|a, b| a.candidate.example_piece == b.candidate.example_piece)
            .map_init(SentenceScratch::default, name_features)
            .collect();
        let keys: Vec<_> = selected.iter().map(|feature| feature.candidate.key).collect();
        let template_indices: Vec<_> = selected.iter().map(|feature| feature.template as u8).collect();
        self.names = [&self.names, names.as_bytes()].concat().into();
        self.keys = [&self.keys, &keys[..]].concat().into();
        self.template_indices = [&self.template_indices, &template_indices[..]].concat().into();
        self.set_weights([&self.weights, &vec![0.0; selected.len()][..]].concat().into());
    }
}
