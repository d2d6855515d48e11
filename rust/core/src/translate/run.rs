//! From lines of text to their translations.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use serde::Deserialize;

use super::choices::{COPY, Sentence, Supply};
use super::features::Usual;
use super::search::{Derivation, Search};
use super::span::positions;
use super::surface::{is_word, recased};
use super::unknown::Splitter;
use super::views::id_in;
use super::{MODELS, SearchOptions, Translator};
use crate::run::Job;
use crate::text::{Tokenize, Tokens, UNKNOWN, WordId};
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

/// A line as the decoder sees it.
#[derive(Default)]
struct Source {
    tokens: Tokens,
    words: Vec<WordId>,
    /// For each word, the token that it is or is part of.
    origins: Vec<usize>,
}

impl Translator {
    fn token<'s>(&self, source: &'s Source, at: usize) -> &'s str {
        let token = source.tokens.text(at);
        self.description.input_factor.and_then(|factor| token.split('|').nth(factor)).unwrap_or(token)
    }

    fn is_cased(&self) -> bool {
        self.description.text.tokenize == Tokenize::Words && !self.description.text.lowercase
    }

    fn read_source(&self, line: &str, source: &mut Source) {
        source.tokens.clear();
        self.description.text.split_sentence(line, &mut source.tokens);
        let count = |id: WordId| self.counts.get(id as usize).copied().unwrap_or(0);
        let known = |word: &str| {
            Some(self.vocabularies[0].id(word)).map(|id| (id, count(id))).filter(|own| own.1 > 0)
        };
        let (mut words, mut origins, mut first) = (Vec::new(), Vec::new(), self.is_cased());
        for (at, token) in (0..source.tokens.len()).map(|at| (at, self.token(source, at))) {
            let mut id = self.vocabularies[0].id(token);
            if is_word(token) && std::mem::take(&mut first) {
                id = known(&recased(token, false)).filter(|own| own.1 > count(id)).map_or(id, |own| own.0);
            }
            let endings = self.description.endings.as_ref().filter(|_| count(id) == 0);
            match endings.and_then(|endings| Splitter { known, endings }.split(token)) {
                Some(parts) => words.extend(parts),
                None => words.push(id),
            }
            origins.resize(words.len(), at);
        }
        (source.words, source.origins) = (words, origins);
    }

    /// Cuts a line into parts that are short enough, at the strongest punctuation in their second halves.
    fn parts(&self, source: &Source, most: usize) -> Vec<Range<usize>> {
        let strength = |end: &usize| match self.token(source, source.origins[end - 1]) {
            "." | "!" | "?" | "。" | "！" | "？" | "।" => 3,
            ";" | ":" => 2,
            token => u8::from(!is_word(token)),
        };
        let (mut parts, mut start) = (Vec::new(), 0);
        while start < source.words.len() {
            let latest = start + most;
            let end = if latest < source.words.len() {
                (latest - most / 2..=latest).max_by_key(strength)
            } else {
                None
            };
            parts.push(start..end.unwrap_or(source.words.len()));
            start = end.unwrap_or(source.words.len());
        }
        parts
    }

    /// Joins a derivation of each part of a line, where that part starts.
    fn write(&self, source: &Source, parts: &[(usize, &Derivation)], trace: bool) -> Translation {
        let mut found = Translation {
            text: String::new(),
            score: 0.0,
            values: vec![0.0; self.description.weights.len()],
            phrases: Vec::new(),
        };
        let (mut words, separator) = (Vec::with_capacity(32), self.description.text.separator());
        let seen = |at: usize| match source.words[at] {
            UNKNOWN => self.token(source, source.origins[at]),
            id => self.vocabularies[0].word(id),
        };
        for &(start, own) in parts {
            let earlier = words.len();
            words.extend(own.words.iter().map(|&word| {
                match word.checked_sub(COPY).and_then(|at| source.origins.get(start + at as usize)) {
                    Some(&origin) => self.token(source, origin),
                    None => self.vocabularies[1].word(word),
                }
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
            let (surface, first) = (
                &self.description.surface,
                (0..source.tokens.len()).map(|at| source.tokens.text(at)).find(|own| is_word(own)),
            );
            surface.join(
                words.into_iter(),
                surface.capitals && !first.is_some_and(|own| own.starts_with(char::is_lowercase)),
            )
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
        self.read_source(line, source);
        let mut lists = Vec::new();
        for part in self.parts(source, request.search.max_length) {
            let copy = |at: usize| {
                let (token, mut view) =
                    (self.token(source, source.origins[part.start + at]), [UNKNOWN; MODELS + 1]);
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
                Sentence { words: &source.words[part.clone()], copy: &copy },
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
        job.advance(1).map(|()| found)
    }

    /// For each line at least one translation, the best first.
    pub fn translate(&self, lines: &[&str], request: &Request, job: &Job) -> Result<Vec<Vec<Translation>>> {
        request.search.validate()?;
        // A decoder remembers what the language models have answered, so each is used again.
        let idle = Mutex::new(Vec::new());
        let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
        let piece = |lines: &[&str]| {
            let taken = idle().pop();
            let mut worker = taken.unwrap_or_else(|| {
                (
                    Search::new(self.features(), self.supply(&request.search), request.search),
                    Source::default(),
                )
            });
            let found: Result<Vec<_>> =
                lines.iter().map(|line| self.translate_line(line, request, &mut worker, job)).collect();
            idle().push(worker);
            found
        };
        let pieces: Vec<_> = lines.par_chunks(PIECE).with_max_len(1).map(piece).collect::<Result<_>>()?;
        Ok(pieces.into_iter().flatten().collect())
    }

    pub(super) fn supply(&self, options: &SearchOptions) -> Supply<'_> {
        let (weights, gaps) = (&self.description.weights, [self.description.gapped_pairs > 0; 2]);
        Supply { table: &self.table, views: &self.views, weights, limit: options.table_limit, gaps }
    }
}
