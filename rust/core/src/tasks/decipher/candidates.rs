//! The candidate translations of each source word in a round, and the dictionary from which its EM starts.
//!
//! As in the paper, a word keeps its best few translations from EM and is then given the nearest target words
//! by context, greedily and with a cap on how many source words one target word serves. The paper's EM then
//! starts from uniform counts. With a prior, nearer candidates start higher, and stay favoured.

use super::contexts::{Neighbour, Neighbours};
use super::dictionary::{Dictionary, Entry, NULL_SOURCE, NULL_TARGET, WordPair, total_count};
use super::texts::MonolingualText;
use crate::base::ragged::Ragged;
use crate::base::runtime::Random;
use crate::base::runtime::math::exp32;
use crate::text::{MARKERS, WordId};

/// The most translations that a source word keeps from the previous round's EM.
const MAX_KEPT_FROM_EM: usize = 5;
/// A translation is kept only if `p(e|f)` is at least this.
const MIN_KEPT_SHARE: f32 = 0.01;
/// By context, a target word becomes a candidate of at most `TARGET_CAP_FACTOR * N_C * ceil(V_f / V_e)`
/// source words, where `V_f` and `V_e` are the numbers of matched source and target words. Without a prior the
/// factor is 1, since nothing else then keeps a few target words from being the candidates of all.
const TARGET_CAP_FACTOR: usize = 10;
/// A candidate's weight is `exp((similarity - best similarity) / TEMPERATURE)`, but at least [`MIN_WEIGHT`].
const TEMPERATURE: f32 = 0.03;
const MIN_WEIGHT: f32 = 1e-3;
/// The share of a word's initial count that is divided as it was at the end of the previous round.
const WARM_START_SHARE: f32 = 0.3;
/// So many of the commonest target words may be deleted.
const DELETABLE_WORDS: usize = 30;
/// The deletions for each running source word when EM starts.
const INITIAL_DELETION_RATE: f32 = 0.1;
/// So many of the commonest source words may be insertions.
const INSERTABLE_WORDS: usize = 60;
/// The weight of the null token among the candidates of such a word.
const INSERTION_WEIGHT: f32 = 0.3;
/// The priors that context similarity gives a source word add up to its count in the text plus this.
const EXTRA_CONTEXT_PRIOR: f32 = 10.0;
/// The pseudo-count that a word's seed translations share. It outweighs the text for a rare word, while the
/// text can overrule it for a common one.
const SEED_PRIOR: f32 = 30.0;

/// A target word that a source word may translate to.
#[derive(Clone, Copy)]
pub struct Candidate {
    target: WordId,
    /// The candidates of a source word share its initial count in proportion to their weights.
    weight: f32,
}

/// Chooses the candidates and the initial dictionary of a round.
pub struct CandidateSelector<'a> {
    pub source: &'a MonolingualText,
    pub target: &'a MonolingualText,
    /// The pairs of the seed dictionary, sorted.
    pub seeds: &'a [WordPair],
    /// The most candidates for one source word, the paper's `N_C`.
    pub max_candidates: usize,
    /// Whether there are insertions and deletions.
    pub edits: bool,
    /// See [`super::DecipherOptions::prior`].
    pub has_prior: bool,
}

impl CandidateSelector<'_> {
    /// Whether the target words are so few that all can be candidates of every source word.
    pub fn takes_all_targets(&self) -> bool {
        self.target.matched_ids().len() <= self.max_candidates
    }

    /// Gives every source word all target words, with equal weights.
    pub fn all_targets(&self) -> Vec<Vec<Candidate>> {
        let row = self.target.matched_ids().map(|target| Candidate { target: target as WordId, weight: 1.0 });
        vec![row.collect(); self.source.matched_end]
    }

    /// Gives each source word the target words that are nearest to it in relative rank of frequency.
    pub fn by_rank(&self) -> Vec<Vec<Candidate>> {
        let targets = self.target.matched_ids();
        let sources = self.source.matched_ids();
        let row = |source: usize| {
            let middle = source.saturating_sub(sources.start) * targets.len() / sources.len().max(1);
            let first =
                middle.saturating_sub(self.max_candidates / 2).min(targets.len() - self.max_candidates);
            let nearest = targets.clone().skip(first).take(self.max_candidates);
            nearest.map(|target| Candidate { target: target as WordId, weight: 1.0 }).collect()
        };
        (0..self.source.matched_end).map(row).collect()
    }

    /// Gives each source word its best translations in the `previous` round, and then its `nearest` target
    /// words. The pairs of all source words are taken in order of similarity, and a target word that has
    /// reached its cap is passed over, unless a source word would be left without candidates.
    pub fn by_context(&self, previous: Option<&Dictionary>, nearest: &[Neighbours]) -> Vec<Vec<Candidate>> {
        let candidate = |source: usize, Neighbour { similarity, target }| {
            let best_similarity = nearest[source][0].similarity;
            Candidate { target, weight: exp32((similarity - best_similarity) / TEMPERATURE).max(MIN_WEIGHT) }
        };
        let kept_from_em = |source: usize| {
            let row = previous.map_or(&[][..], |previous| &previous.rows[source]);
            let min_count = MIN_KEPT_SHARE * total_count(row);
            row.iter()
                .filter(|entry| entry.target != NULL_TARGET && entry.count >= min_count)
                .take(MAX_KEPT_FROM_EM.min(self.max_candidates / 2))
                .map(|&Entry { target, .. }| {
                    match nearest[source].iter().find(|near| near.target == target) {
                        Some(&neighbour) => candidate(source, neighbour),
                        None => Candidate { target, weight: MIN_WEIGHT },
                    }
                })
                .collect()
        };
        let mut rows: Vec<Vec<Candidate>> = (0..self.source.matched_end).map(kept_from_em).collect();
        let mut pairs: Vec<_> = nearest
            .iter()
            .enumerate()
            .flat_map(|(source, neighbours)| neighbours.iter().map(move |&neighbour| (source, neighbour)))
            .collect();
        pairs.sort_by(|(_, a), (_, b)| b.similarity.total_cmp(&a.similarity));
        let even_share = self.max_candidates * self.source.matched_end.div_ceil(self.target.matched_end);
        let cap = if self.has_prior { TARGET_CAP_FACTOR * even_share } else { even_share };
        let mut uses_left = vec![cap; self.target.matched_end];
        for (source, neighbour) in pairs {
            let row = &mut rows[source];
            if uses_left[neighbour.target as usize] > 0
                && row.len() < self.max_candidates
                && row.iter().take(MAX_KEPT_FROM_EM).all(|kept| kept.target != neighbour.target)
            {
                uses_left[neighbour.target as usize] -= 1;
                row.push(candidate(source, neighbour));
            }
        }
        for (row, neighbours) in rows.iter_mut().zip(nearest).filter(|(row, _)| row.is_empty()) {
            row.push(Candidate { target: neighbours[0].target, weight: 1.0 });
        }
        if !self.has_prior {
            rows.iter_mut().flatten().for_each(|candidate| candidate.weight = 1.0);
        }
        rows
    }

    /// The dictionary from which EM starts. The candidates of a word share its count by their weights, except
    /// that [`WARM_START_SHARE`] of the count is divided as in the `previous` round. A restart passes
    /// `noise`, from which each weight gets a random factor.
    pub fn initial_dictionary(
        &self,
        candidates: &[Vec<Candidate>],
        previous: Option<&Dictionary>,
        mut noise: Option<Random>,
    ) -> Dictionary {
        let running_words = self.source.counts.iter().map(|&count| f64::from(count)).sum::<f64>() as f32;
        let deletable: Vec<_> =
            (self.target.matched_ids().take(if self.edits { DELETABLE_WORDS } else { 0 }))
                .map(|target| Candidate {
                    target: target as WordId,
                    weight: self.target.counts[target] as f32,
                })
                .collect();
        let insertable = MARKERS.len()..(MARKERS.len() + INSERTABLE_WORDS).min(self.source.matched_end);
        let mut noise_factor =
            || noise.as_mut().map_or(1.0, |random| (random.uniform() * random.uniform()) as f32 + 1e-3);
        let mut later_seeds = self.seeds;
        let mut rows = Ragged::default();
        for (source, &count) in self.source.counts.iter().enumerate() {
            let is_null = source == NULL_SOURCE as usize;
            let (count, candidates) = match candidates.get(source) {
                _ if is_null => (INITIAL_DELETION_RATE * running_words, &deletable[..]),
                Some(candidates) if source >= MARKERS.len() => (count as f32, &candidates[..]),
                _ => (count as f32, &[][..]),
            };
            let insertion = (self.edits && insertable.contains(&source))
                .then_some(Candidate { target: NULL_TARGET, weight: INSERTION_WEIGHT });
            let mut row: Vec<Entry> = (candidates.iter().copied().chain(insertion))
                .map(|Candidate { target, weight }| Entry {
                    target,
                    count: weight * noise_factor(),
                    prior: 0.0,
                })
                .collect();
            let total_weight = total_count(&row);
            let previous_row =
                previous.filter(|_| self.has_prior).map_or(&[][..], |previous| &previous.rows[source]);
            let fresh_count = count * if previous_row.is_empty() { 1.0 } else { 1.0 - WARM_START_SHARE };
            for entry in &mut row {
                let share = entry.count / total_weight;
                let old = previous_row.iter().find(|old| old.target == entry.target);
                entry.count = fresh_count * share + old.map_or(0.0, |old| WARM_START_SHARE * old.count);
                if self.has_prior && !self.takes_all_targets() && !is_null && entry.target != NULL_TARGET {
                    entry.prior = (EXTRA_CONTEXT_PRIOR + count) * share;
                }
            }
            let seeds;
            (seeds, later_seeds) =
                later_seeds.split_at(later_seeds.partition_point(|seed| seed.source as usize == source));
            add_seeds(&mut row, seeds, count);
            rows.push(row);
        }
        Dictionary::new(rows, self.target.counts.len()).pruned_and_sorted(0.0)
    }
}

/// Makes the `seeds` of one source word its candidates, and shares its `count` and [`SEED_PRIOR`] among them.
fn add_seeds(row: &mut Vec<Entry>, seeds: &[WordPair], count: f32) {
    for &WordPair { target, .. } in seeds {
        let index = row.iter().position(|entry| entry.target == target).unwrap_or(row.len());
        if index == row.len() {
            row.push(Entry { target, count: 0.0, prior: 0.0 });
        }
        row[index].prior += SEED_PRIOR / seeds.len() as f32;
        // A source word that the text lacks must take next to no probability from those that it has.
        row[index].count += count.max(1e-3) / seeds.len() as f32;
    }
}
