//! Linear interpolation of language models of any kinds (Jelinek and Mercer 1980).
//!
//! The vocabulary is the union of the components'. A component shares its probability of `<unk>` evenly
//! between `<unk>` and the words that it lacks, so that its distribution still sums to 1.

mod flatten;
mod weights;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::preprocessing;
use super::read_model;
use crate::base::runtime::math::{exp32, log10};
use crate::base::runtime::{Job, Random, cpu, running_sums};
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::learn::language_model::{BREAK, Batch, LanguageModel, MAX_ORDER, Score, Scorer, State};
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

/// One of the mixed models, with the maps between its vocabulary and the mixture's.
struct Component {
    model: Arc<dyn LanguageModel>,
    /// The component's id for each word of the mixture.
    ids: Array<WordId>,
    /// The mixture's id for each word of the component.
    mixture_ids: Array<WordId>,
    /// The words of the mixture that the component scores as `<unk>`.
    unknown: Array<WordId>,
}

impl Component {
    #[inline(always)]
    fn id(&self, word: WordId) -> WordId {
        self.ids.get(word as usize).copied().unwrap_or(BREAK)
    }

    /// The log10 probability of one word of the mixture, if the component gives `log_prob` to its `id` for the word.
    #[inline(always)]
    fn mixture_log_prob(&self, id: WordId, log_prob: f32) -> f32 {
        if id == UNKNOWN { log_prob - log10(self.unknown.len() as f32) } else { log_prob }
    }

    /// The end of `history`, in the component's ids.
    fn history<'a>(&self, history: &[WordId], buffer: &'a mut [WordId; MAX_ORDER]) -> &'a [WordId] {
        let recent = &history[history.len().saturating_sub(MAX_ORDER)..];
        buffer.iter_mut().zip(recent).for_each(|(id, &word)| *id = self.id(word));
        &buffer[..recent.len()]
    }

    fn score_batch(&self, words: &[WordId], batch: &mut Batch) {
        batch.ids.clear();
        batch.ids.extend(words.iter().map(|&word| self.id(word)));
        self.model.score_batch(batch);
        batch
            .log_probs
            .iter_mut()
            .zip(&batch.ids)
            .for_each(|(log_prob, &id)| *log_prob = self.mixture_log_prob(id, *log_prob));
    }
}

/// `log10(10^a + 10^b)`.
#[inline(always)]
fn log_sum(a: f32, b: f32) -> f32 {
    a.max(b) + log10(1.0 + exp32(-(a - b).abs() * std::f32::consts::LN_10))
}

/// A weighted sum of models.
///
/// ```
/// use std::sync::Arc;
/// use corpuscle_core::learn::language_model::Scorer;
/// use corpuscle_core::tasks::lm::{Mixture, NgramOptions, Trainer};
/// use corpuscle_core::{base::runtime::Job, text::Block};
///
/// let job = Job::default();
/// let train = |text| {
///     let mut trainer = Trainer::new(NgramOptions::default(), None)?;
///     trainer.read_text(&Block::new(text), &job)?;
///     trainer.finish(&job).map(Arc::new)
/// };
/// let mixture = Mixture::new(vec![train("a cat\n")?, train("a dog\n")?], &[0.7, 0.3])?;
/// assert_eq!(mixture.lexicon().vocabulary.size(), 6); // Three words and three markers.
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Mixture {
    lexicon: Lexicon,
    components: Vec<Component>,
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
        if let Some(other) = models.iter().position(|model| !model.lexicon().splits_like(models[0].lexicon()))
        {
            return Err(Error::Input(format!(
                "models 1 and {} split text differently, so they cannot be mixed; train them with the same {}",
                other + 1,
                preprocessing::splitting_options()
            )));
        }
        let mut words = Interner::default();
        let mut add_words = |model: &Arc<dyn LanguageModel>| {
            let vocabulary = &model.lexicon().vocabulary;
            vocabulary.require_spellings("a mixture")?;
            let id = |id: WordId| {
                if (id as usize) < MARKERS.len() {
                    Ok(id)
                } else {
                    words.intern(vocabulary.word(id).as_bytes())
                }
            };
            (0..vocabulary.size() as WordId).map(id).collect::<Result<Vec<_>>>()
        };
        let all_mixture_ids = models.iter().map(&mut add_words).collect::<Result<Vec<_>>>()?;
        let size = words.size();
        let description = Description {
            order: models.iter().map(|model| model.order()).max().unwrap_or(1),
            weights: weights.iter().map(|weight| weight / total).collect(),
            vocabulary: size,
            parameters: models.iter().map(|model| model.parameters()).sum(),
            text,
        };
        let component = |(model, mixture_ids): (_, Vec<WordId>)| {
            let mut ids = vec![UNKNOWN; size];
            (0..).zip(&mixture_ids).for_each(|(id, &word)| ids[word as usize] = id);
            let unknown: Vec<WordId> =
                (0..size as WordId).filter(|&word| ids[word as usize] == UNKNOWN).collect();
            Component { model, ids: ids.into(), mixture_ids: mixture_ids.into(), unknown: unknown.into() }
        };
        let lexicon =
            Lexicon::new(text, words.finish_in_order()).after(models[0].lexicon().preprocessing.clone());
        Ok(Self {
            lexicon,
            components: models.into_iter().zip(all_mixture_ids).map(component).collect(),
            description,
        })
    }

    /// The mixed models.
    pub fn models(&self) -> impl Iterator<Item = &Arc<dyn LanguageModel>> {
        self.components.iter().map(|component| &component.model)
    }

    /// The components with the log10 of their weights, except those of weight zero.
    fn weighted(&self) -> impl Iterator<Item = (&Component, f32)> {
        let pairs = self.components.iter().zip(self.description.weights.iter().map(|&weight| weight as f32));
        pairs.filter(|(_, weight)| weight.is_normal()).map(|(component, weight)| (component, log10(weight)))
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let lexicon = preprocessing::read(Lexicon::new(description.text, Vocabulary::read(file)?), file)?;
        let component = |number: usize| {
            let array = |name| file.array::<WordId>(&format!("words{number}.{name}"));
            let model = read_model(&file.part(&format!("model{number}"))?)?;
            let component = Component {
                model,
                ids: array("ids")?,
                mixture_ids: array("back")?,
                unknown: array("unknown")?,
            };
            let size = lexicon.vocabulary.size();
            let component_size = component.model.lexicon().vocabulary.size();
            let within = |ids: &[WordId], size: usize| ids.iter().all(|&id| (id as usize) < size);
            let is_valid = (component.ids.len(), component.mixture_ids.len()) == (size, component_size)
                && !component.unknown.is_empty()
                && within(&component.ids, component_size)
                && within(&component.mixture_ids, size)
                && within(&component.unknown, size);
            if is_valid { Ok(component) } else { Err(Error::damaged("its vocabularies disagree")) }
        };
        let components: Vec<Component> =
            (1..=description.weights.len()).map(component).collect::<Result<_>>()?;
        if components.iter().map(|component| component.model.order()).max() != Some(description.order) {
            return Err(Error::damaged("its order"));
        }
        Ok(Self { lexicon, components, description })
    }
}

impl Scorer for Mixture {
    fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    fn score_batch(&self, batch: &mut Batch) {
        let Batch { ids, log_probs, lengths, scratch, .. } = batch;
        let inner: &mut Batch = scratch.get();
        log_probs.clear();
        log_probs.resize(ids.len(), f32::MIN);
        lengths.clear();
        lengths.resize(ids.len(), 1);
        for (component, weight) in self.weighted() {
            component.score_batch(ids, inner);
            cpu::dispatch(
                #[inline(always)]
                || {
                    log_probs
                        .iter_mut()
                        .zip(&inner.log_probs)
                        .for_each(|(sum, log_prob)| *sum = log_sum(*sum, log_prob + weight));
                },
            );
            lengths
                .iter_mut()
                .zip(&inner.lengths)
                .for_each(|(longest, &length)| *longest = length.max(*longest));
        }
    }
}

impl LanguageModel for Mixture {
    fn order(&self) -> usize {
        self.description.order
    }

    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        let add = |sum: Score, (component, weight): (&Component, f32)| {
            let before = component.model.state_after(component.history(state.items(), &mut [0; MAX_ORDER]));
            let score = component.model.score(&before, component.id(word)).0;
            Score {
                log_prob: log_sum(
                    sum.log_prob,
                    component.mixture_log_prob(component.id(word), score.log_prob) + weight,
                ),
                length: sum.length.max(score.length),
            }
        };
        (
            self.weighted().fold(Score { log_prob: f32::MIN, length: 1 }, add),
            state.with_word(word, self.order()),
        )
    }

    fn state_after(&self, history: &[WordId]) -> State {
        State::of_words(history, self.order())
    }

    fn prepare_draws(&self, job: &Job) -> Result<()> {
        self.components.iter().try_for_each(|component| component.model.prepare_draws(job))
    }

    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        let component =
            &self.components[random.pick(&running_sums(self.description.weights.iter().copied()))];
        match component.model.draw(component.history(history, &mut [0; MAX_ORDER]), random) {
            UNKNOWN => component.unknown[(random.uniform() * component.unknown.len() as f64) as usize],
            id => component.mixture_ids[id as usize],
        }
    }
}

impl Stored for Mixture {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        preprocessing::write(&self.lexicon, &mut contents);
        for (number, component) in (1..).zip(&self.components) {
            for (name, ids) in
                [("ids", &component.ids), ("back", &component.mixture_ids), ("unknown", &component.unknown)]
            {
                contents.add(&format!("words{number}.{name}"), ids);
            }
            contents.add_part(&format!("model{number}"), component.model.contents());
        }
        contents
    }
}
