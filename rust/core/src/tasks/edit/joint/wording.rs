//! The wording pass, which keeps, deletes or replaces each word. This is the joint model proper of Bisani et
//! al. (2008): an n-gram model whose items are pairs of a word and its replacement.
//!
//! A word may be kept, deleted, or given a replacement that it had at least twice in training. Rarer pairs
//! share classes, so unknown words are covered too. An n-gram model sees repeats poorly, so a CRF that finds
//! fillers and repairs adds its posterior of a deletion.
//!
//! The paper's replacements include punctuation. Here they are only folded words, and the format pass adds
//! the punctuation and the capitals, and writes numbers in digits.

use std::collections::BTreeMap;
use std::sync::Arc as Shared;

use bytemuck::{Pod, Zeroable};
use foldhash::HashMap;
use safetensors::Dtype;
use serde::{Deserialize, Serialize};

use super::crf_training::{CrfTrainer, SingletonFilter};
use super::features::Features;
use super::pass::{PassModel, Weights};
use super::search::{Candidate, DELETED, Lattice, NONE};
use crate::Result;
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::Job;
use crate::base::runtime::math::log10;
use crate::base::store::{Contents, Element, ModelFile, Stored};
use crate::learn::crf::{self, Decoder};
use crate::learn::lattice::Arc;
use crate::tasks::edit::EditorOptions;
use crate::tasks::edit::align::{AlignedPair, Example, for_each_example};
use crate::tasks::edit::characters::{is_blank, is_boundary};
use crate::tasks::edit::dictionary::{Dictionary, LoneWords};
use crate::tasks::edit::guards::{is_part_of_value, learnable_name, may_delete};
use crate::tasks::edit::words::{Replacement, Word};
use crate::text::{BEGIN, Interner, UNKNOWN, Vocabulary, WordId};

const DEFAULT_WEIGHTS: Weights =
    Weights { ngram: 0.3, crf: 0.65, edit_bias: 0.0, rewrite_bias: -0.4, speaker: 0.3 };
const WEIGHTS_WITHOUT_CRF: Weights =
    Weights { ngram: 0.7, crf: 0.0, edit_bias: -0.3, rewrite_bias: 0.0, speaker: 0.3 };
/// The CRF is trained only if this share of the words are deleted. Otherwise the n-gram model works alone.
const MIN_DELETED_SHARE_FOR_CRF: f32 = 0.005;
/// A replacement is a candidate only if it has this probability.
const MIN_PROBABILITY: f32 = 0.03;
/// A pair of a word and a replacement is an item by itself if it was seen this often.
const MIN_PAIR_COUNT: u32 = 2;
/// The first items are the classes of the rarer pairs: 0, a kept word; 1, a deleted word; 2, a kept fragment;
/// 3, a deleted fragment.
const CLASS_ITEMS: u32 = 4;
/// Unknown fragments use the row of this id, which no word has.
const UNKNOWN_FRAGMENT: WordId = BEGIN;
/// Each word's row of allowed replacements starts with these two, and goes on with the substitutions.
const KEEP: usize = 0;
const DELETE: usize = 1;
const FIRST_SUBSTITUTION: usize = 2;
/// The [`Candidate::text_key`] of a speaker's substitution, which has no index in the word's row.
const SPEAKER_SUBSTITUTION: u32 = DELETED - 1;

/// For one word, the count of each replacement, by [`Replacement::name`].
pub type ReplacementCounts = BTreeMap<String, u32>;

/// Counts a replacement of `word`.
pub fn count_replacement(counts: &mut ReplacementCounts, word: &Word, replacement: &Replacement) {
    let name = learnable_name(word, replacement);
    match counts.get_mut(name) {
        Some(count) => *count = count.saturating_add(1),
        None => _ = counts.insert(name.into(), 1),
    }
}

/// A replacement that one speaker usually makes, and the background model seldom does.
pub struct SpeakerReplacement {
    /// See [`Replacement::name`].
    name: String,
    /// The log10 odds of the replacement in the speaker's documents.
    log_odds: f32,
}

/// A speaker's replacements, by the hash of the word.
pub type SpeakerReplacements = HashMap<u64, SpeakerReplacement>;

/// The labels of the CRF. A kept word's label also tells what punctuation the document has before it. A
/// deleted word's tells whether it is a filler, or else its place in a run of other deleted words, such as a
/// false start.
#[derive(Clone, Copy)]
enum RepairLabel {
    Kept,
    KeptAfterMark,
    KeptAfterBoundary,
    DeletedFiller,
    DeletedAlone,
    DeletedFirst,
    DeletedInner,
    DeletedLast,
}

impl RepairLabel {
    /// The labels' names in a model file.
    const NAMES: [&str; 8] = ["keep", "marked", "starts", "filler", "alone", "first", "inner", "last"];
    /// The labels from here on are deletions.
    const FIRST_DELETED: usize = Self::DeletedFiller as usize;
}

/// The right [`RepairLabel`] of each spoken word.
fn repair_labels(example: &Example) -> Vec<u32> {
    let mut labels = vec![RepairLabel::Kept as u32; example.replacements.len()];
    let is_filler = |position: usize| example.spoken[position].entry.is_filler();
    // In reverse order, the first word of a replacement of several has the last say.
    for (word, target) in example.words.iter().zip(&example.targets).rev() {
        if let Some(label) = labels.get_mut(word.spoken_position as usize) {
            *label = match &*target.gap {
                gap if is_boundary(gap) => RepairLabel::KeptAfterBoundary,
                gap if is_blank(gap) => RepairLabel::Kept,
                _ => RepairLabel::KeptAfterMark,
            } as u32;
        }
        let deleted = word.deleted_before();
        for position in deleted.clone() {
            let joins_previous = position > deleted.start && !is_filler(position - 1);
            let joins_next = position + 1 < deleted.end && !is_filler(position + 1);
            labels[position] = match (joins_previous, joins_next) {
                _ if is_filler(position) => RepairLabel::DeletedFiller,
                (false, false) => RepairLabel::DeletedAlone,
                (false, true) => RepairLabel::DeletedFirst,
                (true, true) => RepairLabel::DeletedInner,
                (true, false) => RepairLabel::DeletedLast,
            } as u32;
        }
    }
    labels
}

/// A replacement that a word may have.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct AllowedReplacement {
    /// For a substitution, its id in [`ReplacementTable::texts`].
    text: WordId,
    /// The n-gram model's item for the pair of the word and this replacement.
    item: u32,
    /// See [`Candidate::in_class_log_prob`].
    in_class_log_prob: f32,
    /// The share of the word's occurrences that had this replacement, or 0 if `item` is a class.
    share: f32,
}

impl Element for AllowedReplacement {
    const DTYPE: Dtype = Dtype::U32;
}

/// The allowed replacements of every word.
#[derive(Clone)]
struct ReplacementTable {
    /// A row for each word id.
    rows: Rows<AllowedReplacement>,
    texts: Vocabulary,
}

impl ReplacementTable {
    /// Builds the table from each word id's `counts`. Also returns the number of items.
    fn new(counts: &[ReplacementCounts], is_fragment: &[bool]) -> Result<(Self, u32)> {
        let always_allowed = [Replacement::Keep, Replacement::Delete];
        let count = |word: usize, name: &str| counts[word].get(name).copied().unwrap_or(0);
        let word_totals: Vec<f32> =
            counts.iter().map(|counts| counts.values().sum::<u32>().max(1) as f32).collect();
        let class_of = |word: usize, index: usize| 2 * usize::from(is_fragment[word]) + index;
        let mut class_totals = [0.0; CLASS_ITEMS as usize];
        for (word, word_total) in word_totals.iter().enumerate() {
            for (index, replacement) in always_allowed.iter().enumerate() {
                if count(word, replacement.name()) < MIN_PAIR_COUNT {
                    class_totals[class_of(word, index)] += word_total;
                }
            }
        }
        let mut rows = Ragged::default();
        let mut texts = Interner::default();
        let mut item_count = CLASS_ITEMS;
        for (word, word_counts) in counts.iter().enumerate() {
            let substitutions = word_counts
                .iter()
                .filter(|&(name, &count)| {
                    count >= MIN_PAIR_COUNT && matches!(Replacement::from_name(name), Replacement::Text(_))
                })
                .map(|(name, _)| &**name);
            for (index, name) in always_allowed.iter().map(Replacement::name).chain(substitutions).enumerate()
            {
                let text =
                    if index < FIRST_SUBSTITUTION { UNKNOWN } else { texts.intern(name.as_bytes())? };
                if count(word, name) < MIN_PAIR_COUNT {
                    let class = class_of(word, index);
                    let in_class_log_prob = log10(word_totals[word] / class_totals[class]);
                    rows.items.push(AllowedReplacement {
                        text,
                        item: class as u32,
                        in_class_log_prob,
                        share: 0.0,
                    });
                } else {
                    let share = count(word, name) as f32 / word_totals[word];
                    rows.items.push(AllowedReplacement {
                        text,
                        item: item_count,
                        in_class_log_prob: 0.0,
                        share,
                    });
                    item_count += 1;
                }
            }
            rows.close();
        }
        Ok((Self { rows: Rows::new(rows)?, texts: texts.finish_in_order() }, item_count))
    }

    /// The allowed replacements of `word`.
    #[inline]
    fn row(&self, word: &Word) -> &[AllowedReplacement] {
        /// Stands in for a row that a damaged file lacks.
        const KEEP_OR_DELETE: [AllowedReplacement; 2] = [
            AllowedReplacement { text: UNKNOWN, item: KEEP as u32, in_class_log_prob: 0.0, share: 0.0 },
            AllowedReplacement { text: UNKNOWN, item: DELETE as u32, in_class_log_prob: 0.0, share: 0.0 },
        ];
        let id =
            if word.entry.id == UNKNOWN && word.is_fragment() { UNKNOWN_FRAGMENT } else { word.entry.id };
        let row = self.rows.get(id as usize);
        if row.len() < FIRST_SUBSTITUTION { &KEEP_OR_DELETE } else { row }
    }

    /// The index of `replacement` in a word's `row`, if it is allowed.
    fn index_in(&self, row: &[AllowedReplacement], replacement: &Replacement) -> Option<usize> {
        match replacement {
            Replacement::Keep => Some(KEEP),
            Replacement::Delete => Some(DELETE),
            Replacement::Text(text) => {
                (FIRST_SUBSTITUTION..row.len()).find(|&index| self.texts.word(row[index].text) == text)
            }
        }
    }

    /// The item of each spoken word of `example`. A replacement that is not allowed counts as keeping the
    /// word.
    fn items(&self, example: &Example) -> Vec<u32> {
        let item = |(word, replacement)| {
            let row = self.row(word);
            row[self.index_in(row, replacement).unwrap_or(KEEP)].item
        };
        example.spoken.iter().zip(&example.replacements).map(item).collect()
    }
}

#[derive(Serialize, Deserialize)]
struct Description {
    has_crf: bool,
    parameters: u64,
}

/// The models of the wording pass.
#[derive(Clone)]
pub struct WordingModel {
    allowed: ReplacementTable,
    pub pass: PassModel,
    pub crf: Option<Shared<crf::Model>>,
}

impl WordingModel {
    const KIND: &str = "wording";

    /// Trains all but the CRF, and collects the CRF's training data if there are enough deletions. The caller
    /// trains the CRF, side by side with that of the format pass.
    pub fn prepare(
        pairs: &[AlignedPair],
        dictionary: &Dictionary,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<(Self, Option<CrfTrainer>)> {
        let mut counts = vec![ReplacementCounts::new(); dictionary.size()];
        let mut is_fragment = vec![false; dictionary.size()];
        is_fragment[UNKNOWN_FRAGMENT as usize] = true;
        let mut word_count = 0;
        let mut deleted_count = 0;
        job.begin("counting replacements", 2 * pairs.len());
        for_each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, LoneWords::Known),
            |example| {
                for (word, replacement) in example.spoken.iter().zip(&example.replacements) {
                    is_fragment[word.entry.id as usize] = word.is_fragment();
                    word_count += 1;
                    deleted_count += usize::from(*replacement == Replacement::Delete);
                    count_replacement(&mut counts[word.entry.id as usize], word, replacement);
                }
                Ok(())
            },
        )?;
        let (allowed, item_count) = ReplacementTable::new(&counts, &is_fragment)?;

        let mut crf_trainer = None;
        if deleted_count as f32 >= MIN_DELETED_SHARE_FOR_CRF * word_count as f32 {
            let filter = SingletonFilter::new(word_count);
            let count_features = |example| {
                let Example { spoken, .. } = dictionary.annotate(example, LoneWords::AsUnknown);
                Features::new(&spoken).for_repairs(0..spoken.len() - 1, &mut &filter);
            };
            job.begin("finding repairs", 2 * pairs.len());
            for_each_example(pairs, job, count_features, |()| Ok(()))?;
            crf_trainer = Some(CrfTrainer::new(&RepairLabel::NAMES, filter));
        }

        let mut documents = Ragged::default();
        for_each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, LoneWords::AsUnknown),
            |example| {
                documents.push(allowed.items(&example));
                let Some(trainer) = &mut crf_trainer else { return Ok(()) };
                let features = Features::new(&example.spoken);
                trainer
                    .add_document(&repair_labels(&example), |range, sink| features.for_repairs(range, sink))
            },
        )?;
        let weights = if crf_trainer.is_some() { DEFAULT_WEIGHTS } else { WEIGHTS_WITHOUT_CRF };
        let pass = PassModel::train(&documents, item_count as usize, options.order, weights, job)?;
        Ok((Self { allowed, pass, crf: None }, crf_trainer))
    }

    /// The items that the n-gram model sees in `example`.
    pub fn items(&self, example: &Example) -> Vec<u32> {
        self.allowed.items(example)
    }

    /// Finds, in a speaker's `counts` for each word, the replacements that the speaker makes more often than
    /// not, and the background's training text less than a quarter of the time.
    pub fn speaker_replacements(
        &self,
        counts: &BTreeMap<String, ReplacementCounts>,
        dictionary: &Dictionary,
    ) -> SpeakerReplacements {
        let of_word = |(word, counts): (&String, &ReplacementCounts)| {
            let total = counts.values().map(|&count| count as f32).sum::<f32>();
            let (name, &count) = counts.iter().max_by_key(|&(_, count)| count)?;
            let replacement = Replacement::from_name(name);
            let row = self.allowed.rows.get(dictionary.get(word).id as usize);
            let index =
                if row.len() < FIRST_SUBSTITUTION { None } else { self.allowed.index_in(row, &replacement) };
            let background_share = index.map_or(0.0, |index| row[index].share);
            let odds = count as f32 / (total - count as f32 + 1.0);
            (replacement != Replacement::Keep
                && count >= MIN_PAIR_COUNT
                && odds > 1.0
                && background_share < 0.25)
                .then(|| {
                    (crf::hash_part(word), SpeakerReplacement { name: name.clone(), log_odds: log10(odds) })
                })
        };
        counts.iter().filter_map(of_word).collect()
    }

    /// Fills `lattice` with the candidates for the `spoken` words. A candidate's `index` is into its word's
    /// allowed replacements, or is [`NONE`] for the speaker's replacement.
    pub fn build_lattice(
        &self,
        spoken: &[Word],
        crf_decoder: Option<&mut Decoder>,
        speaker_replacements: &SpeakerReplacements,
        deletion_cost: f32,
        lattice: &mut Lattice,
    ) {
        let word_count = spoken.len() - 1;
        let trellis = crf_decoder.zip(self.crf.as_ref()).map(|(decoder, crf)| {
            let features = Features::new(spoken);
            let trellis = decoder.score(word_count, |sink| features.for_repairs(0..word_count, sink));
            // This runs forward-backward, after which the trellis has its marginals.
            trellis.log_partition(crf.chain());
            &*trellis
        });
        lattice.clear();
        for (position, word) in spoken[..word_count].iter().enumerate() {
            let row = self.allowed.row(word);
            let candidate = |index: usize, posterior: f32| Candidate {
                label_item: NONE,
                word_item: row[index].item,
                in_class_log_prob: row[index].in_class_log_prob,
                crf_log_posterior: if posterior < 1.0 { log10(posterior.max(1e-9)) } else { 0.0 },
                edits: f32::from(index == DELETE),
                rewritten_words: f32::from(index >= FIRST_SUBSTITUTION),
                text_key: if index == DELETE { DELETED } else { index as u32 },
                index: index as u32,
                number: NONE,
                ..Candidate::default()
            };
            let from = position as u32;
            let mut push = |label| lattice.push(Arc { from, to: from + 1, label });
            let deleted_posterior = trellis
                .map(|trellis| {
                    trellis.marginals(position).iter().skip(RepairLabel::FIRST_DELETED).sum::<f32>()
                })
                .filter(|posterior| !posterior.is_nan());
            let kept_posterior = 1.0 - deleted_posterior.unwrap_or(0.0);

            // A high `deletion_cost` lowers the threshold for keeping, and a low one that for deleting.
            if kept_posterior * deletion_cost.max(1.0) >= MIN_PROBABILITY || !may_delete(spoken, position) {
                push(candidate(KEEP, kept_posterior));
            }
            let is_deletion_likely = match deleted_posterior {
                Some(posterior) => posterior >= MIN_PROBABILITY * deletion_cost.min(1.0),
                None => row[DELETE].share >= 0.1 * MIN_PROBABILITY,
            };
            if is_deletion_likely && may_delete(spoken, position) {
                push(candidate(DELETE, deleted_posterior.unwrap_or(1.0)));
            }
            for index in (FIRST_SUBSTITUTION..row.len()).filter(|&index| row[index].share >= MIN_PROBABILITY)
            {
                push(candidate(index, kept_posterior));
            }
            // The speaker's replacement has no item, so it is scored as keeping the word, plus its log odds.
            if let Some(SpeakerReplacement { name, log_odds }) = speaker_replacements.get(&word.hash)
                && !is_part_of_value(spoken, position)
            {
                let is_deletion = name.is_empty();
                let text_key = if is_deletion { DELETED } else { SPEAKER_SUBSTITUTION };
                push(Candidate {
                    bonus: *log_odds,
                    text_key,
                    index: NONE,
                    ..candidate(KEEP, kept_posterior)
                });
            }
        }
    }

    /// The replacement that a candidate for `word` stands for.
    #[inline]
    pub fn replacement<'a>(
        &'a self,
        word: &Word,
        candidate: &Candidate,
        speaker_replacements: &'a SpeakerReplacements,
    ) -> Replacement<'a> {
        match candidate.index as usize {
            KEEP => Replacement::Keep,
            DELETE => Replacement::Delete,
            _ if candidate.index == NONE => Replacement::from_name(&speaker_replacements[&word.hash].name),
            index => Replacement::Text(self.allowed.texts.word(self.allowed.row(word)[index].text).into()),
        }
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let Description { has_crf, .. } = file.description_of(Self::KIND)?;
        Ok(Self {
            allowed: ReplacementTable {
                rows: Rows::read("allowed", file)?,
                texts: Vocabulary::read_as("texts", file)?,
            },
            pass: PassModel::read(&file.part("pass")?)?,
            crf: has_crf.then(|| crf::Model::read(&file.part("crf")?).map(Shared::new)).transpose()?,
        })
    }
}

impl Stored for WordingModel {
    fn contents(&self) -> Contents<'_> {
        let parameters = self.pass.parameters() + self.crf.as_ref().map_or(0, |crf| crf.parameters());
        let mut contents =
            Contents::new(Self::KIND, &Description { has_crf: self.crf.is_some(), parameters });
        self.allowed.rows.write("allowed", &mut contents);
        self.allowed.texts.write_as("texts", &mut contents);
        contents.add_part("pass", self.pass.contents());
        if let Some(crf) = &self.crf {
            contents.add_part("crf", crf.contents());
        }
        contents
    }
}
