//! The language models of a translator. Each sees a target token in its own way: as the word, as the word's
//! class, as the word with the source words that it translates (Niehues et al. 2011), or as the classes of both
//! (Stewart et al. 2014).

use std::sync::Arc;

use rayon::prelude::*;

use super::linked::{Linked, NONE};
use super::options::ORDER;
use super::table::Pairs;
use super::{GAP, MODELS, TranslatorOptions};
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::cluster::Clusters;
use crate::tasks::lm::{BREAK, Batch, FLOOR, LanguageModel, Ngram};
use crate::text::{MARKERS, TextOptions, WordId};

/// A token's id in each language model, and last that of its word.
pub type View = [WordId; MODELS + 1];

/// The classes of the target words alone, and of the words of each side together.
const CLASSES: [usize; 2] = [200, 100];

/// The id in `model` of a token that `text` has made.
pub fn id_in(model: &dyn LanguageModel, token: &str, text: TextOptions) -> WordId {
    model.lexicon().id(&text.spell(token))
}

/// The class of each word of a side. Words that were seen once share the last.
fn classes(text: &Linked, side: usize, classes: usize, seed: u64, job: &Job) -> Result<Vec<u32>> {
    let sentences = (0..text.links.size()).map(|pair| text.words(pair)[side]);
    Clusters::of_items(sentences, &text.text.counts[side], classes, seed, job)
}

/// A model with its name, and its first weight.
pub type Named = (&'static str, f32, Arc<dyn LanguageModel>);

/// Trains the models, but for that of the words if it is given. Also returns the view of each token.
pub fn train(
    text: &Linked,
    given: Option<Arc<dyn LanguageModel>>,
    options: &TranslatorOptions,
    job: &Job,
) -> Result<(Vec<Named>, Vec<View>)> {
    let train = |names: &[String], order: usize| -> Result<Arc<dyn LanguageModel>> {
        Ok(Arc::new(Ngram::of_items(&text.tokens, names, order, job)?))
    };
    let (tokens, vocabulary) = (&text.token_words, &text.text.vocabularies[1]);
    let mut views: Vec<View> = tokens.iter().map(|own| [own[0]; MODELS + 1]).collect();
    let mut models = Vec::new();
    let mut add = |name, weight, names: &[String], model: Arc<dyn LanguageModel>| {
        views.iter_mut().zip(names).for_each(|(view, name)| view[models.len()] = model.lexicon().id(name));
        models.push((name, weight, model));
    };
    let words: Vec<String> =
        tokens.iter().map(|own| options.text.spell(vocabulary.word(own[0])).into_owned()).collect();
    let own = || train(&words, options.order.unwrap_or(ORDER));
    add("words", 0.6, &words, given.map_or_else(own, Ok)?);
    let fine = classes(text, 1, CLASSES[0], options.seed, job)?;
    let names: Vec<String> = tokens.iter().map(|own| fine[own[0] as usize].to_string()).collect();
    add("classes", 0.3, &names, train(&names, 6)?);
    let names: Vec<String> = (0..tokens.len()).map(|token| token.to_string()).collect();
    add("bilingual", 0.2, &names, train(&names, 4)?);
    let [source, target] = [0, 1].map(|side| classes(text, side, CLASSES[1], options.seed, job));
    let (source, target) = (source?, target?);
    let name = |&[word, partner]: &[WordId; 2]| match partner {
        NONE => target[word as usize].to_string(),
        _ => format!("{}-{}", target[word as usize], source[partner as usize]),
    };
    let names: Vec<String> = tokens.iter().map(name).collect();
    add("bilingual_classes", 0.1, &names, train(&names, 5)?);
    let unknown =
        text.tokens.items.iter().filter(|&&token| (views[token as usize][0] as usize) < MARKERS.len());
    if 2 * unknown.count() > text.tokens.items.len() {
        job.warn(
            "the language model lacks most words of the target text; check its language, case and tokens"
                .into(),
        );
    }
    Ok((models, views))
}

/// Ends each row of values with what each model makes of the pair's target alone, in nats.
pub fn estimate(
    parts: &mut [Pairs],
    row: usize,
    views: &[View],
    models: &[Arc<dyn LanguageModel>],
    job: &Job,
) -> Result<()> {
    job.begin("scoring targets", parts.len());
    parts.par_iter_mut().try_for_each_init(Batch::default, |batch, part| {
        for (number, model) in models.iter().enumerate() {
            let id = |&token: &u32| if token == GAP { BREAK } else { views[token as usize][number] };
            batch.ids.clear();
            part.targets.lists().for_each(|target| batch.ids.extend(target.iter().map(id).chain([BREAK])));
            model.score_batch(batch);
            let mut scores = batch.ids.iter().zip(&batch.log_probs);
            for (target, values) in part.targets.lists().zip(part.values.chunks_exact_mut(row)) {
                let own = scores.by_ref().take(target.len() + 1).filter(|own| *own.0 != BREAK);
                values[row - models.len() + number] =
                    own.map(|own| own.1.max(FLOOR)).sum::<f32>() * std::f32::consts::LN_10;
            }
        }
        job.advance(1)
    })
}
