//! Context vectors, and the target words that are nearest to each source word by them.
//!
//! A word's vector counts the words at each of the four nearest positions, and anywhere within a window. Only
//! *anchors* are counted, pairs of words that are taken for translations, so that the vectors of both
//! languages have the same dimensions. Counts become smoothed pointwise mutual information (PMI), and vectors
//! are scaled to length 1, so that the nearest in the paper's Euclidean distance is the one with the largest
//! dot product.
//!
//! The paper's own vectors are [`ContextVectors::Counts`]: plain counts of all the words of the sentence, with
//! no penalties for a difference in frequency or for hubs.

use crate::base::runtime::parallel;
use crate::base::runtime::parallel::prelude::*;

use super::ContextVectors;
use super::dictionary::{Dictionary, NULL_TARGET, WordPair};
use super::texts::MonolingualText;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{ln32, sum32};
use crate::base::sparse::Matrix;
use crate::text::{BEGIN, END, MARKERS, UNKNOWN, WordId};

/// Only the words below this id, which are the commonest, can be anchors.
const ANCHOR_ID_LIMIT: usize = 3000;
/// The window reaches so many words to each side.
const WINDOW: usize = 8;
/// The same for counts over the sentence. It bounds the work on a line that is far more than a sentence.
const SENTENCE_WINDOW: usize = 100;
/// A context word stands in these relations to the centre word: 0, anywhere in the window; 1 and 2, just
/// before and after it; 3 and 4, two positions before and after. A *context* is numbered
/// `word * RELATIONS + relation`.
const RELATIONS: usize = 5;
const IN_WINDOW: usize = 0;
const JUST_BEFORE: usize = 1;
const JUST_AFTER: usize = 2;
/// The weight of each relation, by its number. The window counts most, since languages differ more in word
/// order than in which words occur together.
const RELATION_WEIGHTS: [f32; RELATIONS] = [3.0, 1.0, 1.0, 0.5, 0.5];
/// A PMI that is nearer to zero than this counts as zero, which keeps the vectors sparse.
const MIN_PMI: f32 = 0.15;
/// The similarity that a target word loses for each nat by which it is rarer than the source word.
const RARER_PENALTY: f32 = 0.04;
/// The same for a commoner target word. It is less, since the source may just have more forms of the word.
const COMMONER_PENALTY: f32 = 0.008;
/// In [`penalise_hubs`], a target word loses this share of the mean of its two highest similarities.
const HUB_PENALTY: f32 = 0.3;
/// The similarity of a seed pair, which is above that of any two vectors.
const SEED_SIMILARITY: f32 = 2.0;
/// Self-learning starts among the very commonest words, whose vectors are the most reliable.
const SELF_LEARNING_STAGES: [SelfLearningStage; 5] = [
    SelfLearningStage { id_limit: 200, iterations: 20 },
    SelfLearningStage { id_limit: 400, iterations: 10 },
    SelfLearningStage { id_limit: 800, iterations: 6 },
    SelfLearningStage { id_limit: 1600, iterations: 4 },
    SelfLearningStage { id_limit: ANCHOR_ID_LIMIT, iterations: 2 },
];
/// The target words that each source word proposes in an iteration of self-learning.
const SELF_LEARNING_NEIGHBOURS: usize = 8;

struct SelfLearningStage {
    /// Only the words below this id are compared.
    id_limit: usize,
    iterations: usize,
}

/// A target word that is near to some source word.
#[derive(Clone, Copy)]
pub struct Neighbour {
    /// The dot product of the two context vectors, less any penalties.
    pub similarity: f32,
    pub target: WordId,
}

/// The neighbours of one source word, the nearest first.
pub type Neighbours = Vec<Neighbour>;

/// How often one word has one context.
#[derive(Clone, Copy)]
struct ContextCount {
    context: u16,
    count: f32,
}

/// The co-occurrence counts of one text.
struct Cooccurrences {
    kind: ContextVectors,
    /// The contexts of each matched word.
    counts: Vec<Vec<ContextCount>>,
    /// The probability of each context among all those of its relation.
    context_probabilities: Vec<f32>,
    /// The natural logarithm of each matched word's relative frequency.
    log_frequencies: Vec<f32>,
}

impl Cooccurrences {
    /// Counts the contexts in `text`. A word appears in the contexts of others as `context_word` maps it, and
    /// takes up no position if that gives [`NULL_TARGET`].
    fn new(
        text: &MonolingualText,
        kind: ContextVectors,
        context_word: impl Fn(WordId) -> WordId,
        job: &Job,
    ) -> Result<Self> {
        let (window, positions) =
            if kind == ContextVectors::Pmi { (WINDOW, 2) } else { (SENTENCE_WINDOW, 0) };
        let mut occurrences = vec![Vec::<u16>::new(); text.matched_end];
        let mut context_words = Vec::new();
        let mut centres = Vec::new();
        for sentence in text.sentences.lists() {
            context_words.push(BEGIN as usize);
            for &centre in sentence {
                // The centre's own word is left out of its context: the left side ends before it, and the
                // right side starts after it.
                let left_end = context_words.len();
                let word = context_word(centre);
                context_words.extend((word != NULL_TARGET).then_some(word as usize));
                centres.push((centre as usize, left_end, context_words.len()));
            }
            context_words.push(END as usize);
            for (centre, left_end, right_start) in
                centres.drain(..).filter(|(centre, ..)| text.matched_ids().contains(centre))
            {
                let mut record = |adjacent_relation: usize, (words_between, &word): (usize, &usize)| {
                    let positional_relation =
                        (words_between < positions).then_some(adjacent_relation + 2 * words_between);
                    occurrences[centre].extend(
                        (positional_relation.into_iter().chain([IN_WINDOW]))
                            .filter(|_| word < ANCHOR_ID_LIMIT)
                            .map(|relation| (word * RELATIONS + relation) as u16),
                    );
                };
                let left = context_words[..left_end].iter().rev();
                let right = context_words[right_start..].iter();
                left.take(window).enumerate().for_each(|word| record(JUST_BEFORE, word));
                right.take(window).enumerate().for_each(|word| record(JUST_AFTER, word));
            }
            context_words.clear();
            job.check()?;
        }
        let mut context_totals = vec![0.0_f64; ANCHOR_ID_LIMIT * RELATIONS];
        occurrences.iter().flatten().for_each(|&context| context_totals[usize::from(context)] += 1.0);
        let relation_totals: [f64; RELATIONS] =
            std::array::from_fn(|relation| context_totals.iter().skip(relation).step_by(RELATIONS).sum());
        let tally = |mut contexts: Vec<u16>| {
            contexts.sort_unstable();
            let runs = contexts.chunk_by(|a, b| a == b);
            runs.map(|run| ContextCount { context: run[0], count: run.len() as f32 }).collect()
        };
        Ok(Self {
            kind,
            counts: occurrences.into_par_iter().map(tally).collect(),
            context_probabilities: (context_totals.iter().enumerate())
                .map(|(context, total)| (total / relation_totals[context % RELATIONS].max(1.0)) as f32)
                .collect(),
            log_frequencies: text.counts[..text.matched_end]
                .iter()
                .map(|&count| ln32(count.max(1) as f32 / text.sentences.items.len() as f32))
                .collect(),
        })
    }

    /// The context vectors of the matched words below the id `id_limit`, as rows. There is a dimension for
    /// each relation and each of the `anchors`, with `PMI = max(-1, ln((count + 1) / (expected + 1)))`. The
    /// expected count is what the word would have if it were independent of its contexts.
    fn vectors(&self, anchors: &[WordId], id_limit: usize) -> Matrix {
        let is_pmi = self.kind == ContextVectors::Pmi;
        let contexts: Vec<_> = (0..if is_pmi { RELATIONS } else { 1 })
            .flat_map(|relation| anchors.iter().map(move |&word| word as usize * RELATIONS + relation))
            .collect();
        let probabilities: Vec<_> =
            contexts.iter().map(|&context| self.context_probabilities[context]).collect();
        let mut dimension_of = vec![usize::MAX; self.context_probabilities.len()];
        contexts.iter().enumerate().for_each(|(dimension, &context)| dimension_of[context] = dimension);
        let vectors_of = |words: &[Vec<ContextCount>]| {
            let mut matrix = Matrix::new(contexts.len());
            let mut vector = vec![0.0; contexts.len()];
            for counts in words {
                let mut totals = [0.0; RELATIONS];
                vector.fill(0.0);
                for &ContextCount { context, count } in counts {
                    totals[usize::from(context) % RELATIONS] += count;
                    if let Some(component) = vector.get_mut(dimension_of[usize::from(context)]) {
                        *component = count;
                    }
                }
                let by_relation = vector.chunks_mut(anchors.len()).zip(probabilities.chunks(anchors.len()));
                for ((components, probabilities), (total, weight)) in
                    by_relation.zip(totals.into_iter().zip(RELATION_WEIGHTS)).filter(|_| is_pmi)
                {
                    for (component, probability) in components.iter_mut().zip(probabilities) {
                        let pmi = ln32((*component + 1.0) / (probability * total + 1.0)).max(-1.0);
                        *component = if pmi.abs() < MIN_PMI { 0.0 } else { weight * pmi };
                    }
                }
                let squares: Vec<_> = vector.iter().map(|component| component * component).collect();
                let norm = sum32(&squares).sqrt().max(1e-9);
                matrix.push(
                    (vector.iter().enumerate())
                        .filter(|&(_, &component)| component != 0.0)
                        .map(|(dimension, component)| (dimension, component / norm)),
                );
            }
            matrix
        };
        let words = &self.counts[..id_limit.min(self.counts.len())];
        Matrix::stack(contexts.len(), words.par_chunks(64).map(vectors_of).collect())
    }
}

/// The anchors among some scored pairs: those in which each word is the other's best, and the sentence
/// markers.
pub fn mutual_best_pairs(scored_pairs: impl Iterator<Item = (WordPair, f32)>) -> Vec<WordPair> {
    #[derive(Clone, Copy)]
    struct Best {
        score: f32,
        partner: WordId,
    }
    let mut best_of_source = vec![Best { score: f32::MIN, partner: UNKNOWN }; ANCHOR_ID_LIMIT];
    let mut best_of_target = best_of_source.clone();
    let can_be_anchor = |word: WordId| (MARKERS.len()..ANCHOR_ID_LIMIT).contains(&(word as usize));
    for (WordPair { source, target }, score) in scored_pairs {
        if can_be_anchor(source) && can_be_anchor(target) {
            for (best, partner) in [
                (&mut best_of_source[source as usize], target),
                (&mut best_of_target[target as usize], source),
            ] {
                if score > best.score {
                    *best = Best { score, partner };
                }
            }
        }
    }
    (0..)
        .zip(&best_of_source)
        .map(|(source, best)| WordPair { source, target: best.partner })
        .filter(|pair| pair.target != UNKNOWN && best_of_target[pair.target as usize].partner == pair.source)
        .chain([BEGIN, END].map(|marker| WordPair { source: marker, target: marker }))
        .collect()
}

/// Each of the commonest target words as an anchor, for source contexts that have been translated.
pub fn all_anchors(target: &MonolingualText) -> Vec<WordPair> {
    let words = target.matched_ids().take_while(|&word| word < ANCHOR_ID_LIMIT);
    words.map(|word| WordPair { source: word as WordId, target: word as WordId }).collect()
}

/// Lowers the similarities of *hubs*, target words that are very near to some source words, so that they do
/// not become the candidates of all the others too. All target words in `nearest` are below the id
/// `target_end`.
pub fn penalise_hubs(nearest: &mut [Neighbours], target_end: usize) {
    let mut two_highest = vec![[f32::MIN; 2]; target_end];
    for &Neighbour { similarity, target } in nearest.iter().flatten() {
        let [first, second] = two_highest[target as usize];
        two_highest[target as usize] = [first.max(similarity), second.max(first.min(similarity))];
    }
    let mean = |[first, second]: [f32; 2]| if second == f32::MIN { first } else { first.midpoint(second) };
    nearest.par_iter_mut().for_each(|neighbours| {
        for neighbour in neighbours.iter_mut() {
            neighbour.similarity -= HUB_PENALTY * mean(two_highest[neighbour.target as usize]);
        }
        neighbours.sort_by(|a, b| b.similarity.total_cmp(&a.similarity));
    });
}

/// The co-occurrence counts of both texts.
pub struct Contexts {
    source: Cooccurrences,
    target: Cooccurrences,
}

impl Contexts {
    /// Counts the contexts of the matched words. Given the `previous` round's dictionary, the contexts of a
    /// source word are target words, as in the paper: the likeliest translations of the words around it.
    pub fn new(
        source: &MonolingualText,
        target: &MonolingualText,
        previous: Option<&Dictionary>,
        kind: ContextVectors,
        job: &Job,
    ) -> Result<Self> {
        let count = |text, dictionary: Option<&Dictionary>| {
            let context_word = |word| match dictionary {
                Some(dictionary) => {
                    dictionary.rows[word as usize].first().map_or(UNKNOWN, |best| best.target)
                }
                None => word,
            };
            Cooccurrences::new(text, kind, context_word, job)
        };
        let (source, target) = parallel::join(|| count(source, previous), || count(target, None));
        Ok(Self { source: source?, target: target? })
    }

    /// The `count` nearest target words of each source word, among the words below the id `id_limit`. A word
    /// seldom translates one that is far commoner or rarer, so a difference in frequency costs similarity.
    pub fn nearest(
        &self,
        anchors: &[WordPair],
        id_limit: usize,
        count: usize,
        job: &Job,
    ) -> Result<Vec<Neighbours>> {
        let (source_anchors, target_anchors): (Vec<_>, Vec<_>) =
            anchors.iter().map(|anchor| (anchor.source, anchor.target)).unzip();
        let source_vectors = self.source.vectors(&source_anchors, id_limit);
        let targets_by_dimension = self.target.vectors(&target_anchors, id_limit).transpose();
        let nearest_first = |a: &Neighbour, b: &Neighbour| {
            b.similarity.total_cmp(&a.similarity).then(a.target.cmp(&b.target))
        };
        let neighbours_of = |(dot_products, neighbours): &mut (Vec<f32>, Neighbours), source: usize| {
            dot_products.clear();
            dot_products.resize(targets_by_dimension.width(), 0.0);
            for (dimension, source_component) in source_vectors.row(source).entries() {
                targets_by_dimension.row(dimension).entries().for_each(|(target, target_component)| {
                    dot_products[target] += source_component * target_component;
                });
            }
            // Whenever the list reaches twice `count`, it is cut back and the threshold rises.
            let mut threshold = f32::MIN;
            neighbours.clear();
            for (target, (dot_product, log_frequency)) in
                (0..).zip(dot_products.iter().zip(&self.target.log_frequencies)).skip(MARKERS.len())
            {
                let log_ratio = log_frequency - self.source.log_frequencies[source];
                let penalty = (-RARER_PENALTY * log_ratio).max(COMMONER_PENALTY * log_ratio);
                let similarity =
                    dot_product - if self.source.kind == ContextVectors::Pmi { penalty } else { 0.0 };
                if similarity > threshold {
                    neighbours.push(Neighbour { similarity, target });
                    if neighbours.len() == 2 * count {
                        let (_, last_kept, _) = neighbours.select_nth_unstable_by(count - 1, nearest_first);
                        threshold = last_kept.similarity;
                        neighbours.truncate(count);
                    }
                }
            }
            neighbours.sort_unstable_by(nearest_first);
            job.check().map(|()| neighbours[..count.min(neighbours.len())].to_vec())
        };
        (0..source_vectors.height()).into_par_iter().map_init(Default::default, neighbours_of).collect()
    }

    /// The anchors of the first round, from nothing but the sentence markers and any `seeds`. Words that are
    /// each other's nearest become the anchors of the next iteration, among ever more of the commonest words
    /// (self-learning, as in Artetxe, Labaka and Agirre 2018).
    pub fn anchors_by_self_learning(&self, seeds: &[WordPair], job: &Job) -> Result<Vec<WordPair>> {
        let seed_pairs = || seeds.iter().map(|&seed| (seed, SEED_SIMILARITY));
        let mut anchors = mutual_best_pairs(seed_pairs());
        for SelfLearningStage { id_limit, iterations } in SELF_LEARNING_STAGES {
            for _ in 0..iterations {
                let nearest = self.nearest(&anchors, id_limit, SELF_LEARNING_NEIGHBOURS, job)?;
                let near_pairs = (0..).zip(&nearest).flat_map(|(source, neighbours)| {
                    neighbours
                        .iter()
                        .map(move |near| (WordPair { source, target: near.target }, near.similarity))
                });
                anchors = mutual_best_pairs(near_pairs.chain(seed_pairs()));
            }
        }
        Ok(anchors)
    }
}
