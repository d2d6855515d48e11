//! BLEU (Papineni et al. 2002) and NIST (Doddington 2002), from statistics that add up over sentences.

use foldhash::HashMap;

use crate::base::runtime::math::{exp, ln};
use crate::text::features::extend;
use crate::text::{TextOptions, Tokens};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Bleu,
    Nist,
}

impl Measure {
    fn order(self) -> usize {
        if self == Self::Bleu { 4 } else { 5 }
    }

    /// The statistics are the matches of each order, the n-grams of each order, and the reference's length.
    pub fn width(self) -> usize {
        2 * self.order() + 1
    }

    /// The score of the sums of the statistics. BLEU is from 0 to 1, and smoothed just enough to have a slope.
    pub fn score(self, sums: &[f64]) -> f64 {
        let (matches, totals) = sums.split_at(self.order());
        let shortness = (totals[0].max(1e-9) / sums[sums.len() - 1].max(1e-9)).min(1.0);
        let orders = matches.iter().zip(totals);
        if self == Self::Bleu {
            let logs = orders.map(|(matches, total)| ln((matches.max(0.0) + 0.01) / (total.max(0.0) + 0.01)));
            exp(logs.sum::<f64>() / 4.0 + 1.0 - 1.0 / shortness)
        } else {
            // The penalty halves the score of a text of two thirds the length.
            let penalty = exp(ln(0.5) * (ln(shortness) / ln(1.5)).powi(2));
            orders.map(|(matches, total)| matches / total.max(1.0)).sum::<f64>() * penalty
        }
    }

    /// The score with the corner of BLEU's brevity penalty rounded off, at which a gradient search would stall.
    pub fn rounded(self, sums: &[f64]) -> f64 {
        const WIDTH: f64 = 0.003;
        let excess = (sums[sums.len() - 1] / sums[self.order()].max(1e-9) - 1.0).abs();
        let penalty = if self == Self::Bleu { WIDTH * ln(1.0 + exp(-excess / WIDTH)) } else { 0.0 };
        self.score(sums) * exp(-penalty)
    }
}

/// The references of one sentence.
#[derive(Default)]
struct Reference {
    /// For each n-gram its number, the most times that one reference has it, and what a match is worth.
    ngrams: HashMap<u64, (usize, u32, f32)>,
    lengths: Vec<usize>,
}

/// Compares translations with the references of a text.
pub struct Judge {
    pub measure: Measure,
    text: TextOptions,
    references: Vec<Reference>,
}

fn hashes(line: &str, text: TextOptions, tokens: &mut Tokens) -> Vec<u64> {
    tokens.clear();
    text.split_sentence(line, tokens);
    (0..tokens.len()).map(|at| tokens.hash(at, usize::MAX)).collect()
}

impl Judge {
    /// `references` has those of each sentence. A blank one counts only if there is no other.
    pub fn new(measure: Measure, references: &[Vec<String>], text: TextOptions) -> Self {
        // For each n-gram its count, and the n-gram without its last word. The empty one is 1.
        let (mut counts, mut tokens) = (HashMap::<u64, (f64, u64)>::default(), Tokens::default());
        let mut read = |lines: &Vec<String>| {
            let mut reference = Reference::default();
            for words in
                lines.iter().map(|line| hashes(line, text, &mut tokens)).filter(|words| !words.is_empty())
            {
                let mut own = HashMap::<u64, u32>::default();
                counts.entry(1).or_default().0 += words.len() as f64;
                for start in 0..words.len() {
                    words[start..].iter().take(measure.order()).fold(1, |shorter, &word| {
                        let key = extend(shorter, word);
                        counts.entry(key).or_insert((0.0, shorter)).0 += 1.0;
                        *own.entry(key).or_default() += 1;
                        key
                    });
                }
                for (key, count) in own {
                    let number = reference.ngrams.len();
                    let most = &mut reference.ngrams.entry(key).or_insert((number, 0, 1.0)).1;
                    *most = count.max(*most);
                }
                reference.lengths.push(words.len());
            }
            reference
        };
        let mut references: Vec<Reference> = references.iter().map(&mut read).collect();
        for (key, own) in
            references.iter_mut().flat_map(|own| &mut own.ngrams).filter(|_| measure == Measure::Nist)
        {
            let (count, shorter) = counts[key];
            own.2 = (ln(counts[&shorter].0 / count) * std::f64::consts::LOG2_E) as f32;
        }
        Self { measure, text, references }
    }

    /// Appends the statistics of a translation of one sentence.
    pub fn statistics(&self, sentence: usize, translation: &str, tokens: &mut Tokens, out: &mut Vec<f32>) {
        let (Reference { ngrams, lengths }, order) = (&self.references[sentence], self.measure.order());
        let (words, mut used, mut matches) =
            (hashes(translation, self.text, tokens), vec![0; ngrams.len()], [0.0; 5]);
        for start in 0..words.len() {
            let mut key = 1;
            for (&word, matches) in words[start..].iter().zip(&mut matches[..order]) {
                key = extend(key, word);
                let Some(&(number, most, worth)) = ngrams.get(&key) else { break };
                used[number] += 1;
                *matches += if used[number] <= most { worth } else { 0.0 };
            }
        }
        out.extend_from_slice(&matches[..order]);
        out.extend((0..order).map(|less| words.len().saturating_sub(less) as f32));
        out.push(match self.measure {
            Measure::Bleu => lengths
                .iter()
                .min_by_key(|&&own| (own.abs_diff(words.len()), own))
                .map_or(0.0, |&own| own as f32),
            Measure::Nist => lengths.iter().sum::<usize>() as f32 / lengths.len().max(1) as f32,
        });
    }

    /// The score of a translation of each sentence.
    pub fn score<'a>(&self, translations: impl Iterator<Item = &'a str>) -> f64 {
        let (mut sums, mut tokens, mut own) =
            (vec![0.0; self.measure.width()], Tokens::default(), Vec::new());
        for (sentence, translation) in translations.take(self.references.len()).enumerate() {
            self.statistics(sentence, translation, &mut tokens, &mut own);
            sums.iter_mut().zip(own.drain(..)).for_each(|(sum, own)| *sum += f64::from(own));
        }
        self.measure.score(&sums)
    }
}

/// NIST's score of lines with spaces between their tokens. `references` has those of each line.
pub fn nist(translations: &[String], references: &[Vec<String>]) -> f64 {
    Judge::new(Measure::Nist, references, TextOptions::default())
        .score(translations.iter().map(String::as_str))
}
