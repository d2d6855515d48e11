//! How one line was typed, so that what comes through a translation unchanged is written the same way.

use foldhash::HashMap;

use super::surface::is_word;
use super::words::normalize::{inner_mark, inner_marks};
use super::{Tokens, is_unspaced};

/// At the edge of a word, the spaces around these signs differ between languages.
const CONVENTIONAL: &str = ".,;:!?%‰°«»‹›“”„‘’()[]…¿¡$£€¥–—";

/// The spaces and the apostrophes of a source line.
#[derive(Default)]
pub struct Typography {
    /// For two neighbours in lower case, whether no space parts them, each time that they meet.
    touching: HashMap<[String; 2], Vec<bool>>,
    /// How it writes each of the marks inside words, if it has any.
    pub inner_marks: [Option<char>; 2],
}

impl Typography {
    /// That of `line`, whose `tokens` these are.
    pub fn of(line: &str, tokens: &Tokens) -> Self {
        let mut found = Self::default();
        for (_, form) in inner_marks(line) {
            found.inner_marks[inner_mark(form).unwrap_or(0)] = Some(form);
        }
        let has_word = |at: usize| is_word(tokens.text(at));
        let mut start = 0;
        while start < tokens.len() {
            let end =
                (start + 1..tokens.len()).find(|&at| !tokens.touches_previous(at)).unwrap_or(tokens.len());
            let first_word = (start..end).find(|&at| has_word(at)).unwrap_or(end);
            let last_word = (start..end).rfind(|&at| has_word(at)).unwrap_or(start);
            for at in start.max(1)..end {
                let pair = [tokens.text(at - 1), tokens.text(at)];
                let is_inside = first_word < at && at <= last_word;
                let is_usual = if at == start && has_word(at - 1) && has_word(at) {
                    true
                } else {
                    !is_inside
                        && !pair.iter().any(|token| matches!(*token, "\"" | "'"))
                        && pair.iter().any(|token| token.parse().is_ok_and(is_conventional))
                };
                if !is_usual && !pair.iter().any(|token| token.starts_with(is_unspaced)) {
                    found.touching.entry(pair.map(str::to_lowercase)).or_default().push(at > start);
                }
            }
            start = end;
        }
        found
    }

    /// Tells for each two tokens of a translation, in order, whether they touch: if the line has them side by side,
    /// and no language would space them otherwise.
    pub fn spacing(&self) -> impl FnMut([&str; 2]) -> Option<bool> {
        let mut met: HashMap<&[String; 2], usize> = HashMap::default();
        move |pair| {
            if self.touching.is_empty() {
                return None;
            }
            let (key, times) = self.touching.get_key_value(&pair.map(str::to_lowercase))?;
            let time = met.entry(key).and_modify(|time| *time += 1).or_default();
            times.get(*time).or(times.last()).copied()
        }
    }
}

fn is_conventional(sign: char) -> bool {
    CONVENTIONAL.contains(sign) || matches!(sign, '\u{3000}'..='\u{303f}' | '\u{ff00}'..='\u{ff65}')
}
