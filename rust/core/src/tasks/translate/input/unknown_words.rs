//! Reads a word that no phrase pair translates as an inflection or a compound of known words, where the
//! phrase table gives evidence for that.
//!
//! Likeness of spelling is no evidence by itself: *humo* is not a form of *humor*, nor *condado* a compound.

use super::compounds::{EDIT_PENALTY, KnownWord, MIN_PART_LETTERS, Part, best_part, split_compound};
use crate::base::runtime::math::ln32;
use crate::tasks::translate::{GAP, SOURCE, TARGET, Translator};
use crate::text::surface::recased;
use crate::text::{MARKERS, UNKNOWN, WordId};

/// A part of a compound must have been seen this often.
const MIN_PART_COUNT: u32 = 2;
/// A part of only [`MIN_PART_LETTERS`] letters is not one of this many commonest words, which double as
/// prefixes.
const FUNCTION_WORDS: WordId = 100;
/// Two words that share a stem of this many letters are taken for forms of one word, with no other evidence.
const LONG_STEM_LETTERS: usize = 8;
/// The most known words that are split, to test whether the language makes compounds.
const MAX_TESTED_WORDS: usize = 4000;
/// With fewer known words that can be split, that test says nothing.
const MIN_TESTED_COMPOUNDS: usize = 20;
/// The share of them that must be translated as their last part is.
const MIN_COMPOSITIONAL_SHARE: f32 = 0.5;
/// The translations of each of them that the test looks at.
const TESTED_TRANSLATIONS: usize = 10;

impl Translator {
    /// Looks up a source word that some phrase pair translates alone.
    pub(super) fn known_word(&self, word: &str) -> Option<KnownWord> {
        let id = self.vocabularies[SOURCE].id(word);
        let count = *self.source_counts.get(id as usize)?;
        (count > 0 && id != UNKNOWN).then_some(KnownWord { id, count })
    }

    /// The target words of the `top` best translations of one source word.
    fn translation_words(&self, word: WordId, top: usize) -> impl Iterator<Item = &str> + Clone {
        let source = self.table.narrow(&self.table.sources(), 0, word).next();
        let pairs = source.into_iter().flat_map(move |source| self.table.pairs(source).take(top));
        let tokens = pairs.flat_map(|pair| self.table.target(pair)).filter(|&&token| token != GAP);
        tokens.filter_map(|&token| {
            Some(self.vocabularies[TARGET].word(self.token_views.get(token as usize)?.word))
        })
    }

    /// Whether some translation of a compound has that of its `head`, or last part, as "rowboat" and "rowing
    /// boat" have "boat".
    fn is_compositional(&self, compound: WordId, head: WordId) -> bool {
        let mut of_head = self.translation_words(head, 2).filter(|word| word.chars().nth(2).is_some());
        of_head.any(|ending| {
            self.translation_words(compound, TESTED_TRANSLATIONS).any(|word| word.ends_with(ending))
        })
    }

    /// Whether the best translations of two words are the same, or have words that start with the same four
    /// letters.
    fn translate_alike(&self, first: WordId, second: WordId) -> bool {
        let [of_first, of_second] = [first, second].map(|word| self.translation_words(word, 1));
        let share_stem = |a: &str, b: &str| a.chars().zip(b.chars()).take_while(|(a, b)| a == b).count() >= 4;
        of_first.clone().eq(of_second.clone())
            || of_first.into_iter().any(|a| of_second.clone().any(|b| share_stem(a, b)))
    }
}

/// Finds known words to translate in place of an unknown one.
#[derive(Clone, Copy)]
pub struct UnknownWordReader<'a> {
    pub translator: &'a Translator,
    /// The endings that often turn one source word into another.
    pub endings: &'a [String],
}

impl UnknownWordReader<'_> {
    /// The parts into which training split a rare `word`, if they were learned as a source phrase.
    pub fn split_as_in_training(self, word: &str) -> Option<Vec<WordId>> {
        if self.translator.vocabularies[SOURCE].id(word) == UNKNOWN {
            return None;
        }
        let look_up = |letters: &str| self.translator.known_word(letters).filter(|part| part.count >= 3);
        split_compound(word, |letters, _| best_part(letters, look_up))
            .filter(|parts| parts.len() > 1 && self.translator.table.has_source(parts))
    }

    /// The known word that `word` is another form of, or the known words that it is a compound of.
    pub fn known_words_for(self, word: &str) -> Option<Vec<WordId>> {
        let may_be_compound = word.contains('-')
            || *self.translator.cache.makes_compounds.get_or_init(|| self.language_makes_compounds());
        split_compound(word, |letters, is_last| {
            if letters.len() == word.len() {
                self.in_either_case(letters).or_else(|| self.other_inflection(letters))
            } else if !may_be_compound {
                None
            } else if is_last {
                self.exact_part(letters)
            } else {
                self.part_with_linking_element(letters)
            }
        })
    }

    /// The word itself, with or without a first capital, whichever is commoner.
    fn in_either_case(self, word: &str) -> Option<Part> {
        let other_case = recased(word, !word.starts_with(char::is_uppercase));
        let forms = [word, &other_case].into_iter().filter_map(|form| self.translator.known_word(form));
        forms
            .max_by_key(|form| form.count)
            .map(|KnownWord { id, count }| Part { id, score: ln32(count as f32) })
    }

    /// The word that these letters spell, if it may be a part of a compound.
    fn exact_part(self, letters: &str) -> Option<Part> {
        // Ids are in order of frequency.
        let may_be_prefix = |id: WordId| letters.chars().count() == MIN_PART_LETTERS && id < FUNCTION_WORDS;
        self.in_either_case(letters).filter(|part| self.is_common_enough(part.id) && !may_be_prefix(part.id))
    }

    /// A part before the last, which a common ending may link to the next. Other letters cannot be dropped,
    /// so "sonnenblende" has no "ende".
    fn part_with_linking_element(self, letters: &str) -> Option<Part> {
        let drops_only_an_ending = |stem: &str| {
            let dropped = letters.chars().skip(stem.chars().count());
            dropped.clone().next().is_none()
                || self.endings.iter().any(|ending| dropped.clone().eq(ending.chars()))
        };
        best_part(letters, |stem| {
            self.translator
                .known_word(stem)
                .filter(|_| drops_only_an_ending(stem) && self.exact_part(stem).is_some())
        })
    }

    fn is_common_enough(self, word: WordId) -> bool {
        self.translator.source_counts[word as usize] >= MIN_PART_COUNT
    }

    /// The commonest known word with the same stem and another ending. Unless the stem is long, a second such
    /// word must be translated alike, which shows that the meaning is in the stem.
    fn other_inflection(self, word: &str) -> Option<Part> {
        let stem_ends =
            word.char_indices().map(|(offset, _)| offset).chain([word.len()]).skip(MIN_PART_LETTERS + 1);
        let stems = stem_ends.collect::<Vec<_>>().into_iter().rev().take(3).map(|end| &word[..end]);
        for (dropped, stem) in stems.enumerate() {
            let endings = [""].into_iter().chain(self.endings.iter().map(String::as_str));
            let forms: Vec<_> =
                endings.filter_map(|ending| self.in_either_case(&[stem, ending].concat())).collect();
            let is_attested = |form: &&Part| {
                (stem.chars().count() >= LONG_STEM_LETTERS && self.is_common_enough(form.id))
                    || forms.iter().any(|other| {
                        other.id != form.id && self.translator.translate_alike(form.id, other.id)
                    })
            };
            if let Some(best) = forms.iter().filter(is_attested).max_by(|a, b| a.score.total_cmp(&b.score)) {
                return Some(Part { id: best.id, score: best.score - EDIT_PENALTY * (1 + dropped) as f32 });
            }
        }
        None
    }

    /// Whether the known words that can be split mostly mean what their last part does, as in German but not
    /// in Spanish. With too few of them to tell, the answer is yes.
    fn language_makes_compounds(self) -> bool {
        let mut compounds = 0;
        let mut compositional = 0;
        let ids = MARKERS.len() as WordId..self.translator.source_counts.len() as WordId;
        for id in ids.filter(|&id| self.is_common_enough(id)).take(MAX_TESTED_WORDS) {
            let word = self.translator.vocabularies[SOURCE].word(id);
            let parts = split_compound(word, |letters, _| {
                self.exact_part(letters).filter(|_| letters.len() < word.len())
            });
            if let Some(&head) = parts.as_ref().and_then(|parts| parts.last()) {
                compounds += 1;
                compositional += usize::from(self.translator.is_compositional(id, head));
            }
        }
        compounds < MIN_TESTED_COMPOUNDS || compositional as f32 >= MIN_COMPOSITIONAL_SHARE * compounds as f32
    }
}
