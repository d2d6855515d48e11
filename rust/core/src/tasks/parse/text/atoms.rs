//! Cuts text into *atoms*, which no token parts: runs of letters, runs of digits, addresses, and single signs or
//! characters of scripts without spaces.

use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};
use unicode_segmentation::UnicodeSegmentation;

use crate::text::is_unspaced;
use crate::text::running::{address_in, is_separator};

/// What kind of atom it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Lower,
    LowerLetter,
    Capitalised,
    CapitalLetter,
    Capitals,
    /// Letters of a script without capitals.
    Caseless,
    /// The hash of a number is that of its length.
    Number,
    Unspaced,
    Address,
    Sign,
}

/// What stands before an atom.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gap {
    None,
    OneSpace,
    Wider,
}

#[derive(Clone, Copy)]
pub struct Atom {
    pub start: usize,
    pub end: usize,
    /// The hash of its text in lower case.
    pub hash: u32,
    /// A sign's hash; for any other atom, a number for its shape and roughly its length or its script.
    pub class: u32,
    pub shape: Shape,
    pub gap: Gap,
}

#[inline(always)]
fn extended(hash: u32, sign: char) -> u32 {
    (hash ^ u32::from(sign)).wrapping_mul(0x0100_0193).rotate_left(5)
}

/// A character in lower case, or a quote as a typewriter has it.
#[inline(always)]
pub fn folded(sign: char) -> char {
    match sign {
        '\0'..='\x7f' => sign.to_ascii_lowercase(),
        '’' | '‘' => '\'',
        '“' | '”' | '„' => '"',
        _ => sign.to_lowercase().next().unwrap_or(sign),
    }
}

/// Whether a character belongs to the letter before it.
fn is_mark(sign: char) -> bool {
    matches!(sign, '\u{ad}' | '\u{200c}' | '\u{200d}')
        || (sign >= '\u{300}' && sign.general_category_group() == GeneralCategoryGroup::Mark)
}

/// Whether a character is a letter of a script with spaces.
#[inline(always)]
pub fn is_letter(sign: char) -> bool {
    sign.is_ascii_alphabetic() || (!sign.is_ascii() && sign.is_alphabetic() && !is_unspaced(sign))
}

impl Atom {
    /// The atom with which `text[start..]` starts. A run of letters also ends where `is_cut` holds for the rest.
    #[inline(always)]
    fn at(text: &str, start: usize, gap: Gap, is_cut: &impl Fn(&str) -> bool) -> Self {
        let rest = &text[start..];
        let first = rest.chars().next().unwrap_or_default();
        let mut hash = extended(0x811c_9dc5, folded(first));
        let mut len = first.len_utf8();
        let (shape, detail) = if is_letter(first) {
            let mut letters = 1;
            let mut last = first;
            for sign in rest[len..].chars() {
                if !(is_letter(sign) || (!sign.is_ascii() && is_mark(sign))) || is_cut(&rest[len..]) {
                    break;
                }
                hash = extended(hash, folded(sign));
                len += sign.len_utf8();
                letters += 1;
                last = sign;
            }
            let shape = match (first.is_lowercase(), first.is_uppercase(), letters) {
                (true, _, 1) => Shape::LowerLetter,
                (true, ..) => Shape::Lower,
                (_, true, 1) => Shape::CapitalLetter,
                (_, true, _) if last.is_uppercase() => Shape::Capitals,
                (_, true, _) => Shape::Capitalised,
                _ => Shape::Caseless,
            };
            (shape, u32::from(letters > 3))
        } else if first.is_numeric() && !is_unspaced(first) {
            let digits = || rest.chars().take_while(|&sign| sign.is_numeric() && !is_unspaced(sign));
            len = digits().map(char::len_utf8).sum();
            hash = digits().take(5).count() as u32;
            (Shape::Number, hash)
        } else if is_unspaced(first) {
            for mark in rest[len..]
                .chars()
                .take_while(|&sign| !('\u{3400}'..='\u{9fff}').contains(&sign) && is_mark(sign))
            {
                hash = extended(hash, mark);
                len += mark.len_utf8();
            }
            let script = match first {
                '\u{3040}'..='\u{309f}' => 1,
                '\u{30a0}'..='\u{30ff}' | '\u{ff66}'..='\u{ff9f}' => 2,
                _ => 0,
            };
            (Shape::Unspaced, script)
        } else {
            // An emoji may be several characters.
            if !first.is_ascii() || !rest.as_bytes().get(1).is_none_or(u8::is_ascii) {
                let grapheme = rest.graphemes(true).next().unwrap_or(rest);
                len = grapheme.find(is_separator).unwrap_or(grapheme.len());
            }
            (Shape::Sign, 0)
        };
        let class = if shape == Shape::Sign { hash } else { 8 * shape as u32 + detail };
        Self { start, end: start + len, hash, class, shape, gap }
    }

    pub fn is_alphanumeric(self) -> bool {
        !matches!(self.shape, Shape::Sign | Shape::Address | Shape::Unspaced)
    }

    pub fn is_lower(self) -> bool {
        matches!(self.shape, Shape::Lower | Shape::LowerLetter)
    }
}

/// Replaces `atoms` with those of `text`. `is_cut` gets the text from each letter inside a word on.
#[inline(always)]
pub fn cut_into_atoms(text: &str, is_cut: impl Fn(&str) -> bool, atoms: &mut Vec<Atom>) {
    atoms.clear();
    let mut position = 0;
    let mut gap = Gap::Wider;
    // The first atom since the last space, and whether those atoms have a sign that an address has.
    let mut chunk = 0;
    let mut may_have_address = false;
    while position < text.len() {
        let first = text[position..].chars().next().unwrap_or_default();
        if first == ' ' || (!first.is_ascii_graphic() && is_separator(first)) {
            if std::mem::take(&mut may_have_address) {
                join_address(text, atoms, chunk);
            }
            chunk = atoms.len();
            gap = if gap == Gap::None && matches!(first, ' ' | '\u{a0}' | '\u{202f}') {
                Gap::OneSpace
            } else {
                Gap::Wider
            };
            position += first.len_utf8();
        } else {
            let atom = Atom::at(text, position, std::mem::replace(&mut gap, Gap::None), &is_cut);
            may_have_address |=
                matches!(first, '@' | '/') || (first == 'w' && text[position..].starts_with("www."));
            position = atom.end;
            atoms.push(atom);
        }
    }
    if may_have_address {
        join_address(text, atoms, chunk);
    }
}

/// Makes one atom of any address among the touching atoms from `chunk` on.
#[cold]
fn join_address(text: &str, atoms: &mut Vec<Atom>, chunk: usize) {
    let start = atoms[chunk].start;
    let Some(address) = address_in(&text[start..atoms[atoms.len() - 1].end]) else { return };
    let first = atoms.partition_point(|atom| atom.end <= start + address.start);
    let last = atoms.partition_point(|atom| atom.end < start + address.end);
    let class = 8 * Shape::Address as u32;
    atoms[first] = Atom { end: atoms[last].end, hash: class, class, shape: Shape::Address, ..atoms[first] };
    atoms.drain(first + 1..=last);
}
