//! Makes a translator from the phrase table and the reordering table of a Moses model.

use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::features::FeatureLayout;
use super::language_models::{TokenView, id_in_model, score_target_phrases};
use super::phrase_table::{PhrasePairs, PhraseTable};
use super::{Cache, Description, SOURCE, SearchOptions, TARGET, TokenId, Translator};
use crate::base::runtime::Job;
use crate::formats::moses::{FACTOR_SEPARATOR, TableLine, unescape};
use crate::learn::language_model::LanguageModel;
use crate::text::features::{extend, hash};
use crate::text::surface::Surface;
use crate::text::{Block, Interner, MARKERS, MalformedLines, TextOptions, WordId, split_spaces};
use crate::{Error, Result};

/// What a `moses.ini` says of its model.
#[derive(Serialize, Deserialize)]
pub struct MosesConfiguration {
    layout: FeatureLayout,
    weights: Vec<f32>,
    search: SearchOptions,
    text: TextOptions,
    surface: Option<Surface>,
    /// Whether [`Translator::export`] wrote the tables, so that bars and brackets in their words are escaped.
    escaped: bool,
    /// Which factor of an input token is the word, if input has factors.
    input_factor: Option<usize>,
    /// The number of factors of a target token. The first is the word.
    factors: usize,
    /// The factor that each language model sees.
    model_factors: Vec<usize>,
    /// `None` if the reordering table has no targets, and otherwise whether its targets have all their
    /// factors.
    reordering_targets: Option<bool>,
}

/// A line was read, or else was skipped for this reason.
type LineOutcome = std::result::Result<(), String>;

/// Takes any reordering table and then the phrase table, block by block, and gives the translator.
pub struct Importer {
    configuration: MosesConfiguration,
    models: Vec<Arc<dyn LanguageModel>>,
    /// The words of each side.
    words: [Interner; 2],
    /// The target tokens as the table spells them, with all their factors.
    tokens: Interner,
    token_views: Vec<TokenView>,
    /// Where the scores of each phrase pair start in `reordering_scores`, by [`Self::reordering_key`].
    reordering_starts: HashMap<u64, usize>,
    reordering_scores: Vec<f32>,
    /// The phrase pairs of each block.
    parts: Vec<PhrasePairs>,
    /// The number of phrase pairs that the reordering table lacks.
    pairs_without_reordering: usize,
}

/// Passes each line that is not blank to `read_line`, and counts those that it skips.
fn read_lines(
    block: &Block,
    job: &Job,
    mut read_line: impl FnMut(&str) -> Result<LineOutcome>,
) -> Result<MalformedLines> {
    let mut faults = MalformedLines::default();
    for (number, line) in (block.first_line..).zip(block.lines()).filter(|(_, line)| !line.trim().is_empty())
    {
        read_line(line)?.unwrap_or_else(|cause| faults.add(|| (number, cause)));
        job.check()?;
    }
    Ok(faults)
}

impl Importer {
    /// `models` has a language model for each that `configuration` names.
    pub fn new(configuration: MosesConfiguration, models: Vec<Arc<dyn LanguageModel>>) -> Result<Self> {
        configuration.layout.validate(&configuration.weights)?;
        configuration.search.validate()?;
        Ok(Self {
            configuration,
            models,
            words: Default::default(),
            tokens: Interner::default(),
            // An interner starts with the markers.
            token_views: vec![TokenView::default(); MARKERS.len()],
            reordering_starts: HashMap::default(),
            reordering_scores: Vec::new(),
            parts: Vec::new(),
            pairs_without_reordering: 0,
        })
    }

    /// The hash of a phrase pair, or of its source alone if the reordering table has no targets.
    fn reordering_key<'l>(&self, source: &str, target: impl Iterator<Item = &'l str>) -> u64 {
        let add_word = |key, word: &str| extend(key, hash(word.as_bytes()));
        let source_key = extend(split_spaces(source).fold(1, add_word), 0);
        if self.configuration.reordering_targets.is_some() {
            target.fold(source_key, add_word)
        } else {
            source_key
        }
    }

    /// Adds lines of the reordering table.
    pub fn read_reordering(&mut self, block: &Block, job: &Job) -> Result<MalformedLines> {
        let has_target = self.configuration.reordering_targets.is_some();
        let score_count = self.configuration.layout.reordering_scores();
        read_lines(block, job, |line| {
            Ok(TableLine::parse(line, has_target).and_then(|line| {
                let start = self.reordering_scores.len();
                line.read_log_scores(score_count, &mut self.reordering_scores)?;
                self.reordering_starts
                    .insert(self.reordering_key(line.source, split_spaces(line.target)), start);
                Ok(())
            }))
        })
    }

    fn intern_word(&mut self, side: usize, spelling: &str) -> Result<WordId> {
        let word = if self.configuration.escaped { unescape(spelling) } else { spelling.to_owned() };
        self.words[side].intern_written(word.as_bytes(), self.configuration.text)
    }

    /// The id of a target token. A new token's factors are looked up in the language models.
    fn intern_token(&mut self, spelling: &str) -> Result<TokenId> {
        let token = self.tokens.intern(spelling.as_bytes())?;
        if token as usize == self.token_views.len() {
            let factors: Vec<&str> = spelling.splitn(self.configuration.factors, FACTOR_SEPARATOR).collect();
            let mut view = TokenView::uniform(self.intern_word(TARGET, factors[0])?);
            let word = String::from_utf8_lossy(self.words[TARGET].word(view.word));
            let models = self.models.iter().zip(&self.configuration.model_factors);
            for (id, (model, &factor_index)) in view.model_ids.iter_mut().zip(models) {
                let factor = factors.get(factor_index).copied().unwrap_or_default();
                *id = if factor_index == 0 {
                    id_in_model(&**model, &word, self.configuration.text)
                } else if self.configuration.escaped {
                    model.lexicon().id(&unescape(factor))
                } else {
                    model.lexicon().id(factor)
                };
            }
            self.token_views.push(view);
        }
        Ok(token)
    }

    /// Where the reordering scores of a line of the phrase table start, if it has any.
    fn reordering_start(&self, line: &TableLine) -> Option<usize> {
        let with_factors =
            self.configuration.factors == 1 || self.configuration.reordering_targets == Some(true);
        let target = split_spaces(line.target).map(|token| {
            if with_factors { token } else { token.split(FACTOR_SEPARATOR).next().unwrap_or(token) }
        });
        self.reordering_starts.get(&self.reordering_key(line.source, target)).copied()
    }

    /// Adds lines of the phrase table.
    pub fn read_phrases(&mut self, block: &Block, job: &Job) -> Result<MalformedLines> {
        let layout = self.configuration.layout.clone();
        let mut part = PhrasePairs::default();
        let faults = read_lines(block, job, |line| {
            // A line that was skipped may have left some of its scores.
            part.values.truncate(part.targets.size() * layout.row_width());
            let parsed = TableLine::parse(line, true)
                .and_then(|line| line.read_log_scores(layout.columns.len(), &mut part.values).map(|()| line));
            let line = match parsed {
                Ok(line) => line,
                Err(cause) => return Ok(Err(cause)),
            };
            if line.is_hierarchical_rule() {
                return Ok(Err("a rule of a hierarchical model, not a pair of phrases".into()));
            }
            match self.reordering_start(&line) {
                Some(start) => {
                    part.values
                        .extend_from_slice(&self.reordering_scores[start..][..layout.reordering_scores()]);
                }
                None => self.pairs_without_reordering += usize::from(layout.reordering.is_some()),
            }
            let source = split_spaces(line.source).map(|word| self.intern_word(SOURCE, word));
            part.sources.push(source.collect::<Result<Vec<_>>>()?);
            let target = split_spaces(line.target).map(|token| self.intern_token(token));
            part.targets.push(target.collect::<Result<Vec<_>>>()?);
            part.values.resize(part.targets.size() * layout.row_width(), 0.0);
            Ok(Ok(()))
        })?;
        self.parts.push(part);
        Ok(faults)
    }

    /// Sorts the phrase pairs, and returns the translator.
    pub fn finish(mut self, job: &Job) -> Result<Translator> {
        let MosesConfiguration { layout, weights, search, text, surface, input_factor, .. } =
            self.configuration;
        score_target_phrases(&mut self.parts, layout.row_width(), &self.token_views, &self.models, job)?;
        let table = PhraseTable::new(&self.parts, layout.row_width(), job)?;
        if table.pair_count() == 0 {
            return Err(Error::Input("the phrase table is empty".into()));
        }
        if self.pairs_without_reordering > 0 {
            job.warn(format!(
                "{} pair(s) are not in the reordering table; as in Moses, their orientations score 0",
                self.pairs_without_reordering
            ));
        }
        let vocabularies = [SOURCE, TARGET].map(|side| self.words[side].finish_in_order());
        // The tables have no word counts, so every word that can be translated alone counts once.
        let mut source_counts = vec![0; vocabularies[SOURCE].size()];
        for source in table.sources() {
            if let [word] = *table.source(source) {
                source_counts[word as usize] = 1;
            }
        }
        let surface = surface.unwrap_or_default();
        let mut translator = Translator {
            vocabularies,
            source_counts: source_counts.into(),
            token_views: self.token_views.into(),
            table,
            models: self.models,
            lexicons: Vec::new(),
            description: Description {
                text,
                search,
                surface,
                input_factor,
                ..Description::new(layout, weights)
            },
            cache: Cache::default(),
        };
        translator.update_sizes();
        Ok(translator)
    }
}
