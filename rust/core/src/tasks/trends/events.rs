//! The events of each period. An event that goes on over several periods is listed once.

use std::collections::HashMap;

use rayon::slice::ParallelSlice;

use crate::base::runtime::parallel::prelude::*;

use super::network::{Network, PeriodGraph, WeightedPair};
use super::pairs::key;
use super::{Growth, Scores, Scoring, Trends};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::calendar::Day;

/// An event that comes up again within this many periods is still the same.
const MAX_GAP: u32 = 2;

/// An event, described by the collocation network of the period in which it scores highest.
pub struct Event<'a> {
    /// The pairs of the network, the seed first.
    pub pairs: Vec<WeightedPair>,
    /// The number of texts that have any of the pairs.
    pub count: usize,
    /// Some of those texts, with `\r` for their line breaks.
    pub examples: Vec<(Day, &'a str)>,
    /// All the periods in which the event was found.
    pub periods: Vec<usize>,
}

/// The networks of one event over time.
struct Chain {
    /// The network whose seed scores highest.
    peak: Network,
    periods: Vec<usize>,
}

/// The last chain that had some pair, and the [`super::Period::number`] at which it did.
#[derive(Clone, Copy)]
struct LastSeen {
    chain: usize,
    period: u32,
}

impl Trends {
    pub(super) fn event(&self, network: Network, periods: Vec<usize>) -> Event<'_> {
        let examples = network.examples.iter().map(|&text| self.archive.text(text as usize)).collect();
        Event { count: network.texts.len(), pairs: network.pairs, examples, periods }
    }

    /// Up to `top` events of each period, by period and then best first: the new ones or those that recur.
    pub fn events(
        &self,
        scoring: Scoring,
        growth: Growth,
        top: usize,
        recurring: bool,
        job: &Job,
    ) -> Result<Vec<Event<'_>>> {
        growth.validate()?;
        let seeds = self.top(scoring, usize::MAX, recurring, job)?;
        let scorer = self.scorer(scoring)?;
        job.begin("describing", seeds.len());
        let grow = |seeds: &[Scores]| {
            let mut graph = PeriodGraph::new(&scorer, self.pairing(), growth, seeds[0].period, job)?;
            let mut networks = Vec::new();
            for &seed in seeds {
                job.advance(1)?;
                if networks.len() < top && graph.is_unclaimed(seed.pair, &networks)? {
                    networks.push(graph.grow(seed)?);
                }
            }
            Ok(networks)
        };
        let networks = seeds
            .par_chunk_by(|a, b| a.period == b.period)
            .map(grow)
            .collect::<Result<Vec<Vec<Network>>>>()?;
        let mut events = self.link_networks(networks.into_iter().flatten(), recurring);
        events.sort_by(|a, b| self.order(&a.pairs[0].scores, &b.pairs[0].scores));
        Ok(events)
    }

    /// Links networks, given in order of time, into events. Two are one event if either has a pair of the
    /// other's core. Recurring networks may be any time apart, but both their cores must have the pair, or
    /// one season would run into the next.
    fn link_networks(&self, networks: impl Iterator<Item = Network>, recurring: bool) -> Vec<Event<'_>> {
        let mut chains: Vec<Chain> = Vec::new();
        // Where each pair was last in a network, and where it was last in a core.
        let mut members: HashMap<u64, LastSeen> = HashMap::new();
        let mut cores: HashMap<u64, LastSeen> = HashMap::new();
        for network in networks {
            let seed = network.pairs[0].scores;
            let keys: Vec<u64> = network.pairs.iter().map(|member| key(member.scores.pair)).collect();
            let core = network.core.iter().map(|&pair| key(pair));
            let now = self.archive.numbers[seed.period];
            let mut known = core
                .clone()
                .filter_map(|key| members.get(&key))
                .chain(keys.iter().filter_map(|key| cores.get(key)));
            let earlier = if recurring {
                core.clone().find_map(|key| cores.get(&key))
            } else {
                known.find(|seen| now - seen.period <= MAX_GAP)
            };
            let chain = earlier.map_or(chains.len(), |seen| seen.chain);
            members.extend(keys.iter().map(|&key| (key, LastSeen { chain, period: now })));
            cores.extend(core.map(|key| (key, LastSeen { chain, period: now })));
            if let Some(Chain { peak, periods }) = chains.get_mut(chain) {
                periods.push(seed.period);
                periods.dedup();
                if seed.score > peak.pairs[0].scores.score {
                    *peak = network;
                }
            } else {
                chains.push(Chain { peak: network, periods: vec![seed.period] });
            }
        }
        chains.into_iter().map(|Chain { peak, periods }| self.event(peak, periods)).collect()
    }
}
