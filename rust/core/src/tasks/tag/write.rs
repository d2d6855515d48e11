//! Writes a file's sentences with their predicted labels, in the file's own format or as JSON.

use std::io::Write;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{DecodeOptions, Decoded, Fields, Format, Tagger};
use crate::base::error::option_set;
use crate::base::runtime::Job;
use crate::formats::columns::Sentence;
use crate::text::{Block, MalformedLines};
use crate::{Error, Result};

/// What is written for each sentence.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct OutputOptions {
    /// The length of the N-best list. Each labelling is a column.
    pub nbest: usize,
    /// Whether each label is followed by its marginal probability.
    pub marginals: bool,
    /// Whether decoding is constrained to the labels that the input allows.
    pub constrained: bool,
    /// Whether to write a JSON object instead.
    pub json: bool,
}

impl Tagger {
    /// Tags a block of whole sentences, and returns the output in pieces. A faulty sentence is copied as it
    /// is, or is `null` in JSON.
    pub fn run(
        &self,
        block: &Block,
        fields: &Fields,
        options: OutputOptions,
        job: &Job,
    ) -> Result<(Vec<Vec<u8>>, MalformedLines)> {
        if let Some(label) =
            self.model.labels().iter().find(|label| !options.json && label.contains(['\t', '\n']))
        {
            let json = option_set("as_json", true);
            return Err(Error::Option(format!("the label {label:?} does not fit in a column; add {json}")));
        }
        let decode_options =
            DecodeOptions { nbest: options.nbest, probabilities: options.marginals || options.json };
        self.decode_block(
            block,
            fields,
            options.constrained,
            decode_options,
            job,
            |sentence, decoded, out: &mut Vec<u8>| match decoded {
                None if options.json => out.extend_from_slice(b"null\n"),
                None => copy_rest(sentence, 0, fields, out),
                Some(_) if options.json && sentence.is_empty() && fields.format != Format::Lines => {}
                Some(decoded) if options.json => self.write_json(sentence, &decoded, options, out),
                Some(decoded) => self.write_labels(sentence, &decoded, fields, options, out),
            },
        )
    }

    fn write_labels(
        &self,
        sentence: &Sentence,
        decoded: &Decoded,
        fields: &Fields,
        options: OutputOptions,
        out: &mut Vec<u8>,
    ) {
        let labels = self.model.labels();
        let mut copied = 0;
        for (position, (&line, &label)) in sentence.lines.iter().zip(&sentence.labels).enumerate() {
            let (replaced, separator) = match fields.format {
                Format::Conllu => (label, ""),
                Format::Lines => (label, "/"),
                Format::Crfsuite => (line, "\t"),
                Format::Columns => {
                    let trimmed = line.trim_end_matches(' ');
                    (
                        &line[trimmed.len()..],
                        if fields.tabs || fields.width == 1 || trimmed.contains('\t') { "\t" } else { " " },
                    )
                }
            };
            out.extend_from_slice(&sentence.text.as_bytes()[copied..sentence.range_of(replaced).start]);
            copied = sentence.range_of(replaced).end;
            for rank in 0..options.nbest {
                // Every line has the same columns, even if its sentence has fewer labellings.
                let predicted = decoded.paths.get(rank).map(|path| path[position] as usize);
                // The label of a line of features stands alone, as `crfsuite tag` prints it.
                out.extend(separator.bytes().filter(|_| rank > 0 || fields.format != Format::Crfsuite));
                out.extend_from_slice(predicted.map_or("_", |label| &labels[label]).as_bytes());
                if options.marginals {
                    let _ = write!(
                        out,
                        "{separator}{:.6}",
                        predicted.map_or(0.0, |label| decoded.marginals[position * labels.len() + label])
                    );
                }
            }
        }
        copy_rest(sentence, copied, fields, out);
    }

    fn write_json(&self, sentence: &Sentence, decoded: &Decoded, options: OutputOptions, out: &mut Vec<u8>) {
        let labels = self.model.labels();
        let rounded = |probability: f64| format!("{probability:.5e}").parse().unwrap_or(probability);
        let path = |rank: usize| {
            let names: Vec<_> = decoded.paths[rank].iter().map(|&label| &labels[label as usize]).collect();
            json!({"labels": names, "probability": rounded(decoded.probabilities[rank])})
        };
        let mut object = path(0);
        if let Some(columns) = self.columns() {
            object["tokens"] = sentence.cells.iter().step_by(columns.max(1)).copied().collect();
        }
        if options.nbest > 1 {
            object["nbest"] = (0..decoded.paths.len()).map(path).collect();
        }
        if options.marginals {
            let by_label = |row: &[f32]| {
                labels
                    .iter()
                    .zip(row)
                    .map(|(label, &probability)| (label, rounded(probability.into())))
                    .collect::<serde_json::Value>()
            };
            object["marginals"] = decoded.marginals.chunks(labels.len()).map(by_label).collect();
        }
        let _ = writeln!(out, "{object}");
    }
}

/// Copies a sentence's text from byte `copied` on.
fn copy_rest(sentence: &Sentence, copied: usize, fields: &Fields, out: &mut Vec<u8>) {
    out.extend_from_slice(&sentence.text.as_bytes()[copied..]);
    // Without a blank line, the next file would continue this sentence.
    out.extend((fields.format == Format::Conllu && sentence.is_unterminated()).then_some(b'\n'));
}
