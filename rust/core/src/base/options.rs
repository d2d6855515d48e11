//! Reading options from JSON, and refusing any that the core does not know.
//!
//! Serde's `deny_unknown_fields` cannot do that: it does not work with flattened fields, and the same structs
//! are read from model files, whose unknown keys are passed over.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{Error, Result};

/// The options that `json` states. A key that `T` lacks, also in a nested object, is an [`Error::Option`].
///
/// ```
/// use corpuscle_core::base::options::parse;
/// use corpuscle_core::text::TextOptions;
///
/// assert!(parse::<TextOptions>(r#"{"lowercase": true}"#)?.lowercase);
/// let error = parse::<TextOptions>(r#"{"lower_case": true}"#).unwrap_err();
/// assert_eq!(error.to_string(), "there is no option `lower_case`");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub fn parse<T: Serialize + DeserializeOwned>(json: &str) -> Result<T> {
    // Model descriptions are read from a `&Value` too, so the code for each struct is compiled once.
    let stated = parse_value(json)?;
    let options = T::deserialize(&stated).map_err(bad_option)?;
    let serialized = serde_json::to_value(&options).map_err(bad_option)?;
    refuse_unknown_keys(&stated, &serialized, |value| T::deserialize(value).is_ok())?;
    Ok(options)
}

fn parse_value(json: &str) -> Result<Value> {
    serde_json::from_str(json).map_err(bad_option)
}

/// Serde's message without its line and column, since the user never sees the JSON.
#[allow(clippy::needless_pass_by_value)]
pub fn bad_option(error: serde_json::Error) -> Error {
    let message = error.to_string();
    Error::Option(format!("bad option: {}", message.split(" at line ").next().unwrap_or_default()))
}

/// Fails if a key of `stated` was lost on the way to `serialized`, and was not read either.
fn refuse_unknown_keys(stated: &Value, serialized: &Value, deserializes: fn(&Value) -> bool) -> Result<()> {
    for path in lost_keys(stated, serialized) {
        // A field with `skip_serializing` is lost too, but unlike an unknown key it refuses a value of the
        // wrong type.
        let mut spoiled = stated.clone();
        *path.iter().fold(&mut spoiled, |object, key| &mut object[key]) = json!([[[{"": []}]]]);
        if deserializes(&spoiled) {
            return Err(Error::Option(format!("there is no option `{}`", path.join("."))));
        }
    }
    Ok(())
}

/// The path through nested objects to each key that `stated` has and `serialized` lacks.
fn lost_keys<'a>(stated: &'a Value, serialized: &Value) -> Vec<Vec<&'a str>> {
    let mut paths = Vec::new();
    for (key, value) in stated.as_object().into_iter().flatten() {
        match serialized.get(key) {
            Some(kept) => {
                paths.extend(lost_keys(value, kept).iter().map(|path| [&[&**key], &**path].concat()));
            }
            None => paths.push(vec![key]),
        }
    }
    paths
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Default, Serialize, Deserialize)]
    #[serde(default)]
    struct Search {
        beam: usize,
        #[serde(skip_serializing)]
        comments: Vec<String>,
    }

    #[derive(Debug, Default, Serialize, Deserialize)]
    #[serde(default)]
    struct Training {
        nested: Search,
        #[serde(flatten)]
        flattened: Search,
    }

    fn refusal(json: &str) -> String {
        match parse::<Training>(json) {
            Err(Error::Option(message)) => message,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn flattened_nested_and_unserialized_options_are_read() {
        let json = r##"{"beam": 1, "comments": [], "nested": {"beam": 2, "comments": ["#"]}}"##;
        let Training { nested, flattened } = parse(json).unwrap();
        assert_eq!((flattened.beam, nested.beam, nested.comments.len()), (1, 2, 1));
    }

    #[test]
    fn an_unknown_key_is_named() {
        assert_eq!(refusal(r#"{"beam": 1, "bean": null}"#), "there is no option `bean`");
        assert_eq!(refusal(r#"{"nested": {"bean": 1}}"#), "there is no option `nested.bean`");
    }

    #[test]
    fn malformed_json_is_refused_without_a_position() {
        assert_eq!(refusal(r#"{"beam": NaN}"#), "bad option: expected value");
    }
}
