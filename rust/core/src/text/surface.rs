//! Capitals and spaces, which the `words` tokeniser takes out of ordinary text and which output needs back.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::sentence_ends::is_initials;
use super::typography::Typography;
use super::verbatim::{Verbatim, verbatim_spans};
use super::words::normalize::{INNER_MARKS, inner_mark, inner_marks, with_inner_marks};
use super::{Block, Edges, Side, TextOptions, Tokenize, Tokens, is_unspaced};

/// The spacing of a language is learned from this many lines.
const MAX_SPACING_LINES: usize = 200_000;
/// The kind of any word of a script with spaces.
const LETTER: u32 = 'a' as u32;
/// The kind of any character of a script without spaces.
const UNSPACED: u32 = '字' as u32;
/// Is added to the kind of the second of two straight quotes.
const CLOSING: u32 = 1 << 24;

/// [`TextOptions::split_sentence`], but `words` leaves each [`Verbatim`] part in one piece, with its capitals.
pub fn split_line(text: TextOptions, line: &str, tokens: &mut Tokens) -> Edges {
    let first = tokens.len();
    let mut done = 0;
    if text.tokenize == Tokenize::Words {
        for span in verbatim_spans(line) {
            text.split(&line[done..span.start], tokens);
            done = span.end;
            tokens.push(&line[span]);
        }
    }
    let edges = text.split_sentence(&line[done..], tokens);
    if text.has_unicode_words() {
        tokens.join_touching(first, further_parts);
    }
    edges
}

/// How many of the touching tokens after the first belong to it, as in `U.S.`, `C++`, `AT&T`, `5'11"` and `.NET`.
fn further_parts(tokens: [&str; 5], follows_space: bool) -> usize {
    let is_short =
        |word: &str| (1..=4).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_spaced_word = |word: &str| is_word(word) && !word.starts_with(is_unspaced);
    match tokens {
        [".", word, ..] if follows_space && is_spaced_word(word) => 1,
        [".", "/", word, ..] | ["*", ".", word, ..] if follows_space && is_spaced_word(word) => 2,
        [".", ".", "/", word, _] if follows_space && is_spaced_word(word) => 3,
        [":" | ";", ")" | "(", "", ..] if follows_space => 1,
        [":" | ";", "-", ")" | "(", "", _] if follows_space => 2,
        [word, ".", ..] => usize::from(is_initials(word)),
        [word, "+", "+", ..] if word.ends_with(char::is_alphabetic) => 2,
        [word, "#", ..] => usize::from(word.len() == 1 && is_short(word)),
        [left, "&", right, ..] if is_short(left) && is_short(right) => 2,
        [feet, "\"" | "”", ..] => usize::from(feet.starts_with(char::is_numeric) && feet.contains('\'')),
        _ => 0,
    }
}

/// `word` with its first letter in upper or in lower case.
pub fn recased(word: &str, upper: bool) -> String {
    let mut letters = word.chars();
    let first = letters.next().map(|letter| {
        if upper { letter.to_uppercase().to_string() } else { letter.to_lowercase().to_string() }
    });
    first.unwrap_or_default() + letters.as_str()
}

/// Whether a token can be the one that has a capital for being first.
pub fn is_word(token: &str) -> bool {
    token.starts_with(char::is_alphanumeric)
        || matches!(Verbatim::of(token), Some(Verbatim::Positional | Verbatim::Other))
}

/// Puts the first word of each sentence in lower case, where that is its commoner form elsewhere. Returns
/// whether most first words had a capital.
pub fn truecase(side: &mut Side) -> bool {
    let first = |sentence: usize| {
        side.sentences.range(sentence).find(|&position| is_word(side.word(side.sentences.items[position])))
    };
    let firsts: Vec<usize> = (0..side.sentences.size()).filter_map(first).collect();
    let mut inner_counts = vec![0_usize; side.words.size()];
    let mut capitals = 0;
    side.sentences.items.iter().for_each(|&word| inner_counts[word as usize] += 1);
    firsts.iter().for_each(|&position| inner_counts[side.sentences.items[position] as usize] -= 1);
    for &position in &firsts {
        let word = side.sentences.items[position];
        capitals += usize::from(side.word(word).starts_with(char::is_uppercase));
        let lower = side.words.find(&recased(side.word(word), false));
        side.sentences.items[position] =
            lower.filter(|&lower| inner_counts[lower as usize] > inner_counts[word as usize]).unwrap_or(word);
    }
    2 * capitals > firsts.len()
}

/// Gives each token of a line its kind: a word, a number, a character of an unspaced script, or one sign.
#[derive(Default)]
struct TokenKinds {
    /// Whether a straight single quote is open, and whether a double one is.
    open: [bool; 2],
}

impl TokenKinds {
    fn of(&mut self, token: &str) -> u32 {
        match token.chars().next().unwrap_or('a') {
            first if is_unspaced(first) => UNSPACED,
            first if first.is_numeric() => '0'.into(),
            first if first.is_alphabetic() || first == '_' || (first == '<' && token.len() > 1) => LETTER,
            _ if is_word(token) => LETTER,
            '.' | '*' | ':' | ';' if token.as_bytes().get(1).is_some_and(u8::is_ascii) => LETTER,
            first @ ('"' | '\'') => {
                let open = &mut self.open[usize::from(first == '"')];
                *open = !*open;
                u32::from(first) + if *open { 0 } else { CLOSING }
            }
            first => first.into(),
        }
    }
}

/// Counts where a language puts spaces and which apostrophes it uses, to learn its [`Surface`].
#[derive(Default)]
pub struct SpacingCounts {
    /// For two kinds of token, how much more often they touch than not.
    leads: HashMap<[u32; 2], i64>,
    /// How often each form of an apostrophe or the like stands inside a word.
    inner_marks: HashMap<char, usize>,
}

impl SpacingCounts {
    /// Counts the lines of a block that follows so many `earlier` lines, until there are enough.
    pub fn read_block(&mut self, block: &Block, earlier: usize) {
        let text = TextOptions::new(Tokenize::Words, false);
        let mut tokens = Tokens::default();
        for line in block.lines().take(MAX_SPACING_LINES.saturating_sub(earlier)) {
            inner_marks(line).for_each(|(_, form)| *self.inner_marks.entry(form).or_default() += 1);
            tokens.clear();
            text.split(line, &mut tokens);
            tokens.join_touching(0, further_parts);
            let mut kinds = TokenKinds::default();
            let mut before = None;
            for index in 0..tokens.len() {
                let kind = kinds.of(tokens.text(index));
                if let Some(earlier) = before.replace(kind).filter(|&earlier| [earlier, kind] != [LETTER; 2])
                {
                    *self.leads.entry([earlier, kind]).or_default() +=
                        if tokens.touches_previous(index) { 1 } else { -1 };
                }
            }
        }
    }

    /// The conventions that won. `capitals` is whether sentences start with a capital.
    pub fn finish(&self, capitals: bool) -> Surface {
        let mut touching: Vec<_> = self.leads.iter().map(|(&kinds, &lead)| (kinds, lead > 0)).collect();
        touching.sort_unstable();
        let commonest = |kind: usize| {
            let forms = self.inner_marks.iter().filter(|&(&form, _)| inner_mark(form) == Some(kind));
            forms.max_by_key(|&(form, count)| (count, form)).map_or(INNER_MARKS[kind], |(&form, _)| form)
        };
        Surface {
            capitals,
            touching,
            inner_marks: Some([0, 1].map(commonest)).filter(|&forms| forms != INNER_MARKS),
        }
    }
}

/// How a language is written: its capitals, spaces and apostrophes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Surface {
    /// Whether its sentences start with a capital.
    pub capitals: bool,
    /// Each two kinds of token that were seen side by side, sorted, and whether no space parts them.
    touching: Vec<([u32; 2], bool)>,
    /// The language's commonest forms of the marks inside words, unless those are the plain ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    inner_marks: Option<[char; 2]>,
}

impl Surface {
    /// Whether no space goes between tokens of these kinds.
    fn touch(&self, kinds @ [left, right]: [u32; 2]) -> bool {
        let seen = |kinds| {
            let index = self.touching.binary_search_by_key(&kinds, |&(kinds, _)| kinds).ok()?;
            let (_, touches) = self.touching[index];
            Some(touches)
        };
        let among = |kind: u32, signs: &str| signs.chars().any(|sign| u32::from(sign) == kind);
        let opens = || seen([left, LETTER]).unwrap_or_else(|| among(left, "([{\"'$£¿¡‘“„-/"));
        let closes =
            || seen([LETTER, right]).unwrap_or_else(|| right > CLOSING || among(right, ".,;:!?)]}%…’”-/"));
        // Without a space, a point or a comma would become part of the number after it.
        let makes_decimal = among(left, ".,") && among(right, "0");
        kinds != [LETTER; 2]
            && !makes_decimal
            && seen(kinds).unwrap_or_else(|| kinds == [UNSPACED; 2] || opens() || closes())
    }

    /// Detokenises: the tokens as ordinary text. The first word at or after each index in `capitals` gets a capital.
    ///
    /// Tags attach to the words that they enclose, and do not affect the spaces. The typography of the `source`
    /// line takes precedence; a model of the first tokeniser passes none.
    pub fn join(&self, tokens: &[&str], capitals: &[usize], source: Option<&Typography>) -> String {
        let mut text = String::new();
        let mut kinds = TokenKinds::default();
        let mut capital = false;
        let mut opening_tags = String::new();
        let mut before = None;
        let mut spacing = source.map(Typography::spacing);
        let forms = source.map(|source| {
            [0, 1]
                .map(|kind| source.inner_marks[kind].unwrap_or(self.inner_marks.unwrap_or(INNER_MARKS)[kind]))
        });
        for (index, &token) in tokens.iter().enumerate() {
            capital |= capitals.binary_search(&index).is_ok();
            let verbatim = Verbatim::of(token);
            if verbatim == Some(Verbatim::OpeningTag) {
                opening_tags.push_str(token);
                continue;
            }
            if verbatim != Some(Verbatim::ClosingTag) {
                let kind = kinds.of(token);
                if let Some((earlier, earlier_kind)) = before.replace((token, kind)) {
                    // The point of `U.S.` also ends its sentence.
                    let is_one_point = token == "." && tokens.get(index + 1) != Some(&".");
                    if source.is_some() && is_one_point && earlier.ends_with('.') && is_initials(earlier) {
                        continue;
                    }
                    let typed = spacing.as_mut().and_then(|touch| touch([earlier, token]));
                    text.extend((!typed.unwrap_or_else(|| self.touch([earlier_kind, kind]))).then_some(' '));
                }
            }
            text.extend(opening_tags.drain(..));
            let is_first = is_word(token) && std::mem::take(&mut capital);
            let written = match forms.filter(|&forms| forms != INNER_MARKS && verbatim.is_none()) {
                Some(forms) => with_inner_marks(token, forms),
                None => token.into(),
            };
            if is_first && verbatim.is_none() && !token.contains(char::is_uppercase) {
                text.push_str(&recased(&written, true));
            } else {
                text.push_str(&written);
            }
        }
        text + &opening_tags
    }
}

/// `word` in lower case. It is written to the empty `scratch` only if that may change it.
#[inline]
pub fn lowered<'a>(word: &'a str, scratch: &'a mut String) -> &'a str {
    if word.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return word;
    }
    scratch.extend(word.chars().flat_map(char::to_lowercase));
    scratch
}
