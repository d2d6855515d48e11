//! The shallow parse of a sentence, by the user's taggers.

use std::sync::Arc;

use crate::base::error::option;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::split_label;
use crate::tasks::lm::sample::{sentences, words};
use crate::tasks::tag::{Labeller, Tagger};
use crate::text::{BEGIN, Vocabulary, WordId};
use crate::{Error, Result};

/// Stands in place of a chunk type at a position where no chunk begins.
pub const NO_CHUNK: u32 = 0;

/// What a label of the chunker means.
#[derive(Clone, Copy)]
struct ChunkLabel {
    /// Its letter in the BIOES scheme.
    letter: char,
    chunk_type: u32,
}

/// Finds where chunks begin.
pub struct ShallowParser {
    /// Gives the chunker parts of speech, if it reads them as its second column.
    pub tagger: Option<Arc<Tagger>>,
    pub chunker: Arc<Tagger>,
    /// The names of the chunk types. Type `t` has the name at `t - 1`.
    pub type_names: Vec<String>,
    labels: Vec<ChunkLabel>,
}

/// Fails unless `tagger` gives just the columns that `chunker` reads beside the word.
fn check_columns(tagger: Option<&Tagger>, chunker: &Tagger) -> Result<()> {
    let tagger_option = option("tagger");
    Err(Error::Option(match (chunker.columns(), tagger.map(Tagger::columns)) {
        (Some(1), None) | (Some(2), Some(Some(1))) => return Ok(()),
        (Some(1), _) => {
            format!("the chunker reads words alone, so it needs no tagger; leave out {tagger_option}")
        }
        (Some(2), None) => {
            format!(
                "the chunker reads a word and its part of speech; give a model for those as {tagger_option}"
            )
        }
        (Some(2), _) => "the tagger must read one column, the word".into(),
        _ => "the chunker must read one column, the word, or two, the word and its part of speech".into(),
    }))
}

impl ShallowParser {
    pub fn new(tagger: Option<Arc<Tagger>>, chunker: Arc<Tagger>) -> Result<Self> {
        check_columns(tagger.as_deref(), &chunker)?;
        let mut type_names: Vec<String> = Vec::new();
        let interpret = |label: &String| {
            // `O`, and any label of no scheme, makes a chunk of each run of that label.
            let (letter, name) = match split_label(label) {
                Some((letter, suffix)) if letter != 'O' => (letter, suffix.get(1..).unwrap_or("chunk")),
                _ => ('I', label.as_str()),
            };
            let index = type_names.iter().position(|known| known == name).unwrap_or(type_names.len());
            if index == type_names.len() {
                type_names.push(name.into());
            }
            ChunkLabel { letter, chunk_type: index as u32 + 1 }
        };
        let labels = chunker.model().labels().iter().map(interpret).collect();
        Ok(Self { tagger, chunker, type_names, labels })
    }

    /// For each position of `ids`, the type of the chunk that begins there, or [`NO_CHUNK`].
    pub fn parse(&self, ids: &[WordId], vocabulary: &Vocabulary) -> Vec<u32> {
        let mut tagger =
            self.tagger.as_deref().map(|tagger| (Labeller::new(tagger), tagger.model().labels()));
        let mut chunker = Labeller::new(&self.chunker);
        let mut chunk_starts = Vec::with_capacity(ids.len());
        for sentence in sentences(ids) {
            let end = chunk_starts.len() + sentence.len();
            let forms = words(sentence).iter().map(|&id| vocabulary.word(id));
            let labels = match &mut tagger {
                Some((tagger, tag_names)) => {
                    let tags = tagger.label(forms.clone());
                    chunker.label(forms.zip(tags).flat_map(|(form, &tag)| [form, &tag_names[tag as usize]]))
                }
                None => chunker.label(forms),
            };
            chunk_starts.extend((sentence[0] == BEGIN).then_some(NO_CHUNK));
            let mut open_type = NO_CHUNK;
            for ChunkLabel { letter, chunk_type } in labels.iter().map(|&label| self.labels[label as usize]) {
                let begins = chunk_type != open_type || matches!(letter, 'B' | 'S');
                chunk_starts.push(if begins { chunk_type } else { NO_CHUNK });
                open_type = if matches!(letter, 'E' | 'S') { NO_CHUNK } else { chunk_type };
            }
            chunk_starts.resize(end, NO_CHUNK);
        }
        chunk_starts
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        if let Some(tagger) = &self.tagger {
            contents.add_part("tagger", tagger.contents());
        }
        contents.add_part("chunker", self.chunker.contents());
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let read_part = |name| Tagger::read(&file.part(name)?).map(Arc::new);
        let chunker = read_part("chunker")?;
        let tagger = (chunker.columns() == Some(2)).then(|| read_part("tagger")).transpose()?;
        Self::new(tagger, chunker).map_err(Error::damaged)
    }
}
