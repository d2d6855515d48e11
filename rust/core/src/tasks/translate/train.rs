//! Training from start to end: word alignment, language models, the phrase table, lexicons and tuning.

use std::sync::Arc;

use foldhash::HashMap;

use super::extraction::{AlignedCorpus, Alignment, COLUMNS, factorised_cepts, score_phrase_pairs};
use super::features::{FIXED_FEATURES, FeatureLayout, LanguageModelRole, Reordering};
use super::input::{common_endings, split_rare_words};
use super::language_models::{self, NamedModel, score_target_phrases};
use super::lexicon::Lexicon;
use super::phrase_table::PhraseTable;
use super::tuning::{TuningSchedule, WeightTuner, normalised};
use super::{
    Cache, Cepts, Description, DevelopmentSet, Library, SOURCE, TARGET, Translator, TranslatorOptions, Tuner,
};
use crate::base::error::{option, option_set};
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random};
use crate::formats::pharaoh;
use crate::learn::language_model::LanguageModel;
use crate::tasks::align::{self, AlignedPair, Aligner, AlignerOptions};
use crate::text::surface::{SpacingCounts, Surface, split_line, truecase};
use crate::text::{Bitext, Block, Edges, Side, Tokenize, Tokens, WordId, usable_pairs, warn_if_seen};
use crate::{Error, Result};

/// Without a development set, one sentence pair in so many is held out for tuning.
const HELD_OUT_ONE_IN: usize = 10;
const MAX_HELD_OUT: usize = 1000;
/// Fewer sentences are too few to tune on.
const MIN_DEVELOPMENT_SENTENCES: usize = 20;
/// Links with a smaller posterior are left out of the matrix that is factorised into cepts.
const MIN_FACTORISED_POSTERIOR: f32 = 0.02;
/// The weights before tuning of the word, phrase and unknown word penalties, and of distortion.
const INITIAL_FIXED_WEIGHTS: [f32; FIXED_FEATURES] = [-2.0, 0.0, 1.0, 0.2];
/// The weight before tuning of each lexicalised reordering score.
const INITIAL_REORDERING_WEIGHT: f32 = 0.3;

/// Takes parallel text block by block, and then gives the translator.
pub struct Trainer {
    options: TranslatorOptions,
    sides: [Side; 2],
    /// For each side, the lines that may have lost a `<s>` or a `</s>`, which the user's links still count as
    /// words.
    stripped_markers: [HashMap<usize, Edges>; 2],
    /// How the target text is spaced.
    spacing: SpacingCounts,
    /// The language model of the target's words, unless it is to be trained.
    pub word_model: Option<Arc<dyn LanguageModel>>,
    /// The links of each line, unless the words are to be aligned.
    pub links: Option<Ragged<pharaoh::Link>>,
}

impl Trainer {
    /// Fails if an option is out of range.
    pub fn new(options: TranslatorOptions) -> Result<Self> {
        options.validate()?;
        Ok(Self {
            options,
            sides: Default::default(),
            stripped_markers: Default::default(),
            spacing: SpacingCounts::default(),
            word_model: None,
            links: None,
        })
    }

    /// Adds a source block and a target block of equally many lines.
    pub fn read(&mut self, blocks: &[Block; 2], job: &Job) -> Result<()> {
        let text = self.options.text;
        if text.tokenize == Tokenize::Words {
            self.spacing.read_block(&blocks[TARGET], self.sides[TARGET].sentences.size());
        }
        for ((side, block), stripped) in self.sides.iter().zip(blocks).zip(&mut self.stripped_markers) {
            let lines = (side.sentences.size()..).zip(block.lines()).filter(|(_, line)| line.contains('<'));
            stripped
                .extend(lines.map(|(index, line)| (index, split_line(text, line, &mut Tokens::default()))));
        }
        let split = |line: &str, tokens: &mut _| _ = split_line(text, line, tokens);
        self.sides.iter_mut().zip(blocks).try_for_each(|(side, block)| side.read(block, split, job))
    }

    /// Trains and tunes. If `development` is empty it holds sentence pairs out, and trains again on all once
    /// the weights are found. Also returns the development score before tuning and after each round.
    pub fn finish(mut self, mut development: DevelopmentSet, job: &Job) -> Result<(Translator, Vec<f64>)> {
        let options = self.options.clone();
        let all_pairs =
            usable_pairs(self.sides.each_ref().map(|side| &side.sentences), options.search.max_length, job)?;
        self.links = self.links.as_ref().map(|links| self.links_without_markers(links)).transpose()?;
        self.check_development(&development, job);
        let wants_tuning = options.tune != Tuner::None;
        let mut training_pairs = all_pairs.clone();
        if wants_tuning && development.sources.is_empty() {
            development = self.hold_out(&mut training_pairs, job);
        } else if wants_tuning && development.sources.len() < MIN_DEVELOPMENT_SENTENCES {
            job.warn(format!(
                "the weights may be poor: {} development sentence(s) are few to tune on",
                development.sources.len()
            ));
        }
        let is_cased_text = options.text.tokenize == Tokenize::Words && !options.text.lowercase;
        let target_has_capitals = is_cased_text && self.sides.each_mut().map(truecase)[TARGET];
        let surface = self.spacing.finish(target_has_capitals);
        let mut tuner = (wants_tuning && !development.sources.is_empty())
            .then(|| WeightTuner::new(&development, &options));
        let mut schedule = TuningSchedule::new(tuner.as_mut());
        let has_held_out = training_pairs.len() < all_pairs.len();
        let mut translator = self.train_on(training_pairs, &surface, &mut schedule, job)?;
        if has_held_out {
            drop(translator);
            translator = self.train_on(all_pairs, &surface, &mut schedule, job)?;
        }
        Ok((translator, tuner.map(|tuner| tuner.development_scores).unwrap_or_default()))
    }

    /// Takes a random development set out of `pairs`.
    fn hold_out(&self, pairs: &mut Vec<u32>, job: &Job) -> DevelopmentSet {
        let count = (pairs.len() / HELD_OUT_ONE_IN).min(MAX_HELD_OUT);
        if count < MIN_DEVELOPMENT_SENTENCES {
            job.warn(format!(
                "the weights are not tuned: {} pair(s) are too few to hold any out; give {}, or {}",
                pairs.len(),
                option("dev"),
                option_set("tune", "none")
            ));
            return DevelopmentSet::default();
        }
        Random::new(self.options.seed, 0).shuffle(pairs);
        let held_out = pairs.split_off(pairs.len() - count);
        pairs.sort_unstable();
        let line = |side: usize, pair: u32| {
            let side = &self.sides[side];
            let words: Vec<_> = side.sentences[pair as usize].iter().map(|&id| side.word(id)).collect();
            words.join(self.options.text.separator())
        };
        let (sources, references) =
            held_out.iter().map(|&pair| (line(SOURCE, pair), vec![line(TARGET, pair)])).unzip();
        DevelopmentSet { sources, references }
    }

    /// Warns if the development set's sources are in the training text, or are in the target language.
    fn check_development(&self, development: &DevelopmentSet, job: &Job) {
        const UNSEEN: WordId = WordId::MAX;
        // The sources, as ids in the vocabulary of each side.
        let mut ids = <[Ragged<WordId>; 2]>::default();
        let mut tokens = Tokens::default();
        for line in &development.sources {
            tokens.clear();
            split_line(self.options.text, line, &mut tokens);
            for (ids, side) in ids.iter_mut().zip(&self.sides) {
                ids.push(
                    (0..tokens.len()).map(|index| side.words.find(tokens.text(index)).unwrap_or(UNSEEN)),
                );
            }
        }
        warn_if_seen(ids[SOURCE].lists(), self.sides[SOURCE].sentences.lists(), job);
        let [unseen_in_source, unseen_in_target] =
            ids.map(|ids| ids.items.iter().filter(|&&id| id == UNSEEN).count());
        if unseen_in_source > 2 * unseen_in_target + 20 {
            job.warn(
                "the development source has the words of the target language; are the two swapped?".into(),
            );
        }
    }

    /// Checks the user's links against the text, and renumbers them for the sentences without `<s>` and
    /// `</s>`.
    fn links_without_markers(&self, user_links: &Ragged<pharaoh::Link>) -> Result<Ragged<pharaoh::Link>> {
        let line_count = self.sides[SOURCE].sentences.size();
        if user_links.size() != line_count {
            return Err(Error::Input(format!(
                "the text has {line_count} line(s) but its links have {}",
                user_links.size()
            )));
        }
        let is_inside =
            |link: &pharaoh::Link, lengths: [u32; 2]| (0..2).all(|side| link.positions[side] < lengths[side]);
        let mut renumbered = Ragged::default();
        for (line, links) in user_links.lists().enumerate() {
            let markers =
                self.stripped_markers.each_ref().map(|lines| lines.get(&line).copied().unwrap_or_default());
            let word_counts = self.sides.each_ref().map(|side| side.sentences[line].len() as u32);
            let token_counts = [SOURCE, TARGET].map(|side| {
                word_counts[side] + u32::from(markers[side].begin) + u32::from(markers[side].end)
            });
            if let Some(outside) = links.iter().find(|link| !is_inside(link, token_counts)) {
                let [i, j] = outside.positions;
                let [source_tokens, target_tokens] = token_counts;
                return Err(Error::Input(format!(
                    "the links, line {}: {i}-{j} is outside a pair of {source_tokens} and {target_tokens} \
                     tokens; positions count from 0, the source's first",
                    line + 1
                )));
            }
            // A link of `<s>` wraps round, and so falls outside as a link of `</s>` does.
            let shifted = links.iter().map(|link| pharaoh::Link {
                positions: [SOURCE, TARGET]
                    .map(|side| link.positions[side].wrapping_sub(markers[side].begin.into())),
                ..*link
            });
            renumbered.push(shifted.filter(|link| is_inside(link, word_counts)));
        }
        Ok(renumbered)
    }

    /// The user's links for the training pairs, or else those of an aligner that is trained on them.
    fn align(&self, bitext: &Bitext, job: &Job) -> Result<Alignment> {
        let factorises = self.options.cepts == Cepts::Factors && self.options.uses_cepts();
        let as_bytes = |positions: [u32; 2]| positions.map(|position| position as u8);
        let mut links = Ragged::default();
        if let Some(user_links) = &self.links {
            if factorises {
                return Err(Error::Option(format!(
                    "{} from factors need posteriors, which given {} lack",
                    option("cepts"),
                    option("links")
                )));
            }
            for &pair in &bitext.used {
                links.push(user_links[pair as usize].iter().map(|link| as_bytes(link.positions)));
            }
            return Ok(Alignment { links, cepts: None });
        }
        let aligner = Aligner::train(bitext, AlignerOptions::default(), job)?;
        job.begin("linking words", bitext.used.len() * (1 + usize::from(factorises)));
        let add_links = |piece: &mut Ragged<_>, pair: &AlignedPair| {
            piece.push(pair.links.iter().map(|link| as_bytes(link.positions)));
        };
        for piece in aligner.align_training_pairs(
            &bitext.sides,
            &bitext.used,
            align::Request::default(),
            add_links,
            job,
        )? {
            links.append(&piece);
        }
        if !factorises {
            return Ok(Alignment { links, cepts: None });
        }
        let mut cepts = Ragged::default();
        let request =
            align::Request { threshold: Some(MIN_FACTORISED_POSTERIOR), ..align::Request::default() };
        let add_cepts = |piece: &mut Ragged<_>, pair: &AlignedPair| {
            piece.push(factorised_cepts(pair.lengths, &pair.links));
        };
        for piece in aligner.align_training_pairs(&bitext.sides, &bitext.used, request, add_cepts, job)? {
            cepts.append(&piece);
        }
        Ok(Alignment { links, cepts: Some(cepts) })
    }

    /// The features of a translator with these language models, and their weights before tuning.
    fn initial_features(&self, models: &[NamedModel]) -> (FeatureLayout, Vec<f64>) {
        let columns: Vec<_> = COLUMNS.iter().filter(|column| column.is_used(&self.options)).collect();
        let role = |(index, model): (usize, &NamedModel)| LanguageModelRole {
            name: model.name.into(),
            sees_words: index == 0,
        };
        let layout = FeatureLayout {
            models: models.iter().enumerate().map(role).collect(),
            columns: columns.iter().map(|column| column.name.into()).collect(),
            reordering: self.options.lexicalised_reordering.then_some(Reordering::TRAINED),
            lexicons: self.options.lexicons.clone(),
        };
        let weights = INITIAL_FIXED_WEIGHTS
            .into_iter()
            .chain(models.iter().map(|model| model.initial_weight))
            .chain(columns.iter().map(|column| column.initial_weight))
            .chain(std::iter::repeat_n(INITIAL_REORDERING_WEIGHT, layout.reordering_scores()))
            .chain(layout.lexicons.iter().flat_map(|kind| kind.initial_weights()).copied())
            .map(f64::from)
            .collect();
        (layout, weights)
    }

    /// Trains a translator on the sentence pairs with these numbers.
    fn train_on(
        &self,
        pairs: Vec<u32>,
        surface: &Surface,
        schedule: &mut TuningSchedule,
        job: &Job,
    ) -> Result<Translator> {
        let options = &self.options;
        let mut sides = self.sides.clone();
        let word_counts = sides[SOURCE].counts(&pairs);
        let splits_words = options.split_words && options.text.tokenize != Tokenize::Chars;
        let endings = splits_words.then(|| common_endings(&sides[SOURCE], &word_counts));
        // Splitting would move the words that the user's links point to.
        if splits_words && self.links.is_none() {
            split_rare_words(&mut sides[SOURCE], &word_counts, options.search.max_length);
        }
        let bitext = Bitext::new(sides, pairs);
        let mut alignment = self.align(&bitext, job)?;
        if options.library == Library::Cepts {
            alignment = alignment.as_whole_cepts(&bitext, job)?;
        }
        let corpus = AlignedCorpus::new(&bitext, alignment, job)?;

        let (models, token_views) = language_models::train(&corpus, self.word_model.clone(), options, job)?;
        let (layout, initial_weights) = self.initial_features(&models);
        let models: Vec<_> = models.into_iter().map(|named| named.model).collect();

        let mut phrase_pairs = score_phrase_pairs(&corpus, options, &layout, job)?;
        score_target_phrases(&mut phrase_pairs, layout.row_width(), &token_views, &models, job)?;
        let table = PhraseTable::new(&phrase_pairs, layout.row_width(), job)?;
        drop(phrase_pairs);
        if table.pair_count() == 0 {
            return Err(Error::Input(
                "no pair of phrases was found, since no words are linked; train on more text".into(),
            ));
        }
        let mut source_counts = vec![0; bitext.counts[SOURCE].len()];
        for source in table.sources() {
            if let [word] = *table.source(source)
                && table.pairs_without_target_gap(source).next().is_some()
            {
                source_counts[word as usize] = bitext.counts[SOURCE][word as usize];
            }
        }

        let lexicons = options
            .lexicons
            .iter()
            .map(|&kind| Lexicon::train(kind, &corpus, options, job))
            .collect::<Result<_>>()?;
        let description = Description {
            options: Some(options.clone()),
            text: options.text,
            search: options.search,
            surface: surface.clone(),
            endings,
            training_pairs: bitext.used.len(),
            ..Description::new(layout, normalised(&initial_weights))
        };
        let mut translator = Translator {
            vocabularies: bitext.vocabularies.clone(),
            source_counts: source_counts.into(),
            token_views: token_views.into(),
            table,
            models,
            lexicons,
            description,
            cache: Cache::default(),
        };
        translator.update_sizes();
        schedule.apply(&mut translator, initial_weights, &corpus, options, job)?;
        Ok(translator)
    }
}
