//! The search for the texts that an input may stand for.

use rayon::prelude::*;

use super::Converter;
use super::dictionary::{Entry, ends};
use super::kana::{fold, shape};
use crate::lattice::{Arc, Beam, Scoring, Search, Weights};
use crate::lm::{LanguageModel, Scorer, State};
use crate::run::Job;
use crate::text::{END, Lines, Tokenize, UNKNOWN, WordId};
use crate::{Result, knob};

/// An input of more bytes is converted in parts.
pub const LONGEST: usize = 3000;

/// A text and its score.
pub type Candidate = (String, f32);

/// An entry in a lattice.
#[derive(Clone, Copy)]
struct Label<'a> {
    entry: Entry<'a>,
    /// Whether the word ends here.
    closes: bool,
}

/// What each model remembers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct History {
    words: State,
    units: State,
    /// Inside a word that is being spelled out.
    spelling: Option<State>,
}

struct Paths<'a> {
    model: &'a Converter,
    /// Whether the model of the words sees characters, and so spells by itself.
    by_chars: bool,
    blank: State,
    bound: Vec<WordId>,
    beam: Beam,
}

/// Adds `weight` times the score of each of `ids` to `sum`, unless that falls below `floor`.
#[inline(always)]
fn follow<M: LanguageModel + ?Sized>(
    model: &M,
    state: &mut State,
    ids: &[WordId],
    weight: f32,
    sum: &mut f32,
    floor: f32,
) -> Option<()> {
    for &id in ids {
        if *sum < floor {
            return None;
        }
        let (score, next) = model.score(state, id);
        (*sum, *state) = (*sum + weight * score.log_prob.max(-99.0), next);
    }
    Some(())
}

impl<'a> Scoring for Paths<'a> {
    type Label = Label<'a>;
    type State = History;

    fn start(&self) -> History {
        History { words: self.model.words.begin(), units: self.model.units.begin(), spelling: None }
    }

    #[inline(always)]
    fn step(&self, before: &History, &Label { entry, closes }: &Label, floor: f32) -> Option<(f32, History)> {
        let (model, weights, inside) =
            (self.model, self.model.description.weights, before.spelling.is_some());
        let mut sum = entry.score + if entry.letter.is_some() && !inside { weights.unknown } else { 0.0 };
        if sum < floor || (inside && entry.letter.is_none()) {
            return None;
        }
        let mut after = *before;
        if let Some(letter) = entry.letter.filter(|_| !self.by_chars) {
            let state = after.spelling.get_or_insert(self.blank);
            follow(
                &model.spelling,
                state,
                &[letter, END][..=usize::from(closes)],
                weights.spelling,
                &mut sum,
                floor,
            )?;
            after.spelling.take_if(|_| closes);
        }
        follow(&model.units, &mut after.units, entry.units, weights.units, &mut sum, floor)?;
        if entry.letter.is_some() && closes {
            follow(&model.units, &mut after.units, &self.bound, weights.units, &mut sum, floor)?;
        }
        if !inside {
            follow(&*model.words, &mut after.words, entry.words, 1.0, &mut sum, floor)?;
        }
        Some((sum, after))
    }

    fn end(&self, last: &History) -> Option<f32> {
        let Converter { words, units, description, .. } = self.model;
        last.spelling.is_none().then(|| {
            words.score(&last.words, END).0.log_prob.max(-99.0)
                + description.weights.units * units.score(&last.units, END).0.log_prob
        })
    }
}

impl Converter {
    /// The `count` best texts for each line, or as many as the search finds, which is at least one.
    pub fn convert(&self, lines: Lines, count: usize, job: &Job) -> Result<Vec<Vec<Candidate>>> {
        let by_chars = self.words.lexicon().text.tokenize == Tokenize::Chars;
        let bound = self.units.lexicon().vocabulary.id("|");
        let paths = Paths {
            model: self,
            by_chars,
            blank: self.spelling.begin(),
            bound: if bound == 0 { vec![] } else { vec![bound] },
            beam: Beam { margin: knob("MARGIN", 8.0) as f32, width: knob("WIDTH", 30.0) as usize },
        };
        let line = |search: &mut Search<History>, line: &str| {
            let folded = fold(line);
            let parts =
                parts(&folded).map(|part| job.check().map(|()| paths.candidates(part, count, search)));
            Ok(join(parts.collect::<Result<_>>()?, count))
        };
        lines.collect::<Vec<_>>().into_par_iter().map_init(Search::default, line).collect()
    }
}

impl Paths<'_> {
    fn candidates(&self, input: &str, count: usize, search: &mut Search<History>) -> Vec<Candidate> {
        let lexicon = self.model.words.lexicon();
        let characters: Vec<(usize, usize)> =
            input.char_indices().map(|(at, _)| at).zip(ends(input)).collect();
        let token = |&(start, end): &(usize, usize)| {
            [lexicon.id(if self.by_chars { &input[start..end] } else { shape(&input[start..end]) })]
        };
        let tokens: Vec<[WordId; 1]> = characters.iter().map(token).collect();
        let (mut arcs, mut spelled) = (Vec::new(), Vec::new());
        for ((from, &(start, end)), words) in (0..).zip(&characters).zip(&tokens) {
            let (own, mut stays) = (&input[start..end], false);
            let copy =
                Entry { text: own.as_bytes(), words, units: &[UNKNOWN], letter: Some(UNKNOWN), score: 0.0 };
            let space = Entry { words: &[], units: &[], letter: None, ..copy };
            let mut push = |len: u32, entry| {
                let arc = |closes| Arc { from, to: from + len, label: Label { entry, closes } };
                if Entry::is_word(&entry) {
                    return arcs.push(arc(true));
                }
                spelled.push(arc(true));
                // A word goes on only where it can, so that the beam is never left without a way forward.
                let next = characters.get((from + len) as usize);
                if !self.by_chars && next.is_some_and(|&(start, end)| !input[start..end].trim().is_empty()) {
                    spelled.push(arc(false));
                }
            };
            for (len, entry) in self.model.dictionary.matches(&input[start..]) {
                stays |= len == 1 && entry.letter.is_some() && entry.text == own.as_bytes();
                push(len, entry);
            }
            if !stays {
                push(1, if own.trim().is_empty() { space } else { copy });
            }
        }
        arcs.append(&mut spelled);
        let text = |arc: u32| arcs[arc as usize].label.entry.text;
        let run = |search: &mut Search<History>, beam| {
            search.run(&arcs, characters.len() as u32, self, beam).best(count, text)
        };
        let paths = run(search, self.beam);
        let written = |arcs: &[u32]| {
            String::from_utf8_lossy(&arcs.iter().flat_map(|&arc| text(arc)).copied().collect::<Vec<_>>())
                .into_owned()
        };
        paths.iter().map(|path| (written(&path.arcs), path.score)).collect()
    }
}

/// `text` in parts that are short enough, cut after a full stop or a space where there is one.
fn parts(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let mut end = text.len();
        if end > LONGEST {
            end = ends(text).take_while(|&end| end <= LONGEST).last()?;
            let after = |marks: &str| {
                text[..end]
                    .rmatch_indices(|found| marks.contains(found))
                    .next()
                    .map(|(at, mark)| at + mark.len())
            };
            end = after("。！？．").or_else(|| after("、， ")).unwrap_or(end);
        }
        let part;
        (part, text) = text.split_at(end);
        (!part.is_empty()).then_some(part)
    })
}

/// The best ways to take one candidate of each part.
fn join(mut parts: Vec<Vec<Candidate>>, count: usize) -> Vec<Candidate> {
    if parts.len() == 1 {
        return parts.swap_remove(0);
    }
    let arcs = (0..).zip(&parts).flat_map(|(from, own)| {
        own.iter().map(move |(text, score)| Arc { from, to: from + 1, label: (*score, &**text) })
    });
    let arcs: Vec<_> = arcs.collect();
    let text = |arc: u32| arcs[arc as usize].label.1;
    let paths = Search::default()
        .run(&arcs, parts.len() as u32, &Weights::default(), Beam::EXACT)
        .best(count, |arc| text(arc).as_bytes());
    paths.into_iter().map(|path| (path.arcs.into_iter().map(text).collect(), path.score)).collect()
}
