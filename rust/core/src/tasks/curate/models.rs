//! What each kind of model says of a text.

use std::sync::Arc;

use crate::base::error::option;
use crate::base::runtime::math::first_greatest;
use crate::learn::language_model::Scorer;
use crate::tasks::classify::{Classifier, FastText, RankRequest};
use crate::tasks::lm::{ScoringOptions, lacks_its_pieces, score_each};
use crate::text::Lines;
use crate::text::preprocess::SPACE_SYMBOL;
use crate::{Error, Result};

/// A model of any kind that scores a text.
#[derive(Clone)]
pub enum Model {
    /// It gives a perplexity.
    Language(Arc<dyn Scorer>),
    /// It gives a label and a probability.
    Classifier(Arc<Classifier>),
    /// So does this.
    FastText(Arc<FastText>),
}

/// What a model says of one text.
#[derive(Clone, Copy)]
pub struct Score {
    /// The perplexity or the probability, exactly as it is written out; NaN for none.
    pub value: f64,
    /// The id of the label.
    pub label: Option<u32>,
}

impl Score {
    /// The score of a record without text.
    pub(super) const NULL: Self = Self { value: f64::NAN, label: None };

    /// Keeps the digits of single precision, so that a condition sees the number that the output shows.
    fn new(value: f64, label: Option<usize>) -> Self {
        let short = Some(value as f32).filter(|short| short.is_finite());
        let shown = short.and_then(|short| fast_float2::parse(ryu::Buffer::new().format_finite(short)).ok());
        Self { value: shown.unwrap_or(value.clamp(0.0, f64::MAX)), label: label.map(|label| label as u32) }
    }
}

/// A model, and what is asked of it.
pub(super) struct Question {
    model: Model,
    /// The label whose probability is wanted, if not the best.
    label: Option<usize>,
    /// Whether the model can score only text that has been cut into pieces already.
    needs_pieces: bool,
    /// What messages call the model.
    name: String,
}

impl Question {
    pub fn new(name: String, model: Model, label: Option<usize>) -> Self {
        let needs_pieces = matches!(&model, Model::Language(scorer) if lacks_its_pieces(scorer.lexicon()));
        Self { model, label, needs_pieces, name }
    }

    /// The score of each of some texts that are not blank, on this thread.
    pub fn ask(&self, texts: &[&str]) -> Result<Vec<Score>> {
        let mut scores = Vec::with_capacity(texts.len());
        let mut push_probability = |probabilities: &[f64]| {
            let label = self.label.unwrap_or_else(|| first_greatest(probabilities));
            scores
                .push(probabilities.get(label).map_or(Score::NULL, |&value| Score::new(value, Some(label))));
        };
        match &self.model {
            Model::Classifier(classifier) => classifier.each_distribution(texts, push_probability)?,
            Model::FastText(classifier) if self.label.is_some() => {
                classifier.each_distribution(texts, &mut push_probability)?;
            }
            Model::FastText(classifier) => {
                let request = RankRequest { count: 1, threshold: 0.0, as_fasttext: false };
                let best = classifier.rank_here(texts, request)?.predictions.into_iter();
                scores
                    .extend(best.map(|best| Score::new(best.probability.into(), Some(best.label as usize))));
            }
            Model::Language(model) => {
                self.check_pieces(texts)?;
                let reading = ScoringOptions { separator: Some(b'\n'), ..ScoringOptions::default() };
                score_each(&**model, Lines::Listed(texts), reading, |line| {
                    scores.push(match line.perplexity() {
                        Some(value) if line.has_pipeline_figure() => {
                            Score { value: value.min(f64::MAX), label: None }
                        }
                        Some(value) => Score::new(value, None),
                        None => Score::NULL,
                    });
                })?;
            }
        }
        Ok(scores)
    }

    fn check_pieces(&self, texts: &[&str]) -> Result<()> {
        if self.needs_pieces && !texts.iter().all(|text| text.contains(SPACE_SYMBOL)) {
            return Err(Error::Option(format!(
                "the model of {:?} knows SentencePiece's pieces, not words; compile it with {} and {} first",
                self.name,
                option("pieces"),
                option("normalize"),
            )));
        }
        Ok(())
    }
}
