//! The posteriors of the links of one pair in one direction.
//!
//! The HMM's state is a place: 0 before the first word, and `i + 1` at word `i`. A word that comes from
//! none leaves the state as it is (Och and Ney 2003), and the last jump goes to the place after the end.

use std::array::from_fn;

use super::NULL_PRIOR;
use super::cells::{Cells, Lane};
use super::jumps::{JumpCounts, Jumps, START, class};
use crate::base::runtime::math::{exp32, ln, sum32};

/// The prior probability that a word comes from none.
const STAY: f32 = 0.2;
/// No state gets less, since subnormal numbers are slow.
const TINY: f32 = 1e-16;

/// The working memory of one direction, and its result.
#[derive(Default)]
pub struct Trellis {
    /// Laid out as the ratios are.
    pub posteriors: Vec<Lane>,
    /// For each word, its ratio given the earlier ones; for the HMM, then the end's probability.
    scales: Vec<f32>,
    /// The transitions by where they start, and by where they end.
    moves: [Vec<Lane>; 2],
    ends: Vec<Lane>,
    /// For each word and the end, the distribution of the state before it.
    states: Vec<Lane>,
    /// For each word and place, what arriving there is worth.
    gains: Vec<Lane>,
    later: Vec<Lane>,
    moved: Vec<Lane>,
}

#[inline(always)]
fn plus(a: Lane, b: Lane) -> Lane {
    from_fn(|at| a[at] + b[at])
}

#[inline(always)]
fn times(a: Lane, b: Lane) -> Lane {
    from_fn(|at| a[at] * b[at])
}

/// The sum of the rows of `matrix`, each times its weight.
#[inline(always)]
fn mix(weights: &[f32], matrix: &[Lane], out: &mut [Lane]) {
    let (lanes, (twos, last)) = (out.len(), weights.as_chunks::<2>());
    for (lane, out) in out.iter_mut().enumerate() {
        let (mut even, mut odd) = ([0.0; 8], [0.0; 8]);
        for (weights, rows) in twos.iter().zip(matrix.chunks_exact(2 * lanes)) {
            even = plus(even, times([weights[0]; 8], rows[lane]));
            odd = plus(odd, times([weights[1]; 8], rows[lanes + lane]));
        }
        if let [weight] = *last {
            even = plus(even, times([weight; 8], matrix[2 * twos.len() * lanes + lane]));
        }
        *out = plus(even, odd);
    }
}

impl Trellis {
    /// The natural logarithm of the ratio of the whole sentence.
    pub fn log_ratio(&self) -> f64 {
        self.scales.iter().map(|&scale| ln(f64::from(scale).max(1e-30))).sum()
    }

    /// Under a pull to the diagonal, which is IBM model 1 if there is none.
    #[inline(always)]
    pub fn diagonal(&mut self, cells: &Cells, direction: usize, tension: f32) {
        let (given, explained) = (&cells.sentences[direction], &cells.sentences[1 - direction]);
        let (size, lanes) = (given.size() as f32, given.lanes());
        self.posteriors.clone_from(&cells.ratios[direction]);
        self.scales.clear();
        for (word, row) in self.posteriors.chunks_exact_mut(lanes).enumerate() {
            let (own, mut priors, mut sums) = (relative(word, explained.size()), [0.0; 8], [0.0; 8]);
            for (first, lane) in (0..).step_by(8).zip(row.iter_mut()) {
                let pull =
                    |at: usize| exp32(-tension * (((first + at as i32) as f32 - 0.5) / size - own).abs());
                let prior = from_fn(|at| if lane[at] > 0.0 { pull(at) } else { 0.0 });
                *lane = times(*lane, prior);
                (priors, sums) = (plus(priors, prior), plus(sums, *lane));
            }
            let unit = (1.0 - NULL_PRIOR) / sum32(&priors);
            let scale = unit * sum32(&sums) + NULL_PRIOR * explained.null(word);
            row.iter_mut().for_each(|lane| *lane = times(*lane, [unit / scale; 8]));
            self.scales.push(scale);
        }
    }

    #[inline(always)]
    fn set_moves(&mut self, words: &[u32], lanes: usize, jumps: &Jumps) {
        let ([leaving, arriving], places) = (&mut self.moves, words.len() + 1);
        leaving.resize(places * lanes, [0.0; 8]);
        arriving.clear();
        arriving.resize(places * lanes, [0.0; 8]);
        self.ends.clear();
        self.ends.resize(lanes, [0.0; 8]);
        self.moved.resize(lanes, [0.0; 8]);
        let is_word = &mut self.moved;
        (0..)
            .zip(is_word.as_flattened_mut())
            .for_each(|(at, own)| *own = f32::from((1..places).contains(&at)));
        let arriving = arriving.as_flattened_mut();
        for (from, row) in leaving.chunks_exact_mut(lanes).enumerate() {
            let weights = jumps.row(if from == 0 { START } else { class(words[from - 1]) }, from);
            let mut sums = [0.0; 8];
            for ((lane, &weights), &is_word) in row.iter_mut().zip(weights.as_chunks().0).zip(&*is_word) {
                *lane = times(weights, is_word);
                sums = plus(sums, *lane);
            }
            let unit = (1.0 - STAY) / (sum32(&sums) + weights[places]);
            row.iter_mut().for_each(|lane| *lane = times(*lane, [unit; 8]));
            self.ends.as_flattened_mut()[from] = weights[places] * unit;
            for (column, &own) in arriving.chunks_exact_mut(8 * lanes).zip(row.as_flattened()) {
                column[from] = own;
            }
        }
    }

    /// Forward-backward.
    #[inline(always)]
    pub fn hmm(&mut self, cells: &Cells, direction: usize, jumps: &Jumps) {
        // With the width known, the loops over lanes unroll.
        match cells.sentences[direction].lanes() {
            1 => self.of_width(cells, direction, jumps, 1),
            2 => self.of_width(cells, direction, jumps, 2),
            3 => self.of_width(cells, direction, jumps, 3),
            lanes => self.of_width(cells, direction, jumps, lanes),
        }
    }

    #[inline(always)]
    fn of_width(&mut self, cells: &Cells, direction: usize, jumps: &Jumps, lanes: usize) {
        let (given, explained) = (&cells.sentences[direction], &cells.sentences[1 - direction]);
        let (ratios, places, words) = (&cells.ratios[direction], given.size() + 1, explained.size());
        self.set_moves(&given.ids[0], lanes, jumps);
        let Self { posteriors, scales, moves, ends, states, gains, later, moved } = self;
        posteriors.resize(ratios.len(), [0.0; 8]);
        gains.resize(ratios.len(), [0.0; 8]);
        states.resize(ratios.len() + lanes, [0.0; 8]);
        states[..lanes].fill([0.0; 8]);
        states[0][0] = 1.0;
        scales.clear();
        for word in 0..words {
            let (before, after) = states[word * lanes..][..2 * lanes].split_at_mut(lanes);
            let (own, ratios) = (&mut posteriors[word * lanes..][..lanes], &ratios[word * lanes..][..lanes]);
            let (stay, mut sums) = (STAY * explained.null(word), [0.0; 8]);
            mix(&before.as_flattened()[..places], &moves[0], own);
            for lane in 0..lanes {
                own[lane] = times(own[lane], ratios[lane]);
                sums = plus(sums, own[lane]);
            }
            let scale = sum32(&sums) + stay;
            for lane in 0..lanes {
                own[lane] = times(own[lane], [scale.recip(); 8]);
                let state = plus(own[lane], times(before[lane], [stay / scale; 8]));
                after[lane] = state.map(|own| if own > TINY { own } else { TINY });
            }
            scales.push(scale);
        }
        let last = states[words * lanes..].iter().zip(&*ends);
        let end = sum32(&last.fold([0.0; 8], |sums, (&state, &end)| plus(sums, times(state, end))));
        ends.iter_mut().for_each(|lane| *lane = times(*lane, [end.recip(); 8]));
        later.clone_from(ends);
        let (later, moved) = (&mut later[..lanes], &mut moved[..lanes]);
        for word in (0..words).rev() {
            let (own, ratios) = (&mut posteriors[word * lanes..][..lanes], &ratios[word * lanes..][..lanes]);
            let (gains, unit) = (&mut gains[word * lanes..][..lanes], scales[word].recip());
            for lane in 0..lanes {
                own[lane] = times(own[lane], later[lane]);
                gains[lane] = times(later[lane], times(ratios[lane], [unit; 8]));
            }
            mix(&gains.as_flattened()[..places], &moves[1], moved);
            let stay = STAY * explained.null(word) * unit;
            for lane in 0..lanes {
                let sum = plus(moved[lane], times(later[lane], [stay; 8]));
                later[lane] = sum.map(|own| if own > TINY { own } else { TINY });
            }
        }
        scales.push(end);
    }

    /// Adds the jumps that the last call of [`Self::hmm`] expects.
    #[inline(always)]
    pub fn count_jumps(&mut self, cells: &Cells, direction: usize, jumps: &Jumps, counts: &mut JumpCounts) {
        let (given, words) = (&cells.sentences[direction], cells.sentences[1 - direction].size());
        let (lanes, places, states) = (given.lanes(), given.size() + 1, self.states.as_flattened());
        let mut weights = Vec::with_capacity(words);
        for (from, moves) in self.moves[0].chunks_exact(lanes).enumerate() {
            weights.clear();
            weights.extend(states[from..].iter().step_by(8 * lanes).take(words));
            mix(&weights, &self.gains, &mut self.moved);
            self.moved.iter_mut().zip(moves).for_each(|(own, &moves)| *own = times(*own, moves));
            let ending = states[8 * words * lanes + from] * self.ends.as_flattened()[from];
            let found = self.moved.as_flattened()[1..places].iter().chain([&ending]);
            let class = if from == 0 { START } else { class(given.ids[0][from - 1]) };
            let offered = &jumps.row(class, from)[1..=places];
            let unit = (sum32(self.moved.as_flattened()) + ending) / sum32(offered);
            for ((&found, &weight), &bucket) in found.zip(offered).zip(&jumps.buckets(from)[1..]) {
                let sums = &mut counts.0[class][usize::from(bucket)];
                *sums = [sums[0] + f64::from(found), sums[1] + f64::from(weight * unit)];
            }
        }
    }
}

/// How far through a sentence the middle of a word is.
#[inline(always)]
pub fn relative(word: usize, size: usize) -> f32 {
    (word as f32 + 0.5) / size as f32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::{Aligner, AlignerOptions};
    use super::*;
    use crate::base::runtime::Job;
    use crate::text::{Bitext, Block, Side, TextOptions, read_pairs};

    proptest! {
        #![proptest_config(crate::testing::seeded(40))]

        #[test]
        fn forward_backward_equals_enumeration(source in "([a-e] ){1,18}", target in "([c-h] ){1,3}") {
            let (mut sides, job) = (<[Side; 2]>::default(), Job::default());
            let texts = [format!("{source}\na b c\nb a\nd"), format!("{target}\nf g c\ng f\nh h")];
            read_pairs(&mut sides, &texts.each_ref().map(|text| Block::new(text)), TextOptions::default(), &job).unwrap();
            let text = Bitext::new(sides, vec![0, 1, 2, 3]);
            let (model, mut cells) = (Aligner::train(&text, AlignerOptions::default(), &job).unwrap(), Cells::default());
            (0..2).for_each(|side| model.lexicon.load(side, text.pair(0)[side], &mut cells));
            model.lexicon.fill(&mut cells);
            let (jumps, mut trellis) = (&model.jumps.unwrap()[0], Trellis::default());
            trellis.hmm(&cells, 0, jumps);

            let ([given, explained], width) = (&cells.sentences, 8 * cells.sentences[0].lanes());
            let (places, words) = (given.size() + 1, explained.size());
            let jump = |from: usize, to: usize| {
                let row = jumps.row(if from == 0 { START } else { class(given.ids[0][from - 1]) }, from);
                f64::from((1.0 - STAY) * row[to] / row[1..=places].iter().sum::<f32>())
            };
            let (mut total, mut expected) = (0.0, vec![0.0; words * width]);
            for number in 0..places.pow(words as u32) {
                let path = (0..words).map(|word| (word, number / places.pow(word as u32) % places));
                let (last, weight) = path.clone().fold((0, 1.0), |(from, weight), (word, to)| match to {
                    0 => (from, weight * f64::from(STAY * explained.null(word))),
                    _ => (to, weight * jump(from, to) * f64::from(cells.ratios[0].as_flattened()[word * width + to])),
                });
                total += weight * jump(last, places);
                path.filter(|own| own.1 > 0).for_each(|(word, to)| expected[word * width + to] += weight * jump(last, places));
            }
            prop_assert!((trellis.log_ratio() - total.ln()).abs() < 1e-4);
            for (&found, expected) in trellis.posteriors.as_flattened().iter().zip(expected) {
                prop_assert!((f64::from(found) - expected / total).abs() < 1e-4);
            }
        }
    }
}
