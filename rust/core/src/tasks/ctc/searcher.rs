//! A decoder with the options and hot words of one run.

use std::sync::Arc;

use super::alphabet::Alphabet;
use super::decoder::Decoder;
use super::frames::Logits;
use super::fusion::Fusion;
use super::hot_words::{HotWords, patterns_of};
use super::options::{Pruning, SearchOptions};
use super::search::Search;
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::{Error, Result};

/// Starts searches, which may run on many threads at once.
pub struct Searcher {
    pub(super) decoder: Arc<Decoder>,
    pub(super) options: SearchOptions,
    pub(super) pruning: Pruning,
    hot_words: Option<HotWords>,
}

impl Searcher {
    /// Warns of the hot words that the labels cannot write.
    pub fn new(
        decoder: Arc<Decoder>,
        options: SearchOptions,
        hot_words: &[String],
        job: &Job,
    ) -> Result<Arc<Self>> {
        let weights = options.weights.unwrap_or(decoder.weights());
        weights.validate()?;
        let pruning = options.pruning(decoder.options().beam, weights.lm_weight)?;
        let has_spaces = decoder.alphabet.has_spaces();
        let (mut patterns, mut unwritable) = (Vec::new(), Vec::new());
        for phrase in hot_words.iter().filter(|phrase| !phrase.trim().is_empty()) {
            let forms = patterns_of(phrase, &decoder.matching, has_spaces);
            unwritable.extend(forms.is_empty().then_some(phrase));
            patterns.extend(forms);
        }
        if let Some(first) = unwritable.first() {
            job.warn(format!(
                "left out {} hot word(s) that the labels cannot write, such as {first:?}; spell them as they are spoken",
                unwritable.len()
            ));
        }
        patterns.sort_unstable();
        patterns.dedup();
        let hot_words = (!patterns.is_empty())
            .then(|| HotWords::new(&patterns, options.hot_weight, decoder.look_ahead.as_ref()));
        Ok(Arc::new(Self { decoder, options, pruning, hot_words }))
    }

    pub(super) fn alphabet(&self) -> &Alphabet {
        &self.decoder.alphabet
    }

    pub(super) fn fusion(&self) -> Fusion<'_> {
        Fusion {
            steps: &self.decoder.steps,
            look_ahead: self.decoder.look_ahead.as_ref(),
            hot_words: self.hot_words.as_ref(),
            weights: self.options.weights.unwrap_or(self.decoder.weights()),
            is_sentence: self.options.is_sentence,
        }
    }

    /// Searches a whole utterance on this thread. Its error is an [`Error::Row`] with this `index`.
    pub fn search(self: &Arc<Self>, logits: Logits, index: usize, job: &Job) -> Result<Search> {
        let mut search = Search::new(self.clone());
        match search.feed(logits, job) {
            Err(Error::Input(cause)) => Err(Error::Row(index, cause)),
            other => other.map(|()| search),
        }
    }

    /// Searches each utterance, on all cores, and gives what `read` takes from it and from its index.
    pub fn search_each<T: Send>(
        self: &Arc<Self>,
        utterances: &[Logits],
        job: &Job,
        read: impl Fn(&mut Search, usize) -> T + Sync,
    ) -> Result<Vec<T>> {
        let search_one =
            |(index, &logits): (usize, &Logits)| Ok(read(&mut self.search(logits, index, job)?, index));
        let results: Vec<_> = utterances.par_iter().enumerate().with_max_len(1).map(search_one).collect();
        results.into_iter().collect()
    }
}
