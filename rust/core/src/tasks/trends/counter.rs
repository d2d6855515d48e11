//! Counts the pairs of one word with commoner words, in an array indexed by those, so that nothing is hashed.

use super::occurrences::Occurrence;
use super::pairs::{OrderCounts, Pair, Pairing, RunningCount, Series, add_text};
use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::prefetch;
use crate::text::{END, WordId};

/// How many occurrences ahead the surrounding text is prefetched.
const PREFETCH_DISTANCE: usize = 12;

/// The counts of the pair of one commoner word with the word that is being counted.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Cell {
    /// The pair's last text, plus one.
    text: u32,
    /// The pair's last period, plus one.
    period: u32,
    /// The pair's texts in that period. While its series is written, its texts so far.
    count: u32,
    /// The most texts that the pair has in any period.
    max_count: u32,
    /// The number of the pair's periods. While its series is written, how far that has come.
    periods: u32,
    order_counts: OrderCounts,
}

/// A commoner word near the one that is being counted.
#[derive(Clone, Copy, Default)]
struct Neighbour {
    word: WordId,
    text: u32,
    period: u32,
    /// Whether it comes before the word that is being counted.
    leading: bool,
    adjacent: bool,
    /// Whether this is the pair's first occurrence in the text.
    is_first: bool,
}

/// The counts of consecutive words, laid out as in [`super::count::Counts`].
#[derive(Default)]
pub struct PartialCounts {
    pub words: Ragged<RunningCount>,
    pub pairs: Vec<Pair>,
    pub adjacent: Vec<f32>,
    pub series: Ragged<RunningCount>,
}

pub struct PairCounter<'a> {
    /// The words of all texts.
    words: &'a [WordId],
    /// The period of each text.
    periods: &'a [u32],
    pairing: Pairing<'a>,
    min_count: u32,
    cells: Vec<Cell>,
    neighbours: Vec<Neighbour>,
    /// The commoner words whose pairs have reached `min_count`.
    kept: Vec<WordId>,
}

impl<'a> PairCounter<'a> {
    /// A counter that keeps the pairs that are in at least `min_count` texts of some period.
    pub fn new(words: &'a [WordId], periods: &'a [u32], pairing: Pairing<'a>, min_count: u32) -> Self {
        let cells = vec![Cell::default(); pairing.paired.len()];
        Self { words, periods, pairing, min_count, cells, neighbours: Vec::new(), kept: Vec::new() }
    }

    /// Counts `word` and its pairs. The first `count` of `occurrences` are the word's; the rest are prefetched.
    pub fn count(
        &mut self,
        word: WordId,
        occurrences: &[Occurrence],
        count: usize,
        part: &mut PartialCounts,
    ) {
        let first = part.words.items.len();
        let mut last = u32::MAX;
        for (index, &Occurrence { text, .. }) in occurrences[..count].iter().enumerate() {
            if let Some(ahead) = occurrences.get(index + PREFETCH_DISTANCE) {
                prefetch(self.periods, ahead.text as usize);
            }
            if std::mem::replace(&mut last, text) != text {
                add_text(&mut part.words.items, first, self.periods[text as usize]);
            }
        }
        part.words.close();
        // No pair is commoner than its words.
        if Series(&part.words.items[first..]).counts().any(|(_, count)| count >= self.min_count) {
            let len = self.find_neighbours(word, occurrences, count);
            self.count_neighbours(len);
            self.write_pairs(word, len, part);
        }
    }

    /// Fills the start of `neighbours`, and returns how many there are. No branch depends on the words.
    fn find_neighbours(&mut self, word: WordId, occurrences: &[Occurrence], count: usize) -> usize {
        let mut len = 0;
        let window = self.pairing.window;
        for (index, &Occurrence { position, text }) in occurrences[..count].iter().enumerate() {
            if let Some(ahead) = occurrences.get(index + PREFETCH_DISTANCE) {
                prefetch(self.words, (ahead.position as usize).saturating_sub(window));
                prefetch(self.words, ahead.position as usize + window);
            }
            if self.neighbours.len() <= len + 2 * window {
                self.neighbours.resize(2 * len + 2 * window + 1, Neighbour::default());
            }
            let period = self.periods[text as usize];
            for (leading, step) in [(true, -1), (false, 1)] {
                let mut in_sentence = true;
                for distance in 1..=window as isize {
                    let other = self
                        .words
                        .get((position as usize).wrapping_add_signed(step * distance))
                        .copied()
                        .unwrap_or(END);
                    in_sentence &= other != END;
                    self.neighbours[len] = Neighbour {
                        word: other,
                        text,
                        period,
                        leading,
                        adjacent: distance == 1,
                        is_first: false,
                    };
                    len += usize::from(in_sentence & (other < word) & self.pairing.has(other));
                }
            }
        }
        len
    }

    fn count_neighbours(&mut self, len: usize) {
        for neighbour in &mut self.neighbours[..len] {
            let cell = &mut self.cells[neighbour.word as usize];
            let is_same_period = cell.period == neighbour.period + 1;
            neighbour.is_first = cell.text != neighbour.text + 1;
            cell.order_counts.add(neighbour.leading, neighbour.adjacent);
            cell.count = cell.count * u32::from(is_same_period) + u32::from(neighbour.is_first);
            cell.text = neighbour.text + 1;
            cell.period = neighbour.period + 1;
            cell.periods += u32::from(!is_same_period);
            if (cell.count >= self.min_count) & (cell.max_count < self.min_count) {
                self.kept.push(neighbour.word);
            }
            cell.max_count = cell.max_count.max(cell.count);
        }
    }

    /// Writes the pairs that are common enough, and clears the cells.
    fn write_pairs(&mut self, word: WordId, len: usize, part: &mut PartialCounts) {
        self.kept.sort_unstable();
        let start = part.series.items.len();
        for &other in &self.kept {
            let cell = &mut self.cells[other as usize];
            let first = part.series.items.len();
            let (pair, adjacent) = cell.order_counts.summarise([other, word]);
            part.pairs.push(pair);
            part.adjacent.push(adjacent);
            part.series.push(std::iter::repeat_n(RunningCount::default(), cell.periods as usize));
            cell.periods = (first - start) as u32;
            cell.period = 0;
            cell.count = 0;
        }
        for neighbour in &self.neighbours[..len] {
            let cell = &mut self.cells[neighbour.word as usize];
            if cell.max_count < self.min_count {
                *cell = Cell::default();
            } else {
                cell.periods += u32::from(cell.period != neighbour.period + 1);
                cell.period = neighbour.period + 1;
                cell.count += u32::from(neighbour.is_first);
                part.series.items[start + cell.periods as usize - 1] =
                    RunningCount { period: neighbour.period, texts: cell.count };
            }
        }
        self.kept.drain(..).for_each(|other| self.cells[other as usize] = Cell::default());
    }
}
