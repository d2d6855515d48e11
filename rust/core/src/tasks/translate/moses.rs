//! The phrase tables and reordering tables of Moses: how they spell words, and writing them.
//!
//! A target word has a factor after a bar for each language model that does not see the word itself.

use std::borrow::Cow;
use std::io::Write;
use std::ops::Range;

use super::{Description, GAP, MODELS, Translator};
use crate::base::runtime::math::exp;
use crate::text::WordId;

/// How Moses writes a bar, after the ampersand.
const BAR: &str = "#124;";

/// Whether `text`, which follows an ampersand, is a bar that has been escaped once or more.
fn is_bar(text: &str) -> bool {
    text.trim_start_matches("amp;").starts_with(BAR)
}

/// What stands between the brackets of a word that has them at both ends. Moses takes it for a non-terminal.
pub(super) fn bracketed(word: &str) -> Option<&str> {
    word.strip_prefix('[')?.strip_suffix(']')
}

/// If `word` is such a word that has been escaped once or more, what follows its first ampersand.
fn escaped_brackets(word: &str) -> Option<&str> {
    let rest = word.strip_prefix('&')?;
    (rest.trim_start_matches("amp;").starts_with("#91;") && rest.ends_with("&#93;")).then_some(rest)
}

fn escape(word: &str) -> Cow<'_, str> {
    let word = escape_bars(word);
    match (bracketed(&word), escaped_brackets(&word)) {
        (Some(inner), _) => format!("&#91;{inner}&#93;").into(),
        (_, Some(rest)) => format!("&amp;{rest}").into(),
        _ => word,
    }
}

pub(super) fn unescape(word: &str) -> String {
    unescape_bars(&match escaped_brackets(word).map(|rest| (rest, rest.strip_prefix("amp;"))) {
        Some((_, Some(rest))) => format!("&{rest}"),
        Some((rest, None)) => format!("[{}]", &rest["#91;".len()..rest.len() - "&#93;".len()]),
        None => word.to_owned(),
    })
}

fn escape_bars(word: &str) -> Cow<'_, str> {
    if !word.contains(['|', '&']) {
        return word.into();
    }
    let pieces = word.split('&').enumerate().map(|(at, own)| {
        [
            if at == 0 {
                ""
            } else if is_bar(own) {
                "&amp;"
            } else {
                "&"
            },
            own,
        ]
        .concat()
    });
    pieces.collect::<String>().replace('|', "&#124;").into()
}

fn unescape_bars(word: &str) -> String {
    let piece = |(at, own): (usize, &str)| match own.strip_prefix(BAR) {
        _ if at == 0 => own.to_owned(),
        Some(rest) => ["|", rest].concat(),
        None => ["&", if is_bar(own) { &own["amp;".len()..] } else { own }].concat(),
    };
    word.split('&').enumerate().map(piece).collect()
}

impl Translator {
    /// The number of distinct sources, which [`Self::export`] counts in.
    pub fn sources(&self) -> usize {
        self.table.sources().len()
    }

    /// The lines of the phrase table and of the reordering table for some sources, without gapped pairs.
    pub fn export(&self, sources: Range<usize>) -> [Vec<u8>; 2] {
        let (Description { layout, text, .. }, mut tables) = (&self.description, [Vec::new(), Vec::new()]);
        let word =
            |side: usize, id: WordId| escape(&text.spell(self.vocabularies[side].word(id))).into_owned();
        let token = |&token: &u32| {
            let view = self.views.get(token as usize).copied().unwrap_or_default();
            let others = self.models.iter().zip(&layout.models).zip(view).filter(|own| !own.0.1.1);
            others.fold(word(1, view[MODELS]), |written, ((model, _), id)| {
                format!("{written}|{}", escape(&model.lexicon().spelling(id)))
            })
        };
        for source in sources.filter(|&own| own < self.sources() && !self.table.source(own).contains(&GAP)) {
            let written =
                self.table.source(source).iter().map(|&id| word(0, id)).collect::<Vec<_>>().join(" ");
            for pair in self.table.pairs(source).filter(|&pair| !self.table.target(pair).contains(&GAP)) {
                let target = self.table.target(pair).iter().map(token).collect::<Vec<_>>().join(" ");
                let (scores, rest) = self.table.values(pair).split_at(layout.columns.len());
                for (table, values) in tables.iter_mut().zip([scores, &rest[..layout.orientations()]]) {
                    let _ = write!(table, "{written} ||| {target} |||");
                    for &value in values {
                        table.push(b' ');
                        let number = exp(value.into()).clamp(1e-44, f32::MAX.into()) as f32;
                        table.extend_from_slice(ryu::Buffer::new().format(number).as_bytes());
                    }
                    table.push(b'\n');
                }
            }
        }
        tables
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn escaping_can_be_undone(word in r"(\[|&(amp;)?#91;)?(\||&|amp;|#124;|#91;|a){0,7}(]|&#93;)?") {
            prop_assert!(super::bracketed(&super::escape(&word)).is_none());
            prop_assert!(!super::escape(&word).contains('|'));
            prop_assert_eq!(super::unescape(&super::escape(&word)), word);
        }
    }
}
