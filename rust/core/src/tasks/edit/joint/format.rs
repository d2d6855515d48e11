//! The models of the format pass, which gives each word its label and writes numbers in digits: a CRF over
//! the labels' classes, and an n-gram model of the words with the labels between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::crf_training::{CrfTrainer, SingletonFilter};
use super::features::Features;
use super::labels::{
    INSIDE_NUMBER, Label, LabelCount, LabelSet, MAX_LABELS, RARE_END, RARE_WORD, rare_class,
};
use super::pass::{PassModel, Weights};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf;
use crate::tasks::edit::EditorOptions;
use crate::tasks::edit::align::{AlignedPair, Example, TargetKind, for_each_example};
use crate::tasks::edit::dictionary::{Dictionary, LoneWords};
use crate::tasks::edit::style::{LabelKind, Style};
use crate::tasks::edit::words::Word;
use crate::{Error, Result};

const DEFAULT_WEIGHTS: Weights =
    Weights { ngram: 0.25, crf: 0.55, edit_bias: 0.05, rewrite_bias: 0.1, speaker: 0.3 };

/// The n-gram model's first items are the indices of the labels. This one stands for any label that the
/// [`LabelSet`] lacks.
const OTHER_LABEL_ITEM: u32 = MAX_LABELS as u32;
/// The end marker.
const END_ITEM: u32 = OTHER_LABEL_ITEM + 1;
/// The class of the words that were not written more than once.
pub const RARE_WORD_ITEM: u32 = END_ITEM + 1;
/// A number in digits has this item plus the index of its form in [`Style::number_forms`].
pub const FIRST_FORM_ITEM: u32 = RARE_WORD_ITEM + 1;
/// The items that are set aside for the forms of numbers.
const FORM_ITEMS: u32 = 128;
/// Any other word has this item plus its id in the dictionary.
const FIRST_WORD_ITEM: u32 = FIRST_FORM_ITEM + FORM_ITEMS;

#[derive(Serialize, Deserialize)]
struct Description {
    labels: Vec<Label>,
    parameters: u64,
}

/// The models of the format pass.
#[derive(Clone)]
pub struct FormatModel {
    pub labels: LabelSet,
    pub pass: PassModel,
    pub crf: Arc<crf::Model>,
}

/// The item of a word that is not written in digits.
#[inline]
pub fn word_item(word: &Word) -> u32 {
    if word.is_end() {
        END_ITEM
    } else if word.entry.is_common() {
        FIRST_WORD_ITEM + word.entry.id
    } else {
        RARE_WORD_ITEM
    }
}

/// An example as the two models see it.
#[derive(Default)]
pub struct EncodedExample {
    /// The n-gram model's items.
    pub items: Vec<u32>,
    /// The CRF's class for each word.
    classes: Vec<u32>,
}

pub fn encode(labels: &LabelSet, style: &Style, example: &Example) -> EncodedExample {
    let mut encoded = EncodedExample::default();
    for (word, target) in example.words.iter().zip(&example.targets) {
        let Some(kind) = style.label_kind(word, target) else {
            encoded.classes.push(INSIDE_NUMBER as u32);
            continue;
        };
        if let Some(index) = labels.index_of(&target.gap, kind) {
            encoded.classes.push(labels.all[index].class as u32);
            encoded.items.extend(labels.is_item(index).then_some(index as u32));
        } else {
            encoded.classes.push(rare_class(kind) as u32);
            encoded.items.push(OTHER_LABEL_ITEM);
        }
        encoded.items.push(match target.kind {
            TargetKind::Number { form, .. } => {
                style.form_index(form).map_or(RARE_WORD_ITEM, |index| FIRST_FORM_ITEM + index as u32)
            }
            _ => word_item(word),
        });
    }
    encoded
}

impl FormatModel {
    const KIND: &str = "format";

    /// Selects the labels, trains the n-gram model, and collects the CRF's training data. The caller trains
    /// the CRF, side by side with that of the wording pass.
    pub fn prepare(
        pairs: &[AlignedPair],
        dictionary: &Dictionary,
        style: &Style,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<(LabelSet, PassModel, CrfTrainer)> {
        // The first sweep counts the labels and the CRF's features.
        let mut label_counts = BTreeMap::<(String, LabelKind), LabelCount>::new();
        let filter = SingletonFilter::new(pairs.iter().map(AlignedPair::word_count).sum());
        let count_example = |example| {
            let Example { spoken, words, targets, .. } = dictionary.annotate(example, LoneWords::AsUnknown);
            Features::new(&words).for_labels(&spoken, 0..words.len(), &mut &filter);
            let mut counts = BTreeMap::<_, LabelCount>::new();
            for (position, (word, target)) in words.iter().zip(targets).enumerate() {
                if let Some(kind) = style.label_kind(word, &target) {
                    let count = counts.entry((target.gap, kind)).or_default();
                    count.total += 1;
                    count.at_document_start += u32::from(position == 0);
                }
            }
            counts
        };
        job.begin("finding features", 2 * pairs.len());
        for_each_example(pairs, job, count_example, |counts| {
            for ((gap, kind), count) in counts {
                let sum = label_counts.entry((gap.into(), kind)).or_default();
                sum.total += count.total;
                sum.at_document_start += count.at_document_start;
            }
            Ok(())
        })?;
        let labels = LabelSet::select(label_counts);

        // The second sweep collects the training data of both models.
        let class_names: Vec<String> = (0..labels.classes.len()).map(|class| class.to_string()).collect();
        let mut crf_trainer = CrfTrainer::new(&class_names, filter);
        let mut documents = Ragged::default();
        let encode_example = |example| {
            let example = dictionary.annotate(example, LoneWords::AsUnknown);
            (encode(&labels, style, &example), example)
        };
        for_each_example(pairs, job, encode_example, |(EncodedExample { items, classes }, example)| {
            documents.push(items);
            let features = Features::new(&example.words);
            crf_trainer
                .add_document(&classes, |range, sink| features.for_labels(&example.spoken, range, sink))
        })?;
        let item_count = FIRST_WORD_ITEM as usize + dictionary.size();
        let pass = PassModel::train(&documents, item_count, options.order + 1, DEFAULT_WEIGHTS, job)?;
        Ok((labels, pass, crf_trainer))
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let Description { labels, .. } = file.description_of(Self::KIND)?;
        let crf = crf::Model::read(&file.part("crf")?)?;
        let has_kind = |class: usize| labels.iter().any(|label| rare_class(label.kind) == class);
        let is_valid = labels.len() <= MAX_LABELS
            && has_kind(RARE_WORD)
            && has_kind(RARE_END)
            && labels.iter().all(|label| label.class < MAX_LABELS);
        let labels = is_valid
            .then(|| LabelSet::new(labels))
            .filter(|labels| labels.classes.len() == crf.labels().len())
            .ok_or_else(|| Error::damaged("its labels disagree"))?;
        Ok(Self { labels, pass: PassModel::read(&file.part("pass")?)?, crf: crf.into() })
    }
}

impl Stored for FormatModel {
    fn contents(&self) -> Contents<'_> {
        let parameters = self.pass.parameters() + self.crf.parameters();
        let mut contents =
            Contents::new(Self::KIND, &Description { labels: self.labels.all.clone(), parameters });
        contents.add_part("pass", self.pass.contents());
        contents.add_part("crf", self.crf.contents());
        contents
    }
}
