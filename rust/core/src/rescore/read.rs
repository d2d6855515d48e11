//! N-best lists, from a TSV of id, rank, scores and words, or in the format of Moses.

use std::collections::HashMap;
use std::ops::Range;

use foldhash::HashSet;

use crate::Result;
use crate::run::Job;
use crate::text::features::hash;
use crate::text::{Block, Faults, split_spaces};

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

/// The scores of a file.
#[derive(Clone, PartialEq)]
pub struct Columns {
    /// One for each; empty where the file gives none.
    pub names: Vec<String>,
    /// Whether it is in the format of Moses.
    pub moses: bool,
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

/// An id, a rank and the words, or what is wrong with a line.
type Parsed<'a> = std::result::Result<(&'a str, f64, &'a str), String>;

/// A label and a score, as they are written.
type Labelled<'a> = (&'a str, &'a str);

fn number(cell: &str) -> Option<f64> {
    fast_float2::parse(cell.trim()).ok().filter(|own: &f64| !own.is_nan())
}

/// The cells of a line. Empty ones at its end do not count, but an empty hypothesis after a score does.
fn width(line: &str) -> usize {
    let filled = line.trim_ascii_end();
    let last = filled.rsplit('\t').next().unwrap_or_default();
    let ends_in_tab = line[filled.len()..].contains('\t');
    filled.split('\t').count() + usize::from(ends_in_tab && number(last).is_some())
}

fn counted(count: usize) -> String {
    format!("{count} score{}", if count == 1 { "" } else { "s" })
}

/// The id, the words, and each score with its label. The total comes last.
fn moses_fields(line: &str) -> Option<(&str, &str, Vec<Labelled<'_>>)> {
    let mut fields = line.split("|||");
    let (id, words, mut scores, mut label) = (fields.next()?, fields.next()?, Vec::new(), "");
    for item in split_spaces(fields.next()?) {
        match item.rsplit_once(['=', ':']) {
            Some((name, "")) => label = name,
            Some(pair) => scores.push(pair),
            None => scores.push((label, item)),
        }
    }
    scores.extend(fields.next().filter(|total| !total.trim().is_empty()).map(|total| ("total", total)));
    Some((id, words, scores))
}

impl Columns {
    /// From the first lines of a file, and whether the very first is a header.
    fn guess(lines: &[&str]) -> std::result::Result<(Self, bool), String> {
        let moses = lines[0].split('\t').next().is_some_and(|start| start.contains("|||"));
        if let Some((_, _, scores)) = moses_fields(lines[0]).filter(|_| moses) {
            return Ok((Self { names: scores.iter().map(|own| own.0.into()).collect(), moses }, false));
        }
        let cells: Vec<&str> = lines[0].trim_end().split('\t').collect();
        if cells.len() >= 3 && cells[1..].iter().all(|cell| number(cell).is_none()) {
            let names = cells[2..cells.len() - 1].iter().map(|name| name.trim().into()).collect();
            return Ok((Self { names, moses: false }, true));
        }
        let mut widths = HashMap::new();
        lines.iter().for_each(|line| *widths.entry(width(line)).or_insert(0) += 1);
        match widths.into_iter().max_by_key(|&(width, count)| (count, width)) {
            Some((width @ 3.., _)) => Ok((Self { names: vec![String::new(); width - 3], moses: false }, false)),
            _ => Err("not an N-best list; write the id, the rank, any scores and the words with tabs between, or use the format of Moses".into()),
        }
    }

    /// Appends the scores of `line` to `scores`.
    fn parse<'a>(&self, line: &'a str, scores: &mut Vec<f64>) -> Parsed<'a> {
        let (id, wanted) = (
            line.split(if self.moses { "|||" } else { "\t" }).next().unwrap_or_default().trim(),
            self.names.len(),
        );
        let differs =
            |found: usize| format!("utterance {id} has {}, but the others have {wanted}", counted(found));
        let score = |cell: &str| {
            number(cell).ok_or_else(|| {
                format!("utterance {id} has the score {:?}, which is not a number", cell.trim())
            })
        };
        if id.is_empty() {
            return Err("the utterance has no id".into());
        }
        if self.moses {
            let (_, words, found) = moses_fields(line).ok_or("expected id ||| words ||| scores ||| total")?;
            if found.len() != wanted {
                return Err(differs(found.len()));
            }
            for ((label, cell), name) in found.into_iter().zip(&self.names) {
                if label != name {
                    return Err(format!("utterance {id} has the score {label} where the others have {name}"));
                }
                scores.push(score(cell)?);
            }
            return Ok((id, 0.0, words.trim_ascii()));
        }
        let (width, mut cells) = (line.split('\t').count(), line.split('\t').skip(1));
        // An empty hypothesis may have lost its last tab, but bare digits may as well be its words.
        let last = line.rsplit('\t').next().unwrap_or_default();
        let cut = width == wanted + 2 && number(last).is_some() && (wanted == 0 || last.contains(['.', '-']));
        let padded =
            width > wanted + 3 && line.split('\t').skip(wanted + 3).all(|cell| cell.trim().is_empty());
        if width != wanted + 3 && !cut && !padded {
            return Err(if width < 3 {
                "expected the id, the rank, the scores and the words, with tabs between".into()
            } else {
                differs(width - 3)
            });
        }
        let cell = cells.next().unwrap_or_default();
        let rank = number(cell).filter(|rank| rank.fract() == 0.0 && *rank >= 0.0);
        let rank = rank.ok_or_else(|| {
            format!(
                "utterance {id} has the rank {cell:?}; the second column must be a whole number from 0 up"
            )
        })?;
        for cell in cells.by_ref().take(wanted) {
            scores.push(score(cell)?);
        }
        Ok((id, rank, cells.next().unwrap_or_default().trim_ascii()))
    }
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
