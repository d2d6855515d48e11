//! Sequences and their labels as they come from Python.

use corpuscle_core::base::sparse::Matrix;
use corpuscle_core::tasks::tag::{self, AllowedLabels};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyFrozenSet, PyList, PyMapping, PySet, PyString, PyTuple};

use crate::error::{RowError, short_repr};
use crate::hints::{ANY, Unchecked, abc, hint};

/// The maximum depth of nested dicts. A deeper dict probably contains itself.
const MAX_DEPTH: usize = 32;

/// Sequences of tokens or of labels, in any of the forms that this module converts.
pub type AnySequences<'a, 'py> = Unchecked<'a, 'py, AnySequencesHint>;
hint!(pub AnySequencesHint = abc!(Iterable[ANY]));

/// What is wrong with a token.
type Fault = String;

/// The text of a `str`, or of `bytes` in UTF-8.
fn text<'a>(object: &'a Bound<'_, PyAny>, subject: &str) -> Result<&'a str, Fault> {
    let string = object.cast::<PyString>().ok().and_then(|string| string.to_str().ok());
    string.or_else(|| std::str::from_utf8(object.cast::<PyBytes>().ok()?.as_bytes()).ok()).ok_or_else(|| {
        format!("{subject} must be a str of valid Unicode, not {}", short_repr(object).unwrap_or_default())
    })
}

fn is_text(object: &Bound<'_, PyAny>) -> bool {
    object.is_instance_of::<PyString>() || object.is_instance_of::<PyBytes>()
}

/// The items of anything iterable but a text or a dict.
fn items<'py>(list: &Bound<'py, PyAny>, contents: &str) -> Result<Vec<Bound<'py, PyAny>>, Fault> {
    let not_a_list =
        || format!("expected a list of {contents}, not {}", short_repr(list).unwrap_or_default());
    let iterator = list
        .try_iter()
        .ok()
        .filter(|_| !is_text(list) && !list.is_instance_of::<PyDict>())
        .ok_or_else(not_a_list)?;
    let mut items = iterator.collect::<PyResult<Vec<_>>>().map_err(|error| error.to_string())?;
    // The order of a set differs from process to process, and so would the model.
    if list.is_instance_of::<PySet>() || list.is_instance_of::<PyFrozenSet>() {
        items.sort_by_cached_key(ToString::to_string);
    }
    Ok(items)
}

/// Appends features as python-crfsuite reads them: a string value and a nested key follow their key
/// and a colon.
fn push_features(
    token: &Bound<'_, PyAny>,
    prefix: &str,
    depth: usize,
    out: &mut tag::Sequences,
) -> Result<(), Fault> {
    let mut push = |key: Bound<'_, PyAny>, value: Bound<'_, PyAny>| {
        let key = text(&key, "the name of a feature")?;
        if is_text(&value) {
            out.push(&[prefix, key, ":", text(&value, "a value")?], 1.0);
        } else if depth < MAX_DEPTH && is_nested(&value) {
            push_features(&value, &format!("{prefix}{key}:"), depth + 1, out)?;
        } else {
            let number = value.extract::<f32>().ok().filter(|number| number.abs() < Matrix::LARGEST);
            out.push(
                &[prefix, key],
                number.ok_or_else(|| {
                    format!(
                        "{key} is {}, not a string or a number below 1e15 in size",
                        short_repr(&value).unwrap_or_default()
                    )
                })?,
            );
        }
        Ok(())
    };
    if let Ok(dict) = token.cast::<PyDict>() {
        return dict.iter().try_for_each(|(key, value)| push(key, value));
    }
    if let Some(pairs) =
        (!token.is_instance_of::<PyList>()).then(|| token.cast::<PyMapping>().ok()?.items().ok()).flatten()
    {
        return pairs
            .iter()
            .filter_map(|pair| pair.extract().ok())
            .try_for_each(|(key, value)| push(key, value));
    }
    for name in items(token, "features or a dict of them")? {
        out.push(&[prefix, text(&name, "a feature")?], 1.0);
    }
    Ok(())
}

fn is_nested(value: &Bound<'_, PyAny>) -> bool {
    value.is_instance_of::<PyDict>()
        || value.is_instance_of::<PyList>()
        || value.is_instance_of::<PyTuple>()
        || value.is_instance_of::<PySet>()
        || value.is_instance_of::<PyFrozenSet>()
}

fn push_columns(token: &Bound<'_, PyAny>, out: &mut tag::Sequences) -> Result<(), Fault> {
    let cells = if is_text(token) { vec![token.clone()] } else { items(token, "columns, or a word")? };
    cells.iter().try_for_each(|cell| text(cell, "a column").map(|cell| out.push(&[cell], 1.0)))
}

/// Sequences of tokens, which are either features or columns.
#[pyclass(frozen, module = "corpuscle._core")]
pub struct Sequences(pub tag::Sequences);

#[pymethods]
impl Sequences {
    /// A sequence may itself be a `Sequences`, which stands for all the sequences in it.
    #[new]
    fn new(sequences: AnySequences, features: bool) -> PyResult<Self> {
        let mut out = tag::Sequences::default();
        for (number, sequence) in sequences.try_iter()?.enumerate() {
            let sequence = sequence?;
            sequence.py().check_signals()?;
            if let Ok(ready) = sequence.cast::<Self>() {
                out.extend(&ready.get().0);
                continue;
            }
            let tokens = items(&sequence, "tokens").map_err(|cause| RowError::new_err((number, cause)))?;
            for (position, token) in tokens.iter().enumerate() {
                let pushed = if features {
                    push_features(token, "", 0, &mut out)
                } else {
                    push_columns(token, &mut out)
                };
                pushed.map_err(|cause| RowError::new_err((number, format!("token {position}: {cause}"))))?;
                out.end_token();
            }
            out.end_sequence();
        }
        Ok(Self(out))
    }

    fn lengths(&self) -> Vec<usize> {
        (0..self.0.size()).map(|sequence| self.0.len_of(sequence)).collect()
    }

    /// The cells of every token.
    fn tokens(&self) -> Vec<Vec<(&str, f32)>> {
        (0..self.0.size()).flat_map(|sequence| self.0.tokens(sequence)).map(Iterator::collect).collect()
    }
}

/// Converts the labels of sequences. A token has one label, a collection of alternatives, or `None` for any
/// label.
pub fn labels(lists: &AnySequences) -> PyResult<Vec<Vec<AllowedLabels>>> {
    let allowed = |label: &Bound<'_, PyAny>| -> Result<AllowedLabels, Fault> {
        let names = if label.is_none() {
            return Ok(Vec::new());
        } else if is_nested(label) {
            items(label, "labels")?
        } else {
            vec![label.clone()]
        };
        if names.is_empty() {
            return Err("an empty set of labels allows no path; None allows any label".into());
        }
        names.iter().map(|name| text(name, "a label").map(String::from)).collect()
    };
    let list = |(number, list): (usize, PyResult<Bound<'_, PyAny>>)| {
        let token = |(position, label)| allowed(&label).map_err(|cause| format!("token {position}: {cause}"));
        let sequence_labels =
            items(&list?, "labels").and_then(|labels| labels.into_iter().enumerate().map(token).collect());
        sequence_labels.map_err(|cause| RowError::new_err((number, cause)))
    };
    lists.try_iter()?.enumerate().map(list).collect()
}
