//! A list of transformations, each of which changes the tag of a word in some context.
//!
//! Rules come in rounds. Those of a round all see the tags from before it, and where several fit a word, the first
//! applies.

use std::sync::OnceLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::text::features::{extend, hash};

/// What a rule can ask about a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Field {
    Word,
    Tag,
    /// In the first pass, how it is repeated; in the second, the last word that was deleted before it.
    Repair,
    /// Its ending, or what else it is like.
    Kind,
}

/// The hash of each field. Beyond a document's ends they are zero.
pub type Unit = [u64; 4];

/// Which fields a rule asks about, and of the words at which distances.
pub type Template = [(i8, Field)];

/// The hash of a field.
#[inline]
pub fn hashed(value: &str) -> u64 {
    if value.is_empty() { 0 } else { hash(value.as_bytes()) }
}

/// The field of the unit at a distance from the one `at`.
#[inline(always)]
pub fn field(units: &[Unit], at: usize, (distance, field): (i8, Field)) -> u64 {
    units.get(at.wrapping_add_signed(distance.into())).map_or(0, |unit| unit[field as usize])
}

/// What a template sees of the unit `at`, its tag included.
#[inline(always)]
pub fn key(template: &Template, units: &[Unit], at: usize) -> u64 {
    template
        .iter()
        .fold(extend(1, units[at][Field::Tag as usize]), |key, &own| extend(key, field(units, at, own)))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rule {
    pub when: Vec<(i8, Field, String)>,
    pub from: String,
    pub to: String,
    /// In training: the words that it changed, those that it made right, and those that it made wrong.
    pub counts: [u32; 3],
}

impl Rule {
    /// The share of its changes that were right.
    pub fn precision(&self) -> f32 {
        self.counts[1] as f32 / self.counts[0].max(1) as f32
    }
}

/// For each template of a round, the place of the rule for each key.
type Index = Vec<(Vec<(i8, Field)>, HashMap<u64, usize>)>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct List {
    pub rounds: Vec<Round>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Round {
    pub rules: Vec<Rule>,
    #[serde(skip)]
    index: OnceLock<Index>,
}

impl Round {
    pub fn new(rules: Vec<Rule>) -> Self {
        Self { rules, index: OnceLock::new() }
    }

    fn index(&self) -> Index {
        let mut index = Index::new();
        for (place, rule) in self.rules.iter().enumerate() {
            let template: Vec<_> = rule.when.iter().map(|own| (own.0, own.1)).collect();
            let known = index.iter().position(|own| own.0 == template).unwrap_or(index.len());
            if known == index.len() {
                index.push((template, HashMap::default()));
            }
            let key =
                rule.when.iter().fold(extend(1, hashed(&rule.from)), |key, own| extend(key, hashed(&own.2)));
            index[known].1.entry(key).or_insert(place);
        }
        index
    }

    /// Changes the tags, and tells `changed` of each.
    pub fn apply<'a>(&'a self, units: &mut [Unit], mut changed: impl FnMut(usize, &'a Rule)) {
        let mut chosen = vec![usize::MAX; units.len()];
        for (template, places) in self.index.get_or_init(|| self.index()) {
            for (at, own) in chosen.iter_mut().enumerate() {
                *own = places.get(&key(template, units, at)).map_or(*own, |&place| place.min(*own));
            }
        }
        for (at, rule) in
            chosen.into_iter().enumerate().filter_map(|(at, place)| Some((at, self.rules.get(place)?)))
        {
            units[at][Field::Tag as usize] = hashed(&rule.to);
            changed(at, rule);
        }
    }
}

impl List {
    pub fn size(&self) -> usize {
        self.rounds.iter().map(|round| round.rules.len()).sum()
    }
}
