//! The language models of a translator. Each sees a target token in its own way: as the word, as the word's
//! class, as the word with the source words that it translates (Niehues et al. 2011), or as the classes of
//! both (Stewart et al. 2014).

use std::sync::Arc;

use crate::base::runtime::parallel::prelude::*;

use super::extraction::{AlignedCorpus, BilingualToken, NULL_WORD};
use super::options::DEFAULT_ORDER;
use super::phrase_table::PhrasePairs;
use super::{GAP, MAX_LANGUAGE_MODELS, SOURCE, TARGET, TokenId, TranslatorOptions};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::Element;
use crate::learn::cluster::Clusters;
use crate::learn::language_model::{BREAK, Batch, LanguageModel, MIN_LOG_PROB};
use crate::tasks::lm::Ngram;
use crate::text::{END, MARKERS, TextOptions, UNKNOWN, WordId};

/// The number of word classes in the model of target classes.
const TARGET_CLASSES: usize = 200;
/// The number of word classes on each side in the model of bilingual classes.
const BILINGUAL_CLASSES: usize = 100;

/// How the language models and the output see one target token.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct TokenView {
    /// The token's id in the vocabulary of each language model.
    pub model_ids: [WordId; MAX_LANGUAGE_MODELS],
    /// Its word in the translator's target vocabulary.
    pub word: WordId,
}

impl TokenView {
    pub const UNKNOWN: Self = Self::uniform(UNKNOWN);
    pub const END: Self = Self::uniform(END);

    /// The view of a token that has the same id in every vocabulary.
    pub const fn uniform(word: WordId) -> Self {
        Self { model_ids: [word; MAX_LANGUAGE_MODELS], word }
    }
}

impl Element for TokenView {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::U32;
}

/// The id in `model` of a word that was tokenised under `text`.
pub fn id_in_model(model: &dyn LanguageModel, word: &str, text: TextOptions) -> WordId {
    model.lexicon().id(&text.spell(word))
}

/// The class of each word of a side. Words that were seen once share the last class.
fn word_classes(corpus: &AlignedCorpus, side: usize, count: usize, seed: u64, job: &Job) -> Result<Vec<u32>> {
    let sentences = (0..corpus.sentence_count()).map(|sentence| corpus.words(sentence)[side]);
    Clusters::of_items(sentences, &corpus.bitext.counts[side], count, seed, job)
}

/// A language model on its way into a translator.
pub struct NamedModel {
    pub name: &'static str,
    /// The weight of its feature before tuning.
    pub initial_weight: f32,
    pub model: Arc<dyn LanguageModel>,
}

/// Trains the language models, and returns them with the view of each target token. The first is the model of
/// words, which is trained only if `word_model` is `None`.
pub fn train(
    corpus: &AlignedCorpus,
    word_model: Option<Arc<dyn LanguageModel>>,
    options: &TranslatorOptions,
    job: &Job,
) -> Result<(Vec<NamedModel>, Vec<TokenView>)> {
    let tokens = &corpus.bilingual_tokens;
    let mut views: Vec<_> = tokens.iter().map(|token| TokenView::uniform(token.word)).collect();
    let mut models = Vec::new();
    // In both closures, `spellings` holds what the model sees in place of each token.
    let train_ngram = |spellings: &[String], order: usize| -> Result<Arc<dyn LanguageModel>> {
        Ok(Arc::new(Ngram::of_items(&corpus.target_tokens, spellings, order, job)?))
    };
    let mut add = |name, initial_weight, spellings: &[String], model: Arc<dyn LanguageModel>| {
        for (view, spelling) in views.iter_mut().zip(spellings) {
            view.model_ids[models.len()] = model.lexicon().id(spelling);
        }
        models.push(NamedModel { name, initial_weight, model });
    };

    let vocabulary = &corpus.bitext.vocabularies[TARGET];
    let words: Vec<_> =
        tokens.iter().map(|token| options.text.spell(vocabulary.word(token.word)).into_owned()).collect();
    let word_model =
        word_model.map_or_else(|| train_ngram(&words, options.order.unwrap_or(DEFAULT_ORDER)), Ok)?;
    add("words", 0.6, &words, word_model);

    if options.extra_lms {
        let classes = word_classes(corpus, TARGET, TARGET_CLASSES, options.seed, job)?;
        let spellings: Vec<_> = tokens.iter().map(|token| classes[token.word as usize].to_string()).collect();
        add("classes", 0.3, &spellings, train_ngram(&spellings, 6)?);

        let spellings: Vec<_> = (0..tokens.len()).map(|token| token.to_string()).collect();
        add("bilingual", 0.2, &spellings, train_ngram(&spellings, 4)?);

        let source_classes = word_classes(corpus, SOURCE, BILINGUAL_CLASSES, options.seed, job)?;
        let target_classes = word_classes(corpus, TARGET, BILINGUAL_CLASSES, options.seed, job)?;
        let spell_classes =
            |&BilingualToken { word, first_source_word }: &BilingualToken| match first_source_word {
                NULL_WORD => target_classes[word as usize].to_string(),
                _ => format!(
                    "{}-{}",
                    target_classes[word as usize], source_classes[first_source_word as usize]
                ),
            };
        let spellings: Vec<_> = tokens.iter().map(spell_classes).collect();
        add("bilingual_classes", 0.1, &spellings, train_ngram(&spellings, 5)?);
    }

    let running_tokens = &corpus.target_tokens.items;
    let is_unknown_word = |&&token: &&TokenId| (views[token as usize].model_ids[0] as usize) < MARKERS.len();
    if 2 * running_tokens.iter().filter(is_unknown_word).count() > running_tokens.len() {
        job.warn(
            "the language model lacks most words of the target text; check its language, case and tokens"
                .into(),
        );
    }
    Ok((models, views))
}

/// Fills the end of each phrase pair's row with each model's natural log probability of the target phrase
/// without context. The decoder uses these for future scores and priorities. A gap cuts the context too.
pub fn score_target_phrases(
    parts: &mut [PhrasePairs],
    row_width: usize,
    views: &[TokenView],
    models: &[Arc<dyn LanguageModel>],
    job: &Job,
) -> Result<()> {
    job.begin("scoring targets", parts.len());
    parts.par_iter_mut().try_for_each_init(Batch::default, |batch, part| {
        for (index, model) in models.iter().enumerate() {
            let id =
                |&token: &TokenId| if token == GAP { BREAK } else { views[token as usize].model_ids[index] };
            batch.ids.clear();
            part.targets.lists().for_each(|target| batch.ids.extend(target.iter().map(id).chain([BREAK])));
            model.score_batch(batch);
            let mut scored = batch.ids.iter().zip(&batch.log_probs);
            for (target, row) in part.targets.lists().zip(part.values.chunks_exact_mut(row_width)) {
                let words = scored.by_ref().take(target.len() + 1).filter(|&(&id, _)| id != BREAK);
                let log10_prob: f32 = words.map(|(_, log_prob)| log_prob.max(MIN_LOG_PROB)).sum();
                row[row_width - models.len() + index] = log10_prob * std::f32::consts::LN_10;
            }
        }
        job.advance(1)
    })
}
