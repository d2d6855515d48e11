//! The text that a factored model learns from, and the text that its settings are chosen on.

use super::classes::{Outcomes, Part};
use crate::base::runtime::{Job, Random};
use crate::learn::cluster::Bigrams;
use crate::text::{BEGIN, Collector, Corpus, END, Lexicon, WordId, WordOptions, sentences_of, warn_if_seen};
use crate::{Error, Result};

/// Settings are chosen on at most about this many tokens.
const DEV_TOKENS: usize = 100_000;
/// A sentence may be cut after this many tokens, so that a text of one line has parts to hold out.
const LONG: usize = 1000;
/// Symbols are stored in 24 bits.
const MOST_WORDS: usize = (1 << 24) - 2;

/// Sentences with their bigram counts.
pub struct Text {
    pub ids: Vec<WordId>,
    pub bigrams: Bigrams,
}

/// A development token.
#[derive(Clone, Copy)]
pub struct Event<'a> {
    pub history: &'a [WordId],
    /// Its group and outcome.
    pub target: [u32; 2],
}

/// A training text, and perhaps a development text.
pub struct Texts {
    pub(super) lexicon: Lexicon,
    pub(super) words: WordOptions,
    pub(super) whole: Text,
    dev: Option<Vec<WordId>>,
}

/// Text to try settings on, and other text to judge them by.
pub struct Trial<'a> {
    whole: &'a Text,
    /// What is trained on, if that is not the whole.
    pub part: Option<Text>,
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
        if lexicon.vocabulary.size() > MOST_WORDS {
            return Err(Error::Input(format!(
                "this kind of model takes up to {MOST_WORDS} distinct words; set --vocab-size"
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

    /// The sentences and the words of the training text.
    pub(super) fn sizes(&self) -> (usize, usize) {
        let sentences = self.whole.bigrams.counts[END as usize] as usize;
        (sentences, self.whole.ids.len() - 2 * sentences)
    }

    /// Trains on at most about `most` tokens. Without a development text, a tenth is held out.
    pub(super) fn trial(&self, most: usize, seed: u64, job: &Job) -> Result<Trial<'_>> {
        let (whole, mut random) = (&self.whole, Random::new(seed, 0));
        let (mut runs, mut dev) = (runs_of(&whole.ids, &mut random), Vec::new());
        match &self.dev {
            Some(ids) => take(&mut runs_of(ids, &mut random), DEV_TOKENS, &mut dev),
            None if runs.len() > 1 => take(&mut runs, DEV_TOKENS.min(whole.ids.len() / 10), &mut dev),
            None => {}
        }
        if dev.is_empty() {
            job.warn(
                "the text is too short to hold any out, so nothing is tuned; give more, or --dev".into(),
            );
        }
        let mut ids = Vec::new();
        if whole.ids.len() > most || (self.dev.is_none() && !dev.is_empty()) {
            take(&mut runs, most, &mut ids);
        }
        let useful = ids.iter().any(|&id| id != BEGIN && id != END);
        let part = useful.then(|| Text::new(ids, whole.bigrams.counts.len(), job)).transpose()?;
        Ok(Trial { whole, part, dev })
    }
}

/// Runs of sentences in a random order. Neighbouring sentences share words, which would make a
/// held-out one look less new than new text is.
fn runs_of<'a>(ids: &'a [WordId], random: &mut Random) -> Vec<&'a [WordId]> {
    let (mut len, least) = (0, ids.len() / 400);
    let ends_run = |&id: &WordId| {
        len = if (id == END && len >= least) || (len >= least + LONG && id != BEGIN) { 0 } else { len + 1 };
        len == 0
    };
    let mut runs: Vec<&[WordId]> = ids.split_inclusive(ends_run).collect();
    random.shuffle(&mut runs);
    runs
}

/// Moves runs to `ids` until it has `tokens`.
fn take(runs: &mut Vec<&[WordId]>, tokens: usize, ids: &mut Vec<WordId>) {
    while ids.len() < tokens
        && let Some(run) = runs.pop()
    {
        ids.extend((run[0] != BEGIN).then_some(BEGIN));
        ids.extend_from_slice(run);
        ids.extend((run[run.len() - 1] != END).then_some(END));
    }
}

impl Trial<'_> {
    pub fn train(&self) -> &Text {
        self.part.as_ref().unwrap_or(self.whole)
    }

    /// The development tokens, less the words that are not in the training text: models differ by
    /// accident in what they give those.
    pub fn events(&self, outcomes: &Outcomes, part: Part) -> Vec<Event<'_>> {
        let known =
            |&(_, &word): &(usize, &WordId)| word != BEGIN && self.train().bigrams.counts[word as usize] > 0;
        let event = |(place, &word): (usize, &WordId)| Event {
            history: &self.dev[..place],
            target: outcomes.target(part, word),
        };
        self.dev.iter().enumerate().filter(known).map(event).collect()
    }
}
