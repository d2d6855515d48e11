//! SentencePiece's `.model` files, which are protocol buffers. Only the fields that decide the pieces are read.

use prost::Message;

use crate::text::preprocess::{Piece, PieceFile, PieceKind, PieceModel, PieceSpec, Spacing, byte_spelled_by};
use crate::{Error, Result};

/// No score of a real model comes near this, and sums of smaller ones stay finite.
const MAX_SCORE: f32 = 1e12;

#[derive(Message)]
struct ModelMessage {
    #[prost(message, repeated, tag = "1")]
    pieces: Vec<PieceMessage>,
    #[prost(message, optional, tag = "2")]
    trainer: Option<TrainerMessage>,
    #[prost(message, optional, tag = "3")]
    normalizer: Option<NormalizerMessage>,
}

#[derive(Message)]
struct PieceMessage {
    #[prost(string, tag = "1")]
    text: String,
    #[prost(float, tag = "2")]
    score: f32,
    #[prost(uint32, optional, tag = "3")]
    kind: Option<u32>,
}

#[derive(Message)]
struct TrainerMessage {
    #[prost(uint32, optional, tag = "3")]
    model_type: Option<u32>,
    #[prost(bool, tag = "24")]
    treat_whitespace_as_suffix: bool,
}

#[derive(Message)]
struct NormalizerMessage {
    #[prost(bytes, tag = "2")]
    precompiled_charsmap: Vec<u8>,
    #[prost(bool, optional, tag = "3")]
    add_dummy_prefix: Option<bool>,
    #[prost(bool, optional, tag = "4")]
    remove_extra_whitespaces: Option<bool>,
    #[prost(bool, optional, tag = "5")]
    escape_whitespaces: Option<bool>,
}

// The values of `model_type`, and then of a piece's `kind`.
const UNIGRAM: u32 = 1;
const BPE: u32 = 2;
const CHARACTER: u32 = 4;
const NORMAL: u32 = 1;
const USER_DEFINED: u32 = 4;
const UNUSED: u32 = 5;
const BYTE: u32 = 6;

fn damaged() -> Error {
    Error::Model("this is not a whole SentencePiece model, as the .model file of spm_train is".into())
}

fn unsupported(what: &str) -> Error {
    Error::Model(format!("this SentencePiece model {what}, which cannot be used here"))
}

/// The model in the `bytes` of a file.
pub fn read(bytes: Vec<u8>) -> Result<PieceFile> {
    let message = ModelMessage::decode(&bytes[..]).map_err(|_| damaged())?;
    // The normaliser comes last, so a file that was cut between two fields lacks it.
    let (Some(trainer), Some(normalizer)) = (message.trainer, message.normalizer) else {
        return Err(damaged());
    };
    let is_bpe = match trainer.model_type.unwrap_or(UNIGRAM) {
        UNIGRAM => false,
        // No two characters make a piece, so nothing is joined.
        BPE | CHARACTER => true,
        _ => return Err(unsupported("has whole words for pieces")),
    };
    if normalizer.escape_whitespaces == Some(false) {
        return Err(unsupported("keeps spaces inside its pieces"));
    }
    let piece = |PieceMessage { text, score, kind }| {
        let kind = match kind.unwrap_or(NORMAL) {
            NORMAL => PieceKind::Normal,
            USER_DEFINED => PieceKind::UserDefined,
            BYTE => PieceKind::Byte(byte_spelled_by(&text).ok_or_else(damaged)?),
            UNUSED if is_bpe => return Err(unsupported("is BPE with a restricted vocabulary")),
            _ => PieceKind::Reserved,
        };
        let is_sound = !text.is_empty() && score.abs() < MAX_SCORE;
        is_sound.then_some(Piece { text, score, kind }).ok_or_else(damaged)
    };
    let spec = PieceSpec {
        pieces: message.pieces.into_iter().map(piece).collect::<Result<_>>()?,
        is_bpe,
        character_map: normalizer.precompiled_charsmap,
        spacing: Spacing {
            adds_space: normalizer.add_dummy_prefix.unwrap_or(true),
            is_suffix: trainer.treat_whitespace_as_suffix,
            collapses: normalizer.remove_extra_whitespaces.unwrap_or(true),
        },
    };
    Ok(PieceFile { model: PieceModel::new(&spec).ok_or_else(damaged)?, bytes })
}
