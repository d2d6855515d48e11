//! Dependency parsers: three models on the chart of Eisner (1996).
//!
//! They are grammatical bigrams (Paskin 2001), the dependency model with valence (Klein and Manning 2004),
//! and a discriminative model with sibling features (`McDonald` and Pereira 2006). The first two learn from
//! trees, or are induced from raw text by EM.
//!
//! From a treebank a parser also learns to split running [`text`], and the discriminative one learns [`morphology`].

mod bigram;
mod bigram_em;
mod chart;
mod decode;
mod discriminative;
mod edits;
mod evaluate;
mod input;
mod morphology;
mod official;
mod options;
mod output;
mod semiring;
mod table;
mod tags;
mod text;
mod train;
mod tree;
mod treebank;
mod valence;
mod valence_em;
mod weights;
mod words;

use serde::{Deserialize, Serialize};

pub use decode::{HeadPosterior, ParsedSentence, Request, SentenceToParse};
pub use evaluate::{EvaluationCounts, EvaluationOptions};
pub use official::{Agreement, Measure};
pub use options::{Limits, ModelKind, ParserOptions};
pub use text::SplitText;
pub use treebank::Treebank;

use crate::base::store::{Contents, ModelFile, Stored};
use crate::formats::conllu;
use crate::tasks::tag::Tagger;
use crate::text::TokenizerVersion;
use crate::{Error, Result};
use discriminative::{Discriminative, Settings};
use edits::Edit;
use morphology::{FullTagger, Lemmatizer, TagSet};
use table::HashedTable;
use text::{Multiwords, Tokenizer, TokenizerSettings};
use weights::QuantizedWeights;

/// The most words in a chart. Filling a chart takes cubic time and cannot be interrupted.
const MAX_CHART_WORDS: usize = 500;

#[derive(Default, Serialize, Deserialize)]
struct Description {
    options: ParserOptions,
    /// Whether the model was induced from text without trees.
    induced: bool,
    /// The column of CoNLL-U that the tags are from, unless they are classes of words or there are none.
    column: Option<usize>,
    tags: Vec<String>,
    relations: Vec<String>,
    /// The settings of a discriminative model.
    stages: Option<Settings>,
    training_sentences: usize,
    training_words: usize,
    parameters: u64,
    /// Decides which spaces separate the words of a plain line.
    #[serde(default = "TokenizerVersion::first", skip_serializing_if = "TokenizerVersion::is_first")]
    tokenizer_version: TokenizerVersion,
    /// Each of these is set if the model has learned that stage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tokenizer: Option<TokenizerSettings>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    multiword_edits: Option<Vec<Edit>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    full_tags: Option<TagSet>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lemma_edits: Option<Vec<Edit>>,
}

enum Grammar {
    /// The probabilities of the bigram model or of the valence model.
    Generative(HashedTable),
    Discriminative(Box<Discriminative>),
}

/// Finds the dependency trees of sentences.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::parse::{ModelKind, Parser, ParserOptions, Request, SentenceToParse, Treebank};
/// use corpuscle_core::text::Block;
///
/// let trees = "1\tdogs\t_\tNOUN\t_\t_\t2\tnsubj\t_\t_\n2\tbark\t_\tVERB\t_\t_\t0\troot\t_\t_\n";
/// let job = Job::default();
/// let mut treebank = Treebank::new(true);
/// treebank.read(&Block::new(trees), true, &job)?;
/// let options = ParserOptions { model: ModelKind::Valence, ..ParserOptions::default() };
/// let (parser, _) = Parser::train(&treebank, options, &job)?;
///
/// let sentence = SentenceToParse { words: vec!["cats", "bark"], tags: Vec::new() };
/// let request = Request { use_tags: false, posteriors: false, max_length: Request::MAX_LENGTH };
/// assert_eq!(parser.parse(&[sentence], request, &job)?[0].heads, [2, 0]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Parser {
    grammar: Grammar,
    tagger: Option<Tagger>,
    /// The class of each word. Classes take the place of tags if there is no tagger.
    classes: HashedTable,
    tokenizer: Option<Tokenizer>,
    multiwords: Option<Multiwords>,
    full_tagger: Option<FullTagger>,
    lemmatizer: Option<Lemmatizer>,
    description: Description,
}

impl Parser {
    /// The `kind` of its model files.
    pub const KIND: &str = "parser";

    /// Opens the model in `file`, whose arrays are used in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let tagger = description.column.map(|_| Tagger::read(&file.part("tagger")?)).transpose()?;
        if description.column.is_some_and(|column| column >= conllu::WIDTH)
            || tagger.as_ref().is_some_and(|tagger| tagger.columns() != Some(1))
        {
            return Err(Error::damaged("its tags"));
        }
        let grammar = match description.stages.clone() {
            Some(settings) => Grammar::Discriminative(Box::new(Discriminative::read(settings, file)?)),
            None => Grammar::Generative(HashedTable::read("grammar", file)?),
        };
        let full_tagger = |tag_set| {
            QuantizedWeights::read("full_tags", file).map(|weights| FullTagger { tag_set, weights })
        };
        Ok(Self {
            grammar,
            tagger,
            classes: HashedTable::read("classes", file)?,
            tokenizer: description
                .tokenizer
                .clone()
                .map(|settings| Tokenizer::read(settings, file))
                .transpose()?,
            multiwords: description
                .multiword_edits
                .clone()
                .map(|edits| Multiwords::read(edits, file))
                .transpose()?,
            full_tagger: description.full_tags.clone().map(full_tagger).transpose()?,
            lemmatizer: description
                .lemma_edits
                .clone()
                .map(|edits| Lemmatizer::read(edits, file))
                .transpose()?,
            description,
        })
    }
}

impl Stored for Parser {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        match &self.grammar {
            Grammar::Generative(table) => table.write("grammar", &mut contents),
            Grammar::Discriminative(model) => model.write(&mut contents),
        }
        self.classes.write("classes", &mut contents);
        self.tagger.iter().for_each(|tagger| contents.add_part("tagger", tagger.contents()));
        self.tokenizer.iter().for_each(|model| model.write(&mut contents));
        self.multiwords.iter().for_each(|model| model.write(&mut contents));
        self.full_tagger.iter().for_each(|model| model.weights.write("full_tags", &mut contents));
        self.lemmatizer.iter().for_each(|model| model.write(&mut contents));
        contents
    }
}
