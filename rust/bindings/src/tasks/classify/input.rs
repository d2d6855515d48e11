//! Instances as they come from Python: texts, matrices and dicts.

use std::fmt::Write;

use corpuscle_core::base::sparse::Matrix;
use corpuscle_core::tasks::classify::Input;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyMapping, PyString};
use pyo3::{type_hint_subscript, type_hint_union};

use crate::error::{RowError, to_python};
use crate::hints::{ANY, INT, NONE, NdArray, STR, TUPLE, Unchecked, abc, hint};
use crate::strings::{TextColumnHint, are_strings, strings};

// The stub gives a `Csr` by its fields, so that it imports nothing of a task's package.
hint!(
    CsrHint =
        type_hint_subscript!(TUPLE, INT, NdArray::<i64>::HINT, NdArray::<u32>::HINT, NdArray::<f32>::HINT)
);
hint!(pub InstancesHint = type_hint_union!(TextColumnHint::HINT, CsrHint::HINT));
// The label id of each instance, its score, or a matrix of label sets; or `None`, to predict a matrix's columns.
hint!(pub TargetsHint = type_hint_union!(NdArray::<u32>::HINT, NdArray::<f32>::HINT, CsrHint::HINT, NONE));
hint!(pub DictsHint = abc!(Iterable[abc!(Mapping[STR, ANY])]));

/// A `corpuscle.classify.inputs.Csr`.
#[derive(FromPyObject)]
pub struct Csr<'py> {
    width: usize,
    starts: PyReadonlyArray1<'py, i64>,
    indices: PyReadonlyArray1<'py, u32>,
    values: PyReadonlyArray1<'py, f32>,
}

impl Csr<'_> {
    pub fn to_matrix(&self) -> PyResult<Matrix> {
        let starts = self.starts.as_slice()?;
        let indices = self.indices.as_slice()?;
        let values = self.values.as_slice()?;
        Matrix::from_csr(self.width, starts, indices, values).map_err(to_python)
    }
}

pub enum Instances<'a> {
    Texts(Vec<&'a str>),
    Rows(Matrix),
}

impl<'a> Instances<'a> {
    pub fn new(input: &'a Bound<'_, PyAny>) -> PyResult<Self> {
        if are_strings(input) {
            strings(input).map(Self::Texts)
        } else {
            input.extract::<Csr>()?.to_matrix().map(Self::Rows)
        }
    }

    pub fn view(&self) -> Input<'_> {
        match self {
            Self::Texts(texts) => Input::Texts(texts),
            Self::Rows(rows) => Input::Rows(rows),
        }
    }
}

/// Each dict as a line of `name:value`. A string value becomes `name=value:1`, as in scikit-learn.
#[pyfunction]
pub fn encode_dicts(rows: Unchecked<DictsHint>) -> PyResult<Vec<String>> {
    let encode = |(number, row): (usize, PyResult<Bound<'_, PyAny>>)| {
        let row = row?;
        let mut line = String::new();
        let row = row
            .cast::<PyMapping>()
            .map_err(|_| RowError::new_err((number, "expected a dict, as in the first row")))?;
        for item in row.items()? {
            let (name, value): (Bound<PyAny>, Bound<PyAny>) = item.extract()?;
            push_name(name.str()?.to_str()?, &mut line);
            if let Ok(text) = value.cast::<PyString>() {
                line.push('=');
                push_name(text.to_str()?, &mut line);
                line.push_str(":1 ");
            } else if let Ok(value) = value.extract::<f64>() {
                let _ = write!(line, ":{value:?} ");
            } else {
                return Err(RowError::new_err((
                    number,
                    format!("{name} is {value}, not a number or a string"),
                )));
            }
        }
        Ok(line)
    };
    rows.try_iter()?.enumerate().map(encode).collect()
}

/// Appends a feature's name to `line`, with each white space as its symbol from Unicode's Control Pictures.
fn push_name(name: &str, line: &mut String) {
    let visible = |character: char| {
        char::from_u32(0x2400 + u32::from(character))
            .filter(|_| character.is_ascii_whitespace())
            .unwrap_or(character)
    };
    line.extend(name.chars().map(visible));
}
