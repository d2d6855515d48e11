//! Inducing the model with valence from tags alone, by EM.
//!
//! Likelihood alone finds poor trees, so fixed biases take part in every pass and stay in the model:
//! for short links (Smith and Eisner 2006), against dependents of closed-class words (Mareček and
//! Žabokrtský 2012), and, for the tags of Universal Dependencies, for the links that are usual in all
//! languages (Naseem et al. 2010).

use rayon::prelude::*;

use super::chart::{Chart, LEFT, RIGHT, ROOT, side};
use super::semiring::{Log, Real, Semiring, Summing};
use super::table::{Counts, Table};
use super::treebank::Symbol;
use super::valence::{bias_key, length_key, root_context, stop_context, tag_context};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;

/// The first passes see only sentences up to this length.
const SHORT: usize = 8;
const WARM_UP: usize = 10;
/// Sums are made in this many shares.
const SHARES: usize = 16;

/// In nats: for a usual link, for any other below a closed class, and for each word that a link spans.
const USUAL_BIAS: f32 = 2.0;
const CLOSED_BIAS: f32 = -6.0;
const LENGTH_BIAS: f32 = -0.4;

/// The heads of Universal Dependencies with their usual dependents. The root comes first.
const USUAL: [(&str, &str); 6] = [
    ("", "VERB"),
    ("VERB", "NOUN PROPN PRON VERB ADV AUX PART SCONJ CCONJ INTJ ADJ"),
    ("NOUN", "ADJ DET NUM ADP NOUN PROPN CCONJ"),
    ("PROPN", "ADJ DET NUM ADP PROPN CCONJ"),
    ("ADJ", "ADV AUX"),
    ("PRON", "ADP"),
];

/// Probabilities or counts. A head's row is for its tag, a side, and whether the dependent is not the first.
#[derive(Clone)]
struct Choices {
    size: usize,
    /// Each row has going on to each tag, and then stopping. The last row is that of the root.
    cells: Vec<f64>,
}

impl Choices {
    fn new(size: usize, value: f64) -> Self {
        Self { size, cells: vec![value; (4 * size + 1) * (size + 1)] }
    }

    #[inline(always)]
    fn row(&self, tag: Symbol, side: usize, later: bool) -> usize {
        (4 * usize::from(tag) + 2 * side + usize::from(later)) * (self.size + 1)
    }

    fn root(&self) -> usize {
        4 * self.size * (self.size + 1)
    }

    fn normalise(&mut self) {
        for row in self.cells.chunks_mut(self.size + 1) {
            row.iter_mut().for_each(|cell| *cell += 1e-12);
            let total: f64 = row.iter().sum();
            row.iter_mut().for_each(|cell| *cell /= total);
        }
    }
}

/// What is added to the logarithms of links.
pub struct Biases {
    /// For each tag of a head, and last for the root, that for each tag of a dependent.
    links: Vec<Vec<f32>>,
}

impl Biases {
    /// For tags with these names, of which some are `closed`.
    pub fn new(names: &[String], closed: &[bool]) -> Self {
        let universal = ["NOUN", "VERB"].iter().all(|wanted| names.iter().any(|name| name == wanted));
        let bias = |head: usize, tag: &String| {
            let name = names.get(head).map_or("", String::as_str);
            let usual = USUAL.iter().any(|own| own.0 == name && own.1.split(' ').any(|own| own == tag));
            if universal && usual {
                USUAL_BIAS
            } else if closed.get(head) == Some(&true) {
                CLOSED_BIAS
            } else {
                0.0
            }
        };
        Self {
            links: (0..=names.len()).map(|head| names.iter().map(|tag| bias(head, tag)).collect()).collect(),
        }
    }
}

/// Adds the expected counts of a sentence and gives its log likelihood, unless `S` cannot hold that.
fn expect<S: Summing>(
    model: &Choices,
    (links, lengths): &(Vec<Vec<f64>>, Vec<f64>),
    tags: &[Symbol],
    chart: &mut Chart<S>,
    counts: &mut Choices,
) -> Option<f64> {
    let (len, kinds, cells) = (tags.len(), model.size, &model.cells);
    // Every word has one head, so its links may share any scale. This one keeps most sums in range.
    let scale = kinds as f64;
    chart.reset(len);
    for (head, &tag) in tags.iter().enumerate() {
        chart.set_link(
            ROOT,
            head,
            S::of(scale * cells[model.root() + usize::from(tag)] * links[kinds][usize::from(tag)]),
        );
        for (side, words) in [(LEFT, 0..head), (RIGHT, head + 1..len)] {
            let [first, later] = [false, true].map(|later| model.row(tag, side, later));
            chart.set_stops(head, side, [S::of(cells[first + kinds]), S::of(cells[later + kinds])]);
            for (word, own) in words.map(|word| (word, usize::from(tags[word]))) {
                chart.set_link(
                    head,
                    word,
                    S::of(
                        scale
                            * cells[later + own]
                            * links[usize::from(tag)][own]
                            * lengths[head.abs_diff(word)],
                    ),
                );
                chart.set_first(head, word, S::of(cells[first + own] / cells[later + own]));
            }
        }
    }
    let total = chart.inside_outside(&()).logarithm()?;
    for (head, &tag) in tags.iter().enumerate() {
        counts.cells[model.root() + usize::from(tag)] += chart.link_share(ROOT, head);
        let mut some = [0.0; 2];
        for word in (0..len).filter(|&word| word != head) {
            let (first, side) = (chart.first_share(head, word), side(head, word));
            counts.cells[model.row(tag, side, false) + usize::from(tags[word])] += first;
            counts.cells[model.row(tag, side, true) + usize::from(tags[word])] +=
                (chart.link_share(head, word) - first).max(0.0);
            some[side] += first;
        }
        for (side, some) in some.into_iter().enumerate() {
            counts.cells[model.row(tag, side, false) + kinds] += (1.0 - some).max(0.0);
            counts.cells[model.row(tag, side, true) + kinds] += some;
        }
    }
    Some(total - len as f64 * ln(scale))
}

/// The model, and the biased log likelihood before each of the `passes` over all `sentences`.
pub fn induce(
    sentences: &[&[Symbol]],
    biases: &Biases,
    passes: usize,
    job: &Job,
) -> Result<(Table, Vec<f64>)> {
    let (size, longest) = (biases.links.len() - 1, sentences.iter().map(|own| own.len()).max().unwrap_or(0));
    let factors = (
        biases.links.iter().map(|row| row.iter().map(|&bias| Real::lift(bias).0).collect()).collect(),
        (0..longest).map(|distance| Real::lift(LENGTH_BIAS * distance as f32).0).collect(),
    );
    let mut short: Vec<&[Symbol]> = sentences.iter().copied().filter(|own| own.len() <= SHORT).collect();
    if short.len() * 20 < sentences.len() {
        short = sentences.to_vec();
    }
    let (mut model, mut counts, mut trace) = (Choices::new(size, 1.0), Choices::new(size, 0.0), Vec::new());
    model.cells.iter_mut().skip(size).step_by(size + 1).for_each(|stop| *stop = size as f64);
    job.begin("inducing", passes.saturating_mul(sentences.len()).saturating_add(WARM_UP * short.len()));
    for pass in 0..passes.saturating_add(WARM_UP) {
        model.normalise();
        let text = if pass < WARM_UP { &short } else { sentences };
        let share = |part: &[&[Symbol]]| {
            let (mut chart, mut counts, mut likelihood) = (Chart::default(), Choices::new(size, 0.0), 0.0);
            for tags in part {
                let fast = expect::<Real>(&model, &factors, tags, &mut chart, &mut counts);
                likelihood += fast
                    .or_else(|| expect::<Log>(&model, &factors, tags, &mut Chart::default(), &mut counts))
                    .unwrap_or(0.0);
                job.advance(1)?;
            }
            Ok((likelihood, counts))
        };
        let shares: Vec<_> =
            text.par_chunks(text.len().div_ceil(SHARES)).map(share).collect::<Result<_>>()?;
        trace.extend((pass >= WARM_UP).then(|| shares.iter().map(|own| own.0).sum::<f64>()));
        counts.cells =
            (0..counts.cells.len()).map(|at| shares.iter().map(|own| own.1.cells[at]).sum()).collect();
        // What short sentences lack must stay possible for the others.
        let floor = if pass + 1 == WARM_UP { 0.01 } else { 0.0 };
        model.cells = counts.cells.iter().map(|count| count + floor).collect();
    }

    let mut table = Counts::default();
    for (tag, side, later) in (0..4 * size).map(|row| ((row / 4) as Symbol, row / 2 % 2, row % 2 == 1)) {
        let row = &counts.cells[counts.row(tag, side, later)..][..=size];
        (0..)
            .zip(&row[..size])
            .for_each(|(own, &count)| table.add(&[tag_context(tag, side, !later)], own, count));
        table.add(&[stop_context(tag, side, !later)], 0, row[..size].iter().sum());
        table.add(&[stop_context(tag, side, !later)], 1, row[size]);
    }
    (0..)
        .zip(&counts.cells[counts.root()..][..size])
        .for_each(|(tag, &count)| table.add(&[root_context()], tag, count));
    let mut entries = table.smoothed(0.01);
    for (head, row) in biases.links.iter().enumerate() {
        entries.extend(
            (0..).zip(row).map(|(tag, &bias)| (bias_key((head < size).then_some(head as Symbol), tag), bias)),
        );
    }
    entries.push((length_key(), LENGTH_BIAS));
    Ok((Table::new(entries), trace))
}
