//! The key of a substitution cipher, in which each sign has one reading.
//!
//! On a short text EM gives a sign several, and so lets the language model write what it likes. Its best readings are
//! therefore only the start of a climb among true keys.

use super::dictionary::{Dictionary, Entry};
use super::story::MEMO_BITS;
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::tasks::lm::{LanguageModel, Memo};
use crate::text::{END, MARKERS, UNKNOWN, WordId};

/// A change is given up once it has lost so much, in log10.
const HOPELESS: f64 = -10.0;
/// A change has to gain so much.
const LEAST_GAIN: f64 = 1e-3;

pub struct Cipher<'a> {
    pub text: &'a Ragged<WordId>,
    /// Of each sign.
    pub counts: &'a [u32],
    pub model: &'a dyn LanguageModel,
    /// The id in it of each reading.
    pub ids: &'a [WordId],
    /// The signs and the readings below these ids may change.
    pub sizes: [usize; 2],
    /// Signs with readings that are given, in order.
    pub seeds: &'a [[WordId; 2]],
}

/// A key, and its scores in log10.
struct Climb<'a> {
    cipher: &'a Cipher<'a>,
    memo: Memo<'a>,
    key: Vec<WordId>,
    /// How often the text has each reading.
    totals: Vec<f64>,
    /// Of each line under the language model.
    scores: Vec<f64>,
}

/// `n log10 n`. The channel's part of the likelihood is its sum over the signs, less that over the readings.
fn spread(count: f64) -> f64 {
    count * ln(count.max(1.0)) * std::f64::consts::LOG10_E
}

impl Climb<'_> {
    fn score(&mut self, line: usize) -> f64 {
        self.memo.trim();
        let words =
            self.cipher.text[line].iter().map(|&sign| self.cipher.ids[self.key[sign as usize] as usize]);
        let add = |(sum, state), word| {
            let (score, next) = self.memo.score(state, word);
            (sum + f64::from(score), next)
        };
        words.chain([END]).fold((0.0, Memo::BEGIN), add).0
    }

    /// Gives `sign` another `reading`, and a `partner` its old one, if that is better. `lines` are those of both.
    fn change(&mut self, sign: usize, reading: WordId, partner: Option<usize>, lines: &[usize]) -> bool {
        let (old, counts) = (self.key[sign], self.cipher.counts);
        let moved = f64::from(counts[sign]) - partner.map_or(0.0, |own| f64::from(counts[own]));
        let [from, to] = [old, reading].map(|own| self.totals[own as usize]);
        let channel = spread(from) + spread(to) - spread(from - moved) - spread(to + moved);
        let set = |key: &mut [WordId], [own, other]: [WordId; 2]| {
            key[sign] = own;
            partner.iter().for_each(|&partner| key[partner] = other);
        };
        set(&mut self.key, [reading, old]);
        let (mut gain, mut scores) = (0.0, Vec::new());
        for &line in lines {
            if gain + channel.max(0.0) < HOPELESS {
                break;
            }
            scores.push(self.score(line));
            gain += scores[scores.len() - 1] - self.scores[line];
        }
        if gain + channel < LEAST_GAIN {
            set(&mut self.key, [old, reading]);
            return false;
        }
        lines.iter().zip(scores).for_each(|(&line, score)| self.scores[line] = score);
        (self.totals[old as usize], self.totals[reading as usize]) = (from - moved, to + moved);
        true
    }
}

impl Cipher<'_> {
    /// The key at the end of a climb from the likeliest readings of `start`, and the log10 likelihood of the text under it.
    pub fn solve(&self, start: &Dictionary, job: &Job) -> Result<(f64, Dictionary)> {
        let mut key: Vec<_> =
            start.rows.lists().map(|row| row.first().map_or(UNKNOWN, |own| own.target)).collect();
        let (mut free, mut lines) = (vec![true; self.sizes[0]], vec![Vec::new(); key.len()]);
        for given in self.seeds.chunk_by(|a, b| a[0] == b[0]) {
            let sign = given[0][0] as usize;
            key[sign] = given.iter().find(|own| own[1] == key[sign]).unwrap_or(&given[0])[1];
            free.get_mut(sign).into_iter().for_each(|own| *own = false);
        }
        for (line, signs) in self.text.lists().enumerate() {
            for &sign in signs {
                let own = &mut lines[sign as usize];
                own.extend((own.last() != Some(&line)).then_some(line));
            }
        }
        let mut totals = vec![0.0; self.ids.len()];
        key.iter()
            .zip(self.counts)
            .for_each(|(&reading, &count)| totals[reading as usize] += f64::from(count));
        let mut climb = Climb {
            cipher: self,
            memo: Memo::with_bits(self.model, MEMO_BITS),
            key,
            totals,
            scores: Vec::new(),
        };
        climb.scores = (0..self.text.size()).map(|line| climb.score(line)).collect();
        let (signs, mut changed): (Vec<_>, _) =
            ((MARKERS.len()..self.sizes[0]).filter(|&sign| free[sign]).collect(), true);
        while std::mem::take(&mut changed) {
            for &sign in &signs {
                for reading in MARKERS.len() as WordId..self.sizes[1] as WordId {
                    if climb.key[sign] == reading {
                        continue;
                    }
                    if climb.change(sign, reading, None, &lines[sign]) {
                        changed = true;
                    } else if let Some(&partner) = signs.iter().find(|&&own| climb.key[own] == reading) {
                        let mut both = [&lines[sign][..], &lines[partner]].concat();
                        both.sort_unstable();
                        both.dedup();
                        changed |= climb.change(sign, reading, Some(partner), &both);
                    }
                    job.check()?;
                }
            }
        }
        let mut rows = Ragged::default();
        for (&target, &count) in climb.key.iter().zip(self.counts) {
            rows.push((target != UNKNOWN).then_some(Entry {
                target,
                count: (count as f32).max(1e-3),
                prior: 0.0,
            }));
        }
        let channel = self.counts.iter().map(|&own| spread(own.into())).sum::<f64>()
            - climb.totals.iter().map(|&own| spread(own)).sum::<f64>();
        Ok((climb.scores.iter().sum::<f64>() + channel, Dictionary::new(rows, self.ids.len())))
    }
}
