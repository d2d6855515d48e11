//! A file with its labels added.

use std::io::Write;

use serde::Deserialize;
use serde_json::json;

use super::columns::Paragraph;
use super::{Answer, Fields, Format, Question, Tagger};
use crate::base::runtime::Job;
use crate::text::{Block, Faults};
use crate::{Error, Result};

/// What is written for each sentence.
#[derive(Clone, Copy, Deserialize)]
pub struct Report {
    /// How many of the best labellings. Each is a column.
    pub nbest: usize,
    /// Whether a label is followed by its probability.
    pub marginals: bool,
    /// Whether to keep to the labels of the input.
    pub constrained: bool,
    /// Whether to write a JSON object instead.
    pub json: bool,
}

impl Tagger {
    /// The lines of a block of whole sentences, with their labels, in pieces. A faulty sentence stays
    /// as it is, or is `null`.
    pub fn run(
        &self,
        block: &Block,
        fields: &Fields,
        report: Report,
        job: &Job,
    ) -> Result<(Vec<Vec<u8>>, Faults)> {
        if let Some(label) = self.model.labels().iter().find(|own| !report.json && own.contains(['\t', '\n']))
        {
            return Err(Error::Option(format!("the label {label:?} does not fit in a column; add --json")));
        }
        let question = Question { paths: report.nbest, probabilities: report.marginals || report.json };
        self.each_read(
            block,
            (fields, report.constrained),
            question,
            job,
            |own, answer, out: &mut Vec<u8>| match answer {
                None if report.json => out.extend_from_slice(b"null\n"),
                None => finish(own, 0, fields, out),
                Some(_) if report.json && own.lines.is_empty() && fields.format != Format::Lines => {}
                Some(answer) if report.json => self.write_json(own, &answer, report, out),
                Some(answer) => self.write_labels(own, &answer, fields, report, out),
            },
        )
    }

    fn write_labels(
        &self,
        own: &Paragraph,
        answer: &Answer,
        fields: &Fields,
        report: Report,
        out: &mut Vec<u8>,
    ) {
        let (labels, mut done) = (self.model.labels(), 0);
        for (position, (&line, &label)) in own.lines.iter().zip(&own.labels).enumerate() {
            let (replaced, separator) = match fields.format {
                Format::Conllu => (label, ""),
                Format::Lines => (label, "/"),
                Format::Columns => {
                    let kept = line.trim_end_matches(' ');
                    (
                        &line[kept.len()..],
                        if fields.tabs || fields.width == 1 || kept.contains('\t') { "\t" } else { " " },
                    )
                }
            };
            out.extend_from_slice(&own.text.as_bytes()[done..own.place(replaced).start]);
            done = own.place(replaced).end;
            for rank in 0..report.nbest {
                // Every line has the same columns, even if its sentence has fewer labellings.
                let found = answer.paths.get(rank).map(|path| path[position] as usize);
                out.extend_from_slice(separator.as_bytes());
                out.extend_from_slice(found.map_or("_", |label| &labels[label]).as_bytes());
                if report.marginals {
                    let _ = write!(
                        out,
                        "{separator}{:.6}",
                        found.map_or(0.0, |label| answer.marginals[position * labels.len() + label])
                    );
                }
            }
        }
        finish(own, done, fields, out);
    }

    fn write_json(&self, own: &Paragraph, answer: &Answer, report: Report, out: &mut Vec<u8>) {
        let (labels, sentence) = (self.model.labels(), &own.sentence);
        let rounded = |share: f64| format!("{share:.5e}").parse().unwrap_or(share);
        let path = |rank: usize| {
            let names: Vec<_> = answer.paths[rank].iter().map(|&label| &labels[label as usize]).collect();
            json!({"labels": names, "probability": rounded(answer.probabilities[rank])})
        };
        let mut object = path(0);
        object["tokens"] =
            sentence.cells.iter().step_by(self.description.columns.max(1)).map(|cell| cell.0).collect();
        if report.nbest > 1 {
            object["nbest"] = (0..answer.paths.len()).map(path).collect();
        }
        if report.marginals {
            let shares = |row: &[f32]| {
                labels
                    .iter()
                    .zip(row)
                    .map(|(label, &share)| (label, rounded(share.into())))
                    .collect::<serde_json::Value>()
            };
            object["marginals"] = answer.marginals.chunks(labels.len()).map(shares).collect();
        }
        let _ = writeln!(out, "{object}");
    }
}

/// Copies a sentence's text from byte `done` on.
fn finish(own: &Paragraph, done: usize, fields: &Fields, out: &mut Vec<u8>) {
    out.extend_from_slice(&own.text.as_bytes()[done..]);
    // Without a blank line, the next file would go on with this sentence.
    out.extend((fields.format == Format::Conllu && own.is_open()).then_some(b'\n'));
}
