//! Formats scores as text: one line for each line of input, which is empty if the input line is blank.

use std::io::Write;

use serde::{Deserialize, Serialize};

use super::{ScoredLine, Totals};
use crate::text::push_number;

/// What is written about each line.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Report {
    /// The line's log10 probability.
    Score,
    /// The line's perplexity.
    Perplexity,
    /// The log10 probability of each token and of `</s>`.
    Words,
    /// A JSON object with the line's totals.
    Json,
    /// That JSON object, with a list of the tokens' scores.
    #[serde(rename = "json-words")]
    JsonWords,
}

impl Report {
    /// Appends the report of `line`, with its line end.
    pub fn write(self, line: &ScoredLine, out: &mut Vec<u8>) {
        match self {
            _ if line.blank => {}
            Self::Score => push_number(line.log_prob(), out),
            Self::Perplexity => push_number(line.perplexity().unwrap_or_default(), out),
            Self::Words => {
                for (index, word) in line.words().enumerate() {
                    out.extend((index > 0).then_some(b' '));
                    push_number(f64::from(word.log_prob), out);
                }
            }
            Self::Json | Self::JsonWords => write_json(line, matches!(self, Self::JsonWords), out),
        }
        out.push(b'\n');
    }
}

fn write_json(line: &ScoredLine, with_words: bool, out: &mut Vec<u8>) {
    let Totals { tokens, oov, .. } = line.totals();
    out.extend_from_slice(br#"{"log_prob": "#);
    push_number(line.log_prob(), out);
    out.extend_from_slice(br#", "perplexity": "#);
    push_number(line.perplexity().unwrap_or_default(), out);
    let _ = write!(out, r#", "tokens": {tokens}, "oov": {oov}"#);
    if with_words {
        out.extend_from_slice(br#", "words": ["#);
        for (index, word) in line.words().enumerate() {
            out.extend_from_slice(if index == 0 { br#"{"word": "# } else { br#", {"word": "# });
            let _ = serde_json::to_writer(&mut *out, &String::from_utf8_lossy(word.word));
            out.extend_from_slice(br#", "log_prob": "#);
            push_number(f64::from(word.log_prob), out);
            let _ = write!(out, r#", "ngram_length": {}, "oov": {}}}"#, word.length, word.oov);
        }
        out.push(b']');
    }
    out.push(b'}');
}
