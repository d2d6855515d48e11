//! Feature templates in the syntax of CRF++, with a few more macros.
//!
//! Lines that differ only by a shift, such as `%x[-1,0]` and `%x[0,0]`, are folded into one group of
//! attributes that spans their positions. Model files hold the numbers of the groups, so how they are
//! formed and numbered must not change.

use foldhash::HashMap;

use super::forms::Form;
use super::sentence::Sentence;
use crate::learn::crf::{Attribute, Group, MAX_SPAN, Sink, hash_part};
use crate::{Error, Result};

const MAX_OFFSET: isize = 100;
const MAX_LINES: usize = 5000;

/// An offset, and the place of a column's form among the template's views.
type Cell = (isize, usize);

/// A `U` line: its macros, and the text around them.
struct Line {
    literals: Vec<String>,
    cells: Vec<Cell>,
}

pub(super) struct Template {
    views: Vec<(usize, Form)>,
    /// Each way to an attribute, with the cells as the first position of the span sees them.
    sources: Vec<(Group, Vec<Cell>)>,
    /// For each group and place in its span, the text around the macros.
    literals: Vec<Vec<Vec<String>>>,
    /// How far outside a sequence a cell may be.
    reach: usize,
    /// The hashes of the cells there, before and after.
    outside: Vec<u64>,
    /// Whether it has a `B` line.
    pub has_transitions: bool,
}

/// The cell at `position`, outside a sequence of `len`, as CRF++ writes it.
fn outside(position: isize, len: usize) -> String {
    format!("_B{:+}", if position < 0 { position } else { position - len as isize + 1 })
}

impl Template {
    /// For tokens of so many columns. `source` is what messages call it.
    pub fn parse(text: &str, source: &str, columns: usize) -> Result<Self> {
        let (mut places, mut lines, mut has_transitions) = (HashMap::default(), Vec::new(), false);
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            let fault = |cause: String| Error::Input(format!("{source}, line {number}: {cause}"));
            match line.chars().next() {
                None | Some('#') => {}
                Some('U') if lines.len() < MAX_LINES => {
                    lines.push(parse_line(line, columns, &mut places).map_err(fault)?);
                }
                Some('U') => return Err(fault(format!("a template may have {MAX_LINES} features at most"))),
                Some('B') if !line.contains('%') => has_transitions = true,
                Some('B') => {
                    return Err(fault(
                        "a transition cannot depend on the tokens; write B alone, and this feature with U"
                            .into(),
                    ));
                }
                _ => return Err(fault("a line of a template starts with U, B or #".into())),
            }
        }
        if lines.is_empty() {
            return Err(Error::Input(format!(
                "{source} has no features; a feature is a line such as U01:%x[0,0]"
            )));
        }
        let mut views = vec![(0, Form::Whole); places.len()];
        places.into_iter().for_each(|(view, place)| views[place] = view);
        let reach =
            lines.iter().flat_map(|line| &line.cells).map(|cell| cell.0.unsigned_abs()).max().unwrap_or(0);
        let outside =
            (-(reach as isize)..reach as isize).map(|position| hash_part(&outside(position, 0))).collect();
        let mut template =
            Self { views, sources: Vec::new(), literals: Vec::new(), reach, outside, has_transitions };
        template.fold(&lines);
        Ok(template)
    }

    fn fold(&mut self, lines: &[Line]) {
        // Lines with the same text around their macros share their attributes, as a bag of words does.
        let mut alike: HashMap<_, Vec<usize>> = HashMap::default();
        lines.iter().enumerate().for_each(|(at, line)| alike.entry(&line.literals).or_default().push(at));
        let bags: Vec<&[usize]> = lines.iter().map(|line| &alike[&line.literals][..]).collect();
        let mut free = vec![true; lines.len()];
        for first in 0..lines.len() {
            if !std::mem::take(&mut free[first]) {
                continue;
            }
            let mut span = vec![first];
            for (shift, in_front) in [(1, true), (-1, false)] {
                while span.len() < MAX_SPAN && bags[first].len() == 1 && !lines[first].cells.is_empty() {
                    let edge = &lines[span[if in_front { 0 } else { span.len() - 1 }]].cells;
                    let moved = || edge.iter().map(|&(offset, view)| (offset + shift, view));
                    let fits = |&other: &usize| {
                        free[other]
                            && bags[other].len() == 1
                            && moved().eq(lines[other].cells.iter().copied())
                    };
                    let Some(next) = (0..lines.len()).find(fits) else { break };
                    free[next] = false;
                    span.insert(if in_front { 0 } else { span.len() }, next);
                }
            }
            let group = Group { id: self.literals.len() as u16, span: span.len() as u8 };
            self.literals.push(span.iter().map(|&line| lines[line].literals.clone()).collect());
            for &line in bags[span[0]] {
                free[line] = false;
                self.sources.push((group, lines[line].cells.clone()));
            }
        }
    }

    /// The line that gives `attribute` at this place in its span, with its macros filled in.
    pub fn name(&self, attribute: &Attribute, place: usize) -> String {
        let literals = self.literals.get(usize::from(attribute.group)).and_then(|span| span.get(place));
        let parts = attribute.parts.iter().copied().chain([""]);
        literals.into_iter().flatten().zip(parts).flat_map(|(literal, part)| [literal, part]).collect()
    }

    /// Passes the features of `sentence` to `sink`. `hashes` is working memory.
    #[inline]
    pub fn extract(&self, sentence: &Sentence, hashes: &mut Vec<u64>, sink: &mut impl Sink) {
        let (len, mut room) = (sentence.len(), String::new());
        let Some(&width) = sentence.ends.first() else { return };
        hashes.clear();
        for &(column, form) in &self.views {
            hashes.extend_from_slice(&self.outside[..self.reach]);
            hashes.extend(
                sentence.cells.chunks(width).map(|row| hash_part(form.apply(row[column].0, &mut room))),
            );
            hashes.extend_from_slice(&self.outside[self.reach..]);
        }
        for (group, cells) in &self.sources {
            for first in 1 - isize::from(group.span)..len as isize {
                let hash = |&(offset, view): &Cell| {
                    hashes[(view * (len + 2 * self.reach) + self.reach).wrapping_add_signed(first + offset)]
                };
                let part = |&(offset, view): &Cell| match usize::try_from(first + offset) {
                    Ok(at) if at < len => self.views[view]
                        .1
                        .apply(sentence.cells[at * width + self.views[view].0].0, &mut String::new())
                        .into(),
                    _ => outside(first + offset, len),
                };
                sink.add(*group, group.key(cells.iter().map(hash)), first, 1.0, || {
                    cells.iter().map(part).collect()
                });
            }
        }
    }
}

fn parse_line(
    line: &str,
    columns: usize,
    places: &mut HashMap<(usize, Form), usize>,
) -> std::result::Result<Line, String> {
    let mut pieces = line.split('%');
    let mut parsed =
        Line { literals: pieces.next().into_iter().map(String::from).collect(), cells: Vec::new() };
    for piece in pieces {
        let read = || {
            let ((name, rest), number) = (piece.split_once('[')?, str::trim);
            let (inside, literal) = rest.split_once(']')?;
            let (offset, column) = inside.split_once(',')?;
            Some((
                Form::parse(name)?,
                number(offset).parse::<isize>().ok()?,
                number(column).parse::<usize>().ok()?,
                literal,
            ))
        };
        let (form, offset, column, literal) = read().ok_or_else(|| {
            format!(
                "%{piece} is not a macro; write %x[row,column], or lower, shape, prefixN or suffixN for the x"
            )
        })?;
        if column >= columns {
            return Err(format!(
                "there is no column {column}: tokens have {columns} beside the label, counted from 0"
            ));
        }
        if !(-MAX_OFFSET..=MAX_OFFSET).contains(&offset) {
            return Err(format!("the row {offset} is more than {MAX_OFFSET} tokens away"));
        }
        let next = places.len();
        parsed.cells.push((offset, *places.entry((column, form)).or_insert(next)));
        parsed.literals.push(literal.into());
    }
    Ok(parsed)
}
