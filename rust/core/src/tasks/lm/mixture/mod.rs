//! Linear interpolation of language models of any kinds (Jelinek and Mercer 1980).
//!
//! The vocabulary is the union of the parts'. A part shares its probability of `<unk>` evenly
//! between that and the words that it lacks, so it still sums to 1.

mod flatten;
mod weights;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{BREAK, Batch, LanguageModel, MAX_ORDER, Score, Scorer, State, read_model};
use crate::base::runtime::math::{exp32, log10};
use crate::base::runtime::{Job, Random, cpu, running_sums};
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::text::{Interner, Lexicon, MARKERS, TextOptions, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// Sentences or n-grams that are scored together.
const PIECE: usize = 512;

#[derive(Serialize, Deserialize)]
struct Description {
    order: usize,
    weights: Vec<f64>,
    vocabulary: usize,
    parameters: u64,
    text: TextOptions,
}

struct Part {
    model: Arc<dyn LanguageModel>,
    /// Its id for each word of the mixture.
    ids: Array<WordId>,
    /// The mixture's id for each of its words.
    back: Array<WordId>,
    /// The words that it takes for `<unk>`.
    unknown: Array<WordId>,
}

impl Part {
    #[inline(always)]
    fn id(&self, word: WordId) -> WordId {
        self.ids.get(word as usize).copied().unwrap_or(BREAK)
    }

    /// The log10 probability of a word to which the part gives `log_prob` as its `id`.
    #[inline(always)]
    fn shared(&self, id: WordId, log_prob: f32) -> f32 {
        if id == UNKNOWN { log_prob - log10(self.unknown.len() as f32) } else { log_prob }
    }

    /// The end of `history` in its ids.
    fn history<'a>(&self, history: &[WordId], room: &'a mut [WordId; MAX_ORDER]) -> &'a [WordId] {
        let recent = &history[history.len().saturating_sub(MAX_ORDER)..];
        room.iter_mut().zip(recent).for_each(|(id, &word)| *id = self.id(word));
        &room[..recent.len()]
    }

    fn score_batch(&self, words: &[WordId], batch: &mut Batch) {
        batch.ids.clear();
        batch.ids.extend(words.iter().map(|&word| self.id(word)));
        self.model.score_batch(batch);
        batch
            .log_probs
            .iter_mut()
            .zip(&batch.ids)
            .for_each(|(log_prob, &id)| *log_prob = self.shared(id, *log_prob));
    }
}

/// `log10(10^a + 10^b)`.
#[inline(always)]
fn log_sum(a: f32, b: f32) -> f32 {
    a.max(b) + log10(1.0 + exp32(-(a - b).abs() * std::f32::consts::LN_10))
}

/// A weighted sum of models.
pub struct Mixture {
    lexicon: Lexicon,
    parts: Vec<Part>,
    description: Description,
}

impl Mixture {
    /// The `kind` of its model files.
    pub const KIND: &str = "mixture";

    /// Mixes `models` in proportion to `weights`.
    pub fn new(models: Vec<Arc<dyn LanguageModel>>, weights: &[f64]) -> Result<Self> {
        let total: f64 = weights.iter().sum();
        if weights.len() != models.len() || !total.is_normal() || weights.iter().any(|&weight| weight < 0.0) {
            return Err(Error::Option(format!(
                "give one weight for each of the {} models, none negative and not all 0",
                models.len()
            )));
        }
        let text = models[0].lexicon().text;
        if let Some(other) = models.iter().position(|model| !model.lexicon().text.splits_like(text)) {
            return Err(Error::Input(format!(
                "models 1 and {} split text differently, so they cannot be mixed; train them with the same --tokenize, --lowercase and version of the tokeniser",
                other + 1
            )));
        }
        let mut words = Interner::default();
        let mut own_ids = |model: &Arc<dyn LanguageModel>| {
            let own = &model.lexicon().vocabulary;
            let id = |id: WordId| {
                if (id as usize) < MARKERS.len() { Ok(id) } else { words.intern(own.word(id).as_bytes()) }
            };
            (0..own.size() as WordId).map(id).collect::<Result<Vec<_>>>()
        };
        let backs = models.iter().map(&mut own_ids).collect::<Result<Vec<_>>>()?;
        let size = words.size();
        let description = Description {
            order: models.iter().map(|model| model.order()).max().unwrap_or(1),
            weights: weights.iter().map(|weight| weight / total).collect(),
            vocabulary: size,
            parameters: models.iter().map(|model| model.parameters()).sum(),
            text,
        };
        let part = |(model, back): (_, Vec<WordId>)| {
            let mut ids = vec![UNKNOWN; size];
            (0..).zip(&back).for_each(|(id, &word)| ids[word as usize] = id);
            let unknown: Vec<WordId> =
                (0..size as WordId).filter(|&word| ids[word as usize] == UNKNOWN).collect();
            Part { model, ids: ids.into(), back: back.into(), unknown: unknown.into() }
        };
        let lexicon = Lexicon { text, vocabulary: words.finish_in_order() };
        Ok(Self { lexicon, parts: models.into_iter().zip(backs).map(part).collect(), description })
    }

    /// The parts.
    pub fn models(&self) -> impl Iterator<Item = &Arc<dyn LanguageModel>> {
        self.parts.iter().map(|part| &part.model)
    }

    /// The parts with the log10 of their weights, less those of weight zero.
    fn weighted(&self) -> impl Iterator<Item = (&Part, f32)> {
        let pairs = self.parts.iter().zip(self.description.weights.iter().map(|&weight| weight as f32));
        pairs.filter(|(_, weight)| weight.is_normal()).map(|(part, weight)| (part, log10(weight)))
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let lexicon = Lexicon { text: description.text, vocabulary: Vocabulary::read(file)? };
        let part = |number: usize| {
            let array = |name| file.array::<WordId>(&format!("words{number}.{name}"));
            let model = read_model(&file.part(&format!("model{number}"))?)?;
            let (part, size) = (
                Part { model, ids: array("ids")?, back: array("back")?, unknown: array("unknown")? },
                lexicon.vocabulary.size(),
            );
            let own = part.model.lexicon().vocabulary.size();
            let within = |ids: &[WordId], size: usize| ids.iter().all(|&id| (id as usize) < size);
            let sound = (part.ids.len(), part.back.len()) == (size, own)
                && !part.unknown.is_empty()
                && within(&part.ids, own)
                && within(&part.back, size)
                && within(&part.unknown, size);
            if sound { Ok(part) } else { Err(Error::damaged("its vocabularies disagree")) }
        };
        let parts: Vec<Part> = (1..=description.weights.len()).map(part).collect::<Result<_>>()?;
        if parts.iter().map(|part| part.model.order()).max() != Some(description.order) {
            return Err(Error::damaged("its order"));
        }
        Ok(Self { lexicon, parts, description })
    }
}

impl Scorer for Mixture {
    fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    fn score_batch(&self, batch: &mut Batch) {
        let Batch { ids, log_probs, lengths, inner, .. } = batch;
        let inner = inner.get_or_insert_default();
        log_probs.clear();
        log_probs.resize(ids.len(), f32::MIN);
        lengths.clear();
        lengths.resize(ids.len(), 1);
        for (part, weight) in self.weighted() {
            part.score_batch(ids, inner);
            cpu::dispatch(
                #[inline(always)]
                || {
                    log_probs
                        .iter_mut()
                        .zip(&inner.log_probs)
                        .for_each(|(sum, own)| *sum = log_sum(*sum, own + weight));
                },
            );
            lengths.iter_mut().zip(&inner.lengths).for_each(|(most, &own)| *most = own.max(*most));
        }
    }
}

impl LanguageModel for Mixture {
    fn order(&self) -> usize {
        self.description.order
    }

    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        let add = |sum: Score, (part, weight): (&Part, f32)| {
            let before = part.model.state_after(part.history(state.items(), &mut [0; MAX_ORDER]));
            let own = part.model.score(&before, part.id(word)).0;
            Score {
                log_prob: log_sum(sum.log_prob, part.shared(part.id(word), own.log_prob) + weight),
                length: sum.length.max(own.length),
            }
        };
        (
            self.weighted().fold(Score { log_prob: f32::MIN, length: 1 }, add),
            state.and_word(word, self.order()),
        )
    }

    fn state_after(&self, history: &[WordId]) -> State {
        State::of_words(history, self.order())
    }

    fn prepare_draws(&self, job: &Job) -> Result<()> {
        self.parts.iter().try_for_each(|part| part.model.prepare_draws(job))
    }

    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        let part = &self.parts[random.pick(&running_sums(self.description.weights.iter().copied()))];
        match part.model.draw(part.history(history, &mut [0; MAX_ORDER]), random) {
            UNKNOWN => part.unknown[(random.uniform() * part.unknown.len() as f64) as usize],
            id => part.back[id as usize],
        }
    }
}

impl Stored for Mixture {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        for (number, part) in (1..).zip(&self.parts) {
            for (name, ids) in [("ids", &part.ids), ("back", &part.back), ("unknown", &part.unknown)] {
                contents.add(&format!("words{number}.{name}"), ids);
            }
            contents.add_part(&format!("model{number}"), part.model.contents());
        }
        contents
    }
}
