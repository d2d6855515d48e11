//! Opens a language model of any kind.

use std::sync::Arc;

use super::{Factored, Mixture, Ngram, SentenceModel};
use crate::base::store::ModelFile;
use crate::learn::language_model::{LanguageModel, Scorer};
use crate::{Error, Result};

/// A language model of whichever kind `file` holds.
pub fn read_scorer(file: &ModelFile) -> Result<Arc<dyn Scorer>> {
    Ok(if file.kind() == SentenceModel::KIND {
        Arc::new(SentenceModel::read(file)?)
    } else {
        read_model(file)?
    })
}

/// A left-to-right model of whichever kind `file` holds.
pub fn read_model(file: &ModelFile) -> Result<Arc<dyn LanguageModel>> {
    Ok(match file.kind() {
        Ngram::KIND => Arc::new(Ngram::read(file)?),
        Factored::CLASS | Factored::MAXENT => Arc::new(Factored::read(file)?),
        Mixture::KIND => Arc::new(Mixture::read(file)?),
        kind => return Err(Error::Model(format!("this release has no language models of kind {kind}"))),
    })
}
