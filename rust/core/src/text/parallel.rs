//! Parallel text as word ids. In each array of two, the source comes first and the target second.

use memchr::memmem;

use super::{Block, Interner, Lines, MalformedLines, TextOptions, Tokens, Vocabulary, WordId};
use crate::base::error::option;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::is_space;
use crate::base::runtime::parallel;
use crate::{Error, Result};

/// A pair is left out of training if one side is more than this many times as long as the other.
const MAX_LENGTH_RATIO: usize = 9;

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

    /// Renumbers the words by falling `counts`. Returns the vocabulary, the sentences and the counts in the new ids.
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
        for &id in sentences.iter().flat_map(|&sentence| &self.sentences[sentence as usize]) {
            counts[id as usize] = counts[id as usize].saturating_add(1);
        }
        counts
    }
}

/// Parallel text, with each side's words numbered by how often they are in the pairs to train on.
pub struct Bitext {
    /// The words of each side.
    pub vocabularies: [Vocabulary; 2],
    /// The sentences of each side.
    pub sides: [Ragged<WordId>; 2],
    /// The indices of the sentence pairs to train on.
    pub used: Vec<u32>,
    /// For each side, how often each word occurs in the `used` pairs.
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
        let (source, target) = parallel::join(|| finish(source), || finish(target));
        let (source_vocabulary, source_sentences, source_counts) = source;
        let (target_vocabulary, target_sentences, target_counts) = target;
        Self {
            vocabularies: [source_vocabulary, target_vocabulary],
            sides: [source_sentences, target_sentences],
            used,
            counts: [source_counts, target_counts],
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
    let [source_block, target_block] = blocks;
    let (source_read, target_read) =
        parallel::join(|| read(source, source_block), || read(target, target_block));
    source_read.and(target_read)
}

/// The sentence pairs that are left out of training for one cause.
#[derive(Clone, Copy, Default)]
struct Skipped {
    count: usize,
    first_line: usize,
}

/// The indices of the pairs that can be trained on. Warns of the others, unless they are blank on both sides.
pub fn usable_pairs(
    [sources, targets]: [&Ragged<WordId>; 2],
    max_length: usize,
    job: &Job,
) -> Result<Vec<u32>> {
    if sources.size() != targets.size() || u32::try_from(sources.size()).is_err() {
        return Err(Error::Input("both sides need the same number of lines, and under 4 billion".into()));
    }
    let mut kept = Vec::new();
    let [mut empty, mut too_long, mut unequal] = [Skipped::default(); 3];
    for (pair, (source, target)) in sources.lists().zip(targets.lists()).enumerate() {
        let skipped = match (source.len().min(target.len()), source.len().max(target.len())) {
            (_, 0) => continue,
            (0, _) => &mut empty,
            (_, longer) if longer > max_length => &mut too_long,
            (shorter, longer) if longer > MAX_LENGTH_RATIO * shorter => &mut unequal,
            _ => {
                kept.push(pair as u32);
                continue;
            }
        };
        if skipped.count == 0 {
            skipped.first_line = pair + 1;
        }
        skipped.count += 1;
    }
    let causes = [
        (empty, "with an empty side".into()),
        (too_long, format!("with over {max_length} tokens on a side (see {})", option("max_length"))),
        (unequal, format!("with one side over {MAX_LENGTH_RATIO} times as long as the other")),
    ];
    let reports: Vec<String> = causes
        .into_iter()
        .filter(|(skipped, _)| skipped.count > 0)
        .map(|(Skipped { count, first_line }, cause)| {
            format!("{count} pair(s) {cause}, the first on line {first_line}")
        })
        .collect();
    if kept.is_empty() {
        let cause = if reports.is_empty() {
            "no line has a word".into()
        } else {
            format!("there are only {}", reports.join("; "))
        };
        return Err(Error::Input(format!("there is nothing to train on: {cause}")));
    }
    for report in reports {
        job.warn(format!("left out of training: {report}"));
    }
    Ok(kept)
}

/// The two sides of lines of `source ||| target`. A malformed line is blank on both.
pub fn split_sides(block: &Block) -> ([Vec<u8>; 2], MalformedLines) {
    let mut sides = [Vec::new(), Vec::new()];
    let mut faults = MalformedLines::default();
    let finder = memmem::Finder::new("|||");
    for (number, line) in (block.first_line..).zip(block.lines().map(str::as_bytes)) {
        let is_boundary = |offset: usize| line.get(offset).is_none_or(|&byte| is_space(byte));
        let mut bars = finder
            .find_iter(line)
            .filter(|&offset| is_boundary(offset.wrapping_sub(1)) && is_boundary(offset + 3));
        match (bars.next(), bars.next()) {
            (Some(offset), None) => {
                let source = &line[..offset];
                let target = &line[offset + 3..];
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
