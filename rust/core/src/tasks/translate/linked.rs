//! The training text with its links, and what follows from those for each word.

use foldhash::HashMap;

use super::cepts::Cept;
use super::span::{Mask, positions};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;
use crate::text::features::extend;
use crate::text::{BEGIN, Bitext, WordId};

/// Stands for no word. No sentence holds it.
pub const NONE: WordId = BEGIN;

/// The links of one pair: for each side and word, the words that it is linked to.
#[derive(Default)]
pub struct Grid(pub [Vec<Mask>; 2]);

impl Grid {
    pub fn set(&mut self, sizes: [usize; 2], links: &[[u8; 2]]) {
        for (side, masks) in self.0.iter_mut().enumerate() {
            masks.clear();
            masks.resize(sizes[side], 0);
            links.iter().for_each(|link| masks[usize::from(link[side])] |= 1 << link[1 - side]);
        }
    }
}

/// The links of the pairs that are used, and their cepts if those are factors.
pub type Alignment = (Ragged<[u8; 2]>, Option<Ragged<Cept>>);

/// Lists here follow the order of `text.used`.
pub struct Linked<'a> {
    pub text: &'a Bitext,
    pub links: Ragged<[u8; 2]>,
    /// The cepts, if they are not the connected parts of the links.
    cepts: Option<Ragged<Cept>>,
    /// For each side and word, the log of its mean probability given each word that it is linked to, or
    /// given none (Koehn, Och and Marcu 2003); and 1 if it has no link.
    pub weights: [Ragged<[f32; 2]>; 2],
    /// For each target word its token, which stands for it with the source words that it is linked to.
    pub tokens: Ragged<u32>,
    /// For each token, its word, and the first of those source words.
    pub token_words: Vec<[WordId; 2]>,
}

impl<'a> Linked<'a> {
    pub fn new(text: &'a Bitext, (links, cepts): Alignment, job: &Job) -> Result<Self> {
        job.begin("weighing words", 2 * links.size());
        let each = |visit: &mut dyn FnMut([&[WordId]; 2], &Grid)| {
            let mut grid = Grid::default();
            text.used.iter().zip(links.lists()).try_for_each(|(&pair, links)| {
                grid.set(text.pair(pair).map(<[_]>::len), links);
                visit(text.pair(pair), &grid);
                job.advance(1)
            })
        };
        let mut counts: HashMap<[WordId; 2], f32> = HashMap::default();
        let mut totals = text.counts.each_ref().map(|counts| vec![0.0_f64; counts.len()]);
        let (mut ids, mut tokens, mut token_words) = (HashMap::default(), Ragged::default(), Vec::new());
        each(&mut |[source, target], Grid(grid)| {
            let mut count = |words: [WordId; 2]| {
                *counts.entry(words).or_default() += 1.0;
                (0..2).for_each(|side| totals[side][words[side] as usize] += 1.0);
            };
            source.iter().zip(&grid[0]).filter(|own| *own.1 == 0).for_each(|own| count([*own.0, NONE]));
            for (&word, &mask) in target.iter().zip(&grid[1]) {
                let partners = positions(mask).map(|at| source[at]);
                partners.clone().chain((mask == 0).then_some(NONE)).for_each(|own| count([own, word]));
                let key = partners.clone().fold(extend(1, word.into()), |key, own| extend(key, own.into()));
                tokens.items.push(*ids.entry(key).or_insert_with(|| {
                    token_words.push([word, partners.clone().next().unwrap_or(NONE)]);
                    token_words.len() as u32 - 1
                }));
            }
            tokens.close();
        })?;
        let mut weights = [Ragged::default(), Ragged::default()];
        each(&mut |words, Grid(grid)| {
            for (side, weights) in weights.iter_mut().enumerate() {
                weights.push(words[side].iter().zip(&grid[side]).map(|(&word, &mask)| {
                    let given = |other: WordId| {
                        counts[&if side == 0 { [word, other] } else { [other, word] }]
                            / totals[1 - side][other as usize] as f32
                    };
                    if mask == 0 {
                        return [ln32(given(NONE)), 1.0];
                    }
                    let sum: f32 = positions(mask).map(|at| given(words[1 - side][at])).sum();
                    [ln32(sum / mask.count_ones() as f32), 0.0]
                }));
            }
        })?;
        Ok(Self { text, links, cepts, weights, tokens, token_words })
    }

    /// The cepts of a pair, if they are factors.
    pub fn cepts_of(&self, pair: usize) -> Option<&[Cept]> {
        self.cepts.as_ref().map(|cepts| &cepts[pair])
    }

    /// The words of a pair.
    #[inline(always)]
    pub fn words(&self, pair: usize) -> [&[WordId]; 2] {
        self.text.pair(self.text.used[pair])
    }
}
