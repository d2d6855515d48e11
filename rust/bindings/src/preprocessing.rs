//! What a language model does to raw text, as it comes from Python.

use std::sync::Arc;

use corpuscle_core::formats::sentencepiece;
use corpuscle_core::text::preprocess;
use pyo3::inspect::PyStaticExpr;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::type_hint_identifier;

use crate::error::to_python;
use crate::hints::{Hint, Typed};
use crate::json::choice;

/// The name of a normalisation, and the bytes of a SentencePiece file.
pub type Preprocessing = Typed<PreprocessingFields>;

#[derive(FromPyObject)]
pub struct PreprocessingFields {
    normalize: Option<String>,
    pieces: Option<PyBackedBytes>,
}

impl Hint for PreprocessingFields {
    const HINT: PyStaticExpr = type_hint_identifier!("corpuscle.io.preprocessing", "Preprocessing");
}

impl PreprocessingFields {
    pub fn to_core(&self) -> PyResult<Arc<preprocess::Preprocessing>> {
        let normalization = self.normalize.as_deref().map(choice).transpose()?;
        let pieces = self.pieces.as_ref().map(|bytes| sentencepiece::read(bytes.to_vec())).transpose();
        Ok(Arc::new(preprocess::Preprocessing::new(normalization, pieces.map_err(to_python)?)))
    }
}

/// Fails unless the bytes are a SentencePiece model that can be used.
#[pyfunction]
pub fn check_pieces(bytes: &[u8]) -> PyResult<()> {
    sentencepiece::read(bytes.to_vec()).map(drop).map_err(to_python)
}
