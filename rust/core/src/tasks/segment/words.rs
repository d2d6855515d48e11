//! The word-based model (Yang and Vozila 2013): the best path through a lattice of known words and single
//! units, under a Kneser-Ney bigram model of words.

use std::sync::Arc as Shared;

use super::engine::{Decoder, Engine};
use super::matcher::{Match, Matcher, Matches};
use super::units::{Gap, Sentence};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::base::store::{Contents, ModelFile};
use crate::learn::language_model::{LanguageModel, State};
use crate::learn::lattice::{Arc, Beam, Graph, Scoring, Search};
use crate::tasks::lm::{NgramOptions, Trainer, read_model};
use crate::text::{Block, END, MARKERS, UNKNOWN, WordId};

/// What each word costs beside its probability, in log10.
const WORD_PENALTY: f32 = 0.25;

pub(super) struct WordModel {
    lm: Shared<dyn LanguageModel>,
    /// Finds the words of `lm`, which it numbers from the first after the markers.
    matcher: Matcher,
}

impl WordModel {
    fn new(lm: Shared<dyn LanguageModel>) -> Self {
        let vocabulary = &lm.lexicon().vocabulary;
        let words = (MARKERS.len()..vocabulary.size()).map(|id| vocabulary.word(id as WordId).chars());
        Self { matcher: Matcher::new(words), lm }
    }

    /// Trains on segmented `sentences`. Each word of the `dictionary` counts as one more sentence.
    pub fn train<'a>(
        sentences: impl Iterator<Item = &'a Sentence>,
        dictionary: &[Sentence],
        job: &Job,
    ) -> Result<Self> {
        let mut text = String::new();
        for sentence in sentences {
            text.extend(sentence.words().flat_map(|word| word.iter().chain(&[' '])).chain(&['\n']));
        }
        text.extend(dictionary.iter().flat_map(|word| word.symbols.iter().chain(&['\n'])));
        let mut trainer = Trainer::new(NgramOptions { order: 2, ..NgramOptions::default() }, None)?;
        trainer.read_text(&Block::new(&text), job)?;
        // A user could not act on a warning that the bigram model's discounts had to be guessed.
        job.quietly(|| trainer.finish(job)).map(|lm| Self::new(Shared::new(lm)))
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        read_model(&file.part("words")?).map(Self::new)
    }
}

impl Engine for WordModel {
    fn decoder(&self) -> Box<dyn Decoder + '_> {
        Box::new(WordDecoder {
            model: self,
            matches: Matches::default(),
            arcs: Vec::new(),
            search: Search::default(),
        })
    }

    fn parameters(&self) -> u64 {
        self.lm.parameters()
    }

    fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add_part("words", self.lm.contents());
    }
}

impl Scoring<WordId> for &WordModel {
    type State = State;

    fn start(&self) -> State {
        self.lm.begin()
    }

    #[inline]
    fn step(&mut self, state: &State, &word: &WordId, _: f32) -> Option<(f32, State)> {
        let (score, next_state) = self.lm.score(state, word);
        Some((score.log_prob.clamp(-99.0, 0.0) - WORD_PENALTY, next_state))
    }

    fn end(&mut self, state: &State) -> Option<f32> {
        let (score, _) = self.lm.score(state, END);
        Some(score.log_prob.clamp(-99.0, 0.0))
    }
}

struct WordDecoder<'a> {
    model: &'a WordModel,
    matches: Matches,
    arcs: Vec<Arc<WordId>>,
    search: Search<State>,
}

impl WordDecoder<'_> {
    /// Searches the lattice of `sentence`, whose nodes are its gaps, without pruning.
    fn search(&mut self, sentence: &Sentence) -> (&Graph, &[Arc<WordId>]) {
        self.model.matcher.find(&sentence.symbols, &mut self.matches);
        let may_cut = |unit: usize| sentence.gaps.get(unit) != Some(&Gap::Joined);
        // The shortest word that may start at each unit gets an arc as `<unk>`, unless it proves to be known.
        let mut unknown_word_ends: Vec<_> = (0..sentence.len())
            .map(|start| may_cut(start).then(|| (start + 1..=sentence.len()).find(|&end| may_cut(end)))?)
            .collect();
        self.arcs.clear();
        for &Match { start, len, word } in &self.matches.list {
            let end = start + len;
            if may_cut(start) && may_cut(end) && !sentence.gaps[start + 1..end].contains(&Gap::Cut) {
                self.arcs.push(Arc {
                    from: start as u32,
                    to: end as u32,
                    label: (word + MARKERS.len()) as WordId,
                });
                unknown_word_ends[start].take_if(|&mut unknown_end| unknown_end == end);
            }
        }
        self.arcs.extend(
            (0..)
                .zip(unknown_word_ends)
                .filter_map(|(from, to)| Some(Arc { from, to: to? as u32, label: UNKNOWN })),
        );
        (self.search.run(&self.arcs, sentence.len() as u32, &mut self.model, Beam::EXACT), &self.arcs)
    }
}

impl Decoder for WordDecoder<'_> {
    fn decode(&mut self, sentence: &Sentence, with_confidence: bool, word_starts: &mut Vec<bool>) -> f64 {
        let (graph, arcs) = self.search(sentence);
        word_starts.clear();
        word_starts.resize(sentence.len(), false);
        let Some(path) = graph.best(1, |_| &[]).pop() else { return 0.0 };
        path.arcs.iter().for_each(|&arc| word_starts[arcs[arc as usize].from as usize] = true);
        let log10_total = with_confidence.then(|| graph.posteriors(|_, _| ())).flatten();
        log10_total.map_or(1.0, |total| exp10((f64::from(path.score) - total) / sentence.len() as f64))
    }

    fn start_probabilities(&mut self, sentence: &Sentence) -> Vec<f32> {
        let (graph, arcs) = self.search(sentence);
        let mut probabilities = vec![0.0; sentence.len()];
        graph
            .posteriors(|arc, posterior| probabilities[arcs[arc as usize].from as usize] += posterior as f32);
        probabilities
    }
}

#[cfg(test)]
impl WordModel {
    /// The score of a segmented sentence, unless it has an unknown word of several units.
    pub fn score(mut self: &Self, sentence: &Sentence) -> Option<f32> {
        let mut state = self.start();
        let mut sum = 0.0;
        for word in sentence.words() {
            let id = self.lm.lexicon().vocabulary.id(&word.iter().collect::<String>());
            let (score, next_state) =
                self.step(&state, &id, 0.0).filter(|_| id != UNKNOWN || word.len() == 1)?;
            state = next_state;
            sum += score;
        }
        Some(sum + self.end(&state)?)
    }
}
