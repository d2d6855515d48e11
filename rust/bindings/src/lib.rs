//! The extension module `corpuscle._core`. Each binding converts, releases the GIL and calls the core.
//!
//! A task has a module in `tasks`, and is named nowhere else but in this file. Its model class has a static
//! `default_options`, which gives JSON with the core's defaults under the name of each Python class of
//! options, or under `Class.group` for a further group of one. `tests/test_options.py` holds the classes to
//! those defaults.
//!
//! `make generate` writes `python/corpuscle/_core.pyi` from the signatures; see `hints`.

// PyO3 passes arguments by value, and flags are keywords in Python.
#![allow(clippy::needless_pass_by_value, clippy::fn_params_excessive_bools)]
#![cfg_attr(alloc_error_hook, feature(alloc_error_hook))]

mod collector;
mod consumable;
mod dated;
mod error;
mod guard;
mod hints;
mod job;
mod json;
mod memory;
mod parallel;
mod preprocessing;
mod store;
mod strings;
mod tables;
mod text;

mod tasks {
    pub mod align;
    pub mod classify;
    pub mod cluster;
    pub mod convert;
    pub mod ctc;
    pub mod curate;
    pub mod decipher;
    pub mod edit;
    pub mod lm;
    pub mod parse;
    pub mod rescore;
    pub mod segment;
    pub mod tag;
    pub mod translate;
    pub mod trends;
}

#[pyo3::pymodule(module = "corpuscle")]
mod _core {
    #[pymodule_export]
    use super::collector::Collector;
    #[pymodule_export]
    use super::dated::Dated;
    #[pymodule_export]
    use super::job::{Job, available_cores};
    #[pymodule_export]
    use super::parallel::{Links, Parallel, line_end, split_sides};
    #[pymodule_export]
    use super::preprocessing::check_pieces;
    #[pymodule_export]
    use super::store::{ModelFile, OutputFile, Stored, is_stream, model_writer};
    #[pymodule_export]
    use super::strings::Strings;
    #[pymodule_export]
    use super::tables::{JsonSplitter, json_fields, json_names, split_cells};
    #[pymodule_export]
    use super::text::{
        count_lines, has_byte_order_mark, join_lines, select_lines, split_tokens, valid_length,
    };

    #[pymodule_export]
    use super::tasks::align::{Aligner, Bitext};
    #[pymodule_export]
    use super::tasks::classify::{Classifier, Confusables, ConfusablesTrainer, FastText, encode_dicts};
    #[pymodule_export]
    use super::tasks::cluster::Clusters;
    #[pymodule_export]
    use super::tasks::convert::{Converter, ConverterTrainer, split_pairs};
    #[pymodule_export]
    use super::tasks::ctc::{CtcDecoder, CtcSearch, CtcSearcher};
    #[pymodule_export]
    use super::tasks::curate::{Curator, Verdicts, json_documents, json_records};
    #[pymodule_export]
    use super::tasks::decipher::{DecipherTexts, DecipherTrainer, Decipherer};
    #[pymodule_export]
    use super::tasks::edit::{Editor, compare_documents, document_tokens, render_tokens};
    #[pymodule_export]
    use super::tasks::lm::{
        ArpaReader, ArpaWriter, Assembly, LanguageModel, Mixture, Ngram, NgramTrie, Plan, Scorer, Sentence,
        State, Texts, Trainer, count_words, sum_word_counts,
    };
    #[pymodule_export]
    use super::tasks::parse::{Parser, Treebank};
    #[pymodule_export]
    use super::tasks::rescore::{ListReader, Rescorer};
    #[pymodule_export]
    use super::tasks::segment::{Segmenter, SegmenterTrainer, conllu_as_lines, gold_words, strip_markup};
    #[pymodule_export]
    use super::tasks::tag::{Sequences, Tagger, TaggerTrainer, TrainingLog, find_chunks};
    #[pymodule_export]
    use super::tasks::translate::{Importer, Translator, TranslatorTrainer, nist};
    #[pymodule_export]
    use super::tasks::trends::{PreparedTexts, Trends, TrendsTrainer};

    #[pymodule_export]
    const TOTALS_SCALE: i64 = corpuscle_core::tasks::lm::Totals::SCALE;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const OUT_OF_MEMORY: &str = super::memory::OUT_OF_MEMORY;

    #[pymodule_init]
    fn init() {
        super::memory::raise_when_exhausted();
    }
}
