//! The whole-sentence exponential model (Rosenfeld, Chen and Zhu 2001):
//! `p(s) = p0(s) exp(sum_i l_i f_i(s)) / Z`, over any left-to-right model `p0`.
//!
//! The sum is called the exponent here, and is in nats. It is capped, at about the logarithm of the
//! square root of a sample's size (Ionides 2008). Otherwise a loop such as "no no no ..." can gain more
//! with each word than it costs, so that no sample shows how large `Z` is, if it is finite at all.
//!
//! The weights of the user's functions come
//! first, and then those of the features that have keys.

mod backoffs;
mod chains;
mod chunks;
mod draws;
mod features;
mod finder;
mod fit;
mod options;
mod rounds;
mod rows;
mod select;
mod templates;
mod train;

use std::f64::consts::LOG10_E;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

pub use features::{Function, Room};
pub use options::{Kind, Method, SentenceOptions};
pub use train::Parts;

use super::{Batch, LanguageModel, Scorer, read_model};
use crate::base::runtime::cpu::dispatch;
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::tasks::tag::Tagger;
use crate::text::{Lexicon, WordId};
use crate::{Error, Result};
use chunks::Chunker;
use features::{Features, Named, Notes};
use finder::Finder;
use templates::Template;

/// What a fresh sample of the base model says about the model.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Normaliser {
    /// The natural logarithm of `Z`, and its standard error.
    log_z: f64,
    error: f64,
    /// The sentences of the sample, and its effective size once they are weighted.
    samples: usize,
    effective: f64,
    /// The greatest exponent among them.
    top: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct Description {
    options: SentenceOptions,
    templates: Vec<String>,
    functions: Vec<Named>,
    /// The strength of the prior, given or chosen.
    strength: f64,
    /// The sentences of a sample that the weights were fitted to.
    samples: usize,
    /// What the fitted weights were multiplied by, to suit the development text.
    scale: f32,
    /// Is added to every exponent, to bring `Z` near 1.
    bias: f32,
    /// The greatest exponent.
    cap: f32,
    normaliser: Normaliser,
    training_sentences: usize,
    training_words: usize,
    features: usize,
    /// The features, and the parameters of the base model.
    parameters: u64,
}

/// How often a feature shows. The counts are of sentences, in a text of the training text's size;
/// for a function they are sums of its values.
#[derive(Serialize)]
pub struct Discrepancy<'a> {
    feature: &'a str,
    kind: Kind,
    /// In the training text, from the base model, and from this model.
    real: f32,
    base: f32,
    model: f32,
    /// How many standard deviations the real count is above the base model's.
    z: f32,
    /// What one occurrence adds to a log10 score.
    weight: f64,
}

/// A language model that scores only whole sentences.
pub struct SentenceModel {
    base: Arc<dyn LanguageModel>,
    /// See [`Self::prepare_draws`].
    base_length: OnceLock<usize>,
    features: Features,
    keys: Array<u64>,
    weights: Array<f32>,
    /// From a key to the bits of its weight.
    table: Finder,
    /// For each key, its template; and its name, on a line of its own.
    sources: Array<u8>,
    names: Array<u8>,
    /// For each weight, the `real`, `base`, `model` and `z` of a [`Discrepancy`].
    counts: Array<[f32; 4]>,
    description: Description,
}

impl SentenceModel {
    /// The `kind` of its model files.
    pub const KIND: &str = "sentence";

    /// The model that it corrects.
    pub fn base(&self) -> &Arc<dyn LanguageModel> {
        &self.base
    }

    /// The tagger and the chunker of its chunk features.
    pub fn taggers(&self) -> [Option<&Arc<Tagger>>; 2] {
        self.features
            .chunker
            .as_ref()
            .map(Chunker::taggers)
            .map_or([None; 2], |(tagger, chunker)| [tagger, Some(chunker)])
    }

    /// Gives a model that was read its functions, in the order of its description. Only the first call counts.
    pub fn attach(&self, functions: Vec<Function>) {
        self.features.functions.get_or_init(|| functions);
    }

    /// The `count` features that the base model gets most wrong, the worst first; of any kind, or of one.
    pub fn explain(&self, count: usize, wanted: Option<Kind>) -> Vec<Discrepancy<'_>> {
        let Features { named, templates, .. } = &self.features;
        let names =
            self.names.split(|&byte| byte == b'\n').map(|name| std::str::from_utf8(name).unwrap_or_default());
        let keyed =
            names.zip(&*self.sources).map(|(name, &source)| (name, templates[usize::from(source)].kind, 1.0));
        let all = named.iter().map(|own| (&*own.name, Kind::Function, own.unit)).chain(keyed);
        let mut found: Vec<_> = all
            .zip(self.counts.iter().zip(&*self.weights))
            .map(|((feature, kind, unit), (&[real, base, model, z], &weight))| Discrepancy {
                feature,
                kind,
                real,
                base,
                model,
                z,
                weight: f64::from(weight) * LOG10_E / unit,
            })
            .collect();
        found.retain(|own| wanted.is_none_or(|kind| kind == own.kind));
        found.sort_by(|a, b| b.z.abs().total_cmp(&a.z.abs()));
        found.truncate(count);
        found
    }

    fn set_weights(&mut self, weights: Array<f32>) {
        let bits = weights[self.features.named.len()..].iter().map(|weight| weight.to_bits());
        self.table = Finder::new(self.keys.iter().copied().zip(bits));
        self.weights = weights;
    }

    /// The exponent of each sentence of `ids`. It leaves `room` turned to them.
    fn exponents(&self, ids: &[WordId], notes: &Notes, room: &mut Room) -> Vec<f32> {
        let Room { views, keys, places, sums } = room;
        sums.clear();
        sums.resize(ids.len(), 0.0);
        dispatch(
            #[inline(always)]
            || {
                self.features.view(ids, notes, views);
                for template in &self.features.templates {
                    template.keys(views, &notes.chunks, keys);
                    self.table.find(keys, places, |place, bits| sums[place] += f32::from_bits(bits));
                }
            },
        );
        let exponent = |(sentence, span): (usize, &std::ops::Range<usize>)| {
            let own = self
                .features
                .values(notes, sentence)
                .zip(&*self.weights)
                .map(|(value, weight)| value * weight);
            (sums[span.clone()].iter().copied().chain(own).sum::<f32>() + self.description.bias)
                .min(self.description.cap)
        };
        views.spans.iter().enumerate().map(exponent).collect()
    }

    /// Scores `batch` with the base model, and gives the [`Self::exponents`].
    fn weigh(&self, batch: &mut Batch) -> Result<Vec<f32>> {
        self.base.score_batch(batch);
        let mut notes = self.features.notes(&batch.ids, self.lexicon())?;
        if self.features.see_backoffs() {
            notes.backoffs = backoffs::of(&batch.ids, &batch.lengths, self.base.order());
        }
        Ok(self.exponents(&batch.ids, &notes, &mut batch.sentence))
    }

    /// Uses the arrays of `file` in place. A model with functions then needs [`Self::attach`].
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let parse = |name: &String| {
            Template::parse(name).ok_or_else(|| {
                Error::Model(format!("this release has no features of the form {name:?}; upgrade Corpuscle"))
            })
        };
        let templates: Vec<Template> = description.templates.iter().map(parse).collect::<Result<_>>()?;
        let chunked = templates.iter().any(|template| template.kind == Kind::Chunk);
        let features = Features {
            templates,
            classes: file.array("classes")?,
            chunker: chunked.then(|| Chunker::read(file)).transpose()?,
            named: description.functions.clone(),
            functions: OnceLock::new(),
        };
        let mut model = Self {
            base: read_model(&file.part("base")?)?,
            base_length: OnceLock::new(),
            features,
            keys: file.array("keys")?,
            weights: file.array("weights")?,
            table: Finder::new([].into_iter()),
            sources: file.array("sources")?,
            names: file.array("names")?,
            counts: file.array("counts")?,
            description,
        };
        let Self { features, keys, sources, .. } = &model;
        if [model.weights.len(), model.counts.len()] != [features.named.len() + keys.len(); 2]
            || sources.len() != keys.len()
            || sources.iter().any(|&source| usize::from(source) >= features.templates.len())
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        model.set_weights(model.weights.clone());
        Ok(model)
    }
}

impl Scorer for SentenceModel {
    fn lexicon(&self) -> &Lexicon {
        self.base.lexicon()
    }

    /// Words keep the base model's scores, and the last place of a sentence takes the rest.
    fn score_batch(&self, batch: &mut Batch) {
        match self.weigh(batch) {
            Ok(exponents) => {
                for (span, exponent) in
                    batch.sentence.views.spans.iter().zip(exponents).filter(|(span, _)| !span.is_empty())
                {
                    batch.log_probs[span.end - 1] +=
                        ((f64::from(exponent) - self.description.normaliser.log_z) * LOG10_E) as f32;
                }
            }
            Err(error) => batch.failure = Some(error),
        }
    }
}

impl Stored for SentenceModel {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add("classes", &self.features.classes);
        contents.add("keys", &self.keys);
        contents.add("weights", &self.weights);
        contents.add("sources", &self.sources);
        contents.add("names", &self.names);
        contents.add("counts", &self.counts);
        contents.add_part("base", self.base.contents());
        self.features.chunker.iter().for_each(|chunker| chunker.write(&mut contents));
        contents
    }
}
