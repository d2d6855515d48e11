//! N-best lists, with one hypothesis on each line, in either of two syntaxes:
//!
//! ```text
//! id <TAB> rank <TAB> score <TAB> ... <TAB> words
//! id ||| words ||| LM0= -12.5 TM0= -1.5 -2.25 ||| total
//! ```
//!
//! The first may have a header that names its scores. The second is that of Moses. Its *sparse*
//! features, such as `wt_der~the= 1`, are written only where they are not zero. There may be millions, so they
//! are no scores of their own, and count through the total, which has their weighted sum.

use std::collections::HashMap;

use crate::text::split_spaces;

/// [`Layout::detect`] should see so many lines, if the file has them.
pub const DETECTION_LINES: usize = 200;
const MOSES_SEPARATOR: &str = "|||";
/// The cells of a tab-separated line that are not scores: the id, the rank and the words.
const FIXED_CELLS: usize = 3;

/// How the fields of a line are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// The id, the rank, any scores and the words, between tabs.
    Tsv,
    /// The id, the words, labelled scores and their total, between `|||`.
    Moses,
}

/// What all the lines of one file have in common.
///
/// ```
/// use corpuscle_core::formats::nbest::{Layout, Record};
///
/// let lines = ["u1 ||| add the sauce ||| LM0= -12.5 ||| -3"];
/// let layout = Layout::detect(&lines)?;
/// assert_eq!(layout.score_names, ["LM0", "total"]);
///
/// let mut scores = Vec::new();
/// let Record { id, words, .. } = layout.parse(lines[0], &mut scores)?;
/// assert_eq!((id, words), ("u1", "add the sauce"));
/// assert_eq!(scores, [-12.5, -3.0]);
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// How the fields of a line are written.
    pub syntax: Syntax,
    /// The name of each score, which is empty where the file gives none.
    pub score_names: Vec<String>,
    /// Whether the first line names the columns, and so is no hypothesis.
    pub has_header: bool,
    /// Whether the first lines differ in their sparse features.
    has_sparse_features: bool,
}

/// One hypothesis, without its scores.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record<'a> {
    /// The id of the utterance.
    pub id: &'a str,
    /// A whole number from 0 up. Moses writes no ranks, so all of its hypotheses have 0.
    pub rank: f64,
    /// The words, which may be none.
    pub words: &'a str,
    /// The name of a sparse feature of the line, if it has one.
    pub sparse_feature: Option<&'a str>,
}

/// A score of a Moses line, as it is written.
struct LabelledScore<'a> {
    label: &'a str,
    number: &'a str,
    /// Whether other lines may lack it: Moses puts `_` in the name of a sparse feature, and cdec, which writes
    /// `name=value`, leaves out every zero.
    may_be_sparse: bool,
}

const TOTAL: &str = "total";

fn is_sparse_name(label: &str) -> bool {
    label.contains('_')
}

/// The fields of a Moses line after its id.
struct MosesFields<'a> {
    words: &'a str,
    /// The total, if there is one, comes last.
    scores: Vec<LabelledScore<'a>>,
}

impl<'a> MosesFields<'a> {
    fn split(line: &'a str) -> Option<Self> {
        let mut fields = line.split(MOSES_SEPARATOR).skip(1);
        let words = fields.next()?;
        let mut scores = Vec::new();
        // A label such as `TM0=` holds for all the numbers up to the next label.
        let mut current_label = "";
        for token in split_spaces(fields.next()?) {
            match token.rsplit_once(['=', ':']) {
                Some((label, "")) => current_label = label,
                Some((label, number)) => scores.push(LabelledScore { label, number, may_be_sparse: true }),
                None => scores.push(LabelledScore {
                    label: current_label,
                    number: token,
                    may_be_sparse: is_sparse_name(current_label),
                }),
            }
        }
        let total = fields.next().filter(|total| !total.trim().is_empty());
        scores.extend(total.map(|number| LabelledScore { label: TOTAL, number, may_be_sparse: false }));
        Some(Self { words, scores })
    }

    fn has(&self, label: &str) -> bool {
        self.scores.iter().any(|score| score.label == label)
    }
}

/// The number in `cell`, which may be infinite but not NaN.
fn parse_number(cell: &str) -> Option<f64> {
    fast_float2::parse(cell.trim()).ok().filter(|number: &f64| !number.is_nan())
}

fn parse_score(id: &str, cell: &str) -> Result<f64, String> {
    parse_number(cell)
        .ok_or_else(|| format!("utterance {id} has the score {:?}, which is not a number", cell.trim()))
}

/// The cells of a tab-separated line. Empty cells at its end do not count, but an empty hypothesis after a
/// score does.
fn count_cells(line: &str) -> usize {
    let filled = line.trim_ascii_end();
    let last_cell = filled.rsplit('\t').next().unwrap_or_default();
    let ends_in_tab = line[filled.len()..].contains('\t');
    filled.split('\t').count() + usize::from(ends_in_tab && parse_number(last_cell).is_some())
}

/// "1 score" or "2 scores", for a message.
pub(crate) fn scores_in_words(count: usize) -> String {
    format!("{count} score{}", if count == 1 { "" } else { "s" })
}

impl Layout {
    /// Finds the layout from the first `lines` of a file that are not blank, or tells what is wrong with
    /// them. Without a header, the commonest number of cells decides how many scores there are.
    pub fn detect(lines: &[&str]) -> Result<Self, String> {
        let first_line = lines.first().copied().unwrap_or_default();
        let cells: Vec<&str> = first_line.trim_end().split('\t').collect();
        if let Some(fields) = MosesFields::split(first_line).filter(|_| cells[0].contains(MOSES_SEPARATOR)) {
            let all: Vec<_> = lines.iter().filter_map(|line| MosesFields::split(line)).collect();
            let varies =
                |score: &LabelledScore| score.may_be_sparse && !all.iter().all(|line| line.has(score.label));
            let has_sparse_features = all.iter().flat_map(|line| &line.scores).any(varies);
            // The hypotheses of one sentence may share a sparse feature, which then has a whole number.
            let is_one_list = lines
                .iter()
                .all(|line| line.split(MOSES_SEPARATOR).next() == first_line.split(MOSES_SEPARATOR).next());
            let is_shared = |score: &LabelledScore| {
                has_sparse_features
                    && is_one_list
                    && is_sparse_name(score.label)
                    && !score.number.contains('.')
            };
            let is_dense = |score: &&LabelledScore| !(varies(score) || is_shared(score));
            let score_names = fields.scores.iter().filter(is_dense).map(|score| score.label.into()).collect();
            return Ok(Self { syntax: Syntax::Moses, score_names, has_header: false, has_sparse_features });
        }
        if cells.len() >= FIXED_CELLS && cells[1..].iter().all(|cell| parse_number(cell).is_none()) {
            let score_names = cells[2..cells.len() - 1].iter().map(|name| name.trim().into()).collect();
            return Ok(Self {
                syntax: Syntax::Tsv,
                score_names,
                has_header: true,
                has_sparse_features: false,
            });
        }
        let mut lines_by_width = HashMap::new();
        lines.iter().for_each(|line| *lines_by_width.entry(count_cells(line)).or_insert(0) += 1);
        match lines_by_width.into_iter().max_by_key(|&(width, lines)| (lines, width)) {
            Some((width @ FIXED_CELLS.., _)) => {
                let score_names = vec![String::new(); width - FIXED_CELLS];
                Ok(Self { syntax: Syntax::Tsv, score_names, has_header: false, has_sparse_features: false })
            }
            _ => Err("not an N-best list; write the id, the rank, any scores and the words with tabs \
                      between, or use the format of Moses"
                .into()),
        }
    }

    /// Takes the scores that earlier lists had, if the two differ only in features that may be sparse.
    pub fn adopt(&mut self, earlier_names: &[String]) {
        let dense =
            |names: &[String]| names.iter().filter(|name| !is_sparse_name(name)).cloned().collect::<Vec<_>>();
        let has_all =
            self.has_sparse_features || earlier_names.iter().all(|name| self.score_names.contains(name));
        if self.syntax == Syntax::Moses && has_all && dense(&self.score_names) == dense(earlier_names) {
            self.score_names = earlier_names.to_vec();
        }
    }

    /// Parses `line` and appends its scores to `scores`, or tells what is wrong with the line.
    pub fn parse<'a>(&self, line: &'a str, scores: &mut Vec<f64>) -> Result<Record<'a>, String> {
        let separator = if self.syntax == Syntax::Moses { MOSES_SEPARATOR } else { "\t" };
        let id = line.split(separator).next().unwrap_or_default().trim();
        match self.syntax {
            _ if id.is_empty() => Err("the utterance has no id".into()),
            Syntax::Moses => self.parse_moses(id, line, scores),
            Syntax::Tsv => self.parse_tsv(id, line, scores),
        }
    }

    fn wrong_score_count(&self, id: &str, count: usize) -> String {
        format!(
            "utterance {id} has {}, but the others have {}",
            scores_in_words(count),
            self.score_names.len()
        )
    }

    fn parse_moses<'a>(
        &self,
        id: &'a str,
        line: &'a str,
        scores: &mut Vec<f64>,
    ) -> Result<Record<'a>, String> {
        let fields = MosesFields::split(line).ok_or("expected id ||| words ||| scores ||| total")?;
        let is_named = |score: &LabelledScore| self.score_names.iter().any(|name| name == score.label);
        let (sparse, mut dense): (Vec<_>, Vec<_>) =
            fields.scores.iter().partition(|score| score.may_be_sparse && !is_named(score));
        sparse.iter().try_for_each(|score| parse_score(id, score.number).map(drop))?;
        if !(sparse.is_empty() || fields.has(TOTAL)) {
            return Err(format!(
                "utterance {id} has sparse features, but not the total through which they count"
            ));
        }
        let count = dense.len();
        let omits_zeros = dense.iter().any(|score| score.may_be_sparse && !is_sparse_name(score.label));
        for name in &self.score_names {
            scores.push(match dense.iter().position(|score| score.label == name) {
                Some(index) => parse_score(id, dense.remove(index).number)?,
                None if is_sparse_name(name) || omits_zeros && name != TOTAL => 0.0,
                None if count != self.score_names.len() => return Err(self.wrong_score_count(id, count)),
                None => {
                    return Err(format!(
                        "utterance {id} has the score {} where the others have {name}",
                        dense[0].label
                    ));
                }
            });
        }
        if !dense.is_empty() {
            return Err(self.wrong_score_count(id, count));
        }
        Ok(Record {
            id,
            rank: 0.0,
            words: fields.words.trim_ascii(),
            sparse_feature: sparse.first().map(|score| score.label),
        })
    }

    fn parse_tsv<'a>(&self, id: &'a str, line: &'a str, scores: &mut Vec<f64>) -> Result<Record<'a>, String> {
        let score_count = self.score_names.len();
        let full_width = score_count + FIXED_CELLS;
        let width = line.split('\t').count();
        // An empty hypothesis may have lost its last tab. Bare digits in the last cell may as well be the
        // words of a line that lacks a score, so that cell must have a point or a minus.
        let lost_last_tab = || {
            let last_cell = line.rsplit('\t').next().unwrap_or_default();
            parse_number(last_cell).is_some() && (score_count == 0 || last_cell.contains(['.', '-']))
        };
        let is_padded = || line.split('\t').skip(full_width).all(|cell| cell.trim().is_empty());
        if !(width == full_width
            || (width + 1 == full_width && lost_last_tab())
            || (width > full_width && is_padded()))
        {
            return Err(if width < FIXED_CELLS {
                "expected the id, the rank, the scores and the words, with tabs between".into()
            } else {
                self.wrong_score_count(id, width - FIXED_CELLS)
            });
        }
        let mut cells = line.split('\t').skip(1);
        let rank_cell = cells.next().unwrap_or_default();
        let Some(rank) = parse_number(rank_cell).filter(|rank| rank.fract() == 0.0 && *rank >= 0.0) else {
            return Err(format!(
                "utterance {id} has the rank {rank_cell:?}; the second column must be a whole number from 0 \
                 up"
            ));
        };
        for cell in cells.by_ref().take(score_count) {
            scores.push(parse_score(id, cell)?);
        }
        Ok(Record { id, rank, words: cells.next().unwrap_or_default().trim_ascii(), sparse_feature: None })
    }
}
