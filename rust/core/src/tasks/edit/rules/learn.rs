//! Transformation-based learning (Brill 1995), with many rules in each round (Bisani et al. 2008).
//!
//! Each error proposes, for each template, the rule that would mend it. A rule's *gain* is the errors that it
//! mends less the errors that it causes. A round takes rules by falling gain, and scores each again on the
//! instances that no earlier rule of the round has changed. The gain that a rule needs halves from round to
//! round.

use std::cmp::Reverse;

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::instances::GoldTag;
use super::list::{
    Condition, Effects, Field, Fields, HashedFields, Round, Rule, RuleList, Template, context_key, field_at,
    hash_field,
};
use super::realign::realign;
use crate::Result;
use crate::base::runtime::Job;
use crate::tasks::edit::{EditorOptions, Pass};
use Field::{Kind, Repair, Tag, Word};

/// The gain that a rule needs in the first round is the number of instances divided by this.
const INSTANCES_PER_INITIAL_GAIN: usize = 4000;
/// The number of rounds once the threshold has fallen to the minimum gain.
const FINAL_ROUNDS: usize = 2;
/// Empty instances separate the documents, as far as a template reaches.
const DOCUMENT_PADDING: usize = 2;

/// The contexts that a rule may have, as offsets from the instance that it changes, each with a field. Every
/// rule also requires that instance's current tag. The paper's contexts are words only.
#[rustfmt::skip]
const TEMPLATES: [&Template; 25] = [
    &[(0, Word)], &[(-1, Word)], &[(-1, Tag)], &[(1, Tag)], &[(0, Repair)], &[(0, Kind)],
    &[(-1, Word), (0, Word)], &[(0, Word), (1, Word)], &[(-2, Word), (-1, Word)], &[(-1, Word), (1, Word)],
    &[(-1, Tag), (0, Word)], &[(0, Word), (1, Tag)], &[(-1, Word), (-1, Tag)], &[(-1, Tag), (1, Tag)],
    &[(0, Word), (0, Repair)], &[(0, Repair), (1, Tag)], &[(-1, Tag), (-1, Repair)],
    &[(-1, Word), (0, Kind)], &[(-1, Kind), (0, Word)],
    &[(-1, Word), (0, Word), (1, Word)], &[(0, Word), (1, Word), (2, Word)],
    &[(-2, Word), (-1, Word), (0, Word)], &[(-1, Tag), (0, Word), (1, Word)],
    &[(-1, Word), (-1, Tag), (0, Word)],
    &[(-2, Word), (-1, Word), (0, Word), (1, Word)],
];

/// The instances of one pass, with their current tags and their right tags.
#[derive(Default)]
pub struct TaggedCorpus {
    instances: Vec<HashedFields>,
    /// The hash of each instance's right tag, or zero where any tag will do.
    gold_tags: Vec<u64>,
    /// Each instance's [`GoldTag::is_lexical`].
    is_lexical: Vec<bool>,
    /// The text of every value and tag, by its hash.
    texts: HashMap<u64, String>,
}

/// How the rules of one pass are learned.
#[derive(Clone, Copy)]
pub struct Learning {
    min_gain: usize,
    realigns: bool,
    sees_repairs: bool,
}

impl Learning {
    pub fn of(pass: Pass, options: &EditorOptions) -> Self {
        // The format pass has one label for each gap, so it has nothing to align.
        let realigns = options.realign && pass == Pass::Wording;
        Self { min_gain: options.min_gain, realigns, sees_repairs: options.repair_features }
    }
}

/// A rule that a round may take.
struct CandidateRule {
    template: usize,
    new_tag: u64,
    gain: i64,
    /// The instances that the rule matches.
    positions: Vec<u32>,
}

impl TaggedCorpus {
    pub fn push(&mut self, fields: Fields<&str>, gold: &GoldTag) {
        let mut intern = |value: &str| {
            let hash = hash_field(value);
            self.texts.entry(hash).or_insert_with(|| value.into());
            hash
        };
        self.instances.push(fields.map(&mut intern));
        self.gold_tags.push(intern(&gold.tag));
        self.is_lexical.push(gold.is_lexical);
    }

    pub fn end_document(&mut self) {
        (0..DOCUMENT_PADDING).for_each(|_| self.push(Fields::default(), &GoldTag::default()));
    }

    fn tag(&self, position: usize) -> u64 {
        self.instances[position][Tag as usize]
    }

    /// The positions of the instances whose tag is wrong.
    fn errors(&self) -> impl Iterator<Item = usize> {
        (0..self.instances.len()).filter(|&position| {
            self.gold_tags[position] != 0 && self.gold_tags[position] != self.tag(position)
        })
    }

    /// The share of the instances whose tag is right.
    pub fn accuracy(&self) -> f32 {
        1.0 - self.errors().count() as f32
            / self.gold_tags.iter().filter(|&&tag| tag != 0).count().max(1) as f32
    }

    /// Changes the tags by a round of rules.
    pub fn apply(&mut self, round: &Round) {
        round.apply(&mut self.instances, |_, rule| {
            self.texts.entry(hash_field(&rule.to)).or_insert_with(|| rule.to.clone());
        });
    }

    /// Applies `list` to this held-out corpus, and cuts the list after the last round that leaves the fewest
    /// errors. Returns the accuracy after that round.
    pub fn stop_early(&mut self, list: &mut RuleList) -> f32 {
        let mut best_round_count = 0;
        let mut best_errors = self.errors().count();
        let mut best_accuracy = self.accuracy();
        for (round_count, round) in (1..).zip(&list.rounds) {
            self.apply(round);
            let errors = self.errors().count();
            if errors <= best_errors {
                best_round_count = round_count;
                best_errors = errors;
                best_accuracy = self.accuracy();
            }
        }
        list.rounds.truncate(best_round_count);
        best_accuracy
    }

    /// Learns and applies the rules.
    pub fn learn(&mut self, learning: Learning, job: &Job) -> Result<RuleList> {
        let Learning { min_gain, realigns, sees_repairs } = learning;
        let initial_gain = self.instances.len() / INSTANCES_PER_INITIAL_GAIN;
        let halving = std::iter::successors(Some(initial_gain), |gain| Some(gain / 2));
        let mut rounds = Vec::new();
        for threshold in halving.take_while(|&gain| gain > min_gain).chain([min_gain; FINAL_ROUNDS]) {
            let rules = self.learn_round(threshold as i64, sees_repairs, job)?;
            if realigns && !rules.is_empty() {
                self.realign(job)?;
            }
            rounds.extend((!rules.is_empty()).then(|| Round::new(rules)));
        }
        Ok(RuleList { rounds })
    }

    /// Replaces the right tags of the wording pass by those of an alignment with the words as they now are.
    fn realign(&mut self, job: &Job) -> Result<()> {
        let mut start = 0;
        while start < self.instances.len() {
            let end = start + self.gold_tags[start..].iter().take_while(|&&tag| tag != 0).count();
            let text = |hash: &u64| &*self.texts[hash];
            let field = |field: Field| -> Vec<_> {
                self.instances[start..end].iter().map(|fields| text(&fields[field as usize])).collect()
            };
            let gold: Vec<_> = self.gold_tags[start..end].iter().map(text).collect();
            for (offset, gold) in realign(&field(Word), &field(Tag), &gold) {
                self.gold_tags[start + offset] = hash_field(&gold.tag);
                self.is_lexical[start + offset] = gold.is_lexical;
                self.texts.insert(hash_field(&gold.tag), gold.tag);
            }
            start = end + 1;
            job.check()?;
        }
        Ok(())
    }

    /// Learns and applies one round of rules that gain at least `threshold` each.
    fn learn_round(&mut self, threshold: i64, sees_repairs: bool, job: &Job) -> Result<Vec<Rule>> {
        let errors: Vec<usize> = self.errors().collect();
        let propose = |template| job.check().map(|()| self.candidates(template, &errors, threshold));
        let is_used =
            |&template: &usize| sees_repairs || TEMPLATES[template].iter().all(|&(_, field)| field != Repair);
        let templates: Vec<_> = (0..TEMPLATES.len()).filter(is_used).collect();
        let by_template: Vec<Vec<CandidateRule>> =
            templates.into_par_iter().map(propose).collect::<Result<_>>()?;
        let mut candidates: Vec<CandidateRule> = by_template.into_iter().flatten().collect();
        candidates.sort_unstable_by_key(|rule| (Reverse(rule.gain), rule.template, rule.positions[0]));
        let mut rules = Vec::new();
        // Zero marks an instance that no rule of this round has changed.
        let mut new_tags = vec![0; self.instances.len()];
        for CandidateRule { template, new_tag, mut positions, .. } in candidates {
            positions.retain(|&position| new_tags[position as usize] == 0);
            let effects = self.effects(&positions, new_tag);
            if effects.gain() >= threshold {
                positions.iter().for_each(|&position| new_tags[position as usize] = new_tag);
                let value = |offset, field| {
                    let hash = field_at(&self.instances, positions[0] as usize, offset, field);
                    self.texts.get(&hash).cloned().unwrap_or_default()
                };
                let condition =
                    |&(offset, field): &(i8, Field)| Condition { offset, field, value: value(offset, field) };
                let conditions = TEMPLATES[template].iter().map(condition).collect();
                rules.push(Rule {
                    conditions,
                    from: value(0, Tag),
                    to: self.texts[&new_tag].clone(),
                    effects,
                });
            }
        }
        for (instance, new_tag) in self.instances.iter_mut().zip(new_tags).filter(|&(_, tag)| tag != 0) {
            instance[Tag as usize] = new_tag;
        }
        Ok(rules)
    }

    /// The effects of giving `new_tag` to the instances at `positions`.
    fn effects(&self, positions: &[u32], new_tag: u64) -> Effects {
        let mut effects = Effects { changed: positions.len() as u32, mended: 0, caused: 0 };
        for &position in positions {
            let gold_tag = self.gold_tags[position as usize];
            effects.mended += u32::from(gold_tag == new_tag);
            effects.caused += u32::from(gold_tag == self.tag(position as usize));
        }
        effects
    }

    /// For each context of one template, the rule that mends the most `errors`, if its gain reaches
    /// `threshold`.
    fn candidates(&self, template: usize, errors: &[usize], threshold: i64) -> Vec<CandidateRule> {
        #[derive(PartialEq, Eq, PartialOrd, Ord)]
        struct Proposal {
            context: u64,
            tag: u64,
        }
        let fields = TEMPLATES[template];
        let context = |position: usize| context_key(fields, &self.instances, position);
        let mut proposals: Vec<Proposal> = errors
            .iter()
            .filter(|&&position| !self.is_lexical[position] || fields.contains(&(0, Word)))
            .map(|&position| Proposal { context: context(position), tag: self.gold_tags[position] })
            .collect();
        proposals.sort_unstable();
        let mut by_context = HashMap::default();
        for rivals in proposals.chunk_by(|a, b| a.context == b.context) {
            if let Some(commonest) = rivals.chunk_by(|a, b| a == b).max_by_key(|same| same.len())
                && commonest.len() as i64 >= threshold
            {
                let Proposal { context, tag } = commonest[0];
                by_context.insert(
                    context,
                    CandidateRule { template, new_tag: tag, gain: 0, positions: Vec::new() },
                );
            }
        }
        if by_context.is_empty() {
            return Vec::new();
        }
        for position in 0..self.instances.len() {
            if let Some(rule) = by_context.get_mut(&context(position)) {
                rule.positions.push(position as u32);
            }
        }
        let with_gain = |rule: CandidateRule| CandidateRule {
            gain: self.effects(&rule.positions, rule.new_tag).gain(),
            ..rule
        };
        by_context.into_values().map(with_gain).filter(|rule| rule.gain >= threshold).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// Words with their right tags.
    type Document = Vec<(String, String)>;

    const INITIAL_TAG: &str = "x";

    fn documents() -> impl Strategy<Value = Vec<Document>> {
        prop::collection::vec(prop::collection::vec(("[abc]", "[xxyz]"), 0..12), 1..8)
    }

    fn corpus(documents: &[Document]) -> TaggedCorpus {
        let mut corpus = TaggedCorpus::default();
        for document in documents {
            for (word, tag) in document {
                corpus.push([word, INITIAL_TAG, "", ""], &GoldTag { tag: tag.clone(), is_lexical: false });
            }
            corpus.end_document();
        }
        corpus
    }

    /// Applies a round to one document by testing each rule as it is written.
    fn apply_naively(round: &Round, document: &Document, tags: &[String]) -> Vec<String> {
        let value_at = |position: usize, field: Field| match field {
            Word => document.get(position).map_or("", |(word, _)| word),
            Tag => tags.get(position).map_or("", |tag| tag),
            _ => "",
        };
        let new_tag = |position: usize| {
            let holds = |condition: &Condition| {
                value_at(position.wrapping_add_signed(condition.offset.into()), condition.field)
                    == condition.value
            };
            let matches = |rule: &&Rule| rule.from == tags[position] && rule.conditions.iter().all(holds);
            round.rules.iter().find(matches).map_or(&tags[position], |rule| &rule.to).clone()
        };
        (0..tags.len()).map(new_tag).collect()
    }

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn rules_gain_what_they_claim(documents in documents()) {
            let list = corpus(&documents).learn(Learning { min_gain: 2, realigns: false, sees_repairs: true }, &Job::default()).unwrap();
            let mut fast = corpus(&documents);
            let mut tags: Vec<_> =
                documents.iter().map(|document| vec![INITIAL_TAG.to_owned(); document.len()]).collect();
            for round in &list.rounds {
                let gain: i64 = round.rules.iter().map(|rule| rule.effects.gain()).sum();
                let expected = fast.errors().count() - gain as usize;
                for (document, tags) in documents.iter().zip(&mut tags) {
                    *tags = apply_naively(round, document, tags);
                }
                let tagged = documents.iter().flatten().zip(tags.iter().flatten());
                let errors = tagged.filter(|((_, gold), tag)| gold != *tag).count();
                fast.apply(round);
                prop_assert_eq!((errors, fast.errors().count()), (expected, expected));
            }
        }
    }
}
