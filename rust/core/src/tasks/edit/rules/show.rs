//! Rules in words.

use serde::Serialize;

use super::list::{Field, List, Rule};
use super::units::{label, replacement};
use crate::tasks::edit::letters::Case;
use crate::tasks::edit::render::{FIRST_ITEM, NEXT_ITEM};
use crate::tasks::edit::spoken::Replacement;

/// A rule as a person reads it.
#[derive(Clone, Debug, Serialize)]
pub struct Shown {
    /// What it does, and when.
    pub text: String,
    /// The errors that it mended in training.
    pub mended: u32,
    /// Those that it caused.
    pub caused: u32,
}

/// The rules of both passes, in the order in which they apply.
pub fn show(lists: &[List; 2]) -> Vec<Shown> {
    let rules = (0..2).flat_map(|pass| {
        lists[pass].rounds.iter().flat_map(|round| &round.rules).map(move |rule| (pass, rule))
    });
    rules
        .map(|(pass, rule)| Shown {
            text: sentence(pass == 0, rule),
            mended: rule.counts[1],
            caused: rule.counts[2],
        })
        .collect()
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

fn fate(tag: &str) -> String {
    match replacement(tag) {
        Replacement::Keep => "kept".into(),
        Replacement::Delete => "deleted".into(),
        Replacement::Text(text) => format!("replaced by {}", quoted(&text)),
    }
}

/// A label, shown on a word.
fn pattern(tag: &str, is_end: bool) -> String {
    let (gap, look) = label(tag);
    let word = match look {
        _ if is_end => "",
        Ok(Case::Usual) => "word",
        Ok(Case::Capital) => "Word",
        Ok(Case::Upper) => "WORD",
        Ok(Case::Lower) => "lower-case word",
        Err(form) => &format!("<{form}>"),
    };
    quoted(&format!("{gap}{word}"))
}

fn sentence(is_first: bool, rule: &Rule) -> String {
    let words: Vec<_> = rule.when.iter().filter(|own| own.1 == Field::Word).collect();
    let is_end = words.iter().any(|own| own.0 == 0 && own.2 == "<END>");
    let action = match replacement(&rule.to) {
        _ if !is_first => format!("write {} for {}", pattern(&rule.to, is_end), pattern(&rule.from, is_end)),
        Replacement::Keep => "keep".into(),
        Replacement::Delete => "delete".into(),
        Replacement::Text(text) => format!("write {} for", quoted(&text)),
    };
    let (first, last) = words.iter().fold((0, 0), |(first, last), own| (own.0.min(first), own.0.max(last)));
    let word = |distance: i8| {
        let own = words.iter().find(|own| own.0 == distance).map_or("…", |own| &own.2);
        match own {
            _ if distance == 0 => format!("[{own}]"),
            "" => if distance < 0 { "<START>" } else { "<END>" }.into(),
            _ => own.into(),
        }
    };
    let context = (first..=last).map(word).collect::<Vec<_>>().join(" ");
    let condition = |(distance, field, value): &(i8, Field, String)| {
        let subject = ["the word before", "it", "the next word"][(distance.signum() + 1) as usize];
        Some(match field {
            Field::Word => return None,
            _ if value.is_empty() => format!("it is the {}", if *distance < 0 { "first" } else { "last" }),
            Field::Tag => {
                format!("{subject} is {}", if is_first { fate(value) } else { pattern(value, false) })
            }
            Field::Repair if !is_first && value == "NONE" => format!("nothing was deleted before {subject}"),
            Field::Repair if !is_first => format!("{} was deleted before {subject}", quoted(value)),
            Field::Kind if value.starts_with('-') => format!("{subject} ends in {value}"),
            _ => format!("{subject} is {value}"),
        })
    };
    let earlier = (is_first && replacement(&rule.from) != Replacement::Keep)
        .then(|| format!("it was to be {}", fate(&rule.from)));
    let conditions: Vec<String> = earlier.into_iter().chain(rule.when.iter().filter_map(condition)).collect();
    format!(
        "{action}{} {context}{}{}",
        if is_first { "" } else { " in" },
        if conditions.is_empty() { "" } else { " if " },
        conditions.join(" and ")
    )
}
