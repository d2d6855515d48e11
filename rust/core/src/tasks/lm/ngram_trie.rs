//! An n-gram model that has no layout for queries yet.

use std::sync::Arc;

use super::compact::Compact;
use super::fast::BuiltFast;
use super::ngram::{Tables, contents_without_tables};
use super::trie::BackoffTrie;
use super::{Description, Ngram, Storage, TrainingInfo, preprocessing};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::{Contents, Stored};
use crate::text::Lexicon;
use crate::text::preprocess::Preprocessing;

/// The sorted n-grams of a model, which may be on disk. They can be laid out, or written as an ARPA file.
pub struct NgramTrie {
    pub(super) lexicon: Lexicon,
    pub(super) model: BackoffTrie,
    pub(super) description: Description,
}

impl NgramTrie {
    pub(super) fn new(
        lexicon: Lexicon,
        model: BackoffTrie,
        training: Option<TrainingInfo>,
        job: &Job,
    ) -> Result<Self> {
        let description = Description {
            ngrams: model.trie.sizes(),
            parameters: model.parameters(job)?,
            storage: Storage::Fast,
            text: lexicon.text,
            training,
            pruned: None,
            kenlm: None,
        };
        Ok(Self { lexicon, model, description })
    }

    /// The options and sizes.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// See [`Ngram::after`].
    pub fn after(self, steps: Arc<Preprocessing>) -> Result<Self> {
        Ok(Self { lexicon: preprocessing::with_steps(self.lexicon, steps)?, ..self })
    }

    /// The model for queries. Tables that are on disk are mapped.
    pub fn lay_out(self, storage: Storage, job: &Job) -> Result<Ngram> {
        storage.validate()?;
        let tables = match storage {
            Storage::Compact { bits } => Tables::Compact(Compact::new(&self.model, bits, job)?),
            _ => Tables::Fast(BuiltFast::new(self.model, job)?.open(job)?),
        };
        Ok(Ngram::of_tables(self.lexicon, tables, Description { storage, ..self.description }))
    }

    /// The same model, only to be saved. Fast tables stay on disk, and so take neither memory nor addresses.
    pub fn lay_out_to_save(self, storage: Storage, job: &Job) -> Result<Arc<dyn Stored>> {
        if storage != Storage::Fast {
            return Ok(Arc::new(self.lay_out(storage, job)?));
        }
        let tables = BuiltFast::new(self.model, job)?;
        Ok(Arc::new(Unopened {
            lexicon: self.lexicon,
            tables,
            description: Description { storage, ..self.description },
        }))
    }
}

/// A model in the fast layout that cannot be queried.
struct Unopened {
    lexicon: Lexicon,
    tables: BuiltFast,
    description: Description,
}

impl Stored for Unopened {
    fn contents(&self) -> Contents<'_> {
        let mut contents = contents_without_tables(&self.lexicon, &self.description);
        self.tables.write(&mut contents);
        contents
    }
}
