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
    /// For two neighbouring tokens in lower case, whether no space parts them, each time that they meet.
    touching: HashMap<[String; 2], Vec<bool>>,
    /// How the line writes each of the marks inside words, if it has that mark.
    pub inner_marks: [Option<char>; 2],
}

impl Typography {
    /// The typography of `line`, whose `tokens` these are.
    pub fn of(line: &str, tokens: &Tokens) -> Self {
        let mut typography = Self::default();
        for (_, form) in inner_marks(line) {
            typography.inner_marks[inner_mark(form).unwrap_or(0)] = Some(form);
        }
        let has_word = |index: usize| is_word(tokens.text(index));
        let mut start = 0;
        while start < tokens.len() {
            let end = (start + 1..tokens.len())
                .find(|&index| !tokens.touches_previous(index))
                .unwrap_or(tokens.len());
            let first_word = (start..end).find(|&index| has_word(index)).unwrap_or(end);
            let last_word = (start..end).rfind(|&index| has_word(index)).unwrap_or(start);
            for index in start.max(1)..end {
                let pair = [tokens.text(index - 1), tokens.text(index)];
                let is_inside = first_word < index && index <= last_word;
                let follows_convention = if index == start && has_word(index - 1) && has_word(index) {
                    true
                } else {
                    !is_inside
                        && !pair.iter().any(|token| matches!(*token, "\"" | "'"))
                        && pair.iter().any(|token| token.parse().is_ok_and(is_conventional))
                };
                if !follows_convention && !pair.iter().any(|token| token.starts_with(is_unspaced)) {
                    typography.touching.entry(pair.map(str::to_lowercase)).or_default().push(index > start);
                }
            }
            start = end;
        }
        typography
    }

    /// A function that is given each two neighbouring tokens of a translation, in order, and says whether they
    /// touch. It answers only if the line has them side by side, and no language would space them otherwise.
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
