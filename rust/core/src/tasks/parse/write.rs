//! Trees as CoNLL-U.

use std::io::Write;

use super::read::{DEPREL, HEAD, MISC, Read, WIDTH};
use super::{Parsed, Parser, Request};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::{Block, Faults};

/// The key in the column MISC for the probability of a word's link.
const POSTERIOR: &str = "HeadProb=";

/// The items of a cell of MISC, less the probability of an earlier link.
fn others(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('|').filter(|own| !matches!(*own, "_" | "") && !own.starts_with(POSTERIOR))
}

impl Parser {
    /// Appends the row of one word, without its line end.
    fn write_row(&self, cells: [&str; WIDTH], word: usize, parsed: &Parsed, out: &mut Vec<u8>) {
        for (column, cell) in cells.into_iter().enumerate() {
            out.extend((column > 0).then_some(b'\t'));
            let _ = match column {
                HEAD => write!(out, "{}", parsed.heads[word]),
                DEPREL => out.write_all(parsed.relations[word].as_bytes()),
                MISC if !parsed.posteriors.is_empty() => {
                    let share = parsed.posteriors[word]
                        .iter()
                        .find(|own| own.0 == parsed.heads[word])
                        .map_or(0.0, |own| own.1);
                    write!(
                        out,
                        "{}{POSTERIOR}{share:.4}",
                        others(cell).flat_map(|own| [own, "|"]).collect::<String>()
                    )
                }
                MISC if cell.contains(POSTERIOR) => {
                    let kept: Vec<&str> = others(cell).collect();
                    write!(out, "{}", if kept.is_empty() { "_".into() } else { kept.join("|") })
                }
                _ if Some(column) == self.description.column => out.write_all(parsed.tags[word].as_bytes()),
                _ => out.write_all(if cell.is_empty() { b"_" } else { cell.as_bytes() }),
            };
        }
    }

    /// The CoNLL-U of a block of whole sentences, in pieces. All that is not predicted passes through.
    pub fn run(
        &self,
        block: &Block,
        conllu: bool,
        request: Request,
        job: &Job,
    ) -> Result<(Vec<Vec<u8>>, Faults)> {
        let take = |own: &Read, parsed: Parsed, (out, line): &mut (Vec<u8>, Option<usize>)| {
            let (paragraph, mut done) = (&own.paragraph, 0);
            if conllu {
                for (word, place) in paragraph.lines.iter().map(|line| paragraph.place(line)).enumerate() {
                    out.extend_from_slice(
                        &paragraph.text.as_bytes()[std::mem::replace(&mut done, place.end)..place.start],
                    );
                    self.write_row(
                        std::array::from_fn(|column| paragraph.cell(word * WIDTH + column)),
                        word,
                        &parsed,
                        out,
                    );
                }
                if !paragraph.text.trim_ascii().is_empty() {
                    // The last line stays whole, even if its last cell is blank.
                    let (rest, blank) =
                        paragraph.text[done..].split_at(paragraph.text[done..].trim_ascii_end().len());
                    let _ = writeln!(out, "{rest}{}\n", blank.lines().next().unwrap_or_default());
                }
                return;
            }
            let number = *line.insert(line.map_or_else(|| block.line_of(paragraph.text), |last| last + 1));
            if own.len() > 0 {
                let _ = writeln!(out, "# sent_id = {number}\n# text = {}", paragraph.lines.join(" "));
                for (word, form) in paragraph.lines.iter().enumerate() {
                    let (id, mut cells) = ((word + 1).to_string(), ["_"; WIDTH]);
                    cells[..2].copy_from_slice(&[&id, form]);
                    self.write_row(cells, word, &parsed, out);
                    out.push(b'\n');
                }
                out.push(b'\n');
            }
        };
        let (pieces, faults) = self.each_parsed(block, [conllu, false], request, job, take)?;
        Ok((pieces.into_iter().map(|own| own.0).collect(), faults))
    }
}
