//! The candidates of a round, and their first counts.

use super::contexts::Nearest;
use super::dictionary::{Dictionary, Entry, NO_WORD, NOTHING, total};
use crate::base::ragged::Ragged;
use crate::base::runtime::Random;
use crate::base::runtime::math::exp32;
use crate::text::{MARKERS, WordId};

/// The most translations that a word keeps from the round before.
const KEPT: usize = 5;
/// A target word serves at most this many times its even share of the source words.
const CAP: usize = 10;
/// A candidate with this much less merit has `1/e` of the weight.
const HEAT: f32 = 0.03;
/// The share of a word's first counts that goes as in the round before.
const WARM: f32 = 0.3;
/// The commonest so many target words may have no translation, and at first do so this often for each source word.
const DELETED: (usize, f32) = (30, 0.1);
/// The commonest so many source words may translate none, which at first has this weight among their candidates.
const INSERTED: (usize, f32) = (60, 0.3);
/// The contexts of a word count for as much as its occurrences, and so many more.
const PRIOR: f32 = 10.0;
/// The seed dictionary counts for so many: it settles a rare word, and is only a start for a common one.
const SEED: f32 = 30.0;

/// Target words, each with a weight.
pub type Candidates = Vec<(WordId, f32)>;

/// Chooses candidates.
pub struct Chooser<'a> {
    /// Of each word of each side, which fall after the markers.
    pub counts: &'a [Vec<u32>; 2],
    /// On each side, the words below this id are matched.
    pub sizes: [usize; 2],
    /// The pairs of the seed dictionary, in order.
    pub seeds: &'a [[WordId; 2]],
    /// The most for a source word.
    pub most: usize,
    pub edits: bool,
}

impl Chooser<'_> {
    /// Whether the target words are so few that all can be candidates.
    pub fn takes_all(&self) -> bool {
        self.sizes[1] - MARKERS.len() <= self.most
    }

    pub fn all(&self) -> Vec<Candidates> {
        vec![(MARKERS.len()..self.sizes[1]).map(|own| (own as WordId, 1.0)).collect(); self.sizes[0]]
    }

    /// The best few of the `earlier` round, and then the `nearest`, in the order of their merits over all source words. A target
    /// word that has had far more than its share is passed over, unless a word has no other.
    pub fn by_context(&self, earlier: Option<&Dictionary>, nearest: &[Nearest]) -> Vec<Candidates> {
        let weight = |source: usize, merit: f32| exp32((merit - nearest[source][0].0) / HEAT).max(1e-3);
        let best = |source: usize| {
            let row = earlier.map_or(&[][..], |earlier| &earlier.rows[source]);
            let (least, merit) = (0.01 * total(row), |target| {
                nearest[source].iter().find(|own| own.1 == target).map_or(-9.0, |own| own.0)
            });
            let best = row
                .iter()
                .filter(|own| own.target != NO_WORD && own.count >= least)
                .take(KEPT.min(self.most / 2));
            best.map(|own| (own.target, weight(source, merit(own.target)))).collect()
        };
        let mut rows: Vec<Candidates> = (0..self.sizes[0]).map(best).collect();
        let mut offers: Vec<_> = nearest
            .iter()
            .enumerate()
            .flat_map(|(source, own)| own.iter().map(move |own| (own.0, source, own.1)))
            .collect();
        offers.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut room = vec![CAP * self.most * self.sizes[0].div_ceil(self.sizes[1]); self.sizes[1]];
        for (merit, source, target) in offers {
            let row = &mut rows[source];
            if room[target as usize] > 0
                && row.len() < self.most
                && row.iter().take(KEPT).all(|own| own.0 != target)
            {
                room[target as usize] -= 1;
                row.push((target, weight(source, merit)));
            }
        }
        for (row, own) in rows.iter_mut().zip(nearest).filter(|own| own.0.is_empty()) {
            row.push((own[0].1, 1.0));
        }
        rows
    }

    /// The dictionary to start a round from. Candidates share their word's count by their weights, or at `random`, but for a part that
    /// goes as it did in the `earlier` round.
    pub fn start(
        &self,
        candidates: &[Candidates],
        earlier: Option<&Dictionary>,
        mut random: Option<Random>,
    ) -> Dictionary {
        let (mut rows, mut seeds, words) = (
            Ragged::default(),
            self.seeds,
            self.counts[0].iter().map(|&own| f64::from(own)).sum::<f64>() as f32,
        );
        let deletable = (MARKERS.len()..self.sizes[1]).take(if self.edits { DELETED.0 } else { 0 });
        let deletable: Candidates =
            deletable.map(|own| (own as WordId, self.counts[1][own] as f32)).collect();
        for (source, &count) in self.counts[0].iter().enumerate() {
            let own =
                seeds.split_off(..seeds.partition_point(|own| own[0] as usize == source)).unwrap_or_default();
            let (count, targets) = match candidates.get(source) {
                _ if source == NOTHING as usize => (DELETED.1 * words, &deletable[..]),
                Some(targets) if source >= MARKERS.len() => (count as f32, &targets[..]),
                _ => (count as f32, &[][..]),
            };
            let null = (self.edits
                && (MARKERS.len()..(MARKERS.len() + INSERTED.0).min(self.sizes[0])).contains(&source))
            .then_some((NO_WORD, INSERTED.1));
            let mut draw =
                || random.as_mut().map_or(1.0, |random| (random.uniform() * random.uniform()) as f32 + 1e-3);
            let mut row: Vec<Entry> = targets
                .iter()
                .copied()
                .chain(null)
                .map(|(target, weight)| Entry { target, count: weight * draw(), prior: 0.0 })
                .collect();
            let before = earlier.map_or(&[][..], |earlier| &earlier.rows[source]);
            let sum = total(&row);
            let fresh = count * if before.is_empty() { 1.0 } else { 1.0 - WARM };
            for own in &mut row {
                let (share, old) = (own.count / sum, before.iter().find(|old| old.target == own.target));
                own.count = fresh * share + old.map_or(0.0, |old| WARM * old.count);
                if !self.takes_all() && source != NOTHING as usize && own.target != NO_WORD {
                    own.prior = (PRIOR + count) * share;
                }
            }
            for &[_, target] in own {
                let at = row.iter().position(|own| own.target == target).unwrap_or(row.len());
                row.extend((at == row.len()).then_some(Entry { target, count: 0.0, prior: 0.0 }));
                row[at].prior += SEED / own.len() as f32;
                // A word that the text lacks must take next to nothing from those that it has.
                row[at].count += count.max(1e-3) / own.len() as f32;
            }
            rows.push(row);
        }
        Dictionary::new(rows, self.counts[1].len()).sorted(0.0)
    }
}
