//! The first pass, which keeps, deletes or replaces each word: an n-gram model over pairs of a word and its
//! replacement, and a CRF that finds repairs.

use std::collections::BTreeMap;
use std::sync::Arc as Shared;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::features::Features;
use super::lessons::{Lessons, Sieve};
use super::pass::Pass;
use super::search::{Choice, DELETED, Lattice, NONE, Weights};
use crate::Result;
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::Job;
use crate::base::runtime::math::log10;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::{self, Decoder};
use crate::learn::lattice::Arc;
use crate::tasks::edit::EditorOptions;
use crate::tasks::edit::align::{Example, Pair, each_example};
use crate::tasks::edit::dictionary::Dictionary;
use crate::tasks::edit::guards::{is_expendable, is_value, learnable};
use crate::tasks::edit::letters::{is_blank, is_boundary};
use crate::tasks::edit::spoken::{Replacement, Word};
use crate::text::{BEGIN, Interner, UNKNOWN, Vocabulary, WordId};

/// The biases are for a deletion and for a replacement.
const WEIGHTS: Weights = [0.3, 0.65, 0.0, -0.4, 0.3];
/// The same without a CRF.
const ALONE: Weights = [0.7, 0.0, -0.3, 0.0, 0.3];
/// A word is kept: plainly, after a mark, or after the end of a sentence. Or it is deleted: as a filler, alone, or
/// as the first, an inner or the last of several.
const LABELS: [&str; 8] = ["keep", "marked", "starts", "filler", "alone", "first", "inner", "last"];
const KEPT: usize = 3;
/// With fewer deletions than this share of the words, the n-gram model finds them alone.
const REPAIRS: f32 = 0.005;
/// A choice that is less likely than this is not tried.
const LEAST: f32 = 0.03;
/// The row of unknown words that were broken off.
const FRAGMENT: WordId = BEGIN;
/// Items 0 to 3 stand for all pairs that were seen less than twice: a word or a fragment, kept or deleted.
const CLASSES: u32 = 4;

/// For each word, how often each replacement was made.
pub type Habits = BTreeMap<String, BTreeMap<String, u32>>;

#[derive(Serialize, Deserialize)]
struct Description {
    has_crf: bool,
    parameters: u64,
}

/// The models of the first pass.
#[derive(Clone)]
pub struct Wording {
    /// For each word, its replacements: to keep, to delete, and those seen twice. Each has its text, its item, and
    /// the bits of two numbers: its `within`, and its share of the word's count.
    allowed: Rows<[u32; 4]>,
    texts: Vocabulary,
    pub pass: Pass,
    pub crf: Option<Shared<crf::Model>>,
}

/// The labels of the spoken words.
fn labels(example: &Example) -> Vec<u32> {
    let mut labels = vec![0; example.replacements.len()];
    for (word, look) in example.words.iter().zip(&example.looks).rev() {
        if let Some(own) = labels.get_mut(word.origin as usize) {
            *own = if is_boundary(&look.gap) { 2 } else { u32::from(!is_blank(&look.gap)) };
        }
        let is_filler = |at: usize| example.spoken[at].entry.is_filler();
        let dropped = word.dropped.start as usize..word.dropped.end as usize;
        for at in dropped.clone() {
            let (goes_back, goes_on) =
                (at > dropped.start && !is_filler(at - 1), at + 1 < dropped.end && !is_filler(at + 1));
            labels[at] = if is_filler(at) {
                3
            } else {
                [[4, 5], [7, 6]][usize::from(goes_back)][usize::from(goes_on)]
            };
        }
    }
    labels
}

/// Counts a replacement of `word`.
pub fn tally(counts: &mut BTreeMap<String, u32>, word: &Word, replacement: &Replacement) {
    let name = learnable(word, replacement);
    match counts.get_mut(name) {
        Some(count) => *count = count.saturating_add(1),
        None => _ = counts.insert(name.into(), 1),
    }
}

/// The rows of [`Wording::allowed`], the texts, and the number of items.
fn allowed(
    counts: &[BTreeMap<String, u32>],
    is_fragment: &[bool],
) -> Result<(Rows<[u32; 4]>, Vocabulary, u32)> {
    let (mut rows, mut texts, mut items) = (Ragged::default(), Interner::default(), CLASSES);
    let always = [Replacement::Keep, Replacement::Delete];
    let count = |word: usize, name: &str| counts[word].get(name).copied().unwrap_or(0);
    let totals: Vec<f32> = counts.iter().map(|own| own.values().sum::<u32>().max(1) as f32).collect();
    let class = |word: usize, option: usize| 2 * usize::from(is_fragment[word]) + option;
    let mut masses = [0.0; CLASSES as usize];
    for (word, (option, own)) in
        (0..counts.len()).flat_map(|word| always.iter().enumerate().map(move |own| (word, own)))
    {
        masses[class(word, option)] += if count(word, own.name()) < 2 { totals[word] } else { 0.0 };
    }
    for (word, seen) in counts.iter().enumerate() {
        let others = seen
            .iter()
            .filter(|own| *own.1 >= 2 && matches!(Replacement::named(own.0), Replacement::Text(_)));
        for (option, name) in
            always.iter().map(Replacement::name).chain(others.map(|own| &**own.0)).enumerate()
        {
            let (item, within) = if count(word, name) < 2 {
                (class(word, option) as u32, log10(totals[word] / masses[class(word, option)]))
            } else {
                items += 1;
                (items - 1, 0.0)
            };
            let share = if item < CLASSES { 0.0 } else { count(word, name) as f32 / totals[word] };
            let text = if option < 2 { UNKNOWN } else { texts.intern(name.as_bytes())? };
            rows.items.push([text, item, within.to_bits(), share.to_bits()]);
        }
        rows.close();
    }
    Ok((Rows::new(rows)?, texts.finish_in_order(), items))
}

/// The replacements of a word.
#[inline]
fn row<'a>(allowed: &'a Rows<[u32; 4]>, word: &Word) -> &'a [[u32; 4]] {
    const PLAIN: [[u32; 4]; 2] = [[0; 4], [0, 1, 0, 0]];
    let own =
        allowed
            .get(if word.entry.id == UNKNOWN && word.is_fragment() { FRAGMENT } else { word.entry.id }
                as usize);
    if own.len() < 2 { &PLAIN } else { own }
}

/// The place of a replacement among a word's.
fn place(row: &[[u32; 4]], texts: &Vocabulary, replacement: &Replacement) -> Option<usize> {
    match replacement {
        Replacement::Keep => Some(0),
        Replacement::Delete => Some(1),
        Replacement::Text(text) => Some(2 + row[2..].iter().position(|own| texts.word(own[0]) == text)?),
    }
}

fn items(allowed: &Rows<[u32; 4]>, texts: &Vocabulary, example: &Example) -> Vec<u32> {
    let item = |(word, replacement)| {
        row(allowed, word)[place(row(allowed, word), texts, replacement).unwrap_or(0)][1]
    };
    example.spoken.iter().zip(&example.replacements).map(item).collect()
}

impl Wording {
    const KIND: &str = "wording";

    /// Gives the model without its CRF, and what to train that on if it needs one.
    pub fn prepare(
        pairs: &[Pair],
        dictionary: &Dictionary,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<(Self, Option<Lessons>)> {
        let (mut counts, mut is_fragment) =
            (vec![BTreeMap::new(); dictionary.size()], vec![false; dictionary.size()]);
        let (mut deleted, mut total) = (0, 0);
        is_fragment[FRAGMENT as usize] = true;
        job.begin("counting replacements", 2 * pairs.len());
        each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, false),
            |example| {
                for (word, replacement) in example.spoken.iter().zip(&example.replacements) {
                    is_fragment[word.entry.id as usize] = word.is_fragment();
                    (deleted, total) =
                        (deleted + usize::from(*replacement == Replacement::Delete), total + 1);
                    tally(&mut counts[word.entry.id as usize], word, replacement);
                }
                Ok(())
            },
        )?;
        let (allowed, texts, size) = allowed(&counts, &is_fragment)?;
        let mut lessons = None;
        if deleted as f32 >= REPAIRS * total as f32 {
            let sieve = Sieve::new(total);
            let count = |example| {
                let Example { spoken, .. } = dictionary.annotate(example, true);
                Features::new(&spoken).repairs(0..spoken.len() - 1, &mut &sieve);
            };
            job.begin("finding repairs", 2 * pairs.len());
            each_example(pairs, job, count, |()| Ok(()))?;
            lessons = Some(Lessons::new(&LABELS, sieve));
        }
        let mut documents = Ragged::default();
        each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, true),
            |example| {
                documents.push(items(&allowed, &texts, &example));
                let Some(lessons) = &mut lessons else { return Ok(()) };
                let features = Features::new(&example.spoken);
                lessons.teach(&labels(&example), |range, sink| features.repairs(range, sink))
            },
        )?;
        let weights = if lessons.is_some() { WEIGHTS } else { ALONE };
        let pass = Pass::train(&documents, size as usize, options.order, weights, job)?;
        Ok((Self { allowed, texts, pass, crf: None }, lessons))
    }

    /// What the n-gram model sees of an example.
    pub fn items(&self, example: &Example) -> Vec<u32> {
        items(&self.allowed, &self.texts, example)
    }

    /// Of a speaker's `habits`, those that are the rule with this speaker and not with the others: by the hash of
    /// the word, the replacement and its log10 odds.
    pub fn exceptions(&self, habits: &Habits, dictionary: &Dictionary) -> HashMap<u64, (String, f32)> {
        let exception = |(word, counts): (&String, &BTreeMap<String, u32>)| {
            let (total, (name, &count)) =
                (counts.values().map(|&own| own as f32).sum::<f32>(), counts.iter().max_by_key(|own| own.1)?);
            let (row, replacement) =
                (self.allowed.get(dictionary.get(word).id as usize), Replacement::named(name));
            let place = if row.len() < 2 { None } else { place(row, &self.texts, &replacement) };
            let usual = place.map_or(0.0, |place| f32::from_bits(row[place][3]));
            let odds = count as f32 / (total - count as f32 + 1.0);
            (replacement != Replacement::Keep && count >= 2 && odds > 1.0 && usual < 0.25)
                .then(|| (crf::hash_part(word), (name.clone(), log10(odds))))
        };
        habits.iter().filter_map(exception).collect()
    }

    /// Replaces `lattice` with the choices for `words`. The second of a choice's `what` is its place among the
    /// word's replacements, or [`NONE`] for an exception.
    pub fn lattice(
        &self,
        words: &[Word],
        decoder: Option<&mut Decoder>,
        exceptions: &HashMap<u64, (String, f32)>,
        deletion_cost: f32,
        lattice: &mut Lattice,
    ) {
        let len = words.len() - 1;
        let trellis = decoder.zip(self.crf.as_ref()).map(|(decoder, crf)| {
            let features = Features::new(words);
            let trellis = decoder.score(len, |sink| features.repairs(0..len, sink));
            trellis.log_total(crf.chain());
            &*trellis
        });
        lattice.clear();
        for (at, word) in words[..len].iter().enumerate() {
            let (row, from) = (row(&self.allowed, word), at as u32);
            let choice = |place: usize, posterior: f32| {
                let [_, item, within, _] = row[place];
                let (counts, text) = (
                    [f32::from(place == 1), f32::from(place > 1)],
                    if place == 1 { DELETED } else { place as u32 },
                );
                let posterior = if posterior < 1.0 { log10(posterior.max(1e-9)) } else { 0.0 };
                Choice {
                    items: [NONE, item],
                    within: f32::from_bits(within),
                    posterior,
                    counts,
                    text,
                    what: [0, place as u32],
                    ..Choice::default()
                }
            };
            let mut push = |label| lattice.push(Arc { from, to: from + 1, label });
            let share = |place: usize| f32::from_bits(row[place][3]);
            let deleted = trellis.map(|own| own.marginals(at).iter().skip(KEPT).sum::<f32>());
            let deleted = deleted.filter(|own| !own.is_nan());
            let kept = 1.0 - deleted.unwrap_or(0.0);

            if kept * deletion_cost.max(1.0) >= LEAST || !is_expendable(words, at) {
                push(choice(0, kept));
            }
            if deleted.map_or(share(1) >= 0.1 * LEAST, |own| own >= LEAST * deletion_cost.min(1.0))
                && is_expendable(words, at)
            {
                push(choice(1, deleted.unwrap_or(1.0)));
            }
            (2..row.len()).filter(|&place| share(place) >= LEAST).for_each(|place| push(choice(place, kept)));
            if let Some((name, odds)) = exceptions.get(&word.hash).filter(|_| !is_value(words, at)) {
                let text = if name.is_empty() { DELETED } else { DELETED - 1 };
                push(Choice { bonus: *odds, text, what: [0, NONE], ..choice(0, kept) });
            }
        }
    }

    /// What a choice for `word` stands for.
    #[inline]
    pub fn replacement<'a>(
        &'a self,
        word: &Word,
        choice: &Choice,
        exceptions: &'a HashMap<u64, (String, f32)>,
    ) -> Replacement<'a> {
        match choice.what[1] {
            0 => Replacement::Keep,
            1 => Replacement::Delete,
            NONE => Replacement::named(&exceptions[&word.hash].0),
            place => Replacement::Text(self.texts.word(row(&self.allowed, word)[place as usize][0]).into()),
        }
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let Description { has_crf, .. } = file.description_of(Self::KIND)?;
        Ok(Self {
            allowed: Rows::read("allowed", file)?,
            texts: Vocabulary::read_as("texts", file)?,
            pass: Pass::read(&file.part("pass")?)?,
            crf: has_crf.then(|| crf::Model::read(&file.part("crf")?).map(Shared::new)).transpose()?,
        })
    }
}

impl Stored for Wording {
    fn contents(&self) -> Contents<'_> {
        let parameters = self.pass.parameters() + self.crf.as_ref().map_or(0, |own| own.parameters());
        let mut contents =
            Contents::new(Self::KIND, &Description { has_crf: self.crf.is_some(), parameters });
        self.allowed.write("allowed", &mut contents);
        self.texts.write_as("texts", &mut contents);
        contents.add_part("pass", self.pass.contents());
        self.crf.iter().for_each(|own| contents.add_part("crf", own.contents()));
        contents
    }
}
