//! Capitals and spaces, which the `words` tokeniser takes out of ordinary text and which output needs back.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::verbatim::{Verbatim, verbatim_spans};
use super::{Block, Edges, Side, TextOptions, Tokenize, Tokens, is_unspaced, split_words};

/// Lines from which the spaces of a language are learned.
const SPACED: usize = 200_000;
const LETTER: u32 = 'a' as u32;
const UNSPACED: u32 = '字' as u32;
/// Marks the second of two straight quotes.
const CLOSING: u32 = 1 << 24;

/// [`TextOptions::split_sentence`], but `words` leaves each [`Verbatim`] part in one piece, with its capitals.
pub fn split_line(text: TextOptions, line: &str, tokens: &mut Tokens) -> Edges {
    let mut done = 0;
    if text.tokenize == Tokenize::Words {
        for span in verbatim_spans(line) {
            text.split(&line[done..span.start], tokens);
            done = span.end;
            tokens.push(&line[span]);
        }
    }
    text.split_sentence(&line[done..], tokens)
}

/// `word` with its first letter in upper or in lower case.
pub fn recased(word: &str, upper: bool) -> String {
    let mut letters = word.chars();
    let first = letters
        .next()
        .map(|own| if upper { own.to_uppercase().to_string() } else { own.to_lowercase().to_string() });
    first.unwrap_or_default() + letters.as_str()
}

/// Whether a token can be the one that has a capital for being first.
pub fn is_word(token: &str) -> bool {
    token.starts_with(char::is_alphanumeric)
        || matches!(Verbatim::of(token), Some(Verbatim::Positional | Verbatim::Other))
}

/// Puts the first word of each sentence in lower case, where that is its commoner form elsewhere. Tells
/// whether most of them had a capital.
pub fn truecase(side: &mut Side) -> bool {
    let first =
        |at: usize| side.sentences.range(at).find(|&place| is_word(side.word(side.sentences.items[place])));
    let firsts: Vec<usize> = (0..side.sentences.size()).filter_map(first).collect();
    let (mut inner, mut capitals) = (vec![0_usize; side.words.size()], 0);
    side.sentences.items.iter().for_each(|&word| inner[word as usize] += 1);
    firsts.iter().for_each(|&place| inner[side.sentences.items[place] as usize] -= 1);
    for &place in &firsts {
        let word = side.sentences.items[place];
        capitals += usize::from(side.word(word).starts_with(char::is_uppercase));
        let lower = side.words.find(&recased(side.word(word), false));
        side.sentences.items[place] =
            lower.filter(|&own| inner[own as usize] > inner[word as usize]).unwrap_or(word);
    }
    2 * capitals > firsts.len()
}

/// Gives each token of a line its kind: a word, a number, a character of an unspaced script, or one sign.
#[derive(Default)]
struct Kinds {
    open: [bool; 2],
}

impl Kinds {
    fn of(&mut self, token: &str) -> u32 {
        match token.chars().next().unwrap_or('a') {
            first if is_unspaced(first) => UNSPACED,
            first if first.is_numeric() => '0'.into(),
            first if first.is_alphabetic() || first == '_' || (first == '<' && token.len() > 1) => LETTER,
            _ if is_word(token) => LETTER,
            first @ ('"' | '\'') => {
                let open = &mut self.open[usize::from(first == '"')];
                *open = !*open;
                u32::from(first) + if *open { 0 } else { CLOSING }
            }
            first => first.into(),
        }
    }
}

/// For two kinds of token, how much more often they touch than not.
#[derive(Default)]
pub struct Touches(HashMap<[u32; 2], i64>);

impl Touches {
    /// Takes the lines of a block that follows so many `earlier` ones, while more are of use.
    pub fn read_block(&mut self, block: &Block, earlier: usize) {
        block.lines().take(SPACED.saturating_sub(earlier)).for_each(|line| self.read(line));
    }

    fn read(&mut self, line: &str) {
        let (mut kinds, mut before) = (Kinds::default(), None);
        split_words(line, |start, end| {
            let kind = kinds.of(&line[start..end]);
            if let Some((earlier, last)) = before.replace((kind, end))
                && [earlier, kind] != [LETTER; 2]
            {
                *self.0.entry([earlier, kind]).or_default() += if last == start { 1 } else { -1 };
            }
        });
    }

    pub fn finish(&self, capitals: bool) -> Surface {
        let mut touching: Vec<_> = self.0.iter().map(|(&kinds, &lead)| (kinds, lead > 0)).collect();
        touching.sort_unstable();
        Surface { capitals, touching }
    }
}

/// How the target language is written.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Surface {
    /// Whether its sentences start with a capital.
    pub capitals: bool,
    /// For the kinds of token that were seen side by side, in order, whether no space parts them.
    touching: Vec<([u32; 2], bool)>,
}

impl Surface {
    fn touch(&self, kinds: [u32; 2]) -> bool {
        let seen = |kinds| {
            self.touching.binary_search_by_key(&kinds, |own| own.0).ok().map(|at| self.touching[at].1)
        };
        let among = |kind: u32, signs: &str| signs.chars().any(|sign| u32::from(sign) == kind);
        let opens = || seen([kinds[0], LETTER]).unwrap_or_else(|| among(kinds[0], "([{\"'$£¿¡‘“„-/"));
        let closes = || {
            seen([LETTER, kinds[1]])
                .unwrap_or_else(|| kinds[1] > CLOSING || among(kinds[1], ".,;:!?)]}%…’”-/"))
        };
        // Without a space, a point or a comma would become part of the number after it.
        let makes_decimal = among(kinds[0], ".,") && among(kinds[1], "0");
        kinds != [LETTER; 2]
            && !makes_decimal
            && seen(kinds).unwrap_or_else(|| kinds == [UNSPACED; 2] || opens() || closes())
    }

    /// The tokens as ordinary text. The first word from each of the `capitals` on gets a capital.
    ///
    /// Tags cling to the words that they enclose, and have no say in the spaces.
    pub fn join(&self, tokens: &[&str], capitals: &[usize]) -> String {
        let (mut text, mut kinds, mut before, mut capital) = (String::new(), Kinds::default(), None, false);
        let mut opening_tags = String::new();
        for (at, &token) in tokens.iter().enumerate() {
            capital |= capitals.binary_search(&at).is_ok();
            let verbatim = Verbatim::of(token);
            if verbatim == Some(Verbatim::OpeningTag) {
                opening_tags.push_str(token);
                continue;
            }
            if verbatim != Some(Verbatim::ClosingTag) {
                let kind = kinds.of(token);
                text.extend(
                    before.replace(kind).filter(|&earlier| !self.touch([earlier, kind])).map(|_| ' '),
                );
            }
            text.extend(opening_tags.drain(..));
            let is_first = is_word(token) && std::mem::take(&mut capital);
            if is_first && verbatim.is_none() && !token.contains(char::is_uppercase) {
                text.push_str(&recased(token, true));
            } else {
                text.push_str(token);
            }
        }
        text + &opening_tags
    }
}

/// Whether it is a mark that can end a sentence.
#[inline]
pub fn is_stop(found: char) -> bool {
    matches!(
        found,
        '.' | '?'
            | '!'
            | '…'
            | '。'
            | '！'
            | '？'
            | '．'
            | '؟'
            | '۔'
            | '।'
            | '॥'
            | '։'
            | '።'
            | '။'
            | '។'
    )
}

/// `word` in lower case. It is written to the empty `room` only if that may change it.
#[inline]
pub fn lowered<'a>(word: &'a str, room: &'a mut String) -> &'a str {
    if word.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return word;
    }
    room.extend(word.chars().flat_map(char::to_lowercase));
    room
}
