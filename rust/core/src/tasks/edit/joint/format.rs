//! The second pass, which gives each word its label and reads numbers: a CRF, and an n-gram model of the words with
//! the labels between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::features::Features;
use super::lessons::{Lessons, Sieve};
use super::pass::Pass;
use super::search::Weights;
use super::table::{INSIDE, Label, MOST, Table, rare_class};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf;
use crate::tasks::edit::EditorOptions;
use crate::tasks::edit::align::{Example, Pair, Shape, each_example};
use crate::tasks::edit::dictionary::Dictionary;
use crate::tasks::edit::labels::{Next, Style};
use crate::tasks::edit::spoken::Word;
use crate::{Error, Result};

/// The biases are for a label that the n-gram model sees, and for a word in a number.
const WEIGHTS: Weights = [0.25, 0.55, 0.05, 0.1, 0.3];
/// The items: the labels, any other label, the end, a rare word, the forms of numbers, and then the words.
const OTHER: u32 = MOST as u32;
const END: u32 = OTHER + 1;
pub const RARE: u32 = END + 1;
pub const FORMS: u32 = RARE + 1;
const WORDS: u32 = FORMS + 128;

#[derive(Serialize, Deserialize)]
struct Description {
    labels: Vec<Label>,
    parameters: u64,
}

/// The models of the second pass.
#[derive(Clone)]
pub struct Format {
    pub table: Table,
    pub pass: Pass,
    pub crf: Arc<crf::Model>,
}

#[inline]
pub fn word_item(word: &Word) -> u32 {
    if word.folded.is_empty() {
        END
    } else if word.entry.is_common() {
        WORDS + word.entry.id
    } else {
        RARE
    }
}

/// The items of an example, and the CRF's label of each word.
pub fn encode(table: &Table, style: &Style, example: &Example) -> (Vec<u32>, Vec<u32>) {
    let (mut items, mut classes) = (Vec::new(), Vec::new());
    for (word, look) in example.words.iter().zip(&example.looks) {
        let Some(next) = style.next(word, look) else {
            classes.push(INSIDE as u32);
            continue;
        };
        let place = table.place(&look.gap, next);
        classes.push(place.map_or(rare_class(next), |place| table.labels[place].class) as u32);
        items.extend(place.map_or(Some(OTHER), |place| table.is_item(place).then_some(place as u32)));
        items.push(match look.shape {
            Shape::Number(form, _) => style.form(form).map_or(RARE, |form| FORMS + form as u32),
            _ => word_item(word),
        });
    }
    (items, classes)
}

impl Format {
    const KIND: &str = "format";

    /// Gives all but the CRF, and what to train that on.
    pub fn prepare(
        pairs: &[Pair],
        dictionary: &Dictionary,
        style: &Style,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<(Table, Pass, Lessons)> {
        let mut counts = BTreeMap::<(String, Next), [u32; 2]>::new();
        let sieve = Sieve::new(pairs.iter().map(Pair::words).sum());
        let count = |example| {
            let (Example { spoken, words, looks, .. }, mut own) =
                (dictionary.annotate(example, true), BTreeMap::<_, [u32; 2]>::new());
            Features::new(&words).labels(&spoken, 0..words.len(), &mut &sieve);
            for (at, (word, look)) in words.iter().zip(looks).enumerate() {
                if let Some(next) = style.next(word, &look) {
                    let counts = own.entry((look.gap, next)).or_default();
                    *counts = [counts[0] + 1, counts[1] + u32::from(at == 0)];
                }
            }
            own
        };
        job.begin("finding features", 2 * pairs.len());
        each_example(pairs, job, count, |own| {
            for ((gap, next), [all, first]) in own {
                let counts = counts.entry((gap.into(), next)).or_default();
                *counts = [counts[0] + all, counts[1] + first];
            }
            Ok(())
        })?;
        let table = Table::choose(counts);
        let names: Vec<String> = (0..table.members.len()).map(|class| class.to_string()).collect();
        let (mut lessons, mut documents) = (Lessons::new(&names, sieve), Ragged::default());
        let prepare = |example| {
            let example = dictionary.annotate(example, true);
            (encode(&table, style, &example), example)
        };
        each_example(pairs, job, prepare, |((items, classes), example)| {
            documents.push(items);
            let features = Features::new(&example.words);
            lessons.teach(&classes, |range, sink| features.labels(&example.spoken, range, sink))
        })?;
        let pass =
            Pass::train(&documents, WORDS as usize + dictionary.size(), options.order + 1, WEIGHTS, job)?;
        Ok((table, pass, lessons))
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let (Description { labels, .. }, crf) =
            (file.description_of(Self::KIND)?, crf::Model::read(&file.part("crf")?)?);
        let has = |kind: usize| labels.iter().any(|own| rare_class(own.next) == kind);
        let fits = labels.len() <= MOST && has(1) && has(3) && labels.iter().all(|own| own.class < MOST);
        let table = fits.then(|| Table::new(labels)).filter(|own| own.members.len() == crf.labels().len());
        let table = table.ok_or_else(|| Error::damaged("its labels disagree"))?;
        Ok(Self { table, pass: Pass::read(&file.part("pass")?)?, crf: crf.into() })
    }
}

impl Stored for Format {
    fn contents(&self) -> Contents<'_> {
        let parameters = self.pass.parameters() + self.crf.parameters();
        let mut contents =
            Contents::new(Self::KIND, &Description { labels: self.table.labels.clone(), parameters });
        contents.add_part("pass", self.pass.contents());
        contents.add_part("crf", self.crf.contents());
        contents
    }
}
