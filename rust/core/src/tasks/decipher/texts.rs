//! Reading the two texts and any seeds, and choosing the words to match.

use super::story::LONGEST;
use super::{DecipherOptions, Description, Trainer};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::text::features::{extend, hash};
use crate::text::surface::{Touches, split_line, truecase};
use crate::text::{Block, MARKERS, Side, Tokenize, Tokens, UNKNOWN, WordId};
use crate::{Error, Result};

/// The most candidates of all words together.
const MOST_PAIRS: usize = 30_000_000;

/// On each side, the id below which words are matched.
fn matched(counts: &[Vec<u32>; 2], options: &DecipherOptions) -> Result<[usize; 2]> {
    // One context tells too little of a word, but each sign of a cipher has to be read.
    let cipher = options.text.tokenize == Tokenize::Chars;
    let common =
        |counts: &Vec<u32>| counts[MARKERS.len()..].partition_point(|&count| count > u32::from(!cipher));
    let [sources, mut targets] = counts.each_ref().map(|own| common(own).clamp(1, options.vocab_size));
    // A cipher is too short for contexts to choose its candidates.
    if cipher {
        targets = targets.min(options.candidates());
    }
    if sources * targets.min(options.candidates()) > MOST_PAIRS {
        return Err(Error::Option(format!(
            "{sources} words with so many candidates are over {MOST_PAIRS} pairs; lower candidates or vocab_size"
        )));
    }
    Ok([sources, targets].map(|own| MARKERS.len() + own))
}

/// Takes the two texts block by block.
pub struct Texts {
    options: DecipherOptions,
    sides: [Side; 2],
    touches: Touches,
    seeds: Vec<[WordId; 2]>,
}

impl Texts {
    /// Fails if an option is out of range.
    pub fn new(options: DecipherOptions) -> Result<Self> {
        options.validate()?;
        Ok(Self { options, sides: Default::default(), touches: Touches::default(), seeds: Vec::new() })
    }

    /// Adds lines of the source (0) or of the target (1).
    pub fn read(&mut self, side: usize, block: &Block, job: &Job) -> Result<()> {
        let text = self.options.text;
        if side == 1 && text.tokenize == Tokenize::Words {
            self.touches.read_block(block, self.sides[1].sentences.size());
        }
        self.sides[side].read(block, |line, tokens| _ = split_line(text, line, tokens), job)
    }

    /// Adds a source word and a translation of it. Tells whether each was one token, as it must be.
    pub fn seed(&mut self, words: [&str; 2]) -> Result<bool> {
        let (text, mut tokens) = (self.options.text, [Tokens::default(), Tokens::default()]);
        for (tokens, word) in tokens.iter_mut().zip(words) {
            // On its own, a cipher's space would be a blank line.
            if text.tokenize == Tokenize::Chars && word == " " {
                tokens.push(word);
            } else {
                split_line(text, word, tokens);
            }
        }
        let fits = tokens.iter().all(|own| own.len() == 1 && !MARKERS.contains(&own.text(0)));
        if fits {
            self.seeds.push([
                self.sides[0].words.intern(tokens[0].get(0))?,
                self.sides[1].words.intern(tokens[1].get(0))?,
            ]);
        }
        Ok(fits)
    }

    /// Gets ready for the first round.
    pub fn finish(mut self, job: &Job) -> Result<Trainer> {
        let options = self.options;
        let cased = options.text.tokenize == Tokenize::Words && !options.text.lowercase;
        let surface = self.touches.finish(cased && self.sides.each_mut().map(truecase)[1]);
        let seeds: Vec<_> = self
            .seeds
            .iter()
            .map(|own| [0, 1].map(|side| self.sides[side].word(own[side]).to_owned()))
            .collect();
        let [source, target] = self.sides.map(|side| {
            let counts = side.counts(&(0..side.sentences.size() as u32).collect::<Vec<_>>());
            side.ranked(counts)
        });
        let (vocabularies, counts) = ([source.0, target.0], [source.2, target.2]);
        let seen =
            counts.each_ref().map(|counts| counts[MARKERS.len()..].partition_point(|&count| count > 0));
        if let Some(side) = seen.iter().position(|&seen| seen == 0) {
            return Err(Error::Input(format!(
                "there is nothing to train on: the {} text has no words",
                ["source", "target"][side]
            )));
        }
        let mut texts = [Ragged::default(), Ragged::default()];
        source
            .1
            .lists()
            .flat_map(|own| own.chunks(LONGEST))
            .for_each(|own| texts[0].push(own.iter().copied()));
        target.1.lists().filter(|own| !own.is_empty()).for_each(|own| texts[1].push(own.iter().copied()));
        let mut seeds: Vec<_> =
            seeds.iter().map(|own| [0, 1].map(|side| vocabularies[side].id(&own[side]))).collect();
        if !seeds.is_empty()
            && seeds.iter().all(|own| (0..2).any(|side| counts[side][own[side] as usize] == 0))
        {
            job.warn(
                "the dictionary is used, but none of its pairs has both words in the texts; the source word comes \
                 first, and case counts"
                    .into(),
            );
        }
        let alike = (MARKERS.len()..vocabularies[0].size())
            .map(|id| [id as WordId, vocabularies[1].id(vocabularies[0].word(id as WordId))]);
        seeds.extend(alike.filter(|own| options.seed_identical && own[1] != UNKNOWN));
        seeds.sort_unstable();
        seeds.dedup();
        let spelling = vocabularies
            .iter()
            .flat_map(|own| (0..own.size()).map(|id| hash(own.word(id as WordId).as_bytes())));
        let lists = texts
            .iter()
            .flat_map(Ragged::lists)
            .chain([seeds.as_flattened()])
            .map(|own| hash(bytemuck::cast_slice(own)));
        let description = Description {
            options,
            surface,
            training_words: texts.each_ref().map(|own| own.items.len()),
            texts: format!("{:016x}", spelling.chain(lists).fold(1, extend)),
            rounds: Vec::new(),
            parameters: 0,
        };
        let sizes = matched(&counts, &options)?;
        let copied = texts[0].items.iter().filter(|&&word| word as usize >= sizes[0]).count();
        if seeds.is_empty() && 3 * copied > texts[0].items.len() {
            job.warn(format!(
                "{}% of the source's words are too rare to match, and will be copied; a substitution cipher needs \
                 --tokenize chars",
                100 * copied / texts[0].items.len()
            ));
        }
        let (dictionary, models) = (None, Vec::new());
        Ok(Trainer { vocabularies, texts, counts, sizes, seeds, description, dictionary, models })
    }
}
