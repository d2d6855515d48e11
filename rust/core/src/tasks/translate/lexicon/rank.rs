//! The target words that a lexicon expects for a sentence, and why.

use super::super::linked::NONE;
use super::super::source::{NEW, Source};
use super::super::span::LONGEST;
use super::super::{LexiconKind, Translator};
use super::Trigger;
use crate::text::MARKERS;
use crate::{Error, Result};

/// A target word, its probability, and its triggers with their parts of its sum, the largest first.
pub type Ranked = (String, f32, Vec<(Vec<String>, f32)>);

impl Translator {
    /// The `top` likeliest target words for one sentence. A trigger's part is a share of the probability, or for `dwl` a
    /// weight in the log odds.
    pub fn rank_words(&self, line: &str, kind: LexiconKind, top: usize) -> Result<Vec<Ranked>> {
        let lexicon = self.lexicons.iter().find(|own| own.kind == kind);
        let lexicon =
            lexicon.ok_or_else(|| Error::Option(format!("this model has no {} lexicon", kind.name())))?;
        let (mut source, mut triggers, mut sums) =
            (Source::default(), Vec::new(), vec![0.0; self.vocabularies[1].size()]);
        source.read(self, line, true);
        if source.words.len() > LONGEST {
            return Err(Error::Input(format!(
                "a sentence of {} words is too long to rank words for; the most is {LONGEST}",
                source.words.len()
            )));
        } else if source.words.iter().all(|&word| word == NEW) {
            return Ok(Vec::new());
        }
        lexicon.sum(&source.words, &mut triggers, &mut sums);
        let mut words: Vec<_> = (0..).zip(sums).skip(MARKERS.len()).filter(|own| own.1 != 0.0).collect();
        words.sort_by(|a, b| b.1.total_cmp(&a.1));
        triggers.sort_unstable();
        let explain = |(word, sum): (u32, f32)| {
            let part = |same: &[Trigger]| {
                let entries = lexicon.entries(same[0]);
                let value =
                    f32::from_bits(entries[entries.binary_search_by_key(&word, |own| own[0]).ok()?][1])
                        * same.len() as f32;
                let names = same[0]
                    .iter()
                    .filter(|&&own| own != NONE)
                    .map(|&own| self.vocabularies[0].word(own).to_owned());
                Some((names.collect(), if kind == LexiconKind::Dwl { value } else { value / sum }))
            };
            let mut parts: Vec<_> = triggers.chunk_by(|a, b| a == b).filter_map(part).collect();
            parts.sort_by(|a, b| b.1.total_cmp(&a.1));
            (self.vocabularies[1].word(word).to_owned(), kind.probability(sum, triggers.len()), parts)
        };
        Ok(words.into_iter().take(top).map(explain).collect())
    }
}
