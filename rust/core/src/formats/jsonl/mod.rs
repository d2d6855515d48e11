//! The reader of JSON records. An array of records is first rewritten as JSON Lines.

mod documents;

use std::borrow::Cow;
use std::fmt;

use crate::base::runtime::parallel::prelude::*;
use foldhash::{HashMap, HashSet};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

pub use self::documents::{DocumentFields, Documents, write_records};
use crate::text::{Block, Column, Lines, MalformedLines, pieces};

/// How deep the arrays and objects of a record may be nested.
const MAX_DEPTH: usize = 100;

/// The values of the distinct `fields` in each line's record; `a.b` also names `b` inside `a`.
///
/// The first `required` fields must be strings. In the others null is empty, and any other value is its JSON.
/// A blank line and a faulty record have empty values.
///
/// ```
/// use corpuscle_core::formats::jsonl::read_fields;
/// use corpuscle_core::text::Block;
///
/// let block = Block::new(r#"{"text": "a fine film", "user": {"age": 41}}"#);
/// let (columns, faults) = read_fields(&block, &["text".into(), "user.age".into()], 1);
/// assert_eq!(columns[0].strings().next(), Some("a fine film"));
/// assert_eq!(columns[1].strings().next(), Some("41"));
/// assert_eq!(faults.count, 0);
/// ```
pub fn read_fields(block: &Block, fields: &[String], required: usize) -> (Vec<Column>, MalformedLines) {
    let indices: HashMap<&str, usize> = fields.iter().map(String::as_str).zip(0..).collect();
    let parents: HashSet<&str> = parents_of(fields).collect();
    let push_record = |line: &str, string_field: Option<&str>, row: usize, columns: &mut [Column]| {
        each_field(line, "", string_field, &mut |name, value| {
            // Mostly one field is wanted, and comparing is quicker than hashing.
            let index = if let [only] = fields { (only == name).then_some(&0) } else { indices.get(name) };
            if let Some(&field) = index {
                columns[field].truncate(row);
                match value {
                    Value::Text(text) => columns[field].push(text),
                    Value::Json(json) if json.starts_with('"') => columns[field].push(&unescaped(json)?),
                    Value::Json("null") if field < required => {
                        return Err(format!("the field {name:?} is null"));
                    }
                    Value::Json(_) if field < required => {
                        return Err(format!("the field {name:?} is not a string"));
                    }
                    Value::Json(json) => columns[field].push(if json == "null" { "" } else { json }),
                }
            }
            Ok(value.is_object() && parents.contains(name))
        })?;
        match (0..required).find(|&field| columns[field].strings().len() == row) {
            Some(field) => {
                Err(format!("the record has no field {:?}, only {:?}", fields[field], field_names(line, 12)))
            }
            None => Ok(()),
        }
    };
    let read_piece = |lines: &str| {
        let mut columns: Vec<Column> = fields.iter().map(|_| Column::default()).collect();
        columns.iter_mut().take(1).for_each(|text| text.reserve(lines.len()));
        let mut faults = MalformedLines::default();
        for (row, line) in Lines::Joined(lines).enumerate() {
            // The second try assumes nothing about the field's type, and so can tell what is wrong.
            let outcome =
                push_record(line, fields[..required].first().map(String::as_str), row, &mut columns)
                    .or_else(|_| push_record(&with_nulls_for_nan(line), None, row, &mut columns));
            if let Err(cause) = outcome {
                columns.iter_mut().for_each(|column| column.truncate(row));
                if !line.trim().is_empty() {
                    faults.add(|| (block.line_of(line), cause));
                }
            }
            columns
                .iter_mut()
                .filter(|column| column.strings().len() == row)
                .for_each(|column| column.push(""));
        }
        (columns, faults)
    };
    let (parts, faults) = MalformedLines::gather(
        pieces(block.text).collect::<Vec<_>>().into_par_iter().map(read_piece).collect(),
    );
    (
        (0..fields.len()).map(|field| Column::concat(parts.iter().map(|columns| &columns[field]))).collect(),
        faults,
    )
}

/// The names of the objects that these fields lie in.
fn parents_of(fields: &[String]) -> impl Iterator<Item = &str> {
    fields.iter().flat_map(|field| field.match_indices('.').map(|(dot, _)| &field[..dot]))
}

/// The first `limit` field names that the records of `lines` have, in order. A nested field is named as `a.b`.
pub fn field_names(lines: &str, limit: usize) -> Vec<String> {
    let mut names = Vec::new();
    let mut seen = HashSet::default();
    let mut note = |name: &str, value: Value| {
        if names.len() < limit && !value.is_object() && !seen.contains(name) {
            seen.insert(name.to_owned());
            names.push(name.to_owned());
        }
        Ok(true)
    };
    for line in Lines::Joined(lines) {
        // A faulty record is reported when its values are read.
        let _ = each_field(line, "", None, &mut note)
            .or_else(|_| each_field(&with_nulls_for_nan(line), "", None, &mut note));
    }
    names
}

/// The value of a field.
#[derive(Clone, Copy)]
enum Value<'a> {
    /// A string that has been decoded.
    Text(&'a str),
    /// Any value, as it is written.
    Json(&'a str),
}

impl Value<'_> {
    fn is_object(self) -> bool {
        matches!(self, Self::Json(json) if json.starts_with('{'))
    }
}

/// Takes a field's name and value. If it answers true for an object, the fields inside follow.
type Visit<'v> = dyn FnMut(&str, Value) -> Result<bool, String> + 'v;

/// Calls `visit` with each field of `object`. The `string_field` must be a string, and is decoded in the one
/// pass that finds its end.
fn each_field(
    object: &str,
    prefix: &str,
    string_field: Option<&str>,
    visit: &mut Visit,
) -> Result<(), String> {
    let mut reader = serde_json::Deserializer::from_str(object);
    let outcome = reader.deserialize_map(Fields { prefix, string_field, visit });
    let outcome = outcome.and_then(|outcome| reader.end().map(|()| outcome));
    outcome.map_err(|error| format!("not a JSON object ({})", error.to_string().replace("line 1 ", "")))?
}

/// Goes through the fields of an object without building their values.
struct Fields<'a, 'v> {
    prefix: &'a str,
    string_field: Option<&'a str>,
    visit: &'a mut Visit<'v>,
}

/// A string that is copied only if it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl Fields<'_, '_> {
    fn visit_json(&mut self, name: Cow<str>, json: &str) -> Result<(), String> {
        let mut nesting = Nesting::default();
        let may_be_deep = json.len() >= 2 * MAX_DEPTH && json.starts_with(['{', '[']);
        if may_be_deep && json.bytes().any(|byte| nesting.step(byte) >= MAX_DEPTH) {
            return Err(format!("the record is nested deeper than the limit of {MAX_DEPTH} levels"));
        }
        let name = if self.prefix.is_empty() { name } else { format!("{}.{name}", self.prefix).into() };
        let goes_inside = (self.visit)(&name, Value::Json(json))? && json.starts_with('{');
        if goes_inside { each_field(json, &name, None, self.visit) } else { Ok(()) }
    }
}

impl<'de> Visitor<'de> for Fields<'_, '_> {
    type Value = Result<(), String>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut record: A) -> Result<Self::Value, A::Error> {
        let mut outcome = Ok(());
        while let Some(Text(name)) = record.next_key()? {
            if self.string_field == Some(&name) {
                let Text(text) = record.next_value()?;
                outcome = outcome.and_then(|()| (self.visit)(&name, Value::Text(&text)).map(drop));
            } else {
                let json: &RawValue = record.next_value()?;
                outcome = outcome.and_then(|()| self.visit_json(name, json.get()));
            }
        }
        Ok(outcome)
    }
}

fn unescaped(string: &str) -> Result<Cow<'_, str>, String> {
    let text = serde_json::from_str(string).map(|Text(text)| text);
    text.map_err(|_| "a string has an escape for half a character, such as a cut emoji".into())
}

/// Replaces the `NaN` and `Infinity` that Python writes, and JSON lacks, with `null`.
fn with_nulls_for_nan(line: &str) -> String {
    let mut nesting = Nesting::default();
    let mend = |part: &str| {
        let quoted = nesting.in_string;
        part.bytes().for_each(|byte| _ = nesting.step(byte));
        let words = if quoted { &[][..] } else { &["NaN", "-Infinity", "Infinity"] };
        words.iter().fold(part.to_owned(), |part, word| part.replace(word, "null"))
    };
    line.split_inclusive('"').map(mend).collect()
}

/// Follows the brackets and the strings of JSON, byte by byte.
#[derive(Clone, Copy, Default)]
pub struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// Whether a record that is a bare number or the like has begun.
    in_scalar: bool,
}

impl Nesting {
    /// The depth after `byte`.
    #[inline]
    fn step(&mut self, byte: u8) -> usize {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => self.escaped = byte == b'\\',
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.depth
    }

    /// Whether no bracket is open.
    pub fn is_closed(&self) -> bool {
        self.depth == 0
    }

    /// Rewrites the next chunk of an array of records, or of records over many lines, with a record on each line.
    /// A record that is a bare string becomes the field `text`.
    pub fn rewrite_as_lines(&mut self, chunk: &[u8], is_array: bool) -> Vec<u8> {
        let mut lines = Vec::with_capacity(chunk.len());
        let record_depth = usize::from(is_array);
        for &byte in chunk {
            let before = *self;
            let was_between = before.depth <= record_depth;
            let is_between = self.step(byte) <= record_depth;
            match (before.in_string, self.in_string) {
                (false, true) if is_between => lines.extend(br#"{"text":""#),
                (true, false) if is_between => lines.extend(b"\"}\n"),
                (false, false) if was_between && is_between && b"[], \t\r\n".contains(&byte) => {
                    lines.extend(std::mem::take(&mut self.in_scalar).then_some(b'\n'));
                }
                (false, false) if was_between && is_between => {
                    self.in_scalar = true;
                    lines.push(byte);
                }
                _ if is_between && !was_between => lines.extend([byte, b'\n']),
                _ => lines.push(if matches!(byte, b'\n' | b'\r') { b' ' } else { byte }),
            }
        }
        lines
    }
}
