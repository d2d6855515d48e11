//! JSON Lines as the documents of a corpus: records that pass through whole, and may lack their text.

use std::fmt;

use serde::Deserializer;
use serde::de::Visitor;

use super::{Value, each_field, parents_of, unescaped, with_nulls_for_nan};
use crate::text::{Block, Column, MalformedLines};

/// Which fields of each record to read.
#[derive(Clone, Copy)]
pub struct DocumentFields<'a> {
    /// The distinct fields. Those of the text come first.
    pub names: &'a [String],
    /// How many hold text, and so must be strings or null.
    pub text_count: usize,
    /// The names that no record may have.
    pub reserved: &'a [String],
    /// Whether an escape for half a character is read as U+FFFD, and is no fault.
    pub replaces: bool,
}

/// The records of a block, without its blank and its faulty lines.
#[derive(Default)]
pub struct Documents {
    /// The values of each field: a string as it reads, nothing for a null or a missing one, and else the JSON.
    pub columns: Vec<Column>,
    /// The number of each record's line.
    pub lines: Vec<usize>,
    /// The faulty lines.
    pub malformed: MalformedLines,
    /// Whether some record has a field of the text, if only as null.
    pub names_text: bool,
    /// The first line that has a reserved name, and that name.
    pub clash: Option<(usize, String)>,
}

impl DocumentFields<'_> {
    /// Reads a block on this thread.
    pub fn read(self, block: &Block) -> Documents {
        let parents: Vec<&str> = parents_of(self.names).collect();
        let mut documents = Documents::default();
        documents.columns.resize_with(self.names.len(), Column::default);
        documents.columns.iter_mut().take(1).for_each(|text| text.reserve(block.text.len()));
        for (number, line) in (block.first_line..).zip(block.lines()) {
            let row = documents.lines.len();
            let mut push = |line: &str, string_field| {
                each_field(line, "", string_field, &mut |name, value| {
                    self.take(name, value, number, &mut documents)?;
                    Ok(value.is_object() && parents.contains(&name))
                })
            };
            // The second try assumes nothing about the text's type, and so can tell what is wrong.
            let outcome = push(line, self.names.first().map(String::as_str))
                .or_else(|_| push(&with_nulls_for_nan(line), None));
            match outcome {
                Ok(()) => {
                    documents.lines.push(number);
                    let missing = documents.columns.iter_mut().filter(|column| column.strings().len() == row);
                    missing.for_each(|column| column.push(""));
                }
                Err(cause) => {
                    documents.columns.iter_mut().for_each(|column| column.truncate(row));
                    if !line.trim().is_empty() {
                        documents.malformed.add(|| (number, cause));
                    }
                }
            }
        }
        documents
    }

    /// Notes one field of the record on this `line`. Of two with one name the last counts.
    #[inline]
    fn take(self, name: &str, value: Value, line: usize, documents: &mut Documents) -> Result<(), String> {
        if self.reserved.iter().any(|reserved| reserved == name) {
            documents.clash.get_or_insert_with(|| (line, name.into()));
        }
        let Some(field) = self.names.iter().position(|wanted| wanted == name) else { return Ok(()) };
        let is_text = field < self.text_count;
        documents.names_text |= is_text;
        let column = &mut documents.columns[field];
        column.truncate(documents.lines.len());
        match value {
            Value::Text(text) => column.push(text),
            Value::Json("null") => column.push(""),
            Value::Json(json) if json.starts_with('"') && self.replaces => column.push(&lossy(json)?),
            Value::Json(json) if json.starts_with('"') => column.push(&unescaped(json)?),
            Value::Json(_) if is_text => return Err(format!("the field {name:?} is not a string")),
            Value::Json(json) => column.push(json),
        }
        Ok(())
    }
}

/// A JSON string, with U+FFFD for each half of a character.
fn lossy(string: &str) -> Result<String, String> {
    struct Lossy;

    impl Visitor<'_> for Lossy {
        type Value = String;

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("a string")
        }

        fn visit_bytes<E>(self, bytes: &[u8]) -> Result<String, E> {
            // Half a character comes as three bytes, of which the first is 0xED.
            let parts = bytes.utf8_chunks().flat_map(|chunk| {
                [chunk.valid(), if chunk.invalid().first() == Some(&0xed) { "\u{fffd}" } else { "" }]
            });
            Ok(parts.collect())
        }
    }

    serde_json::Deserializer::from_str(string).deserialize_bytes(Lossy).map_err(|error| error.to_string())
}

/// A line for each row of the `columns`, with a string under each of the `names`. A row of empty strings gives a
/// blank line.
pub fn write_records(names: &[String], columns: &[Vec<&str>]) -> Vec<u8> {
    let mut lines = Vec::new();
    for row in 0..columns.first().map_or(0, Vec::len) {
        if columns.iter().any(|column| !column[row].is_empty()) {
            for (index, (name, column)) in names.iter().zip(columns).enumerate() {
                lines.extend_from_slice(if index == 0 { b"{" } else { b", " });
                let _ = serde_json::to_writer(&mut lines, name);
                lines.extend_from_slice(b": ");
                let _ = serde_json::to_writer(&mut lines, column[row]);
            }
            lines.push(b'}');
        }
        lines.push(b'\n');
    }
    lines
}
