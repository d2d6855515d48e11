//! The measure by which text is ranked and filtered: a perplexity that includes the spelling of unknown words.

use crate::base::runtime::parallel::prelude::*;

use super::preprocessing::splitting_options;
use super::{ScoredLine, ScoringOptions, Spelling, score_each};
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::learn::language_model::Scorer;
use crate::text::Lines;
use crate::{Error, Result};

/// A double holds powers of ten up to a little over this.
const MAX_EXPONENT: f64 = 300.0;

/// Ranks lines by perplexity, or by the cross-entropy difference to a general model (Moore and Lewis 2010).
#[derive(Clone, Copy)]
pub struct Ranker<'a> {
    /// The in-domain model.
    pub model: &'a dyn Scorer,
    /// The spelling model of the in-domain vocabulary.
    pub spelling: &'a Spelling,
    /// The general model, which must have the same text options.
    pub general: Option<&'a dyn Scorer>,
}

/// The general model's score for one token.
struct GeneralScore {
    log_prob: f32,
    oov: bool,
}

/// The perplexity of a long line of junk would overflow, and tie with any other. So beyond [`MAX_EXPONENT`]
/// the result grows only linearly in the exponent.
fn perplexity(log_prob: f64, tokens: usize) -> f64 {
    let exponent = -log_prob / tokens.max(1) as f64;
    let beyond = 1.0 + (exponent.abs() - MAX_EXPONENT).clamp(0.0, 1e8);
    exp10(exponent.clamp(-MAX_EXPONENT, MAX_EXPONENT)) * if exponent > 0.0 { beyond } else { 1.0 / beyond }
}

impl Ranker<'_> {
    /// The measure of each line, on every thread. Lower is better, and a blank line has NaN.
    pub fn measure(self, lines: Lines, reading: ScoringOptions, job: &Job) -> Result<Vec<f64>> {
        if self.general.is_some_and(|general| !general.lexicon().splits_like(self.model.lexicon())) {
            return Err(Error::Input(format!(
                "the two models split text differently, so they cannot be compared; train them with the same {}",
                splitting_options()
            )));
        }
        let piece =
            |lines| self.measure_piece(lines, reading).and_then(|measures| job.check().map(|()| measures));
        let pieces: Vec<_> =
            lines.pieces().into_par_iter().with_max_len(1).map(piece).collect::<Result<_>>()?;
        Ok(pieces.concat())
    }

    fn measure_piece(self, lines: Lines, reading: ScoringOptions) -> Result<Vec<f64>> {
        let mut general_scores = Vec::new();
        let mut measures = Vec::new();
        if let Some(general) = self.general {
            score_each(general, lines.clone(), reading, |line| {
                general_scores
                    .extend(line.words().map(|word| GeneralScore { log_prob: word.log_prob, oov: word.oov }));
            })?;
        }
        let mut rest = &general_scores[..];
        score_each(self.model, lines, reading, |line| {
            let log_prob = match self.general {
                // Thresholds that were published for a pipeline's models are in its figure.
                None if line.has_pipeline_figure() => {
                    return measures.push(line.perplexity().unwrap_or(f64::NAN));
                }
                None => {
                    line.unknown_words().fold(line.log_prob(), |sum, word| sum + self.spelling.log_prob(word))
                }
                Some(_) => self.log_ratio(line, rest.split_off(..line.tokens()).unwrap_or_default()),
            };
            measures.push(if line.blank { f64::NAN } else { perplexity(log_prob, line.tokens()) });
        })?;
        Ok(measures)
    }

    /// The log10 of the ratio of the line's in-domain probability to its general one.
    ///
    /// The smaller model gives more to `<unk>` and to odd spellings, so a word that neither model knows would count
    /// for the domain. Here such a word can only count against the domain, by how strangely it is spelled.
    fn log_ratio(self, line: &ScoredLine, general: &[GeneralScore]) -> f64 {
        let ratios = line.words().zip(general).map(|(word, general)| {
            let log_ratio = f64::from(word.log_prob - general.log_prob);
            match (word.oov, general.oov) {
                (false, _) => log_ratio,
                (true, false) => log_ratio + self.spelling.log_prob(word.word),
                (true, true) => log_ratio.min(0.0) - self.spelling.strangeness(word.word),
            }
        });
        ratios.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::perplexity;

    #[test]
    fn huge_perplexities_keep_their_order() {
        let perplexities =
            [1e9, 400.0, 300.0, 4.0, 0.0, -4.0, -300.0, -301.0, -1e7].map(|score| perplexity(score, 1));
        assert!(
            perplexities.is_sorted_by(|a, b| a < b) && perplexities[0] > 0.0 && perplexities[8].is_finite()
        );
    }
}
