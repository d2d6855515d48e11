//! The course of training: rounds of EM, each with new candidates.

use std::cmp::Reverse;
use std::sync::Arc;

use rayon::prelude::*;

use super::candidates::{Candidates, Chooser};
use super::contexts::{Contexts, anchors, without_hubs};
use super::dictionary::Dictionary;
use super::em::Em;
use super::key::Cipher;
use super::story::{Settings, Stories};
use super::{Decipherer, Description, Round, ids_in};
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random};
use crate::learn::lattice::Beam;
use crate::tasks::lm::{LanguageModel, Ngram};
use crate::text::{MARKERS, Tokenize, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// By default a round has about so many steps of EM.
const STEPS: usize = 40;
/// A smaller gain in two rounds ends training: in nats for each source word.
const SETTLED: f64 = 0.01;

/// Runs the rounds.
pub struct Trainer {
    pub(super) vocabularies: [Vocabulary; 2],
    pub(super) texts: [Ragged<WordId>; 2],
    pub(super) counts: [Vec<u32>; 2],
    /// On each side, the words below this id are matched.
    pub(super) sizes: [usize; 2],
    pub(super) seeds: Vec<[WordId; 2]>,
    pub(super) description: Description,
    /// After the last round. It is all that the next one needs.
    pub(super) dictionary: Option<Dictionary>,
    /// The language models so far, with their orders.
    pub(super) models: Vec<(usize, Arc<dyn LanguageModel>)>,
}

impl Trainer {
    /// Goes on from a model of the same texts and options, but for the number of rounds. Returns the same model with that number.
    pub fn resume(&mut self, earlier: &Decipherer, job: &Job) -> Result<Decipherer> {
        let (own, old) = (&mut self.description, &earlier.description);
        if old.options.text.splits_like(own.options.text) {
            own.options.text = old.options.text;
        }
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
