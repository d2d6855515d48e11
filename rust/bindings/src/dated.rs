//! Rows with a date and a text.

use corpuscle_core::text::calendar::{self, Day};
use corpuscle_core::text::{self, Lines};
use pyo3::prelude::*;

use crate::error::{options, to_python};
use crate::run::Job;
use crate::text::{Block, Told, told};

#[pyfunction]
pub fn read_date(written: &str) -> (Day, Day) {
    calendar::read_date(written).into()
}

#[pyclass(module = "corpuscle._core")]
#[derive(Default)]
pub struct Dated(pub text::Dated);

#[pymethods]
impl Dated {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn read(
        &mut self,
        py: Python<'_>,
        job: &Job,
        block: Block,
        layout: &str,
        lines: Vec<usize>,
    ) -> PyResult<Told> {
        let layout = options(layout)?;
        job.run(py, |_| self.0.read(&block.view()?, &layout, &lines)).map(told)
    }

    fn end_file(&mut self, name: &str) -> PyResult<usize> {
        self.0.end_file(name).map_err(to_python)
    }

    fn rows(&self) -> Vec<(Day, &str)> {
        self.0.days().iter().copied().zip(Lines::Joined(self.0.texts())).collect()
    }
}
