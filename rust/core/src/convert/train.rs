//! From sentences of words and readings to a converter.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::align::{Unit, align};
use super::decode::LONGEST;
use super::dictionary::{Dictionary, Entry};
use super::kana::{HIRAGANA, fold, shape, to_katakana};
use super::pairs::{Faults, each_sentence};
use super::{Converter, Description, Weights};
use crate::lm::{
    ClassOptions, Factored, LanguageModel, MaxentLmOptions, Ngram, Scorer, Texts, TrainOptions, Trainer,
};
use crate::run::Job;
use crate::run::math::log10;
use crate::store::Stored;
use crate::text::{Block, Collector, Lexicon, TextOptions, Tokenize, Tokens, UNKNOWN, WordId};
use crate::{Error, Result, knob};

/// What kind of model of the words to train.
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
    /// The kind of the model of the words.
    pub kind: Kind,
    /// Its order.
    pub order: usize,
    /// Decides its clusters and what it holds out.
    pub seed: u64,
}

impl Default for ConverterOptions {
    fn default() -> Self {
        Self { kind: Kind::Ngram, order: 3, seed: 0 }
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
            return Err(Error::Input("there is no text to train on: no line has a word".into()));
        }
        let mut pairs = vec![("", ""); self.numbers.len()];
        self.numbers.iter().for_each(|((word, reading), &number)| pairs[number as usize] = (word, reading));
        let (mut counts, mut totals) = (vec![0_usize; pairs.len()], HashMap::<&str, usize>::default());
        self.sentences.iter().flatten().for_each(|&number| counts[number as usize] += 1);
        pairs.iter().zip(&counts).for_each(|(pair, count)| *totals.entry(pair.0).or_default() += count);

        let cuts = align(&pairs, job)?;
        let spelled: Vec<String> =
            cuts.iter().map(|units| units.iter().map(|&unit| name(unit) + " ").collect()).collect();
        let bound = knob("BOUND", 0.0) > 0.0;
        let running: Vec<String> =
            spelled.iter().map(|own| if bound { format!("{own} | ") } else { own.clone() }).collect();
        let units = ngram(&self.text(|number| &running[number]), knob("UO", 4.0) as usize, job)?;
        let spelling = ngram(&spelled.join("\n"), knob("SO", 3.0) as usize, job)?;
        // That these two are small is nothing that a user can act on.
        job.take_warnings();

        // Words that occur once teach the model where unknown words go.
        let rare = knob("RARE", 1.0) as usize;
        let tokens: Vec<String> = pairs
            .iter()
            .map(|&(word, _)| format!("{} ", if totals[word] > rare { word } else { shape(word) }))
            .collect();
        let own = given.is_none();
        let words =
            given.map_or_else(|| word_model(&self.text(|number| &tokens[number]), options, job), Ok)?;
        let by_chars = words.lexicon().text.tokenize == Tokenize::Chars;

        let word_ids =
            |word: &str, known: bool| ids(words.lexicon(), if own && !known { shape(word) } else { word });
        let mut made: Vec<Made> = Vec::new();
        for (number, &pair) in pairs.iter().enumerate().filter(|(_, pair)| pair.1.len() <= LONGEST) {
            let (words, units) =
                (word_ids(pair.0, totals[pair.0] > rare), ids(units.lexicon(), &running[number]));
            made.push(Made { unit: pair, words, units, letter: None, count: counts[number] });
        }
        // Where words share one token, each has its share of that token's count.
        let mut shared = HashMap::<&[WordId], usize>::default();
        made.iter().for_each(|made| *shared.entry(&made.words).or_default() += made.count);
        let scores: Vec<f32> = made
            .iter()
            .map(|made| {
                log10(made.count as f32 / shared[&*made.words] as f32)
                    + if totals[made.unit.0] <= rare { knob("SING", 0.0) as f32 } else { 0.0 }
            })
            .collect();

        let kana: Vec<[String; 2]> =
            HIRAGANA.map(|own| [own.to_string(), to_katakana(own).to_string()]).collect();
        let mut inventory = BTreeMap::<Unit, usize>::new();
        let plain =
            kana.iter().flat_map(|[hiragana, katakana]| [(&**hiragana, &**hiragana), (katakana, hiragana)]);
        cuts.iter()
            .flatten()
            .copied()
            .chain(plain)
            .filter(|unit| unit.1.len() <= LONGEST)
            .for_each(|unit| *inventory.entry(unit).or_default() += 1);
        let first = made.len();
        for (&unit, &count) in &inventory {
            let words = if own || by_chars { word_ids(unit.0, false) } else { vec![UNKNOWN] };
            let letter = Some(spelling.lexicon().vocabulary.id(&name(unit)));
            made.push(Made { unit, words, units: ids(units.lexicon(), &name(unit)), letter, count });
        }
        let mut written = HashMap::<&str, usize>::default();
        inventory.iter().for_each(|(unit, count)| *written.entry(unit.0).or_default() += count);
        let unit_scores = made[first..]
            .iter()
            .map(|made| if by_chars { log10(made.count as f32 / written[made.unit.0] as f32) } else { 0.0 });
        let mut entries: Vec<(usize, (&str, Entry))> = made
            .iter()
            .zip(scores.into_iter().chain(unit_scores))
            .map(|(made, score)| (made.count, made.entry(score)))
            .collect();
        entries.sort_by_key(|(count, (_, entry))| (entry.letter.is_some(), std::cmp::Reverse(*count)));
        let entries: Vec<_> = entries.into_iter().map(|(_, entry)| entry).collect();

        let models: [&dyn Stored; 3] = [&*words, &units, &spelling];
        let description = Description {
            options: own.then_some(options),
            weights: Weights {
                units: knob("UW", 0.7) as f32,
                spelling: knob("SW", 1.0) as f32,
                unknown: knob("UNK", 0.0) as f32,
            },
            training_sentences: self.sentences.len(),
            training_words: counts.iter().sum(),
            dictionary: first,
            parameters: entries.len() as u64 + models.iter().map(|model| model.parameters()).sum::<u64>(),
        };
        Ok(Converter { dictionary: Dictionary::new(&entries)?, words, units, spelling, description })
    }

    /// The sentences, with each pair as it is `written`.
    fn text<'a>(&self, written: impl Fn(usize) -> &'a str) -> String {
        self.sentences
            .iter()
            .flat_map(|numbers| numbers.iter().map(|&number| written(number as usize)).chain(["\n"]))
            .collect()
    }
}

/// An entry that owns its ids.
struct Made<'a> {
    unit: Unit<'a>,
    words: Vec<WordId>,
    units: Vec<WordId>,
    letter: Option<WordId>,
    count: usize,
}

impl Made<'_> {
    fn entry(&self, score: f32) -> (&str, Entry<'_>) {
        (
            self.unit.1,
            Entry {
                text: self.unit.0.as_bytes(),
                words: &self.words,
                units: &self.units,
                letter: self.letter,
                score,
            },
        )
    }
}

/// A unit as a token.
fn name((text, reading): Unit) -> String {
    format!("{text}_{reading}")
}

fn ids(lexicon: &Lexicon, text: &str) -> Vec<WordId> {
    let (mut tokens, mut ids) = (Tokens::default(), Vec::new());
    lexicon.text.split(text, &mut tokens);
    lexicon.vocabulary.ids(&tokens, &mut ids);
    ids
}

fn ngram(text: &str, order: usize, job: &Job) -> Result<Ngram> {
    let mut trainer = Trainer::new(TrainOptions { order, ..TrainOptions::default() }, None)?;
    trainer.read_text(&Block::new(text), job)?;
    trainer.finish(job)
}

fn word_model(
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
        Kind::Ngram => Arc::new(ngram(text, order, job)?),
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
