//! Triggers: the one or two source words on which a lexicon conditions a target word.

use foldhash::HashMap;

use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::tasks::translate::extraction::{AlignedCorpus, NULL_WORD};
use crate::tasks::translate::{LexiconKind, SOURCE};
use crate::text::WordId;

/// Two source words. In a trigger of one word, the first is the [`NULL_WORD`].
pub type Trigger = [WordId; 2];

/// An index into [`CorpusTriggers::distinct`].
pub type TriggerId = u32;

/// The trigger that every sentence has: the empty word of IBM model 1, and the bias of the discriminative
/// lexicon.
pub const EMPTY_TRIGGER: Trigger = [NULL_WORD; 2];

impl LexiconKind {
    /// Replaces `triggers` with those of a source sentence.
    pub(super) fn triggers(self, words: &[WordId], triggers: &mut Vec<Trigger>) {
        triggers.clear();
        triggers.extend((self != Self::Triplet).then_some(EMPTY_TRIGGER));
        triggers.extend(words.iter().map(|&word| [NULL_WORD, word]));
        match self {
            Self::Ibm1 => {}
            // Every unordered pair of positions.
            Self::Triplet => {
                for (position, &first) in words.iter().enumerate() {
                    triggers.extend(
                        words[position + 1..].iter().map(|&second| [first.min(second), first.max(second)]),
                    );
                }
            }
            // The set of words and bigrams.
            Self::Dwl => {
                triggers.extend(words.windows(2).map(|bigram| [bigram[0], bigram[1]]));
                triggers.sort_unstable();
                triggers.dedup();
            }
        }
    }
}

/// The triggers of the training text.
pub struct CorpusTriggers {
    /// The distinct triggers, sorted.
    pub distinct: Vec<Trigger>,
    /// The triggers of each sentence.
    pub of_sentences: Ragged<TriggerId>,
}

impl CorpusTriggers {
    /// A trigger of two words is left out if it occurs fewer than `min_pair_count` times.
    pub fn new(kind: LexiconKind, corpus: &AlignedCorpus, min_pair_count: u32, job: &Job) -> Result<Self> {
        let mut counts = HashMap::<Trigger, u32>::default();
        let mut triggers = Vec::new();
        for sentence in 0..corpus.sentence_count() {
            kind.triggers(corpus.words(sentence)[SOURCE], &mut triggers);
            triggers.iter().for_each(|&trigger| *counts.entry(trigger).or_default() += 1);
            job.check()?;
        }
        let kept =
            counts.into_iter().filter(|&([first, _], count)| first == NULL_WORD || count >= min_pair_count);
        let mut distinct: Vec<_> = kept.map(|(trigger, _)| trigger).collect();
        distinct.sort_unstable();
        let ids: HashMap<Trigger, TriggerId> = distinct.iter().copied().zip(0..).collect();
        let mut of_sentences = Ragged::default();
        for sentence in 0..corpus.sentence_count() {
            kind.triggers(corpus.words(sentence)[SOURCE], &mut triggers);
            of_sentences.push(triggers.iter().filter_map(|trigger| ids.get(trigger).copied()));
            job.check()?;
        }
        Ok(Self { distinct, of_sentences })
    }
}
