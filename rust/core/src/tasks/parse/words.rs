//! What the parsers see of a word.

use crate::text::features::hash;
use crate::text::surface::lowered;

/// Whether `word` is only punctuation. Signs that are read out, such as `$` and `%`, are words.
pub fn is_punctuation(word: &str) -> bool {
    let is_mark = |character: char| match character {
        '\0'..='\x7f' => character.is_ascii_punctuation() && !"$%&#@+=".contains(character),
        '\u{1361}'..='\u{1368}' | '\u{2010}'..='\u{2027}' | '\u{3008}'..='\u{3011}' => true,
        _ => "¡«·»¿‹›։،؛؟۔।॥།၊။។、。！（），．：；？".contains(character),
    };
    let is_bracket = |name: &&str| word.eq_ignore_ascii_case(name);
    word.chars().all(is_mark) || ["-LRB-", "-RRB-", "-LCB-", "-RCB-", "-LSB-", "-RSB-"].iter().any(is_bracket)
}

/// `word` in lower case, or one symbol for all numbers.
pub fn normalized<'a>(word: &'a str, scratch: &'a mut String) -> &'a str {
    if word.contains(char::is_numeric) && !word.contains(char::is_alphabetic) {
        return "0";
    }
    scratch.clear();
    lowered(word, scratch)
}

/// Hashes of what a word's full tag says beyond its part of speech. All are zero if it says nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Inflection {
    pub full_tag: u32,
    /// The two features that say most of the relations of this part of speech, such as a noun's case.
    pub features: [u32; 2],
}

/// Hashes of the forms of a word.
#[derive(Clone, Copy, Default)]
pub struct Word {
    /// The whole word, [`normalized`].
    pub whole: u64,
    /// The first five characters of the normalised word.
    pub stem: u64,
    /// The last two characters of the normalised word, and whether the word is capitalised.
    pub ending: u64,
    pub punctuation: bool,
    pub inflection: Inflection,
}

impl Word {
    pub fn new(word: &str, scratch: &mut String) -> Self {
        let normal_form = normalized(word, scratch);
        let stem = normal_form.char_indices().nth(5).map_or(normal_form, |(end, _)| &normal_form[..end]);
        let ending =
            normal_form.char_indices().nth_back(1).map_or(normal_form, |(start, _)| &normal_form[start..]);
        Self {
            whole: hash(normal_form.as_bytes()),
            stem: hash(stem.as_bytes()),
            ending: hash(ending.as_bytes()) ^ u64::from(word.starts_with(char::is_uppercase)),
            punctuation: is_punctuation(word),
            inflection: Inflection::default(),
        }
    }
}
