//! The course of training.

use std::sync::Arc;

use foldhash::HashMap;

use super::cepts::factored;
use super::features::{Layout, Reordering};
use super::lexicon::Lexicon;
use super::library::{COLUMNS, WITHOUT_GAPS, library};
use super::linked::{Alignment, Linked};
use super::table::Table;
use super::tune::{Tuning, normalised};
use super::unknown::{endings, split_rare};
use super::weighing::Weighing;
use super::{Cepts, Derived, Description, Development, GAP, Translator, TranslatorOptions, Tuner, views};
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random};
use crate::tasks::align::{Aligned, Aligner, AlignerOptions, Request};
use crate::tasks::lm::LanguageModel;
use crate::text::surface::{Surface, Touches, split_line, truecase};
use crate::text::{Bitext, Block, Edges, Side, Tokenize, Tokens, WordId, usable_pairs, warn_if_seen};
use crate::{Error, Result};

/// One pair in so many is held out for tuning, but no more than the second number.
const HELD_OUT: [usize; 2] = [10, 1000];
/// Fewer sentences are too few to tune on.
const FEWEST: usize = 20;

/// Takes parallel text block by block, and then gives the translator.
pub struct Trainer {
    options: TranslatorOptions,
    sides: [Side; 2],
    /// For each side, the lines that may have lost a marker, which given links still count.
    marked: [HashMap<usize, Edges>; 2],
    touches: Touches,
    /// The language model of the target's words, unless it is to be trained.
    pub model: Option<Arc<dyn LanguageModel>>,
    /// The links of each line, unless they are to be found.
    pub links: Option<Ragged<([u32; 2], bool)>>,
}

impl Trainer {
    /// Fails if an option is out of range.
    pub fn new(options: TranslatorOptions) -> Result<Self> {
        options.validate()?;
        Ok(Self {
            options,
            sides: Default::default(),
            marked: Default::default(),
            touches: Touches::default(),
            model: None,
            links: None,
        })
    }

    /// Adds two blocks of equally many lines.
    pub fn read(&mut self, blocks: &[Block; 2], job: &Job) -> Result<()> {
        let text = self.options.text;
        if text.tokenize == Tokenize::Words {
            self.touches.read_block(&blocks[1], self.sides[1].sentences.size());
        }
        let split = |line: &str, tokens: &mut _| _ = split_line(text, line, tokens);
        for ((side, block), marked) in self.sides.iter().zip(blocks).zip(&mut self.marked) {
            let lines = (side.sentences.size()..).zip(block.lines()).filter(|own| own.1.contains('<'));
            marked.extend(lines.map(|(at, line)| (at, split_line(text, line, &mut Tokens::default()))));
        }
        self.sides.iter_mut().zip(blocks).try_for_each(|(side, block)| side.read(block, split, job))
    }

    /// Trains and tunes. Without a development text it holds pairs out, and trains again on all once the weights
    /// are found. Also returns the development score before tuning and after each round.
    pub fn finish(mut self, mut text: Development, job: &Job) -> Result<(Translator, Vec<f64>)> {
        let options = self.options.clone();
        let used =
            usable_pairs(self.sides.each_ref().map(|side| &side.sentences), options.search.max_length, job)?;
        self.links = self.links.as_ref().map(|links| self.fitted(links)).transpose()?;
        self.check_development(&text, job);
        let mut rest = used.clone();
        if options.tune != Tuner::None && text.sources.is_empty() {
            text = self.hold_out(&mut rest, job);
        } else if options.tune != Tuner::None && text.sources.len() < FEWEST {
            job.warn(format!(
                "the weights may be poor: {} development sentence(s) are few to tune on",
                text.sources.len()
            ));
        }
        let cased = options.text.tokenize == Tokenize::Words && !options.text.lowercase;
        let surface = self.touches.finish(cased && self.sides.each_mut().map(truecase)[1]);
        let mut tuning =
            (options.tune != Tuner::None && !text.sources.is_empty()).then(|| Tuning::new(&text, &options));
        let mut weighing = Weighing { tuning: tuning.as_mut(), found: [None, None] };
        let mut model = self.build(rest.clone(), &surface, &mut weighing, job)?;
        if rest.len() < used.len() {
            drop(model);
            model = self.build(used, &surface, &mut weighing, job)?;
        }
        Ok((model, tuning.map(|own| own.trace).unwrap_or_default()))
    }

    /// Takes a random few out of `pairs`.
    fn hold_out(&self, pairs: &mut Vec<u32>, job: &Job) -> Development {
        let count = (pairs.len() / HELD_OUT[0]).min(HELD_OUT[1]);
        if count < FEWEST {
            job.warn(format!("the weights are not tuned: {} pair(s) are too few to hold any out; give --dev, or --tune none", pairs.len()));
            return Development::default();
        }
        Random::new(self.options.seed, 0).shuffle(pairs);
        let held = pairs.split_off(pairs.len() - count);
        pairs.sort_unstable();
        let line = |side: &Side, pair: u32| {
            side.sentences[pair as usize]
                .iter()
                .map(|&id| side.word(id))
                .collect::<Vec<_>>()
                .join(self.options.text.separator())
        };
        let (sources, references) =
            held.iter().map(|&pair| (line(&self.sides[0], pair), vec![line(&self.sides[1], pair)])).unzip();
        Development { sources, references }
    }

    /// Warns if the development text is in the training text, or in the wrong language.
    fn check_development(&self, text: &Development, job: &Job) {
        const NEW: WordId = WordId::MAX;
        let (mut ids, mut tokens) = (<[Ragged<WordId>; 2]>::default(), Tokens::default());
        for line in &text.sources {
            tokens.clear();
            split_line(self.options.text, line, &mut tokens);
            for (ids, side) in ids.iter_mut().zip(&self.sides) {
                ids.push((0..tokens.len()).map(|at| side.words.find(tokens.text(at)).unwrap_or(NEW)));
            }
        }
        warn_if_seen(ids[0].lists(), self.sides[0].sentences.lists(), job);
        let [in_source, in_target] = ids.map(|own| own.items.iter().filter(|&&id| id == NEW).count());
        if in_source > 2 * in_target + 20 {
            job.warn(
                "the development source has the words of the target language; are the two swapped?".into(),
            );
        }
    }

    /// The given links in the places of the words, without those of the markers.
    fn fitted(&self, given: &Ragged<([u32; 2], bool)>) -> Result<Ragged<([u32; 2], bool)>> {
        let (mut links, count) = (Ragged::default(), self.sides[0].sentences.size());
        if given.size() != count {
            return Err(Error::Input(format!(
                "the text has {count} line(s) but its links have {}",
                given.size()
            )));
        }
        for (at, own) in given.lists().enumerate() {
            let edges = self.marked.each_ref().map(|marked| marked.get(&at).copied().unwrap_or_default());
            let words = self.sides.each_ref().map(|side| side.sentences[at].len() as u32);
            let sizes =
                [0, 1].map(|side| words[side] + u32::from(edges[side].begin) + u32::from(edges[side].end));
            if let Some(([i, j], _)) = own.iter().find(|link| (0..2).any(|side| link.0[side] >= sizes[side]))
            {
                return Err(Error::Input(format!(
                    "the links, line {}: {i}-{j} is outside a pair of {} and {} tokens; positions count from 0, the source's first",
                    at + 1,
                    sizes[0],
                    sizes[1]
                )));
            }
            let shifted = own
                .iter()
                .map(|link| ([0, 1].map(|side| link.0[side].wrapping_sub(edges[side].begin.into())), link.1));
            links.push(shifted.filter(|link| (0..2).all(|side| link.0[side] < words[side])));
        }
        Ok(links)
    }

    fn align(&self, text: &Bitext, job: &Job) -> Result<Alignment> {
        let mut links = Ragged::default();
        let factors = self.options.cepts == Cepts::Factors && self.options.max_gaps > 0;
        if let Some(given) = &self.links {
            if factors {
                return Err(Error::Option(
                    "cepts from factors need posteriors, which given links lack".into(),
                ));
            }
            text.used.iter().for_each(|&pair| {
                links.push(given[pair as usize].iter().map(|own| own.0.map(|at| at as u8)));
            });
            return Ok((links, None));
        }
        let aligner = Aligner::train(text, AlignerOptions::default(), job)?;
        let add = |all: &mut Ragged<_>, own: &Aligned| {
            all.push(own.links.iter().map(|link| link.words.map(|at| at as u8)));
        };
        job.begin("linking words", text.used.len() * (1 + usize::from(factors)));
        aligner
            .align_own(&text.sides, &text.used, Request::default(), add, job)?
            .iter()
            .for_each(|piece| links.append(piece));
        if !factors {
            return Ok((links, None));
        }
        let (mut cepts, request) =
            (Ragged::default(), Request { threshold: Some(0.02), ..Request::default() });
        let add = |all: &mut Ragged<_>, own: &Aligned| all.push(factored(own.sizes, &own.links));
        aligner
            .align_own(&text.sides, &text.used, request, add, job)?
            .iter()
            .for_each(|piece| cepts.append(piece));
        Ok((links, Some(cepts)))
    }

    /// A translator from the `used` pairs.
    fn build(
        &self,
        used: Vec<u32>,
        surface: &Surface,
        weighing: &mut Weighing,
        job: &Job,
    ) -> Result<Translator> {
        let (options, mut sides) = (&self.options, self.sides.clone());
        let counts = sides[0].counts(&used);
        let endings = (options.split_words && options.text.tokenize != Tokenize::Chars)
            .then(|| endings(&sides[0], &counts));
        if endings.is_some() && self.links.is_none() {
            split_rare(&mut sides[0], &counts, options.search.max_length);
        }
        let text = Bitext::new(sides, used);
        let linked = Linked::new(&text, self.align(&text, job)?, job)?;
        let (models, views) = views::train(&linked, self.model.clone(), options, job)?;
        let columns = &COLUMNS[..if options.max_gaps > 0 { COLUMNS.len() } else { WITHOUT_GAPS }];
        let layout = Layout {
            models: models.iter().enumerate().map(|(at, own)| (own.0.into(), at == 0)).collect(),
            columns: columns.iter().map(|own| own.0.into()).collect(),
            reordering: Some(Reordering { columns: [0, 1, 2, 3], ways: [true; 2], blocks: true }),
            lexicons: options.lexicons.clone(),
        };
        let first = [-2.0, 0.0, 1.0, 0.2]
            .into_iter()
            .chain(models.iter().map(|own| own.1))
            .chain(columns.iter().map(|own| own.1));
        let first: Vec<f64> = first
            .chain([0.3; 8])
            .chain(options.lexicons.iter().flat_map(|kind| kind.first_weights()).copied())
            .map(f64::from)
            .collect();
        let models: Vec<_> = models.into_iter().map(|own| own.2).collect();
        let mut parts = library(&linked, options, [columns.len(), layout.row()], job)?;
        views::estimate(&mut parts, layout.row(), &views, &models, job)?;
        let table = Table::new(&parts, layout.row(), job)?;
        drop(parts);
        if table.size() == 0 {
            return Err(Error::Input(
                "no pair of phrases was found, since no words are linked; train on more text".into(),
            ));
        }
        let mut counts = vec![0; text.counts[0].len()];
        for source in table.sources() {
            if let [word] = *table.source(source)
                && table.pairs(source).any(|pair| !table.target(pair).contains(&GAP))
            {
                counts[word as usize] = text.counts[0][word as usize];
            }
        }
        let description = Description {
            options: Some(options.clone()),
            text: options.text,
            search: options.search,
            surface: surface.clone(),
            endings,
            training_pairs: text.used.len(),
            ..Description::new(layout, normalised(&first))
        };
        let vocabularies = text.vocabularies.clone();
        let lexicons =
            options.lexicons.iter().map(|&kind| Lexicon::train(kind, &linked, job)).collect::<Result<_>>()?;
        let mut model = Translator {
            vocabularies,
            counts: counts.into(),
            views: views.into(),
            table,
            models,
            lexicons,
            description,
            derived: Derived::default(),
        }
        .measured();
        weighing.settle(&mut model, first, &linked, options, job).map(|()| model)
    }
}
