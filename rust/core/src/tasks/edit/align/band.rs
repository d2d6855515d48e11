//! The lattice of plausible ways to pair the words of a transcript with the atoms of its document.
//!
//! The cell in row `i` and column `j` stands after `i` words and `j` atoms. Only cells in a band around the
//! longest common subsequence are tried, and only the edges of paths whose edit cost is near the least are
//! kept. A *difference* is a stretch of words and atoms between two matches of that subsequence.

use std::ops::Range;

use super::Action;
use crate::base::runtime::prefix_sums;
use crate::learn::crf::hash_part;
use crate::tasks::edit::characters::fold;
use crate::tasks::edit::english::{Lexeme, readings};
use crate::tasks::edit::words::Word;
use crate::text::features::{extend, hash};
use crate::text::{Op, diff};

/// The size limit of one table of [`diff`].
const MAX_DIFF_CELLS: usize = 1 << 13;
/// This many matched words on each side of a difference may still be paired otherwise.
const SLACK_WORDS: usize = 2;
/// Within a difference, the band reaches this many atoms to each side of the diagonal.
const HALF_WIDTH: usize = 10;
/// One word is replaced by at most this many atoms.
const MAX_REPLACEMENT_ATOMS: usize = 3;
/// An edge is pruned if its best path costs this much more than the cheapest path.
const PRUNING_MARGIN: f64 = 1.15;

/// The edit costs, which prune the band and give EM its priors. Keeping a word is free.
const NUMBER_COST: f32 = 0.1;
const DELETION_COST: f32 = 1.0;
const INSERTION_COST: f32 = 1.2;
const SUBSTITUTION_COST: f32 = 1.6;
/// The cost of a substitution that keeps the word's first letter.
const SIMILAR_SUBSTITUTION_COST: f32 = 1.3;
/// The cost of each atom of a substitution after the first.
const EXTRA_ATOM_COST: f32 = 0.9;

/// The [`Edge::word_key`] of all numbers, so that their forms compete.
const NUMBER_KEY: u64 = 0;
/// Both the word key and the pair key of all insertions.
const INSERTION_KEY: u64 = 1;
/// What extends a word's hash to the pair key of deleting the word, and to that of keeping it.
const DELETE_SUFFIX: u64 = 0;
const KEEP_SUFFIX: u64 = 1;

/// An edit operation that leads from one cell to another.
#[derive(Clone)]
pub struct Edge {
    pub from: u32,
    pub to: u32,
    pub action: Action,
    /// The number of spoken words that the edge consumes.
    pub word_count: u8,
    /// The atoms that the edge writes.
    pub atoms: Range<u32>,
    pub cost: f32,
    /// Identifies the word. Both keys are hashes, until EM turns them into dense indices.
    pub word_key: u64,
    /// Identifies the pair of the word and its replacement.
    pub pair_key: u64,
}

/// A lattice from the first cell to the last. The edges are sorted by the cell that they leave.
pub struct Band {
    pub edges: Vec<Edge>,
    cell_count: usize,
}

/// A document cut into atoms.
pub struct WrittenSide<'a> {
    pub text: &'a str,
    pub atoms: &'a [Range<usize>],
    /// Whether each atom is the number of a list item.
    pub is_item_number: &'a [bool],
}

impl WrittenSide<'_> {
    /// The number of atoms in the `len` bytes from the atom `first` on, if those bytes end with an atom.
    fn atoms_in(&self, first: usize, len: usize) -> Option<usize> {
        let end = self.atoms[first].start + len;
        let count = self.atoms[first..].iter().take_while(|atom| atom.end <= end).count();
        self.atoms[first..first + count].last().is_some_and(|last| last.end == end).then_some(count)
    }

    /// The number of atoms from `first` on that spell `word`, if they do. This finds fragments, and words of
    /// several atoms such as `x-ray`.
    fn atoms_spelling(&self, first: usize, word: &Word) -> Option<usize> {
        let start = self.atoms[first].start;
        let written = self.text.get(start..start + word.folded.len()).filter(|written| {
            written.eq_ignore_ascii_case(&word.folded)
                || (!written.is_ascii() && fold(written) == word.folded)
        })?;
        self.atoms_in(first, written.strip_suffix('-').unwrap_or(written).len())
    }
}

/// For each row, the columns that lie in the band. The arguments are the hashes of the words and the atoms.
fn band_columns(words: &[u64], atoms: &[u64]) -> Vec<Range<usize>> {
    let ops = diff(words, atoms, MAX_DIFF_CELLS, |_, _| false);
    let mut rows = vec![Range { start: 0, end: 1 }];
    let mut is_near_difference = vec![false; words.len() + 1];
    let mut column = 0;
    for run in ops.chunk_by(|a, b| (*a == Op::Same) == (*b == Op::Same)) {
        if run[0] == Op::Same {
            rows.extend((column + 1..=column + run.len()).map(|matched| matched..matched + 1));
            column += run.len();
            continue;
        }
        let first_row = rows.len() - 1;
        let run_words = run.iter().filter(|&&op| op == Op::Delete).count();
        let run_atoms = run.len() - run_words;
        let diagonal = |row: usize| row * run_atoms / (run_words + 1);
        rows.pop();
        rows.extend((0..=run_words).map(|row| {
            column + diagonal(row).saturating_sub(HALF_WIDTH)
                ..column + run_atoms.min(diagonal(row + 1) + HALF_WIDTH) + 1
        }));
        let near =
            first_row.saturating_sub(SLACK_WORDS - 1)..(rows.len() + SLACK_WORDS - 1).min(words.len() + 1);
        is_near_difference[near].fill(true);
        column += run_atoms;
    }
    let widened = |row: usize| {
        rows[row.saturating_sub(SLACK_WORDS)].start..rows[(row + SLACK_WORDS).min(words.len())].end
    };
    (0..rows.len())
        .map(|row| if is_near_difference[row] { widened(row) } else { rows[row].clone() })
        .collect()
}

impl Band {
    /// `words` close with the end marker.
    pub fn new(words: &[Word], written: &WrittenSide) -> Self {
        let WrittenSide { text, atoms, is_item_number } = *written;
        let word_hashes: Vec<u64> = words[..words.len() - 1].iter().map(|word| word.hash).collect();
        let atom_hashes: Vec<u64> = atoms.iter().map(|atom| hash_part(&fold(&text[atom.clone()]))).collect();
        let rows = band_columns(&word_hashes, &atom_hashes);
        let row_starts = prefix_sums(rows.iter().map(ExactSizeIterator::len));
        let cell = |row: usize, column: usize| {
            let columns = rows.get(row).filter(|columns| columns.contains(&column))?;
            Some((row_starts[row] + column - columns.start) as u32)
        };
        let mut edges = Vec::new();
        let mut numbers = Vec::new();
        let mut from = 0;
        for (row, word) in words.iter().enumerate() {
            readings(&words[row..], &mut numbers);
            // A word that is already in digits gets no number edge, since it can be kept like any other.
            numbers.retain(|_| word.lexeme != Lexeme::Digits);
            for column in rows[row].clone() {
                let mut push = |action, word_count: usize, atom_count: usize, cost, word_key, pair_key| {
                    if let Some(to) = cell(row + word_count, column + atom_count) {
                        let atoms = column as u32..(column + atom_count) as u32;
                        let word_count = word_count as u8;
                        edges.push(Edge { from, to, action, word_count, atoms, cost, word_key, pair_key });
                    }
                };
                push(Action::Delete, 1, 0, DELETION_COST, word.hash, extend(word.hash, DELETE_SUFFIX));
                if let Some(atom) = atoms.get(column).filter(|_| row + 1 < words.len()) {
                    let kept_atoms = if atom_hashes[column] == word.hash {
                        Some(1)
                    } else {
                        written.atoms_spelling(column, word)
                    };
                    if let Some(atom_count) = kept_atoms {
                        push(Action::Keep, 1, atom_count, 0.0, word.hash, extend(word.hash, KEEP_SUFFIX));
                    }
                    for number in numbers.iter().filter(|number| text[atom.start..].starts_with(&number.text))
                    {
                        if let Some(atom_count) = written.atoms_in(column, number.text.len()) {
                            let pair_key = hash(number.form.as_bytes());
                            push(
                                Action::Number(number.form),
                                number.len,
                                atom_count,
                                NUMBER_COST,
                                NUMBER_KEY,
                                pair_key,
                            );
                        }
                    }
                    let is_similar =
                        text.as_bytes()[atom.start].eq_ignore_ascii_case(&word.folded.as_bytes()[0]);
                    let mut cost = if is_similar { SIMILAR_SUBSTITUTION_COST } else { SUBSTITUTION_COST };
                    let mut pair_key = word.hash;
                    let can_substitute = |&atom: &usize| {
                        atom < atoms.len()
                            && kept_atoms.is_none()
                            && atom_hashes[atom] != word.hash
                            && !is_item_number[atom]
                    };
                    for last in (column..column + MAX_REPLACEMENT_ATOMS).take_while(can_substitute) {
                        pair_key = extend(pair_key, atom_hashes[last]);
                        push(Action::Replace, 1, last + 1 - column, cost, word.hash, pair_key);
                        cost += EXTRA_ATOM_COST;
                    }
                }
                push(Action::Insert, 0, 1, INSERTION_COST, INSERTION_KEY, INSERTION_KEY);
                from += 1;
            }
        }
        Self { edges, cell_count: from as usize }.pruned()
    }

    /// Keeps the edges within [`PRUNING_MARGIN`] of the cheapest path, and renumbers the cells that are left.
    fn pruned(self) -> Self {
        let mut edges = Vec::new();
        self.forward_backward(
            |edge| -f64::from(edge.cost),
            f64::max,
            |edge, relative_score| edges.extend((relative_score > -PRUNING_MARGIN).then(|| edge.clone())),
        );
        edges.reverse();
        edges.shrink_to_fit();
        // The cells that an edge reaches are first marked with 1, and then numbered from 1 up.
        let mut new_cells = vec![0; self.cell_count];
        edges.iter().for_each(|edge| new_cells[edge.to as usize] = 1);
        let mut cell_count = 1;
        for cell in new_cells.iter_mut().filter(|cell| **cell > 0) {
            *cell = cell_count as u32;
            cell_count += 1;
        }
        for edge in &mut edges {
            edge.from = new_cells[edge.from as usize];
            edge.to = new_cells[edge.to as usize];
        }
        Self { edges, cell_count }
    }

    /// Calls `visit` with each edge, from the last to the first, and with the score of the paths through that
    /// edge less the score of all paths. Scores add along a path, and `combine` joins those of two paths:
    /// with log-sum `visit` gets log posteriors, and with max the distance from the best path.
    #[inline]
    pub fn forward_backward(
        &self,
        score: impl Fn(&Edge) -> f64,
        combine: impl Fn(f64, f64) -> f64,
        mut visit: impl FnMut(&Edge, f64),
    ) {
        let last_cell = self.cell_count - 1;
        let mut forward = vec![f64::NEG_INFINITY; self.cell_count];
        let mut backward = forward.clone();
        forward[0] = 0.0;
        backward[last_cell] = 0.0;
        for edge in &self.edges {
            forward[edge.to as usize] =
                combine(forward[edge.to as usize], forward[edge.from as usize] + score(edge));
        }
        for edge in self.edges.iter().rev() {
            let to_end = backward[edge.to as usize] + score(edge);
            backward[edge.from as usize] = combine(backward[edge.from as usize], to_end);
            visit(edge, forward[edge.from as usize] + to_end - forward[last_cell]);
        }
    }

    /// The edges of the Viterbi path. Ties are broken so that of a repeated word the later one is kept, as in
    /// a speaker's repair.
    pub fn best_path(&self, score: impl Fn(&Edge) -> f64) -> Vec<&Edge> {
        #[derive(Clone, Copy)]
        struct Best<'a> {
            score: f64,
            last_edge: Option<&'a Edge>,
        }
        let mut best = vec![Best { score: f64::NEG_INFINITY, last_edge: None }; self.cell_count];
        best[0].score = 0.0;
        for edge in &self.edges {
            let total = best[edge.from as usize].score + score(edge);
            let tie_break = if edge.action == Action::Delete { 1e-6 } else { -1e-6 };
            if total > best[edge.to as usize].score + tie_break {
                best[edge.to as usize] = Best { score: total, last_edge: Some(edge) };
            }
        }
        let last_edge = best[self.cell_count - 1].last_edge;
        let mut path: Vec<&Edge> =
            std::iter::successors(last_edge, |edge| best[edge.from as usize].last_edge).collect();
        path.reverse();
        path
    }
}
