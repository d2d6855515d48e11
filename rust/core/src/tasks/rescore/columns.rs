//! One line of an N-best list: a TSV of id, rank, scores and words, or the format of Moses.

use std::collections::HashMap;

use crate::text::split_spaces;

/// The scores of a file.
#[derive(Clone, PartialEq)]
pub struct Columns {
    /// One for each; empty where the file gives none.
    pub names: Vec<String>,
    /// Whether it is in the format of Moses.
    pub moses: bool,
}

/// An id, a rank and the words, or what is wrong with a line.
type Parsed<'a> = Result<(&'a str, f64, &'a str), String>;

/// A label and a score, as they are written.
type Labelled<'a> = (&'a str, &'a str);

fn number(cell: &str) -> Option<f64> {
    fast_float2::parse(cell.trim()).ok().filter(|own: &f64| !own.is_nan())
}

/// The cells of a line. Empty ones at its end do not count, but an empty hypothesis after a score does.
fn width(line: &str) -> usize {
    let filled = line.trim_ascii_end();
    let last = filled.rsplit('\t').next().unwrap_or_default();
    let ends_in_tab = line[filled.len()..].contains('\t');
    filled.split('\t').count() + usize::from(ends_in_tab && number(last).is_some())
}

pub fn counted(count: usize) -> String {
    format!("{count} score{}", if count == 1 { "" } else { "s" })
}

/// The id, the words, and each score with its label. The total comes last.
fn moses_fields(line: &str) -> Option<(&str, &str, Vec<Labelled<'_>>)> {
    let mut fields = line.split("|||");
    let (id, words, mut scores, mut label) = (fields.next()?, fields.next()?, Vec::new(), "");
    for item in split_spaces(fields.next()?) {
        match item.rsplit_once(['=', ':']) {
            Some((name, "")) => label = name,
            Some(pair) => scores.push(pair),
            None => scores.push((label, item)),
        }
    }
    scores.extend(fields.next().filter(|total| !total.trim().is_empty()).map(|total| ("total", total)));
    Some((id, words, scores))
}

impl Columns {
    /// From the first lines of a file, and whether the very first is a header.
    pub(super) fn guess(lines: &[&str]) -> Result<(Self, bool), String> {
        let moses = lines[0].split('\t').next().is_some_and(|start| start.contains("|||"));
        if let Some((_, _, scores)) = moses_fields(lines[0]).filter(|_| moses) {
            return Ok((Self { names: scores.iter().map(|own| own.0.into()).collect(), moses }, false));
        }
        let cells: Vec<&str> = lines[0].trim_end().split('\t').collect();
        if cells.len() >= 3 && cells[1..].iter().all(|cell| number(cell).is_none()) {
            let names = cells[2..cells.len() - 1].iter().map(|name| name.trim().into()).collect();
            return Ok((Self { names, moses: false }, true));
        }
        let mut widths = HashMap::new();
        lines.iter().for_each(|line| *widths.entry(width(line)).or_insert(0) += 1);
        match widths.into_iter().max_by_key(|&(width, count)| (count, width)) {
            Some((width @ 3.., _)) => Ok((Self { names: vec![String::new(); width - 3], moses: false }, false)),
            _ => Err("not an N-best list; write the id, the rank, any scores and the words with tabs between, or use the format of Moses".into()),
        }
    }

    /// Appends the scores of `line` to `scores`.
    pub(super) fn parse<'a>(&self, line: &'a str, scores: &mut Vec<f64>) -> Parsed<'a> {
        let (id, wanted) = (
            line.split(if self.moses { "|||" } else { "\t" }).next().unwrap_or_default().trim(),
            self.names.len(),
        );
        let differs =
            |found: usize| format!("utterance {id} has {}, but the others have {wanted}", counted(found));
        let score = |cell: &str| {
            number(cell).ok_or_else(|| {
                format!("utterance {id} has the score {:?}, which is not a number", cell.trim())
            })
        };
        if id.is_empty() {
            return Err("the utterance has no id".into());
        }
        if self.moses {
            let (_, words, found) = moses_fields(line).ok_or("expected id ||| words ||| scores ||| total")?;
            if found.len() != wanted {
                return Err(differs(found.len()));
            }
            for ((label, cell), name) in found.into_iter().zip(&self.names) {
                if label != name {
                    return Err(format!("utterance {id} has the score {label} where the others have {name}"));
                }
                scores.push(score(cell)?);
            }
            return Ok((id, 0.0, words.trim_ascii()));
        }
        let (width, mut cells) = (line.split('\t').count(), line.split('\t').skip(1));
        // An empty hypothesis may have lost its last tab, but bare digits may as well be its words.
        let last = line.rsplit('\t').next().unwrap_or_default();
        let cut = width == wanted + 2 && number(last).is_some() && (wanted == 0 || last.contains(['.', '-']));
        let padded =
            width > wanted + 3 && line.split('\t').skip(wanted + 3).all(|cell| cell.trim().is_empty());
        if width != wanted + 3 && !cut && !padded {
            return Err(if width < 3 {
                "expected the id, the rank, the scores and the words, with tabs between".into()
            } else {
                differs(width - 3)
            });
        }
        let cell = cells.next().unwrap_or_default();
        let rank = number(cell).filter(|rank| rank.fract() == 0.0 && *rank >= 0.0);
        let rank = rank.ok_or_else(|| {
            format!(
                "utterance {id} has the rank {cell:?}; the second column must be a whole number from 0 up"
            )
        })?;
        for cell in cells.by_ref().take(wanted) {
            scores.push(score(cell)?);
        }
        Ok((id, rank, cells.next().unwrap_or_default().trim_ascii()))
    }
}
