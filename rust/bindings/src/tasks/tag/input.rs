//! Sequences and their labels as they come from Python.

use corpuscle_core::base::sparse::Matrix;
use corpuscle_core::tasks::tag::{self, AllowedLabels};
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PyMapping, PySet, PyString, PyTuple,
};

use crate::error::{InputError, RowError, short_repr};
use crate::hints::{ANY, Unchecked, abc, hint};

/// The maximum depth of nested dicts. A deeper dict probably contains itself.
const MAX_DEPTH: usize = 32;

/// Sequences of tokens or of labels, in any of the forms that this module converts.
pub type AnySequences<'a, 'py> = Unchecked<'a, 'py, AnySequencesHint>;
hint!(pub AnySequencesHint = abc!(Iterable[ANY]));

/// What is wrong with a token.
type Fault = String;

/// The text of a `str`, or of `bytes` in UTF-8.
#[inline(always)]
fn text<'a>(object: &'a Bound<'_, PyAny>, subject: &str) -> Result<&'a str, Fault> {
    let string = object
        .cast_exact::<PyString>()
        .ok()
        .or_else(|| object.cast().ok())
        .and_then(|string| string.to_str().ok());
    string.or_else(|| std::str::from_utf8(object.cast::<PyBytes>().ok()?.as_bytes()).ok()).ok_or_else(|| {
        format!("{subject} must be a str of valid Unicode, not {}", short_repr(object).unwrap_or_default())
    })
}

fn is_text(object: &Bound<'_, PyAny>) -> bool {
    object.is_instance_of::<PyString>() || object.is_instance_of::<PyBytes>()
}

/// The items of anything iterable but a text or a dict.
fn items<'py>(list: &Bound<'py, PyAny>, contents: &str) -> Result<Vec<Bound<'py, PyAny>>, Fault> {
    if let Ok(list) = list.cast_exact::<PyList>() {
        return Ok(list.iter().collect());
    }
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

/// The value of the feature `name`.
#[inline]
fn number(name: &str, value: &Bound<'_, PyAny>) -> Result<f32, Fault> {
    value.extract::<f32>().ok().filter(|number| number.abs() < Matrix::LARGEST).ok_or_else(|| {
        format!(
            "{name} is {}, not a string or a number below 1e15 in size",
            short_repr(value).unwrap_or_default()
        )
    })
}

/// Appends features as python-crfsuite reads them: a string value and a nested key follow their key and a
/// colon. Beyond that, a list of numbers has a feature for each place, named by its index.
struct FeatureWriter<'a> {
    /// The keys of the dicts that are open, each with its colon.
    prefix: String,
    depth: usize,
    /// Whether features that are `False` are left out. Training needs them, but no score depends on them.
    skips_false: bool,
    out: &'a mut tag::Sequences,
}

impl FeatureWriter<'_> {
    fn push_token(&mut self, token: &Bound<'_, PyAny>) -> Result<(), Fault> {
        if let Ok(dict) = token.cast::<PyDict>() {
            return dict.iter().try_for_each(|(key, value)| self.push_pair(&key, &value));
        }
        if let Ok(list) = token.cast_exact::<PyList>() {
            return self.push_list(&list.iter().collect::<Vec<_>>());
        }
        if let Some(pairs) = token.cast::<PyMapping>().ok().and_then(|mapping| mapping.items().ok()) {
            let mut pairs =
                pairs.iter().filter_map(|pair| pair.extract::<(Bound<PyAny>, Bound<PyAny>)>().ok());
            return pairs.try_for_each(|(key, value)| self.push_pair(&key, &value));
        }
        self.push_list(&items(token, "features or a dict of them")?)
    }

    fn push_list(&mut self, items: &[Bound<'_, PyAny>]) -> Result<(), Fault> {
        // A list of whole numbers alone could as well be the ids of features, so it is refused.
        let is_vector = items.iter().take_while(|item| !is_text(item)).any(is_fractional);
        for (place, item) in items.iter().enumerate() {
            if is_vector {
                let name = place.to_string();
                self.out.push(&[&self.prefix, &name], number("an item of a vector", item)?);
            } else {
                self.out.push(&[&self.prefix, text(item, "a feature")?], 1.0);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn push_pair(&mut self, key: &Bound<'_, PyAny>, value: &Bound<'_, PyAny>) -> Result<(), Fault> {
        // The exact types are the usual ones, and the quickest to tell.
        let flag = value.cast_exact::<PyBool>().ok().map(PyBoolMethods::is_true);
        if flag == Some(false) && self.skips_false {
            return Ok(());
        }
        let key = text(key, "the name of a feature")?;
        if let Some(flag) = flag {
            self.out.push(&[&self.prefix, key], f32::from(u8::from(flag)));
        } else if value.is_exact_instance_of::<PyString>() || is_text(value) {
            self.out.push(&[&self.prefix, key, ":", text(value, "a value")?], 1.0);
        } else if self.depth < MAX_DEPTH
            && !value.is_exact_instance_of::<PyFloat>()
            && (is_nested(value) || is_vector(value))
        {
            let outer = self.prefix.len();
            self.prefix.extend([key, ":"]);
            self.depth += 1;
            self.push_token(value)?;
            self.depth -= 1;
            self.prefix.truncate(outer);
        } else {
            self.out.push(&[&self.prefix, key], number(key, value)?);
        }
        Ok(())
    }
}

/// Whether `item` is a float of Python or of NumPy.
fn is_fractional(item: &Bound<'_, PyAny>) -> bool {
    let has = |method| item.hasattr(method).unwrap_or(false);
    item.is_instance_of::<PyFloat>() || has("__float__") && !has("__index__")
}

/// Whether `value` is an array of one dimension.
fn is_vector(value: &Bound<'_, PyAny>) -> bool {
    !value.is_exact_instance_of::<PyInt>()
        && value.getattr("ndim").and_then(|ndim| ndim.extract::<usize>()).is_ok_and(|ndim| ndim == 1)
}

/// Appends the `tokens` of a sequence, which are `features` or else columns.
fn push_sequence(
    tokens: &[Bound<'_, PyAny>],
    features: bool,
    to_train: bool,
    out: &mut tag::Sequences,
) -> Result<(), Fault> {
    let mut writer = FeatureWriter { prefix: String::new(), depth: 0, skips_false: !to_train, out };
    for (position, token) in tokens.iter().enumerate() {
        let pushed = if features { writer.push_token(token) } else { push_columns(token, writer.out) };
        pushed.map_err(|cause| format!("token {position}: {cause}"))?;
        writer.out.end_token();
    }
    out.end_sequence();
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
    /// A sequence may itself be a `Sequences`, which stands for all the sequences in it. Unless they are
    /// `to_train` on, features that are `False` are left out.
    #[new]
    fn new(sequences: AnySequences, features: bool, to_train: bool) -> PyResult<Self> {
        let mut out = tag::Sequences::default();
        for (number, sequence) in sequences.try_iter()?.enumerate() {
            let sequence = sequence?;
            sequence.py().check_signals()?;
            if let Ok(ready) = sequence.cast::<Self>() {
                out.extend(&ready.get().0);
                continue;
            }
            items(&sequence, "tokens")
                .and_then(|tokens| push_sequence(&tokens, features, to_train, &mut out))
                .map_err(|cause| RowError::new_err((number, cause)))?;
        }
        Ok(Self(out))
    }

    /// One sequence whose tokens are features.
    #[staticmethod]
    fn of_features(sequence: AnySequences, to_train: bool) -> PyResult<Self> {
        let tokens = items(&sequence, "tokens").map_err(InputError::new_err)?;
        let mut out = tag::Sequences::with_capacity(tokens.len().min(64));
        push_sequence(&tokens, true, to_train, &mut out).map_err(InputError::new_err)?;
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
