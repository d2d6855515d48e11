//! From labelled sentences to a tagger.

use std::sync::Arc;

use serde::Deserialize;

use super::columns::Paragraph;
use super::forms::{BUILT_IN_COLUMNS, built_in};
use super::sentence::Sentence;
use super::{Allowed, Description, Fields, Sequences, Tagger, Template};
use crate::base::runtime::Job;
use crate::base::store::Stored;
use crate::learn::crf::{self, Algorithm, CrfOptions, Dataset, Role, Scheme, Target, Transitions};
use crate::text::{Block, Faults, TokenizerVersion, count_lines};
use crate::{Error, Result};

/// Where the features of a token come from.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Features {
    /// They are its cells.
    Given,
    /// From a template over its cells.
    Template {
        /// How many cells it has.
        columns: usize,
        /// What messages call the template, and its text; by default the built-in one.
        own: Option<(String, String)>,
    },
}

/// Where a sequence came from.
enum Origin {
    /// Its number in a list.
    Row(usize),
    /// A source, and the line of each token.
    File(usize, Vec<usize>),
}

/// Takes sentences from files and lists, and then gives the tagger.
pub struct TaggerTrainer {
    data: Dataset,
    start: Option<Arc<Tagger>>,
    template: Option<Template>,
    description: Description,
    /// The name of each file, and whether its faulty sentences are skipped.
    sources: Vec<(String, bool)>,
    /// Of each sequence, with how many of its tokens are trained on, and how many of those have several labels.
    origins: Vec<(Origin, [usize; 2])>,
    hashes: Vec<u64>,
}

impl TaggerTrainer {
    /// Training will go on from `start`, if that is given.
    pub fn new(mut options: CrfOptions, features: Features, start: Option<Arc<Tagger>>) -> Result<Self> {
        options.validate()?;
        let earlier = start.as_ref().map(|tagger| &tagger.description);
        let (columns, named, is_built_in) = match features {
            Features::Given => (0, None, false),
            Features::Template { columns, own: Some(own) } => (columns, Some(own), false),
            Features::Template { columns, own: None } if columns > BUILT_IN_COLUMNS => {
                return Err(Error::Input(format!(
                    "a token has {columns} columns, but the built-in features take {BUILT_IN_COLUMNS} at most; \
                     put a token on each line, or pass --columns or --template"
                )));
            }
            Features::Template { columns, own: None } => {
                let text = earlier.and_then(|own| own.template.clone()).unwrap_or_else(|| built_in(columns));
                (columns, Some(("the template".into(), text)), earlier.is_none_or(|own| own.built_in))
            }
        };
        if earlier.is_some_and(|own| {
            own.columns != columns || own.template.as_ref() != named.as_ref().map(|own| &own.1)
        }) {
            return Err(Error::Input(
                "a warm start needs the template and the columns of the model that it starts from".into(),
            ));
        }
        let template =
            named.as_ref().map(|(source, text)| Template::parse(text, source, columns)).transpose()?;
        if template.as_ref().is_some_and(|template| !template.has_transitions) {
            options.transitions = Transitions::None;
        }
        let data = start
            .as_ref()
            .filter(|_| options.anchor)
            .map(|tagger| Dataset::with_labels(tagger.model.labels()));
        let description = Description {
            // The new data may be too few to tell the scheme.
            scheme: earlier
                .filter(|_| options.anchor && options.scheme == Scheme::Auto)
                .map_or(options.scheme, |own| own.scheme),
            options,
            template: named.map(|(_, text)| text),
            built_in: is_built_in,
            columns,
            fields: None,
            tokenizer_version: TokenizerVersion::default(),
            training_sentences: 0,
            training_tokens: 0,
            partial_tokens: 0,
            iterations: 0,
            objective: None,
            parameters: 0,
        };
        Ok(Self {
            data: data.unwrap_or_default(),
            start,
            template,
            description,
            sources: Vec::new(),
            origins: Vec::new(),
            hashes: Vec::new(),
        })
    }

    fn columns(&self) -> Option<usize> {
        self.template.as_ref().map(|_| self.description.columns)
    }

    /// Adds the well-formed sentences of a block of whole ones. With `skip`, one whose labels allow
    /// no path will be left out; without, it will be an error.
    pub fn read(
        &mut self,
        block: &Block,
        fields: &Fields,
        role: Role,
        skip: bool,
        job: &Job,
    ) -> Result<Faults> {
        fields.check(self.columns())?;
        self.description.fields.get_or_insert_with(|| fields.clone());
        self.sources.push((block.source.into(), skip));
        let (mut text, mut own, mut faults, mut line) =
            (block.text, Paragraph::default(), Faults::default(), block.first_line);
        while fields.next(&mut text, &mut own) {
            if let Some(fault) = fields.fault(block, &own) {
                faults.add(fault);
            } else if !own.labels.is_empty() {
                let targets: Vec<_> =
                    own.labels.iter().map(|cell| self.data.target(fields.allowed(cell))).collect();
                let number = |(line, from): &mut (usize, usize), token: &&str| {
                    let start = own.place(token).start;
                    *line += count_lines(&own.text.as_bytes()[std::mem::replace(from, start)..start]);
                    Some(*line)
                };
                let origin =
                    Origin::File(self.sources.len() - 1, own.lines.iter().scan((line, 0), number).collect());
                self.push(&own.sentence, &targets, role, origin)?;
            }
            line += count_lines(own.text.as_bytes());
            job.check()?;
        }
        Ok(faults)
    }

    /// Adds sequences, each with the labels of its tokens and its role.
    pub fn add(
        &mut self,
        sequences: &Sequences,
        labels: &[Vec<Allowed>],
        roles: &[Role],
        job: &Job,
    ) -> Result<()> {
        check_lengths(sequences, labels)?;
        let mut sentence = Sentence::default();
        for (number, (labels, &role)) in labels.iter().zip(roles).enumerate() {
            sequences.view(number, self.columns(), &mut sentence)?;
            let targets: Vec<_> =
                labels.iter().map(|own| self.data.target(own.iter().map(String::as_str))).collect();
            self.push(&sentence, &targets, role, Origin::Row(number))?;
            job.check()?;
        }
        Ok(())
    }

    fn push(&mut self, sentence: &Sentence, targets: &[Target], role: Role, origin: Origin) -> Result<()> {
        match &self.template {
            Some(template) => template.extract(sentence, &mut self.hashes, &mut self.data),
            None => sentence.as_features(&mut self.data),
        }
        let trained = if role == Role::HeldOut { &[] } else { targets };
        let partial = trained.iter().filter(|&&target| !self.data.is_single(target)).count();
        self.description.training_sentences += usize::from(!trained.is_empty());
        self.description.training_tokens += trained.len();
        self.description.partial_tokens += partial;
        self.origins.push((origin, [trained.len(), partial]));
        self.data.end(targets, role)
    }

    /// Trains. The second result is [`crf::Outcome::trace`].
    pub fn finish(self, job: &Job) -> Result<(Tagger, Vec<(f64, f64)>)> {
        const DEAD_END: &str = "no labels that are allowed here fit those beside them, under the scheme and the forbidden transitions";
        let Self { data, start, template, mut description, sources, origins, .. } = self;
        if let Some(label) = data.never_alone().next().filter(|_| description.fields.is_some()) {
            job.warn(format!("the label {label:?} occurs only as one of several, as in A|B; if | is part of your labels, pass --literal-labels"));
        }
        let (options, mut skipped, mut first) =
            (CrfOptions { scheme: description.scheme, ..description.options.clone() }, 0, None);
        let dead_end = |number: usize, position: usize| match &origins[number] {
            (Origin::Row(row), _) => Err(Error::Row(*row, format!("token {position}: {DEAD_END}"))),
            (Origin::File(source, lines), [tokens, partial]) => {
                let ((name, skip), line) = (&sources[*source], lines[position]);
                skipped += 1;
                description.training_sentences -= usize::from(*tokens > 0);
                description.training_tokens -= tokens;
                description.partial_tokens -= partial;
                first.get_or_insert_with(|| format!("{name}, line {line}"));
                skip.then_some(()).ok_or_else(|| {
                    Error::Input(format!("{name}, line {line}: {DEAD_END}; mend it, or pass --errors skip"))
                })
            }
        };
        let (model, outcome) =
            crf::train(data, &options, start.as_ref().map(|tagger| &tagger.model), dead_end, job)?;
        if let Some(first) = first {
            job.warn(format!(
                "skipped {skipped} sentence(s) whose labels allow no path; the first is at {first}"
            ));
        }
        (description.scheme, description.iterations, description.parameters) =
            (outcome.scheme, outcome.iterations, model.parameters());
        description.objective = (description.options.algorithm == Algorithm::Lbfgs)
            .then(|| outcome.trace[outcome.iterations - 1].1);
        Ok((Tagger { model, template, description }, outcome.trace))
    }
}

/// Fails unless each token has its labels.
pub(super) fn check_lengths(sequences: &Sequences, labels: &[Vec<Allowed>]) -> Result<()> {
    if labels.len() != sequences.size() {
        return Err(Error::Input(format!(
            "there are {} sequences but {} lists of labels",
            sequences.size(),
            labels.len()
        )));
    }
    match labels.iter().enumerate().find(|(number, own)| own.len() != sequences.len_of(*number)) {
        Some((number, own)) => {
            Err(Error::Row(number, format!("{} tokens but {} labels", sequences.len_of(number), own.len())))
        }
        None => Ok(()),
    }
}
