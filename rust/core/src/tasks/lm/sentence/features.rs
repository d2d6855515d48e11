//! The sources of a sentence's features: the templates, the shallow parser and the user's functions.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::chunks::ShallowParser;
use super::options::FeatureKind;
use super::templates::Template;
use super::views::{SymbolTable, Views};
use crate::tasks::lm::sample::{sentences, words};
use crate::text::{Lexicon, WordId};
use crate::{Error, Result};

/// A user's feature: a finite number for each of some sentences. Any thread may call it.
pub type FeatureFunction = Arc<dyn Fn(Vec<String>) -> Result<Vec<f64>> + Send + Sync>;

/// What a model file keeps of a [`FeatureFunction`]. Its feature is `(value - centre) / unit`.
#[derive(Clone, Serialize, Deserialize)]
pub struct FunctionInfo {
    pub name: String,
    pub centre: f64,
    pub unit: f64,
}

/// What features need to know of some sentences, and is too slow to compute twice.
#[derive(Default)]
pub struct Annotations {
    /// See [`ShallowParser::parse`]. It is empty without a parser.
    pub chunk_starts: Vec<u32>,
    /// See [`super::backoffs::backoff_lengths`]. It is empty unless a template needs it.
    pub backoff_lengths: Vec<u8>,
    /// For each function, its value for each sentence.
    pub function_values: Vec<Vec<f64>>,
}

/// The annotated sentences of one piece of parallel work, from the training text or from a sample.
#[derive(Default)]
pub struct Piece {
    /// The sentences, laid out as in a batch.
    pub ids: Vec<WordId>,
    pub annotations: Annotations,
    /// For each sentence, `ln(q(s) / p0(s))` up to a constant, where `q` is the distribution that it was
    /// drawn from. It is zero for a sentence of the base model `p0`, and for a real one.
    pub log_proposal_ratios: Vec<f32>,
}

impl Piece {
    pub fn sentence_count(&self) -> usize {
        self.log_proposal_ratios.len()
    }

    /// Only the sentences whose entry in `keep` is true.
    pub fn filter(&self, keep: &[bool]) -> Self {
        fn kept<T: Copy>(items: &[T], keep: &[bool]) -> Vec<T> {
            let mut kept: Vec<T> =
                items.iter().zip(keep).filter_map(|(&item, &keep)| keep.then_some(item)).collect();
            kept.shrink_to_fit();
            kept
        }
        let keep_positions: Vec<bool> = sentences(&self.ids)
            .zip(keep)
            .flat_map(|(sentence, &keep)| std::iter::repeat_n(keep, sentence.len()))
            .collect();
        let Annotations { chunk_starts, backoff_lengths, function_values } = &self.annotations;
        Self {
            ids: kept(&self.ids, &keep_positions),
            annotations: Annotations {
                chunk_starts: kept(chunk_starts, &keep_positions),
                backoff_lengths: kept(backoff_lengths, &keep_positions),
                function_values: function_values.iter().map(|values| kept(values, keep)).collect(),
            },
            log_proposal_ratios: kept(&self.log_proposal_ratios, keep),
        }
    }
}

/// Reusable memory for finding features on one thread.
#[derive(Default)]
pub struct SentenceScratch {
    pub views: Views,
    /// One template's key at each position.
    pub keys: Vec<u64>,
    /// The working memory of [`super::filtered_table::FilteredTable::find`].
    pub lookups: Vec<u32>,
    /// The sum of the weights of the features at each position.
    pub weight_sums: Vec<f32>,
}

/// Finds the features of sentences.
pub struct FeatureExtractor {
    pub templates: Vec<Template>,
    pub symbols: SymbolTable,
    pub parser: Option<ShallowParser>,
    pub function_infos: Vec<FunctionInfo>,
    /// One for each of `function_infos`. A file never holds them.
    pub functions: OnceLock<Vec<FeatureFunction>>,
}

impl FeatureExtractor {
    /// Runs the shallow parser and the functions on `ids`. The back-off lengths are left empty.
    pub fn annotate(&self, ids: &[WordId], lexicon: &Lexicon) -> Result<Annotations> {
        let chunk_starts = self.parser.as_ref().map(|parser| parser.parse(ids, &lexicon.vocabulary));
        let mut function_values = vec![Vec::new(); self.function_infos.len()];
        if !function_values.is_empty() && !ids.is_empty() {
            let texts: Vec<String> = sentences(ids).map(|sentence| lexicon.join(words(sentence))).collect();
            for (index, values) in function_values.iter_mut().enumerate() {
                *values = self.call_function(index, &texts)?;
            }
        }
        Ok(Annotations {
            chunk_starts: chunk_starts.unwrap_or_default(),
            backoff_lengths: Vec::new(),
            function_values,
        })
    }

    /// The values of one function for `texts`. Fails unless it gives a number of a sensible size for each.
    fn call_function(&self, index: usize, texts: &[String]) -> Result<Vec<f64>> {
        let name = &self.function_infos[index].name;
        let Some(function) = self.functions.get().and_then(|functions| functions.get(index)) else {
            return Err(Error::Option(format!("the model needs its function {name:?}")));
        };
        let values = function(texts.to_vec())?;
        if values.len() != texts.len() {
            return Err(Error::Input(format!(
                "the function {name:?} gave {} values for {} sentences; it must give one for each",
                values.len(),
                texts.len()
            )));
        }
        if let Some((value, text)) =
            values.iter().zip(texts).find(|(value, _)| value.is_nan() || value.abs() > 1e18)
        {
            let text: String = text.chars().take(60).collect();
            return Err(Error::Input(format!(
                "the function {name:?} gave {value:?} for {text:?}; it must give numbers from -1e18 to 1e18"
            )));
        }
        Ok(values)
    }

    /// Whether any template looks at how far the base model backed off.
    pub fn needs_backoffs(&self) -> bool {
        self.templates.iter().any(Template::needs_backoffs)
    }

    /// Whether the parser or a function must run on each sentence, which takes far longer than the templates
    /// do.
    pub fn is_slow(&self) -> bool {
        self.parser.is_some() || !self.function_infos.is_empty()
    }

    /// Fills `views` with what all the templates need of `ids`.
    #[inline(always)]
    pub fn load_views(&self, ids: &[WordId], annotations: &Annotations, views: &mut Views) {
        let with_repeats = self.templates.iter().any(|template| template.kind == FeatureKind::Repeat);
        views.load(ids, &annotations.backoff_lengths, &self.symbols, with_repeats);
    }

    /// The feature of each function, for one sentence.
    #[inline(always)]
    pub fn function_features<'a>(
        &'a self,
        annotations: &'a Annotations,
        sentence: usize,
    ) -> impl Iterator<Item = f32> + 'a {
        let standardise = move |(info, values): (&FunctionInfo, &Vec<f64>)| {
            ((values[sentence] - info.centre) / info.unit).clamp(-1e6, 1e6) as f32
        };
        self.function_infos.iter().zip(&annotations.function_values).map(standardise)
    }
}
