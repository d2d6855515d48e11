//! The built-in features of sentences.
//!
//! A template gives each place in a batch of sentences at most one feature, known by a 64-bit key.
//! Those of a whole sentence stand at its last place.

use std::ops::Range;

use super::options::Kind;
use crate::base::runtime::cpu::dispatch;
use crate::base::store::Array;
use crate::tasks::lm::BREAK;
use crate::text::features::{extend, hash};
use crate::text::{BEGIN, END, Lexicon, MARKERS, UNKNOWN, WordId};

/// The key of no feature.
pub const NONE: u64 = 0;
/// The places that a pattern may cover.
const WIDEST: usize = 8;
/// A word is looked for this far back.
const REACH: usize = 32;
/// Where the bins of a repeat's distance and of a sentence's length start.
const DISTANCES: [usize; 8] = [1, 2, 3, 4, 6, 9, 16, REACH + 1];
const LENGTHS: [usize; 24] =
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 21, 25, 30, 35, 40, 50, 60, 80, 120];
/// The letters of a pattern: the word, its fine class and its coarse class. `_` is any word.
const VIEWS: &str = "wfc";
/// One more view, which `!` after a pattern adds for its last place: the length of the n-gram that the
/// base model backed off to, or zero if it did not.
const BACKOFF: usize = 3;

enum Form {
    /// For each letter but `_`: how far back it looks, through which view, and its multiplier.
    Pattern(Vec<(usize, usize, u64)>),
    /// The fine class of a repeated word, and how far back it stood.
    Repeat,
    Length,
    ChunkSequence,
    ChunkSet,
    ChunkTrigram,
}

/// One way to look at sentences.
pub struct Template {
    pub kind: Kind,
    seed: u64,
    form: Form,
}

/// The names of the templates of a kind, as model files hold them. `order` is that of the base model if
/// it holds just the n-grams of the text: those then need no features, and its back-offs can be seen.
pub fn names_of(kind: Kind, order: Option<usize>) -> Vec<String> {
    let names = match kind {
        Kind::Ngram => {
            let lengths = order.map_or(1..=4, |order| (order + 1).min(WIDEST)..=(order + 1).clamp(4, WIDEST));
            return lengths.map(|length| "w".repeat(length)).collect();
        }
        Kind::Skip => "w_w! ww_w w__w w___w",
        Kind::Class => "ff! fff! cccc! f_f! f__f",
        Kind::Repeat => "repeat",
        Kind::Length => "length",
        Kind::Chunk => "chunk-sequence chunk-set chunk-trigram",
        Kind::Function => "",
    };
    names
        .split_whitespace()
        .map(|name| name.trim_end_matches(|letter| letter == '!' && order.is_none()).into())
        .collect()
}

/// Some sentences, laid out as in a batch, as templates see them.
#[derive(Default)]
pub struct Views {
    /// For each view, [`WIDEST`] zeros and then a symbol for each place.
    symbols: [Vec<u32>; 4],
    /// The earlier places of the same sentence; zero at a [`BREAK`].
    depths: Vec<u32>,
    /// The number of each place's sentence.
    pub sentences: Vec<u32>,
    /// How far back the same word last stood, or zero.
    repeats: Vec<u8>,
    /// The places of each sentence, without its [`BREAK`].
    pub spans: Vec<Range<usize>>,
}

/// For each word, its symbol in each of [`VIEWS`]: itself, and the commonest words of its classes.
pub type Classes = Array<[WordId; 3]>;

impl Views {
    /// Turns to `ids`.
    pub fn set(&mut self, ids: &[WordId], backoffs: &[u8], classes: &[[WordId; 3]], repeats: bool) {
        let Self { symbols, depths, sentences, spans, .. } = self;
        symbols.iter_mut().for_each(|view| view.resize(WIDEST + ids.len(), 0));
        let [words, fine, coarse, backed] = symbols.each_mut().map(|view| &mut view[WIDEST..]);
        backed.iter_mut().zip(backoffs).for_each(|(own, &length)| *own = length.into());
        depths.resize(ids.len(), 0);
        sentences.resize(ids.len(), 0);
        let (mut depth, mut ends, mut count) = (0, vec![0; ids.len() + 1], 0);
        for (at, &id) in ids.iter().enumerate() {
            [words[at], fine[at], coarse[at]] =
                classes.get((id as usize).min(classes.len().wrapping_sub(1))).copied().unwrap_or_default();
            let inside = u32::from(id != BREAK);
            (depths[at], depth) = (depth * inside, (depth + 1) * inside);
            (ends[count], sentences[at]) = (at, count as u32);
            count += usize::from(id == BREAK);
        }
        spans.clear();
        spans
            .extend(ends[..count].iter().scan(0, |start, &end| Some(std::mem::replace(start, end + 1)..end)));
        if repeats {
            self.find_repeats(ids);
        }
    }

    fn find_repeats(&mut self, words: &[WordId]) {
        let (depths, repeats) = (&self.depths, &mut self.repeats);
        repeats.clear();
        repeats.resize(words.len(), 0);
        dispatch(
            #[inline(always)]
            || {
                for distance in (1..=REACH.min(words.len())).rev() {
                    for (found, (own, earlier)) in
                        repeats[distance..].iter_mut().zip(words[distance..].iter().zip(words))
                    {
                        *found = if own == earlier { distance as u8 } else { *found };
                    }
                }
                for ((found, &depth), &word) in repeats.iter_mut().zip(depths).zip(words) {
                    *found = if u32::from(*found) <= depth && word != UNKNOWN { *found } else { 0 };
                }
            },
        );
    }

    fn symbol(&self, view: usize, place: usize) -> u32 {
        self.symbols[view][WIDEST + place]
    }

    /// The words in `span`.
    fn length(&self, span: &Range<usize>) -> usize {
        span.len()
            - usize::from(self.symbol(0, span.start) == BEGIN)
            - usize::from(self.symbol(0, span.end - 1) == END)
    }
}

fn bin(starts: &[usize], value: usize) -> usize {
    starts.iter().filter(|&&start| start <= value).count().max(1) - 1
}

fn bin_name(starts: &[usize], value: usize) -> String {
    let own = bin(starts, value);
    match (starts[own], starts.get(own + 1)) {
        (first, None) => format!("{first}+"),
        (first, Some(next)) if next - first > 1 => format!("{first}-{}", next - 1),
        (first, _) => first.to_string(),
    }
}

/// The types of the chunks that begin at some places.
fn types(chunks: &[u32]) -> impl DoubleEndedIterator<Item = u32> {
    chunks.iter().copied().filter(|&kind| kind != 0)
}

fn type_set(chunks: &[u32]) -> Vec<u32> {
    let mut set: Vec<u32> = types(chunks).collect();
    set.sort_unstable();
    set.dedup();
    set
}

impl Template {
    /// The template of this name. A pattern such as `w_f` has a letter for each place, the oldest first.
    pub fn parse(name: &str) -> Option<Self> {
        let (seed, pattern) = (hash(name.as_bytes()), name.strip_suffix('!').unwrap_or(name));
        let (kind, form) = match name {
            "repeat" => (Kind::Repeat, Form::Repeat),
            "length" => (Kind::Length, Form::Length),
            "chunk-sequence" => (Kind::Chunk, Form::ChunkSequence),
            "chunk-set" => (Kind::Chunk, Form::ChunkSet),
            "chunk-trigram" => (Kind::Chunk, Form::ChunkTrigram),
            _ if (1..=WIDEST).contains(&pattern.len()) && !name.starts_with('_') => {
                let letters = pattern.chars().rev().enumerate().filter(|&(_, letter)| letter != '_');
                let cells = letters
                    .map(|(back, letter)| Some((back, VIEWS.find(letter)?, extend(seed, back as u64) | 1)));
                let backoff = (pattern != name).then_some(Some((0, BACKOFF, seed | 1)));
                let kind = if name.contains(['f', 'c']) {
                    Kind::Class
                } else if name.contains('_') {
                    Kind::Skip
                } else {
                    Kind::Ngram
                };
                (kind, Form::Pattern(backoff.into_iter().chain(cells).collect::<Option<_>>()?))
            }
            _ => return None,
        };
        Some(Self { kind, seed, form })
    }

    /// Whether it looks at how far the base model backed off.
    pub fn sees_backoffs(&self) -> bool {
        matches!(&self.form, Form::Pattern(cells) if cells[0].1 == BACKOFF)
    }

    /// Replaces `keys` with the key of each place. `chunks` is the shallow parse, if there is one.
    #[inline(always)]
    pub fn keys(&self, views: &Views, chunks: &[u32], keys: &mut Vec<u64>) {
        let (len, seed) = (views.depths.len(), self.seed);
        keys.clear();
        keys.resize(len, NONE);
        let spans = views.spans.iter().filter(|span| !span.is_empty());
        let of_types =
            |types: &mut dyn Iterator<Item = u32>| types.fold(seed, |key, kind| extend(key, kind.into()));
        match &self.form {
            Form::Pattern(cells) => {
                for &(back, view, times) in cells {
                    for (key, &symbol) in keys.iter_mut().zip(&views.symbols[view][WIDEST - back..]) {
                        *key = key.wrapping_add(u64::from(symbol).wrapping_mul(times));
                    }
                }
                let reach = cells.last().map_or(1, |cell| cell.0.max(1)) as u32;
                for (key, &depth) in keys.iter_mut().zip(&views.depths) {
                    // A table takes its bucket from the high half and its check from the low.
                    *key = if depth >= reach { *key ^ *key >> 32 ^ seed } else { NONE };
                }
            }
            Form::Repeat => {
                let seeds: [u64; REACH + 1] =
                    std::array::from_fn(|distance| extend(seed, bin(&DISTANCES, distance) as u64));
                let symbols = &views.symbols[1][WIDEST..];
                for ((key, &distance), &symbol) in keys.iter_mut().zip(&views.repeats).zip(symbols) {
                    let own = extend(seeds[usize::from(distance)], symbol.into());
                    *key = if distance > 0 { own } else { NONE };
                }
            }
            Form::Length => {
                spans.for_each(|span| {
                    keys[span.end - 1] = extend(seed, bin(&LENGTHS, views.length(span)) as u64);
                });
            }
            Form::ChunkSequence => {
                spans.for_each(|span| keys[span.end - 1] = of_types(&mut types(&chunks[span.clone()])));
            }
            Form::ChunkSet => {
                spans.for_each(|span| {
                    keys[span.end - 1] = of_types(&mut type_set(&chunks[span.clone()]).into_iter());
                });
            }
            Form::ChunkTrigram => {
                for span in spans {
                    let mut trigram = [0; 3];
                    for place in span.clone().filter(|&place| chunks[place] != 0 || place + 1 == span.end) {
                        trigram = [trigram[1], trigram[2], chunks[place]];
                        keys[place] = of_types(&mut trigram.into_iter());
                    }
                }
            }
        }
    }

    /// What the feature at `place` is called. `names` are those of the types of chunk.
    pub fn name(
        &self,
        views: &Views,
        chunks: &[u32],
        place: usize,
        lexicon: &Lexicon,
        names: &[String],
    ) -> String {
        let span = views.spans[views.spans.partition_point(|span| span.end <= place)].clone();
        let symbol = |view: usize, place: usize| {
            let (id, marks) = (views.symbol(view, place), [("", ""), ("[", "]"), ("{", "}")][view]);
            let (open, close) = if id == BEGIN || id == END { ("", "") } else { marks };
            if id == UNKNOWN { "<rare>".into() } else { format!("{open}{}{close}", lexicon.spelling(id)) }
        };
        let spell =
            |types: Vec<u32>| types.iter().map(|&kind| &*names[kind as usize - 1]).collect::<Vec<_>>();
        match &self.form {
            Form::Pattern(cells) => {
                let cell = |back| {
                    cells
                        .iter()
                        .rfind(|cell| cell.0 == back)
                        .map_or("_".into(), |cell| symbol(cell.1, place - back))
                };
                let name = (0..=cells.last().map_or(0, |cell| cell.0))
                    .rev()
                    .map(cell)
                    .collect::<Vec<String>>()
                    .join(" ");
                match views.symbol(BACKOFF, place) {
                    _ if !self.sees_backoffs() => name,
                    0 => format!("{name} (no back-off)"),
                    length => format!("{name} (back-off to {length})"),
                }
            }
            Form::Repeat => format!(
                "{} again after {}",
                symbol(1, place),
                bin_name(&DISTANCES, views.repeats[place].into())
            ),
            Form::Length => format!("length {}", bin_name(&LENGTHS, views.length(&span))),
            Form::ChunkSequence => format!("exactly {}", spell(types(&chunks[span]).collect()).join(" ")),
            Form::ChunkSet => format!("only {}", spell(type_set(&chunks[span])).join(", ")),
            Form::ChunkTrigram => {
                let mut all = vec![MARKERS[BEGIN as usize]];
                all.extend(spell(types(&chunks[span.start..=place]).collect()));
                all.extend((chunks[place] == 0).then_some(MARKERS[END as usize]));
                all[all.len().saturating_sub(3)..].join(" ")
            }
        }
    }
}
