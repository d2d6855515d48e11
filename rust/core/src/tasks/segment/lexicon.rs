//! The words that give the character CRF its word features, each with how far it can be trusted.
//!
//! A word has a *grade* from each source, a small number that becomes part of its features. The grade from a
//! segmented text tells how often the word occurs there, and how often its characters are that word. A
//! lexicon made from the training text has all of that text's words, which would teach the CRF that new words
//! never come. So the text is cut into folds, and the grades used in each fold come from the other folds.

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::matcher::{Match, Matcher, Matches};
use super::string_statistics::GradedString;
use super::units::Sentence;
use super::unpack_words;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

const FOLDS: usize = 10;
/// A word of more units is left out.
const MAX_WORD_UNITS: usize = 32;

/// A word's grade from each source, or 0 if the source lacks the word. Sources 0 and 1 are the labelled text
/// and the automatically segmented text, and the constants below name the others. Model files hold this
/// array.
pub(super) type Grades = [u8; 5];
const DICTIONARY: usize = 2;
const ACCESSOR_VARIETY: usize = 3;
const COHESION: usize = 4;

pub(super) struct Lexicon {
    /// The symbols of the words, with a line end after each word.
    words: Array<u8>,
    /// The grades of each word, from all folds together.
    pub grades: Array<Grades>,
    pub matcher: Matcher,
}

/// The fold of sentence `index` of `count`. Neighbouring sentences share their rare words, so they share a
/// fold.
pub(super) fn fold_of(index: usize, count: usize) -> usize {
    index * FOLDS / count
}

/// How often the symbols of a word occur in a segmented text.
#[derive(Clone, Copy, Default)]
struct Occurrences {
    /// The times that they are segmented as that word.
    as_word: u32,
    /// All times, within and across other words too.
    as_string: u32,
}

impl Occurrences {
    fn grade(self) -> u8 {
        let Self { as_word, as_string } = self;
        let share_level = [0.05, 0.2, 0.5, 0.8, 0.97]
            .iter()
            .filter(|&&threshold| f64::from(as_word) > threshold * f64::from(as_string))
            .count();
        let frequency_level = [2, 4, 16].iter().filter(|&&threshold| as_word >= threshold).count();
        if as_word == 0 { 0 } else { (1 + 4 * share_level + frequency_level) as u8 }
    }
}

/// The occurrences of each of the `word_count` words of `matcher` in one `fold` of `text`.
fn count_in_fold(
    text: &[Sentence],
    fold: usize,
    matcher: &Matcher,
    word_count: usize,
    job: &Job,
) -> Result<Vec<Occurrences>> {
    let mut counts = vec![Occurrences::default(); word_count];
    let mut occurrences = Matches::default();
    for (_, sentence) in text.iter().enumerate().filter(|&(index, _)| fold_of(index, text.len()) == fold) {
        matcher.find(&sentence.symbols, &mut occurrences);
        for &Match { start, len, word } in &occurrences.list {
            let is_word = (0..=len).all(|offset| sentence.is_cut(start + offset) == (offset % len == 0));
            counts[word].as_word += u32::from(is_word);
            counts[word].as_string += 1;
        }
        job.check()?;
    }
    Ok(counts)
}

impl Lexicon {
    /// Collects the words of the labelled and the automatically segmented text, which are the
    /// `segmented_texts`, of the `dictionary` and of `strings`. Also returns, for each fold, the grades that
    /// its sentences must see.
    pub fn learn(
        segmented_texts: [&[Sentence]; 2],
        dictionary: &[Sentence],
        strings: &[GradedString],
        job: &Job,
    ) -> Result<(Self, Vec<Vec<Grades>>)> {
        let is_usable = |word: &&[char]| (2..=MAX_WORD_UNITS).contains(&word.len());
        let text_words = segmented_texts.into_iter().flatten().flat_map(Sentence::words).filter(is_usable);
        let dictionary_words = || dictionary.iter().map(|word| &word.symbols[..]).filter(is_usable);
        let mut ids = HashMap::<&[char], usize>::default();
        let mut words = Vec::new();
        for word in
            text_words.chain(dictionary_words()).chain(strings.iter().map(|string| &string.symbols[..]))
        {
            ids.entry(word).or_insert_with(|| {
                words.push(word);
                words.len() - 1
            });
        }
        let matcher = Matcher::new(words.iter().map(|word| word.iter().copied()));
        // After the folds comes one more list of grades, which leaves nothing out and is the model's.
        let mut grades_by_fold = vec![vec![Grades::default(); words.len()]; FOLDS + 1];
        for (source, text) in segmented_texts.into_iter().enumerate() {
            let counts_by_fold: Vec<_> = (0..FOLDS)
                .into_par_iter()
                .map(|fold| count_in_fold(text, fold, &matcher, words.len(), job))
                .collect::<Result<_>>()?;
            for word in 0..words.len() {
                let as_word: u32 = counts_by_fold.iter().map(|counts| counts[word].as_word).sum();
                let as_string: u32 = counts_by_fold.iter().map(|counts| counts[word].as_string).sum();
                for (fold, grades) in grades_by_fold.iter_mut().enumerate() {
                    let in_fold = counts_by_fold.get(fold).map(|counts| counts[word]).unwrap_or_default();
                    let elsewhere = Occurrences {
                        as_word: as_word - in_fold.as_word,
                        as_string: as_string - in_fold.as_string,
                    };
                    grades[word][source] = elsewhere.grade();
                }
            }
        }
        for word in dictionary_words() {
            let id = ids[word];
            grades_by_fold.iter_mut().for_each(|grades| grades[id][DICTIONARY] = 1);
        }
        for string in strings {
            let id = ids[&string.symbols[..]];
            for grades in &mut grades_by_fold {
                grades[id][ACCESSOR_VARIETY] = string.variety_grade;
                grades[id][COHESION] = string.cohesion_grade;
            }
        }
        let lines: String = words.iter().flat_map(|word| word.iter().chain(&['\n'])).collect();
        let grades = grades_by_fold.pop().unwrap_or_default();
        Ok((Self { words: lines.into_bytes().into(), grades: grades.into(), matcher }, grades_by_fold))
    }

    /// The symbols of each word.
    pub fn words(&self) -> impl Iterator<Item = &str> {
        unpack_words(&self.words)
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("lexicon.words", &self.words);
        contents.add("lexicon.grades", &self.grades);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let words: Array<u8> = file.array("lexicon.words")?;
        let grades: Array<Grades> = file.array("lexicon.grades")?;
        if unpack_words(&words).count() != grades.len() {
            return Err(Error::damaged("its words are malformed"));
        }
        let matcher = Matcher::new(unpack_words(&words).map(str::chars));
        Ok(Self { words, grades, matcher })
    }
}
