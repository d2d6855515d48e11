//! What the parsers see of a word.

use crate::text::features::hash;
use crate::text::surface::lowered;

/// Whether `word` is only punctuation. Signs that are read out, such as `$` and `%`, are words.
pub fn is_punctuation(word: &str) -> bool {
    let mark = |own: char| match own {
        '\0'..='\x7f' => own.is_ascii_punctuation() && !"$%&#@+=".contains(own),
        '\u{1361}'..='\u{1368}' | '\u{2010}'..='\u{2027}' | '\u{3008}'..='\u{3011}' => true,
        _ => "¡«·»¿‹›։،؛؟۔।॥།၊။។、。！（），．：；？".contains(own),
    };
    let bracket = |name: &&str| word.eq_ignore_ascii_case(name);
    word.chars().all(mark) || ["-LRB-", "-RRB-", "-LCB-", "-RCB-", "-LSB-", "-RSB-"].iter().any(bracket)
}

/// `word` in lower case, or one symbol for all numbers.
pub fn normalized<'a>(word: &'a str, room: &'a mut String) -> &'a str {
    if word.contains(char::is_numeric) && !word.contains(char::is_alphabetic) {
        return "0";
    }
    room.clear();
    lowered(word, room)
}

/// Hashes of the forms of a word.
#[derive(Clone, Copy, Default)]
pub struct Word {
    /// It is [`normalized`].
    pub whole: u64,
    /// The first five characters of that, and the last two with the word's case.
    pub stem: u64,
    pub ending: u64,
    pub punctuation: bool,
}

impl Word {
    pub fn new(word: &str, room: &mut String) -> Self {
        let own = normalized(word, room);
        let stem = own.char_indices().nth(5).map_or(own, |(end, _)| &own[..end]);
        let ending = own.char_indices().nth_back(1).map_or(own, |(start, _)| &own[start..]);
        Self {
            whole: hash(own.as_bytes()),
            stem: hash(stem.as_bytes()),
            ending: hash(ending.as_bytes()) ^ u64::from(word.starts_with(char::is_uppercase)),
            punctuation: is_punctuation(word),
        }
    }
}
