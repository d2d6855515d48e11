//! The words of a hypothesis, with their frames and confidences.

use super::alphabet::LabelId;
use super::fusion::Scores;
use super::history::Emission;
use super::search::MAX_CHANGE;
use super::searcher::Searcher;
use crate::base::runtime::math::exp;

/// The best alignment of a whole text.
pub(super) struct Path {
    pub emissions: Vec<Emission>,
    /// The frame after the last one of the last emission.
    pub end: u32,
    /// The score of the text, over all its alignments that the search has kept.
    pub score: f64,
}

impl Path {
    pub fn labels(&self) -> impl Iterator<Item = LabelId> {
        self.emissions.iter().map(|emission| emission.label)
    }
}

/// A word of a transcript.
#[derive(Clone, Debug, PartialEq)]
pub struct Word {
    /// The word.
    pub word: String,
    /// The first frame of its first label.
    pub start: u32,
    /// The frame after the last one of its last label.
    pub end: u32,
    /// The probability that the recogniser gives to its labels, from its start to that of the next word, as a
    /// geometric mean over its letters and its end.
    pub confidence: f64,
}

/// One reading of an utterance. Its score is the sum of the two parts, which are in nats.
#[derive(Clone, Debug, PartialEq)]
pub struct Transcript {
    /// The words, with a space between two.
    pub text: String,
    /// The words.
    pub words: Vec<Word>,
    /// The log probability of the text's alignments.
    pub acoustic_score: f64,
    /// What the language model, the bonuses and the penalties add.
    pub language_score: f64,
}

/// A word, before its end is known.
struct OpenWord {
    bytes: Vec<u8>,
    start: u32,
    end: u32,
    /// The acoustic score of all that is before it.
    acoustic_before: f64,
}

impl Transcript {
    /// The search keeps only whole scores, so this computes the language score of the path once more.
    pub(super) fn new(path: &Path, searcher: &Searcher, scores: &mut Scores) -> Self {
        let fusion = searcher.fusion();
        let limited = |change: f32| f64::from(change.clamp(-MAX_CHANGE, MAX_CHANGE));
        let (mut context, mut language_score) = (fusion.start(), 0.0);
        let (mut open_words, mut is_in_word) = (Vec::<OpenWord>::new(), false);
        let ends = path.emissions.iter().skip(1).map(|next| next.previous_end).chain([path.end]);
        for (emission, end) in path.emissions.iter().zip(ends) {
            for &byte in &searcher.alphabet().labels[emission.label as usize].text {
                if byte != b' ' && !is_in_word {
                    let acoustic_before = emission.mass_before.ln() - language_score;
                    // One label may hold the start of several words, which then share its frames in order.
                    let start = open_words.last().map_or(0, |previous| previous.end).max(emission.frame);
                    open_words.push(OpenWord { bytes: Vec::new(), start, end, acoustic_before });
                }
                is_in_word = byte != b' ';
                if let Some(word) = open_words.last_mut().filter(|_| is_in_word) {
                    word.bytes.push(byte);
                    word.end = end;
                }
            }
            language_score += limited(fusion.extend(&mut context, emission.label, scores));
        }
        language_score += limited(fusion.finish(context, scores));
        let acoustic_score = path.score - language_score;
        let acoustic_after =
            open_words.iter().skip(1).map(|next| next.acoustic_before).chain([acoustic_score]);
        let word = |(open, acoustic_after): (&OpenWord, f64)| {
            let word = searcher.decoder.written(&open.bytes);
            let letters = word.chars().count() + 1;
            let confidence = exp((acoustic_after - open.acoustic_before) / letters as f64).min(1.0);
            Word { word, start: open.start, end: open.end, confidence }
        };
        let words = open_words.iter().zip(acoustic_after).map(word).collect();
        Self { text: searcher.decoder.text_of(path.labels()), words, acoustic_score, language_score }
    }
}
