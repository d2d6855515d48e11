//! The extension module `corpuscle._core`. Each binding converts, releases the GIL and calls the core.
//!
//! `python/corpuscle/_core.pyi` states its types.

// PyO3 passes arguments by value, and flags are keywords in Python.
#![allow(clippy::needless_pass_by_value, clippy::fn_params_excessive_bools)]
#![cfg_attr(alloc_error_hook, feature(alloc_error_hook))]

mod align;
mod classify;
mod cluster;
mod collector;
mod convert;
mod dated;
mod decipher;
mod edit;
mod error;
mod lm;
mod memory;
mod once;
mod options;
mod parallel;
mod parse;
mod rescore;
mod run;
mod segment;
mod store;
mod strings;
mod tag;
mod text;
mod translate;
mod trends;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use super::align::{Aligner, Bitext};
    #[pymodule_export]
    use super::classify::{Classifier, Confusables, ConfusablesTrainer, encode_dicts};
    #[pymodule_export]
    use super::cluster::Clusters;
    #[pymodule_export]
    use super::collector::Collector;
    #[pymodule_export]
    use super::convert::{Converter, ConverterTrainer, split_pairs};
    #[pymodule_export]
    use super::dated::Dated;
    #[pymodule_export]
    use super::decipher::{DecipherTexts, DecipherTrainer, Decipherer};
    #[pymodule_export]
    use super::edit::{Editor, check_editing, compare_documents, document_tokens, render_tokens};
    #[pymodule_export]
    use super::lm::{
        ArpaReader, ArpaWriter, Assembly, LanguageModel, Mixture, Ngram, Plan, Scorer, Sentence, State,
        Texts, Trainer, add_censuses, census,
    };
    #[pymodule_export]
    use super::options::{check_options, defaults};
    #[pymodule_export]
    use super::parallel::{Links, Parallel, line_end, split_sides};
    #[pymodule_export]
    use super::parse::{Parser, Treebank};
    #[pymodule_export]
    use super::rescore::{ListReader, Rescorer};
    #[pymodule_export]
    use super::run::Job;
    #[pymodule_export]
    use super::segment::{Segmenter, SegmenterTrainer, gold_words, strip_markup};
    #[pymodule_export]
    use super::store::{ModelFile, OutputFile, Stored, is_model, is_stream};
    #[pymodule_export]
    use super::strings::{JsonSplitter, Strings, json_fields, json_names, split_cells};
    #[pymodule_export]
    use super::tag::{Sequences, Tagger, TaggerTrainer};
    #[pymodule_export]
    use super::text::{
        count_lines, has_byte_order_mark, join_lines, select_lines, split_tokens, valid_length,
    };
    #[pymodule_export]
    use super::translate::{Importer, Translator, TranslatorTrainer, nist};
    #[pymodule_export]
    use super::trends::{Gathered, Trends, TrendsTrainer};

    #[pymodule_export]
    const TOTALS_SCALE: i64 = corpuscle_core::tasks::lm::Totals::SCALE;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const OUT_OF_MEMORY: &str = super::memory::OUT_OF_MEMORY;

    #[pymodule_init]
    #[allow(clippy::unnecessary_wraps)]
    fn init(_module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        super::memory::raise_when_exhausted();
        Ok(())
    }
}
