//! Curating a corpus. Python runs a batch on each of its own threads, so most calls here use no pool.

use corpuscle_core::formats::jsonl::{self, DocumentFields};
use corpuscle_core::tasks::curate::{self, Fate, Model};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::classify::{Classifier, FastText};
use super::lm::Scorer;
use crate::error::{InputError, to_python};
use crate::hints::{Array, array};
use crate::job::Job;
use crate::json::from_json;
use crate::memory::bytes_of;
use crate::store::Stored;
use crate::strings::Strings;
use crate::text::{Block, MalformedTuple, malformed_tuple};

/// The fields of [`jsonl::Documents`].
type DocumentsTuple = (Vec<Strings>, Vec<usize>, MalformedTuple, bool, Option<(usize, String)>);

fn as_slices<'a>(columns: &'a [Bound<'_, Strings>]) -> PyResult<Vec<Vec<&'a str>>> {
    let slices: Vec<Vec<&str>> = columns.iter().map(|column| column.get().0.strings().collect()).collect();
    let are_even = slices.iter().all(|column| column.len() == slices[0].len());
    are_even.then_some(slices).ok_or_else(|| InputError::new_err("the columns differ in length"))
}

/// Reads the records of a block. The first `text_count` of the `names` hold their text.
#[pyfunction]
pub fn json_documents(
    py: Python<'_>,
    job: &Job,
    block: Block,
    names: Vec<String>,
    text_count: usize,
    reserved: Vec<String>,
    replaces: bool,
) -> PyResult<DocumentsTuple> {
    let fields = DocumentFields { names: &names, text_count, reserved: &reserved, replaces };
    let jsonl::Documents { columns, lines, malformed, names_text, clash } =
        job.run_here(py, |_| Ok(fields.read(&block.view()?)))?;
    Ok((columns.into_iter().map(Strings).collect(), lines, malformed_tuple(malformed), names_text, clash))
}

/// A line of JSON for each row of the columns.
#[pyfunction]
pub fn json_records<'py>(
    py: Python<'py>,
    job: &Job,
    names: Vec<String>,
    columns: Vec<Bound<'py, Strings>>,
) -> PyResult<Bound<'py, PyBytes>> {
    let columns = as_slices(&columns)?;
    bytes_of(py, &job.run_here(py, |_| Ok(jsonl::write_records(&names, &columns)))?)
}

#[pyclass(frozen, module = "corpuscle._core")]
pub struct Curator(curate::Curator);

#[pymethods]
impl Curator {
    #[new]
    fn new(plan: &str, models: Vec<Bound<'_, Stored>>) -> PyResult<Self> {
        let model = |model: &Bound<'_, Stored>| {
            Ok(if let Ok(scorer) = model.cast::<Scorer>() {
                Model::Language(scorer.get().0.clone())
            } else if let Ok(classifier) = model.cast::<FastText>() {
                Model::FastText(classifier.get().0.clone())
            } else {
                Model::Classifier(model.cast::<Classifier>()?.get().0.clone())
            })
        };
        let models = models.iter().map(model).collect::<PyResult<_>>()?;
        curate::Curator::new(from_json(plan)?, models).map(Self).map_err(to_python)
    }

    /// `columns` has the texts, and then the plan's own fields.
    fn judge(
        &self,
        py: Python<'_>,
        job: &Job,
        columns: Vec<Bound<'_, Strings>>,
        is_thorough: bool,
        on_all_threads: bool,
    ) -> PyResult<Verdicts> {
        let columns = as_slices(&columns)?;
        let parts =
            columns.split_first().filter(|(_, fields)| fields.len() == self.0.plan().own_fields.len());
        let (texts, fields) = parts.ok_or_else(|| InputError::new_err("a column is missing"))?;
        let batch = curate::Batch { texts, fields };
        if on_all_threads {
            job.run(py, |job| self.0.judge(batch, is_thorough, job)).map(Verdicts)
        } else {
            job.run_here(py, |_| self.0.judge_here(batch, is_thorough)).map(Verdicts)
        }
    }

    /// The kept records of a block and the rejected ones, with their new fields.
    fn write_lines<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        lines: Vec<usize>,
        verdicts: &Verdicts,
        with_rejected: bool,
    ) -> PyResult<(Bound<'py, PyBytes>, Bound<'py, PyBytes>)> {
        let write = |_: &_| Ok(self.0.write_lines(&block.view()?, &lines, &verdicts.0, with_rejected));
        let curated = job.run_here(py, write)?;
        Ok((bytes_of(py, &curated.kept)?, bytes_of(py, &curated.rejected)?))
    }
}

/// What was found of each record of a batch.
#[pyclass(frozen, module = "corpuscle._core")]
pub struct Verdicts(curate::Verdicts);

#[pymethods]
impl Verdicts {
    /// How many records each condition was the first to reject, and last how many were kept.
    fn counts(&self) -> Vec<usize> {
        let kept = self.0.failures.len();
        let mut counts = vec![0; kept + 1];
        for fate in &self.0.fates {
            match *fate {
                Fate::Kept => counts[kept] += 1,
                Fate::Rejected(condition) => counts[condition] += 1,
                Fate::Faulty => {}
            }
        }
        counts
    }

    /// For each record the first condition that it failed, or -1 if it is kept, or -2 if it is faulty.
    fn fates<'py>(&self, py: Python<'py>) -> Array<'py, i64> {
        let code = |fate: &Fate| match *fate {
            Fate::Rejected(condition) => condition as i64,
            Fate::Kept => -1,
            Fate::Faulty => -2,
        };
        array(py, self.0.fates.iter().map(code).collect())
    }

    /// The numbers that a model gave, or the ids of its labels. NaN stands for null.
    fn scores<'py>(&self, py: Python<'py>, model: usize, of_labels: bool) -> Array<'py, f64> {
        let number = |score: &curate::Score| {
            if of_labels { score.label.map_or(f64::NAN, f64::from) } else { score.value }
        };
        array(py, self.0.scores.get(model).into_iter().flatten().map(number).collect())
    }

    /// Whether each record fails a condition.
    fn failures<'py>(&self, py: Python<'py>, condition: usize) -> Array<'py, bool> {
        array(py, self.0.failures.get(condition).cloned().unwrap_or_default())
    }

    /// The row of each record that a condition could not be applied to, and why not.
    fn faults(&self) -> Vec<(usize, String)> {
        self.0.faults.clone()
    }
}
