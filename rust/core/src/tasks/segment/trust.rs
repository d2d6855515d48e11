//! Held-out text decides how far marked-up text is trusted.
//!
//! The ends of a link are boundaries under nearly any standard, but its inside is another matter. Where links are
//! names and compounds that the segmented text cuts into parts, taking them for words teaches the model to cut too
//! little. Where they are single words, it is what they have to teach.

use serde::{Deserialize, Serialize};

use super::Adapt;
use super::characters::CharacterModel;
use super::crf_trainer::CrfTrainer;
use super::natural_annotation::{adapt, count_errors};
use super::units::Sentence;
use crate::Result;
use crate::base::error::{option, option_set};

/// Without development text, the segmented text is cut into this many folds.
const FOLDS: usize = 5;
/// Folds are held out in turn, from the last, until they have this many sentences.
const ENOUGH_HELD_OUT: usize = 200;
/// Fewer sentences tell nothing. If even the folds have fewer, marked-up text is used in the most cautious way.
const MIN_HELD_OUT: usize = 20;
/// Where the user asks to adapt, links are taken for words unless that makes more errors by this many standard errors.
const SIGNIFICANT: f64 = 2.0;

/// How marked-up text is used.
#[derive(Clone, Copy, Serialize, Deserialize)]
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
    let fold_size = labelled.len() / FOLDS;
    let dev = if dev.len() < MIN_HELD_OUT { &[] } else { dev };
    let has_held_out = !dev.is_empty() || FOLDS * fold_size >= MIN_HELD_OUT;
    if !has_held_out || (!is_auto && options.link_words.is_some()) {
        let adapt = if is_auto { Adapt::Easy } else { options.adapt };
        return Ok(Some(Trust { adapt, link_words: options.link_words.unwrap_or(!is_auto) }));
    }
    let mut folds = Vec::new();
    for fold in 0..if dev.is_empty() { ENOUGH_HELD_OUT.div_ceil(fold_size).min(FOLDS) } else { 0 } {
        let end = labelled.len() - fold * fold_size;
        let rest = [&labelled[..end - fold_size], &labelled[end..]].concat();
        let base = CrfTrainer { labelled: &rest, ..*trainer }.train(None)?;
        folds.push((rest, base, &labelled[end - fold_size..end]));
    }
    let splits: Vec<_> = (folds.iter().map(|(rest, base, held_out)| (&rest[..], base, *held_out)))
        .chain((!dev.is_empty()).then_some((labelled, base, dev)))
        .collect();
    // The errors in each held-out sentence, with the marked-up text or without it.
    let errors_under = |trust: Option<Trust>| -> Result<Vec<usize>> {
        let mut errors = Vec::new();
        for &(labelled, base, held_out) in &splits {
            let trainer = CrfTrainer { labelled, ..*trainer };
            let adapted = trust.map(|trust| adapt(&trainer, base, partial, trust)).transpose()?;
            let model = adapted.as_ref().map_or(base, |(model, _)| model);
            errors.extend(count_errors(model, held_out, false, job)?);
        }
        Ok(errors)
    };
    let total = |errors: &[usize]| errors.iter().sum::<usize>();

    // Training the texts together shows best what the links teach.
    let mut trust = Trust { adapt: Adapt::None, link_words: options.link_words.unwrap_or(true) };
    let mut errors = errors_under(Some(trust))?;
    if options.link_words.is_none() {
        let boundaries_only = Trust { link_words: false, ..trust };
        let other_errors = errors_under(Some(boundaries_only))?;
        if is_significantly_worse(&errors, &other_errors)
            || (is_auto && total(&errors) > total(&other_errors))
        {
            (trust, errors) = (boundaries_only, other_errors);
        }
    }
    if !is_auto {
        return Ok(Some(Trust { adapt: options.adapt, ..trust }));
    }
    let base_errors = total(&errors_under(None)?);
    if total(&errors) <= base_errors {
        return Ok(Some(trust));
    }
    trust.adapt = Adapt::Easy;
    if total(&errors_under(Some(trust))?) <= base_errors {
        return Ok(Some(trust));
    }
    job.warn(format!(
        "the marked-up text is left out, since it made held-out text worse; to adapt to its own domain, {} must be \
         from there, or give {}",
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
