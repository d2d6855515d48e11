//! A recogniser's labels, and what each of them writes.

use crate::base::error::{option, require_option};
use crate::text::is_unspaced;
use crate::text::preprocess::{SPACE_SYMBOL, byte_spelled_by};
use crate::{Error, Result};

/// A column of the logits, or [`BLANK`].
pub type LabelId = u32;
/// Stands for every label that writes nothing: the blank itself, and markers such as `<s>`.
pub const BLANK: LabelId = LabelId::MAX;

/// What toolkits call the blank, in lower case.
const BLANK_NAMES: [&str; 9] =
    ["", "<pad>", "[pad]", "<blank>", "[blank]", "<blk>", "<ctc_blank>", "<b>", "<eps>"];
/// What an unknown character is written as, as in SentencePiece.
const UNKNOWN_SIGN: &str = "⁇";

/// How labels mark the boundaries of words.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Convention {
    /// Only spaces do, if anything does.
    Spaces,
    /// `|` is a space.
    Bar,
    /// `▁` is a space.
    SentencePiece,
    /// A label starts a word, unless it starts with `##`.
    WordPiece,
    /// A label ends a word, unless it ends with `@@`.
    SubwordNmt,
    /// Each label is a word, as the names of phones are.
    Words,
}

impl Convention {
    fn of(labels: &[&str]) -> Result<Self> {
        let any = |test: fn(&str) -> bool| labels.iter().any(|label| test(label));
        let long = labels.iter().filter(|label| label.chars().nth(1).is_some()).count();
        let is_unspaced_script = any(|label| label.chars().any(is_unspaced));
        Ok(if any(|label| label.contains(SPACE_SYMBOL)) {
            Self::SentencePiece
        } else if any(|label| label.len() > 2 && label.starts_with("##")) {
            Self::WordPiece
        } else if any(|label| label.len() > 2 && label.ends_with("@@")) {
            Self::SubwordNmt
        } else if any(|label| label == "|") && !any(|label| label.len() > 1 && label.contains([' ', 'Ġ'])) {
            Self::Bar
        } else if any(|label| label.contains(' ') || label == "<space>") {
            Self::Spaces
        } else if any(|label| label.len() > 2 && (label.starts_with('Ġ') || label.ends_with("</w>"))) {
            return Err(Error::Input(
                "the labels mark words with Ġ or </w>; write each as its text, with a space for the mark"
                    .into(),
            ));
        } else if 4 * long > labels.len() && !is_unspaced_script {
            Self::Words
        } else {
            Self::Spaces
        })
    }

    fn text_of(self, label: &str) -> String {
        match (self, label) {
            (Self::Bar, "|") | (_, "<space>") => " ".into(),
            (Self::Spaces | Self::Bar, _) => label.into(),
            (Self::WordPiece | Self::SubwordNmt, _) if label.chars().all(is_unspaced) => label.into(),
            (Self::SentencePiece, _) => label.replace(SPACE_SYMBOL, " "),
            (Self::WordPiece, _) => label.strip_prefix("##").map_or_else(|| format!(" {label}"), Into::into),
            (Self::SubwordNmt, _) => label.strip_suffix("@@").map_or_else(|| format!("{label} "), Into::into),
            (Self::Words, _) => format!(" {label} "),
        }
    }
}

/// Whether a label is a marker, such as `</s>` or `[PAD]`.
pub fn is_marker(label: &str) -> bool {
    let is_bracketed = matches!(label.as_bytes(), [b'<', _, .., b'>'] | [b'[', _, .., b']']);
    is_bracketed && label != "<space>" && byte_spelled_by(label).is_none()
}

/// One column of the logits.
pub struct Label {
    /// As the recogniser has it.
    pub name: String,
    /// What it writes, with a space at each boundary of words. It may be one byte of a character.
    pub text: Vec<u8>,
}

/// The labels, in the order of the logits' columns.
pub struct Alphabet {
    /// They include the blank, also where the recogniser's list leaves it out.
    pub labels: Vec<Label>,
    /// The blank's column.
    pub blank: usize,
}

impl Alphabet {
    /// Without a `blank`, that is the label with one of the usual names, or else a further column at the end.
    pub fn new(names: &[String], blank: Option<isize>) -> Result<Self> {
        let blank = blank_column(names, blank)?;
        let mut names: Vec<&str> = names.iter().map(String::as_str).collect();
        names.resize(names.len().max(blank + 1), "");
        let is_written =
            |column: usize| column != blank && !is_marker(names[column]) && !names[column].is_empty();
        let written: Vec<&str> =
            (0..names.len()).filter(|&column| is_written(column)).map(|column| names[column]).collect();
        if written.is_empty() {
            return Err(Error::Input("the labels write nothing: they have no letter or piece".into()));
        }
        let convention = Convention::of(&written)?;
        let label = |(column, &name): (usize, &&str)| {
            let is_unknown = column != blank && ["<unk>", "[unk]"].contains(&&*name.to_lowercase());
            let mut text = match byte_spelled_by(name) {
                _ if is_unknown => convention.text_of(UNKNOWN_SIGN).into_bytes(),
                _ if !is_written(column) => Vec::new(),
                Some(byte) => vec![byte],
                None => convention.text_of(name).replace(char::is_whitespace, " ").into_bytes(),
            };
            // A tab or a line break would end a cell of the output.
            text.iter_mut().filter(|byte| byte.is_ascii_control()).for_each(|byte| *byte = b' ');
            Label { name: name.into(), text }
        };
        Ok(Self { labels: names.iter().enumerate().map(label).collect(), blank })
    }

    /// The label of a column.
    #[inline(always)]
    pub fn id(&self, column: usize) -> LabelId {
        if self.labels[column].text.is_empty() { BLANK } else { column as LabelId }
    }

    /// Whether any label marks a boundary of words.
    pub fn has_spaces(&self) -> bool {
        self.labels.iter().any(|label| label.text.contains(&b' '))
    }
}

fn blank_column(names: &[String], given: Option<isize>) -> Result<usize> {
    if let Some(given) = given {
        let column = names.len().checked_add_signed(given).filter(|_| given < 0).unwrap_or(given as usize);
        let must = format!("be the index of one of the {} labels, or their number, not {given}", names.len());
        return require_option(column <= names.len(), "blank", &must).map(|()| column);
    }
    if let Some(column) = names.iter().position(|name| BLANK_NAMES.contains(&&*name.to_lowercase())) {
        return Ok(column);
    }
    // torchaudio and DeepSpeech put an ordinary sign first or last.
    match names {
        [first, ..] if first == "-" || first == "_" => Ok(0),
        [.., last] if last == "_" => Ok(names.len() - 1),
        _ if names.iter().any(|name| name == "_") => Err(Error::Input(format!(
            "the label _ may be the blank; give the blank's index as {}, which is {} if it follows all labels",
            option("blank"),
            names.len()
        ))),
        _ => Ok(names.len()),
    }
}
