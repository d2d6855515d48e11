//! What the rules of each pass see of a text, and the tags that they give it.
//!
//! A tag of the first pass is a replacement after `>`. One of the second is a case or the form of a number, then `|`,
//! then the gap.

use std::borrow::Cow;
use std::ops::Range;

use crate::tasks::edit::align::{Example, Shape};
use crate::tasks::edit::english::Reading;
use crate::tasks::edit::given::Given;
use crate::tasks::edit::guards::learnable;
use crate::tasks::edit::labels::{Next, Style};
use crate::tasks::edit::letters::{Case, is_blank};
use crate::tasks::edit::spoken::{Replacement, Word, repeat};

/// Several words are one number if those like them were at least this often.
const LIKELY: f32 = 0.25;
/// The cases that a gap alone can call for.
pub const PLAIN: [bool; 4] = [true, true, false, false];
const CASES: [&str; 4] = ["usual", "capital", "upper", "lower"];

/// A word, or the words of a number.
pub struct Seen<'a> {
    pub words: Range<usize>,
    pub fields: [Cow<'a, str>; 4],
    /// The likeliest first.
    pub readings: Vec<Reading>,
}

impl Seen<'_> {
    pub fn values(&self) -> [&str; 4] {
        self.fields.each_ref().map(|own| &**own)
    }
}

fn ending<'a>(word: &'a Word) -> Cow<'a, str> {
    match word.folded.char_indices().nth_back(2) {
        _ if word.is_fragment() => "broken off".into(),
        _ if word.lexeme.is_number() => "a number".into(),
        Some((at @ 2.., _)) => format!("-{}", &word.folded[at..]).into(),
        _ => "short".into(),
    }
}

/// The units of the first pass.
pub fn spoken<'a>(words: &'a [Word]) -> Vec<Seen<'a>> {
    let unit = |(at, word): (usize, &'a Word)| {
        let again = repeat(words, at).map_or("not said again".into(), |later| {
            let with_next = if later > 1 && words[at + 1].hash == words[at + later + 1].hash {
                " with the next"
            } else {
                ""
            };
            format!("said again{with_next} {later} later").into()
        });
        Seen {
            words: at..at + 1,
            fields: [Cow::from(&*word.folded), ">KEEP".into(), again, ending(word)],
            readings: Vec::new(),
        }
    };
    words[..words.len() - 1].iter().enumerate().map(unit).collect()
}

/// The right tag for one of those, and whether only a rule for this word may give it.
pub fn right_replacement(example: &Example, unit: &Seen) -> (String, bool) {
    let (word, replacement) = (&example.spoken[unit.words.start], &example.replacements[unit.words.start]);
    let name = learnable(word, replacement);
    (format!(">{name}"), matches!(replacement, Replacement::Text(_)))
}

pub fn replacement(tag: &str) -> Replacement<'_> {
    Replacement::named(tag.strip_prefix('>').unwrap_or(tag))
}

/// For each form of `style`, how often it was used and how often it could have been.
pub fn count_forms(example: &Example, style: &Style, counts: &mut [[u32; 2]]) {
    let mut found = Vec::new();
    for (at, look) in example.looks.iter().enumerate().filter(|own| own.1.shape != Shape::Inside) {
        let len = if let Shape::Number(_, len) = look.shape { len } else { 1 };
        style.readings(&example.words[at..], &mut found);
        for (reading, form) in found.iter().filter(|own| own.0.len >= len) {
            counts[*form] = [counts[*form][0] + u32::from(reading.text == look.text), counts[*form][1] + 1];
        }
    }
}

/// The units of the second pass. `rates` tell how often each form is right.
pub fn written<'a>(spoken: &'a [Word], words: &'a [Word], style: &Style, rates: &[f32]) -> Vec<Seen<'a>> {
    let (mut units, mut found, mut at) = (Vec::with_capacity(words.len()), Vec::new(), 0);
    let rate = |own: &(Reading, usize)| rates.get(own.1).copied().unwrap_or(0.0);
    while let Some(word) = words.get(at) {
        style.readings(&words[at..], &mut found);
        let len = found.iter().filter(|own| rate(own) >= LIKELY).fold(1, |most, own| most.max(own.0.len));
        found.retain(|own| own.0.len == len);
        found.sort_by(|a, b| rate(b).total_cmp(&rate(a)));
        let name: Cow<str> = match found.first() {
            _ if word.folded.is_empty() => "<END>".into(),
            Some(number) if len > 1 => format!("<{}>", style.forms[number.1]).into(),
            _ => word.lexeme.class().unwrap_or(&word.folded).into(),
        };
        // The rules know nothing of marks that training never had, so they see the words without them.
        let given = if style.given(word) == Given::Nothing { &*word.gap } else { " " };
        let case = if is_blank(given) || word.folded.is_empty() {
            Case::Usual
        } else {
            style.commonest(given, PLAIN)
        };
        let gap = if is_blank(given) && (at == 0 || word.folded.is_empty()) { "" } else { given };
        let dropped = spoken[word.dropped.start as usize..word.dropped.end as usize]
            .last()
            .map_or("NONE", |own| &own.folded);
        let fields = [name, format!("{}|{gap}", CASES[case as usize]).into(), dropped.into(), ending(word)];
        units.push(Seen {
            words: at..at + len,
            fields,
            readings: found.drain(..).map(|own| own.0).collect(),
        });
        at += len;
    }
    units
}

/// The right tag for one of those, or nothing if the document cuts its words otherwise.
pub fn right_label(example: &Example, style: &Style, unit: &Seen) -> (String, bool) {
    let look = &example.looks[unit.words.start];
    let name = match (look.shape, style.next(&example.words[unit.words.start], look)) {
        (Shape::Number(form, len), _) if len == unit.words.len() => form,
        (_, Some(Next::Word(case))) => CASES[case as usize],
        (Shape::End, _) => CASES[0],
        _ => return (String::new(), false),
    };
    (format!("{name}|{}", look.gap), matches!(look.shape, Shape::Number(..) | Shape::End))
}

/// The gap of a tag, and its case or else its form.
pub fn label(tag: &str) -> (&str, Result<Case, &str>) {
    let (name, gap) = tag.split_once('|').unwrap_or((tag, " "));
    (gap, CASES.iter().position(|&own| own == name).map(|case| Case::ALL[case]).ok_or(name))
}
