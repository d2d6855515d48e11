//! An event as a collocation network: from a seed, add the best pair that shares a word with those so far.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::pairs::{Pair, Pairing, key};
use super::score::{Scorer, Scores, is_burst};
use super::{Grow, Growth};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::WordId;

/// A word is news if it has so many times its earlier rate.
const NEWS: f64 = 3.0;

/// The pairs of one event in one period.
pub struct Network {
    /// The seed first, each with what it was chosen by.
    pub pairs: Vec<(Scores, f64)>,
    /// The seed, and those of the pairs that are in half its texts.
    pub core: Vec<Pair>,
    /// Those that have any of the pairs.
    pub texts: BTreeSet<u32>,
    /// Some of those.
    pub examples: Vec<u32>,
}

/// The pairs of one period.
pub struct Scene<'a> {
    scorer: &'a Scorer<'a>,
    growth: Growth,
    period: usize,
    job: &'a Job,
    pairing: Pairing<'a>,
    /// The texts of each word.
    places: HashMap<WordId, Vec<u32>>,
    /// For each word that has been met: its partners, each with the texts of that pair.
    partners: HashMap<WordId, BTreeMap<WordId, Vec<u32>>>,
    /// The pairs that are in a network.
    taken: HashSet<u64>,
}

impl<'a> Scene<'a> {
    pub fn new(
        scorer: &'a Scorer<'a>,
        pairing: Pairing<'a>,
        growth: Growth,
        period: usize,
        job: &'a Job,
    ) -> Result<Self> {
        let mut places = HashMap::<_, Vec<_>>::default();
        for text in scorer.archive.texts(period) {
            for &word in scorer.archive.words.get(text).iter().filter(|&&word| pairing.has(word)) {
                add_once(places.entry(word).or_default(), text as u32);
            }
            job.check()?;
        }
        Ok(Self {
            scorer,
            growth,
            period,
            job,
            pairing,
            places,
            partners: HashMap::default(),
            taken: HashSet::default(),
        })
    }

    /// Finds the pairs of a word.
    fn meet(&mut self, word: WordId) -> Result<()> {
        let Some(texts) = self.places.remove(&word) else { return Ok(()) };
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

    /// One of the words must have been met.
    fn texts(&self, [a, b]: Pair) -> impl ExactSizeIterator<Item = u32> {
        let known = |word, other| self.partners.get(&word)?.get(&other);
        known(a, b).or_else(|| known(b, a)).map_or(&[][..], Vec::as_slice).iter().copied()
    }

    /// Whether a pair tells of none of the `networks`.
    pub fn is_fresh(&mut self, pair: Pair, networks: &[Network]) -> Result<bool> {
        self.meet(pair[0].max(pair[1]))?;
        Ok(!networks.iter().any(|network| self.tells_of(pair, network)))
    }

    fn weight(&self, scores: &Scores) -> f64 {
        match self.growth.grow {
            Grow::Mi => scores.mi,
            Grow::MiChange => scores.mi.max(0.0) * scores.change,
        }
    }

    fn is_news(&self, word: WordId) -> bool {
        let [own, before] = self.scorer.rates(self.scorer.counts.word(word), self.period);
        is_burst(own, before, NEWS, self.scorer.scoring.significance)
    }

    /// Whether a pair tells of the event: half its texts do, or one of its words is of the core and is news.
    /// Else any everyday word would join all the events that have it.
    fn tells_of(&self, pair: Pair, network: &Network) -> bool {
        let texts = self.texts(pair);
        texts.len() <= 2 * texts.filter(|text| network.texts.contains(text)).count()
            || pair.iter().any(|word| network.core.as_flattened().contains(word) && self.is_news(*word))
    }

    pub fn grow(&mut self, seed: Scores) -> Result<Network> {
        self.meet(seed.pair[0])?;
        let mut network =
            Network { pairs: Vec::new(), core: Vec::new(), texts: BTreeSet::new(), examples: Vec::new() };
        let (mut next, mut offered, mut words) =
            (Some((seed, self.weight(&seed))), Vec::new(), HashSet::default());
        let (mut sum, mut best, first) = (0.0, 0.0_f64, self.texts(seed.pair).collect::<Vec<_>>());
        while let Some((scores, weight)) = next {
            (sum, best) = (sum + weight, best.max(weight));
            let size = network.pairs.len();
            if size == self.growth.max_pairs
                || size > 0 && sum < self.growth.threshold * best * (size + 1) as f64
            {
                break;
            }
            network.pairs.push((scores, weight));
            let shared = self.texts(scores.pair).filter(|text| first.binary_search(text).is_ok()).count();
            if 2 * shared >= first.len() {
                network.core.push(scores.pair);
            }
            network.texts.extend(self.texts(scores.pair));
            self.taken.insert(key(scores.pair));
            for word in scores.pair.into_iter().filter(|&word| words.insert(word)) {
                self.meet(word)?;
                offered.extend(self.offers(word));
            }
            offered.retain(|own: &(Scores, f64)| !self.taken.contains(&key(own.0.pair)));
            offered.sort_by(|a, b| b.1.total_cmp(&a.1).then(key(a.0.pair).cmp(&key(b.0.pair))));
            next = offered.iter().copied().find(|own| self.tells_of(own.0.pair, &network));
        }
        network.examples = self.examples(&network);
        Ok(network)
    }

    /// The pairs of `word` that a network could gain by.
    fn offers(&self, word: WordId) -> impl Iterator<Item = (Scores, f64)> {
        let partners = self.partners.get(&word).into_iter().flatten().filter(|(_, texts)| texts.len() > 1);
        let found = partners.filter_map(move |(&other, _)| self.scorer.counts.find([word, other]));
        let scored = found.map(|counted| self.scorer.scores(counted, self.period));
        scored.map(|scores| (scores, self.weight(&scores))).filter(|own| own.1 > 0.0)
    }

    /// One after another, the text with the most weight of pairs, where those already shown count half.
    fn examples(&self, network: &Network) -> Vec<u32> {
        let mut weights: Vec<f64> = network.pairs.iter().map(|own| own.1.abs().sqrt()).collect();
        let mut held: HashMap<u32, Vec<usize>> = HashMap::default();
        for (index, (scores, _)) in network.pairs.iter().enumerate() {
            self.texts(scores.pair).for_each(|text| held.entry(text).or_default().push(index));
        }
        let mut held: Vec<_> = held
            .into_iter()
            .map(|(text, pairs)| (self.scorer.archive.text(text as usize), text, pairs))
            .collect();
        held.sort_unstable();
        held.dedup_by_key(|own| own.0.1);
        let mut chosen = Vec::new();
        while chosen.len() < self.growth.examples {
            let worth = |at: usize| held[at].2.iter().map(|&index| weights[index]).sum::<f64>();
            let Some(best) = (0..held.len()).min_by(|&a, &b| worth(b).total_cmp(&worth(a))) else { break };
            let (_, text, pairs) = held.remove(best);
            pairs.into_iter().for_each(|index| weights[index] /= 2.0);
            chosen.push(text);
        }
        chosen
    }
}

/// Texts come in order, so a repeat is the last.
fn add_once(texts: &mut Vec<u32>, text: u32) {
    if texts.last() != Some(&text) {
        texts.push(text);
    }
}
