//! An event as a collocation network: from a seed, add the best pair that shares a word with those so far.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::pairs::{Pair, Pairing, key};
use super::score::{Scorer, Scores, is_burst};
use super::{Grow, Growth};
use crate::text::WordId;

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
    /// The key of each pair with each of its texts, in order.
    texts: Vec<(u64, u32)>,
    /// The words that each is paired with in two texts or more.
    partners: HashMap<WordId, Vec<WordId>>,
    /// The pairs that are in a network.
    taken: HashSet<u64>,
}

impl<'a> Scene<'a> {
    pub fn new(scorer: &'a Scorer<'a>, pairing: Pairing, growth: Growth, period: usize) -> Self {
        let (mut texts, mut partners) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for text in scorer.archive.texts(period) {
            pairing.each(scorer.archive.words.get(text), |pair, _| texts.push((key(pair), text as u32)));
        }
        texts.sort_unstable();
        texts.dedup();
        for same in texts.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() > 1) {
            let (a, b) = ((same[0].0 >> 32) as WordId, same[0].0 as WordId);
            partners.entry(a).or_default().push(b);
            partners.entry(b).or_default().push(a);
        }
        Self { scorer, growth, period, texts, partners, taken: HashSet::new() }
    }

    fn texts(&self, pair: Pair) -> impl ExactSizeIterator<Item = u32> {
        let rest = &self.texts[self.texts.partition_point(|own| own.0 < key(pair))..];
        rest[..rest.partition_point(|own| own.0 == key(pair))].iter().map(|own| own.1)
    }

    fn weight(&self, scores: &Scores) -> f64 {
        match self.growth.grow {
            Grow::Mi => scores.mi,
            Grow::MiChange => scores.mi.max(0.0) * scores.change,
        }
    }

    fn is_news(&self, word: WordId) -> bool {
        let [own, before] = self.scorer.rates(self.scorer.counts.word(word), self.period);
        is_burst(own, before, self.scorer.scoring.significance)
    }

    /// Whether a pair tells of the event: half its texts do, or one of its words is of the core and is news.
    /// Else any everyday word would join all the events that have it.
    pub fn tells_of(&self, pair: Pair, network: &Network) -> bool {
        let texts = self.texts(pair);
        texts.len() <= 2 * texts.filter(|text| network.texts.contains(text)).count()
            || pair.iter().any(|word| network.core.as_flattened().contains(word) && self.is_news(*word))
    }

    pub fn grow(&mut self, seed: Scores) -> Network {
        let mut network =
            Network { pairs: Vec::new(), core: Vec::new(), texts: BTreeSet::new(), examples: Vec::new() };
        let (mut next, mut offered, mut words) =
            (Some((seed, self.weight(&seed))), Vec::new(), HashSet::new());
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
                offered.extend(self.offers(word));
            }
            offered.retain(|own: &(Scores, f64)| !self.taken.contains(&key(own.0.pair)));
            offered.sort_by(|a, b| b.1.total_cmp(&a.1).then(key(a.0.pair).cmp(&key(b.0.pair))));
            next = offered.iter().copied().find(|own| self.tells_of(own.0.pair, &network));
        }
        network.examples = self.examples(&network);
        network
    }

    /// The pairs of `word` that a network could gain by.
    fn offers(&self, word: WordId) -> impl Iterator<Item = (Scores, f64)> {
        let (counts, partners) =
            (self.scorer.counts, self.partners.get(&word).map_or(&[][..], Vec::as_slice));
        let found = partners.iter().filter_map(move |&other| counts.find([word, other]));
        let scored = found.map(|counted| self.scorer.scores(counted, self.period));
        scored.map(|scores| (scores, self.weight(&scores))).filter(|own| own.1 > 0.0)
    }

    /// One after another, the text with the most weight of pairs, where those already shown count half.
    fn examples(&self, network: &Network) -> Vec<u32> {
        let mut weights: Vec<f64> = network.pairs.iter().map(|own| own.1.abs().sqrt()).collect();
        let mut held: HashMap<u32, Vec<usize>> = HashMap::new();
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
