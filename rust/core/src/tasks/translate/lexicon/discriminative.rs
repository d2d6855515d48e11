//! The discriminative word lexicon: for each target word, a maxent model of whether a translation has it.

use foldhash::HashMap;
use rayon::prelude::*;

use super::super::linked::{Linked, NONE};
use super::{Columns, Triggers, sentences_by_word};
use crate::Result;
use crate::base::runtime::math::scale;
use crate::base::runtime::{Job, Random};
use crate::base::sparse::Matrix;
use crate::learn::maxent::{self, Data, MaxentOptions, Problem};
use crate::text::WordId;

/// The words are dealt out to this many pieces of parallel work.
const PIECES: usize = 64;
/// A source word is a partner of the target words that have this share of its links.
const PARTNER: f32 = 0.003;
/// The random sentences that a word sees, besides one for each of its own.
const OTHERS: usize = 30;
/// The value of the trigger that every sentence has. Above 1, it loosens that weight's prior.
const BIAS: f32 = 2.0;
/// A smaller weight is dropped.
const SMALL: f32 = 0.02;

/// For each target word, the source words that are linked to it often enough for the decoder to consider it.
fn partners(text: &Linked) -> Vec<Vec<WordId>> {
    let mut counts = HashMap::<[WordId; 2], u32>::default();
    for (sentence, links) in text.links.lists().enumerate() {
        let words = text.words(sentence);
        links.iter().for_each(|link| {
            *counts.entry([0, 1].map(|side| words[side][usize::from(link[side])])).or_default() += 1;
        });
    }
    let mut all = vec![Vec::new(); text.text.counts[1].len()];
    for ([source, target], count) in counts {
        if count as f32 >= PARTNER * text.text.counts[0][source as usize] as f32 {
            all[target as usize].push(source);
        }
    }
    all
}

/// A word trains on the sentences in which the decoder might choose it, and a few others. Its features are the triggers of its own.
pub fn train(triggers: &Triggers, text: &Linked, job: &Job) -> Result<Columns> {
    let ([sources, targets], partners) = ([0, 1].map(|side| sentences_by_word(text, side)), partners(text));
    let size = text.links.size();
    let options = MaxentOptions {
        strength: Some(4.0),
        tolerance: 0.01,
        max_iterations: 30,
        ..MaxentOptions::default()
    };
    let one = |word: usize, places: &mut [u32]| -> Result<Vec<(u32, f32)>> {
        let own = &targets[word];
        if own.is_empty() {
            return Ok(Vec::new());
        }
        let mut rows: Vec<u32> =
            partners[word].iter().flat_map(|&source| &sources[source as usize]).chain(own).copied().collect();
        rows.sort_unstable();
        rows.dedup();
        let (near, mut random) = (rows.len(), Random::new(0, word as u64));
        for _ in 0..OTHERS + own.len() {
            let sentence = scale(random.bits(), size) as u32;
            if rows[..near].binary_search(&sentence).is_err() {
                rows.push(sentence);
            }
        }
        let mut used = Vec::new();
        for &trigger in own.iter().flat_map(|&sentence| &triggers.sentences[sentence as usize]) {
            if places[trigger as usize] == 0 {
                used.push(trigger);
                places[trigger as usize] = used.len() as u32;
            }
        }
        let value = |trigger: u32| if triggers.all[trigger as usize] == [NONE; 2] { BIAS } else { 1.0 };
        let values: Vec<f32> = used.iter().map(|&own| value(own)).collect();
        let mut matrix = Matrix::new(used.len());
        for &sentence in &rows {
            let own = triggers.sentences[sentence as usize]
                .iter()
                .filter_map(|&own| places[own as usize].checked_sub(1));
            matrix.push(own.map(|place| (place as usize, values[place as usize])));
        }
        used.iter().for_each(|&trigger| places[trigger as usize] = 0);
        let labels: Vec<u32> =
            rows.iter().map(|sentence| own.binary_search(sentence).is_ok().into()).collect();
        let weights = vec![1.0; rows.len()];
        let problem = Problem {
            data: &Data::new(matrix, Vec::new()),
            labels: &labels,
            weights: &weights,
            outputs: 2,
            hidden: None,
        };
        let found = maxent::train(problem, &options, job)?.weights;
        let odds = |place: usize| {
            values[place]
                * found
                    .row(place)
                    .map(|(label, weight)| if label == 1 { weight } else { -weight })
                    .sum::<f32>()
        };
        Ok(used
            .iter()
            .enumerate()
            .map(|(place, &trigger)| (trigger, odds(place)))
            .filter(|own| own.1.abs() >= SMALL)
            .collect())
    };
    let piece = |first: usize| {
        let mut places = vec![0; triggers.all.len()];
        (first..targets.len()).step_by(PIECES).map(|word| one(word, &mut places)).collect::<Result<Columns>>()
    };
    let mut pieces: Vec<Columns> =
        (0..PIECES).into_par_iter().with_max_len(1).map(piece).collect::<Result<_>>()?;
    Ok((0..targets.len()).map(|word| std::mem::take(&mut pieces[word % PIECES][word / PIECES])).collect())
}
