//! An event as a collocation network (Teng and Chen 2008): from a seed pair, repeatedly add the best pair that
//! shares a word with the network.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::pairs::{Pair, Pairing, key};
use super::score::{Rates, Scorer, Scores, is_burst};
use super::{Grow, Growth};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::WordId;
use crate::text::calendar::Day;

/// A word is news if it has this many times its earlier rate.
const NEWS_RATIO: f64 = 3.0;

/// A pair of a network.
#[derive(Clone, Copy)]
pub struct WeightedPair {
    /// The pair's scores in the network's period.
    pub scores: Scores,
    /// What the pair was chosen by: see [`Grow`].
    pub weight: f64,
}

/// The pairs of one event in one period.
pub struct Network {
    /// The pairs in the order that they were added, the seed first.
    pub pairs: Vec<WeightedPair>,
    /// The seed, and the pairs that are in at least half of the seed's texts.
    pub core: Vec<Pair>,
    /// The texts that have any of the pairs.
    pub texts: BTreeSet<u32>,
    /// The texts that show the event best.
    pub examples: Vec<u32>,
}

/// A text that could be an example of a network. The order is by day, and then by content.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Example<'a> {
    day: Day,
    content: &'a str,
    text: u32,
    /// The indices of the network's pairs that the text has.
    pairs: Vec<usize>,
}

/// The graph of one period, with words as nodes and pairs as edges. A word's edges are found when needed.
pub struct PeriodGraph<'a> {
    scorer: &'a Scorer<'a>,
    growth: Growth,
    period: usize,
    job: &'a Job,
    pairing: Pairing<'a>,
    /// The texts of each word that has not been expanded.
    unexpanded: HashMap<WordId, Vec<u32>>,
    /// For each word that has been expanded: its partners, each with the texts of that pair.
    partners: HashMap<WordId, BTreeMap<WordId, Vec<u32>>>,
    /// The keys of the pairs that are in a network.
    taken: HashSet<u64>,
}

impl<'a> PeriodGraph<'a> {
    pub fn new(
        scorer: &'a Scorer<'a>,
        pairing: Pairing<'a>,
        growth: Growth,
        period: usize,
        job: &'a Job,
    ) -> Result<Self> {
        let mut unexpanded = HashMap::<_, Vec<_>>::default();
        for text in scorer.archive.texts(period) {
            for &word in scorer.archive.words.get(text).iter().filter(|&&word| pairing.has(word)) {
                add_once(unexpanded.entry(word).or_default(), text as u32);
            }
            job.check()?;
        }
        Ok(Self {
            scorer,
            growth,
            period,
            job,
            pairing,
            unexpanded,
            partners: HashMap::default(),
            taken: HashSet::default(),
        })
    }

    /// Finds the pairs of `word`, unless that has been done.
    fn expand(&mut self, word: WordId) -> Result<()> {
        let Some(texts) = self.unexpanded.remove(&word) else { return Ok(()) };
        let partners = self.partners.entry(word).or_default();
        for text in texts {
            self.pairing.each(self.scorer.archive.words.get(text as usize), |[a, b], _| {
                if a == word || b == word {
                    add_once(partners.entry(a ^ b ^ word).or_default(), text);
                }
            });
            self.job.check()?;
        }
        Ok(())
    }

    /// The texts of a pair, one of whose words must have been expanded.
    fn texts(&self, [a, b]: Pair) -> impl ExactSizeIterator<Item = u32> {
        let known = |word, other| self.partners.get(&word)?.get(&other);
        known(a, b).or_else(|| known(b, a)).map_or(&[][..], Vec::as_slice).iter().copied()
    }

    /// Whether a pair belongs to none of the `networks`.
    pub fn is_unclaimed(&mut self, pair: Pair, networks: &[Network]) -> Result<bool> {
        self.expand(pair[0].max(pair[1]))?;
        Ok(!networks.iter().any(|network| self.belongs_to(pair, network)))
    }

    fn weight(&self, scores: &Scores) -> f64 {
        match self.growth.grow {
            Grow::Mi => scores.mi,
            Grow::MiChange => scores.mi.max(0.0) * scores.change,
        }
    }

    fn is_news(&self, word: WordId) -> bool {
        let Rates { current, history } = self.scorer.rates(self.scorer.counts.word(word), self.period);
        is_burst(current, history, NEWS_RATIO, self.scorer.scoring.significance)
    }

    /// Whether a pair belongs to the event: half its texts do, or one of its words is in the core and is news.
    /// Without the last condition, any everyday word would join all the events that have it.
    fn belongs_to(&self, pair: Pair, network: &Network) -> bool {
        let texts = self.texts(pair);
        texts.len() <= 2 * texts.filter(|text| network.texts.contains(text)).count()
            || pair.iter().any(|word| network.core.as_flattened().contains(word) && self.is_news(*word))
    }

    /// Adds the best candidate again and again, until the mean weight would fall under the threshold.
    pub fn grow(&mut self, seed: Scores) -> Result<Network> {
        self.expand(seed.pair[0])?;
        let mut network =
            Network { pairs: Vec::new(), core: Vec::new(), texts: BTreeSet::new(), examples: Vec::new() };
        let mut next = Some(WeightedPair { scores: seed, weight: self.weight(&seed) });
        let mut candidates: Vec<WeightedPair> = Vec::new();
        let mut words = HashSet::default();
        let seed_texts: Vec<_> = self.texts(seed.pair).collect();
        let (mut sum, mut best) = (0.0, 0.0_f64);
        while let Some(WeightedPair { scores, weight }) = next {
            sum += weight;
            best = best.max(weight);
            let size = network.pairs.len();
            if size == self.growth.max_pairs
                || size > 0 && sum < self.growth.threshold * best * (size + 1) as f64
            {
                break;
            }
            network.pairs.push(WeightedPair { scores, weight });
            let shared =
                self.texts(scores.pair).filter(|text| seed_texts.binary_search(text).is_ok()).count();
            if 2 * shared >= seed_texts.len() {
                network.core.push(scores.pair);
            }
            network.texts.extend(self.texts(scores.pair));
            self.taken.insert(key(scores.pair));
            for word in scores.pair.into_iter().filter(|&word| words.insert(word)) {
                self.expand(word)?;
                candidates.extend(self.candidates(word));
            }
            candidates.retain(|candidate| !self.taken.contains(&key(candidate.scores.pair)));
            candidates.sort_by(|a, b| {
                b.weight.total_cmp(&a.weight).then(key(a.scores.pair).cmp(&key(b.scores.pair)))
            });
            next = candidates
                .iter()
                .copied()
                .find(|candidate| self.growth.any_pair || self.belongs_to(candidate.scores.pair, &network));
        }
        network.examples = self.examples(&network);
        Ok(network)
    }

    /// The pairs of `word` that have a positive weight.
    fn candidates(&self, word: WordId) -> impl Iterator<Item = WeightedPair> {
        let partners = self.partners.get(&word).into_iter().flatten().filter(|(_, texts)| texts.len() > 1);
        let stored_pairs = partners.filter_map(move |(&other, _)| self.scorer.counts.find([word, other]));
        let all_scores = stored_pairs.map(|counted| self.scorer.scores(counted, self.period));
        all_scores
            .map(|scores| WeightedPair { scores, weight: self.weight(&scores) })
            .filter(|pair| pair.weight > 0.0)
    }

    /// Greedily picks the text whose pairs weigh most. A pair's weight is halved each time that it is shown.
    fn examples(&self, network: &Network) -> Vec<u32> {
        let mut weights: Vec<f64> = network.pairs.iter().map(|pair| pair.weight.abs().sqrt()).collect();
        let mut pairs_by_text: HashMap<u32, Vec<usize>> = HashMap::default();
        for (index, pair) in network.pairs.iter().enumerate() {
            self.texts(pair.scores.pair).for_each(|text| pairs_by_text.entry(text).or_default().push(index));
        }
        let example = |(text, pairs)| {
            let (day, content) = self.scorer.archive.text(text as usize);
            Example { day, content, text, pairs }
        };
        let mut candidates: Vec<_> = pairs_by_text.into_iter().map(example).collect();
        candidates.sort_unstable();
        candidates.dedup_by_key(|candidate| candidate.content);
        let mut examples = Vec::new();
        while examples.len() < self.growth.examples {
            let weight = |candidate: usize| {
                candidates[candidate].pairs.iter().map(|&index| weights[index]).sum::<f64>()
            };
            let Some(best) = (0..candidates.len()).min_by(|&a, &b| weight(b).total_cmp(&weight(a))) else {
                break;
            };
            let Example { text, pairs, .. } = candidates.remove(best);
            pairs.into_iter().for_each(|index| weights[index] /= 2.0);
            examples.push(text);
        }
        examples
    }
}

/// Appends `text` unless it is there. Texts come in order, so only the last can be the same.
fn add_once(texts: &mut Vec<u32>, text: u32) {
    if texts.last() != Some(&text) {
        texts.push(text);
    }
}
