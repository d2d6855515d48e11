//! The search through one utterance, frame by frame.
//!
//! Masses are probabilities and not their logarithms, so that summing over alignments is an addition. They share
//! one power of two, which changes whenever the best of them leaves a safe range.

use std::hint::select_unpredictable;
use std::sync::Arc;

use foldhash::HashMap;

use super::alphabet::BLANK;
use super::beam::{Beam, Hypothesis};
use super::frames::{Candidate, Frame, Logits, Picker};
use super::fusion::{Context, Fusion, Scores};
use super::history::{Emission, History, NO_EMISSION, Scaled};
use super::matching::Step;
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
    beam: Beam,
    history: History,
    scores: Scores,
    /// The greatest mass, and the power of two that all masses have.
    best: Scaled,
    frames: u32,
    /// Whether all alignments end in a blank, so that a frame with nothing else leaves them as they are.
    is_at_rest: bool,
    /// Buffers: the indices of what has passed a threshold, and the extensions of one frame.
    chosen: Vec<usize>,
    extensions: Vec<Extension>,
}

/// A hypothesis that has just emitted a label. Its emission is still that of its parent.
struct Extension {
    hypothesis: Hypothesis,
    parent_mass: f64,
}

impl Search {
    /// A search that has seen no frame.
    pub fn new(searcher: Arc<Searcher>) -> Self {
        let fusion = searcher.fusion();
        let empty = Hypothesis {
            blank_mass: 1.0,
            label_mass: 0.0,
            text: EMPTY_TEXT,
            context: fusion.start(),
            label: BLANK,
            emission: NO_EMISSION,
            emission_end: 0,
        };
        let state = SearchState {
            beam: Beam::new(empty, searcher.pruning),
            history: History::default(),
            scores: fusion.new_scores(),
            best: Scaled { value: 1.0, exponent: 0 },
            frames: 0,
            is_at_rest: true,
            chosen: Vec::new(),
            extensions: Vec::new(),
        };
        Self { searcher, state }
    }

    /// Goes through further frames. After an error it has taken those before the bad one.
    pub fn feed(&mut self, logits: Logits, job: &Job) -> Result<()> {
        let searcher = &*self.searcher;
        let (alphabet, pruning) = (searcher.alphabet(), &searcher.pruning);
        let (width, size) = (alphabet.labels.len(), logits.size());
        if !size.is_multiple_of(width) || u32::try_from(self.state.frames as usize + size / width).is_err() {
            return Err(Error::Input(format!("{size} values are not up to 2^32 frames of {width} labels")));
        }
        let fusion = searcher.fusion();
        let picker = Picker {
            alphabet,
            threshold: pruning.label_threshold,
            blank_factor: exp32(-fusion.weights.blank_penalty),
            most: pruning.beam.max(pruning.rivals).max(2),
        };
        let (mut buffer, mut frame) = (Vec::new(), Frame::new(width));
        let chunk_size = (VALUES_PER_CHUNK / width.max(pruning.beam * pruning.rivals / 8)).max(1) * width;
        for start in (0..size).step_by(chunk_size) {
            let chunk = logits.single(start..size.min(start + chunk_size), &mut buffer);
            job.advance(chunk.len() / width)?;
            let state = &mut self.state;
            cpu::dispatch(
                #[inline(always)]
                || -> Result<()> {
                    for values in chunk.chunks_exact(width) {
                        picker.pick(values, state.frames, &mut frame)?;
                        state.advance(&frame, searcher, &fusion);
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
        let ending = |hypothesis: &Hypothesis| Ending {
            mass: hypothesis.mass() * f64::from(exp32(fusion.finish(hypothesis.context, &mut state.scores))),
            best: *hypothesis,
        };
        let mut endings: Vec<_> = state.beam.hypotheses.iter().map(ending).collect();
        endings.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        let (mut texts, mut places) = (Vec::<Ending>::new(), HashMap::default());
        for ending in endings {
            let place = *places.entry(append(ending.best.text, b" ")).or_insert(texts.len());
            match texts.get_mut(place) {
                Some(same) => same.mass += ending.mass,
                None => texts.push(ending),
            }
        }
        texts.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        let path = |Ending { mass, best }: &Ending| Path {
            emissions: state.history.path(best.emission),
            end: best.emission_end,
            score: Scaled { value: *mass, ..state.best }.ln(),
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

/// A whole text: its mass, and the best hypothesis that spells it.
struct Ending {
    mass: f64,
    best: Hypothesis,
}

impl SearchState {
    /// Goes through one frame. With `b` and `l` for the masses that end in a blank and in the label,
    ///
    /// ```text
    /// b'(text)      = (b(text) + l(text)) p(blank)
    /// l'(text)      = l(text) p(its label)
    /// l'(text + c) += (b(text) + l(text), unless c is its label) p(c) exp(change in the language score)
    /// ```
    #[inline(always)]
    fn advance(&mut self, frame: &Frame, searcher: &Searcher, fusion: &Fusion) {
        self.frames += 1;
        if frame.candidates.is_empty() {
            if !std::mem::replace(&mut self.is_at_rest, true) {
                for hypothesis in &mut self.beam.hypotheses {
                    (hypothesis.blank_mass, hypothesis.label_mass) = (hypothesis.mass(), 0.0);
                }
            }
            return;
        }
        self.is_at_rest = false;
        self.extensions.clear();
        let least = self.best.value * f64::from(frame.greatest) * self.beam.share;
        for &candidate in &frame.candidates {
            let least = if candidate.probability < frame.greatest { least } else { 0.0 };
            let text = &searcher.alphabet().labels[candidate.label as usize].text[..];
            // Most labels are one letter, which deserves a loop of its own.
            match (&fusion.steps[candidate.label as usize], text) {
                (&[Step::Letter(letter)], &[byte]) => self.extend(
                    candidate,
                    least,
                    &[byte],
                    #[inline(always)]
                    |context, scores| fusion.add_letter(context, letter, scores),
                ),
                _ => self.extend(
                    candidate,
                    least,
                    text,
                    #[inline(always)]
                    |context, scores| fusion.extend(context, candidate.label, scores),
                ),
            }
        }
        for hypothesis in &mut self.beam.hypotheses {
            hypothesis.blank_mass = hypothesis.mass() * f64::from(frame.blank);
            hypothesis.label_mass *= f64::from(frame.probability(hypothesis.label));
        }
        self.add_extensions();
        self.best.value = self.beam.prune();
        for Hypothesis { blank_mass, label_mass, emission_end, .. } in &mut self.beam.hypotheses {
            *emission_end = select_unpredictable(label_mass > blank_mass, self.frames, *emission_end);
        }
        let exponent = (self.best.value.to_bits() >> 52) as i32 - 1023;
        if exponent.abs() > MAX_EXPONENT {
            self.rescale(exponent);
        }
        if self.history.has_doubled() {
            self.forget_the_dead();
        }
    }

    /// Emits a label, which adds `written` to the text, after each hypothesis where its acoustic mass is over `least`.
    #[inline(always)]
    fn extend(
        &mut self,
        Candidate { label, probability }: Candidate,
        least: f64,
        written: &[u8],
        language_change: impl Fn(&mut Context, &mut Scores) -> f32,
    ) {
        let parents = &self.beam.hypotheses[..];
        let mass_after = |parent: &Hypothesis| {
            let held = select_unpredictable(parent.label == label, 0, parent.label_mass.to_bits());
            (parent.blank_mass + f64::from_bits(held)) * f64::from(probability)
        };
        self.chosen.resize(self.chosen.len().max(parents.len()), 0);
        let mut count = 0;
        for (index, parent) in parents.iter().enumerate() {
            self.chosen[count] = index;
            count += usize::from(mass_after(parent) > least);
        }
        self.extensions.reserve(count);
        for &index in &self.chosen[..count] {
            let parent = &parents[index];
            let mut context = parent.context;
            let change = language_change(&mut context, &mut self.scores);
            let label_mass = mass_after(parent) * f64::from(exp32(change));
            let text = append(parent.text, written);
            let hypothesis = Hypothesis { blank_mass: 0.0, label_mass, text, context, label, ..*parent };
            self.extensions.push(Extension { hypothesis, parent_mass: parent.mass() });
        }
    }

    /// Moves the extensions that are near enough to the best hypothesis into the beam.
    #[inline(always)]
    fn add_extensions(&mut self) {
        let extended = self.extensions.iter().map(|extension| &extension.hypothesis);
        let best =
            self.beam.hypotheses.iter().chain(extended).fold(0, |best, next| best.max(next.mass().to_bits()));
        let least = f64::from_bits(best) * self.beam.share;
        self.chosen.resize(self.chosen.len().max(self.extensions.len()), 0);
        let mut count = 0;
        for (index, extension) in self.extensions.iter().enumerate() {
            self.chosen[count] = index;
            count += usize::from(extension.hypothesis.label_mass >= least);
        }
        if count == 0 {
            return;
        }
        self.beam.make_room(count);
        for &index in &self.chosen[..count] {
            let Extension { hypothesis, parent_mass } = &self.extensions[index];
            if let Some(kept) = self.beam.add(hypothesis) {
                kept.emission = self.history.push(Emission {
                    previous: hypothesis.emission,
                    label: hypothesis.label,
                    frame: self.frames - 1,
                    previous_end: hypothesis.emission_end,
                    mass_before: Scaled { value: *parent_mass, ..self.best },
                });
            }
        }
    }

    #[cold]
    fn rescale(&mut self, exponent: i32) {
        let factor = f64::from_bits(((1023 - exponent) as u64) << 52);
        for hypothesis in &mut self.beam.hypotheses {
            hypothesis.blank_mass *= factor;
            hypothesis.label_mass *= factor;
        }
        self.best =
            Scaled { value: self.best.value * factor, exponent: self.best.exponent.saturating_add(exponent) };
    }

    /// Keeps memory in proportion to the beam and the transcript.
    #[cold]
    fn forget_the_dead(&mut self) {
        let hypotheses = &mut self.beam.hypotheses;
        self.history.keep_only(hypotheses.iter_mut().map(|hypothesis| &mut hypothesis.emission));
        if let Some(scores) = &mut self.scores {
            scores.keep_only(hypotheses.iter_mut().map(|hypothesis| &mut hypothesis.context.state));
        }
    }
}
