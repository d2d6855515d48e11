//! Models that predict a word's class and then the word: `p(w|h) = p(W|h) p(w|h, W)`.
//!
//! The class model and the maximum-entropy model are trained differently and stored alike.

mod batch;
mod cells;
mod class;
mod classes;
mod count;
mod factor;
mod find;
mod head;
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

pub use batch::Walks;
pub use class::{ClassOptions, Form};
pub use maxent::MaxentLmOptions;
pub use texts::Texts;

use super::{Batch, LanguageModel, NEVER, Score, Scorer, State, check_order};
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::exp32;
use crate::base::runtime::{Random, running_sums};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::text::{BEGIN, END, Lexicon, Vocabulary, WordId, WordOptions};
use crate::{Error, Result};
use classes::{Outcomes, Part};
use factor::{Factor, StoredStep};
use head::Head;

#[derive(Serialize, Deserialize)]
struct Description {
    order: usize,
    /// As they were given, and what training chose.
    options: serde_json::Value,
    chosen: serde_json::Value,
    words: WordOptions,
    training_sentences: usize,
    training_words: usize,
    vocabulary: usize,
    parameters: usize,
    /// The steps of each chain, of the class factor and of the word factor.
    factors: [Vec<Vec<StoredStep>>; 2],
}

impl Description {
    /// Gives the options the types of `T`, and fails unless what was chosen is numbers and lists.
    fn check<T: Serialize + DeserializeOwned>(&mut self) -> Result<()> {
        self.options = serde_json::json!(T::deserialize(&self.options).map_err(Error::damaged)?);
        let fits = |(name, own): (&String, &serde_json::Value)| {
            if matches!(&**name, "classes" | "predicted_level") { own.is_u64() } else { own.is_array() }
        };
        let sound = self.chosen.as_object().is_some_and(|own| own.iter().all(fits));
        if sound { Ok(()) } else { Err(Error::damaged("its chosen options")) }
    }
}

/// A class model or a maximum-entropy model.
pub struct Factored {
    kind: &'static str,
    lexicon: Lexicon,
    outcomes: Outcomes,
    factors: [Factor; 2],
    /// Of each chain of each factor.
    heads: OnceLock<[Vec<Head>; 2]>,
    description: Description,
}

const PARTS: [Part; 2] = [Part::Class, Part::Word];
const NAMES: [&str; 2] = ["class", "word"];

/// What training gives.
struct Trained {
    outcomes: Outcomes,
    /// Each with its number of parameters.
    factors: [(Factor, usize); 2],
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
        let (Trained { outcomes, factors, chosen }, (training_sentences, training_words)) =
            (trained, texts.sizes());
        let description = Description {
            order,
            options: serde_json::json!(options),
            chosen,
            words: texts.words,
            training_sentences,
            training_words,
            vocabulary: texts.lexicon.vocabulary.size(),
            parameters: factors[0].1 + factors[1].1,
            factors: factors.each_ref().map(|(factor, _)| factor.describe()),
        };
        Self {
            kind,
            lexicon: texts.lexicon.clone(),
            outcomes,
            factors: factors.map(|(factor, _)| factor),
            heads: OnceLock::new(),
            description,
        }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let kind = if file.kind() == Self::MAXENT { Self::MAXENT } else { Self::CLASS };
        let (mut description, outcomes): (Description, _) =
            (file.description_of(kind)?, Outcomes::read(file)?);
        match kind {
            Self::MAXENT => description.check::<MaxentLmOptions>()?,
            _ => description.check::<ClassOptions>()?,
        }
        let lexicon = Lexicon { text: description.words.text, vocabulary: Vocabulary::read(file)? };
        if check_order(description.order).is_err()
            || outcomes.members.iter().any(|&word| word as usize >= lexicon.vocabulary.size())
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        let factor =
            |at: usize| Factor::read(NAMES[at], &description.factors[at], outcomes.groups(PARTS[at]), file);
        Ok(Self {
            kind,
            lexicon,
            factors: [factor(0)?, factor(1)?],
            heads: OnceLock::new(),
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
        let Batch { ids, log_probs, lengths, walks, .. } = batch;
        walks.start(ids);
        log_probs.clear();
        log_probs.resize(ids.len(), 0.0);
        lengths.resize(ids.len(), 1);
        let heads = self.heads.get_or_init(|| {
            self.factors.each_ref().map(|factor| factor.heads(self.lexicon.vocabulary.size()))
        });
        for ((factor, heads), part) in self.factors.iter().zip(heads).zip(PARTS) {
            self.outcomes.targets(part, ids, &mut walks.targets);
            walks.measures = part == Part::Word;
            dispatch(
                #[inline(always)]
                || factor.score_batch(heads, ids, walks, log_probs, lengths),
            );
        }
        log_probs
            .iter_mut()
            .zip(ids)
            .for_each(|(log, word)| *log = if *word == BEGIN { NEVER } else { log.min(0.0) * LOG10_E });
    }
}

impl LanguageModel for Factored {
    fn order(&self) -> usize {
        self.description.order
    }

    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        let mut score = Score { log_prob: NEVER, length: 1 };
        if word != BEGIN {
            let mut sum = 0.0;
            for (factor, part) in self.factors.iter().zip(PARTS) {
                let (log, length) = dispatch(
                    #[inline(always)]
                    || factor.score(state.items(), self.outcomes.target(part, word)),
                );
                (sum, score.length) = (sum + log, length);
            }
            score.log_prob = f32::min(sum, 0.0) * LOG10_E;
        }
        (score, state.and_word(word, self.order()))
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
        let class = pick(&self.factors[0], 0);
        self.outcomes
            .members
            .get(self.outcomes.starts[class] as usize + pick(&self.factors[1], class))
            .copied()
            .unwrap_or(END)
    }
}

impl Stored for Factored {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(self.kind, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        self.outcomes.write(&mut contents);
        let partitions =
            self.factors.iter().flat_map(Factor::steps).filter_map(|step| step.partition.as_ref());
        for (classes, class_of) in
            partitions.map(|own| (own.classes, &own.class_of)).collect::<BTreeMap<_, _>>()
        {
            contents.add(&format!("partition{classes}"), class_of);
        }
        self.factors.iter().zip(NAMES).for_each(|(factor, name)| factor.write(name, &mut contents));
        contents
    }
}
