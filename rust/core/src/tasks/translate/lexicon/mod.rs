//! Lexicons that see the whole source sentence (Mauser, Hasan and Ney 2009).
//!
//! All have one form. A sentence has *triggers*, each of up to two words; a trigger has a number for some target
//! words; and a word's score follows from the sum of its numbers. So the sums are made once for a sentence.

mod discriminative;
mod em;
mod rank;
#[cfg(test)]
mod tests;

use foldhash::HashMap;

use super::choices::Choice;
use super::features::{FIXED, Feature, Tally};
use super::linked::{Linked, NONE};
use super::views::View;
use super::{LexiconKind, MODELS, Translator};
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp32, ln32};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};
pub use rank::Ranked;

/// A pair of words is a trigger if it occurs so often.
const FEWEST: u32 = 3;
/// Of EM.
const ITERATIONS: usize = 5;
/// EM drops a value whose expected count is smaller.
const TRIM: f32 = 0.01;
/// Added to each probability, so that a lexicon cannot forbid a word.
const FLOOR: f32 = 1e-4;

/// Two source words, of which the first or both may be [`NONE`].
type Trigger = [WordId; 2];

/// For each target word, the numbers of its triggers with their values.
type Columns = Vec<Vec<(u32, f32)>>;

impl LexiconKind {
    fn name(self) -> &'static str {
        match self {
            Self::Ibm1 => "ibm1",
            Self::Triplet => "triplet",
            Self::Dwl => "dwl",
        }
    }

    /// The weights of its features before tuning.
    pub(super) fn first_weights(self) -> &'static [f32] {
        match self {
            Self::Ibm1 | Self::Triplet => &[0.1],
            Self::Dwl => &[0.1, -0.1],
        }
    }

    /// Replaces `found` with the triggers of a sentence.
    fn triggers(self, words: &[WordId], found: &mut Vec<Trigger>) {
        found.clear();
        found.extend((self != Self::Triplet).then_some([NONE; 2]));
        found.extend(words.iter().map(|&word| [NONE, word]));
        match self {
            Self::Ibm1 => {}
            Self::Triplet => {
                for (at, &first) in words.iter().enumerate() {
                    found
                        .extend(words[at + 1..].iter().map(|&second| [first.min(second), first.max(second)]));
                }
            }
            Self::Dwl => {
                found.extend(words.windows(2).map(|own| [own[0], own[1]]));
                found.sort_unstable();
                found.dedup();
            }
        }
    }

    /// A word's probability from its `sum`, in a sentence with so many triggers.
    #[inline(always)]
    fn probability(self, sum: f32, triggers: usize) -> f32 {
        if self == Self::Dwl { 1.0 / (1.0 + exp32(-sum)) } else { sum / triggers as f32 }
    }
}

/// The triggers of a text.
struct Triggers {
    /// In order.
    all: Vec<Trigger>,
    /// For each sentence, their numbers.
    sentences: Ragged<u32>,
}

impl Triggers {
    /// Without the pairs of words that occur under `fewest` times.
    fn new(kind: LexiconKind, text: &Linked, fewest: u32, job: &Job) -> Result<Self> {
        let (mut numbers, mut found) = (HashMap::<Trigger, u32>::default(), Vec::new());
        for sentence in 0..text.links.size() {
            kind.triggers(text.words(sentence)[0], &mut found);
            found.iter().for_each(|&own| *numbers.entry(own).or_default() += 1);
            job.check()?;
        }
        let mut all: Vec<_> =
            numbers.into_iter().filter(|own| own.0[0] == NONE || own.1 >= fewest).map(|own| own.0).collect();
        all.sort_unstable();
        let (numbers, mut sentences): (HashMap<_, _>, _) =
            (all.iter().copied().zip(0..).collect(), Ragged::default());
        for sentence in 0..text.links.size() {
            kind.triggers(text.words(sentence)[0], &mut found);
            sentences.push(found.iter().filter_map(|own| numbers.get(own).copied()));
            job.check()?;
        }
        Ok(Self { all, sentences })
    }
}

/// For each word of a side, its sentences: each as often as it has the word.
fn sentences_by_word(text: &Linked, side: usize) -> Vec<Vec<u32>> {
    let mut all: Vec<_> =
        text.text.counts[side].iter().map(|&count| Vec::with_capacity(count as usize)).collect();
    for sentence in 0..text.links.size() {
        text.words(sentence)[side].iter().for_each(|&word| all[word as usize].push(sentence as u32));
    }
    all
}

pub struct Lexicon {
    kind: LexiconKind,
    /// In order.
    triggers: Array<Trigger>,
    /// For each, its target words in order, with the bits of their values.
    entries: Rows<[u32; 2]>,
}

impl Lexicon {
    pub fn train(kind: LexiconKind, text: &Linked, job: &Job) -> Result<Self> {
        job.begin("training a lexicon", 0);
        let triggers = Triggers::new(kind, text, FEWEST, job)?;
        let columns = match kind {
            LexiconKind::Dwl => discriminative::train(&triggers, text, job)?,
            _ => em::train(&triggers, &sentences_by_word(text, 1), ITERATIONS, TRIM, job)?.0,
        };
        Self::new(kind, &triggers.all, &columns)
    }

    fn new(kind: LexiconKind, triggers: &[Trigger], columns: &Columns) -> Result<Self> {
        let (mut rows, mut entries) = (vec![Vec::new(); triggers.len()], Ragged::default());
        for (word, column) in (0..).zip(columns) {
            column.iter().for_each(|&(trigger, value)| rows[trigger as usize].push([word, value.to_bits()]));
        }
        let triggers: Vec<_> =
            triggers.iter().zip(&rows).filter(|own| !own.1.is_empty()).map(|own| *own.0).collect();
        rows.into_iter().filter(|row| !row.is_empty()).for_each(|row| entries.push(row));
        Ok(Self { kind, triggers: triggers.into(), entries: Rows::new(entries)? })
    }

    /// The number of its values.
    pub fn size(&self) -> usize {
        (0..self.entries.size()).map(|at| self.entries.get(at).len()).sum()
    }

    #[inline(always)]
    fn entries(&self, trigger: Trigger) -> &[[u32; 2]] {
        self.triggers.binary_search(&trigger).map_or(&[], |at| self.entries.get(at))
    }

    /// Finds the triggers of a sentence, and the sum of each target word.
    fn sum(&self, words: &[WordId], triggers: &mut Vec<Trigger>, sums: &mut [f32]) {
        self.kind.triggers(words, triggers);
        sums.fill(0.0);
        for &[word, value] in triggers.iter().flat_map(|&own| self.entries(own)) {
            sums.get_mut(word as usize).into_iter().for_each(|sum| *sum += f32::from_bits(value));
        }
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add(&format!("{}.triggers", self.kind.name()), &self.triggers);
        self.entries.write(&format!("{}.entries", self.kind.name()), contents);
    }

    pub fn read(kind: LexiconKind, file: &ModelFile) -> Result<Self> {
        let triggers = file.array(&format!("{}.triggers", kind.name()))?;
        let entries = Rows::read(&format!("{}.entries", kind.name()), file)?;
        if triggers.len() != entries.size() {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { kind, triggers, entries })
    }
}

/// The lexicons as features: the logarithm of each target word's probability, and for `dwl` that of its absence.
pub struct Lexicons<'a> {
    /// Each with its triggers in the sentence, and its sums.
    all: Vec<(&'a Lexicon, Vec<Trigger>, Vec<f32>)>,
    views: &'a [View],
    first: usize,
}

impl<'a> Lexicons<'a> {
    pub fn new(model: &'a Translator) -> Self {
        let all = model
            .lexicons
            .iter()
            .map(|own| (own, Vec::new(), vec![0.0; model.vocabularies[1].size()]))
            .collect();
        Self { all, views: &model.views, first: FIXED + model.description.layout.row() }
    }
}

impl Feature for Lexicons<'_> {
    type State = ();

    fn start(&mut self, source: &[WordId]) {
        self.all.iter_mut().for_each(|(lexicon, triggers, sums)| lexicon.sum(source, triggers, sums));
    }

    #[inline(always)]
    fn of_choice(&self, choice: &Choice, tally: &mut impl Tally) {
        let mut feature = self.first;
        for (lexicon, triggers, sums) in &self.all {
            for &sum in choice
                .tokens
                .iter()
                .filter_map(|&token| sums.get(self.views.get(token as usize)?[MODELS] as usize))
            {
                let probability = lexicon.kind.probability(sum, triggers.len());
                tally.add(feature, ln32(probability + FLOOR));
                if lexicon.kind == LexiconKind::Dwl {
                    tally.add(feature + 1, ln32(1.0 - probability + FLOOR));
                }
            }
            feature += lexicon.kind.first_weights().len();
        }
    }
}
