//! The text that a factored model learns from, and the text that its settings are chosen on.

use super::classes::{FactorKind, OutcomeId, Outcomes};
use crate::base::error::option;
use crate::base::runtime::{Job, Random};
use crate::learn::cluster::Bigrams;
use crate::text::{BEGIN, Collector, Corpus, END, Lexicon, WordId, WordOptions, sentences_of, warn_if_seen};
use crate::{Error, Result};

/// Settings are chosen on at most about this many tokens.
const MAX_DEV_TOKENS: usize = 100_000;
/// A sentence may be cut after this many tokens, so that a text of one line has parts to hold out.
const MAX_UNCUT_TOKENS: usize = 1000;
/// Symbols are stored in 24 bits.
const MAX_WORDS: usize = (1 << 24) - 2;

/// Sentences with their bigram counts.
pub struct Text {
    pub ids: Vec<WordId>,
    pub bigrams: Bigrams,
}

/// A development token.
#[derive(Clone, Copy)]
pub struct DevToken<'a> {
    pub history: &'a [WordId],
    pub target: OutcomeId,
}

/// A training text, and perhaps a development text.
pub struct Texts {
    pub(super) lexicon: Lexicon,
    pub(super) words: WordOptions,
    pub(super) whole: Text,
    dev: Option<Vec<WordId>>,
}

/// A text to train candidate settings on, and a development text to compare them by.
pub struct TuningSplit<'a> {
    whole: &'a Text,
    /// The text to train on, if that is not the whole training text.
    pub subset: Option<Text>,
    dev: Vec<WordId>,
}

impl Text {
    fn new(ids: Vec<WordId>, size: usize, job: &Job) -> Result<Self> {
        Ok(Self { bigrams: Bigrams::new(&ids, size, job)?, ids })
    }
}

impl Texts {
    /// Chooses the vocabulary of `text`.
    pub fn new(text: Collector, dev: Option<Collector>, job: &Job) -> Result<Self> {
        let words = text.options;
        let (lexicon, corpus) = text.finish(job)?;
        if lexicon.vocabulary.size() > MAX_WORDS {
            return Err(Error::Input(format!(
                "this kind of model takes up to {MAX_WORDS} distinct words; set {}",
                option("vocab_size")
            )));
        }
        let dev = dev.map(|dev| dev.finish_as(&lexicon.vocabulary, job)).transpose()?;
        let whole = Text::new(corpus.into_ids(), lexicon.vocabulary.size(), job)?;
        let dev = dev.map(Corpus::into_ids);
        if let Some(dev) = &dev {
            warn_if_seen(sentences_of(dev), sentences_of(&whole.ids), job);
        }
        Ok(Self { lexicon, words, whole, dev })
    }

    /// The numbers of sentences and of words in the training text.
    pub(super) fn sizes(&self) -> (usize, usize) {
        let sentences = self.whole.bigrams.counts[END as usize] as usize;
        (sentences, self.whole.ids.len() - 2 * sentences)
    }

    /// A split that trains on at most about `max_tokens` tokens. Without a development text, a tenth is held out.
    pub(super) fn tuning_split(&self, max_tokens: usize, seed: u64, job: &Job) -> Result<TuningSplit<'_>> {
        let whole = &self.whole;
        let mut random = Random::new(seed, 0);
        let mut runs = shuffled_runs(&whole.ids, &mut random);
        let mut dev = Vec::new();
        match &self.dev {
            Some(ids) => take_runs(&mut shuffled_runs(ids, &mut random), MAX_DEV_TOKENS, &mut dev),
            None if runs.len() > 1 => {
                take_runs(&mut runs, MAX_DEV_TOKENS.min(whole.ids.len() / 10), &mut dev);
            }
            None => {}
        }
        if dev.is_empty() {
            job.warn(format!(
                "the text is too short to hold any out, so nothing is tuned; give more, or {}",
                option("dev")
            ));
        }
        let mut ids = Vec::new();
        if whole.ids.len() > max_tokens || (self.dev.is_none() && !dev.is_empty()) {
            take_runs(&mut runs, max_tokens, &mut ids);
        }
        let has_words = ids.iter().any(|&id| id != BEGIN && id != END);
        let subset = has_words.then(|| Text::new(ids, whole.bigrams.counts.len(), job)).transpose()?;
        Ok(TuningSplit { whole, subset, dev })
    }
}

/// Runs of sentences in a random order. Neighbouring sentences share words, which would make a
/// held-out one look less new than new text is.
fn shuffled_runs<'a>(ids: &'a [WordId], random: &mut Random) -> Vec<&'a [WordId]> {
    let mut len = 0;
    let min_length = ids.len() / 400;
    let ends_run = |&id: &WordId| {
        len = if (id == END && len >= min_length) || (len >= min_length + MAX_UNCUT_TOKENS && id != BEGIN) {
            0
        } else {
            len + 1
        };
        len == 0
    };
    let mut runs: Vec<&[WordId]> = ids.split_inclusive(ends_run).collect();
    random.shuffle(&mut runs);
    runs
}

/// Moves runs to `ids` until it has `tokens`.
fn take_runs(runs: &mut Vec<&[WordId]>, tokens: usize, ids: &mut Vec<WordId>) {
    while ids.len() < tokens
        && let Some(run) = runs.pop()
    {
        ids.extend((run[0] != BEGIN).then_some(BEGIN));
        ids.extend_from_slice(run);
        ids.extend((run[run.len() - 1] != END).then_some(END));
    }
}

impl TuningSplit<'_> {
    pub fn train(&self) -> &Text {
        self.subset.as_ref().unwrap_or(self.whole)
    }

    /// The development tokens, except the words that are not in the training text: models differ by
    /// accident in what they give such words.
    pub fn dev_tokens(&self, outcomes: &Outcomes, kind: FactorKind) -> Vec<DevToken<'_>> {
        let known =
            |&(_, &word): &(usize, &WordId)| word != BEGIN && self.train().bigrams.counts[word as usize] > 0;
        let token = |(position, &word): (usize, &WordId)| DevToken {
            history: &self.dev[..position],
            target: outcomes.target(kind, word),
        };
        self.dev.iter().enumerate().filter(known).map(token).collect()
    }
}
