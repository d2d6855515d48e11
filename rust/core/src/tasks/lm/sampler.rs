//! Draws words from a back-off model: exactly, and without visiting the whole vocabulary.
//!
//! This is rejection sampling. A word is proposed from the stored n-grams of one of the history's contexts, each
//! context weighted by its stored mass times the back-offs of the longer ones. The proposal is rejected if a
//! longer context stores that word too. The accepted words are distributed as `p(w|h)`.
//!
//! The n-grams of a context form an alias table (Walker 1977), and each n-gram records the context that it
//! leads to. Many sentences advance together, so that their cache misses overlap.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;
use bytemuck::{Pod, Zeroable};

use super::trie::ResidentModel;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::exp10;
use crate::base::runtime::{Buffer, Job, Random, running_sums};
use crate::learn::language_model::{BREAK, LanguageModel, SampleRequest};
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// After this many rejected proposals, the word is drawn from the whole distribution.
const MAX_REJECTIONS: u32 = 200;
/// Sentences that advance together.
const LANES: usize = 64;
/// The id of the empty context. As a context, the n-gram in cell `i` has the id `i + 1`.
const ROOT: u32 = 0;
/// A probability of 1 as a threshold for 32 random bits.
const CERTAIN: f64 = 4_294_967_296.0;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Context {
    /// The context's n-grams are the `count` cells from `first` on.
    first: u32,
    count: u32,
    /// The context without its oldest word.
    shorter: u32,
    /// With 32 random bits below this, a word is proposed from this context; otherwise the sampler backs off.
    propose_threshold: u32,
}

impl Context {
    #[inline(always)]
    fn cells(self) -> Range<usize> {
        self.first as usize..(self.first + self.count) as usize
    }
}

/// An n-gram, as a cell of its context's alias table.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    word: WordId,
    /// The next context: the n-gram's longest suffix that has extensions.
    next: u32,
    /// With 32 random bits below this, the cell is kept; otherwise the cell `alias` is taken.
    keep_threshold: u32,
    alias: u32,
}

/// Draws words from an n-gram model.
pub struct Sampler {
    contexts: Buffer<Context>,
    cells: Buffer<Cell>,
    /// The word of each cell again, packed for searching.
    words: Buffer<WordId>,
}

/// A sentence that is being drawn.
struct Lane {
    /// The sentence's number in the [`SampleRequest`].
    number: usize,
    random: Random,
    ids: Vec<WordId>,
    /// The longest context of the history.
    history_context: u32,
    /// The context that is to propose a word.
    context: u32,
    /// The cells of the context last backed off from, which are searched for the proposed word.
    longer: Context,
    rejections: u32,
    /// The proposed cell, and the random bits that choose between it and its alias.
    cell: usize,
    fraction: u32,
}

/// Makes an alias table of `cells`, the first of which has the number `first`. It overwrites `weights`.
fn make_aliases(cells: &mut [Cell], first: usize, weights: &mut [f64]) {
    let len = cells.len();
    let total = weights.iter().sum::<f64>();
    for ((cell, weight), number) in cells.iter_mut().zip(&mut *weights).zip(first as u32..) {
        cell.keep_threshold = u32::MAX;
        cell.alias = number;
        *weight = *weight * len as f64 / total;
    }
    let mut large = 0;
    for mut small in 0..len {
        let reached = small;
        // A large cell that has given away its surplus becomes small, and is filled at once if the scan has passed it.
        while weights[small] < 1.0 && small <= reached {
            while large < len && weights[large] < 1.0 {
                large += 1;
            }
            if large == len {
                return;
            }
            cells[small].keep_threshold = (weights[small] * CERTAIN) as u32;
            cells[small].alias = (first + large) as u32;
            weights[large] -= 1.0 - weights[small];
            small = large;
        }
    }
}

/// Moves the items that pass to the front, without branching on that, and counts them.
#[inline(always)]
fn retain(items: &mut [usize], mut passes: impl FnMut(usize) -> bool) -> usize {
    let mut count = 0;
    for index in 0..items.len() {
        items[count] = items[index];
        count += usize::from(passes(items[count]));
    }
    count
}

impl Sampler {
    /// The sampler takes about half as much memory again as the fast layout.
    pub fn new(model: &ResidentModel, job: &Job) -> Result<Self> {
        let trie = &model.trie;
        let top = model.trie.order() - 1;
        let level_starts: Vec<usize> =
            (0..=top + 1).map(|level| (0..level).map(|below| trie.size(below)).sum()).collect();
        if level_starts[top + 1] >= u32::MAX as usize {
            return Err(Error::Input(
                "a model of four billion n-grams is too large to draw from; prune it".into(),
            ));
        }
        let links = &model.links;
        let mut sampler = Self {
            contexts: job.buffer(level_starts[top] + 1)?,
            cells: job.buffer(level_starts[top + 1])?,
            words: job.buffer(level_starts[top + 1])?,
        };
        let weight = |level: usize, node: usize| {
            f64::from(trie.levels[level].words[node] != BEGIN) * exp10(f64::from(model.probs[level][node]))
        };
        let link = |level: usize, node: usize| {
            let below = level.checked_sub(1)?;
            Some((below, links[level][node] as usize)).filter(|&(_, link)| link < trie.size(below))
        };
        job.begin("preparing", level_starts[top + 1] - level_starts[1]);
        for level in 0..=top {
            sampler.words[level_starts[level]..level_starts[level + 1]]
                .copy_from_slice(&trie.levels[level].words);
            let (lower, level_cells) =
                sampler.cells[..level_starts[level + 1]].split_at_mut(level_starts[level]);
            let fill = |nodes: Range<usize>, cells: &mut [Cell], weights: &mut Vec<f64>| {
                for (node, cell) in nodes.clone().zip(&mut *cells) {
                    cell.word = trie.levels[level].words[node];
                    cell.next = if level < top && !trie.children(level, node).is_empty() {
                        (level_starts[level] + node + 1) as u32
                    } else {
                        link(level, node).map_or(ROOT, |(below, link)| lower[level_starts[below] + link].next)
                    };
                }
                weights.clear();
                weights.extend(nodes.clone().map(|node| weight(level, node)));
                make_aliases(&mut cells[..nodes.len()], level_starts[level] + nodes.start, weights);
            };
            if level == 0 {
                fill(0..trie.size(0), level_cells, &mut Vec::new());
                continue;
            }
            trie.fill(level, level_cells, job, |span, cells| {
                let mut weights = Vec::new();
                for children in span.parents.clone().map(|parent| trie.children(level - 1, parent)) {
                    fill(children.clone(), &mut cells[children.start - span.children.start..], &mut weights);
                }
            })?;
        }

        sampler.contexts[0] =
            Context { first: 0, count: trie.size(0) as u32, shorter: ROOT, propose_threshold: u32::MAX };
        // For each context of the level below, the total weight of the words that it and its suffixes may propose.
        let mut totals = job.copy(&[(0..trie.size(0)).map(|word| weight(0, word)).sum::<f64>()])?;
        for level in 0..top {
            let mut level_totals = job.buffer(trie.size(level))?;
            let contexts = &mut sampler.contexts[level_starts[level] + 1..];
            contexts.par_iter_mut().zip(level_totals.par_iter_mut()).enumerate().for_each(
                |(node, (context, total))| {
                    let children = trie.children(level, node);
                    let link = link(level, node);
                    let stored: f64 = children.clone().map(|child| weight(level + 1, child)).sum();
                    let backoff = exp10(f64::from(model.backoff(level, node as u32)));
                    *total = stored + backoff * totals[link.map_or(0, |(_, link)| link)];
                    *context = Context {
                        first: if children.is_empty() {
                            0
                        } else {
                            (level_starts[level + 1] + children.start) as u32
                        },
                        count: children.len() as u32,
                        shorter: link.map_or(ROOT, |(below, link)| (level_starts[below] + link + 1) as u32),
                        propose_threshold: (stored / *total * CERTAIN) as u32,
                    };
                },
            );
            totals = level_totals;
            job.check()?;
        }
        Ok(sampler)
    }

    /// The cell of `word` among those of `context`.
    #[inline(always)]
    fn find(&self, context: Context, word: WordId) -> Option<&Cell> {
        self.words[context.cells()]
            .binary_search(&word)
            .ok()
            .map(|index| &self.cells[context.first as usize + index])
    }

    /// The context at the end of `history`.
    fn context_after(&self, history: &[WordId]) -> u32 {
        let step = |mut context: u32, &word: &WordId| loop {
            match self.find(self.contexts[context as usize], word) {
                Some(cell) => return cell.next,
                None if context == ROOT => return ROOT,
                None => context = self.contexts[context as usize].shorter,
            }
        };
        history.iter().fold(ROOT, step)
    }

    /// Chooses a cell of the lane's context and returns true, or backs off.
    #[inline(always)]
    fn propose(&self, lane: &mut Lane) -> bool {
        let context = self.contexts[lane.context as usize];
        let stays = (lane.random.bits() as u32) < context.propose_threshold;
        if stays {
            let point = u128::from(lane.random.bits()) * u128::from(context.count);
            lane.cell = context.first as usize + (point >> 64) as usize;
            lane.fraction = (point >> 32) as u32;
            prefetch(&self.cells, lane.cell);
        } else {
            lane.longer = context;
            lane.context = context.shorter;
            prefetch(&self.contexts, context.shorter as usize);
            prefetch(&self.words, (context.first + context.count / 2) as usize);
        }
        stays
    }

    #[inline(always)]
    fn follow_alias(&self, lane: &mut Lane) {
        let cell = self.cells[lane.cell];
        lane.cell = std::hint::select_unpredictable(
            lane.fraction < cell.keep_threshold,
            lane.cell,
            cell.alias as usize,
        );
        prefetch(&self.cells, lane.cell);
    }

    /// One step of the binary search for the proposed word in the longer context. Returns whether more are needed.
    #[inline(always)]
    fn narrow(&self, lane: &mut Lane) -> bool {
        let Context { first, count, .. } = &mut lane.longer;
        let half = *count / 2;
        let later = self.words[(*first + half) as usize] <= self.cells[lane.cell].word;
        (*first, *count) = (std::hint::select_unpredictable(later, *first + half, *first), *count - half);
        prefetch(&self.words, (*first + *count / 2) as usize);
        *count > 1
    }

    /// The proposed word, unless it is rejected because the longer context stores it too.
    #[inline(always)]
    fn accept_or_reject(&self, lane: &mut Lane, model: &dyn LanguageModel) -> Option<WordId> {
        let Cell { mut word, mut next, .. } = self.cells[lane.cell];
        let longer = std::mem::take(&mut lane.longer);
        if (longer.count > 0) & (self.words[longer.first as usize] == word) | (word == BEGIN) {
            lane.context = lane.history_context;
            lane.rejections += 1;
            if lane.rejections < MAX_REJECTIONS {
                return None;
            }
            (word, next) = self.draw_exhaustively(lane, model);
        }
        lane.history_context = next;
        lane.context = next;
        lane.rejections = 0;
        prefetch(&self.contexts, next as usize);
        Some(word)
    }

    /// A word from the whole distribution, and the context after it.
    #[cold]
    fn draw_exhaustively(&self, lane: &mut Lane, model: &dyn LanguageModel) -> (WordId, u32) {
        let state = model.state_after(&lane.ids);
        let weight = |word| f64::from(word != BEGIN) * exp10(f64::from(model.score(&state, word).0.log_prob));
        let word = lane.random.pick(&running_sums((0..self.contexts[0].count).map(weight))) as WordId;
        (
            word,
            self.context_after(
                &[&lane.ids[lane.ids.len().saturating_sub(model.order())..], &[word]].concat(),
            ),
        )
    }

    /// One word after `history`. `model` is the one that the sampler was made from.
    pub fn draw(&self, model: &dyn LanguageModel, history: &[WordId], random: &mut Random) -> WordId {
        let recent = &history[history.len().saturating_sub(model.order() - 1)..];
        let mut lane = Lane::new(0, random.clone(), recent.to_vec(), self.context_after(recent));
        loop {
            while !self.propose(&mut lane) {}
            self.follow_alias(&mut lane);
            while self.narrow(&mut lane) {}
            if let Some(word) = self.accept_or_reject(&mut lane, model) {
                *random = lane.random;
                return word;
            }
        }
    }

    /// Gives the same sentences as [`crate::learn::language_model::draw_word_by_word`], many times faster.
    pub fn draw_sentences(
        &self,
        model: &dyn LanguageModel,
        request: &SampleRequest,
        job: &Job,
    ) -> Result<Vec<WordId>> {
        let mut numbers = request.numbers.clone();
        let begin = self.context_after(&[BEGIN]);
        let start = |number, ids| Lane::new(number, request.random(number), ids, begin);
        let mut lanes: Vec<Lane> =
            numbers.by_ref().take(LANES).map(|number| start(number, vec![BEGIN])).collect();
        let mut finished_ids = Vec::new();
        let mut spans = vec![0..0; request.numbers.len()];
        while !lanes.is_empty() {
            job.check()?;
            let mut proposing = [0; LANES];
            let mut searching = [0; LANES];
            (0..).zip(&mut proposing).for_each(|(index, slot)| *slot = index);
            let count = retain(&mut proposing[..lanes.len()], |index| self.propose(&mut lanes[index]));
            searching[..count].copy_from_slice(&proposing[..count]);
            let mut unfinished = retain(&mut searching[..count], |index| {
                self.follow_alias(&mut lanes[index]);
                lanes[index].longer.count > 1
            });
            while unfinished > 0 {
                unfinished = retain(&mut searching[..unfinished], |index| self.narrow(&mut lanes[index]));
            }
            for &index in proposing[..count].iter().rev() {
                let lane = &mut lanes[index];
                let Some(word) = self.accept_or_reject(lane, model) else { continue };
                if word != END {
                    lane.ids.push(word);
                    if lane.ids.len() <= request.max_length {
                        continue;
                    }
                }
                lane.ids.extend([END, BREAK]);
                spans[lane.number - request.numbers.start] =
                    finished_ids.len()..finished_ids.len() + lane.ids.len();
                finished_ids.extend_from_slice(&lane.ids);
                lane.ids.truncate(1);
                match numbers.next() {
                    Some(number) => *lane = start(number, std::mem::take(&mut lane.ids)),
                    None => drop(lanes.swap_remove(index)),
                }
            }
        }
        let mut ids = Vec::with_capacity(finished_ids.len());
        spans.into_iter().for_each(|span| ids.extend_from_slice(&finished_ids[span]));
        Ok(ids)
    }
}

impl Lane {
    #[inline(always)]
    fn new(number: usize, random: Random, ids: Vec<WordId>, context: u32) -> Self {
        Self {
            number,
            random,
            ids,
            history_context: context,
            context,
            longer: Context::default(),
            rejections: 0,
            cell: 0,
            fraction: 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::learn::language_model::draw_word_by_word;
    use crate::testing::{ngram, seeded};

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn aliases_keep_the_weights(counts in prop::collection::vec(0_u8..9, 1..12)) {
            let mut weights: Vec<f64> = counts.iter().map(|&count| f64::from(count).powi(3) + 1e-9).collect();
            let (expected, total) = (weights.clone(), weights.iter().sum::<f64>());
            let (mut cells, mut actual) = (vec![Cell::zeroed(); expected.len()], vec![0.0; expected.len()]);
            make_aliases(&mut cells, 5, &mut weights);
            for (index, cell) in cells.iter().enumerate() {
                actual[index] += f64::from(cell.keep_threshold) / CERTAIN;
                actual[cell.alias as usize - 5] += 1.0 - f64::from(cell.keep_threshold) / CERTAIN;
            }
            for (actual, expected) in actual.iter().zip(&expected) {
                prop_assert!((actual / cells.len() as f64 - expected / total).abs() < 1e-8);
            }
        }
    }

    #[test]
    fn lanes_draw_what_single_words_do() {
        for order in 1..5 {
            let (model, job) = (ngram("a b c a\nb b a\nc\na b a b d\n", order), Job::default());
            let request = SampleRequest { seed: 3, numbers: 7..400, max_length: 6 };
            model.prepare_draws(&job).unwrap();
            assert_eq!(
                model.draw_sentences(&request, &job).unwrap(),
                draw_word_by_word(&model, &request, &job).unwrap()
            );
        }
    }
}
