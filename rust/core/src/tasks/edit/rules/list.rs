//! A list of transformations, each of which changes the tag of an instance in some context.
//!
//! Rules come in rounds. All the rules of a round see the tags from before that round, and where several
//! rules match an instance, the first applies.

use std::sync::OnceLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::tasks::edit::json::serialize_as_array;
use crate::text::features::{extend, hash};

/// What a rule can ask about an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Field {
    /// The folded word. In the format pass a number has its class or its form here.
    Word,
    /// The current tag.
    Tag,
    /// In the wording pass, how the word is repeated. In the format pass, the last word deleted before it.
    Repair,
    /// The word's ending, or else that it is short, a number or a fragment.
    Kind,
}

/// A value for each field, indexed by `Field as usize`: word, tag, repair, kind.
pub type Fields<T> = [T; 4];

/// An instance as rules are matched against it. Beyond a document's ends every hash is zero.
pub type HashedFields = Fields<u64>;

/// The fields that a rule asks about, each with the offset of its instance.
pub type Template = [(i8, Field)];

/// The hash of a field's value. Only the empty value has the hash zero.
#[inline]
pub fn hash_field(value: &str) -> u64 {
    if value.is_empty() { 0 } else { hash(value.as_bytes()) }
}

/// The hash of a field of the instance at `offset` from `position`.
#[inline(always)]
pub fn field_at(instances: &[HashedFields], position: usize, offset: i8, field: Field) -> u64 {
    instances.get(position.wrapping_add_signed(offset.into())).map_or(0, |instance| instance[field as usize])
}

/// The hash of the tag at `position`, together with the fields that `template` asks about.
#[inline(always)]
pub fn context_key(template: &Template, instances: &[HashedFields], position: usize) -> u64 {
    let tag_key = extend(1, instances[position][Field::Tag as usize]);
    template
        .iter()
        .fold(tag_key, |key, &(offset, field)| extend(key, field_at(instances, position, offset, field)))
}

/// Holds if the instance at `offset` has this `value` in `field`.
#[derive(Clone, Debug, Deserialize)]
pub struct Condition {
    pub offset: i8,
    pub field: Field,
    pub value: String,
}

serialize_as_array!(Condition { offset, field, value });

/// What a rule did to the training text.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Effects {
    /// The instances that it changed.
    pub changed: u32,
    /// The instances that it made right.
    pub mended: u32,
    /// The instances that it made wrong.
    pub caused: u32,
}

serialize_as_array!(Effects { changed, mended, caused });

impl Effects {
    pub fn gain(self) -> i64 {
        i64::from(self.mended) - i64::from(self.caused)
    }
}

/// Changes the tag `from` into `to` where all its conditions hold.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rule {
    #[serde(rename = "when")]
    pub conditions: Vec<Condition>,
    pub from: String,
    pub to: String,
    #[serde(rename = "counts")]
    pub effects: Effects,
}

impl Rule {
    /// The share of the rule's changes that were right.
    pub fn precision(&self) -> f32 {
        self.effects.mended as f32 / self.effects.changed.max(1) as f32
    }

    /// The word that the rule requires at `offset`, if it names one.
    pub fn word_at(&self, offset: i8) -> Option<&str> {
        let names_word =
            |condition: &&Condition| condition.offset == offset && condition.field == Field::Word;
        self.conditions.iter().find(names_word).map(|condition| &*condition.value)
    }
}

/// The rules of one pass, in the order in which they apply.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RuleList {
    pub rounds: Vec<Round>,
}

impl RuleList {
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.rounds.iter().flat_map(|round| &round.rules)
    }
}

/// The rules of a round that share one template.
#[derive(Clone)]
struct TemplateIndex {
    template: Vec<(i8, Field)>,
    /// For each [`context_key`], the index of the first rule that matches it.
    first_rules: HashMap<u64, usize>,
}

/// Rules that apply at the same time.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Round {
    pub rules: Vec<Rule>,
    /// The index is built when the round is first applied.
    #[serde(skip)]
    index: OnceLock<Vec<TemplateIndex>>,
}

impl Round {
    pub fn new(rules: Vec<Rule>) -> Self {
        Self { rules, index: OnceLock::new() }
    }

    fn build_index(&self) -> Vec<TemplateIndex> {
        let mut groups = Vec::<TemplateIndex>::new();
        for (index, rule) in self.rules.iter().enumerate() {
            let template: Vec<_> =
                rule.conditions.iter().map(|condition| (condition.offset, condition.field)).collect();
            let group = groups.iter().position(|group| group.template == template).unwrap_or(groups.len());
            if group == groups.len() {
                groups.push(TemplateIndex { template, first_rules: HashMap::default() });
            }
            let tag_key = extend(1, hash_field(&rule.from));
            let key = rule
                .conditions
                .iter()
                .fold(tag_key, |key, condition| extend(key, hash_field(&condition.value)));
            groups[group].first_rules.entry(key).or_insert(index);
        }
        groups
    }

    /// Changes the tags, and calls `on_change` with the position and the rule of each change.
    pub fn apply<'a>(&'a self, instances: &mut [HashedFields], mut on_change: impl FnMut(usize, &'a Rule)) {
        let mut first_matches = vec![usize::MAX; instances.len()];
        for TemplateIndex { template, first_rules } in self.index.get_or_init(|| self.build_index()) {
            for (position, first_match) in first_matches.iter_mut().enumerate() {
                if let Some(&rule) = first_rules.get(&context_key(template, instances, position)) {
                    *first_match = rule.min(*first_match);
                }
            }
        }
        for (position, first_match) in first_matches.into_iter().enumerate() {
            if let Some(rule) = self.rules.get(first_match) {
                instances[position][Field::Tag as usize] = hash_field(&rule.to);
                on_change(position, rule);
            }
        }
    }
}
