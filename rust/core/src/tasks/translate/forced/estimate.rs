//! A new table from the counts of forced alignment.

use super::super::features::FIXED;
use super::super::library::PROBABILITIES;
use super::super::linked::Linked;
use super::super::{GAP, Phrases, Translator, TranslatorOptions};
use super::ForcedAligner;
use super::counts::key;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp32, ln32};

/// The scores that interpolation adds: the two probabilities, and how much of a pair's count is used.
pub const FORCED_COLUMNS: [&str; 3] =
    ["forced_target_given_source", "forced_source_given_target", "forced_use"];

/// The heuristic's probability counts for so many occurrences.
const PRIOR: f32 = 2.0;
/// What is added to the used count of a pair, and to the extracted one.
const USE: [f32; 2] = [0.1, 0.5];

/// Aligns `text` under `weights`, and gives `model` its new table. A new score gets a weight of zero among them.
///
/// The heuristic's probability is a prior of the new one, so that a pair used once is not taken for certain.
pub fn retrain(
    model: &mut Translator,
    text: &Linked,
    options: &TranslatorOptions,
    weights: &mut Vec<f64>,
    job: &Job,
) -> Result<()> {
    let ([extracted, used], report) = ForcedAligner::new(model, text, options, weights).run(job)?;
    let (table, layout) = (&model.table, &mut model.description.layout);
    let (columns, both) = (layout.columns.len(), options.phrases == Phrases::Interpolated);
    if both {
        layout.columns.extend(FORCED_COLUMNS.map(String::from));
        let place = FIXED + layout.models.len() + columns;
        weights.splice(place..place, FORCED_COLUMNS.map(|_| 0.0));
    }
    let key_of = |source: usize, pair: usize| {
        key(table.source(source).iter().copied(), table.target(pair), &model.views)
    };
    let change = |source: usize, pair: usize, out: &mut Vec<f32>| {
        let (key, old, first) = (key_of(source, pair), table.values(pair), out.len());
        let counts = used.of(key);
        let unbroken = || table.pairs(source).filter(|&pair| !table.target(pair).contains(&GAP));
        let is_unused = |pair: usize| used.of(key_of(source, pair))[2] == 0.0;
        // No word loses its last translation.
        let is_last = || {
            table.source(source).len() == 1 && unbroken().next() == Some(pair) && unbroken().all(is_unused)
        };
        if both || counts[2] > 0.0 || is_last() {
            let new = [0, 1].map(|side| {
                ln32((counts[2] + PRIOR * exp32(old[PROBABILITIES[side]])) / (counts[side] + PRIOR))
            });
            out.extend(&old[..columns]);
            if both {
                out.extend([new[0], new[1], ln32((counts[2] + USE[0]) / (extracted.of(key)[2] + USE[1]))]);
            } else {
                (0..2).for_each(|side| out[first + PROBABILITIES[side]] = new[side]);
            }
            out.extend(&old[columns..]);
        }
    };
    model.table = table.rewrite(layout.row(), change, job)?;
    model.description.forced = Some(report);
    model.measure();
    Ok(())
}
