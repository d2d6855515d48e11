//! Aligning sentence pairs with a trained model.

use std::io::Write;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

use super::emissions::{Emissions, Sentence};
use super::hmm::Trellis;
use super::lexicon::{WORDS, stem};
use super::symmetrize::DirectedAlignments;
use super::{Aligner, SOURCE, Symmetrize, TARGET};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::sum32;
use crate::formats::pharaoh;
use crate::text::features::hash;
use crate::text::{Tokens, UNKNOWN, WordId};

/// The sentence pairs in one piece of parallel work.
const PAIRS_PER_PIECE: usize = 256;
/// The least mean posterior of a link, unless a request sets another.
const DEFAULT_THRESHOLD: f32 = 0.5;

/// Which links to return.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct Request {
    /// How the two directions are combined.
    pub symmetrize: Symmetrize,
    /// For `posterior`, the least mean posterior of a link. By default it is a half, and a pair that has no
    /// such link, as when one word is repeated, gets those of `grow-diag-final-and`.
    pub threshold: Option<f32>,
}

impl Default for Request {
    fn default() -> Self {
        Self { symmetrize: Symmetrize::Posterior, threshold: None }
    }
}

/// A link between a source word and a target word.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    /// The source position and the target position, each counted from 0.
    pub positions: [u32; 2],
    /// Its posterior in each direction.
    pub posteriors: [f32; 2],
}

impl Link {
    /// The mean of its posteriors.
    pub fn probability(&self) -> f32 {
        self.posteriors[SOURCE].midpoint(self.posteriors[TARGET])
    }
}

/// The alignment of one sentence pair.
#[derive(Clone, Default)]
pub struct AlignedPair {
    /// The number of tokens of each side.
    pub lengths: [usize; 2],
    /// The links, sorted by source position and then by target position.
    pub links: Vec<Link>,
    /// How well the sides translate each other: the mean log10 ratio of a word's probability given the other
    /// side to its frequency, in the worse direction. It is minus infinity if one side is empty, and not a
    /// number if both are. It is below 0 for a copy, and where most of a side is unknown.
    pub score: f32,
}

/// How an [`AlignedPair`] is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// `0-0 1-2`.
    Links,
    /// `0-0:0.998 1-2:0.750`.
    Posteriors,
    /// Only its score.
    Scores,
}

impl AlignedPair {
    /// Appends its line.
    pub fn write(&self, format: Format, out: &mut Vec<u8>) {
        match format {
            Format::Links => pharaoh::write_links(self.links.iter().map(|link| (link.positions, None)), out),
            Format::Posteriors => {
                pharaoh::write_links(
                    self.links.iter().map(|link| (link.positions, Some(link.probability()))),
                    out,
                );
            }
            Format::Scores if self.score.is_nan() => out.push(b'\n'),
            Format::Scores => _ = writeln!(out, "{:.4}", self.score),
        }
    }
}

/// The memory that one thread reuses from sentence pair to sentence pair.
#[derive(Default)]
pub struct Workspace {
    /// The alignment of the last pair.
    pub result: AlignedPair,
    tokens: Tokens,
    /// For each side of the whole pair, the ids of the words and of their stems.
    ids: [[Vec<u32>; 2]; 2],
    emissions: Emissions,
    trellises: [Trellis; 2],
    directed_alignments: DirectedAlignments,
}

/// The position of the given word with the highest posterior in a row, unless the null word's is no lower.
#[inline(always)]
fn likeliest_given_word(posteriors: &[f32]) -> Option<u32> {
    let mut best_position = None;
    let mut best_posterior = 1.0 - sum32(posteriors);
    for (position, &posterior) in (0..).zip(&posteriors[1..]) {
        if posterior > best_posterior {
            best_position = Some(position);
            best_posterior = posterior;
        }
    }
    best_position
}

impl Workspace {
    /// Turns the trellises' posteriors into links, for a part of the pair whose sides start at `starts`.
    #[inline(always)]
    fn add_links(&mut self, request: Request, starts: [usize; 2]) {
        let widths = self.emissions.sentences.each_ref().map(Sentence::row_width);
        let posteriors = self.trellises.each_ref().map(|trellis| trellis.posteriors.as_flattened());
        let link = |i: usize, j: usize| Link {
            positions: [(starts[SOURCE] + i) as u32, (starts[TARGET] + j) as u32],
            posteriors: [
                posteriors[SOURCE][j * widths[SOURCE] + i + 1],
                posteriors[TARGET][i * widths[TARGET] + j + 1],
            ],
        };
        let links = &mut self.result.links;
        let mut method = request.symmetrize;
        if method == Symmetrize::Posterior {
            let earlier_links = links.len();
            let threshold = request.threshold.unwrap_or(DEFAULT_THRESHOLD);
            for i in 0..self.emissions.sentences[SOURCE].length() {
                for link in (0..self.emissions.sentences[TARGET].length()).map(|j| link(i, j)) {
                    if link.posteriors[SOURCE] + link.posteriors[TARGET] >= 2.0 * threshold {
                        links.push(link);
                    }
                }
            }
            if request.threshold.is_some() || links.len() > earlier_links {
                return;
            }
            method = Symmetrize::GrowDiagFinalAnd;
        }
        for ((alignment, posteriors), width) in
            self.directed_alignments.iter_mut().zip(posteriors).zip(widths)
        {
            alignment.clear();
            alignment.extend(posteriors.chunks_exact(width).map(likeliest_given_word));
        }
        links.extend(
            method.apply(&self.directed_alignments).iter().map(|&[i, j]| link(i as usize, j as usize)),
        );
    }
}

/// Whether two lines have the same letters and digits, and so are no translation of each other.
fn is_copy(lines: [&str; 2]) -> bool {
    let [source, target] = lines.map(|line| {
        line.chars()
            .filter(|character| character.is_alphanumeric())
            .map(|character| character.to_ascii_lowercase())
    });
    source.eq(target) && lines[SOURCE].contains(char::is_alphabetic)
}

impl Aligner {
    /// Aligns the ids in `workspace`. A long pair is cut into equal parts along its diagonal.
    fn align_ids(&self, request: Request, workspace: &mut Workspace, job: &Job) -> Result<()> {
        let lengths = workspace.ids.each_ref().map(|ids| ids[WORDS].len());
        let parts = lengths[SOURCE].max(lengths[TARGET]).div_ceil(self.options().max_length);
        let mut log_ratios = [0.0; 2];
        workspace.result.links.clear();
        for part in 0..parts {
            if lengths.contains(&0) {
                log_ratios = [f64::NEG_INFINITY; 2];
                break;
            }
            // Every part has a word of each side, so one word of a very short side may serve several parts.
            let ranges = lengths.map(|length| {
                let start = length * part / parts;
                start..(length * (part + 1) / parts).max(start + 1)
            });
            for ((sentence, levels), range) in
                workspace.emissions.sentences.iter_mut().zip(&workspace.ids).zip(&ranges)
            {
                for (of_part, of_whole) in sentence.ids.iter_mut().zip(levels) {
                    of_part.clear();
                    of_part.extend_from_slice(&of_whole[range.clone()]);
                }
            }
            dispatch(
                #[inline(always)]
                || {
                    let emissions = &mut workspace.emissions;
                    emissions.compute(&self.lexicon);
                    for (direction, trellis) in workspace.trellises.iter_mut().enumerate() {
                        match &self.jumps {
                            Some(jumps) => trellis.forward_backward(emissions, direction, &jumps[direction]),
                            None => trellis.diagonal_posteriors(
                                emissions,
                                direction,
                                self.description.tension[direction],
                            ),
                        }
                        log_ratios[direction] += trellis.log_ratio();
                    }
                    workspace.add_links(request, ranges.map(|range| range.start));
                },
            );
            job.check()?;
        }
        let [forward, reverse] =
            [SOURCE, TARGET].map(|direction| log_ratios[direction] / lengths[1 - direction] as f64);
        workspace.result.lengths = lengths;
        workspace.result.score = (forward.min(reverse) * std::f64::consts::LOG10_E) as f32;
        Ok(())
    }

    /// The id of the stem of a word that the vocabulary lacks. A new stem gets a hash past all ids, so that
    /// it still matches the same stem on the other side.
    fn stem_of_unknown(&self, word: &str) -> u32 {
        let stem = stem(word, self.options().model);
        let id = self.lexicon.stems.vocabulary.id(&stem);
        if id == UNKNOWN { 1 << 31 | (hash(stem.as_bytes()) >> 34) as u32 } else { id }
    }

    /// Aligns a source line and a target line, and leaves the result in `workspace`.
    pub fn align(
        &self,
        lines: [&str; 2],
        request: Request,
        workspace: &mut Workspace,
        job: &Job,
    ) -> Result<()> {
        // The larger share of a side's tokens that are no words of its language.
        let mut foreign_share = f32::from(is_copy(lines));
        let tokens = &mut workspace.tokens;
        for (side, (line, [words, stems])) in lines.iter().zip(&mut workspace.ids).enumerate() {
            tokens.clear();
            self.options().text.split(line, tokens);
            self.vocabularies[side].ids(tokens, words);
            let is_foreign = |&position: &usize| {
                words[position] == UNKNOWN && tokens.text(position).contains(char::is_alphabetic)
            };
            let foreign_words = (0..words.len()).filter(is_foreign).count();
            foreign_share = foreign_share.max(foreign_words as f32 / words.len().max(1) as f32);
            let stem_of = |(position, &word): (usize, &WordId)| match word {
                UNKNOWN => self.stem_of_unknown(tokens.text(position)),
                _ => self.lexicon.stems.of_words[side].get(word as usize).copied().unwrap_or(UNKNOWN),
            };
            stems.clear();
            stems.extend(words.iter().enumerate().map(stem_of));
        }
        self.align_ids(request, workspace, job)?;
        // Unknown words generate each other with a high ratio, above all if they are spelled alike. That
        // shows no translation.
        if foreign_share > 0.5 {
            workspace.result.score = workspace.result.score.min(0.0) - foreign_share;
        }
        Ok(())
    }

    /// The tokens of a line, which the positions of links count.
    pub fn tokens(&self, line: &str) -> Vec<String> {
        let mut tokens = Tokens::default();
        self.options().text.split(line, &mut tokens);
        (0..tokens.len()).map(|position| tokens.text(position).to_owned()).collect()
    }

    /// Runs `align` on all `pairs` in parallel, and returns the output of each piece of them.
    fn align_in_pieces<P: Sync, T: Default + Send>(
        pairs: &[P],
        align: impl Fn(&P, &mut Workspace) -> Result<()> + Sync,
        add_to_output: impl Fn(&mut T, &AlignedPair) + Sync,
        job: &Job,
    ) -> Result<Vec<T>> {
        let align_piece = |workspace: &mut Workspace, pairs: &[P]| {
            let mut output = T::default();
            for pair in pairs {
                align(pair, workspace)?;
                add_to_output(&mut output, &workspace.result);
            }
            job.advance(pairs.len()).map(|()| output)
        };
        pairs.par_chunks(PAIRS_PER_PIECE).map_init(Workspace::default, align_piece).collect()
    }

    /// Aligns pairs of lines in parallel. Each piece of consecutive pairs has an output, to which
    /// `add_to_output` adds their alignments in order. Returns the outputs in order.
    pub fn align_lines<T: Default + Send>(
        &self,
        pairs: &[[&str; 2]],
        request: Request,
        add_to_output: impl Fn(&mut T, &AlignedPair) + Sync,
        job: &Job,
    ) -> Result<Vec<T>> {
        let align =
            |&lines: &[&str; 2], workspace: &mut Workspace| self.align(lines, request, workspace, job);
        Self::align_in_pieces(pairs, align, add_to_output, job)
    }

    /// As [`Self::align_lines`], for the sentence pairs with these numbers in the `sides` of the training
    /// text.
    pub fn align_training_pairs<T: Default + Send>(
        &self,
        sides: &[Ragged<WordId>; 2],
        pairs: &[u32],
        request: Request,
        add_to_output: impl Fn(&mut T, &AlignedPair) + Sync,
        job: &Job,
    ) -> Result<Vec<T>> {
        let align = |&pair: &u32, workspace: &mut Workspace| {
            for (side, sentences) in sides.iter().enumerate() {
                workspace.emissions.set_sentence(side, &sentences[pair as usize], &self.lexicon);
                std::mem::swap(&mut workspace.ids[side], &mut workspace.emissions.sentences[side].ids);
            }
            self.align_ids(request, workspace, job)
        };
        Self::align_in_pieces(pairs, align, add_to_output, job)
    }
}
