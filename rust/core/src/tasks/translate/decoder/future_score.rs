//! Future scores (Koehn 2004): an estimate of the score for translating the source words that are still
//! uncovered. They make hypotheses with different coverage comparable. Papers that minimise call them future
//! costs.

use super::translation_options::TranslationOptions;
use crate::tasks::translate::span::{Mask, Span};

/// The future score of each span of one sentence.
#[derive(Default)]
pub struct FutureScores {
    /// A square matrix, with a row for each start and a column for each end.
    scores: Vec<f32>,
    stride: usize,
}

impl FutureScores {
    /// Fills the matrix from the options whose source has no gap, by the recurrence
    ///
    /// `future(i, i) = 0`, and `future(i, k) = max over options for i..j of estimated_score + future(j, k)`.
    pub fn compute(&mut self, options: &TranslationOptions, sentence_length: usize) {
        self.stride = sentence_length + 1;
        self.scores.clear();
        self.scores.resize(self.stride * self.stride, f32::NEG_INFINITY);
        self.scores.iter_mut().step_by(self.stride + 1).for_each(|empty_span| *empty_span = 0.0);
        for start in (0..sentence_length).rev() {
            for group in options.groups[start].iter().filter(|group| !group.has_source_gap) {
                for end in usize::from(group.end)..self.stride {
                    let score = group.best_estimated_score + self.of_span(group.end.into(), end);
                    self.scores[start * self.stride + end] = self.of_span(start, end).max(score);
                }
            }
        }
    }

    #[inline(always)]
    pub fn of_span(&self, start: usize, end: usize) -> f32 {
        self.scores[start * self.stride + end]
    }

    /// The sum of the future scores of the runs of `uncovered`.
    #[inline(always)]
    pub fn of_uncovered(&self, mut uncovered: Mask) -> f32 {
        let mut sum = 0.0;
        while uncovered != 0 {
            let run = Span::first_run(uncovered);
            sum += self.of_span(run.start, run.end);
            uncovered &= Mask::MAX << run.end;
        }
        sum
    }
}
