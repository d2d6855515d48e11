//! Rounds of drawing a sample, choosing features and fitting their weights; then the normaliser.

use rayon::prelude::*;

use super::draws::Mass;
use super::features::Piece;
use super::fit::Problem;
use super::rows::{Rows, Weights};
use super::{Method, Room, SentenceModel, select};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln};
use crate::tasks::lm::{BREAK, Batch, Scorer};
use crate::text::BEGIN;
use crate::text::features::extend;

/// A sample has this many times the tokens of the text, within these bounds.
const TIMES: usize = 16;
const TOKENS: [usize; 2] = [1 << 20, 1 << 25];
/// How often one fit may draw again.
const REDRAWS: usize = 2;
/// A sample that collapsed is followed by the best of this many times as much.
const THINNING: usize = 4;
/// The variances that are tried for keyed features, until one is no better than the last.
const VARIANCES: [f64; 5] = [0.03, 0.1, 0.3, 1.0, 3.0];
/// Weights that do best at this scale or less already fit too well.
const OVERFIT: f32 = 0.8;
/// The variance for functions, which are few, and which the user vouches for.
const WIDE: f64 = 10.0;
/// A difference on the development text counts from this many nats.
const EVIDENCE: f64 = 2.0;
/// Without a development text, one piece in ten is held out, up to this many, in a few runs.
const HELD_OUT: usize = 20;
const RUNS: usize = 4;

/// A base model has seen a text whose cross-entropy is below this share of its own entropy.
const SEEN: f64 = 0.9;

/// A model in training.
pub struct Rounds<'a> {
    model: SentenceModel,
    /// The training text, whose last `held_out` pieces serve as the development text for now.
    real: Vec<Piece>,
    held_out: usize,
    dev: Option<Vec<Piece>>,
    /// A sample of the base model that the weights are not fitted to.
    check: Vec<Piece>,
    /// The sentences in a sample of the base model, and in one by the chosen method.
    sizes: [usize; 2],
    /// The samples so far, and whether one has collapsed.
    draws: u64,
    collapsed: bool,
    job: &'a Job,
}

/// The sizes of [`Rounds`]. Every method gets about the same time.
fn sizes(model: &SentenceModel, job: &Job) -> Result<[usize; 2]> {
    let (features, description) = (&model.features, &model.description);
    let length = model.prepare_draws(job)?;
    let slow = if features.chunker.is_some() || !features.named.is_empty() { 2 } else { 1 };
    let tokens = (TIMES * (description.training_words + description.training_sentences) / slow)
        .clamp(TOKENS[0], TOKENS[1] / slow);
    let (plain, options) = ((tokens / length).max(1000), &description.options);
    let cost = match options.sampler {
        Method::Importance => return Ok([options.samples.unwrap_or(plain); 2]),
        Method::Independence => 1,
        Method::Metropolis => length,
        Method::Gibbs => length * model.lexicon().vocabulary.size(),
    };
    let own = options.samples.unwrap_or((plain / cost).max(100));
    if own < description.training_sentences && options.samples.is_none() && cost > 1 {
        job.warn(format!("this sampler is so slow that it draws only {own} sentences, fewer than the text has; importance sampling would fit better"));
    }
    Ok([plain.max(own), own])
}

impl<'a> Rounds<'a> {
    pub fn new(
        mut model: SentenceModel,
        mut real: Vec<Piece>,
        dev: Option<Vec<Piece>>,
        job: &'a Job,
    ) -> Result<Self> {
        let sizes = sizes(&model, job)?;
        model.description.cap = ln(sizes[0] as f64) as f32 / 2.0 - 0.5;
        let tuned = dev.is_none()
            && model.description.options.strength.is_none()
            && !model.features.templates.is_empty();
        let held_out = if tuned { (real.len() / 10).min(HELD_OUT) } else { 0 };
        // A few long runs, since neighbouring sentences are more alike than new text will be.
        let (len, run) = (real.len(), held_out.div_ceil(RUNS).max(1));
        (0..held_out).for_each(|at| real.swap(len - 1 - at / run * (len / RUNS) - at % run, len - 1 - at));
        let mut rounds =
            Self { model, real, held_out, dev, check: Vec::new(), sizes, draws: 0, collapsed: false, job };
        rounds.check = rounds.draw_by(Method::Importance, sizes[0].div_ceil(4))?;
        rounds.measure_functions();
        Ok(rounds)
    }

    /// Warns if held-out text cannot judge, because the base model finds it likelier than its own sentences.
    pub fn warn_if_seen(&self) {
        let fit = |pieces: &[Piece]| {
            let (mut batch, mut sum, mut count) = (Batch::default(), 0.0, 0.0);
            for piece in pieces.iter().step_by(pieces.len().div_ceil(32).max(1)) {
                batch.ids.clone_from(&piece.ids);
                self.model.base.score_batch(&mut batch);
                for (_, &own) in
                    piece.ids.iter().zip(&batch.log_probs).filter(|&(&id, _)| id != BEGIN && id != BREAK)
                {
                    (sum, count) = (sum + f64::from(own), count + 1.0);
                }
            }
            sum / count
        };
        if self.dev.is_none() && fit(&self.real) > fit(&self.check) * SEEN {
            self.job.warn("the base model seems to have seen this text, so features may only repeat what it has learned and make it worse; pass --dev with text that it has not seen".into());
        }
    }

    fn seed(&mut self) -> u64 {
        self.draws += 1;
        extend(extend(1, self.model.description.options.seed), self.draws)
    }

    fn draw_by(&mut self, method: Method, count: usize) -> Result<Vec<Piece>> {
        let seed = self.seed();
        if method == Method::Importance && self.collapsed {
            self.model.draw_thinned(seed, count, THINNING, self.job)
        } else {
            self.model.draw(method, seed, count, self.job)
        }
    }

    fn draw(&mut self) -> Result<Vec<Piece>> {
        self.draw_by(self.model.description.options.sampler, self.sizes[1])
    }

    /// Puts each function on a scale where a typical departure from its usual value is 1.
    fn measure_functions(&mut self) {
        for (at, own) in self.model.features.named.iter_mut().enumerate() {
            let [mut drawn, real] = [&self.check, &self.real].map(|side| {
                side.iter().flat_map(|piece| &piece.notes.values[at]).copied().collect::<Vec<_>>()
            });
            let count = drawn.len();
            own.centre = *drawn.select_nth_unstable_by(count / 2, f64::total_cmp).1;
            let [sampled, seen] = [drawn, real]
                .map(|side| Mass::of(side.iter().map(|value| (value - own.centre).abs().min(1e100))));
            let (both, name) = (sampled.and(seen), &own.name);
            if both.squares > 0.0 {
                own.unit = both.squares / both.sum;
            }
            if sampled.squares == 0.0 {
                let outcome = if seen.squares > 0.0 {
                    "but not for all of the text, so its weight is only a guess; raise --samples"
                } else {
                    "and for all of the text, so there is little or nothing to learn"
                };
                self.job.warn(format!(
                    "the function {name:?} gives {} for all of a sample of {count} sentences, {outcome}",
                    own.centre
                ));
            }
        }
        self.model.description.functions.clone_from(&self.model.features.named);
    }

    fn exponents(&self, pieces: &[Piece]) -> Vec<f32> {
        let each = pieces
            .par_iter()
            .map_init(Room::default, |room, piece| self.model.exponents(&piece.ids, &piece.notes, room));
        each.collect::<Vec<_>>().concat()
    }

    /// Takes `weights`. Returns the scale at which they suit the development text best, and the
    /// nats that they then gain there.
    fn adopt(&mut self, weights: &Weights) -> (f32, f64) {
        self.model.set_weights(weights.values.clone().into());
        (self.model.description.bias, self.model.description.cap) = (weights.bias, weights.cap);
        let dev =
            self.exponents(self.dev.as_deref().unwrap_or(&self.real[self.real.len() - self.held_out..]));
        let (drawn, sum) = (self.exponents(&self.check), dev.iter().map(|&own| f64::from(own)).sum::<f64>());
        let at = |scale: f32| Mass::of(drawn.iter().map(|own| Mass::weight(scale * own))).normaliser();
        self.model.description.normaliser = at(1.0);
        let scales = (0..=20_u8).into_par_iter().map(|step| f32::from(step) / 20.0);
        let gains: Vec<_> = scales
            .map(|scale| (scale, sum * f64::from(scale) - dev.len() as f64 * at(scale).log_z))
            .collect();
        let best = gains.iter().fold(gains[20], |best, &own| if own.1 > best.1 { own } else { best });
        if best.1 > gains[20].1 + EVIDENCE { best } else { gains[20] }
    }

    fn counts(&self) -> Result<Vec<f64>> {
        Rows::new(&self.model, &self.real[..self.real.len() - self.held_out], self.job)?.counts(self.job)
    }

    /// Fits under one prior, drawing again when `rows` no longer serve. Returns as [`Self::adopt`] does.
    fn fit(&mut self, counts: &[f64], rows: &mut Rows, variance: f64) -> Result<(f32, f64)> {
        let (options, mut weights) = (self.model.description.options.clone(), self.model.all_weights());
        let mut redraws = 0;
        loop {
            let mut problem =
                Problem::new(counts, rows, &weights, exp(self.model.description.normaliser.log_z), self.job)?;
            problem.variances = [options.strength.map_or(WIDE, f64::recip), variance];
            // A chain that ran before there were any weights has only sampled the base model.
            let stale =
                options.sampler != Method::Importance && weights.values.iter().all(|&weight| weight == 0.0);
            let sound = problem.solve(&mut weights, redraws < REDRAWS)?;
            let judged = self.adopt(&weights);
            if (sound && !stale) || redraws == REDRAWS {
                return Ok(judged);
            }
            (self.collapsed, redraws, *rows) = (self.collapsed || !sound, redraws + 1, Rows::default());
            let sample = self.draw()?;
            *rows = Rows::new(&self.model, &sample, self.job)?;
        }
    }

    /// Adds features, and gives the sample to fit on; or nothing if a later round found none.
    fn grow(&mut self, round: usize) -> Result<Option<Rows>> {
        let options = self.model.description.options.clone();
        let most = (options.max_features - self.model.keys.len()).div_ceil(options.rounds - round);
        let (sample, kept) = (self.draw()?, self.real.len() - self.held_out);
        // The sentences of a chain are not independent, as the test needs them.
        let apart = options.sampler != Method::Importance && !self.model.features.templates.is_empty();
        let size = self.sizes[0]
            .min(select::TIMES * self.model.description.training_sentences)
            .max(self.sizes[0] / 4);
        let other = apart.then(|| self.draw_by(Method::Importance, size)).transpose()?;
        let added =
            self.model.select(&self.real[..kept], other.as_ref().unwrap_or(&sample), most, self.job)?;
        (round == 0 || added > 0).then(|| Rows::new(&self.model, &sample, self.job)).transpose()
    }

    pub fn run(mut self) -> Result<SentenceModel> {
        let options = self.model.description.options.clone();
        let tuning = options.strength.is_none() && (self.dev.is_some() || self.held_out > 0);
        let (mut variance, mut judged, mut rows) =
            (options.strength.map_or(VARIANCES[0], f64::recip), (1.0, 0.0), Rows::default());
        for round in 0..options.rounds {
            let Some(found) = self.grow(round)? else { break };
            let counts = self.counts()?;
            rows = found;
            judged = self.fit(&counts, &mut rows, variance)?;
            let open = tuning && round == 0 && !self.model.keys.is_empty();
            for &wider in VARIANCES[1..].iter().take_while(|_| open) {
                let before = self.model.all_weights();
                let found = self.fit(&counts, &mut rows, wider)?;
                if found.1 < judged.1 + EVIDENCE {
                    self.adopt(&before);
                    break;
                }
                (variance, judged) = (wider, found);
                if judged.0 <= OVERFIT {
                    break;
                }
            }
        }
        if std::mem::take(&mut self.held_out) > 0 {
            self.fit(&self.counts()?, &mut rows, variance)?;
        }
        drop(rows);
        if judged.0 == 0.0 {
            self.job.warn(
                "no feature helps on the development text, so the model scores as its base does".into(),
            );
        }
        let only_functions = self.model.keys.is_empty() && !self.model.weights.is_empty();
        self.model.description.strength =
            options.strength.unwrap_or(1.0 / if only_functions { WIDE } else { variance });
        self.model.description.samples = self.sizes[1];
        let exponents = self.exponents(&self.real);
        let capped = exponents.iter().filter(|&&own| own >= self.model.description.cap).count();
        if capped * 20 > exponents.len() && judged.0 > 0.9 {
            self.job.warn(format!(
                "{}% of the text's sentences gain all that the sample's size allows, so the model falls short of the text; raise --samples, or use a closer base",
                100 * capped / exponents.len()
            ));
        }
        self.finish(judged.0)
    }

    /// Scales the weights, and measures the finished model.
    fn finish(mut self, scale: f32) -> Result<SentenceModel> {
        let (seed, Self { mut model, real, check, sizes, job, .. }) = (self.seed(), self);
        model.set_weights(model.weights.iter().map(|weight| weight * scale).collect::<Vec<_>>().into());
        let description = &mut model.description;
        (description.bias, description.cap, description.scale) =
            (description.bias * scale, description.cap * scale, scale);
        (description.features, description.parameters) =
            (model.weights.len(), model.base.parameters() + model.weights.len() as u64);
        model.counts =
            model.compare(&Rows::new(&model, &real, job)?, &Rows::new(&model, &check, job)?, job)?.into();
        let masses = model.draw_base(seed, sizes[0].div_ceil(2), job, |piece, _, room| {
            Mass::of(model.importance(&piece, room).into_iter())
        })?;
        let normaliser = masses.into_iter().fold(Mass::default(), Mass::and).normaliser();
        if normaliser.error > 0.05 {
            job.warn(format!(
                "the model is so far from its base that {} sampled sentences are worth {:.0}, and Z is known only to {:.0}%; raise --samples, or use a closer base",
                normaliser.samples, normaliser.effective, 100.0 * normaliser.error
            ));
        }
        model.description.normaliser = normaliser;
        Ok(model)
    }
}
