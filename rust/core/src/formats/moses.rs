//! The lines of Moses' phrase tables and reordering tables, and how they escape words.
//!
//! A line is `source ||| target ||| scores`, and any later fields are ignored. A reordering table that is
//! conditioned on the source alone has no target. A word may have several factors, with a bar between them.
//! Scores are probabilities in the file, and natural logarithms in memory.

use std::borrow::Cow;
use std::io::Write;

use crate::base::runtime::math::{exp, ln};
use crate::text::split_spaces;

/// Stands between the factors of a word.
pub const FACTOR_SEPARATOR: char = '|';

/// The log score of a probability of zero, as in Moses.
const MIN_LOG_SCORE: f32 = -100.0;
/// The most characters of a malformed score that a message quotes.
const MAX_QUOTED: usize = 40;
/// How Moses writes a bar, after the ampersand.
const BAR_ENTITY: &str = "#124;";

/// The fields of one line, with the spaces around them.
///
/// ```
/// use corpuscle_core::formats::moses::TableLine;
///
/// let line = TableLine::parse("la maison ||| the house ||| 1 0 ||| 0-0 1-1", true)?;
/// let mut log_scores = Vec::new();
/// line.read_log_scores(2, &mut log_scores)?;
/// assert_eq!((line.target.trim(), log_scores), ("the house", vec![0.0, -100.0]));
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct TableLine<'a> {
    /// The source words, of which there is at least one.
    pub source: &'a str,
    /// The target words. They are empty in a table without targets.
    pub target: &'a str,
    /// The scores, not yet parsed.
    pub scores: &'a str,
}

impl<'a> TableLine<'a> {
    /// Splits a line into its fields, or says what is wrong with it.
    pub fn parse(line: &'a str, has_target: bool) -> Result<Self, String> {
        let mut fields = line.split("|||");
        let source = fields.next().filter(|source| split_spaces(source).next().is_some());
        let target = if has_target { fields.next() } else { Some("") };
        if let (Some(source), Some(target), Some(scores)) = (source, target, fields.next()) {
            return Ok(Self { source, target, scores });
        }
        let a_target = if has_target { ", a target" } else { "" };
        Err(format!("not a source{a_target} and scores, with ||| between them"))
    }

    /// Appends the logarithms of the scores, of which there must be `count`. If it says what is wrong
    /// instead, it may have appended some.
    pub fn read_log_scores(&self, count: usize, out: &mut Vec<f32>) -> Result<(), String> {
        let first = out.len();
        for field in split_spaces(self.scores) {
            let score =
                fast_float2::parse::<f64, _>(field).ok().filter(|score| (0.0..f64::INFINITY).contains(score));
            let Some(score) = score else {
                return Err(format!(
                    "{:?} is not a score",
                    field.chars().take(MAX_QUOTED).collect::<String>()
                ));
            };
            out.push((ln(score.max(1e-300)) as f32).max(MIN_LOG_SCORE));
        }
        let appended = out.len() - first;
        if appended == count { Ok(()) } else { Err(format!("{appended} scores, but moses.ini says {count}")) }
    }

    /// Whether the line is a rule of a hierarchical model, both of whose sides end with a non-terminal.
    pub fn is_hierarchical_rule(&self) -> bool {
        [self.source, self.target]
            .iter()
            .all(|side| split_spaces(side).last().and_then(non_terminal).is_some())
    }
}

/// Appends a line of either table. The words of `source` and `target` must be [escaped](escape) already.
pub fn write_line(source: &str, target: &str, log_scores: &[f32], out: &mut Vec<u8>) {
    let _ = write!(out, "{source} ||| {target} |||");
    for &log_score in log_scores {
        // The bounds keep the score a positive and finite `f32`.
        let score = exp(log_score.into()).clamp(1e-44, f32::MAX.into()) as f32;
        out.push(b' ');
        out.extend_from_slice(ryu::Buffer::new().format(score).as_bytes());
    }
    out.push(b'\n');
}

/// Spells a word so that Moses sees neither factors nor a non-terminal in it. [`unescape`] restores any word,
/// also one that looked escaped already.
pub fn escape(word: &str) -> Cow<'_, str> {
    let word = escape_bars(word);
    match (non_terminal(&word), escaped_non_terminal(&word)) {
        (Some(label), _) => format!("&#91;{label}&#93;").into(),
        (_, Some(after_ampersand)) => format!("&amp;{after_ampersand}").into(),
        _ => word,
    }
}

/// Undoes [`escape`].
pub fn unescape(word: &str) -> String {
    let with_brackets = match escaped_non_terminal(word) {
        None => word.to_owned(),
        Some(after_ampersand) => match after_ampersand.strip_prefix("amp;") {
            Some(still_escaped) => format!("&{still_escaped}"),
            None => format!("[{}]", &after_ampersand["#91;".len()..after_ampersand.len() - "&#93;".len()]),
        },
    };
    unescape_bars(&with_brackets)
}

/// The label of a word such as `[X]`, which Moses takes for a non-terminal.
fn non_terminal(word: &str) -> Option<&str> {
    word.strip_prefix('[')?.strip_suffix(']')
}

/// If `word` is a non-terminal that has been escaped once or more, what follows its first ampersand.
fn escaped_non_terminal(word: &str) -> Option<&str> {
    let rest = word.strip_prefix('&')?;
    (rest.trim_start_matches("amp;").starts_with("#91;") && rest.ends_with("&#93;")).then_some(rest)
}

/// Whether an ampersand and then this text start a bar that has been escaped once or more.
fn is_escaped_bar(after_ampersand: &str) -> bool {
    after_ampersand.trim_start_matches("amp;").starts_with(BAR_ENTITY)
}

fn escape_bars(word: &str) -> Cow<'_, str> {
    if !word.contains(['|', '&']) {
        return word.into();
    }
    let mut pieces = word.split('&');
    let mut escaped = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        escaped.extend([if is_escaped_bar(piece) { "&amp;" } else { "&" }, piece]);
    }
    escaped.replace('|', "&#124;").into()
}

fn unescape_bars(word: &str) -> String {
    let mut pieces = word.split('&');
    let mut unescaped = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        unescaped.extend(match piece.strip_prefix(BAR_ENTITY) {
            Some(rest) => ["|", rest],
            None if is_escaped_bar(piece) => ["&", &piece["amp;".len()..]],
            None => ["&", piece],
        });
    }
    unescaped
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{escape, non_terminal, unescape};

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn escaping_can_be_undone(word in r"(\[|&(amp;)?#91;)?(\||&|amp;|#124;|#91;|a){0,7}(]|&#93;)?") {
            let escaped = escape(&word);
            prop_assert!(non_terminal(&escaped).is_none());
            prop_assert!(!escaped.contains('|'));
            prop_assert_eq!(&unescape(&escaped), &word);
        }
    }
}
