//! Linear interpolation of language models of any kinds (Jelinek and Mercer 1980).
//!
//! The vocabulary is the union of the parts'. A part shares its probability of `<unk>` evenly
//! between that and the words that it lacks, so it still sums to 1.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::layers::Layers;
use super::trie::{BackoffTrie, Built, Entries, Source};
use super::{BREAK, Batch, LanguageModel, MAX_ORDER, Ngram, Score, Scorer, State, read_model};
use crate::run::math::{exp32, log10};
use crate::run::{Job, Random, cpu, running_sums};
use crate::store::{Array, Contents, ModelFile, Stored};
use crate::text::{
    BEGIN, Collector, END, Interner, Lexicon, MARKERS, TextOptions, UNKNOWN, Vocabulary, WordId,
};
use crate::{Error, Result};

/// Sentences or n-grams that are scored together.
const PIECE: usize = 512;

#[derive(Serialize, Deserialize)]
struct Description {
    order: usize,
    weights: Vec<f64>,
    vocabulary: usize,
    parameters: u64,
    text: TextOptions,
}

struct Part {
    model: Arc<dyn LanguageModel>,
    /// Its id for each word of the mixture.
    ids: Array<WordId>,
    /// The mixture's id for each of its words.
    back: Array<WordId>,
    /// The words that it takes for `<unk>`.
    unknown: Array<WordId>,
}

impl Part {
    #[inline(always)]
    fn id(&self, word: WordId) -> WordId {
        self.ids.get(word as usize).copied().unwrap_or(BREAK)
    }

    /// The log10 probability of a word to which the part gives `log_prob` as its `id`.
    #[inline(always)]
    fn shared(&self, id: WordId, log_prob: f32) -> f32 {
        if id == UNKNOWN { log_prob - log10(self.unknown.len() as f32) } else { log_prob }
    }

    /// The end of `history` in its ids.
    fn history<'a>(&self, history: &[WordId], room: &'a mut [WordId; MAX_ORDER]) -> &'a [WordId] {
        let recent = &history[history.len().saturating_sub(MAX_ORDER)..];
        room.iter_mut().zip(recent).for_each(|(id, &word)| *id = self.id(word));
        &room[..recent.len()]
    }

    fn score_batch(&self, words: &[WordId], batch: &mut Batch) {
        batch.ids.clear();
        batch.ids.extend(words.iter().map(|&word| self.id(word)));
        self.model.score_batch(batch);
        batch
            .log_probs
            .iter_mut()
            .zip(&batch.ids)
            .for_each(|(log_prob, &id)| *log_prob = self.shared(id, *log_prob));
    }
}

/// `log10(10^a + 10^b)`.
#[inline(always)]
fn log_sum(a: f32, b: f32) -> f32 {
    a.max(b) + log10(1.0 + exp32(-(a - b).abs() * std::f32::consts::LN_10))
}

/// A weighted sum of models.
pub struct Mixture {
    lexicon: Lexicon,
    parts: Vec<Part>,
    description: Description,
}

impl Mixture {
    /// The `kind` of its model files.
    pub const KIND: &str = "mixture";

    /// Mixes `models` in proportion to `weights`.
    pub fn new(models: Vec<Arc<dyn LanguageModel>>, weights: &[f64]) -> Result<Self> {
        let total: f64 = weights.iter().sum();
        if weights.len() != models.len() || !total.is_normal() || weights.iter().any(|&weight| weight < 0.0) {
            return Err(Error::Option(format!(
                "give one weight for each of the {} models, none negative and not all 0",
                models.len()
            )));
        }
        let text = models[0].lexicon().text;
        if let Some(other) = models.iter().position(|model| model.lexicon().text != text) {
            return Err(Error::Input(format!(
                "models 1 and {} split text differently, so they cannot be mixed; train them with the same --tokenize and --lowercase",
                other + 1
            )));
        }
        let mut words = Interner::default();
        let mut own_ids = |model: &Arc<dyn LanguageModel>| {
            let own = &model.lexicon().vocabulary;
            let id = |id: WordId| {
                if (id as usize) < MARKERS.len() { Ok(id) } else { words.intern(own.word(id).as_bytes()) }
            };
            (0..own.size() as WordId).map(id).collect::<Result<Vec<_>>>()
        };
        let backs = models.iter().map(&mut own_ids).collect::<Result<Vec<_>>>()?;
        let (all, size): (Vec<WordId>, _) =
            ((MARKERS.len() as WordId..words.size() as WordId).collect(), words.size());
        let description = Description {
            order: models.iter().map(|model| model.order()).max().unwrap_or(1),
            weights: weights.iter().map(|weight| weight / total).collect(),
            vocabulary: size,
            parameters: models.iter().map(|model| model.parameters()).sum(),
            text,
        };
        let part = |(model, back): (_, Vec<WordId>)| {
            let mut ids = vec![UNKNOWN; size];
            (0..).zip(&back).for_each(|(id, &word)| ids[word as usize] = id);
            let unknown: Vec<WordId> =
                (0..size as WordId).filter(|&word| ids[word as usize] == UNKNOWN).collect();
            Part { model, ids: ids.into(), back: back.into(), unknown: unknown.into() }
        };
        let lexicon = Lexicon { text, vocabulary: words.finish(&all).0 };
        Ok(Self { lexicon, parts: models.into_iter().zip(backs).map(part).collect(), description })
    }

    /// The parts.
    pub fn models(&self) -> impl Iterator<Item = &Arc<dyn LanguageModel>> {
        self.parts.iter().map(|part| &part.model)
    }

    /// The weights under which `dev` is likeliest, by EM. Words that no part knows are left out,
    /// since a probability of `<unk>` says little about a model.
    pub fn best_weights(&self, dev: Collector, job: &Job) -> Result<Vec<f64>> {
        let (ids, count) = (dev.finish_as(&self.lexicon.vocabulary, job)?.into_ids(), self.parts.len());
        job.begin("mixing", 0);
        let sentences: Vec<&[WordId]> = ids.split_inclusive(|&id| id == END).collect();
        let rows = |sentences: &[&[WordId]]| {
            let words: Vec<WordId> =
                sentences.iter().flat_map(|words| words.iter().copied().chain([BREAK])).collect();
            let (mut batch, mut logs) = (Batch::default(), vec![0.0; words.len() * count]);
            for (index, part) in self.parts.iter().enumerate() {
                part.score_batch(&words, &mut batch);
                logs[index..]
                    .iter_mut()
                    .step_by(count)
                    .zip(&batch.log_probs)
                    .for_each(|(own, &log)| *own = log);
            }
            let scored =
                logs.chunks(count).zip(&words).filter(|(_, word)| ![UNKNOWN, BEGIN, BREAK].contains(word));
            let relative = scored.flat_map(|(row, _)| {
                let best = row.iter().copied().fold(f32::MIN, f32::max);
                row.iter().map(move |log| exp32((log - best) * std::f32::consts::LN_10))
            });
            job.check().map(|()| relative.collect::<Vec<f32>>())
        };
        let pieces: Vec<Vec<f32>> = sentences.par_chunks(PIECE).map(rows).collect::<Result<_>>()?;
        let mut weights = vec![1.0 / count as f64; count];
        for _ in 0..1000 {
            let shares = |piece: &Vec<f32>| {
                let mut sums = vec![0.0; count];
                for row in piece.chunks(count) {
                    let scale = 1.0
                        / row
                            .iter()
                            .zip(&*weights)
                            .map(|(&prob, weight)| f64::from(prob) * weight)
                            .sum::<f64>();
                    sums.iter_mut().zip(row).for_each(|(sum, &prob)| *sum += f64::from(prob) * scale);
                }
                sums
            };
            let sums: Vec<Vec<f64>> = pieces.par_iter().map(shares).collect();
            let masses: Vec<f64> = (0..count)
                .map(|part| weights[part] * sums.iter().map(|sums| sums[part]).sum::<f64>())
                .collect();
            let total: f64 = masses.iter().sum();
            let change =
                |(weight, mass): (&mut f64, f64)| (std::mem::replace(weight, mass / total) - *weight).abs();
            if weights.iter_mut().zip(masses).map(change).sum::<f64>() < 1e-5 {
                break;
            }
            job.check()?;
        }
        Ok(weights)
    }

    /// One back-off model with every part's n-grams at their mixed probabilities. What backs off is
    /// only close to the mixture.
    pub fn flatten(&self, job: &Job) -> Result<Ngram> {
        let mut entries = Entries::default();
        for (number, part) in (1..).zip(&self.parts) {
            let model = (&*part.model as &dyn std::any::Any).downcast_ref::<Ngram>().ok_or_else(|| {
                Error::Input(format!("model {number} of the mixture is not an n-gram model, so there is no ARPA form; save it as a model file"))
            })?;
            entries.add_trie(&model.unpack(job)?.trie, &part.back, job)?;
        }
        let trie =
            Built::new(Source::Counts(entries), self.order(), self.lexicon.vocabulary.size(), job)?.trie;
        job.begin("mixing", trie.sizes().iter().sum());
        let (mut probs, mut backoffs) = (Vec::new(), Vec::new());
        for level in 0..trie.order() {
            let mut own = job.buffer(trie.size(level))?;
            own.par_chunks_mut(PIECE).enumerate().try_for_each_init(
                Batch::default,
                |batch, (piece, own)| {
                    let ngrams = trie.ngrams(level, piece * PIECE..piece * PIECE + own.len());
                    batch.ids.clear();
                    batch.ids.extend(
                        ngrams.chunks(level + 1).flat_map(|words| words.iter().copied().chain([BREAK])),
                    );
                    self.score_batch(batch);
                    own.iter_mut()
                        .zip(batch.log_probs.chunks(level + 2))
                        .for_each(|(own, logs)| *own = logs[level]);
                    job.advance(own.len())
                },
            )?;
            backoffs.push(job.buffer(own.len())?);
            probs.push(own);
        }
        let mut layers = Layers::from_trie(BackoffTrie { trie, probs, backoffs }, job)?;
        layers.normalize(job)?;
        Ngram::new(self.lexicon.clone(), layers.into_trie(job)?, None, job)
    }

    /// The parts with the log10 of their weights, less those of weight zero.
    fn weighted(&self) -> impl Iterator<Item = (&Part, f32)> {
        let pairs = self.parts.iter().zip(self.description.weights.iter().map(|&weight| weight as f32));
        pairs.filter(|(_, weight)| weight.is_normal()).map(|(part, weight)| (part, log10(weight)))
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let lexicon = Lexicon { text: description.text, vocabulary: Vocabulary::read(file)? };
        let part = |number: usize| {
            let array = |name| file.array::<WordId>(&format!("words{number}.{name}"));
            let model = read_model(&file.part(&format!("model{number}"))?)?;
            let (part, size) = (
                Part { model, ids: array("ids")?, back: array("back")?, unknown: array("unknown")? },
                lexicon.vocabulary.size(),
            );
            let own = part.model.lexicon().vocabulary.size();
            let within = |ids: &[WordId], size: usize| ids.iter().all(|&id| (id as usize) < size);
            let sound = (part.ids.len(), part.back.len()) == (size, own)
                && !part.unknown.is_empty()
                && within(&part.ids, own)
                && within(&part.back, size)
                && within(&part.unknown, size);
            if sound { Ok(part) } else { Err(Error::damaged("its vocabularies disagree")) }
        };
        let parts: Vec<Part> = (1..=description.weights.len()).map(part).collect::<Result<_>>()?;
        if parts.iter().map(|part| part.model.order()).max() != Some(description.order) {
            return Err(Error::damaged("its order"));
        }
        Ok(Self { lexicon, parts, description })
    }
}

impl Scorer for Mixture {
    fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    fn score_batch(&self, batch: &mut Batch) {
        let Batch { ids, log_probs, lengths, inner, .. } = batch;
        let inner = inner.get_or_insert_default();
        log_probs.clear();
        log_probs.resize(ids.len(), f32::MIN);
        lengths.clear();
        lengths.resize(ids.len(), 1);
        for (part, weight) in self.weighted() {
            part.score_batch(ids, inner);
            cpu::dispatch(
                #[inline(always)]
                || {
                    log_probs
                        .iter_mut()
                        .zip(&inner.log_probs)
                        .for_each(|(sum, own)| *sum = log_sum(*sum, own + weight));
                },
            );
            lengths.iter_mut().zip(&inner.lengths).for_each(|(most, &own)| *most = own.max(*most));
        }
    }
}

impl LanguageModel for Mixture {
    fn order(&self) -> usize {
        self.description.order
    }

    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        let add = |sum: Score, (part, weight): (&Part, f32)| {
            let before = part.model.state_after(part.history(state.items(), &mut [0; MAX_ORDER]));
            let own = part.model.score(&before, part.id(word)).0;
            Score {
                log_prob: log_sum(sum.log_prob, part.shared(part.id(word), own.log_prob) + weight),
                length: sum.length.max(own.length),
            }
        };
        (
            self.weighted().fold(Score { log_prob: f32::MIN, length: 1 }, add),
            state.and_word(word, self.order()),
        )
    }

    fn state_after(&self, history: &[WordId]) -> State {
        State::of_words(history, self.order())
    }

    fn prepare_draws(&self, job: &Job) -> Result<()> {
        self.parts.iter().try_for_each(|part| part.model.prepare_draws(job))
    }

    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        let part = &self.parts[random.pick(&running_sums(self.description.weights.iter().copied()))];
        match part.model.draw(part.history(history, &mut [0; MAX_ORDER]), random) {
            UNKNOWN => part.unknown[(random.uniform() * part.unknown.len() as f64) as usize],
            id => part.back[id as usize],
        }
    }
}

impl Stored for Mixture {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        for (number, part) in (1..).zip(&self.parts) {
            for (name, ids) in [("ids", &part.ids), ("back", &part.back), ("unknown", &part.unknown)] {
                contents.add(&format!("words{number}.{name}"), ids);
            }
            contents.add_part(&format!("model{number}"), part.model.contents());
        }
        contents
    }
}
