//! How a language model's [`Preprocessing`] is kept in its file, and given to a model that lacks it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::error::option;
use crate::base::store::{Contents, ModelFile};
use crate::formats::sentencepiece;
use crate::text::preprocess::{Normalization, Preprocessing, SPACE_SYMBOL};
use crate::text::{Lexicon, MARKERS, TextOptions, Tokenize, Vocabulary, WordId};
use crate::{Error, Result};

/// The array that holds the SentencePiece file.
const PIECES: &str = "SentencePiece";
/// So many of a model's first words tell whether they are pieces.
const SAMPLED_WORDS: usize = 2000;

#[derive(Serialize, Deserialize)]
struct Steps {
    normalize: Option<Normalization>,
    /// The number of pieces.
    pieces: Option<usize>,
}

#[derive(Deserialize)]
struct Description {
    preprocessing: Option<Steps>,
}

/// `lexicon` with the steps that `file` names, if any.
pub(super) fn read(lexicon: Lexicon, file: &ModelFile) -> Result<Lexicon> {
    // KenLM's own files have no description.
    let Some(Description { preprocessing: Some(steps) }) = file.description_of(file.kind())? else {
        return Ok(lexicon);
    };
    let pieces = steps.pieces.map(|_| sentencepiece::read(file.array::<u8>(PIECES)?.to_vec())).transpose()?;
    Ok(lexicon.after(Arc::new(Preprocessing::new(steps.normalize, pieces))))
}

/// Adds the steps of `lexicon` to a model file, if it has any.
pub(super) fn write<'a>(lexicon: &'a Lexicon, contents: &mut Contents<'a>) {
    let steps = &lexicon.preprocessing;
    if !steps.is_none() {
        let pieces = steps.piece_model().map(|model| model.texts().len());
        contents.describe("preprocessing", &Steps { normalize: steps.normalization, pieces });
    }
    if let Some(file) = &steps.pieces {
        contents.add(PIECES, &file.bytes);
    }
}

/// What two models must share to split text alike, for a message.
pub(super) fn splitting_options() -> String {
    format!(
        "{} and version of the tokeniser",
        ["tokenize", "lowercase", "normalize", "pieces"].map(option).join(", ")
    )
}

/// Fails if the `text` options would have to act on pieces.
pub fn check_text_options(steps: &Preprocessing, text: TextOptions) -> Result<()> {
    if steps.pieces.is_some() && (text.lowercase || text.tokenize != Tokenize::Whitespace) {
        return Err(Error::Option(format!(
            "with {} the SentencePiece model makes the tokens, so a model cannot have {} or {} too; {} puts \
             text in lower case",
            option("pieces"),
            option("tokenize"),
            option("lowercase"),
            option("normalize"),
        )));
    }
    Ok(())
}

/// Of the first words of a vocabulary, those that start a word in SentencePiece's notation; and how many were
/// looked at.
fn marked_words(vocabulary: &Vocabulary) -> (Vec<&str>, usize) {
    let ids = (MARKERS.len()..vocabulary.size()).take(SAMPLED_WORDS);
    let words = ids.clone().map(|id| vocabulary.word(id as WordId));
    (words.filter(|word| word.contains(SPACE_SYMBOL)).collect(), ids.len())
}

/// Whether a model's words are the pieces of some SentencePiece model, which it lacks.
pub fn lacks_its_pieces(lexicon: &Lexicon) -> bool {
    let (marked, sampled) = marked_words(&lexicon.vocabulary);
    lexicon.preprocessing.pieces.is_none() && lexicon.vocabulary.has_spellings() && 5 * marked.len() > sampled
}

/// Fails unless the words of `vocabulary` were made by the SentencePiece model of `steps`.
pub(super) fn check_pieces_fit(steps: &Preprocessing, vocabulary: &Vocabulary) -> Result<()> {
    let Some(model) = steps.piece_model().filter(|_| vocabulary.has_spellings()) else { return Ok(()) };
    let (marked, _) = marked_words(vocabulary);
    let foreign: Vec<_> = marked.iter().filter(|word| !model.has(word)).collect();
    let cause = match foreign.first() {
        _ if marked.is_empty() => format!("none of its words has the mark {SPACE_SYMBOL}"),
        Some(word) if 50 * foreign.len() > marked.len() => {
            format!("many of its words, such as {word}, are not among them")
        }
        _ => return Ok(()),
    };
    Err(Error::Option(format!(
        "the language model was not trained on these pieces: {cause}; give {} the SentencePiece model that came with it",
        option("pieces")
    )))
}

/// `lexicon`, for raw text that these `steps` turn into its words.
pub(super) fn with_steps(lexicon: Lexicon, steps: std::sync::Arc<Preprocessing>) -> Result<Lexicon> {
    check_text_options(&steps, lexicon.text)?;
    check_pieces_fit(&steps, &lexicon.vocabulary)?;
    Ok(lexicon.after(steps))
}
