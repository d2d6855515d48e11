//! Lemmas. A word that training saw with its tag gets the lemma that it had most often. Any other gets the
//! likeliest of the edits that apply, where it counts whether the result is a known lemma.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::{FullTag, Spelling};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};
use crate::formats::conllu::BLANK;
use crate::tasks::parse::edits::{Choice, Edit, EditIndex, best_choice, learn_choices};
use crate::tasks::parse::table::{HashedTable, context};
use crate::tasks::parse::treebank::Treebank;
use crate::tasks::parse::weights::{QuantizedWeights, feature};
use crate::text::features::hash;
use crate::text::surface::recased;

/// An edit is common if this many different words have it.
const COMMON_EDIT_WORDS: usize = 10;

/// The capitals that a word gets before it is edited.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Casing {
    Lower,
    Capitalised,
    Kept,
}

const CASINGS: [Casing; 3] = [Casing::Lower, Casing::Capitalised, Casing::Kept];

impl Casing {
    fn apply(self, word: &str) -> Cow<'_, str> {
        match self {
            Self::Lower if word.contains(char::is_uppercase) => word.to_lowercase().into(),
            Self::Capitalised => recased(&word.to_lowercase(), true).into(),
            _ => word.into(),
        }
    }
}

/// How a word becomes its lemma.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Script {
    edit: u32,
    casing: Casing,
}

impl Script {
    fn code(self) -> f32 {
        (3 * self.edit + self.casing as u32) as f32
    }

    fn of_code(code: f32) -> Self {
        Self { edit: code as u32 / 3, casing: CASINGS[code as usize % 3] }
    }
}

/// A word in its sentence.
#[derive(Clone, Copy)]
struct Occurrence<'a> {
    form: &'a str,
    tag: u32,
    class: u64,
    is_first: bool,
}

impl Occurrence<'_> {
    /// The keys under which a script is looked up, the most general first.
    fn keys(self) -> [u64; 3] {
        let form = hash(self.form.as_bytes());
        let lower = hash(Casing::Lower.apply(self.form).as_bytes());
        [context([0, lower, self.class]), context([1, form, self.class]), context([2, form, self.tag.into()])]
    }
}

/// The keys that count the forms of a lemma: in one part of speech, and in all.
fn lemma_keys(lemma: &str, class: u64) -> [u64; 2] {
    let lemma = hash(lemma.as_bytes());
    [context([3, lemma, class]), context([4, lemma])]
}

/// The key that marks an edit as common.
fn edit_key(edit: u32) -> u64 {
    context([5, edit.into()])
}

pub struct Lemmatizer {
    pub edits: Vec<Edit>,
    index: EditIndex,
    /// The scripts of known words, and the number of different words that each lemma has.
    known: HashedTable,
    weights: QuantizedWeights,
}

/// The working memory of one thread.
#[derive(Default)]
pub struct Scratch {
    scripts: Vec<Script>,
    candidates: Ragged<u32>,
    lemma: String,
}

impl Lemmatizer {
    /// Learns from a treebank whose words have these `full_tags`. Returns `None` if most have no lemma.
    pub fn train(
        treebank: &Treebank,
        tags: &[FullTag],
        full_tags: &[u32],
        seed: u64,
        job: &Job,
    ) -> Result<Option<Self>> {
        if 2 * treebank.lemmas.filled() <= full_tags.len() {
            return Ok(None);
        }
        let mut edits = Vec::new();
        let mut edit_ids = HashMap::default();
        let mut scripts = HashMap::default();
        // For each level of keys, how often each key has each script.
        let mut counts: [BTreeMap<u64, BTreeMap<Script, usize>>; 3] = Default::default();
        let mut distinct = BTreeMap::new();
        let mut lemma_forms = BTreeSet::new();
        for sentence in treebank.sentences() {
            for position in sentence.clone().filter(|&position| treebank.lemmas.cell(position) != BLANK) {
                let lemma = treebank.lemmas.cell(position);
                let tag = full_tags[position];
                let class = tags[tag as usize].class.into();
                let word = Occurrence {
                    form: treebank.word(position),
                    tag,
                    class,
                    is_first: position == sentence.start,
                };
                let script = *scripts.entry((word.form, lemma)).or_insert_with(|| {
                    let by_casing =
                        CASINGS.map(|casing| (Edit::between(&casing.apply(word.form), lemma), casing));
                    let (edit, casing) = by_casing
                        .into_iter()
                        .min_by_key(|(edit, _)| edit.removed())
                        .expect("there are casings");
                    let edit = *edit_ids.entry(edit).or_insert_with_key(|edit| {
                        edits.push(edit.clone());
                        edits.len() as u32 - 1
                    });
                    Script { edit, casing }
                });
                let keys = word.keys();
                counts.iter_mut().zip(keys).for_each(|(counts, key)| {
                    *counts.entry(key).or_default().entry(script).or_default() += 1;
                });
                distinct.entry((keys[2], script)).or_insert((word, lemma));
                lemma_forms.extend(lemma_keys(lemma, class).map(|key| (key, keys[0])));
            }
            job.check()?;
        }

        let commonest = |level: usize, key: u64| {
            let best = counts[level][&key].iter().rev().max_by_key(|&(_, count)| count);
            best.map_or(0.0, |(script, _)| script.code())
        };
        let mut known: BTreeMap<u64, f32> = BTreeMap::new();
        lemma_forms.iter().for_each(|&(key, _)| *known.entry(key).or_default() += 1.0);
        for (word, _) in distinct.values() {
            // A finer key is needed only where it says something else.
            let mut coarser = None;
            for (level, key) in word.keys().into_iter().enumerate() {
                let code = commonest(level, key);
                known.extend((coarser.replace(code) != Some(code)).then_some((key, code)));
            }
        }
        let mut edit_words = vec![0; edits.len()];
        distinct.keys().for_each(|(_, script)| edit_words[script.edit as usize] += 1);
        let common = (0..).zip(edit_words).filter(|&(_, words)| words >= COMMON_EDIT_WORDS);
        known.extend(common.map(|(edit, _)| (edit_key(edit), 1.0)));
        let known = HashedTable::new(known.into_iter().collect());
        let mut model =
            Self { index: EditIndex::new(&edits), edits, known, weights: learn_choices(&[], seed, job)? };

        let mut scratch = Scratch::default();
        let choice = |&(word, lemma): &(Occurrence, &str)| {
            model.find_candidates(word, Some(lemma), &mut scratch);
            let right = scratch
                .scripts
                .iter()
                .position(|&script| model.apply(script, word.form).as_deref() == Some(lemma))?;
            Some(Choice { candidates: scratch.candidates.clone(), right })
        };
        let choices: Vec<Choice> = distinct.values().filter_map(choice).collect();
        model.weights = learn_choices(&choices, seed, job)?;
        Ok(Some(model))
    }

    fn apply<'a>(&self, Script { edit, casing }: Script, form: &'a str) -> Option<Cow<'a, str>> {
        let edit = self.edits.get(edit as usize)?;
        let cased = casing.apply(form);
        if edit.is_identity() {
            return Some(cased);
        }
        let mut lemma = String::new();
        edit.write(edit.stem(&cased)?, &mut lemma);
        Some(lemma.into())
    }

    /// Whether an edit is tried on new words. One that only adds letters would apply to all, so it must be common.
    fn is_productive(&self, edit: u32) -> bool {
        let script = &self.edits[edit as usize];
        script.removed() > 0 || script.is_identity() || self.known.get(edit_key(edit)).is_some()
    }

    /// Fills `scratch` with the scripts that apply. A word of training has a `true_lemma`, which is known only if
    /// another word has it too.
    fn find_candidates(&self, word: Occurrence, true_lemma: Option<&str>, scratch: &mut Scratch) {
        let Scratch { scripts, candidates, lemma } = scratch;
        let Spelling { suffixes, prefixes, shape, .. } = Spelling::new(word.form);
        let class = word.class as u32;
        let cased_forms = CASINGS.map(|casing| casing.apply(word.form));
        scripts.clear();
        candidates.clear();
        for (index, (cased, casing)) in cased_forms.iter().zip(CASINGS).enumerate() {
            let is_new = !cased_forms[..index].contains(cased)
                && (casing == Casing::Lower || word.form != cased_forms[0]);
            for (edit, stem) in self
                .index
                .applying(&self.edits, cased)
                .filter(|&(edit, _)| is_new && self.is_productive(edit))
            {
                self.edits[edit as usize].write(stem, lemma);
                let own = f32::from(true_lemma == Some(lemma));
                let [in_class, anywhere] = lemma_keys(lemma, word.class)
                    .map(|key| (self.known.get(key).unwrap_or(0.0) - own).min(2.0) as u32);
                let ends = Spelling::new(lemma).suffixes;
                scripts.push(Script { edit, casing });
                candidates.push([
                    feature([0, edit]),
                    feature([1, edit, class]),
                    feature([2, edit, word.tag]),
                    feature([3, edit, class, suffixes[0]]),
                    feature([4, edit, class, suffixes[1]]),
                    feature([5, edit, suffixes[2]]),
                    feature([6, edit, suffixes[3]]),
                    feature([7, edit, suffixes[4]]),
                    feature([8, edit, suffixes[5]]),
                    feature([9, edit, word.tag, suffixes[1]]),
                    feature([10, edit, prefixes[1]]),
                    feature([11, in_class, anywhere]),
                    feature([12, in_class, anywhere, class]),
                    feature([13, in_class, stem.chars().take(6).count() as u32]),
                    feature([14, class, ends[0]]),
                    feature([15, class, ends[1]]),
                    feature([16, class, ends[2]]),
                    feature([17, class, ends[3]]),
                    feature([18, word.tag, hash(self.edits[edit as usize].old_end.as_bytes()) as u32]),
                    feature([19, casing as u32, class, shape]),
                    feature([20, casing as u32, class, u32::from(word.is_first)]),
                    feature([21, word.tag, self.edits[edit as usize].removed().min(8) as u32]),
                ]);
            }
        }
    }

    /// The lemma of a word that has the full `tag` with this index.
    pub fn lemma<'a>(
        &self,
        form: &'a str,
        index: u32,
        tag: &FullTag,
        is_first: bool,
        scratch: &mut Scratch,
    ) -> Cow<'a, str> {
        let word = Occurrence { form, tag: index, class: tag.class.into(), is_first };
        let known = word
            .keys()
            .into_iter()
            .rev()
            .find_map(|key| self.apply(Script::of_code(self.known.get(key)?), form));
        let guessed = || {
            self.find_candidates(word, None, scratch);
            self.apply(scratch.scripts[best_choice(&self.weights, &scratch.candidates)?], form)
        };
        known.or_else(guessed).filter(|lemma| lemma.trim().len() == lemma.len()).unwrap_or(form.into())
    }

    pub fn parameters(&self) -> usize {
        self.weights.parameters() + self.known.size()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.known.write("lemmas.known", contents);
        self.weights.write("lemmas", contents);
    }

    pub fn read(edits: Vec<Edit>, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            index: EditIndex::new(&edits),
            edits,
            known: HashedTable::read("lemmas.known", file)?,
            weights: QuantizedWeights::read("lemmas", file)?,
        })
    }
}
