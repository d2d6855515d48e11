//! Rows with a date and a text.

use std::collections::HashMap;

use corpuscle_core::text::calendar::Day;
use corpuscle_core::text::{self, Lines, Readings, day_part};
use pyo3::prelude::*;
use pyo3::type_hint_union;

use crate::error::to_python;
use crate::hints::{INT, STR, Unchecked, abc, hint};
use crate::strings::Strings;
use crate::text::{MalformedTuple, malformed_tuple};

hint!(DateReaderHint = abc!(Callable[[STR], type_hint_union!(abc!(Sequence[INT]), STR)]));

#[pyclass(module = "corpuscle._core")]
#[derive(Default)]
pub struct Dated(pub text::Dated);

#[pymethods]
impl Dated {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// `read_date` is called once for each distinct day, and gives its readings or what is wrong with it.
    fn read(
        &mut self,
        dates: &Strings,
        texts: &Strings,
        lines: Vec<usize>,
        read_date: Unchecked<DateReaderHint>,
    ) -> PyResult<MalformedTuple> {
        let mut known = HashMap::new();
        let mut last = None;
        for date in dates.0.strings().map(day_part) {
            if last.replace(date) != Some(date) && !known.contains_key(date) {
                let answer = read_date.call1((date,))?;
                known.insert(date, answer.extract::<Readings>().map_err(|_| answer.to_string()));
            }
        }
        Ok(malformed_tuple(
            read_date.py().detach(|| self.0.read(&dates.0, &texts.0, &lines, |date| &known[day_part(date)])),
        ))
    }

    fn end_file(&mut self, name: &str) -> PyResult<usize> {
        self.0.end_file(name).map_err(to_python)
    }

    fn rows(&self) -> Vec<(Day, &str)> {
        self.0.days().iter().copied().zip(Lines::Joined(self.0.texts())).collect()
    }
}
