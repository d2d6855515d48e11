//! The full tags of a treebank, and the parts that they share.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::base::runtime::math::ln;
use crate::formats::conllu::{BLANK, annotations};
use crate::tasks::parse::treebank::{Symbol, Treebank};
use crate::tasks::parse::weights::MAX_ROW;
use crate::tasks::parse::words::Inflection;
use crate::text::features::hash;

/// A part that fewer words have gets no weights.
const MIN_PART_COUNT: usize = 3;

/// A part of speech with all that a treebank adds to it.
#[derive(Clone, Serialize, Deserialize)]
pub struct FullTag {
    /// The index of the part of speech among the parser's tags.
    pub class: Symbol,
    pub xpos: String,
    pub features: String,
    /// The places in a row of weights of its XPOS and of its features. The parts of speech have the first places.
    pub parts: Vec<u8>,
    /// See [`Inflection::features`].
    telling: [u32; 2],
}

/// Full tags. Each part of speech has some.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Vec<FullTag>", into = "Vec<FullTag>")]
pub struct TagSet {
    tags: Vec<FullTag>,
    by_class: Vec<Vec<u32>>,
    width: usize,
}

impl From<TagSet> for Vec<FullTag> {
    fn from(tag_set: TagSet) -> Self {
        tag_set.tags
    }
}

impl TryFrom<Vec<FullTag>> for TagSet {
    type Error = &'static str;

    fn try_from(tags: Vec<FullTag>) -> Result<Self, Self::Error> {
        let mut by_class =
            vec![Vec::new(); tags.iter().map(|tag| usize::from(tag.class) + 1).max().unwrap_or(1)];
        (0..).zip(&tags).for_each(|(index, tag)| by_class[usize::from(tag.class)].push(index));
        let parts = tags.iter().flat_map(|tag| &tag.parts).map(|&part| usize::from(part) + 1);
        let width = parts.fold(by_class.len(), usize::max).next_multiple_of(16);
        if width > MAX_ROW || by_class.iter().any(Vec::is_empty) {
            return Err("the full tags of the parser");
        }
        Ok(Self { tags, by_class, width })
    }
}

impl FullTag {
    fn part_names(&self) -> impl Iterator<Item = &str> {
        annotations(&self.features).chain(Some(&*self.xpos).filter(|&xpos| xpos != BLANK))
    }

    /// The value of a feature, or the XPOS for the name "".
    fn value(&self, name: &str) -> &str {
        let of_name = |feature: &&str| feature.split('=').next() == Some(name);
        if name.is_empty() { &self.xpos } else { annotations(&self.features).find(of_name).unwrap_or(BLANK) }
    }
}

impl TagSet {
    /// The full tags of a treebank whose words have these parts of speech, and the index of each word's.
    pub fn of(treebank: &Treebank, classes: &[Symbol]) -> (Self, Vec<u32>) {
        let mut tags = Vec::new();
        let mut indices = HashMap::default();
        let index = |(position, &class): (usize, &Symbol)| {
            *indices
                .entry((class, treebank.xpos.id(position), treebank.features.id(position)))
                .or_insert_with(|| {
                    let [xpos, features] =
                        [&treebank.xpos, &treebank.features].map(|column| column.cell(position).into());
                    tags.push(FullTag { class, xpos, features, parts: Vec::new(), telling: [0; 2] });
                    tags.len() as u32 - 1
                })
        };
        let of_words: Vec<u32> = classes.iter().enumerate().map(index).collect();
        // For each full tag, how often it has each relation.
        let mut relations = vec![BTreeMap::<u32, usize>::new(); tags.len()];
        for (position, &tag) in of_words.iter().enumerate() {
            *relations[tag as usize].entry(treebank.relations.id(position)).or_default() += 1;
        }
        let class_count = classes.iter().map(|&class| usize::from(class) + 1).max().unwrap_or(0);
        let places = part_places(&tags, &relations, class_count);
        let telling: Vec<_> =
            (0..class_count).map(|class| telling_features(&tags, &relations, class as Symbol)).collect();
        for tag in &mut tags {
            tag.parts = tag.part_names().filter_map(|name| places.get(name).copied()).collect();
            tag.telling = telling[usize::from(tag.class)]
                .each_ref()
                .map(|name| name.as_ref().map_or(0, |name| hash(tag.value(name).as_bytes()) as u32));
        }
        (tags.try_into().expect("each part of speech occurs"), of_words)
    }

    pub fn tags(&self) -> &[FullTag] {
        &self.tags
    }

    /// The number of parts of speech.
    pub fn classes(&self) -> usize {
        self.by_class.len()
    }

    /// The indices of the full tags of a part of speech.
    pub fn of_class(&self, class: usize) -> &[u32] {
        &self.by_class[class]
    }

    /// The length of a row of weights.
    pub fn width(&self) -> usize {
        self.width
    }

    /// What the parser sees of a full tag.
    pub fn inflection(&self, tag: u32) -> Inflection {
        if self.tags.len() == self.classes() {
            return Inflection::default();
        }
        Inflection { full_tag: hash(&tag.to_le_bytes()) as u32, features: self.tags[tag as usize].telling }
    }
}

/// The commonest parts get the places of a row that the parts of speech leave.
fn part_places(tags: &[FullTag], relations: &[BTreeMap<u32, usize>], classes: usize) -> HashMap<String, u8> {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for (tag, relations) in tags.iter().zip(relations) {
        tag.part_names()
            .for_each(|name| *counts.entry(name).or_default() += relations.values().sum::<usize>());
    }
    let mut ranked: Vec<_> = counts.into_iter().filter(|&(_, count)| count >= MIN_PART_COUNT).collect();
    ranked.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    ranked.into_iter().zip(classes..MAX_ROW).map(|((name, _), place)| (name.into(), place as u8)).collect()
}

/// The names of the two features that leave the least entropy of the relation, in words of one part of speech. The
/// second is chosen given the first. XPOS counts only where there are no features.
fn telling_features(
    tags: &[FullTag],
    relations: &[BTreeMap<u32, usize>],
    class: Symbol,
) -> [Option<String>; 2] {
    let members = || tags.iter().zip(relations).filter(|(tag, _)| tag.class == class);
    let mut names: Vec<&str> = members()
        .flat_map(|(tag, _)| annotations(&tag.features))
        .filter_map(|feature| feature.split('=').next())
        .collect();
    names.extend(names.is_empty().then_some(""));
    names.sort_unstable();
    names.dedup();
    let entropy = |given: &[&str]| -> f64 {
        let mut counts: BTreeMap<Vec<&str>, BTreeMap<u32, usize>> = BTreeMap::new();
        for (tag, relations) in members() {
            let of_values = counts.entry(given.iter().map(|name| tag.value(name)).collect()).or_default();
            relations.iter().for_each(|(&relation, count)| *of_values.entry(relation).or_default() += count);
        }
        let nats = |counts: &BTreeMap<u32, usize>| {
            let total = counts.values().sum::<usize>() as f64;
            counts.values().map(|&count| count as f64 * ln(total / count as f64)).sum::<f64>()
        };
        counts.values().map(nats).sum()
    };
    let mut chosen: Vec<&str> = Vec::new();
    [(); 2].map(|()| {
        let left = |name: &str| entropy(&[&chosen[..], &[name]].concat());
        let best =
            *names.iter().filter(|name| !chosen.contains(name)).min_by(|a, b| left(a).total_cmp(&left(b)))?;
        chosen.push(best);
        Some(best.to_owned())
    })
}
