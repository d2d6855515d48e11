//! Reading the phrase tables and reordering tables of Moses.

use std::sync::Arc;

use foldhash::HashMap;
use serde::Deserialize;

use super::features::Layout;
use super::moses::{bracketed, unescape};
use super::table::{Pairs, Table};
use super::views::{View, estimate, id_in};
use super::{Description, MODELS, SearchOptions, Translator};
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::tasks::lm::LanguageModel;
use crate::text::features::{extend, hash};
use crate::text::surface::Surface;
use crate::text::{Block, Faults, Interner, MARKERS, TextOptions, WordId, split_spaces};
use crate::{Error, Result};

/// What a `moses.ini` says.
#[derive(Deserialize)]
pub struct Configuration {
    layout: Layout,
    weights: Vec<f32>,
    search: SearchOptions,
    text: TextOptions,
    surface: Option<Surface>,
    /// Whether the tables are our own, in which bars and brackets of the text are escaped.
    escaped: bool,
    input_factor: Option<usize>,
    /// The factors of a target word, and which of them each language model sees. The first is the word.
    factors: usize,
    model_factors: Vec<usize>,
    /// Whether the reordering table has targets, and if so whether with all their factors.
    reordering_targets: Option<bool>,
}

/// Takes any reordering table and then the phrase table, block by block, and gives the translator.
pub struct Importer {
    configuration: Configuration,
    models: Vec<Arc<dyn LanguageModel>>,
    /// The source words, the target words, and the tokens as they are written.
    words: [Interner; 3],
    views: Vec<View>,
    /// Where the orientations of each pair start in `orientations`, by its hash.
    places: HashMap<u64, usize>,
    orientations: Vec<f32>,
    parts: Vec<Pairs>,
    unordered: usize,
}

/// Appends the logarithms of `count` scores, or says what is wrong.
fn read_scores(field: &str, count: usize, out: &mut Vec<f32>) -> std::result::Result<(), String> {
    let first = out.len();
    for written in split_spaces(field) {
        let score =
            fast_float2::parse::<f64, _>(written).ok().filter(|own| (0.0..f64::INFINITY).contains(own));
        let score = score
            .ok_or_else(|| format!("{:?} is not a score", written.chars().take(40).collect::<String>()))?;
        out.push((ln(score.max(1e-300)) as f32).max(-100.0));
    }
    if out.len() - first == count {
        Ok(())
    } else {
        Err(format!("{} scores, but moses.ini says {count}", out.len() - first))
    }
}

/// The first fields of a line, each without the spaces at its ends.
fn fields(line: &str, count: usize) -> std::result::Result<Vec<&str>, String> {
    let found: Vec<&str> = line.split("|||").take(count).collect();
    if found.len() == count && split_spaces(found[0]).next().is_some() {
        Ok(found)
    } else {
        Err(format!(
            "not a source{} and scores, with ||| between them",
            if count == 3 { ", a target" } else { "" }
        ))
    }
}

impl Importer {
    /// With a model for each that `configuration` names.
    pub fn new(configuration: Configuration, models: Vec<Arc<dyn LanguageModel>>) -> Result<Self> {
        configuration.layout.validate(&configuration.weights)?;
        configuration.search.validate()?;
        let (places, orientations, parts) = Default::default();
        let views = vec![View::default(); MARKERS.len()];
        Ok(Self {
            configuration,
            models,
            words: Default::default(),
            views,
            places,
            orientations,
            parts,
            unordered: 0,
        })
    }

    /// The hash of a pair, as far as the reordering table tells pairs apart.
    fn key<'l>(&self, source: &str, target: impl Iterator<Item = &'l str>) -> u64 {
        let add = |key, word: &str| extend(key, hash(word.as_bytes()));
        target
            .filter(|_| self.configuration.reordering_targets.is_some())
            .fold(extend(split_spaces(source).fold(1, add), 0), add)
    }

    /// Passes each line that is not blank to `read`, and counts those that it refuses.
    fn each(
        block: &Block,
        job: &Job,
        mut read: impl FnMut(&str) -> Result<std::result::Result<(), String>>,
    ) -> Result<Faults> {
        let mut faults = Faults::default();
        for (number, line) in (block.first_line..).zip(block.lines()).filter(|own| !own.1.trim().is_empty()) {
            read(line)?.unwrap_or_else(|cause| faults.add(|| (number, cause)));
            job.check()?;
        }
        Ok(faults)
    }

    /// Adds lines of the reordering table.
    pub fn read_reordering(&mut self, block: &Block, job: &Job) -> Result<Faults> {
        let (count, size) = (
            2 + usize::from(self.configuration.reordering_targets.is_some()),
            self.configuration.layout.orientations(),
        );
        Self::each(block, job, |line| {
            Ok(fields(line, count).and_then(|fields| {
                let first = self.orientations.len();
                read_scores(fields[count - 1], size, &mut self.orientations)?;
                self.places.insert(self.key(fields[0], split_spaces(fields[1])), first);
                Ok(())
            }))
        })
    }

    fn intern(&mut self, side: usize, written: &str) -> Result<WordId> {
        let word = if self.configuration.escaped { unescape(written) } else { written.to_owned() };
        self.words[side].intern_written(word.as_bytes(), self.configuration.text)
    }

    fn token(&mut self, written: &str) -> Result<u32> {
        let token = self.words[2].intern(written.as_bytes())?;
        if token as usize == self.views.len() {
            let factors: Vec<&str> = written.splitn(self.configuration.factors, '|').collect();
            let mut view = [self.intern(1, factors[0])?; MODELS + 1];
            let word = String::from_utf8_lossy(self.words[1].word(view[MODELS]));
            for ((id, model), &factor) in
                view.iter_mut().zip(&self.models).zip(&self.configuration.model_factors)
            {
                let own = factors.get(factor).copied().unwrap_or_default();
                *id = if factor == 0 {
                    id_in(&**model, &word, self.configuration.text)
                } else if self.configuration.escaped {
                    model.lexicon().id(&unescape(own))
                } else {
                    model.lexicon().id(own)
                };
            }
            self.views.push(view);
        }
        Ok(token)
    }

    /// Adds lines of the phrase table. Any fields after the scores are not used.
    pub fn read_phrases(&mut self, block: &Block, job: &Job) -> Result<Faults> {
        let (mut part, layout) = (Pairs::default(), self.configuration.layout.clone());
        let faults = Self::each(block, job, |line| {
            part.values.truncate(part.targets.size() * layout.row());
            let scored = fields(line, 3)
                .and_then(|own| read_scores(own[2], layout.columns.len(), &mut part.values).map(|()| own));
            let [source, target] = match scored {
                Ok(fields) => [fields[0], fields[1]],
                Err(cause) => return Ok(Err(cause)),
            };
            if [source, target].iter().all(|own| split_spaces(own).last().and_then(bracketed).is_some()) {
                return Ok(Err("a rule of a hierarchical model, not a pair of phrases".into()));
            }
            let whole =
                self.configuration.factors == 1 || self.configuration.reordering_targets == Some(true);
            let seen = split_spaces(target)
                .map(|own| if whole { own } else { own.split('|').next().unwrap_or(own) });
            match self.places.get(&self.key(source, seen)) {
                Some(&first) => {
                    part.values.extend_from_slice(&self.orientations[first..][..layout.orientations()]);
                }
                None => self.unordered += usize::from(layout.reordering.is_some()),
            }
            part.sources
                .push(split_spaces(source).map(|word| self.intern(0, word)).collect::<Result<Vec<_>>>()?);
            part.targets.push(split_spaces(target).map(|word| self.token(word)).collect::<Result<Vec<_>>>()?);
            part.values.resize(part.targets.size() * layout.row(), 0.0);
            Ok(Ok(()))
        })?;
        self.parts.push(part);
        Ok(faults)
    }

    /// The translator.
    pub fn finish(mut self, job: &Job) -> Result<Translator> {
        let Configuration { layout, weights, search, text, surface, input_factor, .. } = self.configuration;
        estimate(&mut self.parts, layout.row(), &self.views, &self.models, job)?;
        let table = Table::new(&self.parts, layout.row(), job)?;
        if table.size() == 0 {
            return Err(Error::Input("the phrase table is empty".into()));
        }
        if self.unordered > 0 {
            job.warn(format!(
                "{} pair(s) are not in the reordering table; as in Moses, their orientations score 0",
                self.unordered
            ));
        }
        let vocabularies = [0, 1].map(|side| self.words[side].finish_in_order());
        let mut counts = vec![0; vocabularies[0].size()];
        table
            .sources()
            .filter_map(|source| <[_; 1]>::try_from(table.source(source)).ok())
            .for_each(|[word]| counts[word as usize] = 1);
        let description = Description {
            text,
            search,
            surface: surface.unwrap_or_default(),
            input_factor,
            ..Description::new(layout, weights)
        };
        Ok(Translator {
            derived: super::Derived::default(),
            vocabularies,
            counts: counts.into(),
            views: self.views.into(),
            table,
            models: self.models,
            lexicons: Vec::new(),
            description,
        }
        .measured())
    }
}
