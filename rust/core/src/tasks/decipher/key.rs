//! The key of a substitution cipher, in which each *sign*, a symbol of the ciphertext, has one *reading*, a
//! symbol of the plaintext. Several signs may share a reading. This step is not in Nuhn et al. (2012).
//!
//! On a short text EM gives a sign several readings, and so lets the language model write what it likes. EM's
//! best readings are therefore only the start of a hill climb among deterministic keys.
//!
//! A key's score is the log10 likelihood of the text: the language model's score of the deciphered lines,
//! plus the channel's. With `p(sign | reading) = c(sign) / c(reading)`, the latter is
//! `sum c(sign) log c(sign) - sum c(reading) log c(reading)`.

use super::dictionary::{Dictionary, Entry, WordPair};
use super::lattice::LM_CACHE_BITS;
use super::texts::MonolingualText;
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::learn::language_model::{LanguageModel, ScoreCache};
use crate::text::{END, UNKNOWN, WordId};

/// A move is abandoned, with lines still unscored, once its gain in log10 likelihood has fallen below this.
const ABANDON_BELOW: f64 = -10.0;
/// A move is made only if it gains this much log10 likelihood.
const MIN_GAIN: f64 = 1e-3;

/// A dictionary with the log10 likelihood of the source text under it.
pub struct ScoredDictionary {
    pub dictionary: Dictionary,
    pub log10_likelihood: f64,
}

/// Searches for the key of one ciphertext. Only matched signs change, and only to matched readings.
pub struct KeySearch<'a> {
    pub ciphertext: &'a MonolingualText,
    pub target: &'a MonolingualText,
    pub lm: &'a dyn LanguageModel,
    /// The id in `lm` of each reading.
    pub lm_ids: &'a [WordId],
    /// The signs whose readings the user has fixed, sorted.
    pub seeds: &'a [WordPair],
}

/// The current key of a hill climb, with the parts of its score.
struct HillClimb<'a> {
    search: &'a KeySearch<'a>,
    lm_cache: ScoreCache<'a>,
    /// The reading of each sign.
    key: Vec<WordId>,
    /// How often each reading occurs in the deciphered text.
    reading_counts: Vec<f64>,
    /// The language model's log10 probability of each deciphered line.
    line_scores: Vec<f64>,
}

fn n_log10_n(count: f64) -> f64 {
    count * ln(count.max(1.0)) * std::f64::consts::LOG10_E
}

impl<'a> HillClimb<'a> {
    fn new(search: &'a KeySearch<'a>, key: Vec<WordId>) -> Self {
        let mut reading_counts = vec![0.0; search.lm_ids.len()];
        for (&reading, &count) in key.iter().zip(&search.ciphertext.counts) {
            reading_counts[reading as usize] += f64::from(count);
        }
        let lm_cache = ScoreCache::with_bits(search.lm, LM_CACHE_BITS);
        let mut climb = Self { search, lm_cache, key, reading_counts, line_scores: Vec::new() };
        climb.line_scores =
            (0..search.ciphertext.sentences.size()).map(|line| climb.score_line(line)).collect();
        climb
    }

    fn score_line(&mut self, line: usize) -> f64 {
        self.lm_cache.trim();
        let signs = &self.search.ciphertext.sentences[line];
        let lm_words = signs.iter().map(|&sign| self.search.lm_ids[self.key[sign as usize] as usize]);
        let add_word = |(sum, state), word| {
            let (score, next_state) = self.lm_cache.score(state, word);
            (sum + f64::from(score), next_state)
        };
        let (line_score, _) = lm_words.chain([END]).fold((0.0, ScoreCache::BEGIN), add_word);
        line_score
    }

    /// Gives `sign` the `new_reading`, and any `partner` the sign's old reading in exchange, if that makes
    /// the text likelier. Returns whether the key changed. `lines` are the lines that have either sign.
    fn try_move(
        &mut self,
        sign: usize,
        new_reading: WordId,
        partner: Option<usize>,
        lines: &[usize],
    ) -> bool {
        let old_reading = self.key[sign];
        let sign_count = |sign: usize| f64::from(self.search.ciphertext.counts[sign]);
        let moved = sign_count(sign) - partner.map_or(0.0, sign_count);
        let old_count = self.reading_counts[old_reading as usize];
        let new_count = self.reading_counts[new_reading as usize];
        let channel_gain = n_log10_n(old_count) + n_log10_n(new_count)
            - n_log10_n(old_count - moved)
            - n_log10_n(new_count + moved);
        let assign = |key: &mut [WordId], sign_reading, partner_reading| {
            key[sign] = sign_reading;
            if let Some(partner) = partner {
                key[partner] = partner_reading;
            }
        };
        assign(&mut self.key, new_reading, old_reading);
        let mut lm_gain = 0.0;
        let mut new_scores = Vec::new();
        for &line in lines {
            if lm_gain + channel_gain.max(0.0) < ABANDON_BELOW {
                break;
            }
            let score = self.score_line(line);
            new_scores.push(score);
            lm_gain += score - self.line_scores[line];
        }
        if lm_gain + channel_gain < MIN_GAIN {
            assign(&mut self.key, old_reading, new_reading);
            return false;
        }
        lines.iter().zip(new_scores).for_each(|(&line, score)| self.line_scores[line] = score);
        self.reading_counts[old_reading as usize] = old_count - moved;
        self.reading_counts[new_reading as usize] = new_count + moved;
        true
    }

    /// The key as a dictionary with one entry for each sign that has a reading.
    fn finish(self) -> ScoredDictionary {
        let sign_counts = &self.search.ciphertext.counts;
        let mut rows = Ragged::default();
        for (&target, &count) in self.key.iter().zip(sign_counts) {
            let entry = Entry { target, count: (count as f32).max(1e-3), prior: 0.0 };
            rows.push((target != UNKNOWN).then_some(entry));
        }
        let channel_score = sign_counts.iter().map(|&count| n_log10_n(count.into())).sum::<f64>()
            - self.reading_counts.iter().map(|&count| n_log10_n(count)).sum::<f64>();
        ScoredDictionary {
            dictionary: Dictionary::new(rows, self.search.lm_ids.len()),
            log10_likelihood: self.line_scores.iter().sum::<f64>() + channel_score,
        }
    }
}

impl KeySearch<'_> {
    /// The numbers of the lines in which each sign occurs.
    fn lines_by_sign(&self) -> Vec<Vec<usize>> {
        let mut lines_by_sign = vec![Vec::new(); self.ciphertext.counts.len()];
        for (line, signs) in self.ciphertext.sentences.lists().enumerate() {
            for &sign in signs {
                let lines = &mut lines_by_sign[sign as usize];
                if lines.last() != Some(&line) {
                    lines.push(line);
                }
            }
        }
        lines_by_sign
    }

    /// Climbs from the likeliest readings in `start` until no move gains. A move gives a sign another
    /// reading, or else exchanges the readings of two signs.
    pub fn climb_from(&self, start: &Dictionary, job: &Job) -> Result<ScoredDictionary> {
        let mut key: Vec<_> =
            start.rows.lists().map(|row| row.first().map_or(UNKNOWN, |best| best.target)).collect();
        let mut is_fixed = vec![false; key.len()];
        for seeds in self.seeds.chunk_by(|a, b| a.source == b.source) {
            // Of several seed readings, a sign keeps the one that EM chose.
            let sign = seeds[0].source as usize;
            key[sign] = seeds.iter().find(|seed| seed.target == key[sign]).unwrap_or(&seeds[0]).target;
            is_fixed[sign] = true;
        }
        let free_signs: Vec<_> = self.ciphertext.matched_ids().filter(|&sign| !is_fixed[sign]).collect();
        let lines_by_sign = self.lines_by_sign();
        let mut climb = HillClimb::new(self, key);
        let mut improved = true;
        while std::mem::take(&mut improved) {
            for &sign in &free_signs {
                for reading in self.target.matched_ids().map(|id| id as WordId) {
                    if climb.key[sign] == reading {
                        continue;
                    }
                    if climb.try_move(sign, reading, None, &lines_by_sign[sign]) {
                        improved = true;
                    } else if let Some(&partner) =
                        free_signs.iter().find(|&&other| climb.key[other] == reading)
                    {
                        let mut lines = [&lines_by_sign[sign][..], &lines_by_sign[partner]].concat();
                        lines.sort_unstable();
                        lines.dedup();
                        improved |= climb.try_move(sign, reading, Some(partner), &lines);
                    }
                    job.check()?;
                }
            }
        }
        Ok(climb.finish())
    }
}
