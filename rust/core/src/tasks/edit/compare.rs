//! Counts the errors of a text against its reference, token by token.

use rayon::prelude::*;
use serde::Serialize;

use super::check_length;
use super::letters::normalized;
use super::tokens::{Kind, spans};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::features::{extend, hash};
use crate::text::{Op, diff};

/// Documents of up to 4,096 tokens are aligned in one table.
const CELLS: usize = 1 << 24;
/// Tokens replace only those of their own group.
const WORDS: u64 = 0;
const PUNCTUATION: u64 = 1;
const HEADINGS: u64 = 2;
const LAYOUT: u64 = 3;

/// The errors of some documents.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// Of the references.
    pub tokens: usize,
    /// Tokens that stand for others.
    pub substitutions: usize,
    /// Tokens of the references that are missing.
    pub deletions: usize,
    /// Tokens too many.
    pub insertions: usize,
    /// The marks that are right, those that were found, and those that are wanted.
    pub punctuation: [usize; 3],
    /// The same for headings.
    pub headings: [usize; 3],
}

/// A stretch of a document: the text that was found, and what the reference has if that differs.
pub type Change = (String, Option<String>);

/// The errors of each text against its reference, and if they are to be `listed`, its stretches.
pub fn compare(
    found: &[&str],
    wanted: &[&str],
    listed: bool,
    job: &Job,
) -> Result<Vec<(Counts, Vec<Change>)>> {
    let one = |(found, wanted): (&&str, &&str)| {
        check_length(found).and(check_length(wanted)).and(job.check())?;
        Ok(compare_one([&normalized(found), &normalized(wanted)], listed))
    };
    found.par_iter().zip(wanted).map(one).collect()
}

fn compare_one(texts: [&str; 2], listed: bool) -> (Counts, Vec<Change>) {
    let places = texts.map(spans);
    let [found, wanted] = [0, 1].map(|side| {
        let keys = places[side].iter().map(|span| {
            let group = match span.kind {
                Kind::Punctuation => PUNCTUATION,
                Kind::Heading => HEADINGS,
                Kind::Break | Kind::Item => LAYOUT,
                _ => WORDS,
            };
            let parts = texts[side][span.range.clone()].split_whitespace();
            parts.fold(1, |key, part| extend(key, hash(part.as_bytes()))) << 2 | group
        });
        keys.collect::<Vec<u64>>()
    });
    let ops = diff(&found, &wanted, CELLS, |a, b| a & 3 == b & 3);
    let count = |op: Op| ops.iter().filter(|&&own| own == op).count();
    let matched = || {
        ops.iter()
            .filter(|&&op| op != Op::Insert)
            .zip(&found)
            .filter(|own| *own.0 == Op::Same)
            .map(|own| own.1)
    };
    let of = |group: u64| {
        let count = |keys: &mut dyn Iterator<Item = &u64>| keys.filter(|&key| key & 3 == group).count();
        [count(&mut matched()), count(&mut found.iter()), count(&mut wanted.iter())]
    };
    let counts = Counts {
        tokens: wanted.len(),
        substitutions: count(Op::Replace),
        deletions: count(Op::Insert),
        insertions: count(Op::Delete),
        punctuation: of(PUNCTUATION),
        headings: of(HEADINGS),
    };
    let (mut changes, mut done) = (Vec::new(), [0_usize; 2]);
    for run in ops.chunk_by(|a, b| (*a == Op::Same) == (*b == Op::Same)).filter(|_| listed) {
        let [own, other] = [(0, Op::Insert), (1, Op::Delete)].map(|(side, absent)| {
            let end = |tokens: usize| tokens.checked_sub(1).map_or(0, |last| places[side][last].range.end);
            let start = end(done[side]);
            done[side] += run.iter().filter(|&&op| op != absent).count();
            texts[side][start..end(done[side])].to_owned()
        });
        changes.push((own, (run[0] != Op::Same).then_some(other)));
    }
    (counts, changes)
}
