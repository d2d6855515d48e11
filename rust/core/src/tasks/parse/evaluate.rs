//! Comparing a parser with a treebank, beside two baselines.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::chart::{Chart, ROOT};
use super::read::{DEPREL, Read, UPOS};
use super::semiring::Real;
use super::words::is_punctuation;
use super::{Parsed, Parser, Request, tree};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::{Block, Faults};

/// In a longer sentence, the random baseline takes all heads to be equally likely.
const EXACT: usize = 150;

/// Which words count.
#[derive(Clone, Copy, Deserialize)]
pub struct Judging {
    /// Whether punctuation does.
    pub punctuation: bool,
    /// Only sentences with at most this many words that count.
    pub longest: Option<usize>,
}

/// Sums over the words that count. A pair is of the links that are right with and without direction.
#[derive(Default, Serialize)]
pub struct Counted {
    sentences: usize,
    words: usize,
    links: [f64; 2],
    /// The words with the right head and relation, and those with the right tag.
    labelled: usize,
    tagged: usize,
    /// Those for which the treebank has a relation, and a tag.
    given: [usize; 2],
    /// If each word that counts were under the next, and on average over all projective trees of them.
    next: [f64; 2],
    random: [f64; 2],
}

/// For each head and word, the share of all trees that have this link. The root stands for the word itself.
fn uniform_shares(len: usize) -> &'static [f32] {
    static KNOWN: [OnceLock<Vec<f32>>; EXACT + 1] = [const { OnceLock::new() }; EXACT + 1];
    KNOWN[len].get_or_init(|| {
        let mut chart = Chart::<Real>::default();
        chart.reset(len);
        chart.inside_outside(&());
        (0..len * len)
            .map(|at| chart.link_share(if at / len == at % len { ROOT } else { at / len }, at % len) as f32)
            .collect()
    })
}

/// How much of a true link a guess has, with and without direction. `share` is for a head and a word.
fn credit(head: usize, word: usize, share: impl Fn(usize, usize) -> f64, sums: &mut [f64; 2]) {
    sums[0] += share(head, word);
    sums[1] += share(head, word) + if head == ROOT { 0.0 } else { share(word, head) };
}

impl Parser {
    fn count(&self, own: &Read, parsed: &Parsed, judging: Judging, sums: &mut Counted) {
        let (words, upos, relations) = (own.words(), own.column(UPOS), own.column(DEPREL));
        let marks = |at: usize| upos[at] == "PUNCT" || (upos[at] == "_" && is_punctuation(words[at]));
        let kept: Vec<usize> = (0..own.len()).filter(|&at| judging.punctuation || !marks(at)).collect();
        let (len, tags) = (kept.len(), own.column(self.description.column.unwrap_or(UPOS)));
        if len == 0 || judging.longest.is_some_and(|longest| len > longest) {
            return;
        }
        (sums.sentences, sums.words) = (sums.sentences + 1, sums.words + len);
        let found = |head: usize, word: usize| parsed.heads[word] == head.wrapping_add(1);
        for (at, (&word, head)) in kept.iter().zip(tree::restricted(&own.heads, &kept)).enumerate() {
            credit(own.heads[word], word, |head, word| found(head, word).into(), &mut sums.links);
            sums.labelled +=
                usize::from(found(own.heads[word], word) && parsed.relations[word] == relations[word]);
            sums.given = [
                sums.given[0] + usize::from(relations[word] != "_"),
                sums.given[1] + usize::from(tags[word] != "_"),
            ];
            sums.tagged += usize::from(parsed.tags.get(word) == Some(&tags[word]));
            credit(head, at, |head, word| f64::from(head.min(len) == word + 1), &mut sums.next);
            let random = |head: usize, word: usize| {
                if len > EXACT {
                    1.0 / len as f64
                } else {
                    uniform_shares(len)[if head == ROOT { word } else { head } * len + word].into()
                }
            };
            credit(head, at, random, &mut sums.random);
        }
    }

    /// Parses a block of whole trees, and gives the sums of each piece.
    pub fn evaluate(
        &self,
        block: &Block,
        request: Request,
        judging: Judging,
        job: &Job,
    ) -> Result<(Vec<Counted>, Faults)> {
        self.each_parsed(block, [true; 2], request, job, |own, parsed, sums| {
            self.count(own, &parsed, judging, sums);
        })
    }
}
