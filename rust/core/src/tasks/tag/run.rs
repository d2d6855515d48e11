//! Labelling sequences.

use rayon::prelude::*;

use super::columns::Paragraph;
use super::sentence::Sentence;
use super::train::check_lengths;
use super::{Allowed, Fields, Sequences, Tagger};
use crate::base::runtime::Job;
use crate::base::runtime::math::exp;
use crate::learn::crf::{Decoder, LabelId, Trellis};
use crate::text::{Block, Faults};
use crate::{Error, Result};

/// What to find out about each sequence.
#[derive(Clone, Copy)]
pub struct Question {
    /// How many of the best paths.
    pub paths: usize,
    /// Whether also their probabilities, and the marginals.
    pub probabilities: bool,
}

/// What was found out. Under constraints, probabilities are among the paths that those allow.
#[derive(Default)]
pub struct Answer {
    /// At least one, the best first.
    pub paths: Vec<Vec<LabelId>>,
    /// Of each path.
    pub probabilities: Vec<f64>,
    /// Of each label, token by token.
    pub marginals: Vec<f32>,
}

/// One thread's memory.
struct Worker<'a> {
    tagger: &'a Tagger,
    decoder: Decoder<'a>,
    hashes: Vec<u64>,
}

/// A token, and what is wrong there.
type Fault = (usize, String);

impl<'a> Worker<'a> {
    fn new(tagger: &'a Tagger) -> Self {
        Self { tagger, decoder: Decoder::new(&tagger.model), hashes: Vec::new() }
    }

    fn score(&mut self, sentence: &Sentence) -> &mut Trellis {
        self.decoder.score(sentence.len(), |sink| match &self.tagger.template {
            Some(template) => template.extract(sentence, &mut self.hashes, sink),
            None => sentence.as_features(sink),
        })
    }

    /// Keeps each token of the scored sequence to its labels, unless it has none.
    fn restrict<'l>(
        &mut self,
        tokens: impl Iterator<Item = impl Iterator<Item = &'l str>>,
    ) -> std::result::Result<(), Fault> {
        let labels = self.tagger.model.labels();
        for (position, names) in tokens.enumerate() {
            let id = |name| {
                labels
                    .iter()
                    .position(|own| own == name)
                    .ok_or_else(|| (position, format!("the model has no label {name:?}")))
            };
            let allowed = names.map(id).collect::<std::result::Result<Vec<_>, _>>()?;
            self.decoder.trellis.restrict(position, |label| allowed.is_empty() || allowed.contains(&label));
        }
        Ok(())
    }

    fn answer(&mut self, len: usize, question: Question) -> std::result::Result<Answer, Fault> {
        let (trellis, chain) = (&mut self.decoder.trellis, self.tagger.model.chain());
        let mut answer = Answer { paths: trellis.best_paths(chain, question.paths), ..Answer::default() };
        if answer.paths.is_empty() {
            return Err((trellis.dead_end(), "every way to label this needs a forbidden transition".into()));
        }
        if question.probabilities {
            let total = trellis.log_total(chain);
            answer.probabilities =
                answer.paths.iter().map(|path| exp(trellis.score(chain, path) - total).min(1.0)).collect();
            answer.marginals = (0..len)
                .flat_map(|position| trellis.marginals(position))
                .map(|share| share.min(1.0))
                .collect();
        }
        Ok(answer)
    }
}

/// Labels one sentence after another on one thread, for a model that builds on a tagger.
pub struct Labeller<'a> {
    worker: Worker<'a>,
    sentence: Sentence<'a>,
    path: Vec<LabelId>,
}

impl<'a> Labeller<'a> {
    /// For a tagger that has columns.
    pub fn new(tagger: &'a Tagger) -> Self {
        Self { worker: Worker::new(tagger), sentence: Sentence::default(), path: Vec::new() }
    }

    /// The best labels for the cells of a sentence, token by token; none if no path is allowed.
    pub fn label(&mut self, cells: impl Iterator<Item = &'a str>) -> &[LabelId] {
        let (tagger, sentence) = (self.worker.tagger, &mut self.sentence);
        let columns = tagger.description.columns.max(1);
        sentence.clear();
        sentence.cells.extend(cells.map(|cell| (cell, 1.0)));
        sentence.ends.extend((columns..=sentence.cells.len()).step_by(columns));
        if !self.worker.score(sentence).best(tagger.model.chain(), &mut self.path) {
            self.path.clear();
        }
        &self.path
    }
}

fn names(labels: &[Allowed]) -> impl Iterator<Item = impl Iterator<Item = &str>> {
    labels.iter().map(|own| own.iter().map(String::as_str))
}

impl Tagger {
    /// Calls `work` on all cores, with each sequence scored, its number and its length.
    fn each_listed<T: Send>(
        &self,
        sequences: &Sequences,
        job: &Job,
        work: impl Fn(&mut Worker, usize, usize) -> std::result::Result<T, Fault> + Sync,
    ) -> Result<Vec<T>> {
        let one = |(worker, sentence): &mut (Worker, _), number: usize| {
            job.check()?;
            sequences.view(number, self.columns(), sentence)?;
            worker.score(sentence);
            work(worker, number, sentence.len())
                .map_err(|(token, cause)| Error::Row(number, format!("token {token}: {cause}")))
        };
        let numbers = (0..sequences.size()).into_par_iter().with_min_len(16);
        numbers
            .map_init(|| (Worker::new(self), Sentence::default()), one)
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    /// Labels each sequence, within its `constraints` if there are any.
    pub fn tag(
        &self,
        sequences: &Sequences,
        constraints: Option<&[Vec<Allowed>]>,
        question: Question,
        job: &Job,
    ) -> Result<Vec<Answer>> {
        constraints.map_or(Ok(()), |labels| check_lengths(sequences, labels))?;
        self.each_listed(sequences, job, |worker, number, len| {
            constraints.map_or(Ok(()), |labels| worker.restrict(names(&labels[number])))?;
            worker.answer(len, question)
        })
    }

    /// The natural logarithm of the probability that each sequence has labels that are allowed.
    pub fn log_probabilities(
        &self,
        sequences: &Sequences,
        labels: &[Vec<Allowed>],
        job: &Job,
    ) -> Result<Vec<f64>> {
        check_lengths(sequences, labels)?;
        self.each_listed(sequences, job, |worker, number, _| {
            let all = worker.decoder.trellis.log_total(self.model.chain());
            worker.restrict(names(&labels[number]))?;
            let allowed = worker.decoder.trellis.log_total(self.model.chain());
            Ok(if allowed.is_finite() { (allowed - all).min(0.0) } else { allowed })
        })
    }

    /// Labels a block of whole sentences on all cores; if `constrained`, within the labels that they
    /// have. `take` gets each with its answer, or with none if it is faulty, and the output of its piece.
    pub(super) fn each_read<T: Default + Send>(
        &self,
        block: &Block,
        (fields, constrained): (&Fields, bool),
        question: Question,
        job: &Job,
        take: impl Fn(&Paragraph, Option<Answer>, &mut T) + Sync,
    ) -> Result<(Vec<T>, Faults)> {
        fields.check(self.columns())?;
        let fields = &Fields { tokenizer_version: self.description.tokenizer_version, ..fields.clone() };
        let piece = |worker: &mut Worker, mut text| {
            let (mut own, mut output, mut faults) = (Paragraph::default(), T::default(), Faults::default());
            while fields.next(&mut text, &mut own) {
                job.check()?;
                let answer = if let Some(fault) = fields.fault(block, &own) {
                    faults.add(fault);
                    None
                } else {
                    worker.score(&own.sentence);
                    let allowed =
                        own.labels.iter().take_while(|_| constrained).map(|cell| fields.allowed(cell));
                    let answer =
                        worker.restrict(allowed).and_then(|()| worker.answer(own.sentence.len(), question));
                    answer
                        .map_err(|(token, cause)| faults.add(|| (block.line_of(own.lines[token]), cause)))
                        .ok()
                };
                take(&own, answer, &mut output);
            }
            Ok((output, faults))
        };
        let pieces: Vec<_> = fields
            .pieces(block.text)
            .into_par_iter()
            .map_init(|| Worker::new(self), piece)
            .collect::<Result<_>>()?;
        Ok(Faults::gather(pieces))
    }

    /// For each well-formed sentence of a block, its answer, and the labels that it has there unless
    /// they are partial.
    #[allow(clippy::type_complexity)]
    pub fn tag_block(
        &self,
        block: &Block,
        fields: &Fields,
        question: Question,
        job: &Job,
    ) -> Result<(Vec<(Answer, Option<Vec<String>>)>, Faults)> {
        let take = |own: &Paragraph, answer: Option<Answer>, found: &mut Vec<_>| {
            let whole =
                fields.label.is_some() && own.labels.iter().all(|cell| fields.allowed(cell).count() == 1);
            let labels = whole.then(|| own.labels.iter().map(|&label| label.into()).collect());
            found.extend(answer.filter(|_| !own.labels.is_empty()).map(|answer| (answer, labels)));
        };
        let (pieces, faults) = self.each_read(block, (fields, false), question, job, take)?;
        Ok((pieces.into_iter().flatten().collect(), faults))
    }
}
