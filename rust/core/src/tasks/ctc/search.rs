//! The search through one utterance, frame by frame.
//!
//! Masses are probabilities and not their logarithms, so that summing over alignments is an addition. They share
//! one power of two, which changes whenever the best of them leaves a safe range.

use std::sync::Arc;

use foldhash::HashMap;

use super::alphabet::{BLANK, LabelId};
use super::beam::{Beam, Hypothesis, rival_ratio};
use super::frames::{Candidate, Logits, Picker};
use super::fusion::{Fusion, Scores};
use super::history::{Emission, History, NO_EMISSION, Scaled};
use super::searcher::Searcher;
use super::transcript::{Path, Transcript};
use crate::base::runtime::math::exp32;
use crate::base::runtime::{Job, cpu};
use crate::text::features::extend;
use crate::{Error, Result};

/// So many values are converted, and searched between checks for an interruption, at a time.
const VALUES_PER_CHUNK: usize = 8192;
/// The best mass stays within two to the power of plus or minus this.
const MAX_EXPONENT: i32 = 300;
/// One label changes the language score by no more than this.
pub(super) const MAX_CHANGE: f32 = 80.0;
/// The hash of a text is odd if the text is empty or ends in a space.
const EMPTY_TEXT: u64 = 1;

/// The hash of a text after `bytes` are added. A space at its start or after another changes nothing.
#[inline(always)]
fn append(text: u64, bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(text, |text, &byte| if byte == b' ' { text | 1 } else { extend(text, byte.into()) & !1 })
}

/// A search that takes its frames in any number of pieces. Its result does not depend on where they are cut.
pub struct Search {
    searcher: Arc<Searcher>,
    state: SearchState,
}

struct SearchState {
    hypotheses: Vec<Hypothesis>,
    next: Beam,
    history: History,
    scores: Scores,
    /// The greatest mass, and the power of two that all masses have.
    best: Scaled,
    frames: u32,
    /// Whether all hypotheses end in a blank, so that a frame with nothing else leaves them as they are.
    is_at_rest: bool,
}

impl Search {
    /// A search that has seen no frame.
    pub fn new(searcher: Arc<Searcher>) -> Self {
        let fusion = searcher.fusion();
        let empty = Hypothesis {
            mass: 1.0,
            text: EMPTY_TEXT,
            context: fusion.start(),
            last: BLANK,
            emission: NO_EMISSION,
            emission_end: 0,
        };
        let state = SearchState {
            hypotheses: vec![empty],
            next: Beam::default(),
            history: History::default(),
            scores: fusion.new_scores(),
            best: Scaled { value: 1.0, exponent: 0 },
            frames: 0,
            is_at_rest: true,
        };
        Self { searcher, state }
    }

    /// Goes through further frames. After an error it has taken those before the bad one.
    pub fn feed(&mut self, logits: Logits, job: &Job) -> Result<()> {
        let searcher = &*self.searcher;
        let (alphabet, pruning) = (searcher.alphabet(), &searcher.pruning);
        let width = alphabet.labels.len();
        if !logits.size().is_multiple_of(width)
            || u32::try_from(self.state.frames as usize + logits.size() / width).is_err()
        {
            return Err(Error::Input(format!(
                "{} values are not up to 2^32 frames of {width} labels",
                logits.size()
            )));
        }
        let fusion = searcher.fusion();
        let picker = Picker {
            alphabet,
            threshold: pruning.label_threshold,
            blank_factor: exp32(-fusion.weights.blank_penalty),
            most: pruning.beam.max(pruning.rivals).max(2),
        };
        let ratio = rival_ratio(pruning);
        let (mut buffer, mut candidates) = (Vec::new(), Vec::new());
        let frames_per_chunk = (VALUES_PER_CHUNK / width.max(pruning.beam * pruning.rivals / 8)).max(1);
        for start in (0..logits.size()).step_by(frames_per_chunk * width) {
            let chunk =
                logits.single(start..logits.size().min(start + frames_per_chunk * width), &mut buffer);
            job.advance(chunk.len() / width)?;
            let state = &mut self.state;
            cpu::dispatch(
                #[inline(always)]
                || -> Result<()> {
                    for frame in chunk.chunks_exact(width) {
                        picker.pick(frame, state.frames, &mut candidates)?;
                        let is_blank = matches!(candidates[..], [Candidate { label: BLANK, .. }]);
                        if !(is_blank && state.is_at_rest) {
                            state.advance(&candidates, searcher, &fusion, ratio);
                        }
                        state.is_at_rest = is_blank;
                        state.frames += 1;
                    }
                    Ok(())
                },
            )?;
        }
        Ok(())
    }

    /// The paths of the best texts if the utterance ends here, the best first.
    fn best_paths(&mut self) -> Vec<Path> {
        let (fusion, state) = (self.searcher.fusion(), &mut self.state);
        let mut ended = state.hypotheses.clone();
        for hypothesis in &mut ended {
            hypothesis.mass *= f64::from(exp32(fusion.finish(hypothesis.context, &mut state.scores)));
        }
        ended.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        let (mut texts, mut places) = (Vec::<Hypothesis>::new(), HashMap::default());
        for hypothesis in ended {
            let place = *places.entry(append(hypothesis.text, b" ")).or_insert(texts.len());
            match texts.get_mut(place) {
                Some(same) => same.mass += hypothesis.mass,
                None => texts.push(hypothesis),
            }
        }
        texts.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        let path = |text: &Hypothesis| Path {
            emissions: state.history.path(text.emission),
            end: text.emission_end,
            score: Scaled { value: text.mass, ..state.best }.ln(),
        };
        texts.iter().take(self.searcher.options.nbest).map(path).collect()
    }

    /// The best text if the utterance ends here. The search can go on.
    pub fn text(&mut self) -> String {
        let paths = self.best_paths();
        self.searcher.decoder.text_of(paths.iter().take(1).flat_map(Path::labels))
    }

    /// The best transcripts if the utterance ends here, the best first. The search can go on.
    pub fn transcripts(&mut self) -> Vec<Transcript> {
        self.best_paths()
            .iter()
            .map(|path| Transcript::new(path, &self.searcher, &mut self.state.scores))
            .collect()
    }
}

impl SearchState {
    /// Extends each hypothesis by each candidate that leaves it within `ratio` of the best.
    #[inline(always)]
    fn advance(&mut self, candidates: &[Candidate], searcher: &Searcher, fusion: &Fusion, ratio: f64) {
        let (labels, pruning) = (&searcher.alphabet().labels, &searcher.pruning);
        let least = self.best.value * f64::from(candidates[0].probability) * ratio;
        self.next.reset(self.hypotheses.len() * candidates.len().min(3), pruning);
        let mut best_new = 0.0;
        for (rank, &Candidate { label, probability }) in candidates.iter().enumerate() {
            for old in &self.hypotheses {
                let mut new = Hypothesis { mass: old.mass * f64::from(probability), last: label, ..*old };
                if new.mass < least && rank > 0 {
                    continue;
                }
                let is_emission = label != BLANK && label != old.last;
                if label != BLANK {
                    new.emission_end = self.frames + 1;
                }
                if is_emission {
                    new.mass *= f64::from(exp32(fusion.extend(&mut new.context, label, &mut self.scores)));
                    if new.mass < best_new * ratio {
                        continue;
                    }
                    new.text = append(old.text, &labels[label as usize].text);
                }
                best_new = if new.mass > best_new { new.mass } else { best_new };
                if let Some(kept) = self.next.add(&new).filter(|_| is_emission) {
                    kept.emission = self.history.push(emission(old, label, self.frames, self.best.exponent));
                }
            }
        }
        self.best.value = self.next.prune_into(&mut self.hypotheses, pruning, ratio);
        let exponent = (self.best.value.to_bits() >> 52) as i32 - 1023;
        if exponent.abs() > MAX_EXPONENT {
            self.rescale(exponent);
        }
        if self.history.has_doubled() {
            self.forget_the_dead();
        }
    }

    #[cold]
    fn rescale(&mut self, exponent: i32) {
        let factor = f64::from_bits(((1023 - exponent) as u64) << 52);
        self.hypotheses.iter_mut().for_each(|hypothesis| hypothesis.mass *= factor);
        self.best =
            Scaled { value: self.best.value * factor, exponent: self.best.exponent.saturating_add(exponent) };
    }

    /// Keeps memory in proportion to the beam and the transcript.
    #[cold]
    fn forget_the_dead(&mut self) {
        self.history.keep_only(self.hypotheses.iter_mut().map(|hypothesis| &mut hypothesis.emission));
        if let Some(scores) = &mut self.scores {
            scores.keep_only(self.hypotheses.iter_mut().map(|hypothesis| &mut hypothesis.context.state));
        }
    }
}

#[inline(always)]
fn emission(before: &Hypothesis, label: LabelId, frame: u32, exponent: i32) -> Emission {
    let mass_before = Scaled { value: before.mass, exponent };
    Emission { previous: before.emission, label, frame, previous_end: before.emission_end, mass_before }
}
