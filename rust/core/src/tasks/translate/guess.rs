//! Reads a word that no pair translates as known words, where the table gives evidence for that.
//!
//! Likeness of spelling is no evidence by itself: *humo* is not a form of *humor*, nor *condado* a compound.

use super::unknown::{CHANGE, SHORTEST, known_part, split};
use super::{GAP, MODELS, Translator};
use crate::base::runtime::math::ln32;
use crate::text::surface::recased;
use crate::text::{MARKERS, UNKNOWN, WordId};

/// A part of a compound must have been seen this often.
const MIN_PART_COUNT: u32 = 2;
/// A part of only [`SHORTEST`] letters is not one of this many commonest words, which double as prefixes.
const FUNCTION_WORDS: WordId = 100;
/// Two words that share a stem of this many letters are taken for forms of one, with no other evidence.
const LONG_STEM: usize = 8;
/// The known words that tell whether the language makes compounds: the most to try, the fewest that count, and the
/// least share of them that must translate as their last part does.
const TRIED_WORDS: usize = 4000;
const MIN_WITNESSES: usize = 20;
const MIN_AGREEMENT: f32 = 0.5;
/// The translations of such a word to look at.
const TRANSLATIONS: usize = 10;

#[derive(Clone, Copy)]
pub struct Guesser<'a> {
    pub model: &'a Translator,
    /// Those that often turn one word into another.
    pub endings: &'a [String],
}

impl Translator {
    /// The id and the count of a word that some pair translates alone.
    pub(super) fn known(&self, word: &str) -> Option<(WordId, u32)> {
        let id = self.vocabularies[0].id(word);
        Some((id, *self.counts.get(id as usize)?)).filter(|&(_, count)| count > 0 && id != UNKNOWN)
    }

    /// The words of the `top` likeliest translations of one word.
    fn translations(&self, word: WordId, top: usize) -> impl Iterator<Item = &str> + Clone {
        let source = self.table.narrow(&self.table.sources(), 0, word).next();
        let pairs = source.into_iter().flat_map(move |source| self.table.pairs(source).take(top));
        let tokens = pairs.flat_map(|pair| self.table.target(pair)).filter(|&&token| token != GAP);
        tokens.filter_map(|&token| Some(self.vocabularies[1].word(self.views.get(token as usize)?[MODELS])))
    }

    /// Whether some translation of `word` has that of its last part, as "rowboat" and "rowing boat" have "boat".
    fn means_its_head(&self, word: WordId, head: WordId) -> bool {
        let mut heads = self.translations(head, 2).filter(|head| head.chars().nth(2).is_some());
        heads.any(|head| self.translations(word, TRANSLATIONS).any(|word| word.ends_with(head)))
    }

    /// Whether the translations of two words are the same, or have words that start with the same four letters.
    fn translate_alike(&self, a: WordId, b: WordId) -> bool {
        let (first, second) = (self.translations(a, 1), self.translations(b, 1));
        let share_stem = |a: &str, b: &str| a.chars().zip(b.chars()).take_while(|(a, b)| a == b).count() >= 4;
        first.clone().eq(second.clone())
            || first.into_iter().any(|a| second.clone().any(|b| share_stem(a, b)))
    }
}

impl Guesser<'_> {
    /// The parts into which training took a rare `word`, if they were learned as a phrase.
    pub fn as_in_training(self, word: &str) -> Option<Vec<WordId>> {
        let known = |part: &str| self.model.known(part).filter(|&(_, count)| count >= 3);
        let was_seen = self.model.vocabularies[0].id(word) != UNKNOWN;
        was_seen
            .then(|| split(word, |letters, _| known_part(letters, known)))?
            .filter(|parts| parts.len() > 1 && self.model.table.has(parts))
    }

    /// The known words that `word` is another form of, or a compound of.
    pub fn guess(self, word: &str) -> Option<Vec<WordId>> {
        let makes_compounds =
            word.contains('-') || *self.model.derived.makes_compounds.get_or_init(|| self.makes_compounds());
        split(word, |letters, is_last| match (letters.len() == word.len(), is_last) {
            (true, _) => self.exact(letters).or_else(|| self.inflected(letters)),
            _ if !makes_compounds => None,
            (_, true) => self.part(letters),
            (_, false) => {
                // Only an ending can link two parts: "sonnenblende" has no "ende".
                let is_linked = |stem: &str| {
                    let link = letters.chars().skip(stem.chars().count());
                    link.clone().next().is_none()
                        || self.endings.iter().any(|ending| link.clone().eq(ending.chars()))
                };
                known_part(letters, |stem| {
                    self.model.known(stem).filter(|_| is_linked(stem) && self.part(stem).is_some())
                })
            }
        })
    }

    /// The word itself, with or without a first capital, and the logarithm of its count.
    fn exact(self, word: &str) -> Option<(WordId, f32)> {
        let other = recased(word, !word.starts_with(char::is_uppercase));
        let found = [word, &other].into_iter().filter_map(|word| self.model.known(word));
        found.max_by_key(|&(_, count)| count).map(|(id, count)| (id, ln32(count as f32)))
    }

    fn part(self, letters: &str) -> Option<(WordId, f32)> {
        // Words are numbered by how common they are.
        let may_be_prefix = |id: WordId| letters.chars().count() == SHORTEST && id < FUNCTION_WORDS;
        self.exact(letters)
            .filter(|&(id, _)| self.model.counts[id as usize] >= MIN_PART_COUNT && !may_be_prefix(id))
    }

    /// The commonest known word with the same stem and another ending. A second such word must translate alike,
    /// which shows that the meaning is in the stem.
    fn inflected(self, word: &str) -> Option<(WordId, f32)> {
        let ends = word.char_indices().map(|(at, _)| at).chain([word.len()]).skip(SHORTEST + 1);
        let stems = ends.collect::<Vec<_>>().into_iter().rev().take(3).map(|end| &word[..end]);
        for (dropped, stem) in stems.enumerate() {
            let endings = [""].into_iter().chain(self.endings.iter().map(String::as_str));
            let forms: Vec<_> = endings.filter_map(|ending| self.exact(&[stem, ending].concat())).collect();
            let is_attested = |&&(id, _): &&(WordId, f32)| {
                (stem.chars().count() >= LONG_STEM && self.model.counts[id as usize] >= MIN_PART_COUNT)
                    || forms.iter().any(|&(other, _)| other != id && self.model.translate_alike(id, other))
            };
            if let Some(&(id, merit)) = forms.iter().filter(is_attested).max_by(|a, b| a.1.total_cmp(&b.1)) {
                return Some((id, merit - CHANGE * (1 + dropped) as f32));
            }
        }
        None
    }

    /// Whether known words that can be taken apart mostly mean what their last part does, as in German but not in
    /// Spanish. With too few of them to tell, they are taken to.
    fn makes_compounds(self) -> bool {
        let (mut witnesses, mut agreeing) = (0, 0);
        let ids = MARKERS.len() as WordId..self.model.counts.len() as WordId;
        for id in ids.filter(|&id| self.model.counts[id as usize] >= MIN_PART_COUNT).take(TRIED_WORDS) {
            let word = self.model.vocabularies[0].word(id);
            let parts = split(word, |letters, _| self.part(letters).filter(|_| letters.len() < word.len()));
            if let Some(&head) = parts.as_ref().and_then(|parts| parts.last()) {
                witnesses += 1;
                agreeing += usize::from(self.model.means_its_head(id, head));
            }
        }
        witnesses < MIN_WITNESSES || agreeing as f32 >= MIN_AGREEMENT * witnesses as f32
    }
}
