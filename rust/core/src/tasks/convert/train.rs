//! From sentences of words and readings to a converter.

use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::align::{Unit, align};
use super::entries::{Entries, Pair, name, totals};
use super::kana::{fold, shape};
use super::pairs::each_sentence;
use super::{Converter, Description};
use crate::Result;
use crate::base::runtime::Job;
use crate::tasks::lm::{
    ClassOptions, Factored, LanguageModel, MaxentLmOptions, NgramOptions, Texts, Trainer, check_order,
};
use crate::text::{Block, Collector, Faults, TextOptions, no_text};

/// Words that occur up to this often are trained as their shapes, which teaches the model where
/// unknown words go.
const RARE: usize = 3;

/// What kind of language models to train.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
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
    pub kind: Kind,
    /// The order of the first.
    pub order: usize,
    /// Decides their clusters and what they hold out.
    pub seed: u64,
}

impl Default for ConverterOptions {
    fn default() -> Self {
        Self { kind: Kind::Ngram, order: 3, seed: 0 }
    }
}

impl ConverterOptions {
    /// Fails if one is out of range.
    pub fn validate(&self) -> Result<()> {
        check_order(self.order)
    }
}

/// Takes sentences block by block, and then gives the converter.
#[derive(Default)]
pub struct ConverterTrainer {
    /// The number of each pair of a word and its folded reading.
    numbers: HashMap<(String, String), u32>,
    sentences: Vec<Vec<u32>>,
}

impl ConverterTrainer {
    /// Adds the sentences that are well formed.
    pub fn read(&mut self, block: &Block) -> Faults {
        each_sentence(block, |pairs| {
            let number = |&(word, reading): &Unit| {
                let next = self.numbers.len() as u32;
                *self.numbers.entry((word.into(), fold(reading))).or_insert(next)
            };
            self.sentences.push(pairs.iter().map(number).collect());
        })
    }

    /// Trains, with the `given` model of the words or else one that `options` describe.
    pub fn finish(
        self,
        options: ConverterOptions,
        given: Option<Arc<dyn LanguageModel>>,
        job: &Job,
    ) -> Result<Converter> {
        if self.sentences.is_empty() {
            return Err(no_text());
        }
        options.validate()?;
        let mut written = vec![("", ""); self.numbers.len()];
        self.numbers.iter().for_each(|((word, reading), &number)| written[number as usize] = (word, reading));
        let with_kanji = |text: &str| usize::from(shape(text) == "<kanji>");
        if written.iter().map(|own| with_kanji(own.1)).sum::<usize>()
            > written.iter().map(|own| with_kanji(own.0)).sum()
        {
            job.warn(
                "the readings have more kanji than the words; write the word first, as in 猫_ねこ".into(),
            );
        }
        let mut counts = vec![0_usize; written.len()];
        self.sentences.iter().flatten().for_each(|&number| counts[number as usize] += 1);
        let totals = totals(written.iter().map(|pair| pair.0).zip(counts.iter().copied()));
        let (cuts, own) = (align(&written, job)?, given.is_none());
        let pairs = written.into_iter().zip(cuts).zip(counts).map(|((whole, units), count)| {
            let rare = own && totals[whole.0] <= RARE;
            let token = if rare { shape(whole.0) } else { whole.0.into() };
            Pair {
                whole,
                count,
                rare,
                token,
                spelled: units.iter().map(|&unit| name(unit)).collect::<Vec<_>>().join(" "),
                units,
            }
        });
        let pairs: Vec<Pair> = pairs.collect();

        // That these two are small is nothing that a user can act on.
        let small =
            |text: &str, order| job.quietly(|| train(text, ConverterOptions { order, ..options }, job));
        let units = small(&self.text(|number| &pairs[number].spelled), 3)?;
        let spelling = small(&pairs.iter().flat_map(|pair| [&pair.spelled, "\n"]).collect::<String>(), 2)?;
        let words =
            given.map_or_else(|| train(&self.text(|number| &pairs[number].token), options, job), Ok)?;

        let entries = Entries {
            pairs: &pairs,
            words: words.lexicon(),
            has_shapes: own,
            units: units.lexicon(),
            spelling: spelling.lexicon(),
        };
        let dictionary = entries.dictionary()?;
        if let Some(coverage) = (!own).then(|| entries.coverage()).filter(|&share| share < 0.5) {
            job.warn(format!("the language model knows only {:.0}% of the words of the pairs; train it on text that is cut into the same words, or with --tokenize chars", 100.0 * coverage));
        }
        let description = Description {
            options: own.then_some(options),
            training_sentences: self.sentences.len(),
            training_words: pairs.iter().map(|pair| pair.count).sum(),
            dictionary: pairs.len(),
            parameters: dictionary.size() as u64
                + words.parameters()
                + units.parameters()
                + spelling.parameters(),
        };
        Ok(Converter { dictionary, words, units, spelling, description })
    }

    /// The sentences, with each pair as it is `written`.
    fn text<'a>(&self, written: impl Fn(usize) -> &'a str) -> String {
        self.sentences
            .iter()
            .flat_map(|numbers| {
                numbers.iter().flat_map(|&number| [written(number as usize), " "]).chain(["\n"])
            })
            .collect()
    }
}

fn train(
    text: &str,
    ConverterOptions { kind, order, seed }: ConverterOptions,
    job: &Job,
) -> Result<Arc<dyn LanguageModel>> {
    let texts = || {
        let mut collector = Collector::new(TextOptions::default().into(), None)?;
        collector.read(&Block::new(text), job)?;
        Texts::new(collector, None, job)
    };
    Ok(match kind {
        Kind::Ngram => {
            let mut trainer = Trainer::new(NgramOptions { order, ..NgramOptions::default() }, None)?;
            trainer.read_text(&Block::new(text), job)?;
            Arc::new(trainer.finish(job)?)
        }
        Kind::Class => Arc::new(Factored::train_class(
            &texts()?,
            &ClassOptions { order, seed, ..ClassOptions::default() },
            job,
        )?),
        Kind::Maxent => Arc::new(Factored::train_maxent(
            &texts()?,
            &MaxentLmOptions { order, seed, ..MaxentLmOptions::default() },
            job,
        )?),
    })
}
