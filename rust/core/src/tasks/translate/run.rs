//! From lines of text to their translations.

use foldhash::HashSet;
use rayon::prelude::*;
use serde::Deserialize;

use super::choices::{COPY, Sentence, Supply};
use super::features::Usual;
use super::search::{Derivation, Search};
use super::source::{NEW, Source};
use super::span::positions;
use super::views::id_in;
use super::{MODELS, SearchOptions, Translator};
use crate::base::runtime::{Job, Spares};
use crate::text::features::hash;
use crate::text::{Tokenize, UNKNOWN};
use crate::{Error, Result};

/// Lines in one piece of parallel work.
const PIECE: usize = 8;

/// What to give for each line.
#[derive(Clone, Copy, Deserialize)]
pub struct Request {
    /// The most translations.
    pub count: usize,
    /// Whether to tell their phrases.
    pub trace: bool,
    /// Whether to take unknown words apart, if the model was trained to.
    pub split_words: bool,
    /// How hard to search.
    #[serde(flatten)]
    pub search: SearchOptions,
}

/// A pair that a translation uses.
pub struct Phrase {
    /// The places of its tokens in the source and in the target.
    pub places: [Vec<usize>; 2],
    /// Its two sides, with `_` for a gap.
    pub texts: [String; 2],
}

/// One translation of a line.
pub struct Translation {
    /// Its text.
    pub text: String,
    /// The weighted sum of `values`.
    pub score: f32,
    /// The value of each feature.
    pub values: Vec<f32>,
    /// The pairs in the order of their placing, if they were asked for.
    pub phrases: Vec<Phrase>,
}

impl Translator {
    /// Joins a derivation of each part of a line, where that part starts.
    fn write(&self, source: &Source, parts: &[(usize, &Derivation)], trace: bool) -> Translation {
        let mut found = Translation {
            text: String::new(),
            score: 0.0,
            values: vec![0.0; self.description.weights.len()],
            phrases: Vec::new(),
        };
        let (mut words, separator) = (Vec::with_capacity(32), self.description.text.separator());
        let mut capitals = Vec::new();
        let seen = |at: usize| match source.words[at] {
            NEW => source.written(at),
            id => self.vocabularies[0].word(id),
        };
        for &(start, own) in parts {
            let earlier = words.len();
            let sentence = source.sentences.binary_search_by_key(&start, |own| own.0);
            capitals.extend(
                (self.description.surface.capitals && sentence.is_ok_and(|at| !source.sentences[at].1))
                    .then_some(earlier),
            );
            let copied = |word: u32| {
                word.checked_sub(COPY).map(|at| start + at as usize).filter(|&at| at < source.words.len())
            };
            words.extend(own.words.iter().map(|&word| {
                copied(word).map_or_else(|| self.vocabularies[1].word(word), |at| source.written(at))
            }));
            found.score += own.score;
            found.values.iter_mut().zip(&own.values).for_each(|(sum, own)| *sum += own);
            for &(mask, first, shape) in own.phrases.iter().filter(|_| trace) {
                let mut places: [Vec<usize>; 2] = [(start, mask), (earlier + first, shape)]
                    .map(|(from, mask)| positions(mask).map(|at| from + at).collect());
                let texts = [0, 1].map(|side| {
                    let own = &places[side];
                    let all =
                        own.first().zip(own.last()).into_iter().flat_map(|(&first, &last)| first..=last);
                    let word = |at: usize| {
                        if side == 0 { seen(at) } else { words.get(at).copied().unwrap_or_default() }
                    };
                    all.map(|at| if own.contains(&at) { word(at) } else { "_" })
                        .collect::<Vec<_>>()
                        .join(separator)
                });
                places[0].iter_mut().for_each(|at| *at = source.origins[*at]);
                places[0].dedup();
                found.phrases.push(Phrase { places, texts });
            }
        }
        found.text = if self.description.text.tokenize == Tokenize::Words {
            self.description.surface.join(&words, &capitals, source.typography.as_ref())
        } else {
            words.join(separator)
        };
        found
    }

    fn translate_line(
        &self,
        line: &str,
        request: &Request,
        (search, source): &mut (Search<Usual>, Source),
        job: &Job,
    ) -> Result<Vec<Translation>> {
        source.read(self, line, request.split_words);
        let mut lists = Vec::new();
        for part in source.parts(request.search.max_length) {
            let copy = |at: usize| {
                let (token, mut view) = (source.written(part.start + at), [UNKNOWN; MODELS + 1]);
                for ((id, model), _) in view
                    .iter_mut()
                    .zip(&self.models)
                    .zip(&self.description.layout.models)
                    .filter(|own| own.1.1)
                {
                    *id = id_in(&**model, token, self.description.text);
                }
                view
            };
            let found = search.best(
                Sentence {
                    words: &source.words[part.clone()],
                    walls: source.walls(part.clone()),
                    copy: &copy,
                },
                request.count,
                job,
            )?;
            if found.is_empty() {
                return Err(Error::damaged("its scores are not numbers"));
            }
            lists.push((part.start, found));
        }
        // Each of the others differs from the best in one part.
        let mut best: Vec<_> = lists.iter().map(|(start, found)| (*start, &found[0])).collect();
        let mut others: Vec<_> = lists
            .iter()
            .enumerate()
            .flat_map(|(part, own)| {
                own.1[1..].iter().map(move |other| (own.1[0].score - other.score, part, other))
            })
            .collect();
        others.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut found = vec![self.write(source, &best, request.trace)];
        for &(_, part, other) in others.iter().take(request.count.saturating_sub(1)) {
            let kept = std::mem::replace(&mut best[part].1, other);
            found.push(self.write(source, &best, request.trace));
            best[part].1 = kept;
        }
        // Copies of one word, or two words that differ by a capital, may read the same.
        let mut seen = HashSet::default();
        found.retain(|own| seen.insert(hash(own.text.as_bytes())));
        job.advance(1).map(|()| found)
    }

    /// For each line at least one translation, the best first.
    pub fn translate(&self, lines: &[&str], request: &Request, job: &Job) -> Result<Vec<Vec<Translation>>> {
        request.search.validate()?;
        // A decoder remembers what the language models have answered, so each is used again.
        let spares = Spares::default();
        let make = || {
            (Search::new(self.features(), self.supply(&request.search), request.search), Source::default())
        };
        let piece = |lines: &[&str]| -> Result<Vec<_>> {
            spares.lend(make, |worker| {
                lines.iter().map(|line| self.translate_line(line, request, worker, job)).collect()
            })
        };
        let pieces: Vec<_> = lines.par_chunks(PIECE).with_max_len(1).map(piece).collect::<Result<_>>()?;
        Ok(pieces.into_iter().flatten().collect())
    }

    pub(super) fn supply(&self, options: &SearchOptions) -> Supply<'_> {
        let (weights, gaps) = (&self.description.weights, [self.description.gapped_pairs > 0; 2]);
        Supply { table: &self.table, views: &self.views, weights, limit: options.table_limit, gaps }
    }
}
