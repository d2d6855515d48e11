//! From raw text to pieces. Where the model allows, each distinct word is normalised and cut once.

use super::Normalization;
use super::pieces::{CutScratch, CutText, PieceModel};
use super::unigram::RESET_AT;
use super::word_cache::{WordCache, WordKey};
use crate::base::runtime::cpu::{byte_mask, dispatch};

/// The look-ups of at least so many words are in flight together.
const CHUNK: usize = 64;
/// The longest word that is kept, in bytes after normalising.
const MAX_KEPT_BYTES: usize = 96;
/// Buffers that a very long text has made larger than this are freed.
const MAX_IDLE_BYTES: usize = 1 << 18;

/// A run of bytes between spaces.
#[derive(Clone, Copy, Default)]
struct Word {
    start: usize,
    end: usize,
    key: WordKey,
    slot: usize,
}

/// The sum that SentencePiece has reached in a text. Only a word whose cut is in doubt needs it, so the scores
/// of the others are added late.
struct RunningScore {
    score: f32,
    /// The number of ids that `score` covers.
    summed: usize,
    /// With fewer ids than this, the sum is too small to be reset within the next word.
    safe_ids: usize,
}

impl RunningScore {
    #[inline(always)]
    fn new(model: &PieceModel, score: f32, summed: usize) -> Self {
        let pieces = ((RESET_AT - score.abs()) / model.max_cost) as usize;
        Self { score, summed, safe_ids: summed.saturating_add(pieces.saturating_sub(MAX_KEPT_BYTES)) }
    }

    #[inline(always)]
    fn after(&self, model: &PieceModel, ids: &[u32]) -> f32 {
        ids[self.summed..].iter().fold(self.score, |sum, &id| sum + model.scores[id as usize])
    }
}

/// The working memory of one thread, for one model and one normalisation.
#[derive(Default)]
pub struct Cutter {
    pub(super) normalized: String,
    scratch: CutScratch,
    cache: Option<WordCache>,
}

impl Cutter {
    /// Appends the pieces of a whole text.
    pub(super) fn cut(
        &mut self,
        rules: Option<Normalization>,
        model: &PieceModel,
        text: &str,
        out: &mut CutText,
    ) {
        let text = rules.map_or(text, |rules| rules.trim(text));
        if model.word_start.is_some() {
            dispatch(
                #[inline(always)]
                || self.cut_by_word(rules, model, text, out),
            );
        } else {
            self.escape(rules, model, text, false);
            model.cut_escaped(0.0, &mut self.scratch, out);
        }
        if self.normalized.capacity().max(self.scratch.escaped.capacity()) > MAX_IDLE_BYTES {
            *self = Self { cache: self.cache.take(), ..Self::default() };
        }
    }

    #[inline(always)]
    fn escape(&mut self, rules: Option<Normalization>, model: &PieceModel, text: &str, is_word: bool) {
        let text = rules.map_or(text, |rules| {
            rules.apply(text, &mut self.normalized);
            &self.normalized
        });
        model.escape(text, is_word, &mut self.scratch.escaped);
    }

    #[inline(always)]
    fn cut_by_word(
        &mut self,
        rules: Option<Normalization>,
        model: &PieceModel,
        text: &str,
        out: &mut CutText,
    ) {
        let mut cache = self.cache.take().unwrap_or_default();
        let mut running = RunningScore::new(model, 0.0, out.ids.len());
        let bytes = text.as_bytes();
        let mut words = [Word::default(); CHUNK + 64];
        // The ids before this are followed by text other than spaces, though that text may have given no id.
        let mut followed = out.ids.len();
        let mut count = 0;
        let mut start = 0;
        for offset in (0..=bytes.len()).step_by(64) {
            let window = bytes[offset..].first_chunk();
            let mut spaces =
                window.map_or_else(|| last_word_ends(&bytes[offset..]), |window| byte_mask(window, b' '));
            while spaces != 0 {
                let end = offset + spaces.trailing_zeros() as usize;
                spaces &= spaces - 1;
                let key = WordKey::new(&bytes[start..], end - start);
                words[count] = Word { start, end, key, slot: cache.fetch(key) };
                count += 1;
                start = end + 1;
            }
            if count < CHUNK && window.is_some() {
                continue;
            }
            for &Word { start, end, key, slot } in &words[..std::mem::take(&mut count)] {
                let first = out.ids.len();
                let is_safe = first < running.safe_ids;
                if is_safe && cache.append(slot, key, &mut out.ids) {
                    continue;
                }
                self.escape(rules, model, &text[start..end], true);
                if is_safe
                    && self.scratch.escaped.len() <= MAX_KEPT_BYTES
                    && model.cut_if_clear(&mut self.scratch, out)
                {
                    cache.keep(slot, key, &out.ids[first..]);
                } else {
                    let score = model.cut_escaped(running.after(model, &out.ids), &mut self.scratch, out);
                    running = RunningScore::new(model, score, out.ids.len());
                    if let Some(spaces) = self.scratch.escaped.chars().rev().position(|last| last != '▁') {
                        followed = out.ids.len().saturating_sub(spaces);
                    }
                }
            }
        }
        // The symbol for a space may have stood at the end of the text itself.
        while out.ids.len() > followed && out.ids.last() == model.word_start.as_ref() {
            out.ids.pop();
        }
        self.cache = Some(cache);
    }
}

/// A bit for each space in the last bytes of a text, fewer than 64, and one for its end.
fn last_word_ends(rest: &[u8]) -> u64 {
    let mut window = [0; 64];
    window[..rest.len()].copy_from_slice(rest);
    byte_mask(&window, b' ') | 1 << rest.len()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::pieces::{Piece, PieceKind, PieceSpec, Spacing};
    use super::*;

    /// A model with many ties, whose scores are so large that a short text reaches the reset.
    fn model(pieces: &[(String, u8)], is_bpe: bool) -> PieceModel {
        let piece = |text: &str, cost: u8| Piece {
            text: text.into(),
            score: -33.3 * f32::from(cost),
            kind: PieceKind::Normal,
        };
        let pieces = pieces.iter().map(|(text, cost)| piece(text, *cost)).chain([piece("▁", 1)]).collect();
        let spacing = Spacing { adds_space: true, is_suffix: false, collapses: true };
        PieceModel::new(&PieceSpec { pieces, is_bpe, character_map: Vec::new(), spacing }).unwrap()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(60))]

        #[test]
        fn word_by_word_equals_the_whole_text(
            pieces in prop::collection::vec(("▁?[ab0-]{1,3}", 1..9_u8), 1..40),
            words in prop::collection::vec("[abA1.\n▁é中—-]{0,5}|[ab]{14,18}", 0..60),
            copies in 1..20_usize,
            is_bpe: bool,
            rules in prop::option::of(Just(Normalization::Datatrove)),
        ) {
            let mut model = model(&pieces, is_bpe);
            let text = words.join(" ").repeat(copies);
            let texts = |model: &PieceModel| {
                let mut cut = CutText::default();
                Cutter::default().cut(rules, model, &text, &mut cut);
                cut.ids.iter().map(|&id| model.text(id, &cut).to_owned()).collect::<Vec<_>>()
            };
            let by_word = texts(&model);
            prop_assert!(model.word_start.take().is_some());
            prop_assert_eq!(by_word, texts(&model));
        }
    }
}
