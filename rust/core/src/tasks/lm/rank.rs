//! The measure by which text is ranked and filtered: a perplexity in which unknown words pay for their spelling.

use rayon::prelude::*;

use super::{Reading, ScoredLine, Scorer, Spelling, score_each};
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::text::Lines;
use crate::{Error, Result};

/// A double holds powers of ten up to a little over this.
const MAX_EXPONENT: f64 = 300.0;

/// Judges lines by one model, or by how much better it fits them than a general one (Moore and Lewis 2010).
#[derive(Clone, Copy)]
pub struct Ranker<'a> {
    /// The model of the text that is wanted.
    pub model: &'a dyn Scorer,
    /// That of its vocabulary.
    pub spelling: &'a Spelling,
    /// The general model, which must have the same text options.
    pub general: Option<&'a dyn Scorer>,
}

/// The general model's answer for one token.
struct GeneralScore {
    log_prob: f32,
    oov: bool,
}

/// A long line of junk would overflow, and tie with any other. So the last few powers of ten are stretched.
fn perplexity(log_prob: f64, tokens: usize) -> f64 {
    let exponent = -log_prob / tokens.max(1) as f64;
    let beyond = 1.0 + (exponent.abs() - MAX_EXPONENT).clamp(0.0, 1e8);
    exp10(exponent.clamp(-MAX_EXPONENT, MAX_EXPONENT)) * if exponent > 0.0 { beyond } else { 1.0 / beyond }
}

impl Ranker<'_> {
    /// The measure of each line, on every thread. Lower is better, and a blank line has NaN.
    pub fn measure(self, lines: Lines, reading: Reading, job: &Job) -> Result<Vec<f64>> {
        if self.general.is_some_and(|general| !general.lexicon().text.splits_like(self.model.lexicon().text))
        {
            return Err(Error::Input(
                "the two models split text differently, so they cannot be compared; train them with the same \
                 --tokenize, --lowercase and version of the tokeniser"
                    .into(),
            ));
        }
        let piece = |lines| self.measure_piece(lines, reading).and_then(|found| job.check().map(|()| found));
        let pieces: Vec<_> =
            lines.pieces().into_par_iter().with_max_len(1).map(piece).collect::<Result<_>>()?;
        Ok(pieces.concat())
    }

    fn measure_piece(self, lines: Lines, reading: Reading) -> Result<Vec<f64>> {
        let (mut general_scores, mut measures) = (Vec::new(), Vec::new());
        if let Some(general) = self.general {
            score_each(general, lines.clone(), reading, |line| {
                general_scores
                    .extend(line.words().map(|word| GeneralScore { log_prob: word.log_prob, oov: word.oov }));
            })?;
        }
        let mut rest = &general_scores[..];
        score_each(self.model, lines, reading, |line| {
            let log_prob = match self.general {
                None => {
                    line.unknown_words().fold(line.log_prob(), |sum, word| sum + self.spelling.log_prob(word))
                }
                Some(_) => self.gain(line, rest.split_off(..line.tokens()).unwrap_or_default()),
            };
            measures.push(if line.blank { f64::NAN } else { perplexity(log_prob, line.tokens()) });
        })?;
        Ok(measures)
    }

    /// The log10 of the ratio of the line's two probabilities.
    ///
    /// The smaller model gives more to `<unk>` and to odd spellings, so a word that neither model knows would count
    /// for the domain. It can only count against it here, by how strangely it is spelled.
    fn gain(self, line: &ScoredLine, general: &[GeneralScore]) -> f64 {
        let gains = line.words().zip(general).map(|(word, general)| {
            let gain = f64::from(word.log_prob - general.log_prob);
            match (word.oov, general.oov) {
                (false, _) => gain,
                (true, false) => gain + self.spelling.log_prob(word.word),
                (true, true) => gain.min(0.0) - self.spelling.strangeness(word.word),
            }
        });
        gains.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::perplexity;

    #[test]
    fn huge_perplexities_keep_their_order() {
        let all = [1e9, 400.0, 300.0, 4.0, 0.0, -4.0, -300.0, -301.0, -1e7].map(|score| perplexity(score, 1));
        assert!(all.is_sorted_by(|a, b| a < b) && all[0] > 0.0 && all[8].is_finite());
    }
}
