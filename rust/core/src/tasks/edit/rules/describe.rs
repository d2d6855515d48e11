//! Puts rules into English sentences.

use serde::Serialize;

use super::instances::{END_WORD, FormatTag, NOTHING_DELETED, Spelling, parse_wording_tag};
use super::list::{Condition, Field, Rule, RuleList};
use crate::tasks::edit::characters::Case;
use crate::tasks::edit::render::{FIRST_ITEM, NEXT_ITEM};
use crate::tasks::edit::words::Replacement;
use crate::tasks::edit::{Pass, PerPass};

/// A rule as a person reads it.
#[derive(Clone, Debug, Serialize)]
pub struct RuleDescription {
    /// What the rule does, and when.
    pub text: String,
    /// The errors that the rule mended in training.
    pub mended: u32,
    /// The errors that it caused.
    pub caused: u32,
}

/// The rules of both passes, in the order in which they apply.
pub fn describe(lists: &PerPass<RuleList>) -> Vec<RuleDescription> {
    let of_pass = |pass| {
        lists.get(pass).rules().map(move |rule| RuleDescription {
            text: sentence(pass, rule),
            mended: rule.effects.mended,
            caused: rule.effects.caused,
        })
    };
    Pass::BOTH.into_iter().flat_map(of_pass).collect()
}

fn quoted(text: &str) -> String {
    format!(
        "“{}”",
        text.replace('\n', "<nl>")
            .replace('\t', "<tab>")
            .replace(FIRST_ITEM, "<1>")
            .replace(NEXT_ITEM, "<n>")
    )
}

/// A tag of the wording pass, as the end of "the word is ...".
fn describe_replacement(tag: &str) -> String {
    match parse_wording_tag(tag) {
        Replacement::Keep => "kept".into(),
        Replacement::Delete => "deleted".into(),
        Replacement::Text(text) => format!("replaced by {}", quoted(&text)),
    }
}

/// A tag of the format pass, shown on a sample word.
fn describe_label(tag: &str, is_end: bool) -> String {
    let FormatTag { gap, spelling } = FormatTag::parse(tag);
    let word = match spelling {
        _ if is_end => "",
        Spelling::Word(Case::Usual) => "word",
        Spelling::Word(Case::Capital) => "Word",
        Spelling::Word(Case::Upper) => "WORD",
        Spelling::Word(Case::Lower) => "lower-case word",
        Spelling::Digits(form) => &format!("<{form}>"),
    };
    quoted(&format!("{gap}{word}"))
}

/// The words that a rule names, with the one that it changes in square brackets.
fn describe_context(rule: &Rule) -> String {
    let word_conditions = rule.conditions.iter().filter(|condition| condition.field == Field::Word);
    let offsets = word_conditions.map(|condition| condition.offset);
    let first = offsets.clone().fold(0, i8::min);
    let last = offsets.fold(0, i8::max);
    let word = |offset: i8| match rule.word_at(offset).unwrap_or("…") {
        word if offset == 0 => format!("[{word}]"),
        "" => if offset < 0 { "<START>" } else { END_WORD }.into(),
        word => word.into(),
    };
    (first..=last).map(word).collect::<Vec<_>>().join(" ")
}

/// A condition as a clause. A condition on a word has none, since the context shows it.
fn describe_condition(pass: Pass, Condition { offset, field, value }: &Condition) -> Option<String> {
    let subject = match offset {
        ..0 => "the word before",
        0 => "it",
        1.. => "the next word",
    };
    Some(match (field, pass) {
        (Field::Word, _) => return None,
        _ if value.is_empty() => format!("it is the {}", if *offset < 0 { "first" } else { "last" }),
        (Field::Tag, Pass::Wording) => format!("{subject} is {}", describe_replacement(value)),
        (Field::Tag, Pass::Format) => format!("{subject} is {}", describe_label(value, false)),
        (Field::Repair, Pass::Format) if value == NOTHING_DELETED => {
            format!("nothing was deleted before {subject}")
        }
        (Field::Repair, Pass::Format) => format!("{} was deleted before {subject}", quoted(value)),
        (Field::Kind, _) if value.starts_with('-') => format!("{subject} ends in {value}"),
        _ => format!("{subject} is {value}"),
    })
}

fn sentence(pass: Pass, rule: &Rule) -> String {
    let action = match pass {
        Pass::Wording => match parse_wording_tag(&rule.to) {
            Replacement::Keep => "keep".into(),
            Replacement::Delete => "delete".into(),
            Replacement::Text(text) => format!("write {} for", quoted(&text)),
        },
        Pass::Format => {
            let is_end = rule.word_at(0) == Some(END_WORD);
            format!(
                "write {} for {} in",
                describe_label(&rule.to, is_end),
                describe_label(&rule.from, is_end)
            )
        }
    };
    let mut clauses = Vec::new();
    if pass == Pass::Wording && parse_wording_tag(&rule.from) != Replacement::Keep {
        clauses.push(format!("it was to be {}", describe_replacement(&rule.from)));
    }
    clauses.extend(rule.conditions.iter().filter_map(|condition| describe_condition(pass, condition)));
    let conjunction = if clauses.is_empty() { "" } else { " if " };
    format!("{action} {}{conjunction}{}", describe_context(rule), clauses.join(" and "))
}
