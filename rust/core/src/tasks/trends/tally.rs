//! Counts the pairs of one word with commoner ones, in an array over those, so that nothing is hashed.

use super::pairs::{Pair, Pairing, Series, Stance, add_text};
use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::prefetch;
use crate::text::{END, WordId};

/// How many places ahead the text around one is fetched.
const AHEAD: usize = 12;

/// What is known of the pair of some word with the one that is being counted.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Cell {
    /// Of its last text and period, plus one.
    text: u32,
    period: u32,
    /// Its texts in that period, and the most in any.
    count: u32,
    most: u32,
    /// The number of its periods, and then where the next is written.
    periods: u32,
    stance: Stance,
}

/// A commoner word near the one that is being counted.
#[derive(Clone, Copy, Default)]
struct Neighbour {
    word: WordId,
    text: u32,
    period: u32,
    leading: bool,
    adjacent: bool,
    /// Whether it is the first of that word in the text.
    counts: bool,
}

/// The counts of consecutive words.
#[derive(Default)]
pub struct Part {
    pub words: Ragged<[u32; 2]>,
    pub pairs: Vec<Pair>,
    pub adjacent: Vec<f32>,
    pub series: Ragged<[u32; 2]>,
}

pub struct Tally<'a> {
    words: &'a [WordId],
    /// That of each text.
    periods: &'a [u32],
    pairing: Pairing<'a>,
    least: u32,
    cells: Vec<Cell>,
    near: Vec<Neighbour>,
    kept: Vec<WordId>,
}

impl<'a> Tally<'a> {
    /// It keeps the pairs that are in `least` texts of some period.
    pub fn new(words: &'a [WordId], periods: &'a [u32], pairing: Pairing<'a>, least: u32) -> Self {
        let cells = vec![Cell::default(); pairing.paired.len()];
        Self { words, periods, pairing, least, cells, near: Vec::new(), kept: Vec::new() }
    }

    /// The first `count` of `places` are the word's: the index in `words` and the text of each occurrence.
    pub fn count(&mut self, word: WordId, places: &[[u32; 2]], count: usize, part: &mut Part) {
        let (first, mut last) = (part.words.items.len(), u32::MAX);
        for (index, &[_, text]) in places[..count].iter().enumerate() {
            if let Some(ahead) = places.get(index + AHEAD) {
                prefetch(self.periods, ahead[1] as usize);
            }
            if std::mem::replace(&mut last, text) != text {
                add_text(&mut part.words.items, first, self.periods[text as usize]);
            }
        }
        part.words.close();
        // No pair is commoner than its words.
        if Series(&part.words.items[first..]).counts().any(|(_, count)| count >= self.least) {
            let found = self.look_around(word, places, count);
            self.add_up(found);
            self.keep(word, found, part);
        }
    }

    /// Fills the start of `near`, and returns its length. No branch depends on the words.
    fn look_around(&mut self, word: WordId, places: &[[u32; 2]], count: usize) -> usize {
        let (mut found, window) = (0, self.pairing.window);
        for (index, &[place, text]) in places[..count].iter().enumerate() {
            if let Some(ahead) = places.get(index + AHEAD) {
                prefetch(self.words, (ahead[0] as usize).saturating_sub(window));
                prefetch(self.words, ahead[0] as usize + window);
            }
            if self.near.len() <= found + 2 * window {
                self.near.resize(2 * found + 2 * window + 1, Neighbour::default());
            }
            let period = self.periods[text as usize];
            for (leading, step) in [(true, -1), (false, 1)] {
                let mut within = true;
                for distance in 1..=window as isize {
                    let other = self
                        .words
                        .get((place as usize).wrapping_add_signed(step * distance))
                        .copied()
                        .unwrap_or(END);
                    within &= other != END;
                    self.near[found] = Neighbour {
                        word: other,
                        text,
                        period,
                        leading,
                        adjacent: distance == 1,
                        counts: false,
                    };
                    found += usize::from(within & (other < word) & self.pairing.has(other));
                }
            }
        }
        found
    }

    fn add_up(&mut self, found: usize) {
        for near in &mut self.near[..found] {
            let cell = &mut self.cells[near.word as usize];
            let same = cell.period == near.period + 1;
            near.counts = cell.text != near.text + 1;
            cell.stance.add(near.leading, near.adjacent);
            cell.count = cell.count * u32::from(same) + u32::from(near.counts);
            (cell.text, cell.period) = (near.text + 1, near.period + 1);
            cell.periods += u32::from(!same);
            if (cell.count >= self.least) & (cell.most < self.least) {
                self.kept.push(near.word);
            }
            cell.most = cell.most.max(cell.count);
        }
    }

    /// Writes the pairs that are common enough, and clears the cells.
    fn keep(&mut self, word: WordId, found: usize, part: &mut Part) {
        self.kept.sort_unstable();
        let start = part.series.items.len();
        for &other in &self.kept {
            let (cell, first) = (&mut self.cells[other as usize], part.series.items.len());
            let (pair, adjacent) = cell.stance.settle([other, word]);
            part.pairs.push(pair);
            part.adjacent.push(adjacent);
            part.series.push(std::iter::repeat_n([0; 2], cell.periods as usize));
            (cell.periods, cell.period, cell.count) = ((first - start) as u32, 0, 0);
        }
        for near in &self.near[..found] {
            let cell = &mut self.cells[near.word as usize];
            if cell.most < self.least {
                *cell = Cell::default();
            } else {
                cell.periods += u32::from(cell.period != near.period + 1);
                (cell.period, cell.count) = (near.period + 1, cell.count + u32::from(near.counts));
                part.series.items[start + cell.periods as usize - 1] = [near.period, cell.count];
            }
        }
        self.kept.drain(..).for_each(|other| self.cells[other as usize] = Cell::default());
    }
}
