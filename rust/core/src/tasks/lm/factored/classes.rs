//! The two uses of word classes: as symbols of a context, and as groups of outcomes.

use crate::base::store::{Array, Contents, ModelFile};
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
        let (outside, mut sizes) = (tree.paths.len(), vec![0; tree.paths.len() + 1]);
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

/// One thing that a context says about a history: an earlier word, or its class.
#[derive(Clone)]
pub struct Step {
    /// 1 for the last word.
    pub back: usize,
    pub partition: Option<Partition>,
}

impl Step {
    /// For each earlier word of an n-gram of `order`, from the last, each of `views` of it.
    pub fn chain(order: usize, views: &[Option<Partition>]) -> Vec<Self> {
        (1..order)
            .flat_map(|back| views.iter().map(move |view| Self { back, partition: view.clone() }))
            .collect()
    }

    #[inline(always)]
    pub fn view(&self, word: WordId) -> u32 {
        self.partition
            .as_ref()
            .map_or(word, |partition| partition.class_of.get(word as usize).copied().unwrap_or(0))
    }

    /// What it says of `history`, unless it would look past the start of the sentence.
    #[inline(always)]
    pub fn symbol(&self, history: &[WordId]) -> Option<u32> {
        let (&word, later) = history[history.len().checked_sub(self.back)?..].split_first()?;
        later.iter().all(|&word| word != BEGIN).then(|| self.view(word))
    }
}

/// Every word but `<s>`, by class.
#[derive(Clone)]
pub struct Outcomes {
    /// Each word's class, and its place within that.
    pub places: Array<[u32; 2]>,
    /// The words of each class in turn.
    pub members: Array<WordId>,
    /// Where each class's start, and where the last's end.
    pub starts: Array<u32>,
}

/// What a factor predicts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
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
        let (mut places, mut starts) = (vec![[0; 2]; partition.class_of.len()], vec![0]);
        for (class, words) in (0..)
            .zip(members.chunk_by(|&a, &b| partition.class_of[a as usize] == partition.class_of[b as usize]))
        {
            (0..).zip(words).for_each(|(index, &word)| places[word as usize] = [class, index]);
            starts.push(starts[class as usize] + words.len() as u32);
        }
        Self { places: places.into(), members: members.into(), starts: starts.into() }
    }

    pub fn classes(&self) -> usize {
        self.starts.len() - 1
    }

    /// The groups that a factor's outcomes compete within, as where each starts.
    pub fn groups(&self, part: Part) -> Vec<u32> {
        if part == Part::Class { vec![0, self.classes() as u32] } else { self.starts.to_vec() }
    }

    /// The group of the outcome that `word` is for a factor, and its place within that.
    #[inline(always)]
    pub fn target(&self, part: Part, word: WordId) -> [u32; 2] {
        let place = self.places.get(word as usize).copied().unwrap_or_default();
        if part == Part::Class { [0, place[0]] } else { place }
    }

    /// Replaces `targets` with the [`Self::target`] of each word.
    pub fn targets(&self, part: Part, words: &[WordId], targets: &mut Vec<[u32; 2]>) {
        let places = &*self.places;
        targets.resize(words.len(), [0; 2]);
        for (target, &word) in targets.iter_mut().zip(words) {
            let place = places[(word as usize).min(places.len() - 1)];
            *target = if part == Part::Class { [0, place[0]] } else { place };
        }
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("outcomes.places", &self.places);
        contents.add("outcomes.members", &self.members);
        contents.add("outcomes.starts", &self.starts);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let own = Self {
            places: file.array("outcomes.places")?,
            members: file.array("outcomes.members")?,
            starts: file.array("outcomes.starts")?,
        };
        let sound = !own.places.is_empty()
            && own.starts.len() > 1
            && own.starts.is_sorted_by(|a, b| a < b)
            && own.starts.last() == Some(&(own.members.len() as u32));
        if sound { Ok(own) } else { Err(Error::damaged("its classes")) }
    }
}
