//! The posteriors of the links of one sentence pair in one direction: by forward-backward for the HMM (Vogel,
//! Ney and Tillmann 1996), and directly for the other models.
//!
//! The HMM's state is 0 before the first given word, and `i + 1` at given word `i`. A word that the null word
//! generates leaves the state as it is (Och and Ney 2003), and a last jump goes to the position after the
//! sentence's end.

use std::array::from_fn;

use super::NULL_PRIOR;
use super::emissions::{Emissions, LANES, Vector};
use super::jumps::{JumpCounts, Jumps, jump_class};
use super::lexicon::WORDS;
use crate::base::runtime::math::{exp32, ln, sum32};
use crate::text::WordId;

/// The HMM's prior probability that the null word generates a word.
const NULL_TRANSITION: f32 = 0.2;
/// No forward or backward probability is smaller, since subnormal numbers are slow.
const MIN_PROBABILITY: f32 = 1e-16;

const ZEROS: Vector = [0.0; LANES];

/// The working memory of one direction, and its result. Every row is laid out as a row of the emissions is.
#[derive(Default)]
pub struct Trellis {
    /// The posterior of each link, with a row for each generated word. What a row lacks of 1 is the null
    /// word's.
    pub posteriors: Vec<Vector>,
    /// The scaling factors: each generated word's ratio given the earlier ones, and for the HMM the end's
    /// probability.
    scales: Vec<f32>,
    /// The transition probabilities, with a row for each state that they leave.
    transitions: Vec<Vector>,
    /// The same with a row for each state that they enter.
    transposed_transitions: Vec<Vector>,
    /// The probability of the last jump from each state.
    end_transitions: Vec<Vector>,
    /// The scaled forward probabilities: a row for the state before each generated word, and before the end.
    alphas: Vec<Vector>,
    /// The scaled backward probabilities after the word at hand.
    beta: Vec<Vector>,
    /// For each generated word, its scaled emissions times the backward probabilities after it.
    emitted_betas: Vec<Vector>,
    scratch_row: Vec<Vector>,
}

#[inline(always)]
fn plus(a: Vector, b: Vector) -> Vector {
    from_fn(|lane| a[lane] + b[lane])
}

#[inline(always)]
fn times(a: Vector, b: Vector) -> Vector {
    from_fn(|lane| a[lane] * b[lane])
}

#[inline(always)]
fn floored(probabilities: Vector) -> Vector {
    probabilities.map(|probability| if probability > MIN_PROBABILITY { probability } else { MIN_PROBABILITY })
}

/// Sets `out` to the sum of the rows of `matrix`, each times its weight. Even and odd rows have separate
/// sums, so that two additions are in flight.
#[inline(always)]
fn weighted_row_sum(weights: &[f32], matrix: &[Vector], out: &mut [Vector]) {
    let row_vectors = out.len();
    let (weight_pairs, unpaired) = weights.as_chunks::<2>();
    for (column, out) in out.iter_mut().enumerate() {
        let mut even = ZEROS;
        let mut odd = ZEROS;
        for (&[even_weight, odd_weight], rows) in
            weight_pairs.iter().zip(matrix.chunks_exact(2 * row_vectors))
        {
            even = plus(even, times([even_weight; LANES], rows[column]));
            odd = plus(odd, times([odd_weight; LANES], rows[row_vectors + column]));
        }
        if let [weight] = *unpaired {
            even = plus(even, times([weight; LANES], matrix[2 * weight_pairs.len() * row_vectors + column]));
        }
        *out = plus(even, odd);
    }
}

/// How far through a sentence the middle of a word is, from 0 to 1.
#[inline(always)]
pub fn relative_position(position: usize, length: usize) -> f32 {
    (position as f32 + 0.5) / length as f32
}

impl Trellis {
    /// The natural logarithm of the ratio of the whole generated sentence.
    pub fn log_ratio(&self) -> f64 {
        self.scales.iter().map(|&scale| ln(f64::from(scale).max(1e-30))).sum()
    }

    /// Computes the posteriors of the diagonal model, in which a link's prior is proportional to
    /// `exp(-tension * distance from the diagonal)`. With no tension that is IBM model 1.
    #[inline(always)]
    pub fn diagonal_posteriors(&mut self, emissions: &Emissions, direction: usize, tension: f32) {
        let given = &emissions.sentences[direction];
        let generated = &emissions.sentences[1 - direction];
        let given_length = given.length() as f32;
        self.posteriors.clone_from(&emissions.ratios[direction]);
        self.scales.clear();
        for (position, row) in self.posteriors.chunks_exact_mut(given.row_vectors()).enumerate() {
            let diagonal = relative_position(position, generated.length());
            let mut prior_sums = ZEROS;
            let mut sums = ZEROS;
            for (first_column, vector) in (0..).step_by(LANES).zip(row.iter_mut()) {
                let prior_of = |lane: usize| {
                    exp32(
                        -tension
                            * (((first_column + lane as i32) as f32 - 0.5) / given_length - diagonal).abs(),
                    )
                };
                let priors = from_fn(|lane| if vector[lane] > 0.0 { prior_of(lane) } else { 0.0 });
                *vector = times(*vector, priors);
                prior_sums = plus(prior_sums, priors);
                sums = plus(sums, *vector);
            }
            let prior_normaliser = (1.0 - NULL_PRIOR) / sum32(&prior_sums);
            let scale = prior_normaliser * sum32(&sums) + NULL_PRIOR * generated.null_ratio(position);
            row.iter_mut().for_each(|vector| *vector = times(*vector, [prior_normaliser / scale; LANES]));
            self.scales.push(scale);
        }
    }

    /// Normalises the weights of the jumps within one given sentence into transition probabilities.
    #[inline(always)]
    fn set_transitions(&mut self, given_words: &[WordId], row_vectors: usize, jumps: &Jumps) {
        let states = given_words.len() + 1;
        self.transitions.resize(states * row_vectors, ZEROS);
        self.transposed_transitions.clear();
        self.transposed_transitions.resize(states * row_vectors, ZEROS);
        self.end_transitions.clear();
        self.end_transitions.resize(row_vectors, ZEROS);
        self.scratch_row.resize(row_vectors, ZEROS);
        let word_mask = &mut self.scratch_row;
        for (column, is_word) in (0..).zip(word_mask.as_flattened_mut()) {
            *is_word = f32::from((1..states).contains(&column));
        }
        let transposed = self.transposed_transitions.as_flattened_mut();
        for (from, row) in self.transitions.chunks_exact_mut(row_vectors).enumerate() {
            let weights = jumps.weights_from(jump_class(given_words, from), from);
            let mut sums = ZEROS;
            for ((vector, &weights), &is_word) in row.iter_mut().zip(weights.as_chunks().0).zip(&*word_mask) {
                *vector = times(weights, is_word);
                sums = plus(sums, *vector);
            }
            let end_weight = weights[states];
            let normaliser = (1.0 - NULL_TRANSITION) / (sum32(&sums) + end_weight);
            row.iter_mut().for_each(|vector| *vector = times(*vector, [normaliser; LANES]));
            self.end_transitions.as_flattened_mut()[from] = end_weight * normaliser;
            for (entering, &probability) in
                transposed.chunks_exact_mut(LANES * row_vectors).zip(row.as_flattened())
            {
                entering[from] = probability;
            }
        }
    }

    /// Computes the posteriors of the HMM.
    #[inline(always)]
    pub fn forward_backward(&mut self, emissions: &Emissions, direction: usize, jumps: &Jumps) {
        // With the width of a row known at compile time, the loops over its vectors unroll.
        match emissions.sentences[direction].row_vectors() {
            1 => self.forward_backward_of_width(emissions, direction, jumps, 1),
            2 => self.forward_backward_of_width(emissions, direction, jumps, 2),
            3 => self.forward_backward_of_width(emissions, direction, jumps, 3),
            width => self.forward_backward_of_width(emissions, direction, jumps, width),
        }
    }

    /// Forward-backward with rows of `width` vectors. For generated word `j`, where `null(j)` is the null
    /// transition times the word's ratio given the null word:
    ///
    /// ```text
    /// linked(j, s)    = emission(j, s) * sum over r of alpha(j, r) transition(r, s) / scale(j)
    /// alpha(j + 1, s) = linked(j, s) + alpha(j, s) null(j) / scale(j)
    /// beta(j - 1, r)  = sum over s of transition(r, s) emission(j, s) beta(j, s) / scale(j)
    ///                   + null(j) beta(j, r) / scale(j)
    /// posterior(j, s) = linked(j, s) beta(j, s)
    /// ```
    #[inline(always)]
    fn forward_backward_of_width(
        &mut self,
        emissions: &Emissions,
        direction: usize,
        jumps: &Jumps,
        width: usize,
    ) {
        let given = &emissions.sentences[direction];
        let generated = &emissions.sentences[1 - direction];
        let ratios = &emissions.ratios[direction];
        let states = given.length() + 1;
        let length = generated.length();
        self.set_transitions(&given.ids[WORDS], width, jumps);
        let Self { posteriors, scales, transitions, end_transitions, alphas, emitted_betas, .. } = self;
        posteriors.resize(ratios.len(), ZEROS);
        emitted_betas.resize(ratios.len(), ZEROS);
        alphas.resize(ratios.len() + width, ZEROS);
        alphas[..width].fill(ZEROS);
        alphas[0][0] = 1.0;
        scales.clear();
        for position in 0..length {
            let (alpha, next_alpha) = alphas[position * width..][..2 * width].split_at_mut(width);
            let linked = &mut posteriors[position * width..][..width];
            let emission = &ratios[position * width..][..width];
            let null = NULL_TRANSITION * generated.null_ratio(position);
            weighted_row_sum(&alpha.as_flattened()[..states], transitions, linked);
            let mut sums = ZEROS;
            for column in 0..width {
                linked[column] = times(linked[column], emission[column]);
                sums = plus(sums, linked[column]);
            }
            let scale = sum32(&sums) + null;
            for column in 0..width {
                linked[column] = times(linked[column], [scale.recip(); LANES]);
                next_alpha[column] =
                    floored(plus(linked[column], times(alpha[column], [null / scale; LANES])));
            }
            scales.push(scale);
        }

        let last_jumps = alphas[length * width..].iter().zip(&*end_transitions);
        let end_probability =
            sum32(&last_jumps.fold(ZEROS, |sums, (&alpha, &end)| plus(sums, times(alpha, end))));
        end_transitions
            .iter_mut()
            .for_each(|vector| *vector = times(*vector, [end_probability.recip(); LANES]));
        self.beta.clone_from(end_transitions);
        let beta = &mut self.beta[..width];
        let through_link = &mut self.scratch_row[..width];
        for position in (0..length).rev() {
            let posterior = &mut posteriors[position * width..][..width];
            let emission = &ratios[position * width..][..width];
            let emitted_beta = &mut emitted_betas[position * width..][..width];
            let inverse_scale = scales[position].recip();
            for column in 0..width {
                posterior[column] = times(posterior[column], beta[column]);
                emitted_beta[column] = times(beta[column], times(emission[column], [inverse_scale; LANES]));
            }
            weighted_row_sum(
                &emitted_beta.as_flattened()[..states],
                &self.transposed_transitions,
                through_link,
            );
            let null = NULL_TRANSITION * generated.null_ratio(position) * inverse_scale;
            for column in 0..width {
                beta[column] = floored(plus(through_link[column], times(beta[column], [null; LANES])));
            }
        }
        scales.push(end_probability);
    }

    /// Adds the jumps that the last call of [`Self::forward_backward`] expects, and those that the weights
    /// predict.
    #[inline(always)]
    pub fn count_jumps(
        &mut self,
        emissions: &Emissions,
        direction: usize,
        jumps: &Jumps,
        counts: &mut JumpCounts,
    ) {
        let given = &emissions.sentences[direction];
        let length = emissions.sentences[1 - direction].length();
        let states = given.length() + 1;
        let alphas = self.alphas.as_flattened();
        let mut alphas_of_state = Vec::with_capacity(length);
        for (from, transitions) in self.transitions.chunks_exact(given.row_vectors()).enumerate() {
            alphas_of_state.clear();
            alphas_of_state.extend(alphas[from..].iter().step_by(given.row_width()).take(length));
            let to_words = &mut self.scratch_row;
            weighted_row_sum(&alphas_of_state, &self.emitted_betas, to_words);
            to_words
                .iter_mut()
                .zip(transitions)
                .for_each(|(vector, &transition)| *vector = times(*vector, transition));
            let to_words = to_words.as_flattened();
            let to_end =
                alphas[length * given.row_width() + from] * self.end_transitions.as_flattened()[from];
            let expected = to_words[1..states].iter().chain([&to_end]);
            let class = jump_class(&given.ids[WORDS], from);
            let weights = &jumps.weights_from(class, from)[1..=states];
            let jumps_per_weight = (sum32(to_words) + to_end) / sum32(weights);
            for ((&expected, &weight), &bucket) in expected.zip(weights).zip(&jumps.buckets_from(from)[1..]) {
                let count = &mut counts.by_class[class][usize::from(bucket)];
                count.expected += f64::from(expected);
                count.predicted += f64::from(weight * jumps_per_weight);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::{Aligner, AlignerOptions, SOURCE};
    use super::*;
    use crate::base::runtime::Job;
    use crate::text::{Bitext, Block, Side, TextOptions, read_pairs};

    /// The ratio of the target sentence and the posteriors of the links, as sums over every alignment.
    fn by_enumeration(emissions: &Emissions, jumps: &Jumps) -> (f64, Vec<f64>) {
        let [given, generated] = &emissions.sentences;
        let states = given.length() + 1;
        let ratios = emissions.ratios[SOURCE].as_flattened();
        let transition = |from: usize, to: usize| {
            let weights = jumps.weights_from(jump_class(&given.ids[WORDS], from), from);
            f64::from((1.0 - NULL_TRANSITION) * weights[to] / weights[1..=states].iter().sum::<f32>())
        };
        let mut total = 0.0;
        let mut link_weights = vec![0.0; ratios.len()];
        // Each alignment is a number with a digit for each generated word: its state, or 0 for the null word.
        for alignment in 0..states.pow(generated.length() as u32) {
            let mut state = 0;
            let mut weight = 1.0;
            let mut cells = Vec::new();
            for position in 0..generated.length() {
                let digit = alignment / states.pow(position as u32) % states;
                if digit == 0 {
                    weight *= f64::from(NULL_TRANSITION * generated.null_ratio(position));
                } else {
                    let cell = position * given.row_width() + digit;
                    weight *= transition(state, digit) * f64::from(ratios[cell]);
                    cells.push(cell);
                    state = digit;
                }
            }
            weight *= transition(state, states);
            total += weight;
            cells.iter().for_each(|&cell| link_weights[cell] += weight);
        }
        (total, link_weights.iter().map(|weight| weight / total).collect())
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(40))]

        #[test]
        fn forward_backward_equals_enumeration(source in "([a-e] ){1,18}", target in "([c-h] ){1,3}") {
            let job = Job::default();
            let mut sides = <[Side; 2]>::default();
            let texts = [format!("{source}\na b c\nb a\nd"), format!("{target}\nf g c\ng f\nh h")];
            let blocks = texts.each_ref().map(|text| Block::new(text));
            read_pairs(&mut sides, &blocks, TextOptions::default(), &job).unwrap();
            let bitext = Bitext::new(sides, vec![0, 1, 2, 3]);
            let aligner = Aligner::train(&bitext, AlignerOptions::default(), &job).unwrap();
            let mut emissions = Emissions::default();
            (0..2).for_each(|side| emissions.set_sentence(side, bitext.pair(0)[side], &aligner.lexicon));
            emissions.compute(&aligner.lexicon);
            let jumps = &aligner.jumps.unwrap()[SOURCE];
            let mut trellis = Trellis::default();
            trellis.forward_backward(&emissions, SOURCE, jumps);

            let (ratio, posteriors) = by_enumeration(&emissions, jumps);
            prop_assert!((trellis.log_ratio() - ratio.ln()).abs() < 1e-4);
            for (&actual, expected) in trellis.posteriors.as_flattened().iter().zip(posteriors) {
                prop_assert!((f64::from(actual) - expected).abs() < 1e-4);
            }
        }
    }
}
