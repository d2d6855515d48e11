//! The weights of a segmenter's CRF, in the form that is fastest to add up.
//!
//! A row is the scores of the four labels. Each symbol has its rows in a plain table, and so has each
//! combination of classes. One look-up of two neighbours finds their own rows, summed with those of the
//! word that they may be, and tells whether a longer word may start there.

use foldhash::HashMap;

use super::features::{self, AROUND, KINDS, PAIR, SYMBOL};
use super::lexicon::Lexicon;
use super::matcher::{Match, Matches};
use super::units::{Class, OUTSIDE, Sentence};
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::learn::crf::{Attribute, Group, Model, Sink, Trellis};
use crate::text::features::KeyTable;

type Row = [f32; 4];

/// Beside the number of a pair's rows, that a longer word starts with it.
const LONGER: u32 = 1 << 31;
/// Units whose look-ups are under way at once.
const BURST: usize = 128;

/// Number 0 in each table is all zeros.
pub(super) struct Folded {
    /// By code point.
    symbol_numbers: Vec<u32>,
    symbols: Vec<[Row; 5]>,
    pair_numbers: KeyTable,
    pairs: Buffer<[Row; 4]>,
    around_numbers: KeyTable,
    around: Vec<Row>,
    kinds: Vec<Row>,
    /// Where the rows of each word of the lexicon start.
    word_starts: Vec<u32>,
    words: Vec<Row>,
}

/// The working memory of [`Folded::score`].
#[derive(Default)]
pub(super) struct Room {
    padded: Vec<char>,
    /// The numbers of the symbol, of the pair that starts with it, and of the two around it.
    numbers: Vec<[u32; 3]>,
    openings: Vec<usize>,
    matches: Matches,
}

#[inline(always)]
fn pair_key(first: char, second: char) -> u64 {
    let product = (u64::from(first) << 21 | u64::from(second)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}

/// The place in `kinds`.
#[inline(always)]
fn kind(classes: [u8; 3], repeats: u8) -> usize {
    classes
        .iter()
        .fold(usize::from(repeats & 3), |place, &class| place << 4 | usize::from(SLOTS[usize::from(class)]))
}

/// A small number for the letter of each class, and zero for any other.
const SLOTS: [u8; 256] = {
    let (mut slots, mut at) = ([0; 256], 0);
    while at < Class::ALL.len() {
        slots[Class::ALL[at] as usize] = at as u8 + 1;
        at += 1;
    }
    slots
};

#[inline(always)]
fn plus(a: Row, b: Row) -> Row {
    std::array::from_fn(|label| a[label] + b[label])
}

fn rows<const N: usize>(own: &Attribute) -> [Row; N] {
    let mut rows = [[0.0; 4]; N];
    own.cells
        .iter()
        .zip(own.weights)
        .filter(|&(&cell, _)| cell < 4 * N)
        .for_each(|(&cell, &weight)| rows[cell / 4][cell % 4] = weight);
    rows
}

/// Sums the features of one word.
struct WordRows<'a> {
    weights: &'a HashMap<u64, [Row; features::SHORT]>,
    rows: &'a mut [Row],
}

impl Sink for WordRows<'_> {
    fn add(&mut self, _: Group, key: u64, first: isize, _: f32, _: impl FnOnce() -> Vec<String>) {
        let added = self.weights.get(&key).into_iter().flatten();
        self.rows[first as usize..].iter_mut().zip(added).for_each(|(row, &added)| *row = plus(*row, added));
    }
}

impl Folded {
    pub fn new(model: &Model, lexicon: &Lexicon) -> Self {
        let (mut symbol_numbers, mut symbols, mut kinds) =
            (Vec::new(), vec![Default::default()], vec![Row::default(); 4 << 12]);
        let (mut pair_numbers, mut pairs) = (HashMap::<u64, u32>::default(), vec![<[Row; 4]>::default()]);
        let (mut around_numbers, mut around, mut graded) =
            (Vec::new(), vec![Row::default()], HashMap::default());
        model.each_attribute(|own| {
            let part = |at: usize| own.parts.get(at).and_then(|part| part.chars().next()).unwrap_or_default();
            match own.group {
                id if id == SYMBOL.id => {
                    symbol_numbers.resize(symbol_numbers.len().max(part(0) as usize + 1), 0);
                    symbol_numbers[part(0) as usize] = symbols.len() as u32;
                    symbols.push(rows(own));
                }
                id if id == PAIR.id => {
                    pair_numbers.insert(pair_key(part(0), part(1)), pairs.len() as u32);
                    pairs.push(rows(own));
                }
                id if id == AROUND.id => {
                    around_numbers.push((pair_key(part(0), part(1)), around.len() as u32));
                    around.extend(rows::<1>(own));
                }
                id if id == KINDS.id => {
                    [kinds[kind([0, 1, 2].map(|at| part(at) as u8), part(3) as u8)]] = rows(own);
                }
                _ => _ = graded.insert(own.key(), rows(own)),
            }
        });
        let (mut starts, mut word_starts, mut words) = (HashMap::default(), Vec::new(), Vec::new());
        for (word, &grades) in lexicon.words().zip(&*lexicon.grades) {
            let (len, mut symbols) = (word.chars().count(), word.chars());
            let start = *starts.entry((len, grades)).or_insert_with(|| {
                let start = words.len();
                words.resize(start + len, Row::default());
                features::of_words(
                    &[Match { start: 0, len, word: 0 }],
                    &[grades],
                    &mut WordRows { weights: &graded, rows: &mut words[start..] },
                );
                start
            });
            word_starts.push(start as u32);
            let Some((first, second)) = symbols.next().zip(symbols.next()) else { continue };
            let number = pair_numbers.entry(pair_key(first, second)).or_default();
            if len > 2 {
                *number |= LONGER;
                continue;
            }
            if *number & !LONGER == 0 {
                *number |= pairs.len() as u32;
                pairs.push(Default::default());
            }
            let own = &mut pairs[(*number & !LONGER) as usize];
            (own[1], own[2]) = (plus(own[1], words[start]), plus(own[2], words[start + 1]));
        }
        let mut table = Buffer::resident(pairs.len());
        table.copy_from_slice(&pairs);
        let (pair_numbers, around_numbers) =
            (KeyTable::from_map(pair_numbers), KeyTable::new(&around_numbers));
        Self {
            symbol_numbers,
            symbols,
            pair_numbers,
            pairs: table,
            around_numbers,
            around,
            kinds,
            word_starts,
            words,
        }
    }

    /// Gives `trellis` the scores that the features of `sentence` have.
    pub fn score(&self, sentence: &Sentence, lexicon: &Lexicon, room: &mut Room, trellis: &mut Trellis) {
        trellis.reset(4, sentence.len());
        features::pad(sentence, &mut room.padded);
        let rows = trellis.rows_mut().as_chunks_mut::<4>().0;
        dispatch(
            #[inline(always)]
            || {
                room.openings.resize(sentence.len() + BURST + 2, 0);
                let mut openings = 0;
                for (first, rows) in (0..).step_by(BURST).zip(rows.chunks_mut(BURST)) {
                    let padded = &room.padded[first..first + rows.len() + 4];
                    self.look_up(padded, &mut room.numbers);
                    for (at, numbers) in (first..).zip(&room.numbers[2..2 + rows.len()]) {
                        room.openings[openings] = at;
                        openings += usize::from(numbers[1] >= LONGER);
                    }
                    self.add_up(sentence, first, padded, &room.numbers, rows);
                }
                lexicon.matcher.find_at(
                    &sentence.symbols,
                    room.openings[..openings].iter().copied(),
                    3,
                    &mut room.matches,
                );
                for own in &room.matches.found {
                    let added = self
                        .word_starts
                        .get(own.word)
                        .map_or(&[][..], |&start| &self.words[start as usize..]);
                    rows[own.start..own.start + own.len]
                        .iter_mut()
                        .zip(added)
                        .for_each(|(row, &added)| *row = plus(*row, added));
                }
            },
        );
    }

    #[inline(always)]
    fn look_up(&self, padded: &[char], numbers: &mut Vec<[u32; 3]>) {
        for near in padded.windows(3) {
            self.pair_numbers.prefetch(pair_key(near[1], near[2]));
            self.around_numbers.prefetch(pair_key(near[0], near[2]));
        }
        let number = |table: &KeyTable, first, second| {
            let (number, known) = table.probe(pair_key(first, second));
            number * u32::from(known)
        };
        numbers.resize(padded.len(), [0; 3]);
        let mut before = OUTSIDE;
        for (at, (numbers, &own)) in numbers.iter_mut().zip(padded).enumerate() {
            let next = padded.get(at + 1).copied().unwrap_or(OUTSIDE);
            let symbol = self.symbol_numbers.get(own as usize).copied().unwrap_or(0);
            *numbers =
                [symbol, number(&self.pair_numbers, own, next), number(&self.around_numbers, before, next)];
            prefetch(&self.symbols, symbol as usize);
            prefetch(&self.pairs, (numbers[1] & !LONGER) as usize);
            prefetch(&self.around, numbers[2] as usize);
            before = own;
        }
    }

    /// A unit is at place 4 in the span of the symbol two before it, and so on down.
    #[inline(always)]
    fn add_up(
        &self,
        sentence: &Sentence,
        first: usize,
        padded: &[char],
        numbers: &[[u32; 3]],
        rows: &mut [Row],
    ) {
        for ((at, row), (numbers, near)) in (first..).zip(rows).zip(numbers.windows(5).zip(padded.windows(3)))
        {
            let symbol = |back: usize| self.symbols[numbers[back][0] as usize][4 - back];
            let pair = |back: usize| self.pairs[(numbers[back][1] & !LONGER) as usize][3 - back];
            let (classes, repeats) = features::kinds(sentence, at, near);
            let own = plus(self.around[numbers[2][2] as usize], self.kinds[kind(classes, repeats)]);
            let symbols = plus(plus(symbol(0), symbol(1)), plus(symbol(2), symbol(3)));
            *row = plus(
                plus(symbols, plus(symbol(4), own)),
                plus(plus(pair(0), pair(1)), plus(pair(2), pair(3))),
            );
        }
    }
}
