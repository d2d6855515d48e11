//! EM for IBM model 1 (Brown et al. 1993) and the diagonal model (Dyer, Chahuneau and Smith 2013), in one
//! direction.
//!
//! The link of a word depends on no other word's, so an iteration may take all occurrences of one generated
//! word `x` together. Its *column* of the translation table, `p(x | y)` for each given word `y`, then lies in
//! a plain array over `y`: there is no hashing, nothing is kept for each pair of positions, and no two
//! threads share a count.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::NULL_PRIOR;
use super::emissions::LANES;
use super::hmm::relative_position;
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::math::{exp32, sum32};
use crate::base::runtime::{Buffer, CountingSort, Job, ranges_of, release_freed};
use crate::text::Bitext;

/// The occurrences in one piece of parallel work.
const OCCURRENCES_PER_PIECE: usize = 1 << 15;
/// How many occurrences ahead the given sentences are prefetched.
const PREFETCH_DISTANCE: usize = 8;
/// The parameter of the sparse Dirichlet prior.
const ALPHA: f32 = 0.01;
/// The tension is learned from a sample of about this many occurrences.
const TENSION_SAMPLE: usize = 30_000;
const MAX_TENSION: f64 = 14.0;
/// The bits of a position or a length in an [`Occurrence`].
const POSITION_BITS: u32 = 9;

/// Which model to train, and how.
#[derive(Clone, Copy)]
pub struct IbmOptions {
    pub iterations: usize,
    /// How strongly the prior favours the diagonal at first. A tension of zero is model 1, and is not
    /// learned.
    pub initial_tension: f32,
    /// Whether the M-step is variational Bayes, under the sparse Dirichlet prior.
    pub variational_bayes: bool,
    /// A pair of words is dropped once its expected count is smaller.
    pub min_count: f32,
}

/// An occurrence of a generated word.
#[derive(Clone, Copy)]
struct Occurrence {
    /// Where the given sentence starts in the given side's text.
    given_start: usize,
    given_length: usize,
    position: usize,
    generated_length: usize,
}

impl Occurrence {
    #[inline(always)]
    fn pack(self) -> u64 {
        let small_fields =
            self.given_length << (2 * POSITION_BITS) | self.position << POSITION_BITS | self.generated_length;
        (self.given_start as u64) << (3 * POSITION_BITS) | small_fields as u64
    }

    #[inline(always)]
    fn unpack(packed: u64) -> Self {
        let small_field = |index: u32| (packed >> (index * POSITION_BITS)) as usize % (1 << POSITION_BITS);
        Self {
            given_start: (packed >> (3 * POSITION_BITS)) as usize,
            given_length: small_field(2),
            position: small_field(1),
            generated_length: small_field(0),
        }
    }
}

/// The text, with the occurrences of each generated word together.
struct InvertedText {
    /// The ids of all the given sentences.
    given: Buffer<u32>,
    /// Each is a packed [`Occurrence`].
    occurrences: Buffer<u64>,
    /// Where the occurrences of each generated word start, and then their number.
    starts: Vec<usize>,
    /// The length of the longest sentence on either side.
    max_length: usize,
}

impl InvertedText {
    /// `ids` maps the words of each side to ids below `id_count`.
    fn new(bitext: &Bitext, ids: [&[u32]; 2], id_count: usize, direction: usize, job: &Job) -> Result<Self> {
        let given_side = &bitext.sides[direction];
        let generated_side = &bitext.sides[1 - direction];
        let generated_ids = |pair: u32| {
            generated_side[pair as usize].iter().map(|&word| ids[1 - direction][word as usize] as usize)
        };
        release_freed(generated_side.size());
        let mut places =
            CountingSort::new(id_count, bitext.used.iter().flat_map(|&pair| generated_ids(pair)));
        let mut occurrences = Buffer::<u64>::resident(places.size());
        let mut max_length = 0;
        for &pair in &bitext.used {
            let given = given_side.range(pair as usize);
            let generated_length = generated_side[pair as usize].len();
            for (position, word) in generated_ids(pair).enumerate() {
                let occurrence = Occurrence {
                    given_start: given.start,
                    given_length: given.len(),
                    position,
                    generated_length,
                };
                occurrences[places.take(word)] = occurrence.pack();
            }
            max_length = max_length.max(generated_length).max(given.len());
            job.check()?;
        }
        let starts = places.starts();
        let mut given = Buffer::<u32>::resident(given_side.items.len());
        given.iter_mut().zip(&given_side.items).for_each(|(id, &word)| *id = ids[direction][word as usize]);
        Ok(Self { given, occurrences, starts, max_length })
    }

    #[inline(always)]
    fn occurrences_of(&self, word: usize) -> Range<usize> {
        self.starts[word]..self.starts[word + 1]
    }
}

/// The prior of the diagonal model. For relative positions `a` and `b` and a tension `t`, it takes no
/// exponential in the inner loop, since `e^(-t |a - b|) = min(e^ta e^-tb, e^-ta e^tb)`.
struct DiagonalPrior {
    /// `e^ta` for each length of sentence and each position. Zeros pad each list to whole vectors.
    rising: Ragged<f32>,
    /// The same for `e^-ta`.
    falling: Ragged<f32>,
}

impl DiagonalPrior {
    fn new(tension: f32, max_length: usize) -> Self {
        let [rising, falling] = [tension, -tension].map(|tension| {
            let mut powers = Ragged::default();
            for length in 0..=max_length {
                let power = |position| {
                    if position < length { exp32(tension * relative_position(position, length)) } else { 0.0 }
                };
                powers.push((0..length.next_multiple_of(LANES)).map(power));
            }
            powers
        });
        Self { rising, falling }
    }

    /// Sets the unnormalised prior of each given position for one occurrence, and returns their sum.
    #[inline(always)]
    fn fill(&self, occurrence: Occurrence, priors: &mut [f32]) -> f32 {
        let Occurrence { given_length, position, generated_length, .. } = occurrence;
        let generated_rising = self.rising[generated_length][position];
        let generated_falling = self.falling[generated_length][position];
        let (given_rising, _) = self.rising[given_length].as_chunks::<LANES>();
        let (given_falling, _) = self.falling[given_length].as_chunks::<LANES>();
        let (priors, _) = priors.as_chunks_mut::<LANES>();
        let mut sums = [0.0; LANES];
        for (priors, (rising, falling)) in priors.iter_mut().zip(given_rising.iter().zip(given_falling)) {
            *priors = std::array::from_fn(|lane| {
                let if_before = rising[lane] * generated_falling;
                let if_after = falling[lane] * generated_rising;
                if if_before < if_after { if_before } else { if_after }
            });
            sums = std::array::from_fn(|lane| sums[lane] + priors[lane]);
        }
        sum32(&sums)
    }
}

/// `e^digamma(x)`, by two steps of digamma's recurrence and then its asymptote.
#[inline(always)]
fn exp_digamma(x: f32) -> f32 {
    exp32(-(2.0 * x + 1.0) / (x * (x + 1.0))) * (x + 1.5 + 1.0 / (24.0 * (x + 1.5)))
}

/// The derivatives in the tension of the expected log-likelihood, over a sample of occurrences.
#[derive(Clone, Copy, Default)]
struct TensionDerivatives {
    /// The mean distance from the diagonal under the prior, less that under the posterior.
    gradient: f64,
    /// Minus the second derivative, which is the variance of that distance under the prior.
    curvature: f64,
}

/// The expected links between one given word and the generated word at hand.
#[derive(Clone, Copy)]
struct ColumnEntry {
    given: u32,
    count: f32,
}

/// The expected counts of some consecutive generated words.
#[derive(Default)]
struct Piece {
    words: Range<usize>,
    /// For each word, the pairs that are kept.
    columns: Ragged<ColumnEntry>,
    /// For each word, its expected links to the null word.
    null_counts: Vec<f32>,
    tension_derivatives: TensionDerivatives,
}

/// One given word in the dense column of the generated word at hand. Between words, both numbers are zero.
#[derive(Clone, Copy, Default)]
struct Cell {
    probability: f32,
    count: f32,
}

/// What one E-step reads.
struct EStep<'a> {
    model: &'a IbmModel,
    text: &'a InvertedText,
    prior: DiagonalPrior,
    /// Whether this is the first iteration, in which all translation probabilities are equal.
    is_first: bool,
}

impl EStep<'_> {
    /// Adds the expected links of one generated word to `cells`, and returns its expected links to the null
    /// word. The first iteration also adds the given words that it meets to `cooccurring`.
    #[inline(always)]
    fn count_word(
        &self,
        word: usize,
        null_probability: f32,
        cells: &mut [Cell],
        cooccurring: &mut Vec<u32>,
        derivatives: &mut TensionDerivatives,
    ) -> f32 {
        let occurrences = &*self.text.occurrences;
        let given_text = &*self.text.given;
        let mut priors = [0.0; 1 << POSITION_BITS];
        let mut null_count = 0.0;
        let learns_tension = self.model.tension > 0.0;
        let sample_stride = (occurrences.len() / TENSION_SAMPLE).next_power_of_two();
        for index in self.text.occurrences_of(word) {
            let upcoming =
                Occurrence::unpack(occurrences.get(index + PREFETCH_DISTANCE).copied().unwrap_or(0));
            prefetch(given_text, upcoming.given_start);
            prefetch(given_text, upcoming.given_start + upcoming.given_length);
            let occurrence = Occurrence::unpack(occurrences[index]);
            let sentence =
                &given_text[occurrence.given_start..occurrence.given_start + occurrence.given_length];
            let prior_sum = self.prior.fill(occurrence, &mut priors);
            if self.is_first {
                // Each given word is written, and kept only if it is new. That avoids a branch.
                let mut end = cooccurring.len();
                cooccurring.resize(end + sentence.len(), 0);
                for (&given, prior) in sentence.iter().zip(&priors) {
                    let count = &mut cells[given as usize].count;
                    cooccurring[end] = given;
                    end += usize::from(*count == 0.0);
                    *count += prior * ((1.0 - NULL_PRIOR) / prior_sum);
                }
                cooccurring.truncate(end);
                null_count += f64::from(NULL_PRIOR);
                continue;
            }
            let linked_mass: f32 = sentence
                .iter()
                .zip(&priors)
                .map(|(&given, prior)| cells[given as usize].probability * prior)
                .sum();
            let null_mass = null_probability * prior_sum * (NULL_PRIOR / (1.0 - NULL_PRIOR));
            let normaliser = (linked_mass + null_mass).recip();
            for (&given, prior) in sentence.iter().zip(&priors) {
                let cell = &mut cells[given as usize];
                cell.count += cell.probability * prior * normaliser;
            }
            null_count += f64::from(null_mass * normaliser);
            if index & (sample_stride - 1) == 0 && learns_tension {
                let diagonal = relative_position(occurrence.position, occurrence.generated_length);
                let mut posterior_distance = 0.0;
                let mut prior_distance = 0.0;
                let mut prior_square = 0.0;
                for (position, (&given, prior)) in sentence.iter().zip(&priors).enumerate() {
                    let distance = (relative_position(position, sentence.len()) - diagonal).abs();
                    posterior_distance += cells[given as usize].probability * prior * normaliser * distance;
                    prior_distance += prior / prior_sum * distance;
                    prior_square += prior / prior_sum * distance * distance;
                }
                let linked_posterior = linked_mass * normaliser;
                derivatives.gradient += f64::from(linked_posterior * prior_distance - posterior_distance);
                derivatives.curvature +=
                    f64::from(linked_posterior * (prior_square - prior_distance * prior_distance));
            }
        }
        null_count as f32
    }

    /// The next counts of the words of a piece.
    #[inline(always)]
    fn count_piece(&self, old: &Piece, cells: &mut [Cell], job: &Job) -> Result<Piece> {
        let model = self.model;
        // The first iteration's counts are spread thin, so it keeps smaller ones.
        let min_count = if self.is_first { model.options.min_count / 10.0 } else { model.options.min_count };
        let mut new = Piece { words: old.words.clone(), ..Piece::default() };
        let mut cooccurring = Vec::new();
        for (index, word) in old.words.clone().enumerate() {
            let mut null_probability = 0.0;
            cooccurring.clear();
            if !self.is_first {
                for &ColumnEntry { given, count } in &old.columns[index] {
                    cells[given as usize].probability = model.probability(given, count);
                }
                cooccurring.extend(old.columns[index].iter().map(|entry| entry.given));
                null_probability = model.probability(model.null_word(), old.null_counts[index]).max(1e-9);
            }
            let null_count = self.count_word(
                word,
                null_probability,
                cells,
                &mut cooccurring,
                &mut new.tension_derivatives,
            );
            new.null_counts.push(null_count);
            let take_entry =
                |&given: &u32| ColumnEntry { given, count: std::mem::take(&mut cells[given as usize]).count };
            new.columns.push(cooccurring.iter().map(take_entry).filter(|entry| entry.count >= min_count));
            job.advance(self.text.occurrences_of(word).len())?;
        }
        new.columns.items.shrink_to_fit();
        Ok(new)
    }
}

/// One pair of words of a trained model.
pub struct TableEntry {
    pub given: u32,
    pub generated: u32,
    /// Their expected links.
    pub count: f32,
    /// `p(generated | given)`.
    pub probability: f32,
}

/// Model 1 or the diagonal model, as the expected counts of the last E-step and their normalisers.
pub struct IbmModel {
    pieces: Vec<Piece>,
    /// For each given word and then for the null word, one over its total count.
    normalisers: Vec<f32>,
    pub tension: f32,
    options: IbmOptions,
}

impl IbmModel {
    /// Trains on `bitext`, after `ids` has mapped the words of each side to ids below `id_count`.
    pub fn train(
        bitext: &Bitext,
        ids: [&[u32]; 2],
        id_count: usize,
        direction: usize,
        options: IbmOptions,
        job: &Job,
    ) -> Result<Self> {
        let text = InvertedText::new(bitext, ids, id_count, direction, job)?;
        // A rare word costs more than its occurrences, since most of its pairs are new.
        let costs = (0..id_count).map(|word| text.occurrences_of(word).len() + 8);
        let pieces = ranges_of(costs, OCCURRENCES_PER_PIECE)
            .into_iter()
            .map(|words| Piece { words, ..Piece::default() });
        let mut model = Self {
            pieces: pieces.collect(),
            normalisers: vec![0.0; id_count + 1],
            tension: options.initial_tension,
            options,
        };
        for iteration in 0..options.iterations {
            let mut pieces = std::mem::take(&mut model.pieces);
            let prior = DiagonalPrior::new(model.tension, text.max_length);
            let e_step = EStep { model: &model, text: &text, prior, is_first: iteration == 0 };
            pieces.par_iter_mut().try_for_each_init(
                || vec![Cell::default(); id_count],
                |cells, piece| {
                    dispatch(
                        #[inline(always)]
                        || e_step.count_piece(piece, cells, job),
                    )
                    .map(|new| *piece = new)
                },
            )?;
            model.pieces = pieces;
            model.m_step();
        }
        Ok(model)
    }

    fn m_step(&mut self) {
        let pseudocount = if self.options.variational_bayes { ALPHA } else { 0.0 };
        let mut totals = vec![0.0_f64; self.normalisers.len()];
        let mut derivatives = TensionDerivatives::default();
        for piece in &self.pieces {
            for &ColumnEntry { given, count } in &piece.columns.items {
                totals[given as usize] += f64::from(count + pseudocount);
            }
            let null_counts = piece.null_counts.iter().filter(|&&count| count > 0.0);
            totals[self.null_word() as usize] +=
                null_counts.map(|&count| f64::from(count + pseudocount)).sum::<f64>();
            derivatives.gradient += piece.tension_derivatives.gradient;
            derivatives.curvature += piece.tension_derivatives.curvature;
        }
        for (normaliser, total) in self.normalisers.iter_mut().zip(totals) {
            let total = (total as f32).max(ALPHA);
            *normaliser =
                if self.options.variational_bayes { exp_digamma(total) } else { total }.max(1e-20).recip();
        }
        if derivatives.curvature > 0.0 {
            let newton_step = derivatives.gradient / derivatives.curvature;
            self.tension = (f64::from(self.tension) + newton_step).clamp(0.1, MAX_TENSION) as f32;
        }
    }

    /// The id that stands for the null word among the given words.
    #[inline(always)]
    fn null_word(&self) -> u32 {
        self.normalisers.len() as u32 - 1
    }

    /// The probability of a generated word that has `count` expected links to `given`.
    #[inline(always)]
    fn probability(&self, given: u32, count: f32) -> f32 {
        let numerator = if self.options.variational_bayes { exp_digamma(count + ALPHA) } else { count };
        (numerator * self.normalisers[given as usize]).max(1e-12)
    }

    /// The pairs of words that were kept.
    pub fn entries(&self) -> impl Iterator<Item = TableEntry> {
        let columns = self.pieces.iter().flat_map(|piece| piece.words.clone().zip(piece.columns.lists()));
        columns.flat_map(move |(word, column)| {
            column.iter().map(move |&ColumnEntry { given, count }| TableEntry {
                given,
                generated: word as u32,
                count,
                probability: self.probability(given, count),
            })
        })
    }

    /// The probability of each generated word given the null word.
    pub fn null_probabilities(&self) -> impl Iterator<Item = f32> {
        let counts = self.pieces.iter().flat_map(|piece| &piece.null_counts);
        counts.map(move |&count| self.probability(self.null_word(), count))
    }
}
