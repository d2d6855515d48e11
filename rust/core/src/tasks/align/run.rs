//! Aligning with a trained model.

use std::io::Write;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cells::Cells;
use super::hmm::Trellis;
use super::lexicon::stem;
use super::links::Partners;
use super::{Aligner, Link, Symmetrize};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::{Job, sort_by};
use crate::text::features::hash;
use crate::text::{Tokens, UNKNOWN, WordId};

/// Pairs in one piece of parallel work.
const PIECE: usize = 256;

/// Which links to give.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct Request {
    /// How the directions are joined.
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

/// What is found for one pair.
#[derive(Clone, Default)]
pub struct Aligned {
    /// The tokens of each side.
    pub sizes: [usize; 2],
    /// In order of source word and then target word.
    pub links: Vec<Link>,
    /// The mean log10 ratio of the words of the side that the other explains less well. It is minus
    /// infinity if one side is empty, and not a number if both are. It is below 0 for a copy, and where most of a
    /// side is unknown.
    pub score: f32,
}

/// How an [`Aligned`] is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// `0-0 1-2`.
    Links,
    /// `0-0:0.998 1-2:0.750`.
    Posteriors,
    /// Only its score.
    Scores,
}

impl Aligned {
    /// Appends its line.
    pub fn write(&self, format: Format, out: &mut Vec<u8>) {
        fn push_whole(number: u32, out: &mut Vec<u8>) {
            if number > 9 {
                push_whole(number / 10, out);
            }
            out.push(b'0' + (number % 10) as u8);
        }
        if format == Format::Scores && !self.score.is_nan() {
            let _ = write!(out, "{:.4}", self.score);
        }
        for (at, link) in self.links.iter().enumerate().filter(|_| format != Format::Scores) {
            out.extend((at > 0).then_some(b' '));
            push_whole(link.words[0], out);
            out.push(b'-');
            push_whole(link.words[1], out);
            if format == Format::Posteriors {
                let _ = write!(out, ":{:.3}", link.probability());
            }
        }
        out.push(b'\n');
    }
}

/// A source word, a target word, and the probability of each as the other's translation, the target's first.
pub type Entry<'a> = (&'a str, &'a str, f32, f32);

/// Working memory, and the last result.
#[derive(Default)]
pub struct Room {
    /// The last result.
    pub aligned: Aligned,
    tokens: Tokens,
    /// For each side, the ids of the words and of their stems.
    ids: [[Vec<u32>; 2]; 2],
    cells: Cells,
    trellises: [Trellis; 2],
    partners: Partners,
}

impl Room {
    /// Adds the links of `cells`, whose sentences start at these places.
    #[inline(always)]
    fn add_links(&mut self, request: Request, starts: [usize; 2]) {
        let widths = self.cells.sentences.each_ref().map(|own| 8 * own.lanes());
        let rows = self.trellises.each_ref().map(|own| own.posteriors.as_flattened());
        let link = |i: usize, j: usize| Link {
            words: [(starts[0] + i) as u32, (starts[1] + j) as u32],
            posteriors: [rows[0][j * widths[0] + i + 1], rows[1][i * widths[1] + j + 1]],
        };
        let (mut method, earlier, least) =
            (request.symmetrize, self.aligned.links.len(), request.threshold.unwrap_or(0.5));
        if method == Symmetrize::Posterior {
            for i in 0..self.cells.sentences[0].size() {
                for link in (0..self.cells.sentences[1].size()).map(|j| link(i, j)) {
                    if link.posteriors[0] + link.posteriors[1] >= 2.0 * least {
                        self.aligned.links.push(link);
                    }
                }
            }
            if request.threshold.is_some() || self.aligned.links.len() > earlier {
                return;
            }
            method = Symmetrize::GrowDiagFinalAnd;
        }
        for ((partners, rows), width) in self.partners.iter_mut().zip(rows).zip(widths) {
            let best = |row: &[f32]| {
                let none = (None, 1.0 - crate::base::runtime::math::sum32(row));
                (0..)
                    .zip(&row[1..])
                    .fold(none, |best, (at, &own)| if own > best.1 { (Some(at), own) } else { best })
                    .0
            };
            partners.clear();
            partners.extend(rows.chunks_exact(width).map(best));
        }
        let links = method.apply(&self.partners);
        self.aligned.links.extend(links.iter().map(|&[i, j]| link(i as usize, j as usize)));
    }
}

impl Aligner {
    /// Aligns the ids of `room`. A long pair is cut into equal parts along its diagonal.
    fn align_ids(&self, request: Request, room: &mut Room, job: &Job) -> Result<()> {
        let sizes = room.ids.each_ref().map(|ids| ids[0].len());
        let (parts, mut sums) = (sizes[0].max(sizes[1]).div_ceil(self.options().max_length), [0.0; 2]);
        room.aligned.links.clear();
        for part in 0..parts {
            if sizes.contains(&0) {
                sums = [f64::NEG_INFINITY; 2];
                break;
            }
            // A very short side serves several parts with one word.
            let ranges = sizes
                .map(|size| size * part / parts..(size * (part + 1) / parts).max(size * part / parts + 1));
            for ((sentence, ids), range) in room.cells.sentences.iter_mut().zip(&room.ids).zip(&ranges) {
                for (own, ids) in sentence.ids.iter_mut().zip(ids) {
                    own.clear();
                    own.extend_from_slice(&ids[range.clone()]);
                }
            }
            dispatch(
                #[inline(always)]
                || {
                    self.lexicon.fill(&mut room.cells);
                    for (direction, trellis) in room.trellises.iter_mut().enumerate() {
                        match &self.jumps {
                            Some(jumps) => trellis.hmm(&room.cells, direction, &jumps[direction]),
                            None => {
                                trellis.diagonal(&room.cells, direction, self.description.tension[direction]);
                            }
                        }
                        sums[direction] += trellis.log_ratio();
                    }
                    room.add_links(request, ranges.map(|range| range.start));
                },
            );
            job.check()?;
        }
        let [forward, reverse] = [0, 1].map(|direction| sums[direction] / sizes[1 - direction] as f64);
        (room.aligned.sizes, room.aligned.score) =
            (sizes, (forward.min(reverse) * std::f64::consts::LOG10_E) as f32);
        Ok(())
    }

    /// Aligns one pair of lines, and leaves the result in `room`.
    pub fn align(&self, lines: [&str; 2], request: Request, room: &mut Room, job: &Job) -> Result<()> {
        let [source, target] = lines.map(|line| {
            line.chars().filter(|sign| sign.is_alphanumeric()).map(|sign| sign.to_ascii_lowercase())
        });
        let is_copy = source.eq(target) && lines[0].contains(char::is_alphabetic);
        // The larger share of a side's tokens that are no words of its language.
        let mut foreign = f32::from(is_copy);
        for (side, (line, [words, stems])) in lines.iter().zip(&mut room.ids).enumerate() {
            room.tokens.clear();
            self.options().text.split(line, &mut room.tokens);
            self.vocabularies[side].ids(&room.tokens, words);
            let is_foreign =
                |&at: &usize| words[at] == UNKNOWN && room.tokens.text(at).contains(char::is_alphabetic);
            foreign =
                foreign.max((0..words.len()).filter(is_foreign).count() as f32 / words.len().max(1) as f32);
            let stem_of = |(at, &word): (usize, &WordId)| {
                if word != UNKNOWN {
                    return self.lexicon.stems.of_words[side].get(word as usize).copied().unwrap_or(0);
                }
                let own = stem(room.tokens.text(at), self.options().model);
                let id = self.lexicon.stems.names.id(&own);
                if id == UNKNOWN { 1 << 31 | (hash(own.as_bytes()) >> 34) as u32 } else { id }
            };
            stems.clear();
            stems.extend(words.iter().enumerate().map(stem_of));
        }
        self.align_ids(request, room, job)?;
        // Unknown words explain each other well, above all if they are spelled alike. That shows no translation.
        if foreign > 0.5 {
            room.aligned.score = room.aligned.score.min(0.0) - foreign;
        }
        Ok(())
    }

    /// The tokens of a line.
    pub fn tokens(&self, line: &str) -> Vec<String> {
        let mut tokens = Tokens::default();
        self.options().text.split(line, &mut tokens);
        (0..tokens.len()).map(|at| tokens.text(at).to_owned()).collect()
    }

    /// Aligns the pairs that `align` stands for in parallel, and gathers a value for each piece of them.
    fn gather<P: Sync, T: Default + Send>(
        pairs: &[P],
        align: impl Fn(&P, &mut Room) -> Result<()> + Sync,
        add: impl Fn(&mut T, &Aligned) + Sync,
        job: &Job,
    ) -> Result<Vec<T>> {
        let piece = |room: &mut Room, pairs: &[P]| {
            let mut found = T::default();
            for pair in pairs {
                align(pair, room)?;
                add(&mut found, &room.aligned);
            }
            job.advance(pairs.len()).map(|()| found)
        };
        pairs.par_chunks(PIECE).map_init(Room::default, piece).collect()
    }

    /// Passes what is found for each pair of lines to `add`, with a value for each piece of them.
    pub fn align_lines<T: Default + Send>(
        &self,
        pairs: &[[&str; 2]],
        request: Request,
        add: impl Fn(&mut T, &Aligned) + Sync,
        job: &Job,
    ) -> Result<Vec<T>> {
        Self::gather(pairs, |&lines, room| self.align(lines, request, room, job), add, job)
    }

    /// The same for some pairs of the text that it was trained on.
    pub fn align_own<T: Default + Send>(
        &self,
        sides: &[Ragged<WordId>; 2],
        pairs: &[u32],
        request: Request,
        add: impl Fn(&mut T, &Aligned) + Sync,
        job: &Job,
    ) -> Result<Vec<T>> {
        let align = |&pair: &u32, room: &mut Room| {
            for (side, sentences) in sides.iter().enumerate() {
                self.lexicon.load(side, &sentences[pair as usize], &mut room.cells);
                std::mem::swap(&mut room.ids[side], &mut room.cells.sentences[side].ids);
            }
            self.align_ids(request, room, job)
        };
        Self::gather(pairs, align, add, job)
    }

    /// For each source word from the commonest on, up to `top` translations of at least `least`, the likeliest first.
    pub fn word_list(&self, top: usize, least: f32, job: &Job) -> Result<Vec<Entry<'_>>> {
        let ([words, stems], mut cells) = (&self.lexicon.levels, Cells::default());
        let mut pairs: Vec<[u32; 2]> = words.own.keys().collect();
        if self.jumps.is_none() {
            let inverse = self
                .lexicon
                .stems
                .of_words
                .each_ref()
                .map(|stems| stems.iter().copied().zip(0..).collect::<foldhash::HashMap<u32, WordId>>());
            pairs.extend(
                stems
                    .own
                    .keys()
                    .filter_map(|ids| Some([*inverse[0].get(&ids[0])?, *inverse[1].get(&ids[1])?])),
            );
        }
        let share = |side: usize, id: u32| words.singles[side].get(id as usize).map_or(0.0, |own| own.base);
        let mut weigh = |ids: [u32; 2]| {
            (0..2).for_each(|side| self.lexicon.load(side, &ids[side..=side], &mut cells));
            self.lexicon.fill(&mut cells);
            (ids, [0, 1].map(|side| cells.ratios[side][0][1] * share(1 - side, ids[1 - side])))
        };
        let mut found = Vec::new();
        for piece in pairs.chunks(1 << 16) {
            found.extend(piece.iter().copied().map(&mut weigh).filter(|own| own.1[0] >= least));
            job.check()?;
        }
        sort_by(
            &mut found,
            |a, b| a.0[0].cmp(&b.0[0]).then(b.1[0].total_cmp(&a.1[0])).then(a.0.cmp(&b.0)),
            job,
        )?;
        let [source, target] = &self.vocabularies;
        let best = found.chunk_by(|a, b| a.0[0] == b.0[0]).flat_map(|own| own.iter().take(top));
        Ok(best.map(|(ids, own)| (source.word(ids[0]), target.word(ids[1]), own[0], own[1])).collect())
    }
}
