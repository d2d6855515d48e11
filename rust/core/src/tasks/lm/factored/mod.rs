//! Models that predict a word's class and then the word: `p(w|h) = p(W|h) p(w|h, W)`.
//!
//! The class model (`cluster_model`) and the maximum-entropy model (`maxent`) are trained differently and stored
//! alike. Each of the two factors is counted (`count`) and estimated in layers, packed (`pack`) into trees of
//! contexts (`factor`, `cells`), and queried a word or a batch at a time (`batch`).

mod batch;
mod cells;
mod classes;
mod cluster_model;
mod context_index;
mod count;
mod dense;
mod factor;
mod maxent;
mod pack;
mod probes;
mod search;
mod smooth;
mod texts;

use std::collections::BTreeMap;
use std::f32::consts::LOG10_E;
use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use cluster_model::{ClassOptions, Form};
pub use maxent::MaxentLmOptions;
pub use texts::Texts;

use super::preprocessing;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::exp32;
use crate::base::runtime::{Random, running_sums};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::language_model::{Batch, LOG_ZERO, LanguageModel, Score, Scorer, State, check_order};
use crate::text::{BEGIN, END, Lexicon, Vocabulary, WordId, WordOptions};
use crate::{Error, Result};
use batch::BatchScratch;
use classes::{FactorKind, Outcomes};
use dense::DenseSteps;
use factor::{Factor, StoredStep};

#[derive(Serialize, Deserialize)]
struct Description {
    order: usize,
    /// The options as the user gave them.
    options: serde_json::Value,
    /// The settings that training chose.
    chosen: serde_json::Value,
    words: WordOptions,
    training_sentences: usize,
    training_words: usize,
    vocabulary: usize,
    parameters: usize,
    /// The steps of each context tree, of the class factor and of the word factor.
    factors: [Vec<Vec<StoredStep>>; 2],
}

impl Description {
    /// Gives the options the types of `T`, and fails unless the chosen settings are numbers and lists.
    fn check<T: Serialize + DeserializeOwned>(&mut self) -> Result<()> {
        self.options = serde_json::json!(T::deserialize(&self.options).map_err(Error::damaged)?);
        let fits = |(name, setting): (&String, &serde_json::Value)| {
            if matches!(&**name, "classes" | "predicted_level") {
                setting.is_u64()
            } else {
                setting.is_array()
            }
        };
        let is_valid = self.chosen.as_object().is_some_and(|settings| settings.iter().all(fits));
        if is_valid { Ok(()) } else { Err(Error::damaged("its chosen options")) }
    }
}

/// A class model or a maximum-entropy model.
///
/// ```
/// use corpuscle_core::learn::language_model::{LanguageModel, Scorer};
/// use corpuscle_core::tasks::lm::{ClassOptions, Factored, Texts};
/// use corpuscle_core::text::{Block, Collector, TextOptions, WordOptions};
///
/// let job = corpuscle_core::base::runtime::Job::default();
/// let words = WordOptions { min_count: 1, vocab_size: None, keep_empty: false, text: TextOptions::default() };
/// let mut text = Collector::new(words, None)?;
/// text.read(&Block::new(&"the cat sat\nthe dog ran\n".repeat(20)), &job)?;
/// let model = Factored::train_class(&Texts::new(text, None, &job)?, &ClassOptions::default(), &job)?;
///
/// let first_word = |word| model.score(&model.begin(), model.lexicon().id(word)).0.log_prob;
/// assert!(first_word("the") > first_word("sat"));
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Factored {
    kind: &'static str,
    lexicon: Lexicon,
    outcomes: Outcomes,
    /// The class factor and the word factor.
    factors: [Factor; 2],
    /// The dense tables of each tree of each factor, which the first batch builds.
    dense: OnceLock<[Vec<DenseSteps>; 2]>,
    description: Description,
}

/// The factors in the order in which every array of two has them, and their names in a model file.
const FACTOR_KINDS: [FactorKind; 2] = [FactorKind::Class, FactorKind::Word];
const FACTOR_NAMES: [&str; 2] = ["class", "word"];

struct TrainedFactor {
    factor: Factor,
    parameters: usize,
}

/// What training gives.
struct Trained {
    outcomes: Outcomes,
    factors: [TrainedFactor; 2],
    chosen: serde_json::Value,
}

impl Factored {
    /// The `kind` of a class model's files.
    pub const CLASS: &str = "class";
    /// The `kind` of a maximum-entropy model's files.
    pub const MAXENT: &str = "maxent";

    fn new(
        kind: &'static str,
        texts: &Texts,
        order: usize,
        options: &impl Serialize,
        trained: Trained,
    ) -> Self {
        let Trained { outcomes, factors, chosen } = trained;
        let (training_sentences, training_words) = texts.sizes();
        let description = Description {
            order,
            options: serde_json::json!(options),
            chosen,
            words: texts.words,
            training_sentences,
            training_words,
            vocabulary: texts.lexicon.vocabulary.size(),
            parameters: factors.iter().map(|trained| trained.parameters).sum(),
            factors: factors.each_ref().map(|trained| trained.factor.describe()),
        };
        Self {
            kind,
            lexicon: texts.lexicon.clone(),
            outcomes,
            factors: factors.map(|trained| trained.factor),
            dense: OnceLock::new(),
            description,
        }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let kind = if file.kind() == Self::MAXENT { Self::MAXENT } else { Self::CLASS };
        let mut description: Description = file.description_of(kind)?;
        let outcomes = Outcomes::read(file)?;
        match kind {
            Self::MAXENT => description.check::<MaxentLmOptions>()?,
            _ => description.check::<ClassOptions>()?,
        }
        let lexicon =
            preprocessing::read(Lexicon::new(description.words.text, Vocabulary::read(file)?), file)?;
        if check_order(description.order).is_err()
            || outcomes.members.iter().any(|&word| word as usize >= lexicon.vocabulary.size())
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        let factor = |index: usize| {
            Factor::read(
                FACTOR_NAMES[index],
                &description.factors[index],
                outcomes.groups(FACTOR_KINDS[index]),
                file,
            )
        };
        Ok(Self {
            kind,
            lexicon,
            factors: [factor(0)?, factor(1)?],
            dense: OnceLock::new(),
            outcomes,
            description,
        })
    }
}

impl Scorer for Factored {
    fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    fn score_batch(&self, batch: &mut Batch) {
        let Batch { ids, log_probs, lengths, scratch, .. } = batch;
        let scratch: &mut BatchScratch = scratch.get();
        scratch.start(ids);
        log_probs.clear();
        log_probs.resize(ids.len(), 0.0);
        lengths.resize(ids.len(), 1);
        let dense = self.dense.get_or_init(|| {
            self.factors.each_ref().map(|factor| factor.dense_steps(self.lexicon.vocabulary.size()))
        });
        for ((factor, dense), kind) in self.factors.iter().zip(dense).zip(FACTOR_KINDS) {
            self.outcomes.targets(kind, ids, &mut scratch.targets);
            scratch.needs_lengths = kind == FactorKind::Word;
            dispatch(
                #[inline(always)]
                || factor.score_batch(dense, ids, scratch, log_probs, lengths),
            );
        }
        log_probs.iter_mut().zip(ids).for_each(|(log_prob, word)| {
            *log_prob = if *word == BEGIN { LOG_ZERO } else { log_prob.min(0.0) * LOG10_E }
        });
    }
}

impl LanguageModel for Factored {
    fn order(&self) -> usize {
        self.description.order
    }

    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        let mut score = Score { log_prob: LOG_ZERO, length: 1 };
        if word != BEGIN {
            let mut sum = 0.0;
            for (factor, kind) in self.factors.iter().zip(FACTOR_KINDS) {
                let (log_prob, length) = dispatch(
                    #[inline(always)]
                    || factor.score(state.items(), self.outcomes.target(kind, word)),
                );
                sum += log_prob;
                score.length = length;
            }
            score.log_prob = f32::min(sum, 0.0) * LOG10_E;
        }
        (score, state.with_word(word, self.order()))
    }

    fn state_after(&self, history: &[WordId]) -> State {
        State::of_words(history, self.order())
    }

    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        let mut scores = Vec::new();
        let mut pick = |factor: &Factor, group: usize| {
            factor.scores(history, group as u32, &mut scores);
            random.pick(&running_sums(scores.iter().map(|&score| f64::from(exp32(score)))))
        };
        let [class_factor, word_factor] = &self.factors;
        let class = pick(class_factor, 0);
        self.outcomes
            .members
            .get(self.outcomes.starts[class] as usize + pick(word_factor, class))
            .copied()
            .unwrap_or(END)
    }
}

impl Stored for Factored {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(self.kind, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        preprocessing::write(&self.lexicon, &mut contents);
        self.outcomes.write(&mut contents);
        let partitions =
            self.factors.iter().flat_map(Factor::steps).filter_map(|step| step.partition.as_ref());
        for (classes, class_of) in
            partitions.map(|partition| (partition.classes, &partition.class_of)).collect::<BTreeMap<_, _>>()
        {
            contents.add(&format!("partition{classes}"), class_of);
        }
        self.factors.iter().zip(FACTOR_NAMES).for_each(|(factor, name)| factor.write(name, &mut contents));
        contents
    }
}
