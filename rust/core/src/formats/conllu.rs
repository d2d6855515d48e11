//! CoNLL-U, the format of Universal Dependencies: a column file of ten columns between tabs.
//!
//! Comments, multiword ranges such as `1-2` and empty nodes such as `1.1` are not words. They stay in the
//! text of their sentence, so [`rewrite`] passes them through.

use std::io::Write;
use std::ops::Range;

use super::columns::{Dialect, Layout, Sentence};
use crate::text::{Block, MalformedLines};

/// The number of columns.
pub const WIDTH: usize = 10;
/// The column of a word's number in its sentence, from 1.
pub const ID: usize = 0;
/// The column of the word as it is written.
pub const FORM: usize = 1;
/// The column of the word as a dictionary has it.
pub const LEMMA: usize = 2;
/// The column of the universal part of speech.
pub const UPOS: usize = 3;
/// The column of the treebank's own part of speech.
pub const XPOS: usize = 4;
/// The column of a word's morphological features, which are separated by `|`.
pub const FEATS: usize = 5;
/// The column of the number of a word's head, which is 0 for the root.
pub const HEAD: usize = 6;
/// The column of a word's relation to its head.
pub const DEPREL: usize = 7;
/// The column of other annotations, which are separated by `|`.
pub const MISC: usize = 9;

/// What a cell without a value holds.
pub const BLANK: &str = "_";

/// The layout that keeps every column, as [`rows`] and [`rewrite`] need.
pub const ALL_COLUMNS: Layout =
    Layout { width: WIDTH, tabs: true, inputs: &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9], label: None };

/// The cells of one word.
pub type Row<'a> = [&'a str; WIDTH];

struct Conllu;

impl Dialect for Conllu {
    const EXPECTATION: &'static str = "CoNLL-U has";

    #[inline(always)]
    fn is_comment(&self, line: &str, _: bool) -> bool {
        line.starts_with('#')
    }

    #[inline(always)]
    fn is_token(row: &[&str]) -> bool {
        !is_range_or_empty_node(row[ID])
    }
}

fn is_range_or_empty_node(id: &str) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    id.split_once(['-', '.']).is_some_and(|(first, second)| is_number(first) && is_number(second))
}

/// Moves the first sentence of `text` into `sentence`. Returns false if there is no more text.
///
/// ```
/// use corpuscle_core::formats::columns::Sentence;
/// use corpuscle_core::formats::conllu::{self, ALL_COLUMNS, FORM};
///
/// let mut text = "# text = Go\n1\tGo\tgo\tVERB\t_\t_\t0\troot\t_\t_\n\n";
/// let mut sentence = Sentence::default();
/// assert!(conllu::read(&ALL_COLUMNS, &mut text, &mut sentence));
/// let row = &conllu::rows(&sentence)[0];
/// assert_eq!(row[FORM], "Go");
/// assert_eq!(conllu::head(row, sentence.len()), Ok(0));
/// ```
pub fn read<'a>(layout: &Layout, text: &mut &'a str, sentence: &mut Sentence<'a>) -> bool {
    layout.read_dialect(&Conllu, text, sentence)
}

/// The row of each word of a sentence that was read with [`ALL_COLUMNS`].
#[inline]
pub fn rows<'s, 'a>(sentence: &'s Sentence<'a>) -> &'s [Row<'a>] {
    sentence.cells.as_chunks().0
}

/// Fails with the reason unless `row` has the id of the word at `index`, which counts from 0.
pub fn check_id(row: &Row, index: usize) -> Result<(), String> {
    let expected = index + 1;
    if row[ID].parse() == Ok(expected) {
        return Ok(());
    }
    Err(format!(
        "the id is {:?} where {expected} should be; words count from 1, and a blank line ends each sentence",
        row[ID]
    ))
}

/// The number of a word's head in a sentence of `len` words, or the reason that it has none.
pub fn head(row: &Row, len: usize) -> Result<usize, String> {
    let head = row[HEAD].parse().ok().filter(|&head| head <= len);
    head.ok_or_else(|| format!("the head {:?} is not a number from 0 to {len}", row[HEAD]))
}

/// A token as the text has it, which may stand for several words.
pub struct Token<'a> {
    /// How it is written.
    pub form: &'a str,
    /// The indices of its words, from 0.
    pub words: Range<usize>,
    /// Whether a space follows it.
    pub has_space: bool,
}

/// The annotation of a token that touches the next.
pub const NO_SPACE: &str = "SpaceAfter=No";

/// The comments of a sentence, each without its `#`.
pub fn comments<'a>(sentence: &Sentence<'a>) -> impl Iterator<Item = &'a str> + use<'a> {
    sentence.text.lines().filter_map(|line| line.strip_prefix('#')).map(str::trim)
}

/// The tokens of a sentence that was read with [`ALL_COLUMNS`]. Their spaces are those of the comment `text`,
/// if it has just these tokens, and otherwise those of [`MISC`].
pub fn tokens<'a>(sentence: &Sentence<'a>) -> Vec<Token<'a>> {
    let has_space = |misc: &str| !annotations(misc.trim_end()).any(|annotation| annotation == NO_SPACE);
    let multiword = |line: &'a str| {
        let mut cells = line.split('\t');
        let (first, last) = cells.next()?.split_once('-')?;
        let words = first.parse::<usize>().ok()?.checked_sub(1)?..last.parse().ok()?;
        let form =
            cells.next().filter(|form| !form.is_empty() && words.len() > 1 && words.end <= sentence.len())?;
        Some(Token { form, words, has_space: has_space(cells.next_back()?) })
    };
    let mut multiwords = sentence.text.lines().filter_map(multiword).peekable();
    let mut tokens: Vec<Token> = Vec::new();
    for (word, row) in rows(sentence).iter().enumerate() {
        if tokens.last().is_none_or(|token| token.words.end <= word) {
            let single = Token { form: row[FORM], words: word..word + 1, has_space: has_space(row[MISC]) };
            tokens.push(multiwords.next_if(|token| token.words.start == word).unwrap_or(single));
        }
    }
    let text =
        comments(sentence).find_map(|comment| comment.strip_prefix("text")?.trim_start().strip_prefix('='));
    let spaces = text.and_then(|mut rest| {
        let take = |token: &Token| {
            rest = rest.trim_start().strip_prefix(token.form)?;
            Some(if rest.is_empty() {
                token.has_space
            } else {
                token.has_space && rest.starts_with(char::is_whitespace)
            })
        };
        tokens.iter().map(take).collect::<Option<Vec<bool>>>()
    });
    tokens
        .iter_mut()
        .zip(spaces.into_iter().flatten())
        .for_each(|(token, has_space)| token.has_space = has_space);
    tokens
}

/// A line for each well-formed sentence of a block, with spaces between its tokens.
pub fn as_lines(block: &Block) -> (String, MalformedLines) {
    let mut text = block.text;
    let mut sentence = Sentence::default();
    let mut lines = String::new();
    let mut faults = MalformedLines::default();
    while read(&ALL_COLUMNS, &mut text, &mut sentence) {
        if let Some(fault) = sentence.fault(block) {
            faults.add(fault);
        } else if !sentence.is_empty() {
            let forms: Vec<&str> = tokens(&sentence).iter().map(|token| token.form).collect();
            lines.extend([&forms.join(" "), "\n"]);
        }
    }
    (lines, faults)
}

/// Appends spaces as the annotations `SpacesBefore` and `SpacesAfter` spell them.
pub fn write_spaces(spaces: &str, out: &mut Vec<u8>) {
    for space in spaces.chars() {
        match space {
            ' ' => out.extend_from_slice(b"\\s"),
            '\t' => out.extend_from_slice(b"\\t"),
            _ => _ = write!(out, "\\u{:04X}", u32::from(space)),
        }
    }
}

/// Whether a cell has no value.
pub fn is_blank(cell: &str) -> bool {
    matches!(cell, BLANK | "")
}

/// Appends a cell, which the format does not allow to be empty.
pub fn write_cell(cell: &str, out: &mut Vec<u8>) {
    out.extend_from_slice(if cell.is_empty() { BLANK } else { cell }.as_bytes());
}

/// Appends the number of a word.
#[inline]
pub fn write_number(number: usize, out: &mut Vec<u8>) {
    match number {
        0..10 => out.push(b'0' + number as u8),
        10..100 => out.extend_from_slice(&[b'0' + (number / 10) as u8, b'0' + (number % 10) as u8]),
        _ => _ = write!(out, "{number}"),
    }
}

/// The annotations in a cell of [`MISC`] or of [`FEATS`].
pub fn annotations(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('|').filter(|annotation| !is_blank(annotation))
}

/// A cell that is about to be written.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    /// The index of its word, from 0.
    pub word: usize,
    /// Its column.
    pub column: usize,
    /// What the input has there.
    pub text: &'a str,
}

/// Appends the row of one word, without its line end.
fn write_row(row: &Row, word: usize, write: &impl Fn(Cell, &mut Vec<u8>), out: &mut Vec<u8>) {
    for (column, text) in row.iter().enumerate() {
        out.extend((column > 0).then_some(b'\t'));
        write(Cell { word, column, text }, out);
    }
}

/// Appends a sentence that was read with [`ALL_COLUMNS`], and one blank line. `write` appends each cell of
/// each word, and all other lines are copied.
pub fn rewrite(sentence: &Sentence, write: impl Fn(Cell, &mut Vec<u8>), out: &mut Vec<u8>) {
    let mut copied = 0;
    for (word, (line, row)) in sentence.lines.iter().zip(rows(sentence)).enumerate() {
        let range = sentence.range_of(line);
        out.extend_from_slice(&sentence.text.as_bytes()[copied..range.start]);
        copied = range.end;
        write_row(row, word, &write, out);
    }
    if !sentence.text.trim_ascii().is_empty() {
        // The last line stays whole, even if its last cell is blank.
        let rest = &sentence.text[copied..];
        let (last_lines, white_space) = rest.split_at(rest.trim_ascii_end().len());
        let _ = writeln!(out, "{last_lines}{}\n", white_space.lines().next().unwrap_or_default());
    }
}

/// Appends a new sentence of these words, with its comments and one blank line. `write` appends each cell,
/// of which all but [`ID`] and [`FORM`] come blank.
pub fn write_sentence(
    sentence_id: usize,
    words: &[&str],
    write: impl Fn(Cell, &mut Vec<u8>),
    out: &mut Vec<u8>,
) {
    let _ = writeln!(out, "# sent_id = {sentence_id}\n# text = {}", words.join(" "));
    for (word, form) in words.iter().enumerate() {
        let id = (word + 1).to_string();
        let mut row = [BLANK; WIDTH];
        row[ID] = &id;
        row[FORM] = form;
        write_row(&row, word, &write, out);
        out.push(b'\n');
    }
    out.push(b'\n');
}
