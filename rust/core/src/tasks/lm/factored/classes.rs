//! The two uses of word classes: as symbols of a context, and as groups of outcomes.

use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::learn::cluster::Tree;
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// A class for every word.
#[derive(Clone)]
pub struct Partition {
    pub classes: u32,
    pub class_of: Array<u32>,
}

impl Partition {
    /// The leaves of `tree`, and a class for the markers. Words that never occurred join the class
    /// with the most words, which is one of rare words.
    pub fn new(tree: &Tree) -> Self {
        let outside = tree.paths.len();
        let mut sizes = vec![0; tree.paths.len() + 1];
        tree.class_of.iter().for_each(|&class| sizes[class as usize] += 1);
        let largest = (0..outside).max_by_key(|&class| sizes[class]).unwrap_or(0) as u32;
        let class = |(word, &class): (WordId, &u32)| {
            if class as usize == outside && word != BEGIN && word != END { largest } else { class }
        };
        Self {
            classes: outside as u32 + 1,
            class_of: (0..).zip(&tree.class_of).map(class).collect::<Vec<_>>().into(),
        }
    }

    /// One class for all.
    pub fn whole(words: usize) -> Self {
        Self { classes: 1, class_of: vec![0; words].into() }
    }
}

/// One step from a context to a longer one, which adds an earlier word of the history, or that word's class.
#[derive(Clone)]
pub struct ContextStep {
    /// How far back the word is: 1 for the last word.
    pub back: usize,
    /// The classes, or none for the word itself.
    pub partition: Option<Partition>,
}

impl ContextStep {
    /// The steps through the earlier words of an n-gram of `order`, from the last, with each word in each of `views`.
    pub fn chain(order: usize, views: &[Option<Partition>]) -> Vec<Self> {
        (1..order)
            .flat_map(|back| views.iter().map(move |view| Self { back, partition: view.clone() }))
            .collect()
    }

    /// The symbol of `word`: its class, or the word itself.
    #[inline(always)]
    pub fn view(&self, word: WordId) -> u32 {
        self.partition
            .as_ref()
            .map_or(word, |partition| partition.class_of.get(word as usize).copied().unwrap_or(0))
    }

    /// The symbol that the step takes from `history`, unless it would look past the start of the sentence.
    #[inline(always)]
    pub fn symbol(&self, history: &[WordId]) -> Option<u32> {
        let (&word, later) = history[history.len().checked_sub(self.back)?..].split_first()?;
        later.iter().all(|&word| word != BEGIN).then(|| self.view(word))
    }
}

/// An outcome of a factor. The outcomes of one group compete: their probabilities sum to 1.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct OutcomeId {
    /// The word's class for the word factor, and 0 for the class factor.
    pub group: u32,
    /// The index within the group.
    pub outcome: u32,
}

impl Element for OutcomeId {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::U32;
}

/// Every word but `<s>`, by class.
#[derive(Clone)]
pub struct Outcomes {
    /// Each word as an outcome of the word factor: its class, and its index within the class.
    pub of_words: Array<OutcomeId>,
    /// The words of each class in turn.
    pub members: Array<WordId>,
    /// Where each class's words start in `members`, and then where the last ones end.
    pub starts: Array<u32>,
}

/// What a factor predicts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FactorKind {
    /// The class, among all classes.
    Class,
    /// The word, among those of its class.
    Word,
}

impl Outcomes {
    pub fn new(partition: &Partition) -> Self {
        let mut members: Vec<WordId> =
            (0..partition.class_of.len() as WordId).filter(|&word| word != BEGIN).collect();
        members.sort_by_key(|&word| partition.class_of[word as usize]);
        let mut of_words = vec![OutcomeId::default(); partition.class_of.len()];
        let mut starts = vec![0];
        for (class, words) in (0..)
            .zip(members.chunk_by(|&a, &b| partition.class_of[a as usize] == partition.class_of[b as usize]))
        {
            (0..)
                .zip(words)
                .for_each(|(outcome, &word)| of_words[word as usize] = OutcomeId { group: class, outcome });
            starts.push(starts[class as usize] + words.len() as u32);
        }
        Self { of_words: of_words.into(), members: members.into(), starts: starts.into() }
    }

    pub fn classes(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where each group of a factor's outcomes starts, and then where the last ends.
    pub fn groups(&self, kind: FactorKind) -> Vec<u32> {
        if kind == FactorKind::Class { vec![0, self.classes() as u32] } else { self.starts.to_vec() }
    }

    /// The outcome that `word` is for a factor.
    #[inline(always)]
    pub fn target(&self, kind: FactorKind, word: WordId) -> OutcomeId {
        let of_word = self.of_words.get(word as usize).copied().unwrap_or_default();
        if kind == FactorKind::Class { OutcomeId { group: 0, outcome: of_word.group } } else { of_word }
    }

    /// Replaces `targets` with the [`Self::target`] of each word.
    pub fn targets(&self, kind: FactorKind, words: &[WordId], targets: &mut Vec<OutcomeId>) {
        let of_words = &*self.of_words;
        targets.resize(words.len(), OutcomeId::default());
        for (target, &word) in targets.iter_mut().zip(words) {
            let of_word = of_words[(word as usize).min(of_words.len() - 1)];
            *target = if kind == FactorKind::Class {
                OutcomeId { group: 0, outcome: of_word.group }
            } else {
                of_word
            };
        }
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("outcomes.places", &self.of_words);
        contents.add("outcomes.members", &self.members);
        contents.add("outcomes.starts", &self.starts);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let outcomes = Self {
            of_words: file.array("outcomes.places")?,
            members: file.array("outcomes.members")?,
            starts: file.array("outcomes.starts")?,
        };
        let is_valid = !outcomes.of_words.is_empty()
            && outcomes.starts.len() > 1
            && outcomes.starts.is_sorted_by(|a, b| a < b)
            && outcomes.starts.last() == Some(&(outcomes.members.len() as u32));
        if is_valid { Ok(outcomes) } else { Err(Error::damaged("its classes")) }
    }
}
