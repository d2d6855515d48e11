//! Applies fastText's classifiers (Joulin et al. 2016), from their own files.
//!
//! A text is the mean of rows of the input matrix: those of its words, of their n-grams of characters and of
//! its n-grams of words. `features` finds the rows, `embed` sums them, and `output` turns the mean into
//! probabilities.

mod embed;
mod explain;
mod features;
mod output;
mod subwords;
mod word_cache;

use std::sync::{Mutex, PoisonError};

use serde::Serialize;

use self::embed::Embedder;
use self::features::Features;
use self::output::{OutputLayer, OutputScratch};
pub use self::output::{Prediction, RankRequest};
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, cpu};
use crate::base::store::{Array, Contents, ModelFile, Stored, Tool};
use crate::formats::fasttext::{self, File, LABEL_PREFIX, Loss, Matrix, Options};
use crate::text::Lines;
use crate::{Error, Result};

/// A quantised input matrix is decoded once if that takes at most so many bytes, and otherwise row by row.
const MAX_DECODED_INPUT: usize = 8 << 20;
/// The cache of each thread takes this share of the file's size, within these bounds.
const CACHE_SHARE: usize = 32;
const CACHE_BYTES: std::ops::RangeInclusive<usize> = 5 << 19..=64 << 20;

#[derive(Serialize)]
struct Description {
    #[serde(flatten)]
    options: Options,
    /// The labels, without `__label__` if all have it.
    labels: Vec<String>,
    /// What [`Self::labels`] have lost.
    label_prefix: &'static str,
    words: usize,
    quantised: bool,
    kept_buckets: Option<usize>,
    parameters: usize,
}

/// The best labels of each of several texts.
#[derive(Default)]
pub struct Rankings {
    /// The labels of one text after another, each text's best first.
    pub predictions: Vec<Prediction>,
    /// How many each text has.
    pub counts: Vec<u32>,
}

/// The working memory of one thread.
struct Worker {
    embedder: Embedder,
    output: OutputScratch,
}

/// A classifier that fastText trained.
pub struct FastText {
    bytes: Array<u8>,
    description: Description,
    features: Features,
    input: Matrix,
    output: OutputLayer,
    /// The workers that no call is using. They keep their caches, which never change a result.
    idle_workers: Mutex<Vec<Worker>>,
}

impl FastText {
    /// The `kind` of its model files.
    pub const KIND: &str = "fasttext";

    /// Opens fastText's own file, or a model file with one inside. A large input matrix is used in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let bytes = file.foreign(Tool::FastText).ok_or_else(|| Error::damaged("no fastText file"))?;
        let file = File::parse(&bytes)?;
        // Codes take at least a byte for each 16 floats, unless they are meant to exhaust the memory.
        if file.output.decoded_bytes() > MAX_DECODED_INPUT + 64 * bytes.len() {
            return Err(fasttext::damaged("the size of its output matrix"));
        }
        let are_prefixed = file.labels.iter().all(|label| {
            label.text.strip_prefix(LABEL_PREFIX.as_bytes()).is_some_and(|name| !name.is_empty())
        });
        let label_prefix = if are_prefixed { LABEL_PREFIX } else { "" };
        let name =
            |label: &fasttext::Entry| String::from_utf8_lossy(&label.text[label_prefix.len()..]).into_owned();
        let description = Description {
            options: file.options,
            labels: file.labels.iter().map(name).collect(),
            label_prefix,
            words: file.words.len(),
            quantised: file.input.is_quantised(),
            kept_buckets: file.kept_buckets.as_ref().map(Vec::len),
            parameters: (file.input.rows + file.output.rows) * file.options.dimension,
        };
        let features = Features::new(&file)?;
        let output = OutputLayer::new(&file);
        let is_small = file.input.is_quantised() && file.input.decoded_bytes() <= MAX_DECODED_INPUT;
        let input = if is_small { file.input.decoded() } else { file.input };
        Ok(Self { description, features, input, output, idle_workers: Mutex::default(), bytes })
    }

    /// The file as fastText wrote it.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The dictionary of the file.
    pub fn file(&self) -> Result<File<'_>> {
        File::parse(&self.bytes)
    }

    /// The size of each thread's cache of words, which pays only where words have n-grams of characters.
    ///
    /// fastText reads a sigmoid from a table whose steps are up to 0.008 high. The cache would add the rows in
    /// another order, and the change in rounding could cross a step, so those models do without.
    fn cache_bytes(&self) -> usize {
        let Options { loss, max_chars, .. } = self.description.options;
        let is_smooth = matches!(loss, Loss::Softmax | Loss::HierarchicalSoftmax);
        let size = (self.bytes.len() / CACHE_SHARE).clamp(*CACHE_BYTES.start(), *CACHE_BYTES.end());
        if is_smooth && max_chars > 0 { size } else { 0 }
    }

    fn with_worker<T>(&self, work: impl FnOnce(&mut Worker) -> T) -> T {
        let idle = || self.idle_workers.lock().unwrap_or_else(PoisonError::into_inner);
        let taken = idle().pop();
        let mut worker = taken.unwrap_or_else(|| Worker {
            embedder: Embedder::new(&self.input, self.cache_bytes()),
            output: OutputScratch::default(),
        });
        let result = work(&mut worker);
        idle().push(worker);
        result
    }

    /// Runs `work` on each piece of `texts`, on every thread.
    fn map_pieces<T: Send>(
        texts: &[&str],
        job: &Job,
        work: impl Fn(&[&str]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let firsts = Lines::numbered_pieces(texts).into_iter().map(|(first, _)| first);
        let firsts: Vec<usize> = firsts.chain([texts.len()]).collect();
        let piece = |index: usize| job.check().and_then(|()| work(&texts[firsts[index]..firsts[index + 1]]));
        (0..firsts.len() - 1).into_par_iter().with_max_len(1).map(piece).collect()
    }

    /// The best labels of each text, on this thread. A line break is white space.
    pub fn rank_here(&self, texts: &[&str], request: RankRequest) -> Result<Rankings> {
        self.with_worker(|Worker { embedder, output }| {
            let mut rankings = Rankings::default();
            for text in texts {
                let before = rankings.predictions.len();
                let rows = embedder.embed(&self.features, &self.input, text);
                if rows > 0 || !request.as_fasttext {
                    cpu::dispatch(
                        #[inline(always)]
                        || self.output.rank(embedder.mean(), request, output, &mut rankings.predictions),
                    )?;
                }
                rankings.counts.push((rankings.predictions.len() - before) as u32);
            }
            Ok(rankings)
        })
    }

    /// [`Self::rank_here`], on every thread.
    pub fn rank(&self, texts: &[&str], request: RankRequest, job: &Job) -> Result<Rankings> {
        let mut all = Rankings::default();
        for piece in Self::map_pieces(texts, job, |texts| self.rank_here(texts, request))? {
            all.predictions.extend(piece.predictions);
            all.counts.extend(piece.counts);
        }
        Ok(all)
    }

    /// Calls `take` with the probability of each label for each text, on this thread.
    pub fn each_distribution(&self, texts: &[&str], mut take: impl FnMut(&[f64])) -> Result<()> {
        self.with_worker(|Worker { embedder, output }| {
            let mut widened = Vec::new();
            for text in texts {
                embedder.embed(&self.features, &self.input, text);
                cpu::dispatch(
                    #[inline(always)]
                    || self.output.compute(embedder.mean(), output),
                )?;
                widened.clear();
                widened.extend(output.probabilities.iter().map(|&probability| f64::from(probability)));
                take(&widened);
            }
            Ok(())
        })
    }

    /// For each text, the probability of each label.
    pub fn probabilities(&self, texts: &[&str], job: &Job) -> Result<Vec<f64>> {
        let piece = |texts: &[&str]| {
            let mut all = Vec::with_capacity(texts.len() * self.description.labels.len());
            self.each_distribution(texts, |row| all.extend_from_slice(row)).map(|()| all)
        };
        Ok(Self::map_pieces(texts, job, piece)?.concat())
    }

    /// The mean of the rows of a text.
    pub fn sentence_vector(&self, text: &str) -> Vec<f32> {
        self.with_worker(|Worker { embedder, .. }| {
            embedder.embed(&self.features, &self.input, text);
            embedder.mean().to_vec()
        })
    }
}

impl Stored for FastText {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add_foreign(Tool::FastText, &self.bytes);
        contents
    }
}
