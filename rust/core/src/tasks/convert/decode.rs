//! The search for the texts that an input may stand for.

use rayon::prelude::*;

use super::Converter;
use super::dictionary::{Dictionary, Entry, ends};
use super::kana::{fold, shape};
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::lattice::{Arc, Beam, Scoring, Search, Weights};
use crate::tasks::lm::{Memo, StateId};
use crate::text::{END, Lexicon, Lines, Tokenize, UNKNOWN, WordId};

/// What the model of the units counts for, beside those of the words and of spelling.
const UNIT_WEIGHT: f32 = 0.7;
/// An unfinished word pays this in advance for its place in the sentence, to compete fairly.
const DEPOSIT: f32 = 1.5;
/// For the best text alone.
const BEAM: Beam = Beam { margin: 4.5, width: 24 };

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
    words: StateId,
    units: StateId,
    /// Inside a word that is being spelled out.
    spelling: Option<StateId>,
}

/// The scores of paths.
struct Models<'a> {
    words: Memo<'a>,
    units: Memo<'a>,
    /// None if the model of the words sees characters, and so spells by itself.
    spelling: Option<Memo<'a>>,
}

/// Adds `weight` times the score of each of `ids` to `sum`, unless that falls below `floor`.
#[inline(always)]
fn follow(
    model: &mut Memo,
    state: &mut StateId,
    ids: &[WordId],
    weight: f32,
    sum: &mut f32,
    floor: f32,
) -> Option<()> {
    for &id in ids {
        if *sum < floor {
            return None;
        }
        let (score, next) = model.score(*state, id);
        (*sum, *state) = (*sum + weight * score, next);
    }
    Some(())
}

impl Scoring<Label<'_>> for Models<'_> {
    type State = History;

    fn start(&self) -> History {
        History { words: Memo::BEGIN, units: Memo::BEGIN, spelling: None }
    }

    #[inline(always)]
    fn step(
        &mut self,
        before: &History,
        &Label { entry, closes }: &Label,
        floor: f32,
    ) -> Option<(f32, History)> {
        let (mut after, inside) = (*before, before.spelling.is_some());
        if inside && entry.is_word() {
            return None;
        }
        let mut sum = if closes { entry.score } else { -DEPOSIT } + if inside { DEPOSIT } else { 0.0 };
        if let Some((letter, model)) = entry.letter.zip(self.spelling.as_mut()) {
            let state = after.spelling.get_or_insert(Memo::BEGIN);
            follow(model, state, &[letter, END][..=usize::from(closes)], 1.0, &mut sum, floor)?;
            after.spelling.take_if(|_| closes);
        }
        if closes {
            follow(&mut self.words, &mut after.words, entry.words, 1.0, &mut sum, floor)?;
        }
        follow(&mut self.units, &mut after.units, entry.units, UNIT_WEIGHT, &mut sum, floor)?;
        Some((sum, after))
    }

    fn end(&mut self, last: &History) -> Option<f32> {
        let score = self.words.score(last.words, END).0 + UNIT_WEIGHT * self.units.score(last.units, END).0;
        last.spelling.is_none().then_some(score)
    }
}

/// What one thread converts with.
struct Decoder<'a> {
    dictionary: &'a Dictionary,
    lexicon: &'a Lexicon,
    models: Models<'a>,
    search: Search<History>,
    beam: Beam,
}

impl Converter {
    /// The `count` best texts for each line, or as many as the search finds, which is at least one.
    pub fn convert(&self, lines: Lines, count: usize, job: &Job) -> Result<Vec<Vec<Candidate>>> {
        let beam = if count > 1 { Beam { margin: 10.0, width: BEAM.width + count.min(100) } } else { BEAM };
        let decoder = || {
            let (lexicon, words, units) =
                (self.words.lexicon(), Memo::new(&*self.words), Memo::new(&*self.units));
            let spelling = (lexicon.text.tokenize != Tokenize::Chars).then(|| Memo::new(&*self.spelling));
            Decoder {
                dictionary: &self.dictionary,
                lexicon,
                models: Models { words, units, spelling },
                search: Search::default(),
                beam,
            }
        };
        let line = |decoder: &mut Decoder, line: &str| {
            let folded = fold(line);
            let parts = parts(&folded).map(|part| job.check().map(|()| decoder.candidates(part, count)));
            Ok(join(parts.collect::<Result<_>>()?, count))
        };
        lines.collect::<Vec<_>>().into_par_iter().with_min_len(16).map_init(decoder, line).collect()
    }
}

impl Decoder<'_> {
    fn candidates(&mut self, input: &str, count: usize) -> Vec<Candidate> {
        let (lexicon, by_chars) = (self.lexicon, self.models.spelling.is_none());
        let characters: Vec<(usize, usize)> =
            input.char_indices().map(|(at, _)| at).zip(ends(input)).collect();
        let token = |&(start, end): &(usize, usize)| {
            [if by_chars { lexicon.id(&input[start..end]) } else { lexicon.id(&shape(&input[start..end])) }]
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
                if !by_chars && next.is_some_and(|&(start, end)| !input[start..end].trim().is_empty()) {
                    spelled.push(arc(false));
                }
            };
            for (len, entry) in self.dictionary.matches(&input[start..]) {
                stays |= len == 1 && entry.letter.is_some() && entry.text == own.as_bytes();
                push(len, entry);
            }
            if !stays {
                push(1, if own.trim().is_empty() { space } else { copy });
            }
        }
        arcs.append(&mut spelled);
        let text = |arc: u32| arcs[arc as usize].label.entry.text;
        let paths =
            self.search.run(&arcs, characters.len() as u32, &mut self.models, self.beam).best(count, text);
        let Models { words, units, spelling } = &mut self.models;
        [words, units].into_iter().chain(spelling).for_each(Memo::trim);
        let written = |arcs: &[u32]| {
            String::from_utf8_lossy(&arcs.iter().flat_map(|&arc| text(arc)).copied().collect::<Vec<_>>())
                .into_owned()
        };
        let found: Vec<Candidate> = paths.iter().map(|path| (written(&path.arcs), path.score)).collect();
        // Only scores that are not numbers leave no path.
        if found.is_empty() { vec![(input.into(), 0.0)] } else { found }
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
        .run(&arcs, parts.len() as u32, &mut Weights, Beam::EXACT)
        .best(count, |arc| text(arc).as_bytes());
    paths.into_iter().map(|path| (path.arcs.into_iter().map(text).collect(), path.score)).collect()
}
