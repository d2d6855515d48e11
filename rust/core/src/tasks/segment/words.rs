//! Segmenting by search: the best path through a lattice of known words and single characters, under a
//! Kneser-Ney bigram model of words.

use std::sync::Arc as Shared;

use super::matcher::{Matcher, Matches};
use super::run::{Cutter, Engine};
use super::units::{Gap, Sentence};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::base::store::{Contents, ModelFile};
use crate::learn::lattice::{Arc, Beam, Graph, Scoring, Search};
use crate::tasks::lm::{LanguageModel, NgramOptions, State, Trainer, read_model};
use crate::text::{Block, END, MARKERS, UNKNOWN, WordId};

/// What each word costs beside its probability, in log10.
const PENALTY: f32 = 0.25;

pub(super) struct Words {
    model: Shared<dyn LanguageModel>,
    /// Of the model's words after the markers.
    matcher: Matcher,
}

impl Words {
    fn new(model: Shared<dyn LanguageModel>) -> Self {
        let vocabulary = &model.lexicon().vocabulary;
        let words = (MARKERS.len()..vocabulary.size()).map(|id| vocabulary.word(id as WordId).chars());
        Self { matcher: Matcher::new(words), model }
    }

    /// Each `listed` word counts as a sentence.
    pub fn train<'a>(
        sentences: impl Iterator<Item = &'a Sentence>,
        listed: &[Sentence],
        job: &Job,
    ) -> Result<Self> {
        let mut text = String::new();
        for sentence in sentences {
            text.extend(sentence.words().flat_map(|word| word.iter().chain(&[' '])).chain(&['\n']));
        }
        text.extend(listed.iter().flat_map(|word| word.symbols.iter().chain(&['\n'])));
        let mut trainer = Trainer::new(NgramOptions { order: 2, ..NgramOptions::default() }, None)?;
        trainer.read_text(&Block::new(&text), job)?;
        // That its discounts are guessed is nothing that a user can act on.
        job.quietly(|| trainer.finish(job)).map(|model| Self::new(Shared::new(model)))
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        read_model(&file.part("words")?).map(Self::new)
    }
}

impl Engine for Words {
    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(Searcher {
            own: self,
            matches: Matches::default(),
            arcs: Vec::new(),
            search: Search::default(),
        })
    }

    fn parameters(&self) -> u64 {
        self.model.parameters()
    }

    fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add_part("words", self.model.contents());
    }
}

impl Scoring<WordId> for &Words {
    type State = State;

    fn start(&self) -> State {
        self.model.begin()
    }

    #[inline]
    fn step(&mut self, state: &State, &word: &WordId, _: f32) -> Option<(f32, State)> {
        let (score, next) = self.model.score(state, word);
        Some((score.log_prob.clamp(-99.0, 0.0) - PENALTY, next))
    }

    fn end(&mut self, state: &State) -> Option<f32> {
        Some(self.model.score(state, END).0.log_prob.clamp(-99.0, 0.0))
    }
}

/// One thread's memory.
struct Searcher<'a> {
    own: &'a Words,
    matches: Matches,
    arcs: Vec<Arc<WordId>>,
    search: Search<State>,
}

impl Searcher<'_> {
    fn search(&mut self, sentence: &Sentence) -> (&Graph, &[Arc<WordId>]) {
        self.own.matcher.find(&sentence.symbols, &mut self.matches);
        let is_free = |at: usize| sentence.gaps.get(at) != Some(&Gap::Joined);
        // The end of the shortest word that may start at each unit, until a known word is that.
        let mut shortest: Vec<_> = (0..sentence.len())
            .map(|at| is_free(at).then(|| (at + 1..=sentence.len()).find(|&end| is_free(end)))?)
            .collect();
        self.arcs.clear();
        for own in &self.matches.found {
            let end = own.start + own.len;
            if is_free(own.start) && is_free(end) && !sentence.gaps[own.start + 1..end].contains(&Gap::Cut) {
                self.arcs.push(Arc {
                    from: own.start as u32,
                    to: end as u32,
                    label: (own.word + MARKERS.len()) as WordId,
                });
                shortest[own.start].take_if(|&mut shortest| shortest == end);
            }
        }
        self.arcs.extend(
            (0..).zip(shortest).filter_map(|(from, to)| Some(Arc { from, to: to? as u32, label: UNKNOWN })),
        );
        (self.search.run(&self.arcs, sentence.len() as u32, &mut self.own, Beam::EXACT), &self.arcs)
    }
}

impl Cutter for Searcher<'_> {
    fn cut(&mut self, sentence: &Sentence, sure: bool, starts: &mut Vec<bool>) -> f64 {
        let (graph, arcs) = self.search(sentence);
        starts.clear();
        starts.resize(sentence.len(), false);
        let Some(path) = graph.best(1, |_| &[]).pop() else { return 0.0 };
        path.arcs.iter().for_each(|&arc| starts[arcs[arc as usize].from as usize] = true);
        let total = sure.then(|| graph.posteriors(|_, _| ())).flatten();
        total.map_or(1.0, |total| exp10((f64::from(path.score) - total) / sentence.len() as f64))
    }

    fn chances(&mut self, sentence: &Sentence) -> Vec<f32> {
        let ((graph, arcs), mut chances) = (self.search(sentence), vec![0.0; sentence.len()]);
        graph.posteriors(|arc, share| chances[arcs[arc as usize].from as usize] += share as f32);
        chances
    }
}

#[cfg(test)]
impl Words {
    /// The score of a segmented sentence, unless it has an unknown word of several units.
    pub fn score(mut self: &Self, sentence: &Sentence) -> Option<f32> {
        let (mut state, mut sum) = (self.start(), 0.0);
        for word in sentence.words() {
            let id = self.model.lexicon().vocabulary.id(&word.iter().collect::<String>());
            let (score, next) = self.step(&state, &id, 0.0).filter(|_| id != UNKNOWN || word.len() == 1)?;
            (state, sum) = (next, sum + score);
        }
        Some(sum + self.end(&state)?)
    }
}
