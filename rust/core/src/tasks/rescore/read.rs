//! Groups the records of [`crate::formats::nbest`] into one N-best list for each utterance.

use std::ops::Range;

use foldhash::HashSet;

use crate::Result;
use crate::base::runtime::Job;
use crate::formats::nbest::{DETECTION_LINES, Layout, Record, Syntax, scores_in_words};
use crate::text::features::hash;
use crate::text::{Block, MalformedLines};

/// Whether a score counts as finite. Recognisers write numbers such as -1e10 for the logarithm of zero.
pub(super) fn is_finite_score(score: f64) -> bool {
    score.abs() < 1e10
}

/// Where one hypothesis has its words and its scores in its [`NbestList`].
struct Hypothesis {
    rank: f64,
    words: Range<usize>,
    scores: Range<usize>,
}

/// The hypotheses of one utterance, in the order of their ranks.
#[derive(Default)]
pub struct NbestList {
    /// The id of the utterance.
    pub id: String,
    hypotheses: Vec<Hypothesis>,
    /// The words of all hypotheses, one after another.
    words: String,
    /// The recogniser's scores of all hypotheses, one after another.
    scores: Vec<f64>,
}

impl NbestList {
    /// The words of each hypothesis.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        (0..self.hypotheses.len()).map(|hypothesis| self.words(hypothesis))
    }

    /// The words of one hypothesis.
    pub fn words(&self, hypothesis: usize) -> &str {
        &self.words[self.hypotheses[hypothesis].words.clone()]
    }

    pub(super) fn scores(&self, hypothesis: usize) -> &[f64] {
        &self.scores[self.hypotheses[hypothesis].scores.clone()]
    }

    fn push(&mut self, record: &Record, scores: &[f64]) {
        self.hypotheses.push(Hypothesis {
            rank: record.rank,
            words: self.words.len()..self.words.len() + record.words.len(),
            scores: self.scores.len()..self.scores.len() + scores.len(),
        });
        self.words.push_str(record.words);
        self.scores.extend_from_slice(scores);
    }
}

/// The hypotheses that have an infinite score, for a warning.
struct InfiniteScores {
    hypotheses: usize,
    first_utterance: String,
}

/// Takes lines block by block, and gives N-best lists as they become complete.
#[derive(Default)]
pub struct ListReader {
    /// The complete lists that the caller has not yet taken out.
    pub lists: Vec<NbestList>,
    /// The layout of the file that is being read.
    layout: Option<Layout>,
    /// The names of the scores that every file must have.
    score_names: Option<Vec<String>>,
    /// The list that the next line may still add to.
    current: NbestList,
    /// The hashes of all ids so far.
    seen_ids: HashSet<u64>,
    infinite_scores: Option<InfiniteScores>,
    /// The name of the first sparse feature that was passed over.
    pub(super) sparse_feature: Option<String>,
}

impl ListReader {
    /// A reader for files with these scores. A default reader takes any scores, if all files have the same.
    pub(super) fn for_scores(score_names: Vec<String>) -> Self {
        Self { score_names: Some(score_names), ..Self::default() }
    }

    /// The names of the scores, once a line has been read.
    pub(super) fn score_names(&self) -> Vec<String> {
        self.score_names.clone().unwrap_or_default()
    }

    /// The syntax of the latest file, once a line has been read.
    pub fn syntax(&self) -> Option<Syntax> {
        self.layout.as_ref().map(|layout| layout.syntax)
    }

    /// Detects the layout of a file from its `first_lines`, and checks that it has the expected scores.
    fn start_file(&mut self, block: &Block, first_lines: &[&str]) -> Result<Layout> {
        let mut layout =
            Layout::detect(first_lines).map_err(|cause| block.error_at(first_lines[0], cause))?;
        if let Some(names) = &self.score_names {
            layout.adopt(names);
        }
        let names = &layout.score_names;
        let expected = self.score_names.get_or_insert_with(|| names.clone());
        let differ =
            |(a, b): (&String, &String)| !a.is_empty() && !b.is_empty() && !a.eq_ignore_ascii_case(b);
        let cause = if names.len() != expected.len() {
            format!("the lists have {}, but the model takes {}", scores_in_words(names.len()), expected.len())
        } else if names.iter().zip(&*expected).any(differ) {
            format!("the scores are {}, but the model takes {}", names.join(", "), expected.join(", "))
        } else {
            return Ok(layout);
        };
        Err(block.error_at(first_lines[0], cause))
    }

    /// Adds the lines of `block`, and returns the malformed ones, which it leaves out. The hypotheses of an
    /// utterance must follow one another.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<MalformedLines> {
        let mut lines = block.lines().filter(|line| !line.trim().is_empty()).peekable();
        let mut faults = MalformedLines::default();
        if block.first_line == 1 {
            self.layout = None;
        }
        let layout = match self.layout.clone() {
            Some(layout) => layout,
            None if lines.peek().is_none() => return Ok(faults),
            None => {
                let layout =
                    self.start_file(block, &lines.clone().take(DETECTION_LINES).collect::<Vec<_>>())?;
                lines.next_if(|_| layout.has_header);
                self.layout.insert(layout).clone()
            }
        };
        let mut scores = Vec::new();
        for line in lines {
            scores.clear();
            let record = match layout.parse(line, &mut scores) {
                Ok(record) => record,
                Err(cause) => {
                    faults.add(|| (block.line_of(line), cause));
                    continue;
                }
            };
            let id = record.id;
            if id != self.current.id {
                if !self.seen_ids.insert(hash(id.as_bytes())) {
                    let cause = format!(
                        "utterance {id} came earlier too; put its hypotheses together, as sort -s -k1,1 does"
                    );
                    return Err(block.error_at(line, cause));
                }
                self.complete_list();
                self.current.id = id.into();
            }
            if scores.iter().any(|&score| !is_finite_score(score)) {
                let first = || InfiniteScores { hypotheses: 0, first_utterance: id.into() };
                self.infinite_scores.get_or_insert_with(first).hypotheses += 1;
            }
            if self.sparse_feature.is_none() {
                self.sparse_feature = record.sparse_feature.map(String::from);
            }
            self.current.push(&record, &scores);
        }
        job.check().map(|()| faults)
    }

    fn complete_list(&mut self) {
        let mut list = std::mem::take(&mut self.current);
        list.hypotheses.sort_by(|a, b| a.rank.total_cmp(&b.rank));
        if !list.hypotheses.is_empty() {
            self.lists.push(list);
        }
    }

    /// Completes the last list, and warns of any infinite scores.
    pub fn finish(&mut self, job: &Job) {
        self.complete_list();
        if let Some(InfiniteScores { hypotheses, first_utterance }) = self.infinite_scores.take() {
            job.warn(format!(
                "{hypotheses} hypothesis(es) have an infinite score, and lose to any with fewer; the first \
                 is of utterance {first_utterance}"
            ));
        }
    }
}
