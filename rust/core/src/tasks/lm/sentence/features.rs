//! All that a model can see of a sentence: its templates, its taggers and the user's functions.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::chunks::Chunker;
use super::options::Kind;
use super::templates::{Classes, Template, Views};
use crate::tasks::lm::sample::{sentences, words};
use crate::text::{Lexicon, WordId};
use crate::{Error, Result};

/// A user's feature: a finite number for each of some sentences. Any thread may call it.
pub type Function = Arc<dyn Fn(Vec<String>) -> Result<Vec<f64>> + Send + Sync>;

/// What a model keeps of a [`Function`]. Its feature is `(value - centre) / unit`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Named {
    pub name: String,
    pub centre: f64,
    pub unit: f64,
}

/// What is too dear to work out twice about some sentences.
#[derive(Default)]
pub struct Notes {
    /// See [`Chunker::parse`].
    pub chunks: Vec<u32>,
    /// See [`super::backoffs`].
    pub backoffs: Vec<u8>,
    /// For each function, its value for each sentence.
    pub values: Vec<Vec<f64>>,
}

/// Sentences, laid out as in a batch, with their notes.
#[derive(Default)]
pub struct Piece {
    pub ids: Vec<WordId>,
    pub notes: Notes,
    /// For each sentence, the logarithm of how much likelier it was to be drawn than the base model
    /// makes it, up to a constant.
    pub offsets: Vec<f32>,
}

/// Reusable memory for finding features on one thread.
#[derive(Default)]
pub struct Room {
    pub views: Views,
    pub keys: Vec<u64>,
    pub places: Vec<u32>,
    /// A number for each place.
    pub sums: Vec<f32>,
}

/// The sources of features.
pub struct Features {
    pub templates: Vec<Template>,
    pub classes: Classes,
    pub chunker: Option<Chunker>,
    pub named: Vec<Named>,
    /// One for each of `named`. A file never holds them.
    pub functions: OnceLock<Vec<Function>>,
}

impl Features {
    /// Runs the taggers and the functions.
    pub fn notes(&self, ids: &[WordId], lexicon: &Lexicon) -> Result<Notes> {
        let chunks = self.chunker.as_ref().map(|chunker| chunker.parse(ids, &lexicon.vocabulary));
        let mut notes = Notes {
            backoffs: Vec::new(),
            chunks: chunks.unwrap_or_default(),
            values: vec![Vec::new(); self.named.len()],
        };
        if self.named.is_empty() || ids.is_empty() {
            return Ok(notes);
        }
        let texts: Vec<String> = sentences(ids).map(|sentence| lexicon.join(words(sentence))).collect();
        for (at, (Named { name, .. }, values)) in self.named.iter().zip(&mut notes.values).enumerate() {
            let function = self.functions.get().and_then(|functions| functions.get(at));
            *values = function
                .ok_or_else(|| Error::Option(format!("the model needs its function {name:?}")))?(
                texts.clone(),
            )?;
            if values.len() != texts.len() {
                let (found, wanted) = (values.len(), texts.len());
                return Err(Error::Input(format!(
                    "the function {name:?} gave {found} values for {wanted} sentences; it must give one for each"
                )));
            }
            if let Some((value, text)) =
                values.iter().zip(&texts).find(|(value, _)| value.is_nan() || value.abs() > 1e18)
            {
                let text: String = text.chars().take(60).collect();
                return Err(Error::Input(format!(
                    "the function {name:?} gave {value:?} for {text:?}; it must give numbers from -1e18 to 1e18"
                )));
            }
        }
        Ok(notes)
    }

    pub fn see_backoffs(&self) -> bool {
        self.templates.iter().any(Template::sees_backoffs)
    }

    /// Turns `views` to `ids`.
    #[inline(always)]
    pub fn view(&self, ids: &[WordId], notes: &Notes, views: &mut Views) {
        views.set(
            ids,
            &notes.backoffs,
            &self.classes,
            self.templates.iter().any(|template| template.kind == Kind::Repeat),
        );
    }

    /// The feature of each function, for one sentence.
    #[inline(always)]
    pub fn values<'a>(&'a self, notes: &'a Notes, sentence: usize) -> impl Iterator<Item = f32> + 'a {
        let value = move |(own, values): (&Named, &Vec<f64>)| {
            ((values[sentence] - own.centre) / own.unit).clamp(-1e6, 1e6) as f32
        };
        self.named.iter().zip(&notes.values).map(value)
    }
}
