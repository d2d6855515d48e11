//! Writes a file's sentences with their predicted labels, in the file's own format or as JSON.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};

use super::text::rounded;
use super::{ChunkLabel, DecodeOptions, Decoded, Fields, Format, TaggedText, Tagger};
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

impl OutputOptions {
    fn decoding(self) -> DecodeOptions {
        DecodeOptions { nbest: self.nbest, probabilities: self.marginals || self.json }
    }
}

/// The fields of a JSON object, each as it is written.
type Object<'a> = BTreeMap<Cow<'a, str>, Cow<'a, RawValue>>;

fn raw<'a>(value: &impl Serialize) -> Cow<'a, RawValue> {
    Cow::Owned(to_raw_value(value).expect("these values have a form in JSON"))
}

/// A sentence as a text: its line if it has one, and otherwise its words with spaces between.
fn text_of<'a>(sentence: &Sentence<'a>, fields: &Fields) -> (Cow<'a, str>, Vec<Range<usize>>) {
    if fields.format == Format::Lines {
        let tokens = sentence.cells.iter().map(|word| sentence.range_of(word)).collect();
        return (sentence.text.trim_end_matches('\n').into(), tokens);
    }
    let mut text = String::new();
    let mut append = |word: &&str| {
        text.extend([if text.is_empty() { "" } else { " " }, word]);
        text.len() - word.len()..text.len()
    };
    let tokens = sentence.cells.iter().step_by(fields.inputs.len().max(1)).map(&mut append).collect();
    (text.into(), tokens)
}

impl Tagger {
    fn check_output(&self, options: OutputOptions) -> Result<()> {
        if let Some(label) =
            self.model.labels().iter().find(|label| !options.json && label.contains(['\t', '\n']))
        {
            let json = option_set("as_json", true);
            return Err(Error::Option(format!("the label {label:?} does not fit in a column; add {json}")));
        }
        Ok(())
    }

    /// Tags running text, and returns a line for each of `texts`. In JSON a line starts from the object among
    /// `records` that the text came from, if there is one.
    pub fn run_on_texts(
        &self,
        texts: &[&str],
        records: &[&str],
        options: OutputOptions,
        job: &Job,
    ) -> Result<Vec<Vec<u8>>> {
        self.check_output(options)?;
        let labels = self.model.labels();
        let chunk_labels = ChunkLabel::of_all(labels);
        self.tag_texts(texts, options.decoding(), job, |row, tagged| {
            let mut out = Vec::new();
            if options.json {
                let fields = records
                    .get(row)
                    .and_then(|record| serde_json::from_str::<BTreeMap<String, &RawValue>>(record).ok());
                let record = fields
                    .into_iter()
                    .flatten()
                    .map(|(name, value)| (name.into(), Cow::Borrowed(value)))
                    .collect();
                self.write_json(record, &tagged, &chunk_labels, options, &mut out);
                return out;
            }
            for (token, &label) in tagged.tokens.iter().zip(&tagged.decoded.paths[0]) {
                let space = if out.is_empty() { "" } else { " " };
                let parts = [space, &tagged.text[token.clone()], "/", &labels[label as usize]];
                parts.iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
            }
            out.push(b'\n');
            out
        })
    }

    /// Tags a block of whole sentences, and returns the output in pieces. A faulty sentence is copied as it
    /// is, or is `null` in JSON.
    pub fn run(
        &self,
        block: &Block,
        fields: &Fields,
        options: OutputOptions,
        job: &Job,
    ) -> Result<(Vec<Vec<u8>>, MalformedLines)> {
        self.check_output(options)?;
        let chunk_labels = ChunkLabel::of_all(self.model.labels());
        self.decode_block(
            block,
            fields,
            options.constrained,
            options.decoding(),
            job,
            |sentence, decoded, out: &mut Vec<u8>| match decoded {
                None if options.json => out.extend_from_slice(b"null\n"),
                None => copy_rest(sentence, 0, fields, out),
                Some(_) if options.json && sentence.is_empty() && fields.format != Format::Lines => {}
                Some(decoded) if options.json => {
                    let (text, tokens) = text_of(sentence, fields);
                    self.write_json(
                        Object::new(),
                        &TaggedText { text: &text, tokens, decoded },
                        &chunk_labels,
                        options,
                        out,
                    );
                }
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

    /// Appends `object` with what was found in a text.
    fn write_json(
        &self,
        mut object: Object,
        tagged: &TaggedText,
        chunk_labels: &[ChunkLabel],
        options: OutputOptions,
        out: &mut Vec<u8>,
    ) {
        let TaggedText { text, tokens, decoded } = tagged;
        let labels = self.model.labels();
        let names = |rank: usize| {
            decoded.paths[rank].iter().map(|&label| &labels[label as usize]).collect::<Vec<_>>()
        };
        let probability = |rank: usize| rounded(decoded.probabilities[rank]);
        object.insert("labels".into(), raw(&names(0)));
        object.insert("probability".into(), raw(&probability(0)));
        if self.columns().is_some() {
            object.insert(
                "tokens".into(),
                raw(&tokens.iter().map(|token| &text[token.clone()]).collect::<Vec<_>>()),
            );
            object.insert("spans".into(), raw(&Self::spans(chunk_labels, tagged)));
            object.entry("text".into()).or_insert_with(|| raw(text));
        }
        if options.nbest > 1 {
            let path = |rank: usize| json!({"labels": names(rank), "probability": probability(rank)});
            object.insert("nbest".into(), raw(&(0..decoded.paths.len()).map(path).collect::<Vec<_>>()));
        }
        if options.marginals {
            let by_label = |row: &[f32]| {
                labels
                    .iter()
                    .zip(row)
                    .map(|(label, &probability)| (label, rounded(probability.into())))
                    .collect::<serde_json::Value>()
            };
            let marginals: Vec<_> = decoded.marginals.chunks(labels.len()).map(by_label).collect();
            object.insert("marginals".into(), raw(&marginals));
        }
        let _ = serde_json::to_writer(&mut *out, &object);
        out.push(b'\n');
    }
}

/// Copies a sentence's text from byte `copied` on.
fn copy_rest(sentence: &Sentence, copied: usize, fields: &Fields, out: &mut Vec<u8>) {
    out.extend_from_slice(&sentence.text.as_bytes()[copied..]);
    // Without a blank line, the next file would continue this sentence.
    out.extend((fields.format == Format::Conllu && sentence.is_unterminated()).then_some(b'\n'));
}
