//! The discriminative parser, in three stages of hashed features.
//!
//! The first finds a few likely heads for each word on its own. The second scores trees of those by
//! their links and adjacent siblings (`McDonald` and Pereira 2006), and sees what the first stage guessed
//! about each word's head and dependents (Martins et al. 2008). The third names the relations.

mod features;
mod stages;
mod train;
mod weights;

use serde::{Deserialize, Serialize};

pub use stages::Work;
pub use train::{Example, FOLDS, MOST_RELATIONS};

use super::chart::{Chart, ROOT};
use super::semiring::{Best, Log};
use super::treebank::Symbol;
use super::words::Word;
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::store::{Contents, ModelFile};
use stages::{Candidates, Design, Thirds};
use weights::Packed;

const STAGES: [&str; 3] = ["rough", "fine", "relations"];

/// What a model file says about it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    templates: Design,
    /// Turns scores into logarithms of probabilities.
    scale: f32,
    /// For each relation, whether it was seen below a word, and whether at the root.
    places: Vec<[bool; 2]>,
}

/// The weights of the stages.
pub struct Discriminative {
    pub settings: Settings,
    weights: [Packed; 3],
}

impl Discriminative {
    #[inline(always)]
    fn start(&self, words: &[Word], tags: &[Symbol], work: &mut Work) -> Candidates {
        work.tokens.set(words, tags);
        let candidates = work.candidates(&self.settings.templates, &self.weights[0]);
        work.start_fine(&self.settings.templates, &candidates);
        candidates
    }

    /// The best tree.
    pub fn best(
        &self,
        words: &[Word],
        tags: &[Symbol],
        work: &mut Work,
        chart: &mut Chart<Best>,
    ) -> Vec<usize> {
        dispatch(
            #[inline(always)]
            || {
                let candidates = self.start(words, tags, work);
                work.fill(&self.settings.templates, (&self.weights[1], 1.0), &candidates, |_, _| 0.0, chart);
            },
        );
        chart.best(&Thirds(work, &self.weights[1], 1.0))
    }

    /// Leaves the shares of all links in `chart`.
    pub fn shares(&self, words: &[Word], tags: &[Symbol], work: &mut Work, chart: &mut Chart<Log>) {
        let (candidates, Settings { templates, scale, .. }) = (self.start(words, tags, work), &self.settings);
        work.fill(templates, (&self.weights[1], *scale), &candidates, |_, _| 0.0, chart);
        chart.inside_outside(&Thirds(work, &self.weights[1], *scale));
    }

    /// The relation of each word in a tree over the sentence that `work` is at; none if it knows none.
    pub fn relations(&self, heads: &[usize], work: &mut Work) -> Vec<Option<usize>> {
        let Settings { templates, places, .. } = &self.settings;
        let (mut scores, mut found) = (vec![0.0; places.len().next_multiple_of(8)], Vec::new());
        dispatch(
            #[inline(always)]
            || {
                work.start_relations(templates, heads);
                for word in 0..heads.len() {
                    work.relation(templates, &self.weights[2], heads, word, &mut scores);
                    let allowed =
                        (0..places.len()).filter(|&own| places[own][usize::from(heads[word] == ROOT)]);
                    found.push(
                        allowed.reduce(|best, own| if scores[own] > scores[best] { own } else { best }),
                    );
                }
            },
        );
        found
    }

    pub fn parameters(&self) -> usize {
        self.weights.iter().map(Packed::parameters).sum()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.weights.iter().zip(STAGES).for_each(|(weights, name)| weights.write(name, contents));
    }

    pub fn read(settings: Settings, file: &ModelFile) -> Result<Self> {
        let [first, second, third] = STAGES.map(|name| Packed::read(name, file));
        Ok(Self { settings, weights: [first?, second?, third?] })
    }
}
