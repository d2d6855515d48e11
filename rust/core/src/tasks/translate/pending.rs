//! The target words that wait beyond a gap. The next phrase starts at the first gap, and its words must
//! land on free places.

use foldhash::HashMap;

use super::GAP;
use super::choices::Choice;
use super::span::WIDEST;

/// Tokens from the first gap on, and gaps after the last.
pub type Waiting = [u32; WIDEST];

/// The distinct ones of one search, by number. Number 0 has no words.
#[derive(Default)]
pub struct Pending {
    /// Each with a bit for each of its words, and a guess at their score.
    all: Vec<(Waiting, u32, f32)>,
    numbers: HashMap<Waiting, u32>,
}

impl Pending {
    pub fn clear(&mut self) {
        self.all.clear();
        self.numbers.clear();
        self.number([GAP; WIDEST], |_| 0.0);
    }

    pub fn number(&mut self, waiting: Waiting, hope: impl FnOnce(&Waiting) -> f32) -> u32 {
        *self.numbers.entry(waiting).or_insert_with(|| {
            let shape = waiting.iter().rev().fold(0, |shape, &token| shape << 1 | u32::from(token != GAP));
            self.all.push((waiting, shape, hope(&waiting)));
            self.all.len() as u32 - 1
        })
    }

    #[inline(always)]
    pub fn hope(&self, number: u32) -> f32 {
        self.all[number as usize].2
    }

    /// A bit for each word that waits.
    #[inline(always)]
    pub fn shape(&self, number: u32) -> u32 {
        self.all[number as usize].1
    }

    /// Whether `choice` can be placed. As the `last` it must leave no gap.
    #[inline(always)]
    pub fn fits(&self, number: u32, choice: &Choice, last: bool) -> bool {
        let shape = self.shape(number);
        shape & choice.shape == 0 && (!last || ((shape | choice.shape) + 1).is_power_of_two())
    }

    /// Places tokens that fit. Gives the result and how many of its words now have no gap before them,
    /// and what still waits.
    pub fn place(&self, number: u32, tokens: &[u32]) -> (Waiting, usize, Waiting) {
        let (mut placed, mut rest) = (self.all[number as usize].0, [GAP; WIDEST]);
        placed.iter_mut().zip(tokens).for_each(|(own, &token)| *own = token.min(*own));
        let done = placed.iter().take_while(|&&token| token != GAP).count();
        rest[..WIDEST - done].copy_from_slice(&placed[done..]);
        (placed, done, rest)
    }
}
