//! Scores the phrase pairs of a whole text, and keeps the best for each source phrase.
//!
//! Both conditional probabilities have modified Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006):
//!
//! `p(e | f) = (c(f, e) - D(c(f, e)) + discounted(f) * partners(e) / distinct pairs) / c(f)`
//!
//! Plain scores have no discounts, which leaves relative frequencies.
//!
//! The orientations of a pair back off to those of its source phrase, and then to those of the words at its
//! edges.

use rayon::slice::ParallelSlice;

use crate::base::runtime::parallel;
use crate::base::runtime::parallel::prelude::*;

use super::aligned_corpus::LexicalScores;
use super::occurrences::{Occurrence, sorted_occurrences};
use super::{AlignedCorpus, COLUMNS, PROBABILITY_GIVEN, phrase_at};
use crate::Result;
use crate::base::runtime::math::ln32;
use crate::base::runtime::{Job, sort_by};
use crate::tasks::translate::features::FeatureLayout;
use crate::tasks::translate::phrase_table::PhrasePairs;
use crate::tasks::translate::span::{BACKWARD, FORWARD, gap_count, positions};
use crate::tasks::translate::{PhraseScores, SOURCE, TARGET, TranslatorOptions};

/// How many occurrences the prior of the orientations is worth to a word, whose prior is that of the whole
/// text.
const WORD_PRIOR_STRENGTH: f32 = 20.0;
/// The same for a source phrase, whose prior is that of the edge words.
const SOURCE_PRIOR_STRENGTH: f32 = 10.0;
/// The same for a phrase pair, whose prior is that of its source phrase.
const PAIR_PRIOR_STRENGTH: f32 = 5.0;
/// The distinct pairs in one piece of parallel work.
const PAIRS_PER_PIECE: usize = 1 << 14;

/// The occurrences of one distinct phrase pair. There is at least one.
type Pair<'a> = &'a [Occurrence];

fn is_gapped(pair: Pair) -> bool {
    pair[0].is_gapped()
}

/// A count or a probability for each direction of reordering and each orientation.
type ByOrientation = [[f32; 4]; 2];

fn count_orientations<'a>(occurrences: impl IntoIterator<Item = &'a Occurrence>) -> ByOrientation {
    let mut counts = [[0_u32; 4]; 2];
    for occurrence in occurrences {
        (0..2).for_each(|direction| counts[direction][usize::from(occurrence.orientations[direction])] += 1);
    }
    counts.map(|counts| counts.map(|count| count as f32))
}

/// The probabilities of the orientations, under a `prior` that is worth `strength` occurrences.
fn smoothed(counts: &ByOrientation, prior: &ByOrientation, strength: f32) -> ByOrientation {
    [BACKWARD, FORWARD].map(|direction| {
        let total = counts[direction].iter().sum::<f32>() + strength;
        std::array::from_fn(|orientation| {
            (counts[direction][orientation] + strength * prior[direction][orientation]) / total
        })
    })
}

/// A statistic in two versions. Contiguous pairs are scored from contiguous pairs alone, so that allowing
/// gaps changes none of their scores. Gapped pairs are scored from all pairs.
#[derive(Clone, Copy, Default)]
struct ByScope<T> {
    contiguous: T,
    all: T,
}

impl<T: Copy> ByScope<T> {
    /// The version from which a pair with or without gaps is scored.
    fn for_pair(&self, is_gapped: bool) -> T {
        if is_gapped { self.all } else { self.contiguous }
    }
}

/// The sums over the pairs of one source phrase or one target phrase.
#[derive(Clone, Copy, Default)]
struct Marginal<T = f32> {
    /// The occurrences of the phrase.
    count: T,
    /// What the discounts take from them.
    discounted: T,
    /// The distinct phrases that it is paired with.
    partners: T,
}

/// Stands for a pair while the pairs are sorted by their targets.
#[derive(Clone, Copy)]
struct TargetEntry {
    target_hash: u64,
    pair: u32,
    count: u32,
    is_gapped: bool,
}

/// A pair with its scores, which competes with the others of its source phrase for the table.
struct ScoredPair {
    /// The score by which the best pairs are chosen.
    pruning_score: f32,
    /// An occurrence with the pair's commonest word alignment.
    representative: Occurrence,
    scores: [f32; COLUMNS.len()],
    orientation_counts: ByOrientation,
}

/// The statistics of the whole text from which each phrase pair is scored.
struct PhraseScorer<'a> {
    corpus: &'a AlignedCorpus<'a>,
    /// The indices of those [`COLUMNS`] that the table has.
    columns: Vec<usize>,
    /// The distinct pairs. Those of one source phrase are consecutive.
    pairs: Vec<Pair<'a>>,
    /// The discounts for counts of one, of two, and of three or more.
    discounts: [f32; 3],
    distinct_pairs: ByScope<f32>,
    /// For each pair, the marginal of its target phrase.
    target_marginals: Vec<Marginal>,
    /// For each side and word, the backward probabilities of the phrases that it begins, and the forward
    /// probabilities of those that it ends.
    edge_orientations: [Vec<ByOrientation>; 2],
}

/// The discounts of modified Kneser-Ney smoothing, `D(c) = c - (c + 1) Y n(c + 1) / n(c)`, where `n(c)` is
/// one more than the number of contiguous pairs that occur `c` times.
fn kneser_ney_discounts(pairs: &[Pair]) -> [f32; 3] {
    let counts_of_counts = [1, 2, 3, 4].map(|count| {
        1.0 + pairs.iter().filter(|pair| pair.len() == count && !is_gapped(pair)).count() as f32
    });
    let [once, twice, ..] = counts_of_counts;
    let y = once / (once + 2.0 * twice);
    std::array::from_fn(|index| {
        let count = index as f32 + 1.0;
        (count - (count + 1.0) * y * counts_of_counts[index + 1] / counts_of_counts[index])
            .clamp(0.1, count - 0.05)
    })
}

impl<'a> PhraseScorer<'a> {
    fn new(
        corpus: &'a AlignedCorpus<'a>,
        occurrences: &'a [Occurrence],
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<Self> {
        let pairs: Vec<Pair> = occurrences.par_chunk_by(|a, b| a.hashes == b.hashes).collect();
        let contiguous = pairs.iter().filter(|pair| !is_gapped(pair)).count() as f32;
        let mut scorer = Self {
            corpus,
            columns: (0..COLUMNS.len()).filter(|&column| COLUMNS[column].is_used(options)).collect(),
            discounts: match options.phrase_scores {
                PhraseScores::Smoothed => kneser_ney_discounts(&pairs),
                PhraseScores::Plain => [0.0; 3],
            },
            distinct_pairs: ByScope { contiguous, all: pairs.len() as f32 },
            pairs,
            target_marginals: Vec::new(),
            edge_orientations: Default::default(),
        };
        job.check()?;
        let (target_marginals, edge_orientations) =
            parallel::join(|| scorer.sum_target_marginals(job), || scorer.estimate_edge_orientations());
        scorer.target_marginals = target_marginals?;
        scorer.edge_orientations = edge_orientations;
        job.check().map(|()| scorer)
    }

    fn discount(&self, count: usize) -> f32 {
        self.discounts[count.min(3) - 1]
    }

    /// The marginal of a phrase, from the count of each of its pairs and whether that pair has gaps.
    fn marginal(&self, pairs: impl Iterator<Item = (usize, bool)>) -> ByScope<Marginal> {
        let mut sums = ByScope::<Marginal<f64>>::default();
        for (count, is_gapped) in pairs {
            let add_to = |sum: &mut Marginal<f64>| {
                sum.count += count as f64;
                sum.discounted += f64::from(self.discount(count));
                sum.partners += 1.0;
            };
            add_to(&mut sums.all);
            if !is_gapped {
                add_to(&mut sums.contiguous);
            }
        }
        let rounded = |sum: Marginal<f64>| Marginal {
            count: sum.count as f32,
            discounted: sum.discounted as f32,
            partners: sum.partners as f32,
        };
        ByScope { contiguous: rounded(sums.contiguous), all: rounded(sums.all) }
    }

    fn sum_target_marginals(&self, job: &Job) -> Result<Vec<Marginal>> {
        let entry = |(index, pair): (usize, &Pair)| TargetEntry {
            target_hash: pair[0].hashes[TARGET],
            pair: index as u32,
            count: pair.len() as u32,
            is_gapped: is_gapped(pair),
        };
        let mut entries: Vec<_> = self.pairs.par_iter().enumerate().map(entry).collect();
        sort_by(&mut entries, |a, b| (a.target_hash, a.pair).cmp(&(b.target_hash, b.pair)), job)?;
        let mut marginals = vec![Marginal::default(); entries.len()];
        for of_target in entries.chunk_by(|a, b| a.target_hash == b.target_hash) {
            let marginal =
                self.marginal(of_target.iter().map(|entry| (entry.count as usize, entry.is_gapped)));
            of_target
                .iter()
                .for_each(|entry| marginals[entry.pair as usize] = marginal.for_pair(entry.is_gapped));
        }
        Ok(marginals)
    }

    fn estimate_edge_orientations(&self) -> [Vec<ByOrientation>; 2] {
        let mut of_words =
            self.corpus.bitext.counts.each_ref().map(|words| vec![ByOrientation::default(); words.len()]);
        let mut of_text = ByOrientation::default();
        // Longer phrases would count each position of the text many times over.
        for &pair in
            self.pairs.iter().filter(|pair| pair[0].shapes[SOURCE].count_ones() <= 2 && !is_gapped(pair))
        {
            let edge_words = pair[0].edge_words(self.corpus);
            for (direction, counts) in count_orientations(pair).into_iter().enumerate() {
                for (orientation, count) in counts.into_iter().enumerate() {
                    (0..2).for_each(|side| {
                        of_words[side][edge_words[side][direction]][direction][orientation] += count;
                    });
                    of_text[direction][orientation] += count;
                }
            }
        }
        let prior = smoothed(&of_text, &[[0.25; 4]; 2], 1.0);
        of_words
            .iter_mut()
            .flatten()
            .for_each(|counts| *counts = smoothed(counts, &prior, WORD_PRIOR_STRENGTH));
        of_words
    }

    /// The scores, in the order of [`COLUMNS`], of a pair that occurs `count` times and has these `marginals`
    /// for its source and its target.
    fn scores(
        &self,
        count: usize,
        representative: &Occurrence,
        marginals: [Marginal; 2],
    ) -> [f32; COLUMNS.len()] {
        let distinct_pairs = self.distinct_pairs.for_pair(representative.is_gapped());
        let log_probability_given = |side: usize| {
            let backed_off = marginals[side].discounted * marginals[1 - side].partners / distinct_pairs;
            ln32((count as f32 - self.discount(count) + backed_off) / marginals[side].count)
        };
        let masks = representative.masks();
        let [source, target] = [SOURCE, TARGET].map(|side| {
            let of_words = &self.corpus.lexical_scores[side][representative.sentence as usize];
            positions(masks[side]).fold(LexicalScores::default(), |sum, position| LexicalScores {
                log_weight: sum.log_weight + of_words[position].log_weight,
                unlinked: sum.unlinked + of_words[position].unlinked,
            })
        });
        [
            log_probability_given(TARGET),
            source.log_weight,
            log_probability_given(SOURCE),
            target.log_weight,
            -1.0 / count as f32,
            source.unlinked,
            target.unlinked,
            gap_count(masks[SOURCE]) as f32,
            gap_count(masks[TARGET]) as f32,
            f32::from(representative.is_gapped()),
        ]
    }

    /// The best `limit` contiguous pairs and the best `limit` gapped pairs of one source phrase, whose
    /// `pairs` start at index `first_pair`. A gapped pair that was seen only once is dropped.
    fn best_pairs(&self, first_pair: usize, pairs: &[Pair], limit: usize) -> Vec<ScoredPair> {
        let source_marginal = self.marginal(pairs.iter().map(|pair| (pair.len(), is_gapped(pair))));
        let score = |(&pair, &target_marginal): (&Pair, &Marginal)| {
            let alignments = pair.chunk_by(|a, b| a.alignment_hash == b.alignment_hash);
            let representative = alignments.max_by_key(|occurrences| occurrences.len()).unwrap_or(pair)[0];
            let marginals = [source_marginal.for_pair(representative.is_gapped()), target_marginal];
            let scores = self.scores(pair.len(), &representative, marginals);
            let weighted: f32 =
                self.columns.iter().map(|&column| scores[column] * COLUMNS[column].initial_weight).sum();
            let pruning_score = weighted + scores[PROBABILITY_GIVEN[SOURCE]];
            ScoredPair { pruning_score, representative, scores, orientation_counts: count_orientations(pair) }
        };
        let with_marginals = pairs.iter().zip(&self.target_marginals[first_pair..]);
        let mut best: Vec<_> =
            with_marginals.filter(|(pair, _)| pair.len() > 1 || !is_gapped(pair)).map(score).collect();
        best.sort_by(|a, b| b.pruning_score.total_cmp(&a.pruning_score));
        let mut contiguous_rank = 0;
        let mut gapped_rank = 0;
        best.retain(|pair| {
            let rank = if pair.representative.is_gapped() { &mut gapped_rank } else { &mut contiguous_rank };
            *rank += 1;
            *rank <= limit
        });
        best
    }

    /// The mean of the orientation probabilities of a pair's source and target edge words.
    fn edge_prior(&self, occurrence: &Occurrence) -> ByOrientation {
        let edge_words = occurrence.edge_words(self.corpus);
        [BACKWARD, FORWARD].map(|direction| {
            let [source, target] = [SOURCE, TARGET]
                .map(|side| self.edge_orientations[side][edge_words[side][direction]][direction]);
            std::array::from_fn(|orientation| source[orientation].midpoint(target[orientation]))
        })
    }

    /// Appends the [best pairs](Self::best_pairs) of one source phrase to `out`.
    fn add_source(
        &self,
        first_pair: usize,
        pairs: &[Pair],
        limit: usize,
        layout: &FeatureLayout,
        out: &mut PhrasePairs,
    ) {
        let source_counts = ByScope {
            contiguous: count_orientations(pairs.iter().filter(|pair| !is_gapped(pair)).copied().flatten()),
            all: count_orientations(pairs.iter().copied().flatten()),
        };
        for ScoredPair { representative, scores, orientation_counts, .. } in
            self.best_pairs(first_pair, pairs, limit)
        {
            let source_prior = smoothed(
                &source_counts.for_pair(representative.is_gapped()),
                &self.edge_prior(&representative),
                SOURCE_PRIOR_STRENGTH,
            );
            let orientations = smoothed(&orientation_counts, &source_prior, PAIR_PRIOR_STRENGTH);
            let masks = representative.masks();
            let sentence = representative.sentence as usize;
            out.sources.push(phrase_at(self.corpus.words(sentence)[SOURCE], masks[SOURCE]));
            out.targets.push(phrase_at(&self.corpus.target_tokens[sentence], masks[TARGET]));
            out.values.extend(self.columns.iter().map(|&column| scores[column]));
            let orientations = &orientations.as_flattened()[..layout.reordering_scores()];
            out.values.extend(orientations.iter().map(|&probability| ln32(probability)));
            out.values.resize(out.targets.size() * layout.row_width(), 0.0);
        }
    }
}

/// Extracts, scores and prunes the phrase pairs of `corpus`. In their rows, the language models' scores are
/// still zero.
pub fn score_phrase_pairs(
    corpus: &AlignedCorpus,
    options: &TranslatorOptions,
    layout: &FeatureLayout,
    job: &Job,
) -> Result<Vec<PhrasePairs>> {
    let occurrences = sorted_occurrences(corpus, options, job)?;
    let scorer = PhraseScorer::new(corpus, &occurrences, options, job)?;
    let pairs = &scorer.pairs;
    let same_source = |a: &Pair, b: &Pair| a[0].hashes[SOURCE] == b[0].hashes[SOURCE];
    // A piece starts with the first pair of a source phrase.
    let start_of_piece = |piece: usize| {
        let starts_source = |&index: &usize| index == 0 || !same_source(&pairs[index - 1], &pairs[index]);
        (piece * PAIRS_PER_PIECE..pairs.len()).find(starts_source).unwrap_or(pairs.len())
    };
    job.begin("scoring phrases", pairs.len());
    let score_piece = |piece: usize| {
        let mut first_pair = start_of_piece(piece);
        let mut out = PhrasePairs::default();
        for of_source in pairs[first_pair..start_of_piece(piece + 1)].chunk_by(same_source) {
            scorer.add_source(first_pair, of_source, options.search.table_limit, layout, &mut out);
            first_pair += of_source.len();
        }
        job.advance(PAIRS_PER_PIECE).map(|()| out)
    };
    (0..pairs.len().div_ceil(PAIRS_PER_PIECE)).into_par_iter().map(score_piece).collect()
}
