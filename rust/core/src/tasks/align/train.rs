//! The schedule of training for each model.

use super::ibm::{IbmModel, IbmOptions, TableEntry};
use super::jumps::Jumps;
use super::lexicon::{COUNT_UNIT, Level, Lexicon, MIN_RATIO, STEMS, Smoothing, Stems, Unigram, WORDS, total};
use super::pair_table::{PairEntry, PairTable, merge_duplicates};
use super::{Aligner, AlignerOptions, Description, Method, SOURCE, TARGET, agreement};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::parallel;
use crate::text::Bitext;

const DEFAULT_IBM_ITERATIONS: usize = 5;
const DEFAULT_HMM_ITERATIONS: usize = 3;
/// The HMM tells the words of one stem apart only in this many last iterations.
const WORD_LEVEL_ITERATIONS: usize = 2;
/// How strongly the diagonal model favours the diagonal before training.
const INITIAL_TENSION: f32 = 4.0;
const WORD_SMOOTHING: Smoothing = Smoothing { discount: 0.7, strength: 2.0 };
const STEM_SMOOTHING: Smoothing = Smoothing { discount: 2.0, strength: 0.5 };

/// What training finds.
struct Parameters {
    levels: [Level; 2],
    tension: [f32; 2],
    jumps: Option<[Jumps; 2]>,
}

struct Trainer<'a> {
    bitext: &'a Bitext,
    stems: &'a Stems,
    /// How often each stem occurs on each side.
    stem_counts: [Vec<u32>; 2],
    job: &'a Job,
}

impl Trainer<'_> {
    /// Trains model 1 or the diagonal model over stems in each direction, and returns each pair's value in
    /// both.
    ///
    /// `value_of` takes a direction and a pair of its model, and gives a value or drops the pair. `inspect`
    /// sees each direction's model before it is freed.
    fn train_both_directions(
        &self,
        options: IbmOptions,
        value_of: impl Fn(usize, &TableEntry) -> Option<f32>,
        mut inspect: impl FnMut(usize, &IbmModel),
    ) -> Result<Vec<PairEntry<[f32; 2]>>> {
        let running_words = self.bitext.counts.iter().map(|counts| total(counts) as usize).sum::<usize>();
        self.job.begin("finding word pairs", options.iterations.saturating_mul(running_words));
        let stem_ids = self.stems.of_words.each_ref().map(|stems| &**stems);
        let mut entries = Vec::new();
        for direction in [SOURCE, TARGET] {
            let model = IbmModel::train(
                self.bitext,
                stem_ids,
                self.stems.vocabulary.size(),
                direction,
                options,
                self.job,
            )?;
            entries.extend(model.entries().filter_map(|entry| {
                let value = value_of(direction, &entry)?;
                Some(match direction {
                    SOURCE => ([entry.given, entry.generated], [value, 0.0]),
                    _ => ([entry.generated, entry.given], [0.0, value]),
                })
            }));
            inspect(direction, &model);
        }
        Ok(merge_duplicates(entries, |a, b| [a[SOURCE] + b[SOURCE], a[TARGET] + b[TARGET]]))
    }

    /// Trains model 1 or the diagonal model.
    fn train_ibm(&self, options: &AlignerOptions) -> Result<Parameters> {
        let is_diagonal = options.model == Method::Diagonal;
        let ibm_options = IbmOptions {
            iterations: options.iterations.unwrap_or(DEFAULT_IBM_ITERATIONS),
            initial_tension: if is_diagonal { INITIAL_TENSION } else { 0.0 },
            variational_bayes: is_diagonal,
            min_count: if is_diagonal { 0.02 } else { 1e-3 },
        };
        let text_lengths = self.bitext.counts.each_ref().map(|counts| total(counts));
        let inverse_frequency =
            |side: usize, id: u32| text_lengths[side] / self.stem_counts[side][id as usize].max(1) as f32;
        let mut tension = [0.0; 2];
        let mut unigrams = [Vec::new(), Vec::new()];
        let ratios = self.train_both_directions(
            ibm_options,
            |direction, entry| {
                (entry.count > 0.01)
                    .then(|| entry.probability * inverse_frequency(1 - direction, entry.generated))
            },
            |direction, model| {
                let unigram = |(id, probability): (u32, f32)| Unigram {
                    null: (probability * inverse_frequency(1 - direction, id)).max(MIN_RATIO),
                    ..Unigram::PASS_THROUGH
                };
                tension[direction] = model.tension;
                unigrams[1 - direction] = (0..).zip(model.null_probabilities()).map(unigram).collect();
            },
        )?;
        let stems = Level {
            pairs: PairTable::new(&ratios),
            pair_count: ratios.len(),
            unigrams: unigrams.map(Into::into),
        };
        Ok(Parameters { levels: [Level::pass_through(&self.bitext.counts), stems], tension, jumps: None })
    }

    fn estimate_stems(&self, links: &[PairEntry<u64>]) -> Level {
        Level::estimate(links, &self.stem_counts, STEM_SMOOTHING)
    }

    /// The lexicon that the HMM starts from: two iterations of the diagonal model over stems. A pair's count
    /// is the geometric mean of its counts in the two directions.
    fn initial_lexicon(&self) -> Result<Lexicon> {
        let options = IbmOptions {
            iterations: 2,
            initial_tension: INITIAL_TENSION,
            variational_bayes: false,
            min_count: 0.02,
        };
        let counts = self.train_both_directions(
            options,
            |_, entry| (entry.count > 0.05).then_some(entry.count),
            |_, _| {},
        )?;
        let links: Vec<_> = counts
            .into_iter()
            .map(|(ids, [forward, reverse])| (ids, ((forward * reverse).sqrt() / COUNT_UNIT) as u64))
            .collect();
        let levels = [Level::pass_through(&self.bitext.counts), self.estimate_stems(&links)];
        Ok(Lexicon { stems: self.stems.clone(), levels })
    }

    fn train_hmm(&self, iterations: usize) -> Result<Parameters> {
        let mut lexicon = self.initial_lexicon()?;
        let mut jumps = <[Jumps; 2]>::default();
        self.job.begin("aligning", iterations.saturating_mul(self.bitext.used.len()));
        let summed = |links| merge_duplicates(links, |a: u64, b| a + b);
        for remaining in (0..iterations).rev() {
            let level = if remaining < WORD_LEVEL_ITERATIONS { WORDS } else { STEMS };
            let links = agreement::iterate(self.bitext, &lexicon, &mut jumps, level, self.job)?;
            if level == STEMS {
                lexicon.levels[STEMS] = self.estimate_stems(&summed(links));
                continue;
            }
            let stems_of = |words: [u32; 2]| {
                [SOURCE, TARGET].map(|side| self.stems.of_words[side][words[side] as usize])
            };
            let stem_links = links.iter().map(|&(words, count)| (stems_of(words), count)).collect();
            let word_counts = &self.bitext.counts;
            lexicon.levels = parallel::join(
                || Level::estimate(&summed(links), word_counts, WORD_SMOOTHING).with_frequencies(word_counts),
                || self.estimate_stems(&summed(stem_links)),
            )
            .into();
        }
        Ok(Parameters { levels: lexicon.levels, tension: [0.0; 2], jumps: Some(jumps) })
    }
}

impl Aligner {
    /// Trains on the sentence pairs of `bitext` that it marks as used.
    pub fn train(bitext: &Bitext, options: AlignerOptions, job: &Job) -> Result<Self> {
        options.validate()?;
        let stems = Stems::new(&bitext.vocabularies, options.model)?;
        let stem_counts = [SOURCE, TARGET].map(|side| stems.counts(side, &bitext.counts[side]));
        let trainer = Trainer { bitext, stems: &stems, stem_counts, job };
        let Parameters { levels, tension, jumps } = match options.model {
            Method::Hmm => trainer.train_hmm(options.iterations.unwrap_or(DEFAULT_HMM_ITERATIONS))?,
            Method::Ibm1 | Method::Diagonal => trainer.train_ibm(&options)?,
        };
        let [word_pairs, stem_pairs] = levels.each_ref().map(|level| level.pair_count);
        let description = Description {
            options,
            training_pairs: bitext.used.len(),
            tension,
            word_pairs,
            stem_pairs,
            parameters: word_pairs + stem_pairs,
        };
        Ok(Self {
            vocabularies: bitext.vocabularies.clone(),
            lexicon: Lexicon { stems, levels },
            jumps,
            description,
        })
    }
}
