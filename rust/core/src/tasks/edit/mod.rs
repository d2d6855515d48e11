//! From speech transcripts to finished documents, as past edits teach (Bisani, Vozila, Divay and Adams 2008).
//!
//! Training aligns each transcript with its document. Editing takes two passes: the first keeps, deletes or
//! replaces each word, and the second gives each word that is left a *label*: the *gap* of marks and white space before
//! it, and its capitals or its digits. Either a joint model or a list of rules makes the decisions of both.

mod align;
mod capitals;
mod compare;
mod dictionary;
mod english;
mod given;
mod guards;
mod joint;
mod labels;
mod letters;
mod meaning;
mod options;
mod render;
mod rules;
mod run;
mod speakers;
mod spoken;
mod tokens;
mod train;
mod values;

pub use align::{Documents, Skipped};
pub use compare::{Change, Counts, compare};
pub use letters::as_line;
pub use options::{Decoding, EditorOptions, Grammar, Method, Request};
pub use render::{Edit, Edited, Traced};
pub use rules::Shown;
use serde::{Deserialize, Serialize};
pub use tokens::{Token, render, tokenize};

use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::{Error, Result};
use dictionary::Dictionary;
use joint::Joint;
use labels::Style;
use rules::Rules;
use speakers::{Speakers, from_json};

/// The most bytes of one document.
pub const LONGEST: usize = 1 << 24;

/// The most words of a document to edit. Each takes about a kilobyte of memory.
pub const MAX_WORDS: usize = 250_000;

fn check_length(text: &str) -> Result<()> {
    if text.len() <= LONGEST {
        return Ok(());
    }
    Err(Error::Input(format!(
        "a document has {} bytes, and the limit is {} MiB; split it",
        text.len(),
        LONGEST >> 20
    )))
}

#[derive(Clone, Serialize, Deserialize)]
struct Description {
    options: EditorOptions,
    /// The pairs that the background was trained on, and their spoken words.
    training_pairs: usize,
    training_words: usize,
    /// Whether the documents write symbols for units.
    abbreviates: bool,
    speakers: usize,
    parameters: u64,
}

/// What makes the decisions. The rules come with their JSON.
#[derive(Clone)]
enum Decider {
    Joint(Box<Joint>),
    Rules(Rules, Array<u8>),
}

/// Turns transcripts into documents.
pub struct Editor {
    description: Description,
    dictionary: Dictionary,
    /// With its JSON.
    style: (Style, Array<u8>),
    decider: Decider,
    speakers: Speakers,
}

impl Editor {
    /// The `kind` of its model files.
    pub const KIND: &str = "editor";

    /// The names of the speakers that it knows, in order.
    pub fn speakers(&self) -> Vec<&str> {
        self.speakers.names().collect()
    }

    /// Whether it has a model for this speaker.
    pub fn knows(&self, speaker: &str) -> bool {
        self.speakers.place(speaker).is_some()
    }

    /// The general rules, or those that follow them for a speaker.
    pub fn rules(&self, speaker: Option<&str>) -> Result<Vec<Shown>> {
        match (&self.decider, speaker) {
            (Decider::Joint(_), _) => {
                Err(Error::Option("only an editor of the method rules has rules".into()))
            }
            (Decider::Rules(general, _), None) => Ok(rules::show(&general.lists)),
            (_, Some(name)) if self.knows(name) => Ok(rules::show(&self.speakers.profile(name)?.rules)),
            (_, Some(name)) => Err(Error::Input(format!("the editor has no speaker {name:?}"))),
        }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let (description, style): (Description, Array<u8>) =
            (file.description_of(Self::KIND)?, file.array("style")?);
        description.options.validate().map_err(Error::damaged)?;
        let decider = match description.options.method {
            Method::Joint => Decider::Joint(Joint::read(file)?.into()),
            Method::Rules => {
                file.array("rules").and_then(|json| Ok(Decider::Rules(from_json(&json)?, json)))?
            }
        };
        let (dictionary, speakers) = (Dictionary::read(file)?, Speakers::read(file)?);
        Ok(Self { description, dictionary, style: (from_json(&style)?, style), decider, speakers })
    }
}

impl Stored for Editor {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.dictionary.write(&mut contents);
        contents.add("style", &self.style.1);
        match &self.decider {
            Decider::Joint(joint) => joint.write(&mut contents),
            Decider::Rules(_, json) => contents.add("rules", json),
        }
        self.speakers.write(&mut contents);
        contents
    }
}
