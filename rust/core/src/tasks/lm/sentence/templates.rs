//! The templates of the built-in features.
//!
//! A template gives each position in a batch of sentences at most one feature, which is known by a 64-bit
//! key. A feature of a whole sentence stands at the sentence's last position.
//!
//! Model files hold templates by name. The name of a *pattern* has a letter for each position, the oldest
//! first: `w` for the word, `f` and `c` for its fine and coarse class, and `_` for any word. A final `!` adds
//! how far the base model backed off at the last position.

use super::chunks::NO_CHUNK;
use super::options::FeatureKind;
use super::views::{MAX_PATTERN_WIDTH, MAX_REPEAT_DISTANCE, View, Views};
use crate::text::features::{extend, hash};
use crate::text::{BEGIN, END, Lexicon, MARKERS, UNKNOWN};

/// The key at a position where a template has no feature.
pub const NO_FEATURE: u64 = 0;
/// Where each bin of a repeat's distance starts.
const DISTANCE_BINS: [usize; 8] = [1, 2, 3, 4, 6, 9, 16, MAX_REPEAT_DISTANCE + 1];
/// Where each bin of a sentence's length starts.
const LENGTH_BINS: [usize; 24] =
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 21, 25, 30, 35, 40, 50, 60, 80, 120];

/// One symbol that a pattern looks at.
#[derive(Clone, Copy)]
struct Slot {
    /// How many positions before the pattern's last one the symbol stands.
    distance: usize,
    view: View,
    /// The pattern's key comes from the sum of each symbol times this odd number.
    multiplier: u64,
}

enum Form {
    /// The slots by increasing distance, after any slot for the back-off.
    Pattern(Vec<Slot>),
    /// The fine class of a repeated word, and how far back the word stood.
    Repeat,
    Length,
    ChunkSequence,
    ChunkSet,
    ChunkTrigram,
}

/// A rule that makes features from sentences.
pub struct Template {
    pub kind: FeatureKind,
    /// The hash of its name, which keeps its keys apart from those of other templates.
    seed: u64,
    form: Form,
}

/// The names of the templates of one kind. `base_order` is given if the base model holds exactly the n-grams
/// of the training text: n-grams of up to that order then need no features, and the base model's back-offs
/// can be used.
pub fn template_names(kind: FeatureKind, base_order: Option<usize>) -> Vec<String> {
    let names = match kind {
        FeatureKind::Ngram => {
            let lengths = base_order.map_or(1..=4, |order| {
                (order + 1).min(MAX_PATTERN_WIDTH)..=(order + 1).clamp(4, MAX_PATTERN_WIDTH)
            });
            return lengths.map(|length| "w".repeat(length)).collect();
        }
        FeatureKind::Skip => "w_w! ww_w w__w w___w",
        FeatureKind::Class => "ff! fff! cccc! f_f! f__f",
        FeatureKind::Repeat => "repeat",
        FeatureKind::Length => "length",
        FeatureKind::Chunk => "chunk-sequence chunk-set chunk-trigram",
        FeatureKind::Function => "",
    };
    names
        .split_whitespace()
        .map(|name| name.trim_end_matches(|letter| letter == '!' && base_order.is_none()).into())
        .collect()
}

fn bin(bin_starts: &[usize], value: usize) -> usize {
    bin_starts.iter().filter(|&&start| start <= value).count().max(1) - 1
}

fn bin_name(bin_starts: &[usize], value: usize) -> String {
    let index = bin(bin_starts, value);
    match (bin_starts[index], bin_starts.get(index + 1)) {
        (first, None) => format!("{first}+"),
        (first, Some(next)) if next - first > 1 => format!("{first}-{}", next - 1),
        (first, _) => first.to_string(),
    }
}

/// The types of the chunks that begin at some positions, in their order.
fn chunk_sequence(chunk_starts: &[u32]) -> impl Iterator<Item = u32> {
    chunk_starts.iter().copied().filter(|&chunk_type| chunk_type != NO_CHUNK)
}

/// The distinct types of the chunks that begin at some positions, sorted.
fn chunk_set(chunk_starts: &[u32]) -> Vec<u32> {
    let mut set: Vec<u32> = chunk_sequence(chunk_starts).collect();
    set.sort_unstable();
    set.dedup();
    set
}

/// The slots of the pattern with this `name`, unless it is malformed.
fn parse_pattern(name: &str, seed: u64) -> Option<Vec<Slot>> {
    let letters = name.strip_suffix('!').unwrap_or(name);
    if !(1..=MAX_PATTERN_WIDTH).contains(&letters.len()) || letters.starts_with('_') {
        return None;
    }
    let mut slots = Vec::new();
    if letters != name {
        slots.push(Slot { distance: 0, view: View::Backoff, multiplier: seed | 1 });
    }
    for (distance, letter) in letters.chars().rev().enumerate() {
        let view = match letter {
            'w' => View::Word,
            'f' => View::FineClass,
            'c' => View::CoarseClass,
            '_' => continue,
            _ => return None,
        };
        slots.push(Slot { distance, view, multiplier: extend(seed, distance as u64) | 1 });
    }
    Some(slots)
}

impl Template {
    /// The template with this name, if there is one.
    pub fn parse(name: &str) -> Option<Self> {
        let seed = hash(name.as_bytes());
        let pattern = || parse_pattern(name, seed).map(Form::Pattern);
        let (kind, form) = match name {
            "repeat" => (FeatureKind::Repeat, Form::Repeat),
            "length" => (FeatureKind::Length, Form::Length),
            "chunk-sequence" => (FeatureKind::Chunk, Form::ChunkSequence),
            "chunk-set" => (FeatureKind::Chunk, Form::ChunkSet),
            "chunk-trigram" => (FeatureKind::Chunk, Form::ChunkTrigram),
            _ if name.contains(['f', 'c']) => (FeatureKind::Class, pattern()?),
            _ if name.contains('_') => (FeatureKind::Skip, pattern()?),
            _ => (FeatureKind::Ngram, pattern()?),
        };
        Some(Self { kind, seed, form })
    }

    /// Whether the template looks at how far the base model backed off.
    pub fn needs_backoffs(&self) -> bool {
        matches!(&self.form, Form::Pattern(slots) if slots[0].view == View::Backoff)
    }

    /// Replaces `keys` with the key at each position. `chunk_starts` is the shallow parse, if there is one.
    #[inline(always)]
    pub fn keys(&self, views: &Views, chunk_starts: &[u32], keys: &mut Vec<u64>) {
        let seed = self.seed;
        keys.clear();
        keys.resize(views.history_lengths.len(), NO_FEATURE);
        let spans = views.spans.iter().filter(|span| !span.is_empty());
        let chunk_key = |types: &mut dyn Iterator<Item = u32>| {
            types.fold(seed, |key, chunk_type| extend(key, chunk_type.into()))
        };
        match &self.form {
            Form::Pattern(slots) => {
                for &Slot { distance, view, multiplier } in slots {
                    for (key, &symbol) in keys.iter_mut().zip(views.symbols_before(view, distance)) {
                        *key = key.wrapping_add(u64::from(symbol).wrapping_mul(multiplier));
                    }
                }
                let min_history = slots.last().map_or(1, |slot| slot.distance.max(1)) as u32;
                for (key, &history) in keys.iter_mut().zip(&views.history_lengths) {
                    // The halves are mixed, since a table takes its bucket from the high half and its check
                    // from the low.
                    *key = if history >= min_history { *key ^ *key >> 32 ^ seed } else { NO_FEATURE };
                }
            }
            Form::Repeat => {
                let seeds: [u64; MAX_REPEAT_DISTANCE + 1] =
                    std::array::from_fn(|distance| extend(seed, bin(&DISTANCE_BINS, distance) as u64));
                let classes = views.symbols_before(View::FineClass, 0);
                for ((key, &distance), &class) in keys.iter_mut().zip(&views.repeat_distances).zip(classes) {
                    let repeat_key = extend(seeds[usize::from(distance)], class.into());
                    *key = if distance > 0 { repeat_key } else { NO_FEATURE };
                }
            }
            Form::Length => {
                spans.for_each(|span| {
                    keys[span.end - 1] = extend(seed, bin(&LENGTH_BINS, views.word_count(span)) as u64);
                });
            }
            Form::ChunkSequence => {
                spans.for_each(|span| {
                    keys[span.end - 1] = chunk_key(&mut chunk_sequence(&chunk_starts[span.clone()]));
                });
            }
            Form::ChunkSet => {
                spans.for_each(|span| {
                    keys[span.end - 1] = chunk_key(&mut chunk_set(&chunk_starts[span.clone()]).into_iter());
                });
            }
            Form::ChunkTrigram => {
                for span in spans {
                    // `NO_CHUNK` stands for the start and the end of the sentence.
                    let mut trigram = [NO_CHUNK; 3];
                    let ends_trigram =
                        |&position: &usize| chunk_starts[position] != NO_CHUNK || position + 1 == span.end;
                    for position in span.clone().filter(ends_trigram) {
                        trigram = [trigram[1], trigram[2], chunk_starts[position]];
                        keys[position] = chunk_key(&mut trigram.into_iter());
                    }
                }
            }
        }
    }

    /// The name by which `lm explain` shows the feature at `position`.
    pub fn feature_name(
        &self,
        views: &Views,
        chunk_starts: &[u32],
        position: usize,
        lexicon: &Lexicon,
        chunk_type_names: &[String],
    ) -> String {
        let span = views.spans[views.spans.partition_point(|span| span.end <= position)].clone();
        let symbol_name = |view: View, position: usize| match (views.symbol(view, position), view) {
            (UNKNOWN, _) => "<rare>".into(),
            (id @ (BEGIN | END), _) | (id, View::Word | View::Backoff) => lexicon.spelling(id).to_string(),
            (id, View::FineClass) => format!("[{}]", lexicon.spelling(id)),
            (id, View::CoarseClass) => format!("{{{}}}", lexicon.spelling(id)),
        };
        let type_names = |types: Vec<u32>| {
            types.iter().map(|&chunk_type| &*chunk_type_names[chunk_type as usize - 1]).collect::<Vec<_>>()
        };
        match &self.form {
            Form::Pattern(slots) => {
                let slot_name = |distance| {
                    let slot = slots.iter().rfind(|slot| slot.distance == distance);
                    slot.map_or("_".into(), |slot| symbol_name(slot.view, position - distance))
                };
                let max_distance = slots.last().map_or(0, |slot| slot.distance);
                let name = (0..=max_distance).rev().map(slot_name).collect::<Vec<String>>().join(" ");
                match views.symbol(View::Backoff, position) {
                    _ if !self.needs_backoffs() => name,
                    0 => format!("{name} (no back-off)"),
                    length => format!("{name} (back-off to {length})"),
                }
            }
            Form::Repeat => format!(
                "{} again after {}",
                symbol_name(View::FineClass, position),
                bin_name(&DISTANCE_BINS, views.repeat_distances[position].into())
            ),
            Form::Length => format!("length {}", bin_name(&LENGTH_BINS, views.word_count(&span))),
            Form::ChunkSequence => {
                format!("exactly {}", type_names(chunk_sequence(&chunk_starts[span]).collect()).join(" "))
            }
            Form::ChunkSet => format!("only {}", type_names(chunk_set(&chunk_starts[span])).join(", ")),
            Form::ChunkTrigram => {
                let mut names = vec![MARKERS[BEGIN as usize]];
                names.extend(type_names(chunk_sequence(&chunk_starts[span.start..=position]).collect()));
                names.extend((chunk_starts[position] == NO_CHUNK).then_some(MARKERS[END as usize]));
                names[names.len().saturating_sub(3)..].join(" ")
            }
        }
    }
}
