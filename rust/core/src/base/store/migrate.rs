//! Reading and writing the version of the tokeniser in a file's description.
//!
//! Format 1 had only the first version, and did not name it. No file names that version, so that a model of
//! format 1 keeps its size; in memory, all text options name their version.

use serde_json::{Map, Value};

const VERSION: &str = "tokenizer_version";

/// Names the first version in all text options that name none, in a description that has been read.
pub(crate) fn name_first_tokenizer(description: &mut Value) {
    each_text_options(description, &|options| _ = options.entry(VERSION).or_insert(1.into()));
}

/// Removes every mention of the first version from a description that is to be written.
pub(crate) fn omit_first_tokenizer(mut description: Value) -> Value {
    each_text_options(&mut description, &|options| {
        options.retain(|name, value| name != VERSION || value != 1);
    });
    description
}

fn each_text_options(value: &mut Value, change: &impl Fn(&mut Map<String, Value>)) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| each_text_options(item, change)),
        Value::Object(fields) => {
            fields.values_mut().for_each(|field| each_text_options(field, change));
            if fields.get("tokenize").is_some_and(Value::is_string) {
                change(fields);
            }
        }
        _ => {}
    }
}
