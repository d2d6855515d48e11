//! Beam search for the texts that a kana input may stand for.
//!
//! The lattice has an arc for each dictionary word whose reading matches, and two for each unit: one that
//! ends a spelled word, and one that continues it. A character that no unit writes as itself gets an arc that
//! copies it.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::Converter;
use super::dictionary::{Dictionary, Entry, char_ends};
use super::kana::{fold, shape};
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::language_model::{ScoreCache, StateId};
use crate::learn::lattice::{Arc, Beam, Scoring, Search, Weights};
use crate::text::{END, Lexicon, Lines, Tokenize, UNKNOWN, WordId};

/// The weight of the unit model. The word model and the spelling model have the weight 1.
const UNIT_WEIGHT: f32 = 0.7;
/// An estimate of what the word model will charge for a word that is still being spelled. It is subtracted
/// until the word ends, so that such a hypothesis competes fairly in the beam.
const FUTURE_COST: f32 = 1.5;
/// The beam when only the best text is wanted.
const ONE_BEST_BEAM: Beam = Beam { margin: 4.5, width: 24 };

/// A longer input is converted in parts.
pub const MAX_PART_BYTES: usize = 3000;

/// One conversion of an input.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// The converted text.
    pub text: String,
    /// The weighted sum of the models' log10 probabilities.
    pub score: f32,
}

/// The label of an arc.
#[derive(Clone, Copy)]
struct Label<'a> {
    entry: Entry<'a>,
    /// Whether a word ends with this arc.
    ends_word: bool,
}

/// The state of a hypothesis in each language model.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct State {
    words: StateId,
    units: StateId,
    /// There is a spelling state only inside a word that is being spelled.
    spelling: Option<StateId>,
}

/// The three language models, which score paths.
struct PathScorer<'a> {
    words: ScoreCache<'a>,
    units: ScoreCache<'a>,
    /// There is no spelling model if the word model is one of characters, and so spells by itself.
    spelling: Option<ScoreCache<'a>>,
}

/// Advances `state` by `ids`, and adds `weight` times their scores to `sum`. Gives up once `sum` is below
/// `floor`.
#[inline(always)]
fn advance(
    model: &mut ScoreCache,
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
        *sum += weight * score;
        *state = next;
    }
    Some(())
}

impl Scoring<Label<'_>> for PathScorer<'_> {
    type State = State;

    fn start(&self) -> State {
        State { words: ScoreCache::BEGIN, units: ScoreCache::BEGIN, spelling: None }
    }

    #[inline(always)]
    fn step(
        &mut self,
        before: &State,
        &Label { entry, ends_word }: &Label,
        floor: f32,
    ) -> Option<(f32, State)> {
        let mut after = *before;
        let is_inside_word = before.spelling.is_some();
        if is_inside_word && entry.is_word() {
            return None;
        }
        let mut sum = if ends_word { entry.score } else { -FUTURE_COST }
            + if is_inside_word { FUTURE_COST } else { 0.0 };
        if let Some((spelling_id, model)) = entry.spelling_id.zip(self.spelling.as_mut()) {
            let state = after.spelling.get_or_insert(ScoreCache::BEGIN);
            advance(model, state, &[spelling_id, END][..=usize::from(ends_word)], 1.0, &mut sum, floor)?;
            after.spelling.take_if(|_| ends_word);
        }
        if ends_word {
            advance(&mut self.words, &mut after.words, entry.word_ids, 1.0, &mut sum, floor)?;
        }
        advance(&mut self.units, &mut after.units, entry.unit_ids, UNIT_WEIGHT, &mut sum, floor)?;
        Some((sum, after))
    }

    fn end(&mut self, last: &State) -> Option<f32> {
        let (word_score, _) = self.words.score(last.words, END);
        let (unit_score, _) = self.units.score(last.units, END);
        last.spelling.is_none().then_some(word_score + UNIT_WEIGHT * unit_score)
    }
}

/// Converts on one thread, and keeps its buffers from one input to the next.
struct Decoder<'a> {
    dictionary: &'a Dictionary,
    word_lexicon: &'a Lexicon,
    scorer: PathScorer<'a>,
    search: Search<State>,
    beam: Beam,
}

impl Converter {
    /// The N-best list of each line, with up to `nbest` distinct texts and at least one.
    pub fn convert(&self, lines: Lines, nbest: usize, job: &Job) -> Result<Vec<Vec<Candidate>>> {
        let beam = if nbest > 1 {
            Beam { margin: 10.0, width: ONE_BEST_BEAM.width + nbest.min(100) }
        } else {
            ONE_BEST_BEAM
        };
        let new_decoder = || {
            let word_lexicon = self.word_model.lexicon();
            let scorer = PathScorer {
                words: ScoreCache::new(&*self.word_model),
                units: ScoreCache::new(&*self.unit_model),
                spelling: (word_lexicon.text.tokenize != Tokenize::Chars)
                    .then(|| ScoreCache::new(&*self.spelling_model)),
            };
            Decoder { dictionary: &self.dictionary, word_lexicon, scorer, search: Search::default(), beam }
        };
        let convert_line = |decoder: &mut Decoder, line: &str| {
            let folded = fold(line);
            let lists =
                split_into_parts(&folded).map(|part| job.check().map(|()| decoder.decode(part, nbest)));
            Ok(join_parts(lists.collect::<Result<_>>()?, nbest))
        };
        lines
            .collect::<Vec<_>>()
            .into_par_iter()
            .with_min_len(16)
            .map_init(new_decoder, convert_line)
            .collect()
    }
}

impl Decoder<'_> {
    /// The N-best list of a folded `input`.
    fn decode(&mut self, input: &str, nbest: usize) -> Vec<Candidate> {
        let is_character_model = self.scorer.spelling.is_none();
        let characters: Vec<Range<usize>> =
            input.char_indices().map(|(start, character)| start..start + character.len_utf8()).collect();
        // A character that is copied stands in the word model as itself or as its shape.
        let copy_token = |bytes: &Range<usize>| {
            let character = &input[bytes.clone()];
            [if is_character_model {
                self.word_lexicon.id(character)
            } else {
                self.word_lexicon.id(&shape(character))
            }]
        };
        let copy_tokens: Vec<[WordId; 1]> = characters.iter().map(copy_token).collect();
        let mut arcs = Vec::new();
        let mut unit_arcs = Vec::new();
        for ((from, bytes), word_ids) in (0..).zip(&characters).zip(&copy_tokens) {
            let mut push = |len: u32, entry| {
                let arc = |ends_word| Arc { from, to: from + len, label: Label { entry, ends_word } };
                if Entry::is_word(&entry) {
                    return arcs.push(arc(true));
                }
                unit_arcs.push(arc(true));
                // A spelled word continues only where it can, so that the beam always has a way forward.
                let next = characters.get((from + len) as usize);
                if !is_character_model && next.is_some_and(|next| !input[next.clone()].trim().is_empty()) {
                    unit_arcs.push(arc(false));
                }
            };
            let character = &input[bytes.clone()];
            let mut has_identity_unit = false;
            for (len, entry) in self.dictionary.matches(&input[bytes.start..]) {
                has_identity_unit |= len == 1 && !entry.is_word() && entry.text == character.as_bytes();
                push(len, entry);
            }
            if !has_identity_unit {
                let text = character.as_bytes();
                let copy =
                    Entry { text, word_ids, unit_ids: &[UNKNOWN], spelling_id: Some(UNKNOWN), score: 0.0 };
                let space = Entry { text, word_ids: &[], unit_ids: &[], spelling_id: None, score: 0.0 };
                push(1, if character.trim().is_empty() { space } else { copy });
            }
        }
        arcs.append(&mut unit_arcs);

        let text_of = |arc: u32| arcs[arc as usize].label.entry.text;
        let paths =
            self.search.run(&arcs, characters.len() as u32, &mut self.scorer, self.beam).best(nbest, text_of);
        let PathScorer { words, units, spelling } = &mut self.scorer;
        [words, units].into_iter().chain(spelling).for_each(ScoreCache::trim);
        // Only scores that are not numbers leave no path.
        if paths.is_empty() {
            return vec![Candidate { text: input.into(), score: 0.0 }];
        }
        let candidates = paths.iter().map(|path| {
            let bytes: Vec<u8> = path.arcs.iter().flat_map(|&arc| text_of(arc)).copied().collect();
            Candidate { text: String::from_utf8_lossy(&bytes).into_owned(), score: path.score }
        });
        candidates.collect()
    }
}

/// Cuts `text` into parts of at most [`MAX_PART_BYTES`], after a full stop or else a comma or a space if it
/// can.
fn split_into_parts(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let mut end = text.len();
        if end > MAX_PART_BYTES {
            end = char_ends(text).take_while(|&end| end <= MAX_PART_BYTES).last()?;
            let after_last = |marks: &str| {
                text[..end]
                    .rmatch_indices(|character| marks.contains(character))
                    .next()
                    .map(|(start, mark)| start + mark.len())
            };
            end = after_last("。！？．").or_else(|| after_last("、， ")).unwrap_or(end);
        }
        let part;
        (part, text) = text.split_at(end);
        (!part.is_empty()).then_some(part)
    })
}

/// The N-best list of a whole input, from the N-best lists of its parts.
fn join_parts(mut lists: Vec<Vec<Candidate>>, nbest: usize) -> Vec<Candidate> {
    if lists.len() == 1 {
        return lists.swap_remove(0);
    }
    let arcs = (0..).zip(&lists).flat_map(|(from, list)| {
        list.iter().map(move |Candidate { text, score }| Arc { from, to: from + 1, label: (*score, &**text) })
    });
    let arcs: Vec<_> = arcs.collect();
    let text_of = |arc: u32| {
        let (_, text) = arcs[arc as usize].label;
        text
    };
    let paths = Search::default()
        .run(&arcs, lists.len() as u32, &mut Weights, Beam::EXACT)
        .best(nbest, |arc| text_of(arc).as_bytes());
    let candidates = paths
        .into_iter()
        .map(|path| Candidate { text: path.arcs.into_iter().map(text_of).collect(), score: path.score });
    candidates.collect()
}
