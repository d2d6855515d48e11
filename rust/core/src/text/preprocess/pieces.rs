//! A SentencePiece model (Kudo and Richardson 2018): its own normalising, and then its pieces.

use super::bpe::Bpe;
use super::character_map::CharacterMap;
use super::unigram::{Outcome, PathEnd, Unigram};
use crate::text::trie::{Key, Trie};
use crate::text::{Column, split_spaces};

/// How a space is written in a piece.
pub const SPACE_SYMBOL: &str = "▁";
/// Stands for a character that is no piece.
pub(super) const UNKNOWN_PIECE: u32 = u32::MAX;
/// Such a character scores so much less than the rarest piece.
const UNKNOWN_PENALTY: f32 = 10.0;

/// What a piece is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PieceKind {
    /// It was learned.
    Normal,
    /// It is never rewritten or cut.
    UserDefined,
    /// It spells this byte of a character that is no piece.
    Byte(u8),
    /// It is never the result of cutting: `<unk>`, `<s>` and the like.
    Reserved,
}

/// One entry of a model's vocabulary.
#[derive(Clone, Debug)]
pub struct Piece {
    /// Its text, which is not empty.
    pub text: String,
    /// Its log probability, or under BPE minus its rank. It is finite.
    pub score: f32,
    /// What it is for.
    pub kind: PieceKind,
}

/// What is done to spaces before a text is cut.
#[derive(Clone, Copy, Debug)]
pub struct Spacing {
    /// Whether the text gets a space in front, so that its first word is like the others.
    pub adds_space: bool,
    /// Whether that space goes to the end instead, as it does in each piece.
    pub is_suffix: bool,
    /// Whether a run of spaces becomes one, and those at the ends go.
    pub collapses: bool,
}

/// All that a SentencePiece model says about cutting.
#[derive(Clone, Debug)]
pub struct PieceSpec {
    /// The vocabulary, by id.
    pub pieces: Vec<Piece>,
    /// Whether pieces are joined by rank, and not chosen by a unigram model.
    pub is_bpe: bool,
    /// The compiled rules of its normaliser.
    pub character_map: Vec<u8>,
    /// What is done to spaces.
    pub spacing: Spacing,
}

/// One piece of a text, and the bytes that it covers.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub(super) struct Cut {
    pub piece: u32,
    pub length: u32,
}

/// The bytes of the UTF-8 character that starts with this one.
#[inline(always)]
pub(super) fn character_length(first: u8) -> usize {
    (first.leading_ones() as usize).max(1)
}

/// The pieces of some texts.
#[derive(Default)]
pub struct CutText {
    /// The id of each piece. The ids after the model's own stand for the entries of `unknown`.
    pub ids: Vec<u32>,
    /// The runs of characters that are no pieces.
    unknown: Column,
}

impl CutText {
    /// Forgets everything but keeps the memory.
    pub fn clear(&mut self) {
        self.ids.clear();
        self.unknown.truncate(0);
    }
}

/// Reusable memory for cutting.
#[derive(Default)]
pub(super) struct CutScratch {
    /// The text that is being cut, after the model's own normalising.
    pub escaped: String,
    path: Vec<Cut>,
    ends: Vec<PathEnd>,
    bpe: Bpe,
}

/// Cuts text into the pieces that SentencePiece gives.
pub struct PieceModel {
    texts: Column,
    /// For each piece, its part of a path's score; 0 under BPE.
    pub(super) scores: Vec<f32>,
    /// The size of the largest score that one character can have.
    pub(super) max_cost: f32,
    trie: Trie,
    user_defined: Option<Trie>,
    unigram: Option<Unigram>,
    /// The piece of each byte, if the model spells what it does not know.
    byte_pieces: Option<Vec<u32>>,
    character_map: CharacterMap,
    /// For each byte, whether it is ASCII and stays as it is before more ASCII.
    is_spared: [bool; 256],
    spacing: Spacing,
    /// Whether some piece has a tab or the like, which would end a word of a language model.
    has_blank_pieces: bool,
    /// The piece of a lone space, if a text's pieces are those of its words one after another.
    pub(super) word_start: Option<u32>,
}

impl PieceModel {
    /// `None` if the rules of the normaliser are damaged.
    pub fn new(spec: &PieceSpec) -> Option<Self> {
        let PieceSpec { pieces, is_bpe, spacing, .. } = spec;
        let character_map = CharacterMap::new(&spec.character_map)?;
        let score = |piece: &Piece| match piece.kind {
            PieceKind::UserDefined if !is_bpe => (0.1 * (piece.text.len() - 1) as f64) as f32,
            _ => piece.score,
        };
        let of_kinds = |kinds: &'static [PieceKind]| {
            (0..).zip(pieces).filter(move |(_, piece)| kinds.contains(&piece.kind))
        };
        let trie_of = |kinds| {
            let keys = of_kinds(kinds).map(|(id, piece)| Key {
                bytes: piece.text.as_bytes(),
                id,
                score: score(piece),
            });
            Trie::new(keys.collect())
        };
        let cuttable = &[PieceKind::Normal, PieceKind::UserDefined];
        let trie = trie_of(cuttable);
        let user_defined =
            of_kinds(&[PieceKind::UserDefined]).next().map(|_| trie_of(&[PieceKind::UserDefined]));
        let lowest = of_kinds(&[PieceKind::Normal]).map(|(_, piece)| piece.score).reduce(f32::min);
        let unknown_score = lowest.unwrap_or(0.0) - UNKNOWN_PENALTY;
        let scores: Vec<f32> = pieces.iter().map(|piece| if *is_bpe { 0.0 } else { score(piece) }).collect();
        let mut byte_pieces = vec![None; 256];
        let mut texts = Column::default();
        for (id, piece) in (0..).zip(pieces) {
            texts.push(&piece.text);
            if let PieceKind::Byte(byte) = piece.kind {
                byte_pieces[usize::from(byte)] = Some(id);
            }
        }
        let any_cuttable = |test: fn(&str) -> bool| of_kinds(cuttable).any(|(_, piece)| test(&piece.text));
        let spans_words =
            any_cuttable(|text| text.contains(' ') || text.chars().skip(1).any(|inner| inner == '▁'));
        let cuts_by_word = spacing.adds_space
            && spacing.collapses
            && !(spacing.is_suffix || spans_words || character_map.may_span_spaces());
        let is_spared = |byte: u8| {
            let starts_symbol = |symbols: &Trie| symbols.step(&mut symbols.root(), byte).is_some();
            byte.is_ascii_graphic()
                && character_map.spares_before_ascii(byte)
                && !user_defined.as_ref().is_some_and(starts_symbol)
        };
        let longest = pieces.iter().map(|piece| piece.text.len()).max().unwrap_or(0);
        Some(Self {
            texts,
            max_cost: if *is_bpe {
                0.0
            } else {
                scores.iter().fold(unknown_score.abs(), |max, score| max.max(score.abs()))
            },
            scores,
            unigram: (!is_bpe).then_some(Unigram { unknown_score, longest }),
            byte_pieces: byte_pieces.into_iter().collect(),
            is_spared: std::array::from_fn(|byte| is_spared(byte as u8)),
            spacing: *spacing,
            has_blank_pieces: any_cuttable(has_blank),
            word_start: trie.get(SPACE_SYMBOL.as_bytes()).map(|unit| unit.id).filter(|_| cuts_by_word),
            trie,
            user_defined,
            character_map,
        })
    }

    /// The texts of the pieces, by id.
    pub fn texts(&self) -> impl ExactSizeIterator<Item = &str> {
        self.texts.strings()
    }

    /// Whether a text could be cut into this piece.
    pub fn has(&self, piece: &str) -> bool {
        self.trie.get(piece.as_bytes()).is_some()
    }

    /// The text of one of the ids of `cut`.
    #[inline]
    pub fn text<'a>(&'a self, id: u32, cut: &'a CutText) -> &'a str {
        (id as usize)
            .checked_sub(self.scores.len())
            .map_or_else(|| self.texts.get(id as usize), |run| cut.unknown.get(run))
    }

    /// Appends the text that these pieces spell.
    pub fn join<'a>(&self, pieces: impl Iterator<Item = &'a str>, out: &mut Vec<u8>) {
        let mut bytes = Vec::new();
        for piece in pieces {
            match byte_spelled_by(piece).filter(|_| self.byte_pieces.is_some()) {
                Some(byte) => bytes.push(byte),
                None => bytes.extend_from_slice(piece.as_bytes()),
            }
        }
        let text = String::from_utf8_lossy(&bytes).replace(['▁', '\n', '\r'], " ");
        out.extend_from_slice(text.trim_matches(' ').as_bytes());
    }

    /// The length of the next symbol or character of `text`, and what the model's rules make of it.
    #[inline(always)]
    fn rewrite_first<'a>(&'a self, text: &'a str) -> (usize, &'a str) {
        let kept = |length: usize| (length, &text[..length]);
        let symbol = self.user_defined.as_ref().and_then(|symbols| symbols.longest_prefix(text.as_bytes()));
        let rewritten = symbol.map(kept).or_else(|| self.character_map.longest_rule(text));
        rewritten.unwrap_or_else(|| kept(character_length(text.as_bytes()[0])))
    }

    /// Replaces `out` with `text` under the model's rules, with [`SPACE_SYMBOL`] for each space. With `is_word`,
    /// more text may follow.
    #[inline(always)]
    pub(super) fn escape(&self, mut text: &str, is_word: bool, out: &mut String) {
        let Spacing { adds_space, is_suffix, collapses } = self.spacing;
        out.clear();
        if adds_space && !is_suffix {
            out.push_str(SPACE_SYMBOL);
        }
        let mut is_blank = true;
        let mut follows_space = collapses;
        while !text.is_empty() {
            let bytes = text.as_bytes();
            let spared =
                bytes.iter().position(|&byte| !self.is_spared[usize::from(byte)]).unwrap_or(bytes.len());
            // A mark that follows may join the last of those.
            let spared =
                spared.saturating_sub(usize::from(bytes.get(spared).is_some_and(|next| !next.is_ascii())));
            if spared > 0 {
                out.push_str(&text[..spared]);
                text = &text[spared..];
                is_blank = false;
                follows_space = false;
                continue;
            }
            let (length, mut rewritten) = self.rewrite_first(text);
            text = &text[length..];
            is_blank &= collapses && rewritten == " ";
            if follows_space {
                rewritten = rewritten.trim_start_matches(' ');
            }
            for character in rewritten.chars() {
                out.push(if character == ' ' { '▁' } else { character });
                follows_space = collapses && character == ' ';
            }
        }
        if is_blank {
            out.clear();
        } else if is_word {
            out.truncate(out.len() - usize::from(follows_space) * SPACE_SYMBOL.len());
        } else {
            if collapses {
                out.truncate(out.trim_end_matches(SPACE_SYMBOL).len());
            }
            if adds_space && is_suffix {
                out.push_str(SPACE_SYMBOL);
            }
        }
    }

    /// Fills `scratch.path` for `scratch.escaped`, which follows text with the running score `before`.
    #[inline(always)]
    fn find_path(&self, before: f32, scratch: &mut CutScratch) -> Outcome {
        let CutScratch { escaped, path, ends, bpe } = scratch;
        if let Some(unigram) = &self.unigram {
            return unigram.cut(&self.trie, escaped.as_bytes(), before, ends, path);
        }
        bpe.cut(&self.trie, self.user_defined.as_ref(), escaped.as_bytes(), path);
        Outcome { score: 0.0, is_clear: true }
    }

    /// Whether a language model takes this cut as the piece that it is.
    #[inline(always)]
    fn is_plain(&self, cut: Cut) -> bool {
        cut.piece != UNKNOWN_PIECE
            && !(self.has_blank_pieces && has_blank(self.texts.get(cut.piece as usize)))
    }

    /// Appends the pieces of `scratch.escaped` if they are all the model's own, and the same after any running
    /// score. Tells whether it did.
    #[inline(always)]
    pub(super) fn cut_if_clear(&self, scratch: &mut CutScratch, out: &mut CutText) -> bool {
        let is_clear =
            self.find_path(0.0, scratch).is_clear && scratch.path.iter().all(|&cut| self.is_plain(cut));
        if is_clear {
            out.ids.extend(scratch.path.iter().map(|cut| cut.piece));
        }
        is_clear
    }

    /// Appends the pieces of `scratch.escaped` after the running score `before`, and gives the new one.
    pub(super) fn cut_escaped(&self, before: f32, scratch: &mut CutScratch, out: &mut CutText) -> f32 {
        let Outcome { score, .. } = self.find_path(before, scratch);
        let CutScratch { escaped, path, .. } = scratch;
        let mut rest = escaped.as_str();
        for run in path.chunk_by(|a, b| a.piece == UNKNOWN_PIECE && b.piece == UNKNOWN_PIECE) {
            let text;
            (text, rest) = rest.split_at(run.iter().map(|cut| cut.length as usize).sum());
            match &self.byte_pieces {
                _ if self.is_plain(run[0]) => out.ids.push(run[0].piece),
                Some(pieces) if run[0].piece == UNKNOWN_PIECE => {
                    out.ids.extend(text.bytes().map(|byte| pieces[usize::from(byte)]));
                }
                _ => split_spaces(text).for_each(|part| {
                    out.ids.push((self.scores.len() + out.unknown.strings().len()) as u32);
                    out.unknown.push(part);
                }),
            }
        }
        score
    }
}

/// The byte of a piece such as `<0xE2>`.
pub fn byte_spelled_by(piece: &str) -> Option<u8> {
    u8::from_str_radix(piece.strip_prefix("<0x")?.strip_suffix('>')?, 16).ok()
}

fn has_blank(text: &str) -> bool {
    text.bytes().any(crate::base::runtime::cpu::is_space)
}
