//! Dependency parsers: three models on one chart.

mod bigram;
mod bigram_em;
mod chart;
mod discriminative;
mod evaluate;
mod read;
mod run;
mod semiring;
mod table;
mod tags;
mod train;
mod tree;
mod treebank;
mod valence;
mod valence_em;
mod words;
mod write;

use serde::{Deserialize, Serialize};

pub use evaluate::{Counted, Judging};
pub use run::{Parsed, Request};
pub use treebank::Treebank;

use crate::base::store::{Contents, ModelFile, Stored};
use crate::tasks::tag::Tagger;
use crate::text::TokenizerVersion;
use crate::{Error, Result};
use discriminative::{Discriminative, Settings};
use table::Table;

/// No chart is made for more words than this, since it cannot be interrupted.
const LONGEST: usize = 500;

/// A model of trees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Pairs of words.
    Bigram,
    /// Tags, distances and decisions to stop.
    Valence,
    /// Weighted features, with relations.
    #[default]
    Discriminative,
}

/// The options of [`Parser::train`].
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ParserOptions {
    /// The model.
    pub model: Kind,
    /// The passes of EM, or of the discriminative learner.
    pub iterations: Option<usize>,
    /// Longer sentences are skipped.
    pub max_length: Option<usize>,
    /// The words that the bigram model tells apart.
    pub vocab_size: Option<usize>,
    /// Decides the order of learning, and the classes of words.
    pub seed: u64,
}

impl ParserOptions {
    const VOCABULARY: usize = 10_000;

    /// The longest sentence and the passes, for learning from `trees` or not. Fails if the options do not fit that.
    pub fn resolve(&self, trees: bool) -> Result<[usize; 2]> {
        let (usual, most) = match (self.model, trees) {
            (Kind::Discriminative, false) => {
                return Err(Error::Option(
                    "the discriminative model needs trees; induce bigram or valence".into(),
                ));
            }
            (_, true) => ([Request::MAX_LENGTH, 8], LONGEST),
            // Sums over longer sentences could leave the range of floating point.
            (Kind::Bigram, false) => ([40, 10], 150),
            (Kind::Valence, false) => ([30, 20], 150),
        };
        Err(Error::Option(if self.max_length.is_some_and(|length| length > most) {
            format!("the maximum length must be at most {most}")
        } else if self.iterations.is_some() && trees && self.model != Kind::Discriminative {
            "this model only counts its trees, so it has no iterations".into()
        } else if self.vocab_size.is_some() && self.model != Kind::Bigram {
            "only the bigram model has a vocabulary size".into()
        } else if self.vocab_size.is_some_and(|size| size > if trees { 1 << 24 } else { 50_000 }) {
            "the vocabulary size must be at most 50,000 for induction, and 2^24 for trees".into()
        } else {
            return Ok([self.max_length.unwrap_or(usual[0]), self.iterations.unwrap_or(usual[1])]);
        }))
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Description {
    options: ParserOptions,
    induced: bool,
    /// The column of CoNLL-U that the tags are from, unless they are classes of words or there are none.
    column: Option<usize>,
    tags: Vec<String>,
    relations: Vec<String>,
    stages: Option<Settings>,
    training_sentences: usize,
    training_words: usize,
    parameters: u64,
    /// Which spaces part the words of a plain line.
    #[serde(default = "TokenizerVersion::first", skip_serializing_if = "TokenizerVersion::is_first")]
    tokenizer_version: TokenizerVersion,
}

enum Grammar {
    Counted(Table),
    Weighted(Box<Discriminative>),
}

/// Finds the dependency trees of sentences.
pub struct Parser {
    grammar: Grammar,
    tagger: Option<Tagger>,
    /// What stands for tags without a tagger.
    classes: Table,
    description: Description,
}

impl Parser {
    /// The `kind` of its model files.
    pub const KIND: &str = "parser";

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let tagger = description.column.map(|_| Tagger::read(&file.part("tagger")?)).transpose()?;
        if description.column.is_some_and(|column| column >= read::WIDTH)
            || tagger.as_ref().is_some_and(|own| own.columns() != Some(1))
        {
            return Err(Error::damaged("its tags"));
        }
        let grammar = match description.stages.clone() {
            Some(settings) => Grammar::Weighted(Box::new(Discriminative::read(settings, file)?)),
            None => Grammar::Counted(Table::read("grammar", file)?),
        };
        Ok(Self { grammar, tagger, classes: Table::read("classes", file)?, description })
    }
}

impl Stored for Parser {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        match &self.grammar {
            Grammar::Counted(table) => table.write("grammar", &mut contents),
            Grammar::Weighted(model) => model.write(&mut contents),
        }
        self.classes.write("classes", &mut contents);
        self.tagger.iter().for_each(|tagger| contents.add_part("tagger", tagger.contents()));
        contents
    }
}
