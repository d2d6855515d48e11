//! Turns speech transcripts into finished documents, as learned from pairs of a transcript and its edited
//! document (Bisani, Vozila, Divay and Adams 2008).
//!
//! # Terms
//!
//! A text is a sequence of *words*, and each word has a *gap* before it: the punctuation and white space
//! since the previous word. An empty word, the *end marker*, carries the text's final gap.
//!
//! The paper replaces each spoken word by written tokens. Here that takes two passes, so that punctuation is
//! placed in text that is already rid of its fillers and repairs:
//!
//! ```text
//! transcript     uh  i    took     one hundred five  milligrams
//! wording pass       i    took     one hundred five  mg               a replacement for each word
//! format pass        "I"  " took"  " 105"            " mg"       "."  a label for each word that is left
//! ```
//!
//! A *replacement* keeps the word, deletes it, or writes other words for it. A *label* is the word's gap,
//! with its case, or with the decision to write a number in digits. Each way to write some number words is a
//! *reading*, and its *form*, such as `9.9` or `mm/dd/yy`, is what generalises to values never seen.
//!
//! | Term | Meaning |
//! |---|---|
//! | mark | A punctuation mark |
//! | folded word | A word in lower case, as it is looked up |
//! | usual form | A word's commonest spelling inside a sentence, such as `Paris`. A case applies to it |
//! | filler, fragment | A word that is mostly deleted, such as `uh`; a word that is broken off: `hospi-` |
//! | repair | A false start, which is deleted, and the words that are said in its place |
//! | background, general | The speaker-independent model; its rules |
//! | guard | A fixed check that overrules either method, so that no edit changes what was said |
//!
//! The two passes, the CRFs and the guards are additions to the paper, whose own model is
//! `joint/single_pass.rs`.
//!
//! # Training (`train.rs`)
//!
//! 1. `align/` pairs each spoken word with its replacement, by EM within a band. An aligned pair gives an
//!    `Example`, which holds the right decisions of both passes.
//! 2. `dictionary.rs` collects what is known of each word, and `style.rs` how the documents are written.
//! 3. One of the paper's two methods learns the decisions: `joint/`, with n-gram models and CRFs, or
//!    `rules/`, with transformation-based rules.
//! 4. Each speaker gets a profile on top of that background model (`speakers.rs`).
//! 5. The weights of a joint model are tuned on held-out pairs (`joint/tune.rs`).
//!
//! # Editing (`pipeline.rs`)
//!
//! 1. `words.rs` cuts the transcript into words and gaps.
//! 2. The wording pass chooses the replacements (`joint/wording.rs`, or `rules/`).
//! 3. `guards/meaning.rs` takes back the replacements that would change what was said.
//! 4. The format pass chooses the labels (`joint/format.rs`, or `rules/`). `english/` offers it the readings
//!    of numbers, and `gap_constraint.rs` protects punctuation that the transcript already has.
//! 5. The rest of `guards/` mends numbers that were misread, and the capitals of false headings.
//! 6. `render.rs` writes the text, and lists the edits with their confidence.
//!
//! # Evaluation
//!
//! `compare.rs` counts token errors against a reference, over the tokens that `tokens.rs` defines.

mod align;
mod characters;
mod compare;
mod dictionary;
mod english;
mod gap_constraint;
mod guards;
mod joint;
mod json;
mod options;
mod pipeline;
mod render;
mod rules;
mod speakers;
mod style;
mod tokens;
mod train;
mod words;

use serde::{Deserialize, Serialize};

pub use align::{Documents, Skipped};
pub use characters::as_line;
pub use compare::{Comparison, DiffSpan, ErrorCounts, MatchCounts, compare};
pub use options::{Decoding, DecodingOptions, EditorOptions, Grammar, Method};
pub use render::{Edit, EditedDocument, OutputToken, SourceRange};
pub use rules::RuleDescription;
pub use tokens::{Token, render, tokenize};
pub use train::SkippedInTraining;

use crate::base::store::{Contents, ModelFile, Stored};
use crate::{Error, Result};
use dictionary::Dictionary;
use joint::{JointModel, SinglePassModel};
use json::{WithJson, serialize_as_array};
use rules::RuleModel;
use speakers::Speakers;
use style::Style;

/// The size limit of one transcript or document.
pub const MAX_DOCUMENT_BYTES: usize = 1 << 24;

/// The length limit of a transcript to edit. Each word takes about a kilobyte of memory.
pub const MAX_TRANSCRIPT_WORDS: usize = 250_000;

fn check_document_size(text: &str) -> Result<()> {
    if text.len() <= MAX_DOCUMENT_BYTES {
        return Ok(());
    }
    Err(Error::Input(format!(
        "a document has {} bytes, and the limit is {} MiB; split it",
        text.len(),
        MAX_DOCUMENT_BYTES >> 20
    )))
}

/// One of the two passes of editing.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Wording,
    Format,
}

impl Pass {
    const BOTH: [Self; 2] = [Self::Wording, Self::Format];
}

/// A value for each pass.
#[derive(Clone, Default, Deserialize)]
struct PerPass<T> {
    wording: T,
    format: T,
}

serialize_as_array!(PerPass<T> { wording, format });

impl<T> PerPass<T> {
    fn get(&self, pass: Pass) -> &T {
        match pass {
            Pass::Wording => &self.wording,
            Pass::Format => &self.format,
        }
    }

    fn get_mut(&mut self, pass: Pass) -> &mut T {
        match pass {
            Pass::Wording => &mut self.wording,
            Pass::Format => &mut self.format,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Description {
    options: EditorOptions,
    /// The number of pairs that the background model was trained on.
    training_pairs: usize,
    /// The number of spoken words in those pairs.
    training_words: usize,
    /// Whether the documents write units as symbols, such as `mg`.
    #[serde(rename = "abbreviates")]
    abbreviates_units: bool,
    speakers: usize,
    parameters: u64,
}

/// The speaker-independent model, which makes the decisions of both passes.
#[derive(Clone)]
enum Background {
    Joint(Box<JointModel>),
    SinglePass(Box<SinglePassModel>),
    Rules(WithJson<RuleModel>),
}

/// Turns transcripts into documents.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::edit::{Documents, Editor, EditorOptions, DecodingOptions};
///
/// let spoken = ["uh she took twenty five tablets", "he took uh forty two tablets"].repeat(10);
/// let written = ["She took 25 tablets.", "He took 42 tablets."].repeat(10);
/// let documents = Documents { spoken: &spoken, written: &written, speakers: &[] };
/// let job = Job::default();
/// let (editor, _skipped) = Editor::train(documents, None, EditorOptions::default(), &job)?;
///
/// let transcripts = ["uh he took thirty six tablets"];
/// let edited = editor.edit(&transcripts, &[], DecodingOptions::default(), false, &job)?;
/// assert_eq!(edited[0].text, "He took 36 tablets.");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Editor {
    description: Description,
    dictionary: Dictionary,
    style: WithJson<Style>,
    background: Background,
    speakers: Speakers,
}

impl Editor {
    /// The `kind` of its model files.
    pub const KIND: &str = "editor";

    /// The names of the speakers that have a profile, sorted.
    pub fn speakers(&self) -> Vec<&str> {
        self.speakers.names().collect()
    }

    /// Whether this speaker has a profile.
    pub fn has_speaker(&self, name: &str) -> bool {
        self.speakers.index_of(name).is_some()
    }

    /// The general rules, or the rules of one speaker, which apply after the general ones.
    pub fn rules(&self, speaker: Option<&str>) -> Result<Vec<RuleDescription>> {
        match (&self.background, speaker) {
            (Background::Joint(_) | Background::SinglePass(_), _) => {
                Err(Error::Option("only an editor of the method rules has rules".into()))
            }
            (Background::Rules(general), None) => Ok(rules::describe(&general.lists)),
            (_, Some(name)) if self.has_speaker(name) => {
                Ok(rules::describe(&self.speakers.profile(name)?.rules))
            }
            (_, Some(name)) => Err(Error::Input(format!("the editor has no speaker {name:?}"))),
        }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        description.options.validate().map_err(Error::damaged)?;
        let style = WithJson::read("style", file)?;
        let background = match description.options.method {
            Method::Joint if description.options.single_pass => {
                Background::SinglePass(SinglePassModel::read(file)?.into())
            }
            Method::Joint => Background::Joint(JointModel::read(file)?.into()),
            Method::Rules => Background::Rules(WithJson::read("rules", file)?),
        };
        let dictionary = Dictionary::read(file)?;
        Ok(Self { description, dictionary, style, background, speakers: Speakers::read(file)? })
    }
}

impl Stored for Editor {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.dictionary.write(&mut contents);
        self.style.write("style", &mut contents);
        match &self.background {
            Background::Joint(joint) => joint.write(&mut contents),
            Background::SinglePass(model) => model.write(&mut contents),
            Background::Rules(rules) => rules.write("rules", &mut contents),
        }
        self.speakers.write(&mut contents);
        contents
    }
}
