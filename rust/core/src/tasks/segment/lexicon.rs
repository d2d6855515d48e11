//! The words that a CRF gets features from, each with how far it can be trusted.
//!
//! A word has a *grade* from each source. That from a segmented text tells how often the word occurs
//! there, and how often its characters are that word. Every word of the training text is in that text,
//! which would teach the CRF that new words never come. So the text is cut into folds, and the grades
//! in each fold come from the others.

use foldhash::HashMap;
use rayon::prelude::*;

use super::matcher::{Matcher, Matches};
use super::strings::Strings;
use super::units::Sentence;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

const FOLDS: usize = 10;
/// Longer words are left out.
const LONGEST: usize = 32;

/// From the labelled text, from the text that a model segmented, from a list, and the two of
/// [`Strings`]. Zero is none.
pub(super) type Grades = [u8; 5];

pub(super) struct Lexicon {
    /// Their symbols, with a line end after each.
    words: Array<u8>,
    pub grades: Array<Grades>,
    pub matcher: Matcher,
}

/// The fold of sentence `number` of `count`. Neighbours share their rare words, so they share a fold.
pub(super) fn fold_of(number: usize, count: usize) -> usize {
    number * FOLDS / count
}

/// From how often some characters are a word, and how often they occur.
fn grade(words: u32, occurrences: u32) -> u8 {
    let share = [0.05, 0.2, 0.5, 0.8, 0.97]
        .iter()
        .filter(|&&least| f64::from(words) > least * f64::from(occurrences))
        .count();
    let frequency = [2, 4, 16].iter().filter(|&&least| words >= least).count();
    if words == 0 { 0 } else { (1 + 4 * share + frequency) as u8 }
}

impl Lexicon {
    /// Of the words of two segmented `texts` and of a list. The second result holds the grades for each fold.
    pub fn learn(
        texts: [&[Sentence]; 2],
        listed: &[Sentence],
        strings: &Strings,
        job: &Job,
    ) -> Result<(Self, Vec<Vec<Grades>>)> {
        let (mut numbers, mut words) = (HashMap::<&[char], usize>::default(), Vec::new());
        let usable = |word: &&[char]| (2..=LONGEST).contains(&word.len());
        let listed = || listed.iter().map(|word| &word.symbols[..]).filter(usable);
        for word in texts
            .into_iter()
            .flatten()
            .flat_map(Sentence::words)
            .filter(usable)
            .chain(listed())
            .chain(strings.iter().map(|own| &own.0[..]))
        {
            numbers.entry(word).or_insert_with(|| {
                words.push(word);
                words.len() - 1
            });
        }
        let matcher = Matcher::new(words.iter().map(|word| word.iter().copied()));
        let mut grades = vec![vec![Grades::default(); words.len()]; FOLDS + 1];
        for (source, text) in texts.into_iter().enumerate() {
            let count = |fold: usize| {
                let (mut counts, mut own) = (vec![[0_u32; 2]; words.len()], Matches::default());
                for (_, sentence) in
                    text.iter().enumerate().filter(|&(number, _)| fold_of(number, text.len()) == fold)
                {
                    matcher.find(&sentence.symbols, &mut own);
                    for own in &own.found {
                        let is_word =
                            (0..=own.len).all(|at| sentence.is_cut(own.start + at) == (at % own.len == 0));
                        counts[own.word] =
                            [counts[own.word][0] + u32::from(is_word), counts[own.word][1] + 1];
                    }
                    job.check()?;
                }
                Ok(counts)
            };
            let counts: Vec<_> = (0..FOLDS).into_par_iter().map(count).collect::<Result<_>>()?;
            for word in 0..words.len() {
                let total =
                    counts.iter().fold([0; 2], |sum, own| [sum[0] + own[word][0], sum[1] + own[word][1]]);
                for (fold, grades) in grades.iter_mut().enumerate() {
                    let own = counts.get(fold).map_or([0; 2], |counts| counts[word]);
                    grades[word][source] = grade(total[0] - own[0], total[1] - own[1]);
                }
            }
        }
        listed().for_each(|word| grades.iter_mut().for_each(|grades| grades[numbers[word]][2] = 1));
        for (string, own) in strings {
            grades.iter_mut().for_each(|grades| grades[numbers[&string[..]]][3..].copy_from_slice(own));
        }
        let text: String = words.iter().flat_map(|word| word.iter().chain(&['\n'])).collect();
        Ok((
            Self {
                words: text.into_bytes().into(),
                grades: grades.pop().unwrap_or_default().into(),
                matcher,
            },
            grades,
        ))
    }

    /// The symbols of each word.
    pub fn words(&self) -> impl Iterator<Item = &str> {
        super::lines(&self.words)
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("lexicon.words", &self.words);
        contents.add("lexicon.grades", &self.grades);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let (words, grades): (Array<u8>, Array<Grades>) =
            (file.array("lexicon.words")?, file.array("lexicon.grades")?);
        if super::lines(&words).count() != grades.len() {
            return Err(Error::damaged("its words are malformed"));
        }
        let matcher = Matcher::new(super::lines(&words).map(str::chars));
        Ok(Self { words, grades, matcher })
    }
}
