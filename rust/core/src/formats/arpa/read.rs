//! Reads ARPA files in the variants that different tools write.

use std::ops::Range;

use memchr::memchr_iter;

use super::{LOG_ZERO, OPTIONS_COMMENT};
use crate::base::store::name_first_tokenizer;
use crate::text::{Block, Row, TextOptions};
use crate::{Error, Result};

/// Sums of numbers beyond this could overflow. A number below its negative stands for the logarithm of zero.
const MAX_MAGNITUDE: f32 = 1e25;

/// The part of the file that the next line belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Preamble,
    Header,
    /// The section of the n-grams of this order.
    Section(usize),
    End,
}

/// The number of n-grams of one order.
struct SectionSize {
    /// What the header says.
    stated: usize,
    /// What the file has held so far.
    actual: usize,
}

/// What a file says besides its entries.
pub struct Header {
    /// The length of the longest n-grams.
    pub order: usize,
    /// How text is split into the model's words.
    pub text: TextOptions,
}

/// Consecutive lines of one section, still unparsed, so that the caller can split them among threads.
pub struct Section<'a> {
    /// The lines.
    pub text: &'a str,
    /// The length of the n-grams.
    pub order: usize,
    block: &'a Block<'a>,
}

/// One line of a section.
pub struct Entry {
    /// The fields of the line that are the n-gram's words.
    pub words: Range<usize>,
    /// The log10 probability.
    pub log_prob: f32,
    /// The log10 back-off, which is zero if the line has none.
    pub backoff: f32,
}

impl Section<'_> {
    /// Parses a line of [`Self::text`] that has been split into fields.
    #[inline(always)]
    pub fn parse_entry(&self, row: &Row) -> Result<Entry> {
        parse_entry(row, self.order).ok_or_else(|| self.malformed(row))
    }

    #[cold]
    fn malformed(&self, row: &Row) -> Error {
        let order = self.order;
        let fields: Vec<&str> = (0..row.width().min(order + 4)).map(|index| row.field(index)).collect();
        let shown: String = fields.join(" ").chars().take(80).collect();
        let cause = format!(
            "expected a log probability, {order} word(s) and perhaps a back-off, but found {shown:?}"
        );
        self.block.error_at(row.field(0), cause)
    }
}

#[inline(always)]
fn parse_entry(row: &Row, order: usize) -> Option<Entry> {
    let number = |index| row.number(index).map(|value| if value < -MAX_MAGNITUDE { LOG_ZERO } else { value });
    let backoff = match row.width().checked_sub(order)? {
        1 => 0.0,
        2 => number(order + 1)?,
        _ => return None,
    };
    let log_prob = number(0).filter(|&log_prob| log_prob < MAX_MAGNITUDE && backoff < MAX_MAGNITUDE)?;
    Some(Entry { words: 1..order + 1, log_prob, backoff })
}

/// Follows the structure of an ARPA file, block by block, and hands its sections to the caller.
pub struct Reader {
    source: String,
    max_order: usize,
    part: Part,
    text: TextOptions,
    /// The size of each order's section.
    sizes: Vec<SectionSize>,
    has_text_after_end: bool,
}

impl Reader {
    /// A reader for the file that messages call `source`. It refuses n-grams longer than `max_order`.
    pub fn new(source: String, max_order: usize) -> Self {
        Self {
            source,
            max_order,
            part: Part::Preamble,
            text: TextOptions::FOREIGN,
            sizes: Vec::new(),
            has_text_after_end: false,
        }
    }

    /// The name of the file in messages.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The number of n-grams of each order, as far as the header has stated them.
    pub fn stated_sizes(&self) -> Vec<usize> {
        self.sizes.iter().map(|size| size.stated).collect()
    }

    /// Reads the next lines. `read_entries` gets each run of entries among them, and returns how many it held.
    pub fn read(&mut self, block: &Block, read_entries: impl FnMut(&Section) -> Result<usize>) -> Result<()> {
        // An ARPA file is a model, so its faults are those of a model and not of input text.
        self.read_parts(block, read_entries).map_err(|error| match error {
            Error::Input(message) => Error::Model(message),
            other => other,
        })
    }

    fn read_parts(
        &mut self,
        block: &Block,
        mut read_entries: impl FnMut(&Section) -> Result<usize>,
    ) -> Result<()> {
        let mut rest = block.text;
        while !rest.is_empty() {
            if let Part::Section(order) = self.part {
                let text;
                (text, rest) = rest.split_at(next_heading(rest));
                self.sizes[order - 1].actual += read_entries(&Section { text, order, block })?;
            }
            let line;
            (line, rest) = rest.split_once('\n').unwrap_or((rest, ""));
            self.read_line(line.trim()).map_err(|cause| block.error_at(line, cause))?;
        }
        Ok(())
    }

    /// Reads any line but an entry.
    fn read_line(&mut self, line: &str) -> std::result::Result<(), String> {
        let heading = line.strip_prefix('\\').and_then(|rest| rest.strip_suffix("-grams:")?.parse().ok());
        match (self.part, line, heading) {
            (_, "", _) => {}
            (Part::Preamble, "\\data\\", _) => self.part = Part::Header,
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
            (Part::End, ..) => self.has_text_after_end = true,
            (_, "\\end\\", _) => self.part = Part::End,
            (.., Some(order)) if (1..=self.sizes.len()).contains(&order) => {
                self.part = Part::Section(order);
            }
            (.., Some(order)) => {
                return Err(format!("the header does not announce n-grams of order {order}"));
            }
            (Part::Header, ..) => {
                let order = self.sizes.len() + 1;
                let stated = parse_size(line, order)
                    .ok_or_else(|| format!("expected \"ngram {order}=COUNT\" or \"\\1-grams:\""))?;
                self.sizes.push(SectionSize { stated, actual: 0 });
                if order > self.max_order {
                    return Err(format!("orders above {} are not supported", self.max_order));
                }
            }
            (Part::Section(_), ..) => {
                return Err("expected a heading such as \"\\2-grams:\" or \"\\end\\\"".into());
            }
        }
        Ok(())
    }

    /// Checks that the file was whole. `warn` gets the faults that leave it usable.
    pub fn finish(&self, mut warn: impl FnMut(String)) -> Result<Header> {
        let source = &self.source;
        if self.part == Part::Preamble {
            return Err(Error::Model(format!(
                "{source}: not a Corpuscle model or an ARPA file, nor a model of KenLM, fastText or CRFsuite; \
                 a train command makes a model from text"
            )));
        }
        if self.sizes.first().is_none_or(|unigrams| unigrams.actual == 0) {
            return Err(Error::Model(format!(
                "{source}: the ARPA file has no unigrams; it may be cut short"
            )));
        }
        let mismatch = (1..).zip(&self.sizes).find(|(_, size)| size.stated != size.actual);
        let mismatch = mismatch.map(|(order, SectionSize { stated, actual })| {
            format!("{actual} n-grams of order {order} where it states {stated}")
        });
        if self.part != Part::End {
            let detail = mismatch.map(|mismatch| format!(", and {mismatch}")).unwrap_or_default();
            return Err(Error::Model(format!(
                "{source}: the ARPA file is cut short: it has no \\end\\{detail}"
            )));
        }
        if let Some(mismatch) = mismatch {
            warn(format!("{source} has {mismatch}"));
        }
        if self.has_text_after_end {
            warn(format!("{source}: the text after \\end\\ was not read"));
        }
        Ok(Header { order: self.sizes.len(), text: self.text })
    }
}

/// The count in the header's line `ngram ORDER=COUNT`, if the line is that of `order`.
fn parse_size(line: &str, order: usize) -> Option<usize> {
    let (stated_order, count) = line.strip_prefix("ngram")?.split_once('=')?;
    count.trim().parse().ok().filter(|_| stated_order.trim().parse() == Ok(order))
}

/// The start of the first line that begins with a backslash, or the end.
fn next_heading(text: &str) -> usize {
    let bytes = text.as_bytes();
    let heading = memchr_iter(b'\\', bytes).find_map(|backslash| {
        let before =
            bytes[..backslash].iter().rposition(|&byte| byte == b'\n' || !byte.is_ascii_whitespace());
        before.map_or(Some(0), |end| (bytes[end] == b'\n').then_some(end + 1))
    });
    heading.unwrap_or(text.len())
}
