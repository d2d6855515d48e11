//! Feature templates in the syntax of CRF++, with a few more macros.
//!
//! Lines that differ only by a shift, such as `%x[-1,0]` and `%x[0,0]`, are folded into one group of
//! attributes that spans their positions. Model files hold the numbers of the groups, so how they are
//! formed and numbered must not change. `B` lines with macros give edge attributes, in the groups after those.

use foldhash::HashMap;

use super::WordLists;
use super::macros::Transform;
use crate::base::error::option;
use crate::learn::crf::{Attribute, AttributeGroup, FeatureSink, MAX_SPAN, hash_part};
use crate::{Error, Result};

const MAX_OFFSET: isize = 100;
const MAX_LINES: usize = 5000;

/// A column under a transform. Its hashes are computed once for each sentence.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct View {
    column: usize,
    transform: Transform,
}

/// A macro such as `%x[-1,0]`.
#[derive(Clone, Copy, PartialEq)]
struct Macro {
    /// The row, relative to the current token.
    offset: isize,
    /// An index into [`Template::views`].
    view: usize,
}

/// A `U` line, or a `B` line with macros: its macros, and the text around them.
struct Line {
    literals: Vec<String>,
    macros: Vec<Macro>,
}

/// Yields one attribute at each position.
struct Extractor {
    group: AttributeGroup,
    /// The offsets are relative to the first position of the group's span.
    macros: Vec<Macro>,
}

/// A parsed template.
pub(super) struct Template {
    /// The number of columns of a token.
    pub columns: usize,
    views: Vec<View>,
    extractors: Vec<Extractor>,
    /// For each group and place in its span, the text around the macros.
    literals: Vec<Vec<Vec<String>>>,
    /// The largest distance of a macro's row from the current token.
    reach: usize,
    /// The hashes of the `reach` padding cells before a sequence, and then of those after it.
    padding_hashes: Vec<u64>,
    /// Whether the template has a `B` line without macros.
    pub has_transitions: bool,
    /// What its macros look words up in.
    pub lists: WordLists,
}

/// The padding cell at `position`, which is outside a sequence of `len` tokens, as CRF++ writes it.
fn padding_cell(position: isize, len: usize) -> String {
    format!("_B{:+}", if position < 0 { position } else { position - len as isize + 1 })
}

impl Template {
    /// Parses a template for tokens with this number of columns. `source` names the template in messages.
    pub fn parse(text: &str, source: &str, columns: usize, lists: WordLists) -> Result<Self> {
        let mut view_ids = HashMap::default();
        let mut lines = Vec::new();
        let mut edge_lines = Vec::new();
        let mut has_transitions = false;
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            let fault = |cause: String| Error::Input(format!("{source}, line {number}: {cause}"));
            match line.chars().next() {
                None | Some('#') => {}
                Some('B') if !line.contains('%') => has_transitions = true,
                Some('U' | 'B') if lines.len() + edge_lines.len() == MAX_LINES => {
                    return Err(fault(format!("a template may have {MAX_LINES} features at most")));
                }
                Some('U') => lines.push(parse_line(line, columns, &mut view_ids).map_err(fault)?),
                Some('B') => edge_lines.push(parse_line(line, columns, &mut view_ids).map_err(fault)?),
                _ => return Err(fault("a line of a template starts with U, B or #".into())),
            }
        }
        if lines.is_empty() && edge_lines.is_empty() {
            return Err(Error::Input(format!(
                "{source} has no features; a feature is a line such as U01:%x[0,0]"
            )));
        }
        let mut views = vec![View { column: 0, transform: Transform::Whole }; view_ids.len()];
        view_ids.into_iter().for_each(|(view, id)| views[id] = view);
        for View { column, transform } in &views {
            let (name, is_given) = match transform {
                Transform::Cluster(_) => ("clusters", lists.cluster_names().is_some()),
                Transform::Gazetteer => ("gazetteer", lists.has_gazetteer()),
                _ => continue,
            };
            if !is_given || *column != 0 {
                let needs = if is_given { "the column 0".into() } else { option(name) };
                return Err(Error::Input(format!("{source} has a macro for {name}, which needs {needs}")));
            }
        }
        let reach = lines
            .iter()
            .chain(&edge_lines)
            .flat_map(|line| &line.macros)
            .map(|Macro { offset, .. }| offset.unsigned_abs())
            .max()
            .unwrap_or(0);
        let padding_hashes = (-(reach as isize)..reach as isize)
            .map(|position| hash_part(&padding_cell(position, 0)))
            .collect();
        let mut template = Self {
            columns,
            views,
            extractors: Vec::new(),
            literals: Vec::new(),
            reach,
            padding_hashes,
            has_transitions,
            lists,
        };
        template.fold(&lines);
        template.add_edge_lines(edge_lines);
        Ok(template)
    }

    /// Makes an extractor for each `B` line with macros. Lines with the same text around those share a group.
    fn add_edge_lines(&mut self, lines: Vec<Line>) {
        let mut groups = HashMap::default();
        for Line { literals, macros } in lines {
            let id = *groups.entry(literals).or_insert_with_key(|literals| {
                self.literals.push(vec![literals.clone()]);
                self.literals.len() as u16 - 1
            });
            self.extractors
                .push(Extractor { group: AttributeGroup { id, span: AttributeGroup::EDGE }, macros });
        }
    }

    /// Groups the lines that differ only by a shift, and makes an extractor for each group.
    fn fold(&mut self, lines: &[Line]) {
        // Lines with the same text around their macros share their attributes, as a bag of words does.
        let mut by_literals: HashMap<_, Vec<usize>> = HashMap::default();
        lines
            .iter()
            .enumerate()
            .for_each(|(index, line)| by_literals.entry(&line.literals).or_default().push(index));
        let bags: Vec<&[usize]> = lines.iter().map(|line| &by_literals[&line.literals][..]).collect();
        let mut is_ungrouped = vec![true; lines.len()];
        for first in 0..lines.len() {
            if !std::mem::take(&mut is_ungrouped[first]) {
                continue;
            }
            let mut span = vec![first];
            for (shift, in_front) in [(1, true), (-1, false)] {
                while span.len() < MAX_SPAN && bags[first].len() == 1 && !lines[first].macros.is_empty() {
                    let edge = &lines[span[if in_front { 0 } else { span.len() - 1 }]].macros;
                    let shifted =
                        || edge.iter().map(|&Macro { offset, view }| Macro { offset: offset + shift, view });
                    let fits = |&other: &usize| {
                        is_ungrouped[other]
                            && bags[other].len() == 1
                            && shifted().eq(lines[other].macros.iter().copied())
                    };
                    let Some(next) = (0..lines.len()).find(fits) else { break };
                    is_ungrouped[next] = false;
                    span.insert(if in_front { 0 } else { span.len() }, next);
                }
            }
            let group = AttributeGroup { id: self.literals.len() as u16, span: span.len() as u8 };
            self.literals.push(span.iter().map(|&line| lines[line].literals.clone()).collect());
            for &line in bags[span[0]] {
                is_ungrouped[line] = false;
                self.extractors.push(Extractor { group, macros: lines[line].macros.clone() });
            }
        }
    }

    /// The groups whose attributes are single words, as they are or in lower case.
    pub fn word_groups(&self) -> Vec<u16> {
        let is_of_word = |extractor: &&Extractor| match extractor.macros[..] {
            [Macro { view, .. }] => {
                matches!(self.views[view], View { column: 0, transform: Transform::Whole | Transform::Lower })
            }
            _ => false,
        };
        self.extractors.iter().filter(is_of_word).map(|extractor| extractor.group.id).collect()
    }

    /// The name of a feature: the line that gives `attribute` at this place in its span, with its macros
    /// filled in.
    pub fn name(&self, attribute: &Attribute, place: usize) -> String {
        let literals = self.literals.get(usize::from(attribute.group)).and_then(|span| span.get(place));
        let parts = attribute.parts.iter().copied().chain([""]);
        literals.into_iter().flatten().zip(parts).flat_map(|(literal, part)| [literal, part]).collect()
    }

    /// Adds the features of `len` tokens to `sink`. `cells` holds the columns of one token after another, and
    /// `hashes` is scratch memory.
    #[inline]
    pub fn extract(&self, cells: &[&str], len: usize, hashes: &mut Vec<u64>, sink: &mut impl FeatureSink) {
        if len == 0 {
            return;
        }
        let mut scratch = String::new();
        let words = || cells.iter().copied().step_by(self.columns.max(1));
        let name_marks = self.lists.name_marks(words());
        let has_clusters = self.lists.cluster_names().is_some();
        let clusters: Vec<&str> =
            words().take_while(|_| has_clusters).map(|word| self.lists.cluster(word)).collect();
        let cell = |View { column, transform }: View, token: usize| match transform {
            Transform::Cluster(_) => clusters[token],
            Transform::Gazetteer => name_marks[token],
            _ => cells[token * self.columns + column],
        };
        hashes.clear();
        for &view in &self.views {
            hashes.extend_from_slice(&self.padding_hashes[..self.reach]);
            hashes.extend(
                (0..len).map(|token| hash_part(view.transform.apply(cell(view, token), &mut scratch))),
            );
            hashes.extend_from_slice(&self.padding_hashes[self.reach..]);
        }
        for Extractor { group, macros } in &self.extractors {
            // An edge's span is 0, so it starts at the second token.
            for first in 1 - isize::from(group.span)..len as isize {
                let hash = |&Macro { offset, view }: &Macro| {
                    hashes[(view * (len + 2 * self.reach) + self.reach).wrapping_add_signed(first + offset)]
                };
                let part = |&Macro { offset, view }: &Macro| match usize::try_from(first + offset) {
                    Ok(token) if token < len => {
                        let view = self.views[view];
                        view.transform.apply(cell(view, token), &mut String::new()).into()
                    }
                    _ => padding_cell(first + offset, len),
                };
                sink.add(*group, group.key(macros.iter().map(hash)), first, 1.0, || {
                    macros.iter().map(part).collect()
                });
            }
        }
    }
}

/// Parses a line with its macros. Views that are new get the next numbers in `view_ids`.
fn parse_line(
    line: &str,
    columns: usize,
    view_ids: &mut HashMap<View, usize>,
) -> std::result::Result<Line, String> {
    let mut pieces = line.split('%');
    let mut parsed =
        Line { literals: pieces.next().into_iter().map(String::from).collect(), macros: Vec::new() };
    for piece in pieces {
        let read = || {
            let (name, rest) = piece.split_once('[')?;
            let (inside, literal) = rest.split_once(']')?;
            let (offset, column) = inside.split_once(',')?;
            Some((
                Transform::parse(name)?,
                offset.trim().parse::<isize>().ok()?,
                column.trim().parse::<usize>().ok()?,
                literal,
            ))
        };
        let (transform, offset, column, literal) = read().ok_or_else(|| {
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
        let next_id = view_ids.len();
        parsed
            .macros
            .push(Macro { offset, view: *view_ids.entry(View { column, transform }).or_insert(next_id) });
        parsed.literals.push(literal.into());
    }
    Ok(parsed)
}
