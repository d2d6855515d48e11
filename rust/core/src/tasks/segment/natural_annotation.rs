//! Learning from natural annotation (Yang and Vozila 2014): the word boundaries that punctuation and markup
//! give away in a text that is otherwise not segmented.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::characters::{AdaptedCrf, CharacterModel};
use super::crf_trainer::{CrfTrainer, TrainingSet};
use super::engine::Engine;
use super::lexicon::fold_of;
use super::trust::Trust;
use super::units::{Class, Gap, Sentence, Span};
use super::{Adapt, PartialMethod};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::wikitext::LINK_START;
use crate::learn::crf::Role;

/// The highest weight that a marked-up sentence gets by default, however few there are.
const MAX_DEFAULT_WEIGHT: f32 = 10.0;
/// A sign is taken for a word if less than this share of its occurrences in the labelled text are in longer
/// words.
const MAX_SHARE_INSIDE_WORDS: f64 = 0.05;

/// Marks the gaps within each link of `sentence`, which was read from `line` after its markup was stripped.
pub(super) fn mark_links(line: &str, spans: &[Span], sentence: &mut Sentence) {
    let mut in_link = false;
    for (gap, span) in sentence.gaps.iter_mut().zip(spans) {
        match gap {
            Gap::Cut => in_link = line[..span.start].ends_with(LINK_START),
            Gap::Open if in_link => *gap = Gap::InLink,
            _ => {}
        }
    }
}

/// Makes each link of `partial` one word, unless the base model's `decoded` sentence has two or more known
/// words of several units in it. Cuts alone would teach the model to cut everywhere, since that contradicts
/// none of them.
fn join_links(labelled: &[Sentence], decoded: &[Sentence], partial: &mut [Sentence]) {
    let known: HashSet<_> = labelled.iter().flat_map(Sentence::words).filter(|word| word.len() > 1).collect();
    for (sentence, decoded) in partial.iter_mut().zip(decoded) {
        let mut start = 0;
        for gaps in sentence.gaps.chunk_by_mut(|_, &next| next != Gap::Cut) {
            let end = start + gaps.len();
            let is_phrase = decoded.part(start..end).words().filter(|word| known.contains(word)).count() >= 2;
            for gap in gaps.iter_mut().filter(|gap| **gap == Gap::InLink) {
                *gap = if is_phrase { Gap::Open } else { Gap::Joined };
            }
            start = end;
        }
    }
}

/// Cuts `partial` on both sides of each sign that the segmented `words` have as a word, or do not have.
pub(super) fn cut_at_signs<'a>(words: impl Iterator<Item = &'a [char]>, partial: &mut [Sentence]) {
    // A symbol's margin is the number of its occurrences that may be inside words, less the number that are.
    let mut margins = HashMap::<char, f64>::default();
    for word in words {
        for &symbol in word {
            *margins.entry(symbol).or_default() +=
                MAX_SHARE_INSIDE_WORDS - f64::from(u8::from(word.len() > 1));
        }
    }
    for Sentence { symbols, classes, gaps } in partial {
        for (unit, symbol) in symbols.iter().enumerate() {
            if classes[unit] == Class::Sign && margins.get(symbol).is_none_or(|&margin| margin > 0.0) {
                for gap in gaps[unit..].iter_mut().take(2).filter(|gap| **gap != Gap::Joined) {
                    *gap = Gap::Cut;
                }
            }
        }
    }
}

/// How many gaps of each `gold` sentence `model` gets wrong when it does not see them. An open gap counts as
/// no boundary, unless the sentences are only partially labelled.
pub(super) fn count_errors(
    model: &CharacterModel,
    gold: &[Sentence],
    is_partial: bool,
    job: &Job,
) -> Result<Vec<usize>> {
    let predicted = model.segment_all(&gold.iter().map(Sentence::uncut).collect::<Vec<_>>(), job)?;
    let is_wrong = |&(&gold, &predicted): &(&Gap, &Gap)| {
        (gold == Gap::Cut) != (predicted == Gap::Cut) && !(is_partial && gold == Gap::Open)
    };
    Ok(gold
        .iter()
        .zip(&predicted)
        .map(|(gold, predicted)| gold.gaps.iter().zip(&predicted.gaps).filter(is_wrong).count())
        .collect())
}

/// Trains a model that also learns from the `partial` sentences whose boundaries the `base` model misses
/// most. Also returns how many sentences were selected.
pub(super) fn adapt(
    trainer: &CrfTrainer,
    base: &CharacterModel,
    partial: &[Sentence],
    trust: Trust,
) -> Result<(CharacterModel, usize)> {
    let CrfTrainer { options, labelled, job, .. } = *trainer;
    let mut partial = partial.to_vec();
    cut_at_signs(labelled.iter().flat_map(Sentence::words), &mut partial);
    if trust.link_words {
        join_links(labelled, &base.segment_all(&partial, job)?, &mut partial);
    } else {
        let gaps = partial.iter_mut().flat_map(|sentence| &mut sentence.gaps);
        gaps.filter(|gap| **gap == Gap::InLink).for_each(|gap| *gap = Gap::Open);
    }

    let errors = count_errors(base, &partial, true, job)?;
    let mut selected: Vec<_> = (0..partial.len()).collect();
    selected.sort_by_key(|&index| Reverse(errors[index]));
    selected.truncate((options.select * partial.len() as f64).ceil() as usize);

    // All of the marked-up text, decoded within its boundaries, gives words to the lexicon.
    let pool_size = trainer.auto_segmented.len();
    let auto_segmented = [trainer.auto_segmented, &base.segment_all(&partial, job)?].concat();
    let as_partial_labels = options.partial_method == PartialMethod::Labels;
    let annotated = if as_partial_labels { &partial[..] } else { &auto_segmented[pool_size..] };
    let sentences: Vec<_> = selected.iter().map(|&index| annotated[index].clone()).collect();
    let folds: Vec<_> =
        selected.iter().map(|&index| fold_of(pool_size + index, auto_segmented.len())).collect();
    let units = |text: &[Sentence]| text.iter().map(Sentence::len).sum::<usize>() as f32;
    let default_weight = (units(labelled) / units(&sentences)).min(MAX_DEFAULT_WEIGHT);
    let marked_up = TrainingSet {
        sentences: &sentences,
        is_partial: as_partial_labels,
        folds: Some(&folds),
        is_out_of_domain: trust.adapt == Adapt::Easy,
        role: Role::Train(options.partial_weight.unwrap_or(default_weight)),
    };
    let trainer = CrfTrainer { auto_segmented: &auto_segmented, ..*trainer };
    let model = if trust.adapt == Adapt::Interpolate {
        train_interpolated(&trainer, marked_up)?
    } else {
        trainer.train(Some(marked_up))?
    };
    Ok((model, selected.len()))
}

/// Trains one CRF with the `marked_up` text and one without, and tunes the share by which they are
/// interpolated.
fn train_interpolated(trainer: &CrfTrainer, marked_up: TrainingSet) -> Result<CharacterModel> {
    // Both CRFs see the same automatically segmented text, so that one lexicon serves both.
    let train_pair = |trainer: &CrfTrainer| -> Result<_> {
        let adapted = AdaptedCrf { crf: trainer.train(Some(marked_up))?.crf, share: 0.0 };
        Ok(CharacterModel { adapted: Some(adapted), ..trainer.train(None)? })
    };
    let mut model = train_pair(trainer)?;
    let share = if trainer.dev.is_empty() {
        // The share is tuned on the last tenth of the labelled text, with a pair that has not seen that
        // tenth.
        let (labelled, held_out) =
            trainer.labelled.split_at(trainer.labelled.len() - trainer.labelled.len() / 10);
        best_share(&mut train_pair(&CrfTrainer { labelled, ..*trainer })?, held_out, trainer.job)?
    } else {
        best_share(&mut model, trainer.dev, trainer.job)?
    };
    set_share(&mut model, share);
    Ok(model)
}

fn set_share(model: &mut CharacterModel, share: f32) {
    if let Some(adapted) = &mut model.adapted {
        adapted.share = share;
    }
}

/// The share of the adapted CRF under which `model` gets the fewest gaps of `held_out` wrong, the highest of
/// equals.
fn best_share(model: &mut CharacterModel, held_out: &[Sentence], job: &Job) -> Result<f32> {
    let mut best_share = 1.0;
    let mut fewest_errors = usize::MAX;
    for share in (0..=10_u8).rev().map(|tenths| f32::from(tenths) / 10.0) {
        set_share(model, share);
        let errors = count_errors(model, held_out, false, job)?.into_iter().sum();
        if errors < fewest_errors {
            best_share = share;
            fewest_errors = errors;
        }
    }
    Ok(best_share)
}
