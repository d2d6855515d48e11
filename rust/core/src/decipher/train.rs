//! The course of training: rounds of EM, each with new candidates.

use std::cmp::Reverse;
use std::sync::Arc;

use rayon::prelude::*;

use super::candidates::{Candidates, Chooser};
use super::contexts::{Contexts, anchors, without_hubs};
use super::dictionary::Dictionary;
use super::em::Em;
use super::key::Cipher;
use super::story::{LONGEST, Settings, Stories};
use super::{DecipherOptions, Decipherer, Description, Round, ids_in};
use crate::lattice::Beam;
use crate::lm::{LanguageModel, Ngram};
use crate::ragged::Ragged;
use crate::run::{Job, Random};
use crate::text::features::{extend, hash};
use crate::text::surface::{Touches, split_line, truecase};
use crate::text::{Block, MARKERS, Side, Tokenize, Tokens, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// By default a round has about so many steps of EM.
const STEPS: usize = 40;
/// A smaller gain in two rounds ends training: in nats for each source word.
const SETTLED: f64 = 0.01;

/// The most candidates of all words together.
const MOST_PAIRS: usize = 30_000_000;

/// On each side, the id below which words are matched.
fn matched(counts: &[Vec<u32>; 2], options: &DecipherOptions) -> Result<[usize; 2]> {
    // One context tells too little of a word, but each sign of a cipher has to be read.
    let cipher = options.text.tokenize == Tokenize::Chars;
    let common =
        |counts: &Vec<u32>| counts[MARKERS.len()..].partition_point(|&count| count > u32::from(!cipher));
    let [sources, mut targets] = counts.each_ref().map(|own| common(own).clamp(1, options.max_words));
    // A cipher is too short for contexts to choose its candidates.
    if cipher {
        targets = targets.min(options.candidates());
    }
    if sources * targets.min(options.candidates()) > MOST_PAIRS {
        return Err(Error::Option(format!(
            "{sources} words with so many candidates are over {MOST_PAIRS} pairs; lower candidates or max_words"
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
        Ok(Trainer {
            vocabularies,
            texts,
            counts,
            sizes,
            seeds,
            description,
            dictionary: None,
            models: Vec::new(),
        })
    }
}

/// Runs the rounds.
pub struct Trainer {
    vocabularies: [Vocabulary; 2],
    texts: [Ragged<WordId>; 2],
    counts: [Vec<u32>; 2],
    /// On each side, the words below this id are matched.
    sizes: [usize; 2],
    seeds: Vec<[WordId; 2]>,
    description: Description,
    /// After the last round. It is all that the next one needs.
    dictionary: Option<Dictionary>,
    /// The language models so far, with their orders.
    models: Vec<(usize, Arc<dyn LanguageModel>)>,
}

impl Trainer {
    /// Goes on from a model of the same texts and options, but for the number of rounds. Returns the same model with that number.
    pub fn resume(&mut self, earlier: &Decipherer, job: &Job) -> Result<Decipherer> {
        let (own, old) = (&mut self.description, &earlier.description);
        if let Some(option) = old.options.difference(&own.options) {
            return Err(Error::Option(format!(
                "the model to resume was trained with {option}; only the rounds may change"
            )));
        } else if own.texts != old.texts
            || (0..2).any(|side| self.vocabularies[side].size() != earlier.vocabularies[side].size())
        {
            return Err(Error::Input(
                "the model to resume was trained on other texts, or with another seed dictionary".into(),
            ));
        } else if old.rounds.len() > own.options.rounds {
            return Err(Error::Option(format!(
                "the model to resume has had {} rounds already",
                old.rounds.len()
            )));
        }
        own.rounds.clone_from(&old.rounds);
        self.keep(earlier.dictionary.clone(), job)
    }

    fn model(&mut self, order: usize, job: &Job) -> Result<Arc<dyn LanguageModel>> {
        if let Some(found) = self.models.iter().find(|own| own.0 == order) {
            return Ok(found.1.clone());
        }
        let (words, text) = (&self.vocabularies[1], self.description.options.text);
        let names: Vec<_> = (0..words.size() as WordId)
            .map(|id| if id == UNKNOWN { MARKERS[0].into() } else { text.spell(words.word(id)).into_owned() })
            .collect();
        let model = Arc::new(Ngram::of_items(&self.texts[1], &names, order, job)?);
        self.models.push((order, model.clone()));
        Ok(model)
    }

    /// Whether there are no more rounds, or the last two under the whole language model have gained next to nothing.
    fn is_done(&self) -> bool {
        let Description { rounds, options, .. } = &self.description;
        let flat = |[first, .., last]: &[Round; 3]| {
            first.order == options.order() && last.log_likelihood - first.log_likelihood < SETTLED
        };
        rounds.len() >= options.rounds || rounds.last_chunk().is_some_and(flat)
    }

    /// The candidates of the next round. Its anchors are the target words of the last one's best pairs.
    fn candidates(&self, chooser: &Chooser, job: &Job) -> Result<Vec<Candidates>> {
        if chooser.takes_all() {
            return Ok(chooser.all());
        }
        job.begin("comparing contexts", 0);
        let earlier = self.dictionary.as_ref();
        let contexts = Contexts::new(&self.texts, earlier, &self.counts, self.sizes, job)?;
        let found = if let Some(earlier) = earlier {
            let pairs = (0..)
                .zip(earlier.rows.lists())
                .flat_map(|(source, row)| row.iter().map(move |own| ([source, own.target], own.count)));
            anchors(pairs).into_iter().map(|own| [own[1]; 2]).collect()
        } else {
            contexts.grow(&self.seeds, job)?
        };
        let nearest = contexts.nearest(&found, usize::MAX, 2 * chooser.most, job)?;
        Ok(chooser.by_context(earlier, &without_hubs(nearest, self.sizes[1])))
    }

    /// Runs one more round and gives the model after it, unless training is over.
    pub fn round(&mut self, job: &Job) -> Result<Option<Decipherer>> {
        if self.is_done() {
            return Ok(None);
        }
        let (options, round, words) =
            (self.description.options, self.description.rounds.len(), self.texts[0].items.len());
        let order = options.order().min(2 + if options.edits() { round / 2 } else { round });
        let (model, whole) = (self.model(order, job)?, self.model(options.order(), job)?);
        let ids = ids_in(&*model, &self.vocabularies[1], options.text);
        let (beam, swap) = (Beam { margin: 3.0, width: options.beam() }, options.edits().then_some(-1.5));
        let settings = Settings { beam, least: [0.002, 0.2, 0.05], swap, weights: [1.0, 0.0, 0.0] };
        let batch = if options.batch == 0 { words } else { options.batch };
        let em = Em {
            text: &self.texts[0],
            counts: &self.counts[0],
            model: &*model,
            ids: &ids,
            settings,
            batch,
            stories: Stories::default(),
        };
        let chooser = Chooser {
            counts: &self.counts,
            sizes: self.sizes,
            seeds: &self.seeds,
            most: options.candidates(),
            edits: options.edits(),
        };
        let cipher = Cipher {
            text: em.text,
            counts: em.counts,
            model: &*whole,
            ids: &ids_in(&*whole, &self.vocabularies[1], options.text),
            sizes: self.sizes,
            seeds: &self.seeds,
        };
        let cipher = (options.text.tokenize == Tokenize::Chars && !options.edits()).then_some(cipher);
        let candidates = self.candidates(&chooser, job)?;
        let passes = options.iterations.unwrap_or(STEPS.div_ceil((words / batch).max(1)));
        let restarts = if round == 0 { options.restarts() } else { 1 };
        job.begin("matching words", restarts * passes * words);
        let run = |restart: usize| {
            let mut random = Random::new(options.seed, (round << 32 | restart) as u64);
            let noise = (restart > 0).then(|| Random::new(random.bits(), 0));
            let (mut dictionary, mut likelihood) =
                (chooser.start(&candidates, self.dictionary.as_ref(), noise), 0.0);
            for _ in 0..passes {
                likelihood = em.pass(&mut dictionary, &mut random, job)?;
                dictionary = dictionary.sorted(1e-6);
            }
            if let Some(cipher) = &cipher {
                (likelihood, dictionary) = cipher.solve(&dictionary, job)?;
            }
            Ok((likelihood, Reverse(restart), dictionary))
        };
        let better = |a: (f64, _, _), b: (f64, _, _)| {
            Ok(if a.0.total_cmp(&b.0).then(Ord::cmp(&a.1, &b.1)).is_ge() { a } else { b })
        };
        let Some((mut likelihood, _, mut dictionary)) =
            (0..restarts).into_par_iter().map(run).try_reduce_with(better).transpose()?
        else {
            return Ok(None);
        };
        if let Some((cipher, earlier)) = cipher.zip(self.dictionary.as_ref()) {
            let earlier = cipher.solve(earlier, job)?;
            if earlier.0 >= likelihood {
                (likelihood, dictionary) = earlier;
            }
        }
        drop(em);
        self.description
            .rounds
            .push(Round { order, log_likelihood: likelihood * std::f64::consts::LN_10 / words as f64 });
        self.keep(dictionary.sorted(1e-3), job).map(Some)
    }

    fn keep(&mut self, dictionary: Dictionary, job: &Job) -> Result<Decipherer> {
        self.dictionary = Some(dictionary.clone());
        Decipherer::new(
            self.vocabularies.clone(),
            dictionary,
            self.model(self.description.options.order(), job)?,
            self.description.clone(),
        )
    }
}
