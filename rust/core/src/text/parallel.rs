//! Parallel text as word ids. Side 0 is the source and side 1 the target.

use memchr::memmem;

use super::{Block, Faults, Interner, Lines, TextOptions, Tokens, Vocabulary, WordId};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::is_space;
use crate::{Error, Result};

/// A pair is left out of training if one side is more than this many times as long as the other.
const UNEQUAL: usize = 9;

/// Sentences of one language, blank ones too.
#[derive(Clone, Default)]
pub struct Side {
    /// The words.
    pub words: Interner,
    /// A list of ids for each line.
    pub sentences: Ragged<WordId>,
}

impl Side {
    /// Adds the lines of `block`, as `split` cuts each into tokens.
    pub fn read(&mut self, block: &Block, split: impl Fn(&str, &mut Tokens) + Sync, job: &Job) -> Result<()> {
        let piece = |text, tokens: &mut Tokens| {
            let end = |line| {
                split(line, tokens);
                tokens.len()
            };
            Ok(std::iter::once(0).chain(Lines::Joined(text).map(end)).collect::<Vec<_>>())
        };
        for (ids, ends) in self.words.read(block.text, job, piece)? {
            ends.windows(2).for_each(|ends| self.sentences.push(ids[ends[0]..ends[1]].iter().copied()));
        }
        Ok(())
    }

    /// The word with this id.
    pub fn word(&self, id: WordId) -> &str {
        std::str::from_utf8(self.words.word(id)).unwrap_or_default()
    }

    /// Numbers the words by falling `counts`: gives the vocabulary, the sentences and the counts in the new numbers.
    pub fn ranked(mut self, counts: Vec<u32>) -> (Vocabulary, Ragged<WordId>, Vec<u32>) {
        let (vocabulary, new_ids) = self.words.finish(&self.words.ranked(|id| counts[id as usize]));
        let mut new_counts = vec![0; vocabulary.size()];
        new_ids.iter().zip(counts).for_each(|(&id, count)| new_counts[id as usize] = count);
        self.sentences.items.iter_mut().for_each(|id| *id = new_ids[*id as usize]);
        (vocabulary, self.sentences, new_counts)
    }

    /// How often each word occurs in these sentences.
    pub fn counts(&self, sentences: &[u32]) -> Vec<u32> {
        let mut counts = vec![0_u32; self.words.size()];
        for &id in sentences.iter().flat_map(|&at| &self.sentences[at as usize]) {
            counts[id as usize] = counts[id as usize].saturating_add(1);
        }
        counts
    }
}

/// Parallel text, with each side's words numbered by how often they are in the pairs to train on.
pub struct Bitext {
    /// The words.
    pub vocabularies: [Vocabulary; 2],
    /// The sentences.
    pub sides: [Ragged<WordId>; 2],
    /// The pairs to train on.
    pub used: Vec<u32>,
    /// How often each word is in those.
    pub counts: [Vec<u32>; 2],
}

impl Bitext {
    /// `used` are some of the [`usable_pairs`].
    pub fn new(sides: [Side; 2], used: Vec<u32>) -> Self {
        let finish = |side: Side| {
            let counts = side.counts(&used);
            side.ranked(counts)
        };
        let [source, target] = sides;
        let (source, target) = rayon::join(|| finish(source), || finish(target));
        Self {
            vocabularies: [source.0, target.0],
            sides: [source.1, target.1],
            used,
            counts: [source.2, target.2],
        }
    }

    /// The sentences of a pair.
    #[inline(always)]
    pub fn pair(&self, pair: u32) -> [&[WordId]; 2] {
        [&self.sides[0][pair as usize], &self.sides[1][pair as usize]]
    }
}

/// Adds two blocks of equally many lines. Every token counts, `<s>` too, so that positions are the user's.
pub fn read_pairs(sides: &mut [Side; 2], blocks: &[Block; 2], text: TextOptions, job: &Job) -> Result<()> {
    let [source, target] = sides;
    let read = |side: &mut Side, block| side.read(block, |line, tokens| text.split(line, tokens), job);
    let done = rayon::join(|| read(source, &blocks[0]), || read(target, &blocks[1]));
    done.0.and(done.1)
}

/// The pairs that can be trained on. It warns of the others, but for those that are blank on both sides.
pub fn usable_pairs(sides: [&Ragged<WordId>; 2], max_length: usize, job: &Job) -> Result<Vec<u32>> {
    if sides[0].size() != sides[1].size() || u32::try_from(sides[0].size()).is_err() {
        return Err(Error::Input("both sides need the same number of lines, and under 4 billion".into()));
    }
    let (mut kept, mut faults) = (Vec::new(), [(0, 0); 3]);
    for (at, (source, target)) in sides[0].lists().zip(sides[1].lists()).enumerate() {
        let fault = match (source.len().min(target.len()), source.len().max(target.len())) {
            (_, 0) => continue,
            (0, _) => &mut faults[0],
            (_, longer) if longer > max_length => &mut faults[1],
            (shorter, longer) if longer > UNEQUAL * shorter => &mut faults[2],
            _ => {
                kept.push(at as u32);
                continue;
            }
        };
        *fault = (fault.0 + 1, if fault.0 == 0 { at + 1 } else { fault.1 });
    }
    let causes = [
        "with an empty side".into(),
        format!("with over {max_length} tokens on a side (see --max-length)"),
        format!("with one side over {UNEQUAL} times as long as the other"),
    ];
    let told = faults.iter().zip(causes).filter(|(fault, _)| fault.0 > 0);
    let told =
        told.map(|((count, line), cause)| format!("{count} pair(s) {cause}, the first on line {line}"));
    if kept.is_empty() {
        let told = Some(told.collect::<Vec<_>>().join("; ")).filter(|told| !told.is_empty());
        let cause = told.map_or("no line has a word".into(), |told| format!("there are only {told}"));
        return Err(Error::Input(format!("there is nothing to train on: {cause}")));
    }
    told.for_each(|told| job.warn(format!("left out of training: {told}")));
    Ok(kept)
}

/// The two sides of lines of `source ||| target`. A malformed line is blank on both.
pub fn split_sides(block: &Block) -> ([Vec<u8>; 2], Faults) {
    let (mut sides, mut faults) = ([Vec::new(), Vec::new()], Faults::default());
    let finder = memmem::Finder::new("|||");
    for (number, line) in (block.first_line..).zip(block.lines().map(str::as_bytes)) {
        let apart = |at: usize| line.get(at).is_none_or(|&byte| is_space(byte));
        let mut bars = finder.find_iter(line).filter(|&at| apart(at.wrapping_sub(1)) && apart(at + 3));
        match (bars.next(), bars.next()) {
            (Some(at), None) => {
                let (source, target) = (&line[..at], &line[at + 3..]);
                sides[0].extend_from_slice(source.strip_suffix(b" ").unwrap_or(source));
                sides[1].extend_from_slice(target.strip_prefix(b" ").unwrap_or(target));
            }
            (None, _) if line.iter().all(|&byte| is_space(byte)) => {}
            (None, _) => {
                faults.add(|| {
                    (number, "no ||| between spaces to part source and target (or give two files)".into())
                });
            }
            _ => faults.add(|| (number, "more than one ||| (with two files it may be a word)".into())),
        }
        sides.iter_mut().for_each(|side| side.push(b'\n'));
    }
    (sides, faults)
}
