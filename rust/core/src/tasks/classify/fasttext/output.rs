//! From a text's hidden vector to the probabilities of the labels.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Result;
use crate::base::runtime::math::{exp, exp32, sum32};
use crate::formats::fasttext::{File, Loss, damaged};

/// fastText adds this to each probability before it takes the logarithm, and reports the sum.
const SMOOTHING: f32 = 1e-5;
/// fastText's table of the sigmoid runs from minus this to this, in so many steps.
const SIGMOID_REACH: f32 = 8.0;
const SIGMOID_STEPS: usize = 512;
/// The labels whose scores are summed at once, in registers.
const LANES: usize = 32;

/// Which labels of a text to give.
#[derive(Clone, Copy)]
pub struct RankRequest {
    /// The most labels.
    pub count: usize,
    /// The lowest probability.
    pub threshold: f32,
    /// Whether to answer as fastText does. It adds 1e-5 to each probability and each branch of its tree, drops
    /// the branches below that, and gives no label to a text without rows.
    pub as_fasttext: bool,
}

/// A label and its probability.
#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    /// The label's index in the file.
    pub label: u32,
    /// It is never above 1.
    pub probability: f32,
}

/// A label, or a node of the tree, with its probability. Of two that are equally likely the later ranks
/// higher, as in fastText.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The bits of a float that is not negative sort as it does.
    probability_bits: u32,
    node: u32,
}

impl Candidate {
    #[inline(always)]
    fn new(node: u32, probability: f32) -> Self {
        Self { probability_bits: probability.to_bits(), node }
    }

    #[inline(always)]
    fn probability(self) -> f32 {
        f32::from_bits(self.probability_bits)
    }
}

enum Link {
    Softmax,
    /// The table of the sigmoid.
    Sigmoid(Vec<f32>),
    /// The two children of each inner node. The labels are the first nodes, and the root is the last.
    Tree(Vec<[u32; 2]>),
}

/// Reusable memory for one text.
#[derive(Default)]
pub struct OutputScratch {
    /// What [`OutputLayer::compute`] gives.
    pub probabilities: Vec<f32>,
    /// The nodes of the tree that a search has yet to visit, and the best labels that it has found.
    stack: Vec<Candidate>,
    found: BinaryHeap<Reverse<Candidate>>,
    best: Vec<Candidate>,
}

/// The output matrix, and what turns its scores into probabilities.
pub struct OutputLayer {
    link: Link,
    labels: usize,
    dimension: usize,
    /// For a tree, the rows. Otherwise, for each run of [`LANES`] rows, their columns.
    weights: Vec<f32>,
}

/// The Huffman tree that fastText builds from the counts of the labels, which fall.
fn huffman_tree(mut counts: Vec<u64>) -> Vec<[u32; 2]> {
    let labels = counts.len();
    // The labels before `leaves` and the inner nodes from `inner` on have no parent yet.
    let (mut leaves, mut inner) = (labels, labels);
    let join = |_| {
        let children = [(); 2].map(|()| {
            if leaves > 0 && counts.get(inner).is_none_or(|&count| counts[leaves - 1] < count) {
                leaves -= 1;
                leaves
            } else {
                inner += 1;
                inner - 1
            }
        });
        counts.push(counts[children[0]].saturating_add(counts[children[1]]));
        children.map(|child| child as u32)
    };
    (1..labels).map(join).collect()
}

impl OutputLayer {
    pub fn new(file: &File) -> Self {
        let (labels, dimension) = (file.labels.len(), file.options.dimension);
        let link = match file.options.loss {
            Loss::Softmax => Link::Softmax,
            Loss::HierarchicalSoftmax => {
                Link::Tree(huffman_tree(file.labels.iter().map(|label| label.count).collect()))
            }
            Loss::NegativeSampling | Loss::OneVersusAll => {
                let score =
                    |step: usize| f64::from(SIGMOID_REACH) * (2.0 * step as f64 / SIGMOID_STEPS as f64 - 1.0);
                Link::Sigmoid(
                    (0..=SIGMOID_STEPS).map(|step| (1.0 / (1.0 + exp(-score(step)))) as f32).collect(),
                )
            }
        };
        let mut layer =
            Self { link, labels, dimension, weights: vec![0.0; labels.next_multiple_of(LANES) * dimension] };
        let mut values = vec![0.0; file.output.padded_columns()];
        for row in 0..labels {
            values.fill(0.0);
            file.output.add_rows(&[row as u32], &mut values);
            for (column, &value) in values[..dimension].iter().enumerate() {
                let index = layer.index(row, column);
                layer.weights[index] = value;
            }
        }
        layer
    }

    /// Where a cell of the matrix is in `weights`.
    fn index(&self, row: usize, column: usize) -> usize {
        match self.link {
            Link::Tree(_) => row * self.dimension + column,
            _ => (row / LANES * self.dimension + column) * LANES + row % LANES,
        }
    }

    /// The direction in which a hidden vector favours `label` over `rival`. In a tree, that is the decision at
    /// which their paths part.
    pub fn direction(&self, label: u32, rival: u32) -> Vec<f32> {
        let row = |row: usize| (0..self.dimension).map(move |column| self.weights[self.index(row, column)]);
        let Link::Tree(tree) = &self.link else {
            return row(label as usize)
                .zip(row(rival as usize))
                .map(|(first, second)| first - second)
                .collect();
        };
        // A parent comes after its children, so both labels climb in one pass.
        let (mut label, mut rival) = (label, rival);
        for (inner, children) in tree.iter().enumerate() {
            if label != rival && children.contains(&label) && children.contains(&rival) {
                return row(inner)
                    .map(|weight| if children[1] == label { weight } else { -weight })
                    .collect();
            }
            let climb = |node| if children.contains(&node) { (self.labels + inner) as u32 } else { node };
            (label, rival) = (climb(label), climb(rival));
        }
        vec![0.0; self.dimension]
    }

    /// The children of an inner node, the likelier first, each with its share of the node's probability.
    #[inline(always)]
    fn branch(&self, tree: &[[u32; 2]], inner: usize, hidden: &[f32]) -> Result<[Candidate; 2]> {
        let (weights, weights_rest) =
            self.weights[inner * self.dimension..][..self.dimension].as_chunks::<8>();
        let (values, values_rest) = hidden.as_chunks::<8>();
        let sums = weights.iter().zip(values).fold([0.0_f32; 8], |sums, (weights, values)| {
            std::array::from_fn(|lane| sums[lane] + weights[lane] * values[lane])
        });
        let whole = ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
        let score =
            weights_rest.iter().zip(values_rest).fold(whole, |sum, (weight, value)| sum + weight * value);
        require_finite(&[score])?;
        // The sigmoid of the score is the share of the second child.
        let likelier = usize::from(score > 0.0);
        let odds = exp32(-score.abs());
        let share = 1.0 / (1.0 + odds);
        Ok([
            Candidate::new(tree[inner][likelier], share),
            Candidate::new(tree[inner][1 - likelier], odds * share),
        ])
    }

    /// Replaces `scores` with each label's product with `hidden`. Each is summed in fastText's order.
    #[inline(always)]
    fn scores(&self, hidden: &[f32], scores: &mut Vec<f32>) -> Result<()> {
        scores.clear();
        for columns in self.weights.as_chunks::<LANES>().0.chunks(self.dimension) {
            scores.extend(columns.iter().zip(hidden).fold([0.0_f32; LANES], |sums, (column, value)| {
                std::array::from_fn(|lane| sums[lane] + column[lane] * value)
            }));
        }
        scores.truncate(self.labels);
        require_finite(scores)
    }

    /// Leaves the probability of each label in `scratch`.
    #[inline(always)]
    pub fn compute(&self, hidden: &[f32], scratch: &mut OutputScratch) -> Result<()> {
        let probabilities = &mut scratch.probabilities;
        match &self.link {
            Link::Softmax => {
                self.scores(hidden, probabilities)?;
                let highest = probabilities.iter().copied().fold(f32::MIN, f32::max);
                probabilities.iter_mut().for_each(|score| *score = exp32(*score - highest));
                let sum = sum32(probabilities);
                probabilities.iter_mut().for_each(|probability| *probability /= sum);
            }
            Link::Sigmoid(table) => {
                self.scores(hidden, probabilities)?;
                for score in probabilities {
                    let step = (*score + SIGMOID_REACH) * (SIGMOID_STEPS as f32 / SIGMOID_REACH / 2.0);
                    let beyond = f32::from(u8::from(*score > 0.0));
                    *score = if score.abs() > SIGMOID_REACH { beyond } else { table[step as usize] };
                }
            }
            Link::Tree(tree) => {
                probabilities.clear();
                probabilities.resize(self.labels + tree.len(), 1.0);
                for inner in (0..tree.len()).rev() {
                    for child in self.branch(tree, inner, hidden)? {
                        probabilities[child.node as usize] =
                            probabilities[self.labels + inner] * child.probability();
                    }
                }
                probabilities.truncate(self.labels);
            }
        }
        Ok(())
    }

    /// Appends the best labels to `out`, the best first.
    #[inline(always)]
    pub fn rank(
        &self,
        hidden: &[f32],
        request: RankRequest,
        scratch: &mut OutputScratch,
        out: &mut Vec<Prediction>,
    ) -> Result<()> {
        let smoothing = if request.as_fasttext { SMOOTHING } else { 0.0 };
        scratch.best.clear();
        if let Link::Tree(tree) = &self.link {
            self.search_tree(tree, hidden, request, smoothing, scratch)?;
        } else {
            self.compute(hidden, scratch)?;
            let likely = (0..)
                .zip(&scratch.probabilities)
                .filter(|(_, probability)| **probability >= request.threshold);
            let candidates =
                likely.map(|(label, probability)| Candidate::new(label, probability + smoothing));
            if request.count == 1 {
                scratch.best.extend(candidates.max());
            } else {
                scratch.best.extend(candidates);
            }
        }
        let best = &mut scratch.best;
        if request.count < best.len() {
            best.select_nth_unstable_by(request.count, |a, b| b.cmp(a));
            best.truncate(request.count);
        }
        best.sort_unstable_by(|a, b| b.cmp(a));
        out.extend(
            best.iter().map(|best| Prediction { label: best.node, probability: best.probability().min(1.0) }),
        );
        Ok(())
    }

    /// Depth-first search, by the likelier child. No label is likelier than a node above it, so a node that falls
    /// behind the labels in hand is not opened.
    #[inline(always)]
    fn search_tree(
        &self,
        tree: &[[u32; 2]],
        hidden: &[f32],
        request: RankRequest,
        smoothing: f32,
        OutputScratch { stack, found, best, .. }: &mut OutputScratch,
    ) -> Result<()> {
        stack.clear();
        stack.push(Candidate::new((self.labels + tree.len() - 1) as u32, 1.0));
        found.clear();
        let mut lowest = request.threshold + smoothing;
        while let Some(mut candidate) = stack.pop() {
            while candidate.probability() >= lowest {
                let Some(inner) = (candidate.node as usize).checked_sub(self.labels) else {
                    found.push(Reverse(candidate));
                    if found.len() > request.count {
                        found.pop();
                    }
                    let last = found.peek().filter(|_| found.len() == request.count);
                    lowest = last.map_or(lowest, |Reverse(last)| last.probability());
                    break;
                };
                let [likelier, other] = self.branch(tree, inner, hidden)?.map(|child| {
                    Candidate::new(child.node, candidate.probability() * (child.probability() + smoothing))
                });
                stack.push(other);
                candidate = likelier;
            }
        }
        best.extend(found.iter().map(|&Reverse(label)| label));
        Ok(())
    }
}

#[inline(always)]
fn require_finite(scores: &[f32]) -> Result<()> {
    let are_finite = scores.iter().fold(true, |all, score| all & score.is_finite());
    if are_finite { Ok(()) } else { Err(damaged("a weight is not a number")) }
}
