//! Decipherment (Nuhn, Mauser and Ney 2012): a dictionary from two texts that are not translations of each other.
//!
//! The source text is taken to be sentences of a target language model, changed word by word as in [`story`]. [`em`] finds
//! the dictionary under which it is likeliest, among a few [`candidates`] for each word, which [`contexts`] renew.
//! A substitution cipher ends with a [`key`].

mod candidates;
mod contexts;
mod dictionary;
mod em;
mod key;
mod options;
mod story;
#[cfg(test)]
mod tests;
mod texts;
mod train;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use options::DecipherOptions;
pub use texts::Texts;
pub use train::Trainer;

use crate::base::ragged::Rows;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::lattice::Beam;
use crate::tasks::lm::{LanguageModel, read_model};
use crate::text::surface::{Surface, is_word, recased, split_line};
use crate::text::typography::Typography;
use crate::text::verbatim::is_literal;
use crate::text::{MARKERS, TextOptions, Tokenize, Tokens, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};
use dictionary::{Dictionary, NO_WORD, total};
use story::{LONGEST, Settings, Stories, Story};

/// Lines in one piece of parallel work.
const PIECE: usize = 64;
/// The source words that tell a language from a cipher of numbers.
const COMMONEST: usize = 50;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Round {
    /// Of the language model in its EM.
    order: usize,
    /// In nats for each source word.
    log_likelihood: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Description {
    options: DecipherOptions,
    surface: Surface,
    training_words: [usize; 2],
    /// A hash of the texts and the seed dictionary, so that training resumes only on the same.
    texts: String,
    rounds: Vec<Round>,
    /// The entries of the dictionary, and the parameters of the language model.
    parameters: u64,
}

impl Description {
    /// How translations are found. `p(target | source)` counts too, and with edits a reward makes up for what a word costs
    /// in the language model.
    fn decoding(&self) -> Settings {
        Settings {
            beam: Beam { margin: 5.0, width: 4 * self.options.beam() },
            least: [0.01, 0.1, 0.02],
            swap: self.options.edits().then_some(-1.0),
            weights: [0.8, 1.0, 0.5],
        }
    }
}

/// The id in `model` of each word.
fn ids_in(model: &dyn LanguageModel, words: &Vocabulary, text: TextOptions) -> Vec<WordId> {
    (0..words.size() as WordId).map(|id| model.lexicon().id(&text.spell(words.word(id)))).collect()
}

/// Translates word by word.
pub struct Decipherer {
    vocabularies: [Vocabulary; 2],
    dictionary: Dictionary,
    /// The same, as the file has it.
    packed: Rows<[u32; 2]>,
    model: Arc<dyn LanguageModel>,
    ids: Vec<WordId>,
    /// Whether numbers and addresses stand for themselves. In a cipher they are signs like any other.
    copies_literals: bool,
    description: Description,
}

impl Decipherer {
    /// The `kind` of its model files.
    pub const KIND: &str = "decipherer";

    fn new(
        vocabularies: [Vocabulary; 2],
        dictionary: Dictionary,
        model: Arc<dyn LanguageModel>,
        mut description: Description,
    ) -> Result<Self> {
        description.parameters = dictionary.rows.items.len() as u64 + model.parameters();
        let ids = ids_in(&*model, &vocabularies[1], description.options.text);
        // Words are numbered by how common they are, and the commonest of a language are no numbers.
        let commonest = (MARKERS.len()..vocabularies[0].size()).take(COMMONEST);
        let numbers = commonest.clone().filter(|&id| is_literal(vocabularies[0].word(id as WordId))).count();
        let copies_literals =
            description.options.text.tokenize != Tokenize::Chars && 2 * numbers < commonest.len();
        let packed = dictionary.packed()?;
        Ok(Self { vocabularies, dictionary, packed, model, ids, copies_literals, description })
    }

    /// Copies the dictionary of `file`, and uses the rest in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        description.options.validate().map_err(Error::damaged)?;
        let vocabularies = [Vocabulary::read_as("source", file)?, Vocabulary::read_as("target", file)?];
        let dictionary = Dictionary::read(file, vocabularies.each_ref().map(Vocabulary::size))?;
        Self::new(vocabularies, dictionary, read_model(&file.part("model")?)?, description)
    }

    fn translate_line(
        &self,
        line: &str,
        story: &mut Story,
        settings: &Settings,
        job: &Job,
    ) -> Result<String> {
        let (Description { options, surface, .. }, mut tokens) = (&self.description, Tokens::default());
        split_line(options.text, line, &mut tokens);
        let typography = options.text.has_unicode_words().then(|| Typography::of(line, &tokens));
        let tokens: Vec<_> = (0..tokens.len()).map(|at| tokens.text(at)).collect();
        let mut words: Vec<_> = tokens.iter().map(|own| self.vocabularies[0].id(own)).collect();
        let (ordinary, first) =
            (options.text.tokenize == Tokenize::Words, tokens.iter().position(|own| is_word(own)));
        if let Some(first) = first.filter(|_| ordinary) {
            // Words are numbered by how common they are.
            let lower = self.vocabularies[0].id(&recased(tokens[first], false));
            words[first] =
                [lower, words[first]].into_iter().filter(|&own| own != UNKNOWN).min().unwrap_or(UNKNOWN);
        }
        if self.copies_literals {
            words
                .iter_mut()
                .zip(&tokens)
                .filter(|(_, token)| is_literal(token))
                .for_each(|(word, _)| *word = UNKNOWN);
        }
        let mut found = Vec::new();
        for (words, tokens) in words.chunks(LONGEST).zip(tokens.chunks(LONGEST)) {
            found.extend(story.best(&self.dictionary, words, settings).into_iter().filter_map(
                |(word, place)| match word {
                    NO_WORD => None,
                    UNKNOWN => tokens.get(place as usize).copied(),
                    _ => Some(self.vocabularies[1].word(word)),
                },
            ));
            job.check()?;
        }
        let capital =
            surface.capitals && first.is_some_and(|first| !tokens[first].starts_with(char::is_lowercase));
        Ok(if ordinary {
            surface.join(&found, &[0][..capital.into()], typography.as_ref())
        } else {
            found.join(options.text.separator())
        })
    }

    /// The best translation of each line. A word without candidates is copied.
    pub fn translate(&self, lines: &[&str], job: &Job) -> Result<Vec<String>> {
        let (stories, settings) = (Stories::default(), self.description.decoding());
        let piece = |lines: &[&str]| -> Result<Vec<_>> {
            stories.lend(
                || Story::new(&*self.model, &self.ids),
                |story| lines.iter().map(|line| self.translate_line(line, story, &settings, job)).collect(),
            )
        };
        Ok(lines.par_chunks(PIECE).map(piece).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The `top` likeliest translations of each source word, the commonest word first: the two words, `p(target | source)` and the
    /// expected count. The target is empty where the word translates to nothing.
    pub fn lexicon(&self, top: usize) -> Vec<(&str, &str, f32, f32)> {
        let mut found = Vec::new();
        for (source, row) in (0..).zip(self.dictionary.rows.lists()).skip(MARKERS.len()) {
            let (source, total) = (self.vocabularies[0].word(source), total(row));
            let target = |word| if word == NO_WORD { "" } else { self.vocabularies[1].word(word) };
            found.extend(row.iter().take(top).map(|own| {
                (source, target(own.target), own.count / total.max(f32::MIN_POSITIVE), own.count)
            }));
        }
        found
    }
}

impl Stored for Decipherer {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.vocabularies[0].write_as("source", &mut contents);
        self.vocabularies[1].write_as("target", &mut contents);
        self.packed.write("dictionary", &mut contents);
        contents.add_part("model", self.model.contents());
        contents
    }
}
