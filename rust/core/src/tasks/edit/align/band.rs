//! The plausible ways to pair the words of a transcript with the atoms of its document.
//!
//! A cell stands after so many words and so many atoms. Only cells near the path of the longest common
//! subsequence are tried, and only edges of paths that cost little more than the cheapest are kept.

use std::ops::Range;

use super::Action;
use crate::base::runtime::prefix_sums;
use crate::learn::crf::hash_part;
use crate::tasks::edit::english::{Lexeme, readings};
use crate::tasks::edit::letters::fold;
use crate::tasks::edit::spoken::Word;
use crate::text::features::{extend, hash};
use crate::text::{Op, diff};

/// The cells of one table of [`diff`].
const CELLS: usize = 1 << 13;
/// The matched words on each side of a difference that may pair otherwise.
const SLACK: usize = 2;
/// The atoms on each side of the diagonal of a difference.
const WIDTH: usize = 10;
/// The most atoms that replace one word.
const MOST_ATOMS: usize = 3;
/// How much dearer than the cheapest a path may be.
const MARGIN: f64 = 1.15;

/// One way on from a cell.
#[derive(Clone)]
pub struct Edge {
    pub from: u32,
    pub to: u32,
    pub action: Action,
    pub words: u8,
    pub atoms: Range<u32>,
    /// What it would cost without any training.
    pub cost: f32,
    /// Of the word, and of the word with what it becomes: first hashes, and later numbers.
    pub keys: [u64; 2],
}

/// Edges in the order of the cells that they leave.
pub struct Band {
    pub edges: Vec<Edge>,
    cells: usize,
}

/// The written side.
pub struct Written<'a> {
    pub text: &'a str,
    pub atoms: &'a [Range<usize>],
    /// Whether each atom numbers an item of a list.
    pub items: &'a [bool],
}

impl Written<'_> {
    /// How many atoms from `first` on are these `len` bytes, if that many are.
    fn atoms_in(&self, first: usize, len: usize) -> Option<usize> {
        let end = self.atoms[first].start + len;
        let count = self.atoms[first..].iter().take_while(|atom| atom.end <= end).count();
        self.atoms[first..first + count].last().is_some_and(|last| last.end == end).then_some(count)
    }

    /// How many atoms from `first` on are `word`, if it has several or is broken off.
    fn holds(&self, first: usize, word: &Word) -> Option<usize> {
        let (start, len) = (self.atoms[first].start, word.folded.len());
        let own = self.text.get(start..start + len).filter(|own| {
            own.eq_ignore_ascii_case(&word.folded) || (!own.is_ascii() && fold(own) == word.folded)
        })?;
        self.atoms_in(first, own.strip_suffix('-').unwrap_or(own).len())
    }
}

/// For each number of words, the numbers of atoms to try.
fn rows(words: &[u64], atoms: &[u64]) -> Vec<Range<usize>> {
    let ops = diff(words, atoms, CELLS, |_, _| false);
    let (mut rows, mut open, mut at) = (vec![Range { start: 0, end: 1 }], vec![false; words.len() + 1], 0);
    for run in ops.chunk_by(|a, b| (*a == Op::Same) == (*b == Op::Same)) {
        if run[0] == Op::Same {
            rows.extend((at + 1..=at + run.len()).map(|own| own..own + 1));
            at += run.len();
            continue;
        }
        let (first, down) = (rows.len() - 1, run.iter().filter(|&&op| op == Op::Delete).count());
        let across = run.len() - down;
        let diagonal = |row: usize| row * across / (down + 1);
        rows.pop();
        rows.extend((0..=down).map(|row| {
            at + diagonal(row).saturating_sub(WIDTH)..at + across.min(diagonal(row + 1) + WIDTH) + 1
        }));
        open[first.saturating_sub(SLACK - 1)..(rows.len() + SLACK - 1).min(words.len() + 1)].fill(true);
        at += across;
    }
    let wide = |row: usize| rows[row.saturating_sub(SLACK)].start..rows[(row + SLACK).min(words.len())].end;
    (0..rows.len()).map(|row| if open[row] { wide(row) } else { rows[row].clone() }).collect()
}

impl Band {
    /// `words` end with the empty one.
    pub fn new(words: &[Word], written: &Written) -> Self {
        let Written { text, atoms, items } = *written;
        let hashes: Vec<u64> = atoms.iter().map(|atom| hash_part(&fold(&text[atom.clone()]))).collect();
        let rows = rows(&words[..words.len() - 1].iter().map(|word| word.hash).collect::<Vec<_>>(), &hashes);
        let starts = prefix_sums(rows.iter().map(ExactSizeIterator::len));
        let cell = |row: usize, column: usize| {
            rows.get(row)
                .filter(|own| own.contains(&column))
                .map(|own| (starts[row] + column - own.start) as u32)
        };
        let (mut edges, mut numbers, mut from) = (Vec::new(), Vec::new(), 0);
        for (row, word) in words.iter().enumerate() {
            readings(&words[row..], &mut numbers);
            numbers.retain(|_| word.lexeme != Lexeme::Digits);
            for column in rows[row].clone() {
                let mut push = |action, words: usize, len: usize, cost, keys| {
                    if let Some(to) = cell(row + words, column + len) {
                        let atoms = column as u32..(column + len) as u32;
                        edges.push(Edge { from, to, action, words: words as u8, atoms, cost, keys });
                    }
                };
                push(Action::Delete, 1, 0, 1.0, [word.hash, extend(word.hash, 0)]);
                if let Some(atom) = atoms.get(column).filter(|_| row + 1 < words.len()) {
                    let own = if hashes[column] == word.hash { Some(1) } else { written.holds(column, word) };
                    if let Some(len) = own {
                        push(Action::Keep, 1, len, 0.0, [word.hash, extend(word.hash, 1)]);
                    }
                    for number in numbers.iter().filter(|own| text[atom.start..].starts_with(&own.text)) {
                        if let Some(len) = written.atoms_in(column, number.text.len()) {
                            push(
                                Action::Number(number.form),
                                number.len,
                                len,
                                0.1,
                                [0, hash(number.form.as_bytes())],
                            );
                        }
                    }
                    let alike = text.as_bytes()[atom.start].eq_ignore_ascii_case(&word.folded.as_bytes()[0]);
                    let (mut key, mut cost) = (word.hash, if alike { 1.3 } else { 1.6 });
                    let is_free = |&at: &usize| {
                        at < atoms.len() && own.is_none() && hashes[at] != word.hash && !items[at]
                    };
                    for last in (column..column + MOST_ATOMS).take_while(is_free) {
                        key = extend(key, hashes[last]);
                        push(Action::Replace, 1, last + 1 - column, cost, [word.hash, key]);
                        cost += 0.9;
                    }
                }
                push(Action::Insert, 0, 1, 1.2, [1, 1]);
                from += 1;
            }
        }
        Self { edges, cells: from as usize }.pruned()
    }

    fn pruned(mut self) -> Self {
        let mut near = Vec::new();
        self.sweep(
            |edge| -f64::from(edge.cost),
            f64::max,
            |edge, loss| near.extend((loss > -MARGIN).then(|| edge.clone())),
        );
        near.reverse();
        near.shrink_to_fit();
        let mut numbers = vec![0; self.cells];
        near.iter().for_each(|edge| numbers[edge.to as usize] = 1);
        self.cells = 1;
        for own in numbers.iter_mut().filter(|own| **own > 0) {
            (*own, self.cells) = (self.cells as u32, self.cells + 1);
        }
        near.iter_mut()
            .for_each(|edge| (edge.from, edge.to) = (numbers[edge.from as usize], numbers[edge.to as usize]));
        Self { edges: near, ..self }
    }

    /// Shows `visit` each edge from the last, with the score of the paths through it less that of all paths.
    /// Scores add along a path, and `join` combines paths.
    #[inline]
    pub fn sweep(
        &self,
        score: impl Fn(&Edge) -> f64,
        join: impl Fn(f64, f64) -> f64,
        mut visit: impl FnMut(&Edge, f64),
    ) {
        let mut forward = vec![f64::NEG_INFINITY; self.cells];
        let mut backward = forward.clone();
        (forward[0], backward[self.cells - 1]) = (0.0, 0.0);
        for edge in &self.edges {
            forward[edge.to as usize] =
                join(forward[edge.to as usize], forward[edge.from as usize] + score(edge));
        }
        for edge in self.edges.iter().rev() {
            let rest = backward[edge.to as usize] + score(edge);
            backward[edge.from as usize] = join(backward[edge.from as usize], rest);
            visit(edge, forward[edge.from as usize] + rest - forward[self.cells - 1]);
        }
    }

    /// The edges of the best path. Of equal words, it keeps the later.
    pub fn best(&self, score: impl Fn(&Edge) -> f64) -> Vec<&Edge> {
        let mut ways: Vec<(f64, Option<&Edge>)> = vec![(f64::NEG_INFINITY, None); self.cells];
        ways[0].0 = 0.0;
        for edge in &self.edges {
            let (total, rival) = (ways[edge.from as usize].0 + score(edge), ways[edge.to as usize].0);
            if total > rival + if edge.action == Action::Delete { 1e-6 } else { -1e-6 } {
                ways[edge.to as usize] = (total, Some(edge));
            }
        }
        let mut path: Vec<&Edge> =
            std::iter::successors(ways[self.cells - 1].1, |edge| ways[edge.from as usize].1).collect();
        path.reverse();
        path
    }
}
