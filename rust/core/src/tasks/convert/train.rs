//! Trains a converter on sentences of words with their readings.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::align::{Unit, align};
use super::entries::{DictionaryBuilder, WordType, sum_by_key};
use super::kana::{fold, shape};
use super::sentences::for_each_sentence;
use super::{Converter, Description};
use crate::base::error::{option, option_set, require};
use crate::base::runtime::Job;
use crate::learn::language_model::{LanguageModel, check_order};
use crate::tasks::lm::{
    ClassOptions, Factored, MaxentLmOptions, NgramOptions, Storage, Target, Texts, Trainer,
};
use crate::text::{Block, Collector, MalformedLines, TextOptions, no_text};
use crate::{Error, Result};

/// Words that occur up to this often are trained as their shapes, which teaches the word model where unknown
/// words go.
const MAX_RARE_COUNT: usize = 3;
const UNIT_MODEL_ORDER: usize = 3;
const SPELLING_MODEL_ORDER: usize = 2;
/// How the models of the words, the units and the spellings share the parameters beyond their vocabularies.
const TENTHS_OF_PARAMETERS: [usize; 3] = [4, 5, 1];
/// What a model needs beside a parameter for each word: the markers, and the fewest clusters.
const PARAMETERS_OF_CLUSTERS: usize = 150;

/// What kind of language models to train.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ModelKind {
    /// Modified Kneser-Ney.
    Ngram,
    /// The asymmetric cluster model.
    Class,
    /// The maximum-entropy model.
    Maxent,
}

/// The options of [`ConverterTrainer::finish`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ConverterOptions {
    /// The kind of the models of words, units and spelling.
    pub kind: ModelKind,
    /// The order of the word model.
    pub order: usize,
    /// The most probabilities and back-offs of the three language models together.
    pub max_params: Option<usize>,
    /// The seed of the models' clusters, and of the text that they hold out.
    pub seed: u64,
}

impl Default for ConverterOptions {
    fn default() -> Self {
        Self { kind: ModelKind::Ngram, order: 3, max_params: None, seed: 0 }
    }
}

impl ConverterOptions {
    /// Fails if the order is out of range, or the kind cannot be held to a size.
    pub fn validate(&self) -> Result<()> {
        require(
            self.max_params.is_none() || self.kind != ModelKind::Maxent,
            &format!("only ngram and class models can be held to {}", option("max_params")),
        )?;
        check_order(self.order)
    }
}

/// Takes sentences block by block, and then gives the converter.
#[derive(Default)]
pub struct ConverterTrainer {
    /// The id of each distinct pair of a word and its folded reading.
    word_ids: HashMap<(String, String), u32>,
    sentences: Vec<Vec<u32>>,
}

impl ConverterTrainer {
    /// Adds the sentences that are well formed, and returns what is wrong with the others.
    pub fn read(&mut self, block: &Block) -> MalformedLines {
        for_each_sentence(block, |words| {
            let id = |&(word, reading): &(&str, &str)| {
                let next_id = self.word_ids.len() as u32;
                *self.word_ids.entry((word.into(), fold(reading))).or_insert(next_id)
            };
            self.sentences.push(words.iter().map(id).collect());
        })
    }

    /// Trains the converter. Its word model is `user_model`, or else a new one that `options` describe.
    pub fn finish(
        self,
        options: ConverterOptions,
        user_model: Option<Arc<dyn LanguageModel>>,
        job: &Job,
    ) -> Result<Converter> {
        if self.sentences.is_empty() {
            return Err(no_text());
        }
        options.validate()?;
        let trains_word_model = user_model.is_none();
        let word_types = self.word_types(trains_word_model, job)?;

        let word_text = self.text(|id| &word_types[id].token);
        let unit_text = self.text(|id| &word_types[id].unit_tokens);
        let spelling_text: String = word_types.iter().flat_map(|word| [&word.unit_tokens, "\n"]).collect();
        let [word_size, unit_size, spelling_size] = match options.max_params {
            Some(max_params) => {
                share_parameters(max_params, [&word_text, &unit_text, &spelling_text])?.map(Some)
            }
            None => [None; 3],
        };
        // A user could not act on a warning that the text of these two models is small.
        let train_quietly = |text: &str, order, max_params| {
            job.quietly(|| train_language_model(text, ConverterOptions { order, max_params, ..options }, job))
        };
        let unit_model = train_quietly(&unit_text, UNIT_MODEL_ORDER, unit_size)?;
        let spelling_model = train_quietly(&spelling_text, SPELLING_MODEL_ORDER, spelling_size)?;
        let word_model = match user_model {
            Some(model) => model,
            None => {
                train_language_model(&word_text, ConverterOptions { max_params: word_size, ..options }, job)?
            }
        };

        let builder = DictionaryBuilder {
            word_types: &word_types,
            word_lexicon: word_model.lexicon(),
            has_shapes: trains_word_model,
            unit_lexicon: unit_model.lexicon(),
            spelling_lexicon: spelling_model.lexicon(),
        };
        let dictionary = builder.build()?;
        if !trains_word_model && let coverage @ ..0.5 = builder.coverage() {
            job.warn(format!(
                "the language model knows only {:.0}% of the words of the pairs; train it on text that is cut \
                 into the same words, or with {}",
                100.0 * coverage,
                option_set("tokenize", "chars")
            ));
        }
        let description = Description {
            options: trains_word_model.then_some(options),
            training_sentences: self.sentences.len(),
            training_words: word_types.iter().map(|word| word.count).sum(),
            dictionary: word_types.len(),
            parameters: dictionary.size() as u64
                + word_model.parameters()
                + unit_model.parameters()
                + spelling_model.parameters(),
        };
        Ok(Converter { dictionary, word_model, unit_model, spelling_model, description })
    }

    /// Counts the words, and cuts them into units. The list is indexed by id. Rare words get their shape as
    /// their token only `with_shapes`.
    fn word_types(&self, with_shapes: bool, job: &Job) -> Result<Vec<WordType<'_>>> {
        let mut words = vec![Unit { text: "", reading: "" }; self.word_ids.len()];
        for ((text, reading), &id) in &self.word_ids {
            words[id as usize] = Unit { text, reading };
        }
        let ends_in_kanji = |text: &str| shape(text) == "<kanji>";
        let kanji_readings = words.iter().filter(|word| ends_in_kanji(word.reading)).count();
        if kanji_readings > words.iter().filter(|word| ends_in_kanji(word.text)).count() {
            job.warn(
                "the readings have more kanji than the words; write the word first, as in 猫_ねこ".into(),
            );
        }
        let mut counts = vec![0_usize; words.len()];
        self.sentences.iter().flatten().for_each(|&id| counts[id as usize] += 1);
        let text_counts = sum_by_key(words.iter().map(|word| word.text).zip(counts.iter().copied()));
        let alignments = align(&words, job)?;
        let word_types = words.into_iter().zip(alignments).zip(counts).map(|((word, units), count)| {
            let is_rare = with_shapes && text_counts[word.text] <= MAX_RARE_COUNT;
            let token = if is_rare { shape(word.text) } else { word.text.into() };
            let unit_tokens = units.iter().map(|unit| unit.token()).collect::<Vec<_>>().join(" ");
            WordType { word, count, units, unit_tokens, is_rare, token }
        });
        Ok(word_types.collect())
    }

    /// The sentences as training text, with `tokens_of` each word's id in place of the word.
    fn text<'a>(&self, tokens_of: impl Fn(usize) -> &'a str) -> String {
        self.sentences
            .iter()
            .flat_map(|ids| ids.iter().flat_map(|&id| [tokens_of(id as usize), " "]).chain(["\n"]))
            .collect()
    }
}

/// Divides `max_params` among the models of the words, the units and the spellings, whose `texts` these are. Each
/// gets what its vocabulary needs, and a share of the rest.
fn share_parameters(max_params: usize, texts: [&str; 3]) -> Result<[usize; 3]> {
    let needs = texts
        .map(|text| text.split_ascii_whitespace().collect::<HashSet<_>>().len() + PARAMETERS_OF_CLUSTERS);
    let needed: usize = needs.iter().sum();
    let spare = max_params.checked_sub(needed).ok_or_else(|| {
        Error::Option(format!(
            "the words and characters alone need {needed} parameters; raise {}",
            option("max_params")
        ))
    })?;
    Ok(std::array::from_fn(|model| needs[model] + spare / 10 * TENTHS_OF_PARAMETERS[model]))
}

/// Trains a language model on `text`.
fn train_language_model(
    text: &str,
    ConverterOptions { kind, order, max_params, seed }: ConverterOptions,
    job: &Job,
) -> Result<Arc<dyn LanguageModel>> {
    let texts = || {
        let mut collector = Collector::new(TextOptions::default().into(), None)?;
        collector.read(&Block::new(text), job)?;
        Texts::new(collector, None, job)
    };
    Ok(match kind {
        ModelKind::Ngram => {
            let mut trainer = Trainer::new(NgramOptions { order, ..NgramOptions::default() }, None)?;
            trainer.read_text(&Block::new(text), job)?;
            let model = trainer.finish(job)?;
            Arc::new(match max_params {
                Some(limit) => model.prune(Target::MaxParams(limit), Storage::Fast, job)?,
                None => model,
            })
        }
        ModelKind::Class => Arc::new(Factored::train_class(
            &texts()?,
            &ClassOptions { order, max_params, seed, ..ClassOptions::default() },
            job,
        )?),
        ModelKind::Maxent => Arc::new(Factored::train_maxent(
            &texts()?,
            &MaxentLmOptions { order, seed, ..MaxentLmOptions::default() },
            job,
        )?),
    })
}
