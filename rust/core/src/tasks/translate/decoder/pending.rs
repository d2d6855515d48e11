//! The placing of target phrases with gaps (Simard et al. 2005).
//!
//! A target phrase starts at the leftmost unfilled position, and its words must land on free positions. Words
//! beyond the first gap are *pending*: the language models cannot score them until that gap is filled.
//! Until then they count by an estimate, in which each run of pending words is scored without context.
//!
//! ```text
//! phrase placed   target so far     completed   pending
//! ne _ pas        je ne _ pas       ne          _ pas
//! veux            je ne veux pas    veux pas    nothing
//! ```

use foldhash::HashMap;

use super::translation_options::TranslationOption;
use crate::tasks::translate::span::MAX_PHRASE_WIDTH;
use crate::tasks::translate::{GAP, TokenId};

/// The target from its first gap on, padded with gaps.
pub type PendingTokens = [TokenId; MAX_PHRASE_WIDTH];

/// A hypothesis holds this id in place of its [`PendingTokens`], to stay small and quick to hash.
pub type PendingId = u32;

/// The id of a target that has no gap.
pub const NOTHING_PENDING: PendingId = 0;

struct Pending {
    tokens: PendingTokens,
    /// A bit for each of `tokens` that is not a gap.
    filled: u32,
    /// An estimate of what the language models will add for these words.
    estimate: f32,
}

/// The result of placing a target phrase.
pub struct Placement {
    /// The old pending tokens with the phrase's own among them.
    merged: PendingTokens,
    completed_count: usize,
    /// The tokens that are still beyond a gap.
    pub pending: PendingTokens,
}

impl Placement {
    /// The tokens that no longer have a gap before them.
    #[inline(always)]
    pub fn completed(&self) -> &[TokenId] {
        &self.merged[..self.completed_count]
    }
}

/// The distinct sequences of pending tokens in one search.
#[derive(Default)]
pub struct PendingTable {
    by_id: Vec<Pending>,
    ids: HashMap<PendingTokens, PendingId>,
}

impl PendingTable {
    /// Leaves only [`NOTHING_PENDING`].
    pub fn clear(&mut self) {
        self.by_id.clear();
        self.ids.clear();
        self.intern([GAP; MAX_PHRASE_WIDTH], |_| 0.0);
    }

    /// The id of `tokens`. If they are new, `estimate` is asked what the language models will add for them.
    pub fn intern(
        &mut self,
        tokens: PendingTokens,
        estimate: impl FnOnce(&PendingTokens) -> f32,
    ) -> PendingId {
        *self.ids.entry(tokens).or_insert_with(|| {
            let filled = tokens.iter().rev().fold(0, |filled, &token| filled << 1 | u32::from(token != GAP));
            self.by_id.push(Pending { tokens, filled, estimate: estimate(&tokens) });
            self.by_id.len() as PendingId - 1
        })
    }

    /// An estimate of what the language models will add for the pending words.
    #[inline(always)]
    pub fn estimate(&self, id: PendingId) -> f32 {
        self.by_id[id as usize].estimate
    }

    /// A bit for each position that holds a pending word, counted from the first gap.
    #[inline(always)]
    pub fn filled(&self, id: PendingId) -> u32 {
        self.by_id[id as usize].filled
    }

    /// Whether the words of `option` land on free positions. An option that ends the sentence must also leave
    /// no gap.
    #[inline(always)]
    pub fn fits(&self, id: PendingId, option: &TranslationOption, ends_sentence: bool) -> bool {
        let filled = self.filled(id);
        // A mask without a gap is a run of ones from bit 0, which is one less than a power of two.
        filled & option.target_shape == 0
            && (!ends_sentence || ((filled | option.target_shape) + 1).is_power_of_two())
    }

    /// Places a target phrase that [fits](Self::fits) at the first gap.
    pub fn place(&self, id: PendingId, phrase: &[TokenId]) -> Placement {
        let mut merged = self.by_id[id as usize].tokens;
        // `GAP` is the greatest id, so the minimum picks whichever of the two is a word.
        merged.iter_mut().zip(phrase).for_each(|(slot, &token)| *slot = token.min(*slot));
        let completed_count = merged.iter().take_while(|&&token| token != GAP).count();
        let mut pending = [GAP; MAX_PHRASE_WIDTH];
        pending[..MAX_PHRASE_WIDTH - completed_count].copy_from_slice(&merged[completed_count..]);
        Placement { merged, completed_count, pending }
    }
}
