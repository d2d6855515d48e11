//! Decodes sequences: the best labels, N-best lists, marginals and probabilities, with or without
//! constraints.

use crate::base::runtime::parallel::prelude::*;

use super::fields::extract;
use super::sequences::{Tokens, add_given_feature};
use super::train::check_lengths;
use super::{AllowedLabels, Fields, Sequences, Tagger};
use crate::base::runtime::Job;
use crate::base::runtime::math::exp;
use crate::formats::columns::Sentence;
use crate::learn::crf::{Decoder, LabelId, Trellis};
use crate::text::{Block, MalformedLines};
use crate::{Error, Result};

/// What to compute for each sequence.
#[derive(Clone, Copy)]
pub struct DecodeOptions {
    /// The length of the N-best list.
    pub nbest: usize,
    /// Whether to compute the probabilities of the paths, and the marginals.
    pub probabilities: bool,
}

/// The result for one sequence. Under constraints, probabilities are among the paths that the constraints
/// allow.
#[derive(Default)]
pub struct Decoded {
    /// The N-best list, the best path first. It has at least one path.
    pub paths: Vec<Vec<LabelId>>,
    /// The probability of each path, if that was asked for.
    pub probabilities: Vec<f64>,
    /// The marginal of each label, token by token, if that was asked for.
    pub marginals: Vec<f32>,
}

/// A decoded sentence of a file.
pub struct TaggedSentence {
    /// What the tagger predicts.
    pub decoded: Decoded,
    /// The labels in the file, unless they are missing or partial.
    pub gold: Option<Vec<String>>,
}

/// The working memory of one thread.
pub(super) struct Worker<'a> {
    tagger: &'a Tagger,
    decoder: Decoder<'a>,
    hashes: Vec<u64>,
}

/// Why a sequence cannot be decoded, and at which token.
struct TokenFault {
    token: usize,
    cause: String,
}

impl<'a> Worker<'a> {
    pub fn new(tagger: &'a Tagger) -> Self {
        Self { tagger, decoder: Decoder::new(&tagger.model), hashes: Vec::new() }
    }

    fn score(&mut self, tokens: &Tokens) -> &mut Trellis {
        self.decoder.score(tokens.len(), |sink| match &self.tagger.template {
            Some(template) => template.extract(&tokens.cells, tokens.len(), &mut self.hashes, sink),
            None => tokens.add_as_features(sink),
        })
    }

    /// Decodes a sentence whose tokens are single words, or fails with the reason.
    pub fn decode_words(
        &mut self,
        words: &[&str],
        options: DecodeOptions,
    ) -> std::result::Result<Decoded, String> {
        self.decoder.score(words.len(), |sink| {
            self.tagger
                .template
                .iter()
                .for_each(|template| template.extract(words, words.len(), &mut self.hashes, sink));
        });
        self.decode(words.len(), options).map_err(|fault| fault.cause)
    }

    /// Restricts each token of the scored sequence to its labels. A token without labels stays free.
    fn restrict<'l>(
        &mut self,
        tokens: impl Iterator<Item = impl Iterator<Item = &'l str>>,
    ) -> std::result::Result<(), TokenFault> {
        let labels = self.tagger.model.labels();
        for (position, names) in tokens.enumerate() {
            let id = |name| {
                labels.iter().position(|label| label == name).ok_or_else(|| TokenFault {
                    token: position,
                    cause: format!("the model has no label {name:?}"),
                })
            };
            let allowed = names.map(id).collect::<std::result::Result<Vec<_>, _>>()?;
            self.decoder.trellis.restrict(position, |label| allowed.is_empty() || allowed.contains(&label));
        }
        Ok(())
    }

    /// Decodes the scored sequence, which has `len` tokens.
    fn decode(&mut self, len: usize, options: DecodeOptions) -> std::result::Result<Decoded, TokenFault> {
        let trellis = &mut self.decoder.trellis;
        let chain = self.tagger.model.chain();
        let mut decoded = Decoded { paths: trellis.best_paths(chain, options.nbest), ..Decoded::default() };
        if decoded.paths.is_empty() {
            let cause = "every way to label this needs a forbidden transition".into();
            return Err(TokenFault { token: trellis.dead_end(), cause });
        }
        if options.probabilities {
            let log_z = trellis.log_partition(chain);
            decoded.probabilities =
                decoded.paths.iter().map(|path| exp(trellis.score(chain, path) - log_z).min(1.0)).collect();
            decoded.marginals = (0..len)
                .flat_map(|position| trellis.marginals(position))
                .map(|marginal| marginal.min(1.0))
                .collect();
        }
        Ok(decoded)
    }
}

/// Labels one sentence after another on one thread, for a model that builds on a tagger.
pub struct Labeller<'a> {
    worker: Worker<'a>,
    tokens: Tokens<'a>,
    path: Vec<LabelId>,
}

impl<'a> Labeller<'a> {
    /// The tagger must have a template.
    pub fn new(tagger: &'a Tagger) -> Self {
        Self { worker: Worker::new(tagger), tokens: Tokens::default(), path: Vec::new() }
    }

    /// The best labels for a sentence, from the columns of one token after another. The result is empty if no
    /// path is allowed.
    pub fn label(&mut self, cells: impl Iterator<Item = &'a str>) -> &[LabelId] {
        let tagger = self.worker.tagger;
        let tokens = &mut self.tokens;
        let columns = tagger.description.columns.max(1);
        tokens.clear();
        tokens.cells.extend(cells);
        tokens.values.resize(tokens.cells.len(), 1.0);
        tokens.ends.extend((columns..=tokens.cells.len()).step_by(columns));
        if !self.worker.score(tokens).best(tagger.model.chain(), &mut self.path) {
            self.path.clear();
        }
        &self.path
    }
}

fn label_names(labels: &[AllowedLabels]) -> impl Iterator<Item = impl Iterator<Item = &str>> {
    labels.iter().map(|allowed| allowed.iter().map(String::as_str))
}

impl Tagger {
    /// Scores each sequence on all cores, and calls `work` with the worker, the sequence's index and its
    /// length.
    fn map_scored<T: Send>(
        &self,
        sequences: &Sequences,
        job: &Job,
        work: impl Fn(&mut Worker, usize, usize) -> std::result::Result<T, TokenFault> + Sync,
    ) -> Result<Vec<T>> {
        let score_and_work = |(worker, tokens): &mut (Worker, _), number: usize| {
            job.check()?;
            sequences.view(number, self.columns(), tokens)?;
            worker.score(tokens);
            work(worker, number, tokens.len())
                .map_err(|TokenFault { token, cause }| Error::Row(number, format!("token {token}: {cause}")))
        };
        let numbers = (0..sequences.size()).into_par_iter().with_min_len(16);
        numbers
            .map_init(|| (Worker::new(self), Tokens::default()), score_and_work)
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    /// Labels each sequence, within its `constraints` if there are any.
    pub fn tag(
        &self,
        sequences: &Sequences,
        constraints: Option<&[Vec<AllowedLabels>]>,
        options: DecodeOptions,
        job: &Job,
    ) -> Result<Vec<Decoded>> {
        constraints.map_or(Ok(()), |labels| check_lengths(sequences, labels))?;
        self.map_scored(sequences, job, |worker, number, len| {
            constraints.map_or(Ok(()), |labels| worker.restrict(label_names(&labels[number])))?;
            worker.decode(len, options)
        })
    }

    /// Labels the first of `sequences`, whose cells are features, on this thread.
    pub fn tag_features(&self, sequences: &Sequences, options: DecodeOptions) -> Result<Decoded> {
        if self.template.is_some() || sequences.size() == 0 {
            return Err(Error::Input("this needs a sequence, and a model that takes features".into()));
        }
        let mut worker = Worker::new(self);
        let len = sequences.len_of(0);
        worker.decoder.score(len, |sink| {
            for (position, cells) in sequences.tokens(0).enumerate() {
                cells.for_each(|(name, value)| add_given_feature(name, value, position, sink));
            }
        });
        worker
            .decode(len, options)
            .map_err(|TokenFault { token, cause }| Error::Input(format!("token {token}: {cause}")))
    }

    /// For each sequence, the natural logarithm of the total probability of the paths that `labels` allows.
    pub fn log_probabilities(
        &self,
        sequences: &Sequences,
        labels: &[Vec<AllowedLabels>],
        job: &Job,
    ) -> Result<Vec<f64>> {
        check_lengths(sequences, labels)?;
        self.map_scored(sequences, job, |worker, number, _| {
            let log_z = worker.decoder.trellis.log_partition(self.model.chain());
            worker.restrict(label_names(&labels[number]))?;
            let log_z_allowed = worker.decoder.trellis.log_partition(self.model.chain());
            Ok(if log_z_allowed.is_finite() { (log_z_allowed - log_z).min(0.0) } else { log_z_allowed })
        })
    }

    /// Decodes a block of whole sentences on all cores; if `constrained`, within the labels that the
    /// sentences have. `emit` gets each sentence, its result or `None` if the sentence is faulty, and the
    /// output of its piece.
    pub(super) fn decode_block<T: Default + Send>(
        &self,
        block: &Block,
        fields: &Fields,
        constrained: bool,
        options: DecodeOptions,
        job: &Job,
        emit: impl Fn(&Sentence, Option<Decoded>, &mut T) + Sync,
    ) -> Result<(Vec<T>, MalformedLines)> {
        fields.check(self.template.as_ref())?;
        let piece = |worker: &mut Worker, mut text| {
            let mut sentence = Sentence::default();
            let mut output = T::default();
            let mut faults = MalformedLines::default();
            while fields.read(self.description.tokenizer_version, &mut text, &mut sentence) {
                job.check()?;
                let decoded = if let Some(fault) = sentence.fault(block) {
                    faults.add(fault);
                    None
                } else {
                    worker.decoder.score(sentence.len(), |sink| {
                        extract(self.template.as_ref(), &sentence, &mut worker.hashes, sink);
                    });
                    let cells = sentence.labels.iter().take_while(|_| constrained);
                    let labels: Vec<_> = cells.map(|cell| fields.label_in(cell)).collect();
                    let allowed = labels.iter().map(|label| fields.allowed_labels(label));
                    let decoded =
                        worker.restrict(allowed).and_then(|()| worker.decode(sentence.len(), options));
                    decoded
                        .map_err(|TokenFault { token, cause }| {
                            faults.add(|| (block.line_of(sentence.lines[token]), cause));
                        })
                        .ok()
                };
                emit(&sentence, decoded, &mut output);
            }
            Ok((output, faults))
        };
        let pieces: Vec<_> = fields
            .pieces(block.text)
            .into_par_iter()
            .map_init(|| Worker::new(self), piece)
            .collect::<Result<_>>()?;
        Ok(MalformedLines::gather(pieces))
    }

    /// Decodes the well-formed sentences of a block.
    pub fn tag_block(
        &self,
        block: &Block,
        fields: &Fields,
        options: DecodeOptions,
        job: &Job,
    ) -> Result<(Vec<TaggedSentence>, MalformedLines)> {
        let emit = |sentence: &Sentence, decoded: Option<Decoded>, tagged: &mut Vec<_>| {
            let is_fully_labelled = fields.label.is_some()
                && sentence.labels.iter().all(|cell| fields.allowed_labels(cell).count() == 1);
            let gold = is_fully_labelled
                .then(|| sentence.labels.iter().map(|cell| fields.label_in(cell).into()).collect());
            tagged.extend(
                decoded.filter(|_| !sentence.is_empty()).map(|decoded| TaggedSentence { decoded, gold }),
            );
        };
        let (pieces, faults) = self.decode_block(block, fields, false, options, job, emit)?;
        Ok((pieces.into_iter().flatten().collect(), faults))
    }
}
