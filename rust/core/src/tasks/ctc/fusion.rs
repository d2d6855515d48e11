//! The language score of a text, a label at a time (shallow fusion). In nats, each token adds
//!
//! ```text
//! known:    word_bonus + lm_weight ln p(token | history)
//! unknown:  word_bonus + lm_weight ln (p(<unk> | history) / p(<unk>))
//!                      + spelling_weight ln p(spelling) - unknown_penalty
//! ```
//!
//! and each hot phrase its bonus. An open token is charged what it will probably cost, and settled at its end.

use std::f32::consts::LN_10;
use std::hint::select_unpredictable;
use std::sync::Arc;

use super::alphabet::LabelId;
use super::hot_words::{HotState, HotWords};
use super::look_ahead::LookAhead;
use super::matching::Step;
use super::options::Weights;
use crate::base::ragged::Ragged;
use crate::learn::language_model::{LanguageModel, ScoreCache, StateId};
use crate::tasks::lm::Spelling;
use crate::text::features::extend;
use crate::text::trie::{NO_KEY, NO_NODE};
use crate::text::{END, UNKNOWN, WordId};

/// The node of a token that has not begun.
const CLOSED: u32 = 0;
const CACHE_BITS: u32 = 10;

/// The scores that one search has asked its language model for, if it has one.
pub type Scores = Option<ScoreCache<'static, Arc<dyn LanguageModel>>>;

/// Where a text stands among its words.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Start,
    InWord,
    BetweenWords,
}

/// All of a text that its further language score depends on.
#[derive(Clone, Copy)]
pub struct Context {
    pub state: StateId,
    /// The open token, as a node of the look-ahead trie, or [`NO_NODE`] if no known word begins so.
    node: u32,
    hot: HotState,
    /// The last two bytes of the open token, and the log10 probability of its spelling so far.
    last_bytes: u16,
    place: Place,
    spelled: f32,
    /// What the open token has been charged.
    charged: f32,
    /// What the words of an unfinished hot phrase have been spared, by counting as known.
    spared: f32,
}

impl Context {
    /// A hash that is equal for texts whose scores will differ by the same amount whatever follows.
    #[inline(always)]
    pub fn future(&self, last_label: LabelId) -> u64 {
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let rest = pair(self.hot, last_label)
            ^ pair(u32::from(self.last_bytes) << 16 | (self.place as u32) << 14, 0);
        extend(pair(self.state, self.node), rest)
    }
}

/// Computes language scores under one set of weights and hot words.
#[derive(Clone, Copy)]
pub struct Fusion<'a> {
    pub steps: &'a Ragged<Step>,
    pub look_ahead: Option<&'a LookAhead>,
    pub hot_words: Option<&'a HotWords>,
    pub weights: Weights,
    /// Whether a text stands between `<s>` and `</s>`.
    pub is_sentence: bool,
}

impl Fusion<'_> {
    pub fn new_scores(&self) -> Scores {
        self.look_ahead.map(|look_ahead| ScoreCache::with_bits(look_ahead.model.clone(), CACHE_BITS))
    }

    /// The context of the empty text.
    pub fn start(&self) -> Context {
        Context {
            state: if self.is_sentence { ScoreCache::BEGIN } else { 0 },
            node: CLOSED,
            hot: self.hot_words.map_or(HotWords::ROOT, |hot| hot.next(HotWords::ROOT, b' ')),
            last_bytes: Spelling::START,
            place: Place::Start,
            spelled: 0.0,
            charged: 0.0,
            spared: 0.0,
        }
    }

    /// Adds `label` to the text, and gives the change in its language score.
    #[inline(always)]
    pub fn extend(&self, context: &mut Context, label: LabelId, scores: &mut Scores) -> f32 {
        let mut change = 0.0;
        for &step in &self.steps[label as usize] {
            change += match step {
                Step::Letter(byte) => self.add_letter(context, byte, scores),
                Step::Mark(byte) => self.grow_token(context, byte),
                Step::Break => self.end_token(context, scores),
                Step::Gap => self.end_word(context, scores),
            };
        }
        change
    }

    /// The same for one [`Step::Letter`].
    #[inline(always)]
    pub fn add_letter(&self, context: &mut Context, byte: u8, scores: &mut Scores) -> f32 {
        self.enter_word(context, scores) + self.feed_hot_words(context, byte) + self.grow_token(context, byte)
    }

    /// The change in the language score if the text ends here.
    pub fn finish(&self, mut context: Context, scores: &mut Scores) -> f32 {
        let mut change = self.end_word(&mut context, scores);
        change -= self.hot_words.map_or(0.0, |hot| hot.progress(context.hot).lent + context.spared);
        if let Some(scores) = scores.as_mut().filter(|_| self.is_sentence) {
            let (log_prob, _) = scores.score(context.state, END);
            change += self.weights.lm_weight * LN_10 * log_prob;
        }
        change
    }

    #[inline(always)]
    fn known(&self, log_prob: f32) -> f32 {
        self.weights.word_bonus + self.weights.lm_weight * LN_10 * log_prob
    }

    #[inline(always)]
    fn unknown(&self, back_off: f32, spelled: f32) -> f32 {
        self.known(back_off) + self.weights.spelling_weight * LN_10 * spelled - self.weights.unknown_penalty
    }

    /// A model of characters scores a space only once a word follows it, so that a text never ends in one.
    #[inline(always)]
    fn enter_word(&self, context: &mut Context, scores: &mut Scores) -> f32 {
        let before = std::mem::replace(&mut context.place, Place::InWord);
        match (self.look_ahead.and_then(|look_ahead| look_ahead.space), scores) {
            (Some(space), Some(scores)) if before == Place::BetweenWords => {
                let log_prob;
                (log_prob, context.state) = scores.score(context.state, space);
                self.known(log_prob)
            }
            _ => 0.0,
        }
    }

    #[inline(always)]
    fn end_word(&self, context: &mut Context, scores: &mut Scores) -> f32 {
        let change = self.end_token(context, scores);
        if context.place != Place::InWord {
            return change;
        }
        context.place = Place::BetweenWords;
        change + self.feed_hot_words(context, b' ')
    }

    #[inline(always)]
    fn feed_hot_words(&self, context: &mut Context, byte: u8) -> f32 {
        let Some(hot) = self.hot_words else { return 0.0 };
        let before = hot.progress(context.hot);
        context.hot = hot.next(context.hot, byte);
        let after = hot.progress(context.hot);
        let has_failed = after.matched <= before.matched;
        let repaid = if has_failed && after.earned == 0.0 { context.spared } else { 0.0 };
        context.spared = if has_failed || after.earned > 0.0 { 0.0 } else { context.spared };
        after.earned + after.lent - before.lent - repaid
    }

    #[inline(always)]
    fn grow_token(&self, context: &mut Context, byte: u8) -> f32 {
        let Some(LookAhead { trie, spelling, rare_log_prob, .. }) = self.look_ahead else {
            // Without a model the hash of the word keeps its rival spellings apart, so that each gathers
            // all of its alignments.
            context.node = extend(context.node.into(), byte.into()) as u32;
            return 0.0;
        };
        context.spelled += spelling.step(&mut context.last_bytes, byte);
        let log_prob;
        (context.node, log_prob) = trie.child_and_score(context.node, byte);
        let (known, unknown) = (self.known(log_prob), self.unknown(0.0, context.spelled));
        let mut charge = select_unpredictable((context.node != NO_NODE) & (known > unknown), known, unknown);
        if context.hot != HotWords::ROOT {
            charge = charge.max(self.known(*rare_log_prob));
        }
        charge - std::mem::replace(&mut context.charged, charge)
    }

    #[inline(always)]
    fn end_token(&self, context: &mut Context, scores: &mut Scores) -> f32 {
        let node = std::mem::replace(&mut context.node, CLOSED);
        let (Some(look_ahead), Some(scores), true) = (self.look_ahead, scores, node != CLOSED) else {
            return 0.0;
        };
        let key = if node == NO_NODE { NO_KEY } else { look_ahead.trie.unit(node).id };
        let mut score;
        if key == NO_KEY {
            let log_prob;
            (log_prob, context.state) = scores.score(context.state, UNKNOWN);
            let spelled = context.spelled + look_ahead.spelling.end(context.last_bytes);
            score = self.unknown(log_prob - look_ahead.unknown_log_prob, spelled);
        } else {
            let log_prob;
            (log_prob, context.state) = likeliest(&look_ahead.variants[key as usize], context.state, scores);
            score = self.known(log_prob);
        }
        if self.hot_words.is_some_and(|hot| hot.progress(context.hot).is_whole_word) {
            let spared = (self.known(look_ahead.rare_log_prob) - score).max(0.0);
            score += spared;
            context.spared += spared;
        }
        (context.last_bytes, context.spelled) = (Spelling::START, 0.0);
        score - std::mem::take(&mut context.charged)
    }
}

/// The log10 probability of the likeliest of `variants` after `state`, and the state that follows it.
#[inline(always)]
fn likeliest(
    variants: &[WordId],
    state: StateId,
    scores: &mut ScoreCache<Arc<dyn LanguageModel>>,
) -> (f32, StateId) {
    let mut best = (f32::NEG_INFINITY, state);
    for &word in variants {
        let (log_prob, next) = scores.score(state, word);
        let (best_log_prob, _) = best;
        best = select_unpredictable(log_prob > best_log_prob, (log_prob, next), best);
    }
    best
}
