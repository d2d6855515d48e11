//! Learning from the boundaries that writers leave in their text (Yang and Vozila 2014).

use foldhash::HashMap;

use super::characters::{Characters, Lesson};
use super::run::Engine;
use super::train::Course;
use super::units::{Class, Gap, Sentence};
use super::{Adapt, PartialMethod};
use crate::Result;

/// A sign is taken for a word unless the segmented text has it inside words more often than this.
const INSIDE: f64 = 0.05;

/// Cuts `partial` around each sign that `labelled` treats as a word, or does not have.
fn cut_at_signs(labelled: &[Sentence], partial: &mut [Sentence]) {
    let mut balances = HashMap::<char, f64>::default();
    for word in labelled.iter().flat_map(Sentence::words) {
        word.iter().for_each(|&symbol| {
            *balances.entry(symbol).or_default() += INSIDE - f64::from(u8::from(word.len() > 1))
        });
    }
    for Sentence { symbols, classes, gaps } in partial {
        for (at, symbol) in symbols.iter().enumerate() {
            if classes[at] == Class::Sign && balances.get(symbol).is_none_or(|&balance| balance > 0.0) {
                gaps[at..]
                    .iter_mut()
                    .take(2)
                    .filter(|gap| **gap == Gap::Open)
                    .for_each(|gap| *gap = Gap::Cut);
            }
        }
    }
}

/// The cuts of `known` that `engine` misses when it does not see them, sentence by sentence; and how many it adds.
fn misses(engine: &Characters, known: &[Sentence], course: &Course) -> Result<Vec<[usize; 2]>> {
    let found = engine.cut_all(&known.iter().map(Sentence::uncut).collect::<Vec<_>>(), course.job)?;
    let only_in = |a: &Sentence, b: &Sentence| {
        a.gaps.iter().zip(&b.gaps).filter(|&(&a, &b)| a == Gap::Cut && b != Gap::Cut).count()
    };
    Ok(known
        .iter()
        .zip(&found)
        .map(|(known, (found, _))| [only_in(known, found), only_in(found, known)])
        .collect())
}

/// The model that has learned from `partial` too, and how many of those sentences it used.
pub(super) fn learn(
    course: &Course,
    guessed: &[Sentence],
    base: Characters,
    mut partial: Vec<Sentence>,
) -> Result<(Characters, usize)> {
    let options = course.options;
    cut_at_signs(course.labelled, &mut partial);
    let mut ranked: Vec<_> =
        misses(&base, &partial, course)?.into_iter().map(|[missed, _]| missed).zip(partial).collect();
    ranked.sort_by_key(|&(missed, _)| std::cmp::Reverse(missed));
    let count = (options.select * ranked.len() as f64).ceil() as usize;
    let mut kept: Vec<_> = ranked.into_iter().take(count).map(|(_, sentence)| sentence).collect();
    if options.partial_method == PartialMethod::Decoding {
        kept = base.label(&kept, course.job)?;
    }
    let lesson = Lesson {
        partial: options.partial_method == PartialMethod::Labels,
        graded: false,
        role: crate::crf::Role::Train(crate::knob("PW", 1.0)),
        ..Lesson::new(&kept)
    };
    let adapted = course.train(guessed, Some(lesson), options.adapt == Adapt::Easy)?;
    if options.adapt != Adapt::Interpolate {
        return Ok((adapted, count));
    }
    let mixed = |base, adapted: Characters, share| Characters { mixed: Some((adapted.model, share)), ..base };
    if !course.dev.is_empty() {
        return Ok((with_best_share(mixed(base, adapted, 0.0), course.dev, course)?, count));
    }
    // The share comes from a pair of models that have not seen the last tenth.
    let (labelled, held_out) = course.labelled.split_at(course.labelled.len() - course.labelled.len() / 10);
    let fewer = Course { labelled, ..*course };
    let pair = mixed(fewer.train(guessed, None, false)?, fewer.train(guessed, Some(lesson), false)?, 0.0);
    let share = with_best_share(pair, held_out, course)?.mixed.map_or(0.0, |(_, share)| share);
    Ok((mixed(base, adapted, share), count))
}

/// `pair` with the share that gets the fewest gaps of `held_out` wrong. Ties go to the adapted model.
fn with_best_share(mut pair: Characters, held_out: &[Sentence], course: &Course) -> Result<Characters> {
    let mut best = (usize::MAX, 1.0);
    for share in (0..=10_u8).rev().map(|tenths| f32::from(tenths) / 10.0) {
        pair.mixed.iter_mut().for_each(|mixed| mixed.1 = share);
        let errors = misses(&pair, held_out, course)?.into_iter().flatten().sum();
        best = if errors < best.0 { (errors, share) } else { best };
    }
    pair.mixed.iter_mut().for_each(|mixed| mixed.1 = best.1);
    Ok(pair)
}
