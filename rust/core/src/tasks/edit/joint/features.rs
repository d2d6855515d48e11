//! What the two CRFs see. A feature is placed at a word, and weighs on the words of its span.

use std::ops::Range;

use crate::learn::crf::{Group, Sink, hash_part};
use crate::tasks::edit::english::Lexeme;
use crate::tasks::edit::letters::is_blank;
use crate::tasks::edit::spoken::{REACH, Word};

/// How far apart the numbers of two items of a list may be, in words.
const LIST: usize = 120;

/// A piece of a feature's name: a text, or else a small number.
#[derive(Clone, Copy, PartialEq)]
struct Part<'a> {
    hash: u64,
    text: &'a str,
}

impl<'a> Part<'a> {
    const EDGE: Self = Self::code(0xfff);

    #[inline(always)]
    const fn code(code: usize) -> Self {
        Self { hash: 0xe100 + code as u64, text: "" }
    }

    #[inline(always)]
    fn text(text: &'a str) -> Self {
        if text.is_empty() { Self::EDGE } else { Self { hash: hash_part(text), text } }
    }

    #[inline(always)]
    fn own(word: &'a Word) -> Self {
        if word.folded.is_empty() { Self::EDGE } else { Self { hash: word.hash, text: &word.folded } }
    }

    fn name(self) -> String {
        char::from_u32(self.hash as u32)
            .filter(|_| self.text.is_empty())
            .map_or_else(|| self.text.into(), String::from)
    }
}

/// The ways to see a word.
#[derive(Clone, Copy)]
struct View<'a> {
    /// Itself, or the class of a number.
    word: Part<'a>,
    cluster: Part<'a>,
    ending: Part<'a>,
    shape: Part<'a>,
}

impl<'a> View<'a> {
    const EDGE: Self = Self { word: Part::EDGE, cluster: Part::EDGE, ending: Part::EDGE, shape: Part::EDGE };

    #[inline]
    fn of(word: &'a Word) -> Self {
        let Some(first) = word.folded.chars().next() else { return Self::EDGE };
        let capitals =
            |text: &str| text.chars().take(2).fold(0, |bits, own| 2 * bits + usize::from(own.is_uppercase()));
        let ending =
            Part::text(&word.folded[word.folded.char_indices().nth_back(2).map_or(0, |own| own.0)..]);
        let class = word.lexeme.class().map(Part::text);
        let script = if word.lexeme.is_number() {
            3
        } else if !first.is_alphabetic() {
            2
        } else {
            usize::from(first > '\u{dff}')
        };
        let marks = [word.is_fragment(), word.entry.cluster() == 0, word.folded.len() <= 3, word.cased];
        let shape = marks
            .into_iter()
            .fold(4 * script + capitals(word.base()), |bits, own| 2 * bits + usize::from(own));
        let cluster = if word.entry.cluster() == 0 {
            Part::code(0x800 + shape)
        } else {
            Part::code(word.entry.cluster() as usize)
        };
        Self {
            word: class.unwrap_or(Part::own(word)),
            cluster: class.unwrap_or(cluster),
            ending,
            shape: Part::code(shape),
        }
    }
}

/// Passes on the features that weigh on some of the positions.
struct Window<'s, S> {
    sink: &'s mut S,
    range: Range<isize>,
}

impl<S: Sink> Window<'_, S> {
    /// A feature of group `id` that weighs on the positions from `at + span.start` to before `at + span.end`.
    #[inline(always)]
    fn add<const N: usize>(&mut self, id: u16, at: isize, span: Range<isize>, parts: [Part; N]) {
        if at + span.end > self.range.start && at + span.start < self.range.end {
            let group = Group { id, span: span.len() as u8 };
            let key = group.key(parts.map(|part| part.hash));
            self.sink
                .add(group, key, at + span.start - self.range.start, 1.0, || parts.map(Part::name).into());
        }
    }
}

/// A document, ready to give the features of any part of it.
pub struct Features<'a> {
    words: &'a [Word<'a>],
    views: Vec<View<'a>>,
}

impl<'a> Features<'a> {
    /// `words` end with the empty one.
    pub fn new(words: &'a [Word<'a>]) -> Self {
        Self { words, views: words.iter().map(View::of).collect() }
    }

    #[inline(always)]
    fn view(&self, at: isize) -> &View<'a> {
        self.views.get(at as usize).unwrap_or(&View::EDGE)
    }

    /// The places whose features can reach `range`.
    fn near(&self, range: &Range<usize>) -> Range<isize> {
        (range.start as isize - 4).max(-1)..(range.end + 3).min(self.words.len()) as isize
    }

    /// For deciding which of the words in `range` to delete.
    #[inline]
    pub fn repairs(&self, range: Range<usize>, sink: &mut impl Sink) {
        let places = self.near(&range);
        let mut out = Window { sink, range: range.start as isize..range.end as isize };
        for at in places {
            let [a, b, c] = [0, 1, 2].map(|later| self.view(at + later));
            out.add(0, at, -3..3, [a.word]);
            out.add(1, at, -2..4, [a.word, b.word]);
            out.add(2, at, -1..4, [a.word, b.word, c.word]);
            out.add(3, at, -3..3, [a.cluster]);
            out.add(4, at, -2..4, [a.cluster, b.cluster]);
            out.add(5, at, 0..3, [a.cluster, b.cluster, c.cluster]);
            out.add(6, at, -2..2, [a.shape]);
            let Some(word) = self.words.get(at as usize) else { continue };
            if !is_blank(&word.gap) {
                out.add(7, at, -2..2, [Part::text(&word.gap)]);
                out.add(8, at, -1..1, [Part::text(&word.gap), self.view(at - 1).word]);
            }
            // The next words, without fillers.
            let (mut later, mut count, mut filler) = ([&View::EDGE; REACH + 1], 0, 0);
            for (other, view) in self.words.iter().zip(&self.views).skip(at as usize + 1).take(2 * REACH) {
                if other.entry.is_filler() || other.is_fragment() {
                    filler = if filler == 0 { count + 1 } else { filler };
                } else if count <= REACH {
                    (later[count], count) = (view, count + 1);
                }
            }
            let distance = |same: &dyn Fn(usize) -> bool| {
                Part::code((0..count.min(REACH)).position(same).map_or(0, |own| own + 1))
            };
            let word_again = distance(&|place| later[place].word == a.word);
            let pair_again =
                distance(&|place| later[place].word == a.word && later[place + 1].word == later[0].word);
            let class_again = distance(&|place| later[place].cluster == a.cluster);
            let classes_again = distance(&|place| {
                later[place].cluster == a.cluster && later[place + 1].cluster == later[0].cluster
            });
            let filler = Part::code(filler.min(6));
            out.add(9, at, -2..6, [word_again, pair_again, filler]);
            out.add(10, at, -1..5, [class_again, classes_again, filler]);
            if word_again != Part::code(0) {
                out.add(11, at, 0..4, [word_again, a.word]);
                out.add(12, at, 0..4, [word_again, a.cluster, later[0].cluster]);
            }
            if filler == Part::code(1) {
                out.add(13, at, -1..2, [a.word, later[0].word]);
                out.add(14, at, -2..2, [a.cluster, later[0].cluster]);
            }
            let resumes = !later[0].word.text.is_empty()
                && later[0].word.text.starts_with(word.folded.trim_end_matches('-'));
            out.add(15, at, -1..1, [Part::code(resumes.into()), a.shape]);
        }
    }

    /// For deciding the labels of the words in `range`. `spoken` has those that were deleted.
    #[inline]
    pub fn labels(&self, spoken: &[Word], range: Range<usize>, sink: &mut impl Sink) {
        let places = self.near(&range);
        let mut out = Window { sink, range: range.start as isize..range.end as isize };
        for at in places {
            let [a, b] = [0, 1].map(|later| self.view(at + later));
            out.add(0, at, -2..4, [a.word]);
            out.add(1, at, -1..4, [a.word, b.word]);
            out.add(2, at, -2..4, [a.cluster]);
            out.add(3, at, -1..4, [a.cluster, b.cluster]);
            out.add(4, at, -1..3, [a.ending]);
            out.add(5, at, 0..3, [a.shape, b.shape]);
            let Some(word) = self.words.get(at as usize) else { continue };
            if !is_blank(&word.gap) || word.cased {
                let given = Part::text(&word.gap);
                out.add(6, at, -1..2, [given, Part::code(word.cased.into())]);
                out.add(7, at, 0..1, [given, a.word]);
            }
            if let dropped @ [first, ..] = &spoken[word.dropped.start as usize..word.dropped.end as usize] {
                let last = &dropped[dropped.len() - 1];
                out.add(8, at, -1..2, [Part::own(first), Part::code(dropped.len().min(3))]);
                out.add(9, at, 0..1, [Part::own(first), Part::own(last)]);
                out.add(10, at, 0..1, [Part::own(first), a.cluster]);
                out.add(11, at, 0..1, [Part::own(first), self.view(at - 1).cluster]);
                out.add(12, at, 0..1, [Part::own(last)]);
            }
            let last = self.words.len() - 1;
            let rough =
                |count: usize| Part::code(if count < 8 { count } else { 5 + count.ilog2().min(7) as usize });
            out.add(13, at, 0..1, [rough(at as usize), rough(last - at as usize)]);
            if at as usize == last {
                let [a, b, c] = [0, 1, 2].map(|place| self.view(place).word);
                out.add(14, at, 0..1, [a, rough(last)]);
                out.add(15, at, 0..1, [a, b]);
                out.add(16, at, 0..1, [b, c]);
            }
            if a.word.hash != word.hash && at as usize != last {
                out.add(17, at, 0..2, [Part::own(word), self.place_in_list(at as usize)]);
                out.add(18, at, 0..2, [Part::own(word), b.word]);
            }
            if word.lexeme.is_number() {
                out.add(19, at, 0..2, [a.word, self.place_in_list(at as usize)]);
            }
        }
    }

    /// Whether the numbers before and after the one `at` are said nearby, in that order.
    fn place_in_list(&self, at: usize) -> Part<'a> {
        let Lexeme::Small(value) = self.words[at].lexeme else { return Part::EDGE };
        let near = |others: &mut dyn Iterator<Item = &Word>, wanted: u8| {
            others
                .take(LIST)
                .position(|own| own.lexeme == Lexeme::Small(wanted))
                .map_or(0, |between| 1 + [1, 12, 40].partition_point(|&own| own <= between))
        };
        let before = near(&mut self.words[..at].iter().rev(), value.wrapping_sub(1));
        Part::code(5 * before + near(&mut self.words[at + 1..].iter(), value + 1))
    }
}
