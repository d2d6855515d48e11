//! A language model as the search sees it: its words as a trie, whose nodes know how likely the words below
//! them are (Steinbiss, Tran and Ney 1994), and a model of spelling for all other words.

use std::sync::Arc;

use super::alphabet::Alphabet;
use super::matching::{Matching, Unigram};
use crate::base::error::option_set;
use crate::base::ragged::Ragged;
use crate::base::runtime::math::{exp10, log10};
use crate::learn::language_model::{LanguageModel, MIN_LOG_PROB, State};
use crate::tasks::lm::Spelling;
use crate::text::trie::{Key, Trie};
use crate::text::{MARKERS, UNKNOWN, WordId};
use crate::{Error, Result};

/// A model is refused if the labels can write less than this share of its words, by their probability.
const MIN_COVERAGE: f64 = 0.5;
/// Below this share it gets a warning.
const GOOD_COVERAGE: f64 = 0.8;

/// A language model with what the search needs beside it.
pub struct LookAhead {
    pub model: Arc<dyn LanguageModel>,
    /// The folded words. A node's score is the log10 of the unigram probability of all words at and below it,
    /// and its id is a row of `variants`.
    pub trie: Trie,
    /// The words that fold to each key, such as "the" and "The".
    pub variants: Ragged<WordId>,
    pub spelling: Spelling,
    /// The log10 unigram probability of `<unk>`. Toolkits set that in very different ways, so it is divided out.
    pub unknown_log_prob: f32,
    /// The log10 probability of a rare word, which is the least that a hot word gets.
    pub rare_log_prob: f32,
    /// The token between the words of a model of characters.
    pub space: Option<WordId>,
    /// The share of the words that the labels can write.
    coverage: f64,
    /// The likeliest words that they cannot.
    unwritable: Vec<String>,
    /// Other signs that the model and the labels do not go together.
    doubts: Vec<String>,
}

/// The words of `model` in the order of their ids, without the markers.
pub fn unigrams(model: &dyn LanguageModel) -> Result<Vec<Unigram<'_>>> {
    let vocabulary = &model.lexicon().vocabulary;
    vocabulary.require_spellings("decoding")?;
    let unigram = |id| {
        let (score, _) = model.score(&State::default(), id);
        Unigram { word: vocabulary.word(id), probability: exp10(score.log_prob.clamp(-30.0, 0.0).into()) }
    };
    Ok((MARKERS.len() as WordId..vocabulary.size() as WordId).map(unigram).collect())
}

/// A word of the model that the labels can write.
struct Reachable {
    key: String,
    id: WordId,
    probability: f64,
}

impl LookAhead {
    /// `unigrams` are those of `model`.
    pub fn new(model: &Arc<dyn LanguageModel>, unigrams: &[Unigram], matching: &Matching) -> Self {
        let (mut reachable, mut unwritable) = (Vec::new(), Vec::new());
        for (id, unigram) in (MARKERS.len() as WordId..).zip(unigrams) {
            match matching.key(unigram.word) {
                _ if Some(unigram.word) == matching.space => {}
                Some(key) => reachable.push(Reachable { key, id, probability: unigram.probability }),
                None if unigram.word.chars().any(char::is_alphabetic) => unwritable.push(unigram),
                None => {}
            }
        }
        let has_letter = |word: &&Reachable| word.key.chars().any(char::is_alphanumeric);
        let covered: f64 = reachable.iter().filter(has_letter).map(|word| word.probability).sum();
        let missed: f64 = unwritable.iter().map(|unigram| unigram.probability).sum();
        let needs_bytes = |word: &&Reachable| !matching.has_characters_of(&word.key);
        let by_bytes: f64 =
            reachable.iter().filter(has_letter).filter(needs_bytes).map(|word| word.probability).sum();
        let mut doubts = Vec::new();
        if matching.has_words() && by_bytes > MIN_COVERAGE * covered {
            doubts.push("the labels write most of the language model's words only byte by byte; check that it is in the recogniser's language and script".into());
        }
        if matching.expects_segmented_text(unigrams) {
            doubts.push(format!(
                "the language model has spaces between the words of a script that has none; unless the recogniser \
                 writes them too, remove them and train it with {}",
                option_set("tokenize", "chars")
            ));
        }
        unwritable.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        reachable.sort_unstable_by(|a, b| (&a.key, a.id).cmp(&(&b.key, b.id)));
        let groups: Vec<_> = reachable.chunk_by(|a, b| a.key == b.key).collect();
        let keys = (0..).zip(&groups).map(|(id, group)| Key {
            bytes: group[0].key.as_bytes(),
            id,
            score: group.iter().map(|word| word.probability).sum::<f64>() as f32,
        });
        let mut trie = Trie::new(keys.collect());
        trie.sum_scores_upwards(|sum| log10((sum as f32).max(f32::MIN_POSITIVE)));
        let (unknown, _) = model.score(&State::default(), UNKNOWN);
        Self {
            model: model.clone(),
            trie,
            variants: groups.iter().map(|group| group.iter().map(|word| word.id)).collect(),
            spelling: Spelling::of_words(groups.iter().map(|group| group[0].key.as_bytes())),
            unknown_log_prob: unknown.log_prob.max(MIN_LOG_PROB),
            rare_log_prob: -log10(10.0 * groups.len().clamp(1, 10_000) as f32),
            space: matching.space.map(|token| model.lexicon().vocabulary.id(token)),
            doubts,
            coverage: covered / (covered + missed).max(f64::MIN_POSITIVE),
            unwritable: unwritable.iter().take(3).map(|unigram| format!("{:?}", unigram.word)).collect(),
        }
    }

    /// Whether the model has this folded word, with at least this log10 unigram probability.
    pub fn has_word(&self, word: &[u8], min_log_prob: f32) -> bool {
        let is_likely = |&id: &WordId| self.model.score(&State::default(), id).0.log_prob >= min_log_prob;
        self.trie.get(word).is_some_and(|unit| self.variants[unit.id as usize].iter().any(is_likely))
    }

    /// Fails if the model and the labels do not go together, and gives warnings if they hardly do.
    pub fn check_coverage(&self, alphabet: &Alphabet) -> Result<Vec<String>> {
        let examples = if self.unwritable.is_empty() {
            String::new()
        } else {
            format!(", and not {}", self.unwritable.join(", "))
        };
        let advice = if alphabet.has_spaces() {
            "train it on text as the recogniser writes it: in the same script, and with no punctuation on its words".into()
        } else {
            format!(
                "no label marks the end of a word; name that label |, or if there is none, train the model with {} on text without spaces",
                option_set("tokenize", "chars")
            )
        };
        let percent = 100.0 * self.coverage.abs();
        let message = format!(
            "the labels can write only {percent:.0}% of the language model's words{examples}; {advice}"
        );
        if self.coverage < MIN_COVERAGE {
            return Err(Error::Input(message));
        }
        Ok((self.coverage < GOOD_COVERAGE)
            .then_some(message)
            .into_iter()
            .chain(self.doubts.clone())
            .collect())
    }
}
