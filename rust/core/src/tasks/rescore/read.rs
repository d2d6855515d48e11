//! Gathering lines into N-best lists.

use std::ops::Range;

use foldhash::HashSet;

use super::columns::{Columns, counted};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::features::hash;
use crate::text::{Block, Faults};

/// The width of a table is the commonest among this many lines.
const LOOKED_AT: usize = 200;
/// A score of this size counts as infinite: recognisers write such numbers for the logarithm of zero.
pub const HUGE: f64 = 1e10;

/// One hypothesis.
pub(super) struct Entry {
    rank: f64,
    words: Range<usize>,
    scores: Range<usize>,
}

/// The hypotheses of one utterance, by rank.
#[derive(Default)]
pub struct List {
    /// The utterance.
    pub id: String,
    text: String,
    scores: Vec<f64>,
    pub(super) entries: Vec<Entry>,
}

impl List {
    /// The words of one hypothesis.
    pub fn words(&self, hypothesis: usize) -> &str {
        &self.text[self.entries[hypothesis].words.clone()]
    }

    pub(super) fn scores(&self, hypothesis: usize) -> &[f64] {
        &self.scores[self.entries[hypothesis].scores.clone()]
    }
}

/// Takes lines block by block, and gives lists as they become whole.
#[derive(Default)]
pub struct ListReader {
    /// Those of the file that is being read.
    pub columns: Option<Columns>,
    /// Those that every file must have.
    wanted: Option<Vec<String>>,
    /// The whole lists that have not been taken.
    pub lists: Vec<List>,
    open: List,
    seen: HashSet<u64>,
    /// The hypotheses with an infinite score, and the utterance of the first.
    infinite: (usize, String),
}

impl ListReader {
    /// For files with these scores, or with any if all have the same.
    pub fn new(wanted: Option<Vec<String>>) -> Self {
        Self { wanted, ..Self::default() }
    }

    /// The names of the scores, once a line has been read.
    pub(super) fn names(&self) -> Vec<String> {
        self.wanted.clone().unwrap_or_default()
    }

    fn start_file(&mut self, block: &Block, lines: &[&str]) -> Result<(Columns, bool)> {
        let (columns, header) = Columns::guess(lines).map_err(|cause| block.error_at(lines[0], cause))?;
        let (found, wanted) = (&columns.names, self.wanted.get_or_insert_with(|| columns.names.clone()));
        let clash = |(a, b): (&String, &String)| !a.is_empty() && !b.is_empty() && !a.eq_ignore_ascii_case(b);
        let cause = if found.len() != wanted.len() {
            format!("the lists have {}, but the model takes {}", counted(found.len()), wanted.len())
        } else if found.iter().zip(&*wanted).any(clash) {
            format!("the scores are {}, but the model takes {}", found.join(", "), wanted.join(", "))
        } else {
            return Ok((columns, header));
        };
        Err(block.error_at(lines[0], cause))
    }

    /// Adds lines. The hypotheses of an utterance must follow one another.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<Faults> {
        let (mut lines, mut faults) =
            (block.lines().filter(|line| !line.trim().is_empty()).peekable(), Faults::default());
        if block.first_line == 1 {
            self.columns = None;
        }
        let columns = match self.columns.clone() {
            Some(columns) => columns,
            None if lines.peek().is_none() => return Ok(faults),
            None => {
                let (columns, header) =
                    self.start_file(block, &lines.clone().take(LOOKED_AT).collect::<Vec<_>>())?;
                lines.next_if(|_| header);
                self.columns.insert(columns).clone()
            }
        };
        let mut scores = Vec::new();
        for line in lines {
            scores.clear();
            let (id, rank, words) = match columns.parse(line, &mut scores) {
                Ok(parsed) => parsed,
                Err(cause) => {
                    faults.add(|| (block.line_of(line), cause));
                    continue;
                }
            };
            if id != self.open.id {
                if !self.seen.insert(hash(id.as_bytes())) {
                    return Err(block.error_at(line, format_args!("utterance {id} came earlier too; put its hypotheses together, as sort -s -k1,1 does")));
                }
                self.close();
                self.open.id = id.into();
            }
            if scores.iter().any(|score| score.abs() >= HUGE) {
                self.infinite.0 += 1;
                self.infinite.1.extend((self.infinite.0 == 1).then_some(id));
            }
            let List { text, scores: all, entries, .. } = &mut self.open;
            entries.push(Entry {
                rank,
                words: text.len()..text.len() + words.len(),
                scores: all.len()..all.len() + scores.len(),
            });
            text.push_str(words);
            all.extend_from_slice(&scores);
        }
        job.check().map(|()| faults)
    }

    fn close(&mut self) {
        let mut list = std::mem::take(&mut self.open);
        list.entries.sort_by(|a, b| a.rank.total_cmp(&b.rank));
        self.lists.extend((!list.entries.is_empty()).then_some(list));
    }

    /// Makes the last list whole.
    pub fn finish(&mut self, job: &Job) {
        self.close();
        if let (count @ 1.., id) = std::mem::take(&mut self.infinite) {
            job.warn(format!("{count} hypothesis(es) have an infinite score, and lose to any with fewer; the first is of utterance {id}"));
        }
    }
}
