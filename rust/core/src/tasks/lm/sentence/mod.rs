//! The whole-sentence exponential model (Rosenfeld, Chen and Zhu 2001):
//! `p(s) = p0(s) exp(sum_i l_i f_i(s)) / Z`, over any left-to-right *base model* `p0`.
//!
//! The sum is called the *exponent* here, and is in nats. It is capped, at about the logarithm of the square
//! root of a sample's size (Ionides 2008). Otherwise a loop such as "no no no ..." can gain more with each
//! word than it costs, so that no sample shows how large `Z` is, if it is finite at all.
//!
//! A feature `f_i` is either one of the user's *functions*, or a *keyed* feature that one of the `templates`
//! makes and a 64-bit key identifies. The functions come first among the weights.
//!
//! `train` prepares the text, and then each of the `rounds` draws a sample (`sampling`, `chains`), adds the
//! features on which it differs from the text (`select`), and fits their weights (`fit`).

mod backoffs;
mod chains;
mod chunks;
mod explain;
mod features;
mod filtered_table;
mod fit;
mod matrix;
mod options;
mod rounds;
mod sampling;
mod select;
mod templates;
mod train;
mod values;
mod views;

use std::f64::consts::LOG10_E;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

pub use explain::Discrepancy;
pub use features::{FeatureFunction, SentenceScratch};
pub use options::{FeatureKind, SamplingMethod, SentenceOptions};
pub use train::SentenceModelParts;

use super::read_model;
use crate::base::runtime::cpu::dispatch;
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::learn::language_model::{Batch, LanguageModel, Scorer};
use crate::tasks::tag::Tagger;
use crate::text::{Lexicon, WordId};
use crate::{Error, Result};
use backoffs::backoff_lengths;
use chunks::ShallowParser;
use features::{Annotations, FeatureExtractor, FunctionInfo};
use filtered_table::FilteredTable;
use matrix::Parameters;
use templates::Template;

/// The estimate of `Z` from a fresh sample of the base model.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Normaliser {
    /// The natural logarithm of `Z`.
    log_z: f64,
    /// The standard error of `log_z`.
    #[serde(rename = "error")]
    standard_error: f64,
    /// The sentences of the sample.
    samples: usize,
    /// The effective size of the sample once it is weighted.
    #[serde(rename = "effective")]
    effective_samples: f64,
    /// The greatest exponent in the sample.
    #[serde(rename = "top")]
    max_exponent: f64,
}

/// The JSON description in the model file.
#[derive(Default, Serialize, Deserialize)]
struct Description {
    options: SentenceOptions,
    /// The names of the templates.
    templates: Vec<String>,
    functions: Vec<FunctionInfo>,
    /// The strength of the prior, whether the user set it or it was tuned.
    strength: f64,
    /// The sentences of a sample that the weights were fitted to.
    samples: usize,
    /// What the fitted weights were multiplied by, to suit the development text.
    scale: f32,
    /// The constant in every exponent, which brings `Z` near 1.
    bias: f32,
    /// No exponent is greater than this.
    cap: f32,
    normaliser: Normaliser,
    training_sentences: usize,
    training_words: usize,
    /// The number of features, with the functions.
    features: usize,
    /// The number of features plus the parameters of the base model.
    parameters: u64,
}

/// A language model that scores only whole sentences.
///
/// ```
/// use std::sync::Arc;
///
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::lm::{FeatureKind, NgramOptions, SentenceModelParts, SentenceModel, SentenceOptions, Trainer};
/// use corpuscle_core::text::{Block, Collector, TextOptions};
///
/// // A unigram model cannot know that all sentences have three words.
/// let lines = "a b c\nc a b\n".repeat(50);
/// let job = Job::default();
/// let mut base = Trainer::new(NgramOptions { order: 1, ..Default::default() }, None)?;
/// base.read_text(&Block::new(&lines), &job)?;
/// let base = Arc::new(base.finish(&job)?);
/// let parts = SentenceModelParts { base, tagger: None, chunker: None, functions: Vec::new() };
///
/// let mut text = Collector::new(TextOptions::default().into(), None)?;
/// text.read(&Block::new(&lines), &job)?;
/// let options = SentenceOptions { features: vec![FeatureKind::Length], samples: Some(2000), ..Default::default() };
/// let model = SentenceModel::train(parts, text, None, options, &job)?;
/// assert_eq!(serde_json::json!(model.explain(1, None))[0]["feature"], "length 3");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct SentenceModel {
    base: Arc<dyn LanguageModel>,
    /// What [`Self::prepare_sampling`] has found.
    mean_base_length: OnceLock<usize>,
    extractor: FeatureExtractor,
    /// The key of each keyed feature.
    keys: Array<u64>,
    /// The weight of each function, and then of each keyed feature.
    weights: Array<f32>,
    /// Maps a key to the bits of its weight.
    weights_by_key: FilteredTable,
    /// The template of each keyed feature.
    template_indices: Array<u8>,
    /// The name of each keyed feature, on a line of its own.
    names: Array<u8>,
    /// For each weight, the `real`, `base`, `model` and `z` of its [`Discrepancy`].
    discrepancy_counts: Array<[f32; 4]>,
    description: Description,
}

impl SentenceModel {
    /// The `kind` of its model files.
    pub const KIND: &str = "sentence";

    /// The model that this one corrects.
    pub fn base(&self) -> &Arc<dyn LanguageModel> {
        &self.base
    }

    /// The tagger that gives the chunker parts of speech, if there is one.
    pub fn tagger(&self) -> Option<&Arc<Tagger>> {
        self.extractor.parser.as_ref()?.tagger.as_ref()
    }

    /// The chunker, if the model has chunk features.
    pub fn chunker(&self) -> Option<&Arc<Tagger>> {
        self.extractor.parser.as_ref().map(|parser| &parser.chunker)
    }

    /// Gives a model that was read its functions, in the order of its description. Only the first call
    /// counts.
    pub fn attach(&self, functions: Vec<FeatureFunction>) {
        self.extractor.functions.get_or_init(|| functions);
    }

    /// A copy of the weights, the bias and the cap.
    fn parameters_to_fit(&self) -> Parameters {
        Parameters { weights: self.weights.to_vec(), bias: self.description.bias, cap: self.description.cap }
    }

    fn set_weights(&mut self, weights: Array<f32>) {
        let keyed_weights =
            weights[self.extractor.function_infos.len()..].iter().map(|weight| weight.to_bits());
        self.weights_by_key = FilteredTable::new(self.keys.iter().copied().zip(keyed_weights));
        self.weights = weights;
    }

    /// The exponent of each sentence of `ids`. The views of `ids` stay in `scratch`.
    fn exponents(
        &self,
        ids: &[WordId],
        annotations: &Annotations,
        scratch: &mut SentenceScratch,
    ) -> Vec<f32> {
        let SentenceScratch { views, keys, lookups, weight_sums } = scratch;
        weight_sums.clear();
        weight_sums.resize(ids.len(), 0.0);
        dispatch(
            #[inline(always)]
            || {
                self.extractor.load_views(ids, annotations, views);
                for template in &self.extractor.templates {
                    template.keys(views, &annotations.chunk_starts, keys);
                    self.weights_by_key
                        .find(keys, lookups, |position, bits| weight_sums[position] += f32::from_bits(bits));
                }
            },
        );
        let exponent = |(sentence, span): (usize, &Range<usize>)| {
            let function_features = self.extractor.function_features(annotations, sentence);
            let function_terms =
                function_features.zip(&*self.weights).map(|(feature, weight)| feature * weight);
            let sum = weight_sums[span.clone()].iter().copied().chain(function_terms).sum::<f32>();
            (sum + self.description.bias).min(self.description.cap)
        };
        views.spans.iter().enumerate().map(exponent).collect()
    }

    /// Scores `batch` with the base model, and returns what features need to know of its sentences.
    fn score_base_and_annotate(&self, batch: &mut Batch) -> Result<Annotations> {
        self.base.score_batch(batch);
        let mut annotations = self.extractor.annotate(&batch.ids, self.lexicon())?;
        if self.extractor.needs_backoffs() {
            annotations.backoff_lengths = backoff_lengths(&batch.ids, &batch.lengths, self.base.order());
        }
        Ok(annotations)
    }

    /// Scores `batch` with the base model, and returns the exponent of each of its sentences.
    fn score_base_and_exponents(&self, batch: &mut Batch) -> Result<Vec<f32>> {
        let annotations = self.score_base_and_annotate(batch)?;
        Ok(self.exponents(&batch.ids, &annotations, batch.scratch.get()))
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
        let has_chunk_features = templates.iter().any(|template| template.kind == FeatureKind::Chunk);
        let extractor = FeatureExtractor {
            templates,
            symbols: file.array("classes")?,
            parser: has_chunk_features.then(|| ShallowParser::read(file)).transpose()?,
            function_infos: description.functions.clone(),
            functions: OnceLock::new(),
        };
        let mut model = Self {
            base: read_model(&file.part("base")?)?,
            mean_base_length: OnceLock::new(),
            extractor,
            keys: file.array("keys")?,
            weights: file.array("weights")?,
            weights_by_key: FilteredTable::empty(),
            template_indices: file.array("sources")?,
            names: file.array("names")?,
            discrepancy_counts: file.array("counts")?,
            description,
        };
        let Self { extractor, keys, weights, template_indices, discrepancy_counts, .. } = &model;
        let feature_count = extractor.function_infos.len() + keys.len();
        if weights.len() != feature_count
            || discrepancy_counts.len() != feature_count
            || template_indices.len() != keys.len()
            || template_indices.iter().any(|&index| usize::from(index) >= extractor.templates.len())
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

    /// Words keep the base model's scores, and the last position of a sentence also gets `exponent - ln Z`,
    /// in log10.
    fn score_batch(&self, batch: &mut Batch) {
        match self.score_base_and_exponents(batch) {
            Ok(exponents) => {
                let spans = &batch.scratch.get::<SentenceScratch>().views.spans;
                for (span, exponent) in spans.iter().zip(exponents).filter(|(span, _)| !span.is_empty()) {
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
        contents.add("classes", &self.extractor.symbols);
        contents.add("keys", &self.keys);
        contents.add("weights", &self.weights);
        contents.add("sources", &self.template_indices);
        contents.add("names", &self.names);
        contents.add("counts", &self.discrepancy_counts);
        contents.add_part("base", self.base.contents());
        if let Some(parser) = &self.extractor.parser {
            parser.write(&mut contents);
        }
        contents
    }
}
