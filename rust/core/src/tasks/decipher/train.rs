//! The outer loop of training: each round chooses new candidates and runs EM on them.

use std::sync::Arc;

use crate::base::runtime::parallel::prelude::*;

use super::candidates::{Candidate, CandidateSelector};
use super::contexts::{Contexts, all_anchors, mutual_best_pairs, penalise_hubs};
use super::decipherer::{Decipherer, Description, Round, lm_ids};
use super::dictionary::{Dictionary, WordPair};
use super::em::Em;
use super::key::{KeySearch, ScoredDictionary};
use super::lattice::{LatticePool, LatticeSettings, MinShare, ScoreWeights};
use super::texts::MonolingualText;
use super::{ContextVectors, Start};
use crate::base::error::option;
use crate::base::runtime::{Job, Random};
use crate::learn::language_model::LanguageModel;
use crate::learn::lattice::Beam;
use crate::tasks::lm::Ngram;
use crate::text::{MARKERS, UNKNOWN, WordId};
use crate::{Error, Result};

/// By default a round has as many EM iterations as give about this many M-steps.
const DEFAULT_M_STEPS: usize = 40;
/// Training ends when two rounds together gain less log-likelihood than this, in nats per source word.
const MIN_GAIN: f64 = 0.01;
/// After each EM iteration, a candidate is dropped if its `p(e|f)` is below this.
const MIN_SHARE_AFTER_ITERATION: f32 = 1e-6;
/// The same at the end of a round, for the dictionary that is saved.
const MIN_SHARE_AFTER_ROUND: f32 = 1e-3;

/// Runs the rounds of training. [`Texts::finish`](super::Texts::finish) makes one.
pub struct Trainer {
    source: MonolingualText,
    target: MonolingualText,
    /// The pairs of the seed dictionary, sorted.
    seeds: Vec<WordPair>,
    description: Description,
    /// The dictionary after the latest round. Nothing else of that round's EM passes to the next.
    dictionary: Option<Dictionary>,
    /// The order and the model of each of the target's language models that has been trained so far.
    lms: Vec<(usize, Arc<dyn LanguageModel>)>,
}

impl Trainer {
    pub(super) fn new(
        source: MonolingualText,
        target: MonolingualText,
        seeds: Vec<WordPair>,
        description: Description,
    ) -> Self {
        Self { source, target, seeds, description, dictionary: None, lms: Vec::new() }
    }

    /// Goes on from a `saved` model, which must have had the same texts and options, but for the number of
    /// rounds. Returns that model with the new number of rounds.
    pub fn resume(&mut self, saved: &Decipherer, job: &Job) -> Result<Decipherer> {
        let new = &mut self.description;
        let old = &saved.description;
        if old.options.text.splits_like(new.options.text) {
            new.options.text = old.options.text;
        }
        if let Some(setting) = old.options.first_difference(&new.options) {
            return Err(Error::Option(format!(
                "the model to resume was trained with {setting}; only {} may change",
                option("rounds")
            )));
        }
        if new.input_hash != old.input_hash
            || self.source.vocabulary.size() != saved.source_words.size()
            || self.target.vocabulary.size() != saved.target_words.size()
        {
            return Err(Error::Input(
                "the model to resume was trained on other texts, or with another seed dictionary".into(),
            ));
        }
        if old.rounds.len() > new.options.rounds {
            return Err(Error::Option(format!(
                "the model to resume has had {} rounds already",
                old.rounds.len()
            )));
        }
        new.rounds.clone_from(&old.rounds);
        self.set_dictionary(saved.dictionary.clone(), job)
    }

    /// Runs one more round and returns the model after it, or `None` if training is over.
    pub fn round(&mut self, job: &Job) -> Result<Option<Decipherer>> {
        if self.is_done() {
            return Ok(None);
        }
        let options = self.description.options;
        // EM starts with bigrams. The order grows with each round, or with every second one if there are
        // edits.
        let round = self.description.rounds.len();
        let order = options.order().min(2 + if options.edits() { round / 2 } else { round });
        let round_lm = self.language_model(order, job)?;
        let full_lm = self.language_model(options.order(), job)?;
        let Some(best) = self.estimate(&*round_lm, &*full_lm, job)? else { return Ok(None) };
        let log_likelihood =
            best.log10_likelihood * std::f64::consts::LN_10 / self.source.sentences.items.len() as f64;
        self.description.rounds.push(Round { order, log_likelihood });
        self.set_dictionary(best.dictionary.pruned_and_sorted(MIN_SHARE_AFTER_ROUND), job).map(Some)
    }

    /// Whether all rounds have been run, or the last two at the full order have gained next to nothing.
    fn is_done(&self) -> bool {
        let Description { rounds, options, .. } = &self.description;
        let has_converged = |[first, .., last]: &[Round; 3]| {
            first.order == options.order() && last.log_likelihood - first.log_likelihood < MIN_GAIN
        };
        rounds.len() >= options.rounds || rounds.last_chunk().is_some_and(has_converged)
    }

    /// The target's n-gram model of this `order`, which is trained on first use.
    fn language_model(&mut self, order: usize, job: &Job) -> Result<Arc<dyn LanguageModel>> {
        if let Some((_, lm)) = self.lms.iter().find(|(lm_order, _)| *lm_order == order) {
            return Ok(lm.clone());
        }
        let words = &self.target.vocabulary;
        let text = self.description.options.text;
        let spellings: Vec<_> = (0..words.size() as WordId)
            .map(|id| match id {
                UNKNOWN => MARKERS[UNKNOWN as usize].into(),
                _ => text.spell(words.word(id)).into_owned(),
            })
            .collect();
        let lm = Arc::new(Ngram::of_items(&self.target.sentences, &spellings, order, job)?);
        self.lms.push((order, lm.clone()));
        Ok(lm)
    }

    /// The candidates of each source word in the next round.
    fn candidates(&self, selector: &CandidateSelector, job: &Job) -> Result<Vec<Vec<Candidate>>> {
        if selector.takes_all_targets() {
            return Ok(selector.all_targets());
        }
        let options = self.description.options;
        let previous = self.dictionary.as_ref();
        if previous.is_none() && options.start == Start::Ranks {
            return Ok(selector.by_rank());
        }
        job.begin("comparing contexts", 0);
        let contexts = Contexts::new(&self.source, &self.target, previous, options.contexts, job)?;
        let anchors = if options.contexts == ContextVectors::Counts {
            all_anchors(&self.target)
        } else if let Some(previous) = previous {
            let pairs = (0..).zip(previous.rows.lists()).flat_map(|(source, row)| {
                row.iter().map(move |entry| (WordPair { source, target: entry.target }, entry.count))
            });
            // The source's context words have been translated, so both sides know an anchor by its target id.
            mutual_best_pairs(pairs)
                .into_iter()
                .map(|pair| WordPair { source: pair.target, ..pair })
                .collect()
        } else {
            contexts.anchors_by_self_learning(&self.seeds, job)?
        };
        // Twice as many neighbours as candidates are found, since the penalty on hubs reorders them and the
        // cap on target words rules some out.
        let mut nearest = contexts.nearest(&anchors, usize::MAX, 2 * selector.max_candidates, job)?;
        if options.contexts == ContextVectors::Pmi {
            penalise_hubs(&mut nearest, self.target.matched_end);
        }
        Ok(selector.by_context(previous, &nearest))
    }

    /// The likeliest dictionary of the next round's restarts. EM uses `round_lm`, and the search for a
    /// cipher's key uses `full_lm`.
    fn estimate(
        &self,
        round_lm: &dyn LanguageModel,
        full_lm: &dyn LanguageModel,
        job: &Job,
    ) -> Result<Option<ScoredDictionary>> {
        let options = self.description.options;
        let round = self.description.rounds.len();
        let previous = self.dictionary.as_ref();
        let running_words = self.source.sentences.items.len();
        let selector = CandidateSelector {
            source: &self.source,
            target: &self.target,
            seeds: &self.seeds,
            max_candidates: options.candidates(),
            edits: options.edits(),
            has_prior: options.prior,
        };
        let candidates = self.candidates(&selector, job)?;
        let em = Em {
            sentences: &self.source.sentences,
            word_counts: &self.source.counts,
            lm: round_lm,
            lm_ids: &lm_ids(round_lm, &self.target.vocabulary, options.text),
            settings: LatticeSettings {
                beam: Beam { margin: 3.0, width: options.beam() },
                min_share: MinShare { substitution: 0.002, swap: 0.2, deletion: 0.05 },
                swap_score: options.edits().then_some(-1.5),
                weights: ScoreWeights::GENERATIVE,
            },
            batch_words: if options.batch == 0 { running_words } else { options.batch },
            lattices: LatticePool::default(),
        };
        let full_lm_ids = lm_ids(full_lm, &self.target.vocabulary, options.text);
        let key_search = (options.is_cipher() && !options.edits()).then_some(KeySearch {
            ciphertext: &self.source,
            target: &self.target,
            lm: full_lm,
            lm_ids: &full_lm_ids,
            seeds: &self.seeds,
        });
        let batches = (running_words / em.batch_words).max(1);
        let iterations = options.iterations.unwrap_or(DEFAULT_M_STEPS.div_ceil(batches));
        let restarts = if round == 0 { options.restarts() } else { 1 };
        job.begin("matching words", restarts * iterations * running_words);
        let run_restart = |restart: usize| {
            let mut random = Random::new(options.seed, (round << 32 | restart) as u64);
            // The first run starts from the candidates' own weights, and the others from random changes to
            // them.
            let noise = (restart > 0).then(|| Random::new(random.bits(), 0));
            let mut dictionary = selector.initial_dictionary(&candidates, previous, noise);
            let mut log10_likelihood = f64::MIN;
            for _ in 0..iterations {
                let before = log10_likelihood;
                log10_likelihood = em.iterate(&mut dictionary, &mut random, job)?;
                dictionary = dictionary.pruned_and_sorted(MIN_SHARE_AFTER_ITERATION);
                let gain = (log10_likelihood - before) * std::f64::consts::LN_10 / running_words as f64;
                if options.tolerance.is_some_and(|tolerance| gain < tolerance) {
                    break;
                }
            }
            match &key_search {
                Some(key_search) => key_search.climb_from(&dictionary, job),
                None => Ok(ScoredDictionary { dictionary, log10_likelihood }),
            }
        };
        // The reduction keeps the restarts in order, so the first of equals wins on any number of threads.
        let likelier = |earlier: ScoredDictionary, later: ScoredDictionary| {
            Ok(if earlier.log10_likelihood.total_cmp(&later.log10_likelihood).is_ge() {
                earlier
            } else {
                later
            })
        };
        let mut best =
            (0..restarts).into_par_iter().map(run_restart).try_reduce_with(likelier).transpose()?;
        // A cipher keeps the previous round's key unless the new one is likelier.
        if let (Some(best), Some(key_search), Some(previous)) = (&mut best, &key_search, previous) {
            let previous = key_search.climb_from(previous, job)?;
            if previous.log10_likelihood >= best.log10_likelihood {
                *best = previous;
            }
        }
        Ok(best)
    }

    /// Makes `dictionary` the start of the next round, and returns the model that has it.
    fn set_dictionary(&mut self, dictionary: Dictionary, job: &Job) -> Result<Decipherer> {
        self.dictionary = Some(dictionary.clone());
        Decipherer::new(
            self.source.vocabulary.clone(),
            self.target.vocabulary.clone(),
            dictionary,
            self.language_model(self.description.options.order(), job)?,
            self.description.clone(),
        )
    }
}
