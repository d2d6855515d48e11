//! Learning from the boundaries that writers leave in their text (Yang and Vozila 2014).

use foldhash::{HashMap, HashSet};

use super::characters::{Characters, Lesson};
use super::course::Course;
use super::lexicon::fold_of;
use super::run::Engine;
use super::units::{Class, Gap, Sentence};
use super::{Adapt, PartialMethod};
use crate::Result;
use crate::formats::wikitext::LINK;
use crate::learn::crf::Role;

/// The most that a marked-up sentence counts for by default, however few there are.
const MOST_WEIGHT: f32 = 10.0;
/// A sign is taken for a word unless the segmented text has it inside words more often than this.
const INSIDE: f64 = 0.05;

/// Marks the gaps within each link of a line that has lost its markup.
pub(super) fn mark_links(line: &str, places: &[(usize, usize)], sentence: &mut Sentence) {
    let mut inside = false;
    for (gap, &(start, _)) in sentence.gaps.iter_mut().zip(places) {
        match gap {
            Gap::Cut => inside = line[..start].ends_with(LINK),
            Gap::Open if inside => *gap = Gap::Linked,
            _ => {}
        }
    }
}

/// Makes each link one word, unless `decoded` has two known words of some length in it. Cuts alone
/// would teach the model to cut everywhere, since that breaks none of them.
fn join_links(labelled: &[Sentence], decoded: &[Sentence], partial: &mut [Sentence]) {
    let known: HashSet<_> = labelled.iter().flat_map(Sentence::words).filter(|word| word.len() > 1).collect();
    for (sentence, decoded) in partial.iter_mut().zip(decoded) {
        let mut start = 0;
        for gaps in sentence.gaps.chunk_by_mut(|_, &next| next != Gap::Cut) {
            let is_word =
                decoded.part(start..start + gaps.len()).words().filter(|word| known.contains(word)).count()
                    < 2;
            start += gaps.len();
            gaps.iter_mut()
                .filter(|gap| **gap == Gap::Linked)
                .for_each(|gap| *gap = if is_word { Gap::Joined } else { Gap::Open });
        }
    }
}

/// Cuts `partial` around each sign that `labelled` treats as a word, or does not have.
fn cut_at_signs(labelled: &[Sentence], partial: &mut [Sentence]) {
    let mut balances = HashMap::<char, f64>::default();
    for word in labelled.iter().flat_map(Sentence::words) {
        word.iter().for_each(|&symbol| {
            *balances.entry(symbol).or_default() += INSIDE - f64::from(u8::from(word.len() > 1));
        });
    }
    for Sentence { symbols, classes, gaps } in partial {
        for (at, symbol) in symbols.iter().enumerate() {
            if classes[at] == Class::Sign && balances.get(symbol).is_none_or(|&balance| balance > 0.0) {
                gaps[at..]
                    .iter_mut()
                    .take(2)
                    .filter(|gap| **gap != Gap::Joined)
                    .for_each(|gap| *gap = Gap::Cut);
            }
        }
    }
}

/// For each of `known`, the gaps that `model` gets wrong when it does not see them. Unless the sentences
/// are `partial`, no word starts at an open gap.
fn errors(model: &Characters, known: &[Sentence], partial: bool, course: &Course) -> Result<Vec<usize>> {
    let found = model.label(&known.iter().map(Sentence::uncut).collect::<Vec<_>>(), course.job)?;
    let is_wrong = |&(&known, &found): &(&Gap, &Gap)| {
        (known == Gap::Cut) != (found == Gap::Cut) && !(partial && known == Gap::Open)
    };
    Ok(known
        .iter()
        .zip(&found)
        .map(|(known, found)| known.gaps.iter().zip(&found.gaps).filter(is_wrong).count())
        .collect())
}

/// The model that has learned from `partial` too, and how many of those sentences it used.
pub(super) fn learn(
    course: &Course,
    pool: Vec<Sentence>,
    base: &Characters,
    mut partial: Vec<Sentence>,
) -> Result<(Characters, usize)> {
    let options = course.options;
    cut_at_signs(course.labelled, &mut partial);
    join_links(course.labelled, &base.label(&partial, course.job)?, &mut partial);
    let (errors, mut order): (_, Vec<_>) =
        (errors(base, &partial, true, course)?, (0..partial.len()).collect());
    order.sort_by_key(|&at| std::cmp::Reverse(errors[at]));
    order.truncate((options.select * partial.len() as f64).ceil() as usize);
    let (first, count) = (pool.len(), order.len());
    let guessed = [pool, base.label(&partial, course.job)?].concat();
    let as_labels = options.partial_method == PartialMethod::Labels;
    let kept: Vec<_> =
        order.iter().map(|&at| if as_labels { &partial[at] } else { &guessed[first + at] }.clone()).collect();
    let folds: Vec<_> = order.iter().map(|&at| fold_of(first + at, guessed.len())).collect();
    let size = |text: &[Sentence]| text.iter().map(Sentence::len).sum::<usize>() as f32;
    let weight = options.partial_weight.unwrap_or((size(course.labelled) / size(&kept)).min(MOST_WEIGHT));
    let lesson = Lesson {
        sentences: &kept,
        partial: as_labels,
        folds: Some(&folds),
        foreign: options.adapt == Adapt::Easy,
        role: Role::Train(weight),
    };
    let adapted = course.train(&guessed, Some(lesson))?;
    if options.adapt != Adapt::Interpolate {
        return Ok((adapted, count));
    }
    // Both CRFs of a pair need the same lexicon.
    let pair = |course: &Course, adapted: Characters| {
        course.train(&guessed, None).map(|base| Characters { mixed: Some((adapted.weights, 0.0)), ..base })
    };
    let mut whole = pair(course, adapted)?;
    let share = if course.dev.is_empty() {
        let (labelled, held_out) =
            course.labelled.split_at(course.labelled.len() - course.labelled.len() / 10);
        let fewer = Course { labelled, ..*course };
        best_share(&mut pair(&fewer, fewer.train(&guessed, Some(lesson))?)?, held_out, course)?
    } else {
        best_share(&mut whole, course.dev, course)?
    };
    whole.mixed.iter_mut().for_each(|mixed| mixed.1 = share);
    Ok((whole, count))
}

/// The share under which `pair` gets the fewest gaps of `held_out` wrong. Ties go to the adapted model.
fn best_share(pair: &mut Characters, held_out: &[Sentence], course: &Course) -> Result<f32> {
    let mut best = (usize::MAX, 1.0);
    for share in (0..=10_u8).rev().map(|tenths| f32::from(tenths) / 10.0) {
        pair.mixed.iter_mut().for_each(|mixed| mixed.1 = share);
        let errors = errors(pair, held_out, false, course)?.into_iter().sum();
        best = if errors < best.0 { (errors, share) } else { best };
    }
    Ok(best.1)
}
