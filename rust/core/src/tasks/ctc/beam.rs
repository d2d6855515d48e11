//! The hypotheses of one frame: merging those with the same text, recombining those with the same future, and
//! pruning the rest.

use std::hint::select_unpredictable;

use foldhash::HashMap;

use super::alphabet::LabelId;
use super::fusion::Context;
use super::history::EmissionId;
use super::options::Pruning;
use crate::base::runtime::math::exp;

/// Beside the best text of each future, the beam has so many texts for each that one future may have.
const PLACES_PER_RIVAL: usize = 8;
/// A hypothesis is made if it has this much of the share that the last place of a full beam had a frame ago.
const SLACK: f64 = 0.37;

/// The alignments so far that spell one text, and whose latest emission has one label.
///
/// A *mass* is their summed probability, times `e` to the language score.
#[derive(Clone, Copy)]
pub struct Hypothesis {
    /// The mass of those that end in a blank, and of those that still hold the label.
    pub blank_mass: f64,
    pub label_mass: f64,
    /// The hash of the text.
    pub text: u64,
    pub context: Context,
    pub label: LabelId,
    /// The latest emission of the best of the alignments, and the frame after its last one.
    pub emission: EmissionId,
    pub emission_end: u32,
}

impl Hypothesis {
    #[inline(always)]
    pub fn mass(&self) -> f64 {
        self.blank_mass + self.label_mass
    }

    #[inline(always)]
    fn future(&self) -> u64 {
        self.context.future(self.label)
    }
}

/// The hypotheses that a search keeps.
pub struct Beam {
    pub hypotheses: Vec<Hypothesis>,
    pruning: Pruning,
    /// No hypothesis is kept whose mass is less than this share of the best.
    least_share: f64,
    /// The same, but raised while the beam is full, so that few hypotheses are made only to be pruned.
    pub share: f64,
    /// All ones if different texts with one future are kept apart, and otherwise zero.
    text_mask: u64,
    /// The key of each hypothesis, and an open-addressed table of their indices plus one.
    keys: Vec<u64>,
    slots: Vec<u32>,
    masses: Vec<u64>,
    rivals: HashMap<u64, usize>,
}

impl Beam {
    pub fn new(first: Hypothesis, pruning: Pruning) -> Self {
        let has_rivals = pruning.rivals > 1;
        let least_share =
            exp(-f64::from(if has_rivals { pruning.rival_threshold } else { pruning.threshold }));
        Self {
            hypotheses: vec![first],
            pruning,
            least_share,
            share: least_share,
            text_mask: if has_rivals { u64::MAX } else { 0 },
            keys: Vec::new(),
            slots: Vec::new(),
            masses: Vec::new(),
            rivals: HashMap::default(),
        }
    }

    #[inline(always)]
    fn key(&self, hypothesis: &Hypothesis) -> u64 {
        hypothesis.future() ^ (hypothesis.text & self.text_mask)
    }

    /// The slot that has `key`, or the empty one that it would go in.
    #[inline(always)]
    fn slot_of(&self, key: u64) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = (key >> 32) as usize & mask;
        while self.slots[slot] != 0 && self.keys[self.slots[slot] as usize - 1] != key {
            slot = (slot + 1) & mask;
        }
        slot
    }

    /// Prepares for up to `more` calls of [`Self::add`].
    #[inline(always)]
    pub fn make_room(&mut self, more: usize) {
        self.keys.clear();
        self.slots.clear();
        self.slots.resize((8 * (self.hypotheses.len() + more)).next_power_of_two().max(64), 0);
        for index in 0..self.hypotheses.len() {
            let key = self.key(&self.hypotheses[index]);
            let slot = self.slot_of(key);
            self.keys.push(key);
            self.slots[slot] = index as u32 + 1;
        }
    }

    /// Adds alignments that have just emitted a label. Gives the hypothesis that has them, if they are its best.
    #[inline(always)]
    pub fn add(&mut self, new: &Hypothesis) -> Option<&mut Hypothesis> {
        let key = self.key(new);
        let slot = self.slot_of(key);
        if self.slots[slot] == 0 {
            self.keys.push(key);
            self.slots[slot] = self.keys.len() as u32;
            self.hypotheses.push(*new);
            return self.hypotheses.last_mut();
        }
        let old = &mut self.hypotheses[self.slots[slot] as usize - 1];
        let is_better = new.label_mass > old.mass();
        if old.text == new.text {
            old.label_mass += new.label_mass;
        } else if is_better {
            *old = *new;
        }
        is_better.then_some(old)
    }

    /// Drops the hypotheses that do not go on, and gives the greatest mass.
    #[inline(always)]
    pub fn prune(&mut self) -> f64 {
        // Positive numbers are in the order of their bits.
        self.masses.clear();
        self.masses.extend(self.hypotheses.iter().map(|hypothesis| hypothesis.mass().to_bits()));
        let best = f64::from_bits(self.masses.iter().fold(0, |best, &mass| best.max(mass)));
        if self.pruning.rivals > 1 {
            self.prune_with_rivals(best);
            return best;
        }
        let (width, mut cutoff) = (self.pruning.beam, best * self.least_share);
        if self.masses.len() > width {
            let (_, &mut last, _) = self.masses.select_nth_unstable_by(width - 1, |a, b| b.cmp(a));
            cutoff = cutoff.max(f64::from_bits(last));
        }
        self.share = self.least_share.max((cutoff / best).max(self.share) * SLACK);
        let mut kept = 0;
        for index in 0..self.hypotheses.len() {
            self.hypotheses[kept] = self.hypotheses[index];
            kept += select_unpredictable(self.hypotheses[index].mass() >= cutoff, 1, 0);
        }
        self.hypotheses.truncate(kept);
        if kept > width {
            // Several have the mass of the cutoff.
            self.sort();
            self.hypotheses.truncate(width);
        }
        best
    }

    fn sort(&mut self) {
        self.hypotheses.sort_by_key(|hypothesis| !hypothesis.mass().to_bits());
    }

    /// Keeps the futures that a search for one transcript would, and the best few texts of each.
    fn prune_with_rivals(&mut self, best: f64) {
        let Pruning { beam, rivals, threshold, .. } = self.pruning;
        let cutoff = best * exp(-f64::from(threshold));
        self.hypotheses.retain(|hypothesis| hypothesis.mass() >= best * self.least_share);
        self.sort();
        self.rivals.clear();
        let mut kept = 0;
        self.hypotheses.retain(|hypothesis| {
            let futures = self.rivals.len();
            let is_kept = if let Some(texts) = self.rivals.get_mut(&hypothesis.future()) {
                *texts += 1;
                let further_texts = kept - futures;
                *texts <= rivals && further_texts < PLACES_PER_RIVAL * rivals
            } else {
                // The list needs its last entries even if they end in another way than any better text.
                let has_room = (futures < beam && hypothesis.mass() >= cutoff) || kept < rivals;
                has_room && self.rivals.insert(hypothesis.future(), 1).is_none()
            };
            kept += usize::from(is_kept);
            is_kept
        });
    }
}
