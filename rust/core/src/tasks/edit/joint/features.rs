//! The feature templates of the two CRFs.
//!
//! A feature is computed once, at an anchor word, and has separate weights for each position in a span around
//! that word. So `add(0, position, -3..3, [current.word])` stands for six conventional templates: the word at
//! each offset from -2 to 3. The numbers of the templates are part of a model file.

use std::ops::Range;

use crate::learn::crf::{AttributeGroup, FeatureSink, hash_part};
use crate::tasks::edit::characters::is_blank;
use crate::tasks::edit::english::Lexeme;
use crate::tasks::edit::words::{MAX_REPEAT_DISTANCE, Word};

/// How far apart the numbers of two items of a list may be, in words.
const MAX_ITEM_DISTANCE: usize = 120;

/// One of the values that a feature conjoins: a text, or a small number called a *code*. A model names its
/// features by texts, so a code is named by a private-use character.
#[derive(Clone, Copy, PartialEq)]
struct Part<'a> {
    hash: u64,
    text: &'a str,
}

impl<'a> Part<'a> {
    /// The value of every attribute beyond the ends of the document.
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
    fn word(word: &'a Word) -> Self {
        if word.is_end() { Self::EDGE } else { Self { hash: word.hash, text: &word.folded } }
    }

    fn name(self) -> String {
        char::from_u32(self.hash as u32)
            .filter(|_| self.text.is_empty())
            .map_or_else(|| self.text.into(), String::from)
    }
}

/// The attributes of a word that templates combine.
#[derive(Clone, Copy)]
struct WordAttributes<'a> {
    /// The folded word, or the class of a number word.
    word: Part<'a>,
    /// The word's cluster. A rare word has its shape here, and a number word its class.
    cluster: Part<'a>,
    /// The last three characters.
    ending: Part<'a>,
    shape: Part<'a>,
}

impl<'a> WordAttributes<'a> {
    const EDGE: Self = Self { word: Part::EDGE, cluster: Part::EDGE, ending: Part::EDGE, shape: Part::EDGE };

    #[inline]
    fn of(word: &'a Word) -> Self {
        let Some(first) = word.folded.chars().next() else { return Self::EDGE };
        let ending_start = word.folded.char_indices().nth_back(2).map_or(0, |(start, _)| start);
        let ending = Part::text(&word.folded[ending_start..]);
        let class = word.lexeme.class().map(Part::text);
        // The shape packs the kind of script, the capitals among the first two letters, and four flags. The
        // script is 0 for letters up to U+0DFF (Latin to Sinhala), 1 for later ones such as Thai and Chinese,
        // 2 for what is no letter, and 3 for a number.
        let script = if word.lexeme.is_number() {
            3
        } else if !first.is_alphabetic() {
            2
        } else {
            usize::from(first > '\u{dff}')
        };
        let push_bit = |bits: usize, bit: bool| 2 * bits + usize::from(bit);
        let capitals = word.base_form().chars().take(2).map(char::is_uppercase).fold(0, push_bit);
        let flags =
            [word.is_fragment(), word.entry.cluster() == 0, word.folded.len() <= 3, word.has_input_case];
        let shape = flags.into_iter().fold(4 * script + capitals, push_bit);
        // Cluster 0 means a rare word. The offset keeps the codes of shapes apart from those of clusters.
        let cluster = if word.entry.cluster() == 0 {
            Part::code(0x800 + shape)
        } else {
            Part::code(word.entry.cluster() as usize)
        };
        Self {
            word: class.unwrap_or(Part::word(word)),
            cluster: class.unwrap_or(cluster),
            ending,
            shape: Part::code(shape),
        }
    }
}

/// Passes on to `sink` the features whose spans overlap `range`, with positions counted from its start.
struct Window<'s, S> {
    sink: &'s mut S,
    range: Range<isize>,
}

impl<S: FeatureSink> Window<'_, S> {
    /// Adds a feature that is anchored at `position`. `span` is relative to that position.
    #[inline(always)]
    fn add<const N: usize>(&mut self, template: u16, position: isize, span: Range<isize>, parts: [Part; N]) {
        if position + span.end > self.range.start && position + span.start < self.range.end {
            let group = AttributeGroup { id: template, span: span.len() as u8 };
            let key = group.key(parts.map(|part| part.hash));
            self.sink.add(group, key, position + span.start - self.range.start, 1.0, || {
                parts.map(Part::name).into()
            });
        }
    }
}

/// A document with the attributes of its words, ready to give the features of any range of it.
pub struct Features<'a> {
    words: &'a [Word<'a>],
    attributes: Vec<WordAttributes<'a>>,
}

impl<'a> Features<'a> {
    /// `words` close with the end marker.
    pub fn new(words: &'a [Word<'a>]) -> Self {
        Self { words, attributes: words.iter().map(WordAttributes::of).collect() }
    }

    #[inline(always)]
    fn attributes(&self, position: isize) -> &WordAttributes<'a> {
        self.attributes.get(position as usize).unwrap_or(&WordAttributes::EDGE)
    }

    /// The anchor positions whose features are computed for `range`.
    fn anchors(&self, range: &Range<usize>) -> Range<isize> {
        (range.start as isize - 4).max(-1)..(range.end + 3).min(self.words.len()) as isize
    }

    /// Emits the wording pass's features, which tell which of the words in `range` to delete.
    #[inline]
    pub fn for_repairs(&self, range: Range<usize>, sink: &mut impl FeatureSink) {
        let anchors = self.anchors(&range);
        let mut window = Window { sink, range: range.start as isize..range.end as isize };
        for position in anchors {
            let [current, next, after_next] = [0, 1, 2].map(|offset| self.attributes(position + offset));
            window.add(0, position, -3..3, [current.word]);
            window.add(1, position, -2..4, [current.word, next.word]);
            window.add(2, position, -1..4, [current.word, next.word, after_next.word]);
            window.add(3, position, -3..3, [current.cluster]);
            window.add(4, position, -2..4, [current.cluster, next.cluster]);
            window.add(5, position, 0..3, [current.cluster, next.cluster, after_next.cluster]);
            window.add(6, position, -2..2, [current.shape]);
            let Some(word) = self.words.get(position as usize) else { continue };
            if !is_blank(&word.gap) {
                window.add(7, position, -2..2, [Part::text(&word.gap)]);
                window.add(8, position, -1..1, [Part::text(&word.gap), self.attributes(position - 1).word]);
            }
            // A repair repeats words, or words of the same clusters, and often has a filler before the
            // repeat. `later` holds the next words without fillers and fragments. `filler_distance` is 1 plus
            // the number of such words before the first filler or fragment, or 0 if there is none.
            let mut later = [&WordAttributes::EDGE; MAX_REPEAT_DISTANCE + 1];
            let mut later_count = 0;
            let mut filler_distance = 0;
            for (other, attributes) in self
                .words
                .iter()
                .zip(&self.attributes)
                .skip(position as usize + 1)
                .take(2 * MAX_REPEAT_DISTANCE)
            {
                if other.entry.is_filler() || other.is_fragment() {
                    filler_distance = if filler_distance == 0 { later_count + 1 } else { filler_distance };
                } else if later_count <= MAX_REPEAT_DISTANCE {
                    later[later_count] = attributes;
                    later_count += 1;
                }
            }
            // The distance to the first of the later words that matches, or 0 if none does.
            let distance = |matches: &dyn Fn(usize) -> bool| {
                Part::code(
                    (0..later_count.min(MAX_REPEAT_DISTANCE)).position(matches).map_or(0, |index| index + 1),
                )
            };
            let word_again = distance(&|index| later[index].word == current.word);
            let bigram_again = distance(&|index| {
                later[index].word == current.word && later[index + 1].word == later[0].word
            });
            let cluster_again = distance(&|index| later[index].cluster == current.cluster);
            let cluster_bigram_again = distance(&|index| {
                later[index].cluster == current.cluster && later[index + 1].cluster == later[0].cluster
            });
            let filler = Part::code(filler_distance.min(6));
            window.add(9, position, -2..6, [word_again, bigram_again, filler]);
            window.add(10, position, -1..5, [cluster_again, cluster_bigram_again, filler]);
            if word_again != Part::code(0) {
                window.add(11, position, 0..4, [word_again, current.word]);
                window.add(12, position, 0..4, [word_again, current.cluster, later[0].cluster]);
            }
            if filler == Part::code(1) {
                window.add(13, position, -1..2, [current.word, later[0].word]);
                window.add(14, position, -2..2, [current.cluster, later[0].cluster]);
            }
            // The next word completes this one, as "hospital" does "hospi-".
            let is_completed = !later[0].word.text.is_empty()
                && later[0].word.text.starts_with(word.folded.trim_end_matches('-'));
            window.add(15, position, -1..1, [Part::code(is_completed.into()), current.shape]);
        }
    }

    /// Emits the format pass's features for the words in `range`. `spoken` supplies the words that were
    /// deleted.
    #[inline]
    pub fn for_labels(&self, spoken: &[Word], range: Range<usize>, sink: &mut impl FeatureSink) {
        let anchors = self.anchors(&range);
        let mut window = Window { sink, range: range.start as isize..range.end as isize };
        for position in anchors {
            let [current, next] = [0, 1].map(|offset| self.attributes(position + offset));
            window.add(0, position, -2..4, [current.word]);
            window.add(1, position, -1..4, [current.word, next.word]);
            window.add(2, position, -2..4, [current.cluster]);
            window.add(3, position, -1..4, [current.cluster, next.cluster]);
            window.add(4, position, -1..3, [current.ending]);
            window.add(5, position, 0..3, [current.shape, next.shape]);
            let Some(word) = self.words.get(position as usize) else { continue };
            if !is_blank(&word.gap) || word.has_input_case {
                let input_gap = Part::text(&word.gap);
                window.add(6, position, -1..2, [input_gap, Part::code(word.has_input_case.into())]);
                window.add(7, position, 0..1, [input_gap, current.word]);
            }
            // Deleted words, such as a spoken "period" or "new paragraph", tell what the gap should be.
            if let deleted @ [first, ..] = &spoken[word.deleted_before()] {
                let last = &deleted[deleted.len() - 1];
                window.add(8, position, -1..2, [Part::word(first), Part::code(deleted.len().min(3))]);
                window.add(9, position, 0..1, [Part::word(first), Part::word(last)]);
                window.add(10, position, 0..1, [Part::word(first), current.cluster]);
                window.add(11, position, 0..1, [Part::word(first), self.attributes(position - 1).cluster]);
                window.add(12, position, 0..1, [Part::word(last)]);
            }
            let last = self.words.len() - 1;
            let binned =
                |count: usize| Part::code(if count < 8 { count } else { 5 + count.ilog2().min(7) as usize });
            window.add(13, position, 0..1, [binned(position as usize), binned(last - position as usize)]);
            // The last gap depends on how the document starts, as a question mark does.
            if position as usize == last {
                let opening = [0, 1, 2].map(|index| self.attributes(index).word);
                window.add(14, position, 0..1, [opening[0], binned(last)]);
                window.add(15, position, 0..1, [opening[0], opening[1]]);
                window.add(16, position, 0..1, [opening[1], opening[2]]);
            }
            // A number word that its class has replaced also gets features of its identity.
            if current.word.hash != word.hash && position as usize != last {
                window.add(17, position, 0..2, [Part::word(word), self.list_evidence(position as usize)]);
                window.add(18, position, 0..2, [Part::word(word), next.word]);
            }
            if word.lexeme.is_number() {
                window.add(19, position, 0..2, [current.word, self.list_evidence(position as usize)]);
            }
        }
    }

    /// For the number `n` at `position`, how far back `n - 1` is said and how far ahead `n + 1`, each in one
    /// of five bins. "One ... two ... three" suggests the items of a list.
    fn list_evidence(&self, position: usize) -> Part<'a> {
        let Lexeme::Small(value) = self.words[position].lexeme else { return Part::EDGE };
        let distance_bin = |others: &mut dyn Iterator<Item = &Word>, neighbour: u8| {
            others
                .take(MAX_ITEM_DISTANCE)
                .position(|other| other.lexeme == Lexeme::Small(neighbour))
                .map_or(0, |between| 1 + [1, 12, 40].partition_point(|&bound| bound <= between))
        };
        let before = distance_bin(&mut self.words[..position].iter().rev(), value.wrapping_sub(1));
        let after = distance_bin(&mut self.words[position + 1..].iter(), value + 1);
        Part::code(5 * before + after)
    }
}
