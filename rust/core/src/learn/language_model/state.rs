//! The state that a left-to-right model carries from word to word.

use std::hash::{Hash, Hasher};

use super::MAX_ORDER;
use crate::text::{BEGIN, WordId};

/// What a model remembers of a history. Histories with equal states have equal futures, and the
/// default is the empty history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct State {
    pub(crate) len: u8,
    /// Zero past `len`.
    pub(crate) items: [u32; MAX_ORDER - 1],
}

impl Hash for State {
    #[inline(always)]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.items().iter().for_each(|&item| hasher.write_u32(item));
    }
}

impl State {
    /// The state with these [`Self::items`], if there are few enough.
    pub fn from_items(items: &[u32]) -> Option<Self> {
        let mut state = Self { len: items.len() as u8, ..Self::default() };
        state.items.get_mut(..items.len())?.copy_from_slice(items);
        Some(state)
    }

    /// The state with the first `len` of `items`. The other items must be zero.
    #[inline(always)]
    pub fn from_start<const N: usize>(items: [u32; N], len: u8) -> Self {
        Self { len, items: std::array::from_fn(|index| items.get(index).copied().unwrap_or(0)) }
    }

    /// The contents, such as words or nodes of a trie, which only the model can interpret.
    #[inline(always)]
    pub fn items(&self) -> &[u32] {
        &self.items[..usize::from(self.len)]
    }

    /// The state that holds the words at the end of `history` that matter to a model of `order`.
    pub(crate) fn of_words(history: &[WordId], order: usize) -> Self {
        let recent = &history[history.len().saturating_sub(order - 1)..];
        Self::from_items(&recent[recent.iter().rposition(|&word| word == BEGIN).unwrap_or(0)..])
            .unwrap_or_default()
    }

    /// For a state made by [`Self::of_words`], the state after one more word.
    pub(crate) fn with_word(&self, word: WordId, order: usize) -> Self {
        let mut words = [word; MAX_ORDER];
        let len = usize::from(self.len);
        words[..len].copy_from_slice(self.items());
        Self::of_words(&words[..=len], order)
    }
}
