//! Held-out text decides how far marked-up text is trusted.
//!
//! The ends of a link are boundaries under nearly any standard, but its inside is another matter. Where links are
//! names and compounds that the segmented text cuts into parts, taking them for words teaches the model to cut too
//! little. Where they are single words, it is what they have to teach.

use super::Adapt;
use super::characters::CharacterModel;
use super::crf_trainer::CrfTrainer;
use super::natural_annotation::{adapt, count_errors};
use super::units::Sentence;
use crate::Result;
use crate::base::error::{option, option_set};

/// Without development text, the last sentence in so many is held out.
const HELD_OUT_ONE_IN: usize = 5;
/// With fewer held-out sentences nothing can be told, and the marked-up text is used in the most cautious way.
const MIN_HELD_OUT: usize = 20;
/// Links are taken for words unless that makes more errors by this many standard errors.
const SIGNIFICANT: f64 = 2.0;

/// How marked-up text is used.
#[derive(Clone, Copy)]
pub(super) struct Trust {
    /// Never [`Adapt::Auto`].
    pub adapt: Adapt,
    pub link_words: bool,
}

/// Whether a model with these `errors` in each sentence is worse than one with the `other`, by a paired test.
fn is_significantly_worse(errors: &[usize], other: &[usize]) -> bool {
    let differences = errors.iter().zip(other).map(|(&errors, &other)| errors as f64 - other as f64);
    differences.clone().sum::<f64>() > SIGNIFICANT * differences.map(|d| d * d).sum::<f64>().sqrt()
}

/// Settles what the options leave open. `None` means that no use of `partial` beats the `base` model.
pub(super) fn choose(
    trainer: &CrfTrainer,
    base: &CharacterModel,
    partial: &[Sentence],
) -> Result<Option<Trust>> {
    let CrfTrainer { options, labelled, dev, job, .. } = *trainer;
    let is_auto = options.adapt == Adapt::Auto;
    let (labelled, held_out) = if dev.is_empty() {
        labelled.split_at(labelled.len() - labelled.len() / HELD_OUT_ONE_IN)
    } else {
        (labelled, dev)
    };
    if held_out.len() < MIN_HELD_OUT || (!is_auto && options.link_words.is_some()) {
        let adapt = if is_auto { Adapt::Easy } else { options.adapt };
        return Ok(Some(Trust { adapt, link_words: options.link_words.unwrap_or(!is_auto) }));
    }
    let trainer = CrfTrainer { labelled, ..*trainer };
    let without_held_out = dev.is_empty().then(|| trainer.train(None)).transpose()?;
    let base = without_held_out.as_ref().unwrap_or(base);
    let errors_under = |trust| count_errors(&adapt(&trainer, base, partial, trust)?.0, held_out, false, job);

    // Training the texts together shows best what the links teach.
    let mut trust = Trust { adapt: Adapt::None, link_words: options.link_words.unwrap_or(true) };
    let mut errors = errors_under(trust)?;
    if options.link_words.is_none() {
        let boundaries_only = Trust { link_words: false, ..trust };
        let other_errors = errors_under(boundaries_only)?;
        if is_significantly_worse(&errors, &other_errors) {
            (trust, errors) = (boundaries_only, other_errors);
        }
    }
    if !is_auto {
        return Ok(Some(Trust { adapt: options.adapt, ..trust }));
    }
    let base_errors: usize = count_errors(base, held_out, false, job)?.iter().sum();
    if errors.iter().sum::<usize>() <= base_errors {
        return Ok(Some(trust));
    }
    trust.adapt = Adapt::Easy;
    if errors_under(trust)?.iter().sum::<usize>() <= base_errors {
        return Ok(Some(trust));
    }
    job.warn(format!(
        "the marked-up text is left out, since it made held-out text worse; to adapt to its own domain, give {} from \
         there, or {}",
        option("dev"),
        option_set("adapt", "none")
    ));
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::is_significantly_worse;

    #[test]
    fn one_bad_sentence_is_not_significant() {
        assert!(!is_significantly_worse(&[9, 0, 0, 0, 0, 0], &[0; 6]));
        assert!(is_significantly_worse(&[1; 6], &[0; 6]));
        assert!(!is_significantly_worse(&[0; 6], &[1; 6]));
    }
}
