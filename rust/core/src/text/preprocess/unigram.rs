//! The likeliest way to cut a text into pieces under a unigram model (Kudo 2018), by the Viterbi algorithm.
//!
//! SentencePiece sums scores in single precision from the start of a text, so rounding decides between cuts
//! that nearly tie, such as those of `---`. The same sums are made here, in the same order.

use std::hint::select_unpredictable;

use super::pieces::{Cut, UNKNOWN_PIECE, character_length};
use crate::text::trie::{NO_KEY, Trie};

/// When the score of a position passes this size, it is taken off all scores.
pub const RESET_AT: f32 = 100_000.0;
/// The most that one sum below [`RESET_AT`] is off by, with room for the rounding of small sums.
const MAX_ROUNDING: f32 = 0.0045;

/// The best path to one position.
#[derive(Clone, Copy)]
pub struct PathEnd {
    score: f32,
    /// The score of the best path with another last piece.
    runner_up: f32,
    last: Cut,
}

impl PathEnd {
    const UNREACHED: Self =
        Self { score: f32::NEG_INFINITY, runner_up: f32::NEG_INFINITY, last: Cut { piece: 0, length: 1 } };

    #[inline(always)]
    fn offer(&mut self, score: f32, last: Cut) {
        let wins = score > self.score;
        let loser = select_unpredictable(wins, self.score, score);
        self.runner_up = select_unpredictable(loser > self.runner_up, loser, self.runner_up);
        self.score = select_unpredictable(wins, score, self.score);
        self.last = select_unpredictable(wins, last, self.last);
    }
}

/// What [`Unigram::cut`] tells of the best path.
pub struct Outcome {
    /// The running score after it.
    pub score: f32,
    /// For a path from a score of 0, whether it wins by so much that it does after any other score too.
    pub is_clear: bool,
}

pub struct Unigram {
    /// The score of a character that is no piece.
    pub unknown_score: f32,
    /// The bytes of the longest piece.
    pub longest: usize,
}

impl Unigram {
    /// Replaces `path` with the pieces of `text`, which follows text whose best path has the score `before`.
    #[inline(always)]
    pub fn cut(
        &self,
        trie: &Trie,
        text: &[u8],
        before: f32,
        ends: &mut Vec<PathEnd>,
        path: &mut Vec<Cut>,
    ) -> Outcome {
        ends.clear();
        ends.resize(text.len() + 1, PathEnd::UNREACHED);
        let ends = &mut ends[..];
        ends[0].score = before;
        let mut characters = 0;
        let mut start = 0;
        while let Some(&first) = text.get(start) {
            let mut so_far = ends[start].score;
            if so_far.abs() > RESET_AT {
                ends[start..].iter_mut().take(self.longest + 4).for_each(|end| end.score -= so_far);
                so_far = 0.0;
            }
            let width = character_length(first);
            let mut is_piece = false;
            let mut node = trie.root();
            for ((length, &byte), end) in (1..).zip(&text[start..]).zip(&mut ends[start + 1..]) {
                let Some(unit) = trie.step(&mut node, byte) else { break };
                // Where no piece ends the score is minus infinity, which changes nothing.
                end.offer(so_far + unit.score, Cut { piece: unit.id, length });
                is_piece |= (length as usize == width) & (unit.id != NO_KEY);
            }
            start += width;
            characters += 1;
            if !is_piece {
                ends[start]
                    .offer(so_far + self.unknown_score, Cut { piece: UNKNOWN_PIECE, length: width as u32 });
            }
        }
        path.clear();
        let mut lead = f32::INFINITY;
        while start > 0 {
            let PathEnd { score, runner_up, last } = ends[start];
            lead = select_unpredictable(score - runner_up < lead, score - runner_up, lead);
            path.push(last);
            start -= last.length as usize;
        }
        path.reverse();
        // A rival has at most a piece for each character. Each piece of either path may be rounded.
        let doubt = MAX_ROUNDING * (characters + path.len()) as f32;
        Outcome { score: ends[text.len()].score, is_clear: lead > doubt }
    }
}
