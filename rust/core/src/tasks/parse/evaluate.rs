//! Attachment scores of a parser on a treebank, beside two baselines: the next word, and a random tree.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::chart::{Chart, ROOT};
use super::input::{InputSentence, ReadOptions};
use super::semiring::Real;
use super::words::is_punctuation;
use super::{ParsedSentence, Parser, Request, tree};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::conllu::{BLANK, DEPREL, UPOS};
use crate::text::{Block, MalformedLines};

/// In a longer sentence, the random baseline takes all heads to be equally likely.
const MAX_EXACT_BASELINE_WORDS: usize = 150;

/// Which words are scored.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct EvaluationOptions {
    /// Whether punctuation is scored.
    pub punctuation: bool,
    /// Sentences with more scored words than this are left out.
    pub longest: Option<usize>,
}

/// The expected number of gold links that a prediction has. In JSON it is a list of its two fields.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(into = "[f64; 2]")]
struct CorrectLinks {
    directed: f64,
    undirected: f64,
}

impl From<CorrectLinks> for [f64; 2] {
    fn from(links: CorrectLinks) -> Self {
        [links.directed, links.undirected]
    }
}

impl CorrectLinks {
    /// Scores the gold link from `head` to `dependent`. `predicted` gives the probability of a head and a dependent.
    fn add(&mut self, head: usize, dependent: usize, predicted: impl Fn(usize, usize) -> f64) {
        let forward = predicted(head, dependent);
        let reversed = if head == ROOT { 0.0 } else { predicted(dependent, head) };
        self.directed += forward;
        self.undirected += forward + reversed;
    }
}

/// The numbers of words that have a relation and a tag in the treebank. In JSON it is a list of its two fields.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(into = "[usize; 2]")]
struct AnnotatedWords {
    with_relation: usize,
    with_tag: usize,
}

impl From<AnnotatedWords> for [usize; 2] {
    fn from(words: AnnotatedWords) -> Self {
        [words.with_relation, words.with_tag]
    }
}

/// Sums over the scored words.
#[derive(Default, Serialize)]
pub struct EvaluationCounts {
    sentences: usize,
    words: usize,
    links: CorrectLinks,
    /// The number of words with the right head and the right relation.
    labelled: usize,
    /// The number of words with the right tag.
    tagged: usize,
    #[serde(rename = "given")]
    annotated: AnnotatedWords,
    /// The baseline that attaches each scored word to the next.
    #[serde(rename = "next")]
    next_word_baseline: CorrectLinks,
    /// The average over all projective trees of the scored words.
    #[serde(rename = "random")]
    random_baseline: CorrectLinks,
}

/// The fraction of all projective trees of `len` words that have each link, at `head * len + dependent`. A word
/// as its own head stands for the root.
fn uniform_posteriors(len: usize) -> &'static [f32] {
    static BY_LENGTH: [OnceLock<Vec<f32>>; MAX_EXACT_BASELINE_WORDS + 1] =
        [const { OnceLock::new() }; MAX_EXACT_BASELINE_WORDS + 1];
    BY_LENGTH[len].get_or_init(|| {
        let mut chart = Chart::<Real>::default();
        chart.reset(len);
        chart.inside_outside(&());
        let posterior = |link: usize| {
            let (head, dependent) = (link / len, link % len);
            chart.link_posterior(if head == dependent { ROOT } else { head }, dependent) as f32
        };
        (0..len * len).map(posterior).collect()
    })
}

impl Parser {
    fn score_sentence(
        &self,
        gold: &InputSentence,
        parsed: &ParsedSentence,
        options: EvaluationOptions,
        counts: &mut EvaluationCounts,
    ) {
        let words = gold.words();
        let upos = gold.column(UPOS);
        let relations = gold.column(DEPREL);
        let tags = gold.column(self.description.column.unwrap_or(UPOS));
        let is_mark =
            |word: usize| upos[word] == "PUNCT" || (upos[word] == BLANK && is_punctuation(words[word]));
        let scored: Vec<usize> =
            (0..gold.len()).filter(|&word| options.punctuation || !is_mark(word)).collect();
        let len = scored.len();
        if len == 0 || options.longest.is_some_and(|longest| len > longest) {
            return;
        }
        counts.sentences += 1;
        counts.words += len;
        let is_predicted = |head: usize, word: usize| parsed.heads[word] == head.wrapping_add(1);
        // The baselines see only the scored words, so their heads and dependents are indices into `scored`.
        let next_word = |head: usize, dependent: usize| f64::from(head.min(len) == dependent + 1);
        let random = |head: usize, dependent: usize| {
            if len > MAX_EXACT_BASELINE_WORDS {
                1.0 / len as f64
            } else {
                uniform_posteriors(len)[if head == ROOT { dependent } else { head } * len + dependent].into()
            }
        };
        for (index, (&word, head_index)) in
            scored.iter().zip(tree::restricted(&gold.heads, &scored)).enumerate()
        {
            counts.links.add(gold.heads[word], word, |head, word| is_predicted(head, word).into());
            counts.labelled += usize::from(
                is_predicted(gold.heads[word], word) && parsed.relations[word] == relations[word],
            );
            counts.tagged += usize::from(parsed.tags.get(word) == Some(&tags[word]));
            counts.annotated.with_relation += usize::from(relations[word] != BLANK);
            counts.annotated.with_tag += usize::from(tags[word] != BLANK);
            counts.next_word_baseline.add(head_index, index, next_word);
            counts.random_baseline.add(head_index, index, random);
        }
    }

    /// Parses a block of whole trees in CoNLL-U, and returns the counts of each piece.
    pub fn evaluate(
        &self,
        block: &Block,
        request: Request,
        options: EvaluationOptions,
        job: &Job,
    ) -> Result<(Vec<EvaluationCounts>, MalformedLines)> {
        let reading = ReadOptions { is_conllu: true, needs_tree: true, ..ReadOptions::default() };
        self.each_parsed(block, reading, request, job, |gold, parsed, counts| {
            self.score_sentence(gold, &parsed, options, counts);
        })
    }
}
