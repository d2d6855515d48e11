//! The target words that a lexicon expects for a source sentence, and the triggers that make it expect them.

use super::SentenceScores;
use super::triggers::Trigger;
use crate::tasks::translate::extraction::NULL_WORD;
use crate::tasks::translate::input::{OUT_OF_VOCABULARY, SourceLine};
use crate::tasks::translate::span::MAX_SOURCE_WORDS;
use crate::tasks::translate::{LexiconKind, SOURCE, TARGET, Translator};
use crate::text::{MARKERS, WordId};
use crate::{Error, Result};

/// A target word that a lexicon expects.
#[derive(Debug)]
pub struct RankedWord {
    /// The target word.
    pub word: String,
    /// Its probability given the source sentence.
    pub probability: f32,
    /// The triggers that have a value for it, the strongest first.
    pub triggers: Vec<TriggerWeight>,
}

/// What one trigger contributes to a [`RankedWord`].
#[derive(Debug)]
pub struct TriggerWeight {
    /// The trigger's source words: two, one or none.
    pub words: Vec<String>,
    /// Its share of the probability, or for the discriminative lexicon what it adds to the log odds.
    pub weight: f32,
}

impl Translator {
    /// The `top` likeliest target words for one source sentence, under the lexicon of this `kind`.
    pub fn rank_words(&self, line: &str, kind: LexiconKind, top: usize) -> Result<Vec<RankedWord>> {
        let Some(lexicon) = self.lexicons.iter().find(|lexicon| lexicon.kind == kind) else {
            return Err(Error::Option(format!("this model has no {} lexicon", kind.name())));
        };
        let mut source = SourceLine::default();
        source.read(self, line, true);
        if source.words.len() > MAX_SOURCE_WORDS {
            return Err(Error::Input(format!(
                "a sentence of {} words is too long to rank words for; the most is {MAX_SOURCE_WORDS}",
                source.words.len()
            )));
        } else if source.words.iter().all(|&word| word == OUT_OF_VOCABULARY) {
            return Ok(Vec::new());
        }
        let mut scores = SentenceScores::new(lexicon, self.vocabularies[TARGET].size());
        scores.set_sentence(&source.words);
        let SentenceScores { mut triggers, sums, .. } = scores;
        let mut ranked: Vec<_> = (0..).zip(sums).skip(MARKERS.len()).filter(|&(_, sum)| sum != 0.0).collect();
        ranked.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        triggers.sort_unstable();
        let explain = |(word, sum): (WordId, f32)| {
            let weigh = |repeats: &[Trigger]| {
                let trigger = repeats[0];
                let values = lexicon.values_of(trigger);
                let index = values.binary_search_by_key(&word, |value| value.word).ok()?;
                let contribution = values[index].value * repeats.len() as f32;
                let ids = trigger.into_iter().filter(|&id| id != NULL_WORD);
                Some(TriggerWeight {
                    words: ids.map(|id| self.vocabularies[SOURCE].word(id).to_owned()).collect(),
                    weight: if kind == LexiconKind::Dwl { contribution } else { contribution / sum },
                })
            };
            let mut weights: Vec<_> = triggers.chunk_by(|a, b| a == b).filter_map(weigh).collect();
            weights.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            RankedWord {
                word: self.vocabularies[TARGET].word(word).to_owned(),
                probability: kind.probability(sum, triggers.len()),
                triggers: weights,
            }
        };
        Ok(ranked.into_iter().take(top).map(explain).collect())
    }
}
