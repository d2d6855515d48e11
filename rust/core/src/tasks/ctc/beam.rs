//! The hypotheses of one frame: merging those with the same text, recombining those with the same future, and
//! pruning the rest.

use foldhash::HashMap;

use super::alphabet::LabelId;
use super::fusion::Context;
use super::history::EmissionId;
use super::options::Pruning;
use crate::base::runtime::math::exp;

/// The texts of an N-best list may be this many times as far behind the best as the threshold allows.
const RIVAL_THRESHOLDS: f64 = 2.0;

/// The alignments so far that spell one text and end in one label.
#[derive(Clone, Copy)]
pub struct Hypothesis {
    /// Their summed probability, times `e` to the language score.
    pub mass: f64,
    /// The hash of the text.
    pub text: u64,
    pub context: Context,
    /// The label of the latest frame.
    pub last: LabelId,
    /// The latest emission of the best of those alignments, and the frame after its last one.
    pub emission: EmissionId,
    pub emission_end: u32,
}

impl Hypothesis {
    #[inline(always)]
    fn future(&self) -> u64 {
        self.context.future(self.last)
    }
}

/// Gathers the hypotheses of the next frame.
#[derive(Default)]
pub struct Beam {
    hypotheses: Vec<Hypothesis>,
    /// The key of each hypothesis, and an open-addressed table of their indices plus one.
    keys: Vec<u64>,
    slots: Vec<u32>,
    /// All ones if different texts with one future are kept apart, and otherwise zero.
    text_mask: u64,
    masses: Vec<f64>,
    rivals: HashMap<u64, usize>,
}

impl Beam {
    /// Empties it, for about `expected` hypotheses.
    #[inline(always)]
    pub fn reset(&mut self, expected: usize, pruning: &Pruning) {
        self.hypotheses.clear();
        self.keys.clear();
        self.slots.clear();
        self.slots.resize((4 * expected).next_power_of_two().max(16), 0);
        self.text_mask = if pruning.rivals > 1 { u64::MAX } else { 0 };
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

    #[cold]
    fn grow(&mut self) {
        self.slots = vec![0; 4 * self.slots.len()];
        for index in 0..self.keys.len() {
            let slot = self.slot_of(self.keys[index]);
            self.slots[slot] = index as u32 + 1;
        }
    }

    /// Adds the alignments of `new`. Gives the hypothesis that has them, if they are now its best.
    #[inline(always)]
    pub fn add(&mut self, new: &Hypothesis) -> Option<&mut Hypothesis> {
        let key = new.future() ^ (new.text & self.text_mask);
        let slot = self.slot_of(key);
        if self.slots[slot] == 0 {
            self.keys.push(key);
            self.slots[slot] = self.keys.len() as u32;
            if 2 * self.keys.len() > self.slots.len() {
                self.grow();
            }
            self.hypotheses.push(*new);
            return self.hypotheses.last_mut();
        }
        let old = &mut self.hypotheses[self.slots[slot] as usize - 1];
        let is_better = new.mass > old.mass;
        let mass = if old.text == new.text { old.mass + new.mass } else { old.mass.max(new.mass) };
        if is_better {
            *old = *new;
        }
        old.mass = mass;
        is_better.then_some(old)
    }

    /// Replaces `kept` with the hypotheses that go on, and gives the greatest mass. `ratio` is the threshold as
    /// a factor.
    #[inline(always)]
    pub fn prune_into(&mut self, kept: &mut Vec<Hypothesis>, pruning: &Pruning, ratio: f64) -> f64 {
        let best = self
            .hypotheses
            .iter()
            .fold(0.0, |best, hypothesis| if hypothesis.mass > best { hypothesis.mass } else { best });
        kept.clear();
        if pruning.rivals > 1 {
            self.prune_with_rivals(kept, pruning, best);
            return best;
        }
        let mut cutoff = best * ratio;
        if self.hypotheses.len() > pruning.beam {
            self.masses.clear();
            self.masses.extend(
                self.hypotheses.iter().map(|hypothesis| hypothesis.mass).filter(|&mass| mass >= cutoff),
            );
            if self.masses.len() > pruning.beam {
                cutoff = *self.masses.select_nth_unstable_by_key(pruning.beam - 1, |mass| !mass.to_bits()).1;
            }
        }
        kept.extend(self.hypotheses.iter().filter(|hypothesis| hypothesis.mass >= cutoff));
        if kept.len() > pruning.beam {
            // Several have the mass of the cutoff.
            kept.sort_by(|a, b| b.mass.total_cmp(&a.mass));
            kept.truncate(pruning.beam);
        }
        best
    }

    /// Keeps the futures that a search for one transcript would, and the best few texts of each.
    fn prune_with_rivals(&mut self, kept: &mut Vec<Hypothesis>, pruning: &Pruning, best: f64) {
        let cutoff = best * exp(-f64::from(pruning.threshold));
        let rival_cutoff = best * rival_ratio(pruning);
        self.hypotheses.retain(|hypothesis| hypothesis.mass >= rival_cutoff);
        self.hypotheses.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        self.rivals.clear();
        for hypothesis in &self.hypotheses {
            let has_room = self.rivals.len() < pruning.beam && hypothesis.mass >= cutoff;
            // The list needs its last entries even if they end in another way than any better text.
            if has_room || kept.len() < pruning.rivals {
                self.rivals.entry(hypothesis.future()).or_insert(0);
            }
            if let Some(count) =
                self.rivals.get_mut(&hypothesis.future()).filter(|count| **count < pruning.rivals)
            {
                *count += 1;
                kept.push(*hypothesis);
            }
        }
    }
}

/// No hypothesis is kept whose mass is less than this share of the best.
pub fn rival_ratio(pruning: &Pruning) -> f64 {
    exp(-f64::from(pruning.threshold) * if pruning.rivals > 1 { RIVAL_THRESHOLDS } else { 1.0 })
}
