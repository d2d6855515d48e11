//! Reading ARPA files as the many tools write them.

use memchr::memchr_iter;

use super::OPTIONS_COMMENT;
use super::complete::{complete, to_value};
use crate::base::runtime::Job;
use crate::base::store::name_first_tokenizer;
use crate::tasks::lm::trie::Entries;
use crate::tasks::lm::{MAX_ORDER, NEVER, Ngram};
use crate::text::{Block, Interner, Row, TextOptions};
use crate::{Error, Result};

/// Sums of numbers beyond this could overflow. A lower one stands for the logarithm of zero.
const HUGE: f32 = 1e25;

#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    Preamble,
    Sizes,
    /// The n-grams of this length.
    Ngrams(usize),
    End,
}

/// Takes an ARPA file block by block, and then gives the model.
#[derive(Default)]
pub struct ArpaReader {
    source: String,
    part: Part,
    text: TextOptions,
    /// For each order, the n-grams that the header states and those that were found.
    sizes: Vec<(usize, usize)>,
    entries: Entries,
    words: Interner,
    trailing: bool,
}

impl ArpaReader {
    /// For the file that messages call `source`.
    pub fn new(source: String) -> Self {
        Self { source, text: TextOptions::FOREIGN, ..Self::default() }
    }

    /// Reads the next lines.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.read_parts(block, job).map_err(|error| match error {
            Error::Input(message) => Error::Model(message),
            other => other,
        })
    }

    fn read_parts(&mut self, block: &Block, job: &Job) -> Result<()> {
        let mut rest = block.text;
        while !rest.is_empty() {
            if let Part::Ngrams(length) = self.part {
                let section;
                (section, rest) = rest.split_at(next_heading(rest));
                let parse = |row: &Row| match parse_entry(row, length) {
                    Some(value) => Ok((1..length + 1, value)),
                    None => Err(block.error_at(row.field(0), fault(row, length))),
                };
                self.sizes[length - 1].1 += self.entries.read(section, &mut self.words, job, parse)?;
            }
            let line;
            (line, rest) = rest.split_once('\n').unwrap_or((rest, ""));
            self.read_line(line.trim()).map_err(|cause| block.error_at(line, cause))?;
        }
        Ok(())
    }

    /// Reads any line but an n-gram's.
    fn read_line(&mut self, line: &str) -> std::result::Result<(), String> {
        let heading = line.strip_prefix('\\').and_then(|rest| rest.strip_suffix("-grams:")?.parse().ok());
        match (self.part, line, heading) {
            (_, "", _) => {}
            (Part::Preamble, "\\data\\", _) => self.part = Part::Sizes,
            (Part::Preamble, "iARPA", _) => {
                return Err(
                    "IRSTLM's iARPA has other numbers than ARPA; convert it with compile-lm --text yes"
                        .into(),
                );
            }
            (Part::Preamble, ..) => {
                if let Some(options) = line.strip_prefix(OPTIONS_COMMENT) {
                    let mut named = serde_json::from_str(options).unwrap_or_default();
                    name_first_tokenizer(&mut named);
                    self.text = serde_json::from_value(named)
                        .map_err(|error| format!("bad text options: {error}"))?;
                }
            }
            (Part::End, ..) => self.trailing = true,
            (_, "\\end\\", _) => self.part = Part::End,
            (.., Some(length)) if (1..=self.sizes.len()).contains(&length) => {
                self.part = Part::Ngrams(length);
            }
            (.., Some(length)) => {
                return Err(format!("the header does not announce n-grams of order {length}"));
            }
            (Part::Sizes, ..) => {
                let (order, size) =
                    (self.sizes.len() + 1, line.strip_prefix("ngram").and_then(|rest| rest.split_once('=')));
                let size = size.filter(|(stated, _)| stated.trim().parse() == Ok(order));
                let size = size.and_then(|(_, size)| size.trim().parse().ok());
                self.sizes.push((
                    size.ok_or_else(|| format!("expected \"ngram {order}=COUNT\" or \"\\1-grams:\""))?,
                    0,
                ));
                if order > MAX_ORDER {
                    return Err(format!("orders above {MAX_ORDER} are not supported"));
                }
            }
            (Part::Ngrams(_), ..) => {
                return Err("expected a heading such as \"\\2-grams:\" or \"\\end\\\"".into());
            }
        }
        Ok(())
    }

    /// Builds the model.
    pub fn finish(self, job: &Job) -> Result<Ngram> {
        let source = &self.source;
        if self.part == Part::Preamble {
            let advice = "a train command makes a model from text";
            return Err(Error::Model(format!("{source}: not a Corpuscle model or an ARPA file; {advice}")));
        }
        let wrong = (1..).zip(&self.sizes).find(|(_, (stated, found))| stated != found);
        let wrong = wrong.map(|(order, (stated, found))| {
            format!("{found} n-grams of order {order} where it states {stated}")
        });
        match wrong {
            _ if self.sizes.first().is_none_or(|&(_, found)| found == 0) => {
                return Err(Error::Model(format!(
                    "{source}: the ARPA file has no unigrams; it may be cut short"
                )));
            }
            _ if self.part != Part::End => {
                let detail = wrong.map(|wrong| format!(", and {wrong}")).unwrap_or_default();
                return Err(Error::Model(format!(
                    "{source}: the ARPA file is cut short: it has no \\end\\{detail}"
                )));
            }
            Some(wrong) => job.warn(format!("{source} has {wrong}")),
            None => {}
        }
        if self.trailing {
            job.warn(format!("{source}: the text after \\end\\ was not read"));
        }
        complete(source, self.entries, &self.words, self.sizes.len(), self.text, job)
    }
}

/// The start of the first line that begins with a backslash, or the end.
fn next_heading(text: &str) -> usize {
    let bytes = text.as_bytes();
    let heading = memchr_iter(b'\\', bytes).find_map(|at| {
        let before = bytes[..at].iter().rposition(|&byte| byte == b'\n' || !byte.is_ascii_whitespace());
        before.map_or(Some(0), |end| (bytes[end] == b'\n').then_some(end + 1))
    });
    heading.unwrap_or(text.len())
}

/// The probability and any back-off around the words, as one value.
#[inline(always)]
fn parse_entry(row: &Row, length: usize) -> Option<u64> {
    let number = |index| row.number(index).map(|value| if value < -HUGE { NEVER } else { value });
    let backoff = match row.width().checked_sub(length)? {
        1 => 0.0,
        2 => number(length + 1)?,
        _ => return None,
    };
    number(0).filter(|&prob| prob < HUGE && backoff < HUGE).map(|prob| to_value(prob, backoff))
}

#[cold]
fn fault(row: &Row, length: usize) -> String {
    let fields: Vec<&str> = (0..row.width().min(length + 4)).map(|index| row.field(index)).collect();
    let shown: String = fields.join(" ").chars().take(80).collect();
    format!("expected a log probability, {length} word(s) and perhaps a back-off, but found {shown:?}")
}
