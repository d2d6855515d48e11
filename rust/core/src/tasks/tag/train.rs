//! Trains a tagger on labelled sentences from files and from memory.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::annotations::{AnnotatedText, Projection, cut_affixes};
use super::fields::extract;
use super::macros::{MAX_BUILT_IN_COLUMNS, add_list_lines, built_in_template};
use super::sequences::Tokens;
use super::{AllowedLabels, Description, Fields, Sequences, Tagger, Template, WordLists};
use crate::base::error::{option, option_set};
use crate::base::runtime::Job;
use crate::base::store::Stored;
use crate::formats::columns::Sentence;
use crate::learn::crf::{
    self, Algorithm, CrfOptions, Dataset, Role, Scheme, Target, TracePoint, TrainingLog, Transitions,
};
use crate::text::running::{Affixes, RuleSplitter};
use crate::text::{Block, MalformedLines, count_lines};
use crate::{Error, Result};

/// Where the features of a token come from.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FeatureSource {
    /// Each cell of a token is a feature.
    Given,
    /// A template makes the features from the cells.
    Template {
        /// The number of cells of each token.
        columns: usize,
        /// The user's template, or `None` for the built-in one.
        custom: Option<TemplateText>,
    },
}

/// A template that has not been parsed. In JSON it may be a list of its two fields.
#[derive(Serialize, Deserialize)]
pub struct TemplateText {
    /// What messages call the template.
    pub name: String,
    /// The lines of the template.
    pub text: String,
}

/// Where a sequence came from, for messages.
enum Origin {
    /// The index of the sequence in a list.
    Row(usize),
    File {
        /// An index into [`TaggerTrainer::sources`].
        source: usize,
        /// The line number of each token.
        lines: Vec<usize>,
    },
}

/// A file that sentences were read from.
struct Source {
    name: String,
    /// Whether a sentence whose labels allow no path is skipped, instead of being an error.
    skips_faults: bool,
}

/// What the trainer remembers of each sequence, in case the sequence has to be left out.
struct SequenceRecord {
    origin: Origin,
    /// The number of tokens that are trained on.
    tokens: usize,
    /// The number of those tokens that allow more than one label.
    partial_tokens: usize,
}

/// Collects sentences from files and lists, and then trains a [`Tagger`] on them.
pub struct TaggerTrainer {
    data: Dataset,
    start: Option<Arc<Tagger>>,
    template: Option<Template>,
    description: Description,
    sources: Vec<Source>,
    records: Vec<SequenceRecord>,
    /// Scratch memory for [`Template::extract`].
    hashes: Vec<u64>,
}

impl TaggerTrainer {
    /// With `start`, training continues from that tagger's weights.
    pub fn new(options: CrfOptions, features: FeatureSource, start: Option<Arc<Tagger>>) -> Result<Self> {
        Self::with_lists(options, features, WordLists::default(), start)
    }

    /// The same with word lists. Without any, those of `start` stay.
    pub fn with_lists(
        mut options: CrfOptions,
        features: FeatureSource,
        mut lists: WordLists,
        start: Option<Arc<Tagger>>,
    ) -> Result<Self> {
        options.validate()?;
        let earlier = start.as_ref().map(|tagger| &tagger.description);
        let (columns, mut template_text, is_built_in) = match features {
            FeatureSource::Given => (0, None, false),
            FeatureSource::Template { columns, custom: Some(custom) } => (columns, Some(custom), false),
            FeatureSource::Template { columns, custom: None } if columns > MAX_BUILT_IN_COLUMNS => {
                return Err(Error::Input(format!(
                    "a token has {columns} columns, but the built-in features take {MAX_BUILT_IN_COLUMNS} at most; \
                     put a token on each line, or pass {} or {}",
                    option("columns"),
                    option("template")
                )));
            }
            FeatureSource::Template { columns, custom: None } => {
                let text = earlier
                    .and_then(|earlier| earlier.template.clone())
                    .unwrap_or_else(|| built_in_template(columns));
                (
                    columns,
                    Some(TemplateText { name: "the template".into(), text }),
                    earlier.is_none_or(|earlier| earlier.built_in),
                )
            }
        };
        if let Some(template) =
            start.as_ref().and_then(|tagger| tagger.template.as_ref()).filter(|_| lists.values().is_none())
        {
            lists = template.lists.clone();
        }
        let list_values = lists.values();
        if let Some(template) = &mut template_text {
            add_list_lines(&mut template.text, &lists);
        } else if list_values.is_some() {
            let [gazetteer, clusters] = ["gazetteer", "clusters"].map(option);
            return Err(Error::Option(format!(
                "{gazetteer} and {clusters} need words, but the tokens are features"
            )));
        }
        if earlier.is_some_and(|earlier| {
            earlier.columns != columns
                || earlier.template.as_ref() != template_text.as_ref().map(|template| &template.text)
        }) {
            return Err(Error::Input(
                "a warm start needs the template and the columns of the model that it starts from".into(),
            ));
        }
        let template = template_text
            .as_ref()
            .map(|TemplateText { name, text }| Template::parse(text, name, columns, lists))
            .transpose()?;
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
                .map_or(options.scheme, |earlier| earlier.scheme),
            options,
            template: template_text.map(|template| template.text),
            built_in: is_built_in,
            columns,
            lists: list_values,
            affixes: earlier.and_then(|earlier| earlier.affixes.clone()),
            ..Description::default()
        };
        Ok(Self {
            data: data.unwrap_or_default(),
            start,
            template,
            description,
            sources: Vec::new(),
            records: Vec::new(),
            hashes: Vec::new(),
        })
    }

    /// Adds the well-formed sentences of a block of whole sentences. A sentence whose labels allow no path
    /// will be left out with `skip`, and will be an error without.
    pub fn read(
        &mut self,
        block: &Block,
        fields: &Fields,
        role: Role,
        skip: bool,
        job: &Job,
    ) -> Result<MalformedLines> {
        fields.check(self.template.as_ref())?;
        self.description.fields.get_or_insert_with(|| fields.clone());
        self.sources.push(Source { name: block.source.into(), skips_faults: skip });
        let mut text = block.text;
        let mut sentence = Sentence::default();
        let mut faults = MalformedLines::default();
        let mut line = block.first_line;
        while fields.read(self.description.tokenizer_version, &mut text, &mut sentence) {
            if let Some(fault) = sentence.fault(block) {
                faults.add(fault);
            } else if !sentence.is_empty() {
                let targets: Vec<_> = sentence
                    .labels
                    .iter()
                    .map(|cell| self.data.target(fields.allowed_labels(&fields.label_in(cell))))
                    .collect();
                extract(self.template.as_ref(), &sentence, &mut self.hashes, &mut self.data);
                let role = match (role, sentence.weight) {
                    (Role::Train(weight), Some(factor)) => Role::Train(weight * factor),
                    _ => role,
                };
                let origin =
                    Origin::File { source: self.sources.len() - 1, lines: token_lines(&sentence, line) };
                self.end_sequence(&targets, role, origin)?;
            }
            line += count_lines(sentence.text.as_bytes());
            job.check()?;
        }
        Ok(faults)
    }

    /// Adds sequences, each with the labels of its tokens and its role.
    pub fn add(
        &mut self,
        sequences: &Sequences,
        labels: &[Vec<AllowedLabels>],
        roles: &[Role],
        job: &Job,
    ) -> Result<()> {
        check_lengths(sequences, labels)?;
        let columns = self.template.as_ref().map(|template| template.columns);
        let mut tokens = Tokens::default();
        for (number, (labels, &role)) in labels.iter().zip(roles).enumerate() {
            sequences.view(number, columns, &mut tokens)?;
            let targets: Vec<_> =
                labels.iter().map(|allowed| self.data.target(allowed.iter().map(String::as_str))).collect();
            match &self.template {
                Some(template) => {
                    template.extract(&tokens.cells, tokens.len(), &mut self.hashes, &mut self.data);
                }
                None => tokens.add_as_features(&mut self.data),
            }
            self.end_sequence(&targets, role, Origin::Row(number))?;
            job.check()?;
        }
        Ok(())
    }

    /// Adds texts with their spans. In messages, a text's number follows `source`.
    pub fn add_texts(&mut self, texts: &[(AnnotatedText, Role)], source: &str, job: &Job) -> Result<()> {
        if self.template.as_ref().is_none_or(|template| template.columns != 1) {
            return Err(Error::Input("texts with spans go only with tokens that are single words".into()));
        }
        if self.start.is_none() && self.records.is_empty() {
            self.description.affixes = Some(cut_affixes(texts.iter().map(|(text, _)| text), job)?);
        }
        let affixes = self.description.affixes.clone();
        let start = self.start.clone();
        let no_affixes = Affixes::default();
        let splitter = start
            .as_ref()
            .map_or(RuleSplitter::Fine(affixes.as_ref().unwrap_or(&no_affixes)), |tagger| tagger.splitter());
        let mut projection = Projection::default();
        for (text, role) in texts {
            let mut sequences = Sequences::default();
            let mut labels = Vec::new();
            for sentence in projection.label(text, splitter) {
                sequences.push_words(sentence.iter().map(|token| &*token.form));
                labels.push(sentence.into_iter().map(|token| vec![token.label]).collect());
            }
            self.add(&sequences, &labels, &vec![*role; labels.len()], job)?;
        }
        projection.report(source, job);
        Ok(())
    }

    /// Ends the sequence whose features were last added to the data.
    fn end_sequence(&mut self, targets: &[Target], role: Role, origin: Origin) -> Result<()> {
        let trained = if role == Role::HeldOut { &[] } else { targets };
        let partial = trained.iter().filter(|&&target| !self.data.is_single(target)).count();
        self.description.training_sentences += usize::from(!trained.is_empty());
        self.description.training_tokens += trained.len();
        self.description.partial_tokens += partial;
        self.records.push(SequenceRecord { origin, tokens: trained.len(), partial_tokens: partial });
        self.data.end(targets, role)
    }

    /// Trains the tagger. The second result is [`crf::TrainingSummary::trace`]. For the `log`, see
    /// [`crf::train_logged`].
    pub fn finish(self, log: Option<&TrainingLog>, job: &Job) -> Result<(Tagger, Vec<TracePoint>)> {
        const DEAD_END: &str = "no labels that are allowed here fit those beside them, under the scheme and the forbidden transitions";
        let Self { data, start, template, mut description, sources, records, .. } = self;
        if let Some(label) = data.labels_never_alone().next().filter(|_| description.fields.is_some()) {
            job.warn(format!("the label {label:?} occurs only as one of several, as in A|B; if | is part of your labels, pass {}", option_set("literal_labels", true)));
        }
        let options = CrfOptions { scheme: description.scheme, ..description.options.clone() };
        let mut skipped = 0;
        let mut first_skipped = None;
        let dead_end = |number: usize, position: usize| {
            let record = &records[number];
            let (source, line) = match &record.origin {
                Origin::Row(row) => return Err(Error::Row(*row, format!("token {position}: {DEAD_END}"))),
                Origin::File { source, lines } => (&sources[*source], lines[position]),
            };
            let location = || format!("{}, line {line}", source.name);
            if !source.skips_faults {
                let skip = option_set("errors", "skip");
                return Err(Error::Input(format!("{}: {DEAD_END}; mend it, or pass {skip}", location())));
            }
            skipped += 1;
            description.training_sentences -= usize::from(record.tokens > 0);
            description.training_tokens -= record.tokens;
            description.partial_tokens -= record.partial_tokens;
            first_skipped.get_or_insert_with(location);
            Ok(())
        };
        let (model, summary) = crf::train_logged(
            data,
            &options,
            start.as_ref().map(|tagger| &tagger.model),
            dead_end,
            log,
            job,
        )?;
        if let Some(first_skipped) = first_skipped {
            job.warn(format!(
                "skipped {skipped} sentence(s) whose labels allow no path; the first is at {first_skipped}"
            ));
        }
        description.scheme = summary.scheme;
        description.iterations = summary.iterations;
        description.parameters = model.parameters();
        description.objective = (description.options.algorithm == Algorithm::Lbfgs)
            .then(|| summary.trace[summary.iterations - 1].objective);
        Ok((Tagger { model, template, description, known_tokens: OnceLock::new() }, summary.trace))
    }
}

/// The line number of each token of a sentence whose text starts on line `first_line`.
fn token_lines(sentence: &Sentence, first_line: usize) -> Vec<usize> {
    let mut line = first_line;
    let mut counted = 0;
    let line_of = |token: &&str| {
        let start = sentence.range_of(token).start;
        line += count_lines(&sentence.text.as_bytes()[counted..start]);
        counted = start;
        line
    };
    sentence.lines.iter().map(line_of).collect()
}

/// Fails unless each token has its labels.
pub(super) fn check_lengths(sequences: &Sequences, labels: &[Vec<AllowedLabels>]) -> Result<()> {
    if labels.len() != sequences.size() {
        return Err(Error::Input(format!(
            "there are {} sequences but {} lists of labels",
            sequences.size(),
            labels.len()
        )));
    }
    match labels
        .iter()
        .enumerate()
        .find(|(number, token_labels)| token_labels.len() != sequences.len_of(*number))
    {
        Some((number, token_labels)) => Err(Error::Row(
            number,
            format!("{} tokens but {} labels", sequences.len_of(number), token_labels.len()),
        )),
        None => Ok(()),
    }
}
