//! The shallow parse of a sentence, by the user's taggers.

use std::sync::Arc;

use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::split_label;
use crate::tasks::lm::sample::{sentences, words};
use crate::tasks::tag::{Labeller, Tagger};
use crate::text::{BEGIN, Vocabulary, WordId};
use crate::{Error, Result};

/// Finds where chunks begin.
pub struct Chunker {
    /// Gives the chunker its second column, if it has one.
    tagger: Option<Arc<Tagger>>,
    chunks: Arc<Tagger>,
    /// The names of the types of chunk. Type `t` has the name at `t - 1`.
    pub types: Vec<String>,
    /// For each label, its letter in BIOES and its type.
    labels: Vec<(char, u32)>,
}

impl Chunker {
    pub fn new(tagger: Option<Arc<Tagger>>, chunks: Arc<Tagger>) -> Result<Self> {
        let fault = match (chunks.columns(), tagger.as_ref().map(|tagger| tagger.columns())) {
            (Some(1), None) | (Some(2), Some(Some(1))) => None,
            (Some(1), _) => Some("the chunker reads words alone, so it needs no tagger; leave out --tagger"),
            (Some(2), None) => {
                Some("the chunker reads a word and its part of speech; give a tagger for those with --tagger")
            }
            (Some(2), _) => Some("the tagger must read one column, the word"),
            _ => Some("the chunker must read one column, the word, or two, the word and its part of speech"),
        };
        fault.map_or(Ok(()), |fault| Err(Error::Option(fault.into())))?;
        let mut types: Vec<String> = Vec::new();
        let label = |label: &String| {
            // Labels of no scheme make a chunk of each run.
            let (letter, name) = match split_label(label) {
                Some((letter, kind)) if letter != 'O' => (letter, kind.get(1..).unwrap_or("chunk")),
                _ => ('I', label.as_str()),
            };
            let place = types.iter().position(|own| own == name).unwrap_or(types.len());
            types.extend((place == types.len()).then(|| name.into()));
            (letter, place as u32 + 1)
        };
        let labels = chunks.model().labels().iter().map(label).collect();
        Ok(Self { tagger, chunks, types, labels })
    }

    /// For each of `ids`, the type of the chunk that begins there, or zero.
    pub fn parse(&self, ids: &[WordId], vocabulary: &Vocabulary) -> Vec<u32> {
        let mut tagger =
            self.tagger.as_deref().map(|tagger| (Labeller::new(tagger), tagger.model().labels()));
        let (mut chunker, mut starts) = (Labeller::new(&self.chunks), Vec::with_capacity(ids.len()));
        for sentence in sentences(ids) {
            let (forms, end) =
                (words(sentence).iter().map(|&id| vocabulary.word(id)), starts.len() + sentence.len());
            let path = match &mut tagger {
                Some((tagger, names)) => {
                    let tags = tagger.label(forms.clone());
                    chunker.label(forms.zip(tags).flat_map(|(form, &tag)| [form, &names[tag as usize]]))
                }
                None => chunker.label(forms),
            };
            starts.extend((sentence[0] == BEGIN).then_some(0));
            let mut open = 0;
            for (letter, kind) in path.iter().map(|&label| self.labels[label as usize]) {
                starts.push(if kind != open || matches!(letter, 'B' | 'S') { kind } else { 0 });
                open = if matches!(letter, 'E' | 'S') { 0 } else { kind };
            }
            starts.resize(end, 0);
        }
        starts
    }

    /// The tagger, if there is one, and the chunker.
    pub fn taggers(&self) -> (Option<&Arc<Tagger>>, &Arc<Tagger>) {
        (self.tagger.as_ref(), &self.chunks)
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.tagger.iter().for_each(|tagger| contents.add_part("tagger", tagger.contents()));
        contents.add_part("chunker", self.chunks.contents());
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let read = |name| Tagger::read(&file.part(name)?).map(Arc::new);
        let chunks = read("chunker")?;
        let tagger = (chunks.columns() == Some(2)).then(|| read("tagger")).transpose()?;
        Self::new(tagger, chunks).map_err(Error::damaged)
    }
}
