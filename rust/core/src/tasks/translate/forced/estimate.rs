//! A new phrase table, from the counts of forced alignment.
//!
//! With smoothed scores, the heuristic's probability is a prior of the new one, so that a pair used once is not
//! taken for certain:
//!
//! `p(e | f) = (C(f, e) + strength * p_heuristic(e | f)) / (C(f) + strength)`
//!
//! Plain scores are the paper's relative frequencies, with a strength of 0.

use super::counts::pair_key;
use super::{ForcedAligner, ForcedCounts};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp32, ln32};
use crate::tasks::translate::extraction::{AlignedCorpus, PROBABILITY_GIVEN};
use crate::tasks::translate::{PhraseScores, Phrases, SOURCE, TARGET, Translator, TranslatorOptions};

/// For each side, the column that interpolation adds for the other side's forced log probability given it.
pub const FORCED_PROBABILITY_GIVEN: [&str; 2] = ["forced_target_given_source", "forced_source_given_target"];
/// The column that interpolation adds for the log of the share of a pair's extracted count that was used.
pub const FORCED_USE: &str = "forced_use";

/// The heuristic's probability counts for so many occurrences.
const PRIOR_STRENGTH: f32 = 2.0;
/// What [`FORCED_USE`] adds to a pair's used count.
const USED_PSEUDOCOUNT: f32 = 0.1;
/// What it adds to the pair's extracted count.
const EXTRACTED_PSEUDOCOUNT: f32 = 0.5;

/// Aligns `corpus` under `weights`, and gives `translator` its new phrase table.
///
/// Interpolation adds columns, for which `weights` gets zeros. Otherwise the new probabilities replace the old.
/// The pairs that were never used are dropped, unless smoothing gives them a probability to interpolate.
pub fn reestimate_table(
    translator: &mut Translator,
    corpus: &AlignedCorpus,
    options: &TranslatorOptions,
    weights: &mut Vec<f64>,
    job: &Job,
) -> Result<()> {
    let ForcedCounts { extracted, used, report } =
        ForcedAligner::new(translator, corpus, options, weights).run(job)?;
    let table = &translator.table;
    let layout = &mut translator.description.layout;
    let old_columns = layout.columns.len();
    let interpolates = options.phrases == Phrases::Interpolated;
    let is_smoothed = options.phrase_scores == PhraseScores::Smoothed;
    let interpolates_all = interpolates && is_smoothed;
    if interpolates {
        layout.columns.extend(FORCED_PROBABILITY_GIVEN.map(String::from));
        layout.columns.extend(interpolates_all.then(|| FORCED_USE.into()));
        let first_new_feature = layout.first_table_feature() + old_columns;
        weights.splice(first_new_feature..first_new_feature, vec![0.0; layout.columns.len() - old_columns]);
    }
    let key_of = |source: usize, pair: usize| {
        pair_key(table.source(source).iter().copied(), table.target(pair), &translator.token_views)
    };
    // A word none of whose contiguous translations was used keeps the best of them.
    let is_last_translation = |source: usize, pair: usize| {
        table.source(source).len() == 1
            && table.pairs_without_target_gap(source).next() == Some(pair)
            && table.pairs_without_target_gap(source).all(|pair| used.get(key_of(source, pair)).joint == 0.0)
    };
    let append_row = |source: usize, pair: usize, values: &mut Vec<f32>| {
        let key = key_of(source, pair);
        let counts = used.get(key);
        if !(interpolates_all || counts.joint > 0.0 || is_last_translation(source, pair)) {
            return;
        }
        let old_row = table.values(pair);
        let forced_probability_given = [SOURCE, TARGET].map(|side| {
            let prior = exp32(old_row[PROBABILITY_GIVEN[side]]);
            let strength = if is_smoothed || counts.joint == 0.0 { PRIOR_STRENGTH } else { 0.0 };
            ln32((counts.joint + strength * prior) / (counts.marginals[side] + strength))
        });
        let row_start = values.len();
        values.extend(&old_row[..old_columns]);
        if interpolates {
            values.extend(forced_probability_given);
            values.extend(interpolates_all.then(|| {
                ln32((counts.joint + USED_PSEUDOCOUNT) / (extracted.get(key).joint + EXTRACTED_PSEUDOCOUNT))
            }));
        } else {
            (0..2).for_each(|side| {
                values[row_start + PROBABILITY_GIVEN[side]] = forced_probability_given[side];
            });
        }
        values.extend(&old_row[old_columns..]);
    };
    translator.table = table.rewrite(layout.row_width(), append_row, job)?;
    translator.description.forced = Some(report);
    translator.update_sizes();
    Ok(())
}
