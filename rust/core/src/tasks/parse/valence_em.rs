//! Inducing the model with valence from tags alone, by EM.
//!
//! Likelihood alone finds poor trees, so fixed biases take part in every pass and stay in the model:
//! for short links (Smith and Eisner 2006), against dependents of closed-class words (Mareček and
//! Žabokrtský 2012), and, for the tags of Universal Dependencies, for the links that are usual in all
//! languages (Naseem et al. 2010).

use crate::base::runtime::parallel::prelude::*;

use super::chart::{Chart, LEFT, RIGHT, ROOT, side};
use super::semiring::{Log, Real, Semiring, Summing};
use super::table::{ContextCounts, HashedTable};
use super::treebank::Symbol;
use super::valence::{bias_key, length_key, root_context, stop_context, tag_context};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;

/// The warm-up passes see only sentences up to this length.
const MAX_WARM_UP_LENGTH: usize = 8;
const WARM_UP_PASSES: usize = 10;
/// The expected counts are summed in this many pieces, whatever the number of threads.
const PIECES: usize = 16;

/// The bias, in nats, for a link of [`UNIVERSAL_RULES`].
const RULE_BIAS: f32 = 2.0;
/// The bias for any other link below a closed-class word.
const CLOSED_CLASS_BIAS: f32 = -6.0;
/// The bias for each word that a link spans.
const LENGTH_BIAS: f32 = -0.4;

/// The tags of Universal Dependencies, each with the tags of its usual dependents. The empty tag is the root.
const UNIVERSAL_RULES: [(&str, &str); 6] = [
    ("", "VERB"),
    ("VERB", "NOUN PROPN PRON VERB ADV AUX PART SCONJ CCONJ INTJ ADJ"),
    ("NOUN", "ADJ DET NUM ADP NOUN PROPN CCONJ"),
    ("PROPN", "ADJ DET NUM ADP PROPN CCONJ"),
    ("ADJ", "ADV AUX"),
    ("PRON", "ADP"),
];

/// The probabilities or the expected counts of the model's decisions. There is a row for each head tag, side
/// and adjacency (whether the head already has a dependent on that side).
#[derive(Clone)]
struct DecisionTable {
    tag_count: usize,
    /// Each row has a cell for continuing with each tag, and then one for stopping. The last row is the
    /// root's.
    cells: Vec<f64>,
}

impl DecisionTable {
    fn new(tag_count: usize, value: f64) -> Self {
        Self { tag_count, cells: vec![value; (4 * tag_count + 1) * (tag_count + 1)] }
    }

    #[inline(always)]
    fn row(&self, tag: Symbol, side: usize, later: bool) -> usize {
        (4 * usize::from(tag) + 2 * side + usize::from(later)) * (self.tag_count + 1)
    }

    fn root(&self) -> usize {
        4 * self.tag_count * (self.tag_count + 1)
    }

    fn normalise(&mut self) {
        for row in self.cells.chunks_mut(self.tag_count + 1) {
            row.iter_mut().for_each(|cell| *cell += 1e-12);
            let total: f64 = row.iter().sum();
            row.iter_mut().for_each(|cell| *cell /= total);
        }
    }
}

/// The fixed biases that are added to the log scores of links.
pub struct Biases {
    /// A row for each head tag and a last one for the root, with a bias for each dependent tag.
    links: Vec<Vec<f32>>,
}

impl Biases {
    /// The biases for tags with these names. `closed` tells which tags are closed classes.
    pub fn new(names: &[String], closed: &[bool]) -> Self {
        let has_universal_tags = ["NOUN", "VERB"].iter().all(|tag| names.iter().any(|name| name == tag));
        let bias = |head: usize, tag: &String| {
            let name = names.get(head).map_or("", String::as_str);
            let is_rule = UNIVERSAL_RULES.iter().any(|&(head, dependents)| {
                head == name && dependents.split(' ').any(|dependent| dependent == tag)
            });
            if has_universal_tags && is_rule {
                RULE_BIAS
            } else if closed.get(head) == Some(&true) {
                CLOSED_CLASS_BIAS
            } else {
                0.0
            }
        };
        Self {
            links: (0..=names.len()).map(|head| names.iter().map(|tag| bias(head, tag)).collect()).collect(),
        }
    }
}

/// The exponentials of the biases.
struct BiasFactors {
    /// These are laid out as [`Biases::links`].
    links: Vec<Vec<f64>>,
    /// The factor for each length of a link.
    lengths: Vec<f64>,
}

/// The E-step for one sentence: adds its expected counts and returns its log-likelihood. Returns `None`, and
/// adds nothing, if the likelihood is beyond the range of `S`.
fn expect<S: Summing>(
    model: &DecisionTable,
    BiasFactors { links, lengths }: &BiasFactors,
    tags: &[Symbol],
    chart: &mut Chart<S>,
    counts: &mut DecisionTable,
) -> Option<f64> {
    let len = tags.len();
    let tag_count = model.tag_count;
    let cells = &model.cells;
    // Every word has one head, so its links may share any scale. This one keeps most sums in range.
    let scale = tag_count as f64;
    chart.reset(len);
    for (head, &tag) in tags.iter().enumerate() {
        chart.set_link(
            ROOT,
            head,
            S::from_real(scale * cells[model.root() + usize::from(tag)] * links[tag_count][usize::from(tag)]),
        );
        for (side, words) in [(LEFT, 0..head), (RIGHT, head + 1..len)] {
            let [first, later] = [false, true].map(|later| model.row(tag, side, later));
            chart.set_stops(
                head,
                side,
                S::from_real(cells[first + tag_count]),
                S::from_real(cells[later + tag_count]),
            );
            for (word, dependent_tag) in words.map(|word| (word, usize::from(tags[word]))) {
                chart.set_link(
                    head,
                    word,
                    S::from_real(
                        scale
                            * cells[later + dependent_tag]
                            * links[usize::from(tag)][dependent_tag]
                            * lengths[head.abs_diff(word)],
                    ),
                );
                chart.set_first(
                    head,
                    word,
                    S::from_real(cells[first + dependent_tag] / cells[later + dependent_tag]),
                );
            }
        }
    }
    let log_partition = chart.inside_outside(&()).to_log()?;
    for (head, &tag) in tags.iter().enumerate() {
        counts.cells[model.root() + usize::from(tag)] += chart.link_posterior(ROOT, head);
        let mut has_dependent = [0.0; 2];
        for word in (0..len).filter(|&word| word != head) {
            let first = chart.first_posterior(head, word);
            let side = side(head, word);
            counts.cells[model.row(tag, side, false) + usize::from(tags[word])] += first;
            counts.cells[model.row(tag, side, true) + usize::from(tags[word])] +=
                (chart.link_posterior(head, word) - first).max(0.0);
            has_dependent[side] += first;
        }
        for (side, has_dependent) in has_dependent.into_iter().enumerate() {
            counts.cells[model.row(tag, side, false) + tag_count] += (1.0 - has_dependent).max(0.0);
            counts.cells[model.row(tag, side, true) + tag_count] += has_dependent;
        }
    }
    Some(log_partition - len as f64 * ln(scale))
}

/// Runs EM. Returns the model, and the biased log-likelihood before each of the `passes` that follow the
/// warm-up.
pub fn induce(
    sentences: &[&[Symbol]],
    biases: &Biases,
    passes: usize,
    job: &Job,
) -> Result<(HashedTable, Vec<f64>)> {
    let tag_count = biases.links.len() - 1;
    let max_length = sentences.iter().map(|tags| tags.len()).max().unwrap_or(0);
    let factors = BiasFactors {
        links: biases
            .links
            .iter()
            .map(|row| row.iter().map(|&bias| Real::from_log(bias).0).collect())
            .collect(),
        lengths: (0..max_length).map(|distance| Real::from_log(LENGTH_BIAS * distance as f32).0).collect(),
    };
    let mut short: Vec<&[Symbol]> =
        sentences.iter().copied().filter(|tags| tags.len() <= MAX_WARM_UP_LENGTH).collect();
    if short.len() * 20 < sentences.len() {
        short = sentences.to_vec();
    }
    let mut model = DecisionTable::new(tag_count, 1.0);
    let mut counts = DecisionTable::new(tag_count, 0.0);
    let mut trace = Vec::new();
    model.cells.iter_mut().skip(tag_count).step_by(tag_count + 1).for_each(|stop| *stop = tag_count as f64);
    job.begin(
        "inducing",
        passes.saturating_mul(sentences.len()).saturating_add(WARM_UP_PASSES * short.len()),
    );
    for pass in 0..passes.saturating_add(WARM_UP_PASSES) {
        model.normalise();
        let text = if pass < WARM_UP_PASSES { &short } else { sentences };
        let expect_piece = |piece: &[&[Symbol]]| {
            let mut chart = Chart::default();
            let mut counts = DecisionTable::new(tag_count, 0.0);
            let mut likelihood = 0.0;
            for tags in piece {
                let fast = expect::<Real>(&model, &factors, tags, &mut chart, &mut counts);
                likelihood += fast
                    .or_else(|| expect::<Log>(&model, &factors, tags, &mut Chart::default(), &mut counts))
                    .unwrap_or(0.0);
                job.advance(1)?;
            }
            Ok((likelihood, counts))
        };
        let pieces: Vec<_> =
            text.par_chunks(text.len().div_ceil(PIECES)).map(expect_piece).collect::<Result<_>>()?;
        trace.extend(
            (pass >= WARM_UP_PASSES).then(|| pieces.iter().map(|(likelihood, _)| likelihood).sum::<f64>()),
        );
        counts.cells = (0..counts.cells.len())
            .map(|cell| pieces.iter().map(|(_, counts)| counts.cells[cell]).sum())
            .collect();
        // What short sentences lack must stay possible for the others.
        let floor = if pass + 1 == WARM_UP_PASSES { 0.01 } else { 0.0 };
        model.cells = counts.cells.iter().map(|count| count + floor).collect();
    }

    Ok((to_table(&counts, biases), trace))
}

/// The model that the last expected `counts` give, with its biases.
fn to_table(counts: &DecisionTable, biases: &Biases) -> HashedTable {
    let tag_count = counts.tag_count;
    let mut context_counts = ContextCounts::default();
    for (tag, side, later) in (0..4 * tag_count).map(|row| ((row / 4) as Symbol, row / 2 % 2, row % 2 == 1)) {
        let row = &counts.cells[counts.row(tag, side, later)..][..=tag_count];
        (0..).zip(&row[..tag_count]).for_each(|(dependent_tag, &count)| {
            context_counts.add(&[tag_context(tag, side, !later)], dependent_tag, count);
        });
        context_counts.add(&[stop_context(tag, side, !later)], 0, row[..tag_count].iter().sum());
        context_counts.add(&[stop_context(tag, side, !later)], 1, row[tag_count]);
    }
    (0..)
        .zip(&counts.cells[counts.root()..][..tag_count])
        .for_each(|(tag, &count)| context_counts.add(&[root_context()], tag, count));
    let mut entries = context_counts.smoothed(0.01);
    for (head, row) in biases.links.iter().enumerate() {
        entries.extend(
            (0..)
                .zip(row)
                .map(|(tag, &bias)| (bias_key((head < tag_count).then_some(head as Symbol), tag), bias)),
        );
    }
    entries.push((length_key(), LENGTH_BIAS));
    HashedTable::new(entries)
}
