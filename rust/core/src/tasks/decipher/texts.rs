//! Reads the two texts and any seed dictionary, and chooses the words to match.

use std::ops::Range;

use super::decipherer::Description;
use super::dictionary::WordPair;
use super::lattice::MAX_SOURCE_WORDS;
use super::{DecipherOptions, Trainer};
use crate::base::error::{option, option_set};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::text::features::{extend, hash};
use crate::text::surface::{SpacingCounts, split_line, truecase};
use crate::text::{Block, MARKERS, Side, Tokenize, Tokens, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// The most candidates of all source words together.
const MAX_CANDIDATE_PAIRS: usize = 30_000_000;

/// The text of one language. Its words are numbered after the markers, the commonest first.
pub(super) struct MonolingualText {
    pub vocabulary: Vocabulary,
    /// The sentences, none of them empty.
    pub sentences: Ragged<WordId>,
    /// How often each word occurs. A word that only the seed dictionary has counts 0.
    pub counts: Vec<u32>,
    /// The words below this id are *matched*: they have candidates, or can be candidates.
    pub matched_end: usize,
}

impl MonolingualText {
    /// Renumbers the words of `side`, and cuts its lines into sentences of at most `max_sentence_words`.
    /// `name` is "source" or "target".
    fn new(side: Side, name: &str, max_sentence_words: usize, options: &DecipherOptions) -> Result<Self> {
        let counts = side.counts(&(0..side.sentences.size() as u32).collect::<Vec<_>>());
        let (vocabulary, lines, counts) = side.ranked(counts);
        let words_with = |min_count| counts[MARKERS.len()..].partition_point(|&count| count >= min_count);
        if words_with(1) == 0 {
            return Err(Error::Input(format!("there is nothing to train on: the {name} text has no words")));
        }
        // A word seen once has too little context to be matched, but every sign of a cipher needs a reading.
        let matched = words_with(if options.is_cipher() { 1 } else { 2 }).clamp(1, options.vocab_size);
        let mut sentences = Ragged::default();
        for sentence in lines.lists().flat_map(|line| line.chunks(max_sentence_words)) {
            sentences.push(sentence.iter().copied());
        }
        Ok(Self { vocabulary, sentences, counts, matched_end: MARKERS.len() + matched })
    }

    /// The ids of the matched words.
    pub fn matched_ids(&self) -> Range<usize> {
        MARKERS.len()..self.matched_end
    }
}

/// Takes the two texts block by block, and then becomes a [`Trainer`].
pub struct Texts {
    options: DecipherOptions,
    source: Side,
    target: Side,
    /// Which target tokens are written without a space between them.
    target_spacing: SpacingCounts,
    seeds: Vec<WordPair>,
}

impl Texts {
    /// Fails if an option is out of range.
    pub fn new(options: DecipherOptions) -> Result<Self> {
        options.validate()?;
        Ok(Self {
            options,
            source: Side::default(),
            target: Side::default(),
            target_spacing: SpacingCounts::default(),
            seeds: Vec::new(),
        })
    }

    /// Adds lines of the text to be deciphered.
    pub fn read_source(&mut self, block: &Block, job: &Job) -> Result<()> {
        let text = self.options.text;
        self.source.read(block, |line, tokens| _ = split_line(text, line, tokens), job)
    }

    /// Adds lines of the text from which the language model is trained.
    pub fn read_target(&mut self, block: &Block, job: &Job) -> Result<()> {
        let text = self.options.text;
        if text.tokenize == Tokenize::Words {
            self.target_spacing.read_block(block, self.target.sentences.size());
        }
        self.target.read(block, |line, tokens| _ = split_line(text, line, tokens), job)
    }

    /// Adds a pair to the seed dictionary if each of its words is a single token, and tells whether it did.
    pub fn add_seed(&mut self, source: &str, target: &str) -> Result<bool> {
        let single_token = |word: &str| {
            let mut tokens = Tokens::default();
            // On its own, a cipher's space would be a blank line.
            if self.options.is_cipher() && word == " " {
                tokens.push(word);
            } else {
                split_line(self.options.text, word, &mut tokens);
            }
            (tokens.len() == 1 && !MARKERS.contains(&tokens.text(0))).then_some(tokens)
        };
        let Some((source, target)) = single_token(source).zip(single_token(target)) else { return Ok(false) };
        self.seeds.push(WordPair {
            source: self.source.words.intern(source.get(0))?,
            target: self.target.words.intern(target.get(0))?,
        });
        Ok(true)
    }

    /// Gets ready for the first round. Fails if a text has no words, or if there would be too many
    /// candidates.
    pub fn finish(mut self, job: &Job) -> Result<Trainer> {
        let options = self.options;
        let mut target_has_capitals = false;
        if options.text.tokenize == Tokenize::Words && !options.text.lowercase {
            truecase(&mut self.source);
            target_has_capitals = truecase(&mut self.target);
        }
        let surface = self.target_spacing.finish(target_has_capitals);
        // Words are about to be renumbered, so the seeds go by their spellings.
        let spelled_seeds: Vec<_> = (self.seeds.iter())
            .map(|seed| (self.source.word(seed.source).to_owned(), self.target.word(seed.target).to_owned()))
            .collect();
        let source = MonolingualText::new(self.source, "source", MAX_SOURCE_WORDS, &options)?;
        let mut target = MonolingualText::new(self.target, "target", usize::MAX, &options)?;
        // A cipher is too short for contexts to choose its candidates, so all readings must fit among them.
        if options.is_cipher() {
            target.matched_end = target.matched_end.min(MARKERS.len() + options.candidates());
        }
        let seeds = seed_pairs(&spelled_seeds, &source, &target, options.seed_identical, job);
        check_candidate_pairs(&source, &target, &options)?;
        if seeds.is_empty() {
            warn_of_unmatched_words(&source, job);
        }
        let description = Description {
            options,
            surface,
            training_words: [source.sentences.items.len(), target.sentences.items.len()],
            input_hash: input_hash([&source, &target], &seeds),
            rounds: Vec::new(),
            parameters: 0,
        };
        Ok(Trainer::new(source, target, seeds, description))
    }
}

/// The seed dictionary as sorted pairs of ids, with the words that are spelled alike if `add_identical` is
/// set.
fn seed_pairs(
    spelled_seeds: &[(String, String)],
    source: &MonolingualText,
    target: &MonolingualText,
    add_identical: bool,
    job: &Job,
) -> Vec<WordPair> {
    let mut seeds: Vec<_> = (spelled_seeds.iter())
        .map(|(source_word, target_word)| WordPair {
            source: source.vocabulary.id(source_word),
            target: target.vocabulary.id(target_word),
        })
        .collect();
    let is_in_texts =
        |seed: &WordPair| source.counts[seed.source as usize] > 0 && target.counts[seed.target as usize] > 0;
    if !seeds.is_empty() && !seeds.iter().any(is_in_texts) {
        job.warn(
            "the dictionary is used, but none of its pairs has both words in the texts; the source word \
             comes first, and case counts"
                .into(),
        );
    }
    if add_identical {
        let identical = (MARKERS.len() as WordId..source.vocabulary.size() as WordId)
            .map(|id| WordPair { source: id, target: target.vocabulary.id(source.vocabulary.word(id)) });
        seeds.extend(identical.filter(|pair| pair.target != UNKNOWN));
    }
    seeds.sort_unstable();
    seeds.dedup();
    seeds
}

fn check_candidate_pairs(
    source: &MonolingualText,
    target: &MonolingualText,
    options: &DecipherOptions,
) -> Result<()> {
    let source_words = source.matched_ids().len();
    if source_words * target.matched_ids().len().min(options.candidates()) > MAX_CANDIDATE_PAIRS {
        return Err(Error::Option(format!(
            "{source_words} words with so many candidates are over {MAX_CANDIDATE_PAIRS} pairs; lower {} or \
             {}",
            option("candidates"),
            option("vocab_size")
        )));
    }
    Ok(())
}

/// Warns if over a third of the running source words are not matched, as when a cipher is split into words.
fn warn_of_unmatched_words(source: &MonolingualText, job: &Job) {
    let words = &source.sentences.items;
    let unmatched = words.iter().filter(|&&word| word as usize >= source.matched_end).count();
    if 3 * unmatched > words.len() {
        job.warn(format!(
            "{}% of the source's words are too rare to match, and will be copied; a substitution cipher \
             needs {}",
            100 * unmatched / words.len(),
            option_set("tokenize", "chars")
        ));
    }
}

/// A hash of the words and sentences of both `texts` and of the `seeds`, in hexadecimal.
fn input_hash(texts: [&MonolingualText; 2], seeds: &[WordPair]) -> String {
    let word_hashes = texts.iter().flat_map(|MonolingualText { vocabulary, .. }| {
        (0..vocabulary.size()).map(|id| hash(vocabulary.word(id as WordId).as_bytes()))
    });
    let seed_ids: Vec<_> = seeds.iter().flat_map(|seed| [seed.source, seed.target]).collect();
    let id_lists = texts.iter().flat_map(|text| text.sentences.lists()).chain([&seed_ids[..]]);
    let list_hashes = id_lists.map(|ids| hash(bytemuck::cast_slice(ids)));
    format!("{:016x}", word_hashes.chain(list_hashes).fold(1, extend))
}
