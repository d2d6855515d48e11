//! Takes one text field out of each record of a JSON Lines file.

use std::fmt;

use rayon::prelude::*;
use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

use super::{Block, Faults, Lines};

/// The documents of a block, one line for each of its lines.
#[derive(Default)]
pub struct Documents {
    /// The texts, with their own line breaks turned into `\r`, and a lone `\r` into a space. A
    /// faulty record gives a blank line.
    pub text: String,
    /// The faulty records.
    pub faults: Faults,
}

/// The string at `field` of each record. `a.b` names a field `a.b`, or else `b` inside `a`.
pub fn extract(block: &Block, field: &str) -> Documents {
    let read = |lines: Lines<'_>| {
        let (mut text, mut faults) = (String::new(), Faults::default());
        for line in lines {
            if !line.trim_ascii().is_empty() {
                match read_record(line, field) {
                    Ok(found) => push_document(&found, &mut text),
                    Err(cause) => faults.add(|| (block.line_of(line), cause)),
                }
            }
            text.push('\n');
        }
        Documents { text, faults }
    };
    let pieces: Vec<Documents> = block.lines().pieces().into_par_iter().map(read).collect();
    let text = pieces.iter().map(|piece| piece.text.as_str()).collect::<Vec<_>>().concat();
    let mut faults = Faults::default();
    pieces.into_iter().for_each(|piece| faults.extend(piece.faults));
    Documents { text, faults }
}

fn push_document(document: &str, text: &mut String) {
    for (index, line) in Lines::Joined(document).enumerate() {
        if index > 0 {
            text.push('\r');
        }
        let line = line.strip_suffix('\r').unwrap_or(line);
        if line.contains('\r') {
            text.push_str(&line.replace('\r', " "));
        } else {
            text.push_str(line);
        }
    }
}

fn read_record(line: &str, field: &str) -> Result<String, String> {
    let mut reader = serde_json::Deserializer::from_str(line);
    let found = reader.deserialize_map(Field(field)).and_then(|found| reader.end().map(|()| found));
    match found {
        Ok(Some(Value::String(text))) => Ok(text),
        Ok(Some(_)) => Err(format!("the field {field:?} is not a string")),
        Ok(None) => {
            let record: serde_json::Map<_, _> = serde_json::from_str(line).unwrap_or_default();
            let names: Vec<_> = record.keys().take(12).collect();
            Err(format!("the record has no field {field:?}, only {names:?}; name one with --field"))
        }
        Err(error) if error.to_string().contains("surrogate") || error.to_string().contains("hex escape") => {
            Err("the text has an escape for half a character, such as a cut emoji".into())
        }
        Err(error) => match without_nan(line) {
            mended if mended != line => read_record(&mended, field),
            _ => Err(format!("not a JSON object ({})", error.to_string().replace("line 1 ", ""))),
        },
    }
}

/// Python writes `NaN` and `Infinity`, which JSON lacks. Outside strings they become numbers.
fn without_nan(line: &str) -> String {
    let mut quoted = false;
    let mend = |part: &str| {
        let mended = if quoted { part.to_owned() } else { part.replace("NaN", "0").replace("Infinity", "0") };
        let escapes = part.bytes().rev().skip(1).take_while(|&byte| byte == b'\\').count();
        quoted = !quoted || escapes % 2 == 1;
        mended
    };
    line.split_inclusive('"').map(mend).collect()
}

/// Builds only the value that is wanted, and skips the others.
struct Field<'a>(&'a str);

impl<'de> Visitor<'de> for Field<'_> {
    type Value = Option<Value>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut record: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some(name) = record.next_key::<String>()? {
            if name == self.0 {
                found = Some(record.next_value()?);
            } else if let Some(path) = self.0.strip_prefix(&name).and_then(|rest| rest.strip_prefix('.')) {
                let outer: Value = record.next_value()?;
                found =
                    found.or_else(|| path.split('.').try_fold(&outer, |value, key| value.get(key)).cloned());
            } else {
                record.next_value::<IgnoredAny>()?;
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_gives_one_line() {
        let lines =
            [r#"{"n": [NaN, "\""], "a": {"b": "x\r\ny\n"}}"#, "", r#"{"c": 1}"#, "{", r#"{"a.b": "\u00e9"}"#];
        let found = extract(&Block::new(&lines.join("\n")), "a.b");
        assert_eq!((found.text.as_str(), found.faults.count), ("x\ry\n\n\n\né\n", 2));
        let (line, cause) = found.faults.first.unwrap();
        assert!(line == 3 && cause.contains(r#"only ["c"]"#));
    }
}
