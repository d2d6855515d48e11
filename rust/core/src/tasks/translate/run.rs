//! Translates lines of text: cuts each into segments, decodes those, and joins their derivations into text.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::decoder::{Decoder, DecoderModel, Derivation, FIRST_COPY, PhraseAlignment, Sentence};
use super::features::AllFeatures;
use super::input::{OUT_OF_VOCABULARY, SourceLine};
use super::language_models::{TokenView, id_in_model};
use super::span::positions;
use super::{SOURCE, SearchOptions, TARGET, Translator};
use crate::base::runtime::{Job, ScratchPool};
use crate::text::features::hash;
use crate::text::{Tokenize, WordId};
use crate::{Error, Result};

/// The lines in one piece of parallel work.
const LINES_PER_PIECE: usize = 8;

/// What to return for each line.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Request {
    /// The length of the N-best list.
    pub count: usize,
    /// Whether to return the phrase pairs of each translation.
    pub trace: bool,
    /// Whether to read unknown words as known ones, if the model was trained to.
    pub split_words: bool,
    /// How hard to search.
    #[serde(flatten)]
    pub search: SearchOptions,
}

/// A phrase pair that a translation uses.
pub struct TracedPhrase {
    /// The positions of its tokens in the source line and in the translation.
    pub positions: [Vec<usize>; 2],
    /// Its source and its target, with `_` for a gap.
    pub texts: [String; 2],
}

/// One translation of a line.
pub struct Translation {
    /// Its text.
    pub text: String,
    /// The weighted sum of `feature_values`.
    pub score: f32,
    /// The value of each feature.
    pub feature_values: Vec<f32>,
    /// Its phrase pairs in the order in which they were applied, if the request was to trace them.
    pub phrases: Vec<TracedPhrase>,
}

/// A derivation of one segment of a line.
#[derive(Clone, Copy)]
struct SegmentDerivation<'d> {
    /// The position in the line of the segment's first word.
    start: usize,
    derivation: &'d Derivation,
}

/// A derivation of a segment that is not the segment's best.
struct Alternative<'d> {
    segment: usize,
    derivation: &'d Derivation,
    /// How far its score is below the best.
    loss: f32,
}

/// What one thread keeps from line to line.
struct Worker<'a> {
    decoder: Decoder<'a, AllFeatures<'a>>,
    source: SourceLine,
}

/// The words at `positions`, which are in order, with `_` for each gap between them.
fn phrase_text<'w>(positions: &[usize], word_at: impl Fn(usize) -> &'w str, separator: &str) -> String {
    let (Some(&first), Some(&last)) = (positions.first(), positions.last()) else { return String::new() };
    let words =
        (first..=last).map(|position| if positions.contains(&position) { word_at(position) } else { "_" });
    words.collect::<Vec<_>>().join(separator)
}

impl Translator {
    /// An N-best list for each line, with at least one translation and the best first.
    pub fn translate(&self, lines: &[&str], request: &Request, job: &Job) -> Result<Vec<Vec<Translation>>> {
        request.search.validate()?;
        // A decoder caches the language models' answers, so later pieces reuse the workers of earlier ones.
        let workers = ScratchPool::default();
        let new_worker = || Worker {
            decoder: Decoder::new(
                self.all_features(),
                DecoderModel::new(self, &request.search),
                request.search,
            ),
            source: SourceLine::default(),
        };
        let translate_piece = |lines: &[&str]| -> Result<Vec<_>> {
            workers.lend(new_worker, |worker| {
                lines.iter().map(|line| self.translate_line(line, request, worker, job)).collect()
            })
        };
        let pieces: Vec<_> =
            lines.par_chunks(LINES_PER_PIECE).with_max_len(1).map(translate_piece).collect::<Result<_>>()?;
        Ok(pieces.into_iter().flatten().collect())
    }

    fn translate_line(
        &self,
        line: &str,
        request: &Request,
        Worker { decoder, source }: &mut Worker,
        job: &Job,
    ) -> Result<Vec<Translation>> {
        source.read(self, line, request.split_words);
        let segments = source.segments(request.search.max_length);
        let decode = |segment: &Range<usize>| {
            let sentence = Sentence {
                words: &source.words[segment.clone()],
                walls: source.walls(segment.clone()),
                view_of_copy: &|position| self.view_of_copy(source.spelling(segment.start + position)),
            };
            let nbest = decoder.nbest(sentence, request.count, job)?;
            if nbest.is_empty() { Err(Error::damaged("its scores are not numbers")) } else { Ok(nbest) }
        };
        let nbest_lists: Vec<_> = segments.iter().map(decode).collect::<Result<_>>()?;

        // The best translation joins the best of each segment. Every other differs from it in one segment.
        let mut joined = Vec::new();
        let mut alternatives = Vec::new();
        for (segment, nbest) in nbest_lists.iter().enumerate() {
            joined.push(SegmentDerivation { start: segments[segment].start, derivation: &nbest[0] });
            for derivation in &nbest[1..] {
                alternatives.push(Alternative {
                    segment,
                    derivation,
                    loss: nbest[0].score - derivation.score,
                });
            }
        }
        alternatives.sort_by(|a, b| a.loss.total_cmp(&b.loss));
        let mut translations = vec![self.join_segments(source, &joined, request.trace)];
        for &Alternative { segment, derivation, .. } in
            alternatives.iter().take(request.count.saturating_sub(1))
        {
            let best = std::mem::replace(&mut joined[segment].derivation, derivation);
            translations.push(self.join_segments(source, &joined, request.trace));
            joined[segment].derivation = best;
        }
        // Copies of one word, or two words that differ by a capital, may give the same text.
        let mut seen = HashSet::default();
        translations.retain(|translation| seen.insert(hash(translation.text.as_bytes())));
        job.advance(1).map(|()| translations)
    }

    /// How the language models see a source token that is copied. Only a model of words can know it.
    fn view_of_copy(&self, token: &str) -> TokenView {
        let mut view = TokenView::UNKNOWN;
        for (id, (model, role)) in
            view.model_ids.iter_mut().zip(self.models.iter().zip(&self.description.layout.models))
        {
            if role.sees_words {
                *id = id_in_model(&**model, token, self.description.text);
            }
        }
        view
    }

    /// The translation of a line that is made of one derivation of each segment.
    fn join_segments(&self, source: &SourceLine, segments: &[SegmentDerivation], trace: bool) -> Translation {
        let description = &self.description;
        let mut score = 0.0;
        let mut feature_values = vec![0.0; description.weights.len()];
        let mut phrases = Vec::new();
        let mut words = Vec::with_capacity(32);
        let mut capitalised_positions = Vec::new();
        for &SegmentDerivation { start, derivation } in segments {
            let target_start = words.len();
            if description.surface.capitals && source.starts_capitalised_sentence(start) {
                capitalised_positions.push(target_start);
            }
            let spell =
                |&word: &WordId| match word.checked_sub(FIRST_COPY).map(|offset| start + offset as usize) {
                    Some(position) if position < source.words.len() => source.spelling(position),
                    _ => self.vocabularies[TARGET].word(word),
                };
            words.extend(derivation.words.iter().map(spell));
            score += derivation.score;
            feature_values.iter_mut().zip(&derivation.feature_values).for_each(|(sum, value)| *sum += value);
            if trace {
                let starts = [start, target_start];
                phrases.extend(
                    derivation.phrases.iter().map(|phrase| self.trace_phrase(phrase, starts, source, &words)),
                );
            }
        }
        let text = if description.text.tokenize == Tokenize::Words {
            description.surface.join(&words, &capitalised_positions, source.typography.as_ref())
        } else {
            words.join(description.text.separator())
        };
        Translation { text, score, feature_values, phrases }
    }

    /// Describes a phrase pair of a segment that starts at `segment_starts` in the line and in its
    /// translation.
    fn trace_phrase(
        &self,
        phrase: &PhraseAlignment,
        segment_starts: [usize; 2],
        source: &SourceLine,
        target_words: &[&str],
    ) -> TracedPhrase {
        let shifted =
            |mask, start: usize| positions(mask).map(|position| start + position).collect::<Vec<_>>();
        let mut source_positions = shifted(phrase.source, segment_starts[SOURCE]);
        let target_positions = shifted(phrase.target_shape, segment_starts[TARGET] + phrase.target_start);
        let source_word = |position: usize| match source.words[position] {
            OUT_OF_VOCABULARY => source.spelling(position),
            id => self.vocabularies[SOURCE].word(id),
        };
        let target_word = |position: usize| target_words.get(position).copied().unwrap_or_default();
        let separator = self.description.text.separator();
        let texts = [
            phrase_text(&source_positions, source_word, separator),
            phrase_text(&target_positions, target_word, separator),
        ];
        // The parts of a compound are one token of the line.
        source_positions.iter_mut().for_each(|position| *position = source.token_of_word[*position]);
        source_positions.dedup();
        TracedPhrase { positions: [source_positions, target_positions], texts }
    }
}
