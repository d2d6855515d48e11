//! Drawing words from a back-off model: exactly, and without visiting the whole vocabulary.
//!
//! A word is proposed from the stored n-grams of one of the contexts, each context weighted by its
//! stored mass times the back-offs of the longer ones. The proposal stands unless a longer context
//! stores that word too. What remains is in proportion to `p(w|h)`.
//!
//! The n-grams of a context form an alias table (Walker 1977), and each knows the context that it
//! leads to. Many sentences advance together, so that their cache misses overlap.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::trie::BackoffTrie;
use super::{BREAK, LanguageModel, SampleRequest};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::exp10;
use crate::base::runtime::{Buffer, Job, Random, running_sums};
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// After this many refused proposals, the word is drawn from the whole distribution.
const ATTEMPTS: u32 = 200;
/// Sentences that advance together.
const LANES: usize = 64;
/// The empty context. That of the n-gram in cell `i` is `i + 1`.
const ROOT: u32 = 0;
/// A probability of 1 as a threshold for 32 random bits.
const WHOLE: f64 = 4_294_967_296.0;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Context {
    /// Its first cell, and how many it has.
    first: u32,
    count: u32,
    /// The context without its oldest word.
    shorter: u32,
    /// The threshold for proposing from its own cells.
    stay: u32,
}

impl Context {
    #[inline(always)]
    fn cells(self) -> Range<usize> {
        self.first as usize..(self.first + self.count) as usize
    }
}

/// An n-gram.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    word: WordId,
    /// Its longest suffix that has extensions.
    next: u32,
    /// The threshold for keeping this cell, and the cell that is taken otherwise.
    keep: u32,
    alias: u32,
}

/// Draws words from an n-gram model.
pub struct Sampler {
    contexts: Buffer<Context>,
    cells: Buffer<Cell>,
    /// The word of each cell again, packed for searching.
    words: Buffer<WordId>,
}

/// One sentence on its way.
struct Lane {
    number: usize,
    random: Random,
    ids: Vec<WordId>,
    /// The context of the history, the one that is being tried, and the one before that.
    top: u32,
    at: u32,
    longer: Context,
    refusals: u32,
    cell: usize,
    fraction: u32,
}

/// Fills in `keep` and `alias` of the cells from number `first` on, and spoils their `weights`.
fn make_aliases(cells: &mut [Cell], first: usize, weights: &mut [f64]) {
    let (len, total) = (cells.len(), weights.iter().sum::<f64>());
    for ((cell, weight), own) in cells.iter_mut().zip(&mut *weights).zip(first as u32..) {
        (cell.keep, cell.alias, *weight) = (u32::MAX, own, *weight * len as f64 / total);
    }
    let mut large = 0;
    for mut small in 0..len {
        let reached = small;
        // A large cell that has given away its surplus is filled in turn, now if it has been passed.
        while weights[small] < 1.0 && small <= reached {
            while large < len && weights[large] < 1.0 {
                large += 1;
            }
            if large == len {
                return;
            }
            (cells[small].keep, cells[small].alias) =
                ((weights[small] * WHOLE) as u32, (first + large) as u32);
            weights[large] -= 1.0 - weights[small];
            small = large;
        }
    }
}

/// Moves the items that pass to the front, without branching on that, and counts them.
#[inline(always)]
fn retain(items: &mut [usize], mut passes: impl FnMut(usize) -> bool) -> usize {
    let mut count = 0;
    for at in 0..items.len() {
        items[count] = items[at];
        count += usize::from(passes(items[count]));
    }
    count
}

impl Sampler {
    /// It takes about half as much memory again as the fast layout.
    pub fn new(model: &BackoffTrie, job: &Job) -> Result<Self> {
        let (trie, top) = (&model.trie, model.trie.order() - 1);
        let firsts: Vec<usize> =
            (0..=top + 1).map(|level| (0..level).map(|below| trie.size(below)).sum()).collect();
        if firsts[top + 1] >= u32::MAX as usize {
            return Err(Error::Input(
                "a model of four billion n-grams is too large to draw from; prune it".into(),
            ));
        }
        let links = trie.links(job)?;
        let mut sampler = Self {
            contexts: job.buffer(firsts[top] + 1)?,
            cells: job.buffer(firsts[top + 1])?,
            words: job.buffer(firsts[top + 1])?,
        };
        let weight = |level: usize, node: usize| {
            f64::from(trie.levels[level].words[node] != BEGIN) * exp10(f64::from(model.probs[level][node]))
        };
        let link = |level: usize, node: usize| {
            let below = level.checked_sub(1)?;
            Some((below, links[level][node] as usize)).filter(|&(_, link)| link < trie.size(below))
        };
        job.begin("preparing", firsts[top + 1] - firsts[1]);
        for level in 0..=top {
            sampler.words[firsts[level]..firsts[level + 1]].copy_from_slice(&trie.levels[level].words);
            let (lower, own) = sampler.cells[..firsts[level + 1]].split_at_mut(firsts[level]);
            let fill = |nodes: Range<usize>, cells: &mut [Cell], weights: &mut Vec<f64>| {
                for (node, cell) in nodes.clone().zip(&mut *cells) {
                    cell.word = trie.levels[level].words[node];
                    cell.next = if level < top && !trie.children(level, node).is_empty() {
                        (firsts[level] + node + 1) as u32
                    } else {
                        link(level, node).map_or(ROOT, |(below, link)| lower[firsts[below] + link].next)
                    };
                }
                weights.clear();
                weights.extend(nodes.clone().map(|node| weight(level, node)));
                make_aliases(&mut cells[..nodes.len()], firsts[level] + nodes.start, weights);
            };
            if level == 0 {
                fill(0..trie.size(0), own, &mut Vec::new());
                continue;
            }
            trie.fill(level, own, job, |span, cells| {
                let mut weights = Vec::new();
                for children in span.parents.clone().map(|parent| trie.children(level - 1, parent)) {
                    fill(children.clone(), &mut cells[children.start - span.children.start..], &mut weights);
                }
            })?;
        }

        sampler.contexts[0] = Context { first: 0, count: trie.size(0) as u32, shorter: ROOT, stay: u32::MAX };
        // For each context of the level below, the weight of all that it may propose.
        let mut totals = job.copy(&[(0..trie.size(0)).map(|word| weight(0, word)).sum::<f64>()])?;
        for level in 0..top {
            let (mut own, contexts) =
                (job.buffer(trie.size(level))?, &mut sampler.contexts[firsts[level] + 1..]);
            contexts.par_iter_mut().zip(own.par_iter_mut()).enumerate().for_each(
                |(node, (context, total))| {
                    let (children, link) = (trie.children(level, node), link(level, node));
                    let stored: f64 = children.clone().map(|child| weight(level + 1, child)).sum();
                    let backoff = exp10(f64::from(model.backoff(level, node as u32)));
                    *total = stored + backoff * totals[link.map_or(0, |(_, link)| link)];
                    *context = Context {
                        first: if children.is_empty() {
                            0
                        } else {
                            (firsts[level + 1] + children.start) as u32
                        },
                        count: children.len() as u32,
                        shorter: link.map_or(ROOT, |(below, link)| (firsts[below] + link + 1) as u32),
                        stay: (stored / *total * WHOLE) as u32,
                    };
                },
            );
            totals = own;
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
            .map(|at| &self.cells[context.first as usize + at])
    }

    /// The context at the end of `history`.
    fn context_after(&self, history: &[WordId]) -> u32 {
        let step = |mut at: u32, &word: &WordId| loop {
            match self.find(self.contexts[at as usize], word) {
                Some(cell) => return cell.next,
                None if at == ROOT => return ROOT,
                None => at = self.contexts[at as usize].shorter,
            }
        };
        history.iter().fold(ROOT, step)
    }

    /// Chooses a cell of the lane's context and returns true, or backs off.
    #[inline(always)]
    fn propose(&self, lane: &mut Lane) -> bool {
        let context = self.contexts[lane.at as usize];
        let stays = (lane.random.bits() as u32) < context.stay;
        if stays {
            let point = u128::from(lane.random.bits()) * u128::from(context.count);
            (lane.cell, lane.fraction) =
                (context.first as usize + (point >> 64) as usize, (point >> 32) as u32);
            prefetch(&self.cells, lane.cell);
        } else {
            (lane.longer, lane.at) = (context, context.shorter);
            prefetch(&self.contexts, context.shorter as usize);
            prefetch(&self.words, (context.first + context.count / 2) as usize);
        }
        stays
    }

    #[inline(always)]
    fn follow_alias(&self, lane: &mut Lane) {
        let cell = self.cells[lane.cell];
        lane.cell =
            std::hint::select_unpredictable(lane.fraction < cell.keep, lane.cell, cell.alias as usize);
        prefetch(&self.cells, lane.cell);
    }

    /// Halves the cells of the longer context that may hold the proposed word. Returns whether several are left.
    #[inline(always)]
    fn narrow(&self, lane: &mut Lane) -> bool {
        let Context { first, count, .. } = &mut lane.longer;
        let half = *count / 2;
        let later = self.words[(*first + half) as usize] <= self.cells[lane.cell].word;
        (*first, *count) = (std::hint::select_unpredictable(later, *first + half, *first), *count - half);
        prefetch(&self.words, (*first + *count / 2) as usize);
        *count > 1
    }

    /// The next word, unless the proposal is refused.
    #[inline(always)]
    fn judge(&self, lane: &mut Lane, model: &dyn LanguageModel) -> Option<WordId> {
        let (Cell { mut word, mut next, .. }, longer) =
            (self.cells[lane.cell], std::mem::take(&mut lane.longer));
        if (longer.count > 0) & (self.words[longer.first as usize] == word) | (word == BEGIN) {
            (lane.at, lane.refusals) = (lane.top, lane.refusals + 1);
            if lane.refusals < ATTEMPTS {
                return None;
            }
            (word, next) = self.draw_slowly(lane, model);
        }
        (lane.top, lane.at, lane.refusals) = (next, next, 0);
        prefetch(&self.contexts, next as usize);
        Some(word)
    }

    /// A word from the whole distribution, and the context after it.
    #[cold]
    fn draw_slowly(&self, lane: &mut Lane, model: &dyn LanguageModel) -> (WordId, u32) {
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
            if let Some(word) = self.judge(&mut lane, model) {
                *random = lane.random;
                return word;
            }
        }
    }

    /// What [`super::sample::word_by_word`] gives, many times faster.
    pub fn draw_sentences(
        &self,
        model: &dyn LanguageModel,
        request: &SampleRequest,
        job: &Job,
    ) -> Result<Vec<WordId>> {
        let (mut numbers, begin) = (request.numbers.clone(), self.context_after(&[BEGIN]));
        let start = |number, ids| Lane::new(number, request.random(number), ids, begin);
        let mut lanes: Vec<Lane> =
            numbers.by_ref().take(LANES).map(|number| start(number, vec![BEGIN])).collect();
        let (mut done, mut places) = (Vec::new(), vec![0..0; request.numbers.len()]);
        while !lanes.is_empty() {
            job.check()?;
            let (mut chosen, mut searching) = ([0; LANES], [0; LANES]);
            (0..).zip(&mut chosen).for_each(|(at, own)| *own = at);
            let count = retain(&mut chosen[..lanes.len()], |at| self.propose(&mut lanes[at]));
            searching[..count].copy_from_slice(&chosen[..count]);
            let mut left = retain(&mut searching[..count], |at| {
                self.follow_alias(&mut lanes[at]);
                lanes[at].longer.count > 1
            });
            while left > 0 {
                left = retain(&mut searching[..left], |at| self.narrow(&mut lanes[at]));
            }
            for &at in chosen[..count].iter().rev() {
                let lane = &mut lanes[at];
                let Some(word) = self.judge(lane, model) else { continue };
                if word != END {
                    lane.ids.push(word);
                    if lane.ids.len() <= request.max_length {
                        continue;
                    }
                }
                lane.ids.extend([END, BREAK]);
                places[lane.number - request.numbers.start] = done.len()..done.len() + lane.ids.len();
                done.extend_from_slice(&lane.ids);
                lane.ids.truncate(1);
                match numbers.next() {
                    Some(number) => *lane = start(number, std::mem::take(&mut lane.ids)),
                    None => drop(lanes.swap_remove(at)),
                }
            }
        }
        let mut ids = Vec::with_capacity(done.len());
        places.into_iter().for_each(|place| ids.extend_from_slice(&done[place]));
        Ok(ids)
    }
}

impl Lane {
    #[inline(always)]
    fn new(number: usize, random: Random, ids: Vec<WordId>, top: u32) -> Self {
        Self {
            number,
            random,
            ids,
            top,
            at: top,
            longer: Context::default(),
            refusals: 0,
            cell: 0,
            fraction: 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::tasks::lm::sample::word_by_word;
    use crate::testing::{ngram, seeded};

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn aliases_keep_the_weights(counts in prop::collection::vec(0_u8..9, 1..12)) {
            let mut weights: Vec<f64> = counts.iter().map(|&count| f64::from(count).powi(3) + 1e-9).collect();
            let (wanted, total) = (weights.clone(), weights.iter().sum::<f64>());
            let (mut cells, mut found) = (vec![Cell::zeroed(); wanted.len()], vec![0.0; wanted.len()]);
            make_aliases(&mut cells, 5, &mut weights);
            for (own, cell) in cells.iter().enumerate() {
                found[own] += f64::from(cell.keep) / WHOLE;
                found[cell.alias as usize - 5] += 1.0 - f64::from(cell.keep) / WHOLE;
            }
            for (found, wanted) in found.iter().zip(&wanted) {
                prop_assert!((found / cells.len() as f64 - wanted / total).abs() < 1e-8);
            }
        }
    }

    #[test]
    fn lanes_draw_what_single_words_do() {
        for order in 1..5 {
            let (model, job) = (ngram("a b c a\nb b a\nc\na b a b d\n", order), Job::default());
            let wanted = SampleRequest { seed: 3, numbers: 7..400, max_length: 6 };
            model.prepare_draws(&job).unwrap();
            assert_eq!(
                model.draw_sentences(&wanted, &job).unwrap(),
                word_by_word(&model, &wanted, &job).unwrap()
            );
        }
    }
}
