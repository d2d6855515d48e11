//! The options of each kind of model, whose defaults and rules the core alone states.

use corpuscle_core::Error;
use corpuscle_core::learn::cluster::{ClusterOptions, Clusters};
use corpuscle_core::learn::crf::CrfOptions;
use corpuscle_core::learn::maxent::MaxentOptions;
use corpuscle_core::learn::rules::{ListOptions, PerceptronOptions};
use corpuscle_core::tasks::align::{self, Aligner, AlignerOptions};
use corpuscle_core::tasks::classify::{self, Classifier, Confusables, ConfusablesTrainer};
use corpuscle_core::tasks::convert::{Converter, ConverterOptions};
use corpuscle_core::tasks::decipher::{DecipherOptions, Decipherer};
use corpuscle_core::tasks::edit::{self, Editor, EditorOptions};
use corpuscle_core::tasks::lm::{
    ClassOptions, Factored, MaxentLmOptions, Ngram, NgramOptions, SentenceModel, SentenceOptions,
};
use corpuscle_core::tasks::parse::{Parser, ParserOptions, Request};
use corpuscle_core::tasks::rescore::{Rescorer, RescorerOptions};
use corpuscle_core::tasks::segment::{Segmenter, SegmenterOptions};
use corpuscle_core::tasks::tag::Tagger;
use corpuscle_core::tasks::translate::{Translator, TranslatorOptions};
use corpuscle_core::tasks::trends::{Growth, Scoring, Trends, TrendsOptions};
use pyo3::prelude::*;
use serde_json::json;

use crate::error::{options, to_python};

#[pyfunction]
pub fn defaults() -> String {
    json!({
        Ngram::KIND: NgramOptions::default(),
        Factored::CLASS: ClassOptions::default(),
        Factored::MAXENT: MaxentLmOptions::default(),
        SentenceModel::KIND: SentenceOptions::default(),
        Parser::KIND: {"training": ParserOptions::default(), "max_length": Request::MAX_LENGTH},
        Aligner::KIND: {"training": AlignerOptions::default(), "request": align::Request::default()},
        Translator::KIND: TranslatorOptions::default(),
        Decipherer::KIND: DecipherOptions::default(),
        Editor::KIND: {"training": EditorOptions::default(), "request": edit::DecodingOptions::default()},
        Trends::KIND: {
            "training": TrendsOptions::default(),
            "scoring": Scoring::default(),
            "growth": Growth::default(),
        },
        Rescorer::KIND: RescorerOptions::default(),
        Clusters::KIND: ClusterOptions::default(),
        Classifier::KIND: {
            "shared": classify::ClassifierOptions::default(),
            "maxent": MaxentOptions::default(),
            "list": ListOptions::default(),
            "perceptron": PerceptronOptions::default(),
        },
        Confusables::KIND: {"classes": ConfusablesTrainer::CLASSES},
        Converter::KIND: ConverterOptions::default(),
        Tagger::KIND: CrfOptions::default(),
        Segmenter::KIND: SegmenterOptions::default(),
    })
    .to_string()
}

/// Lets a model refuse its options before its text is read.
#[pyfunction]
pub fn check_options(kind: &str, json: &str) -> PyResult<()> {
    match kind {
        Factored::CLASS => options::<ClassOptions>(json)?.validate(),
        Factored::MAXENT => options::<MaxentLmOptions>(json)?.validate(),
        SentenceModel::KIND => options::<SentenceOptions>(json)?.validate(),
        Classifier::KIND => options::<classify::ClassifierOptions>(json)?.validate(),
        Converter::KIND => options::<ConverterOptions>(json)?.validate(),
        _ => Err(Error::Option(format!("the trainer of a model of kind {kind} checks its options"))),
    }
    .map_err(to_python)
}
