//! The events of each period, with those that go on over several listed once.

use std::collections::HashMap;

use rayon::prelude::*;

use super::network::{Network, Scene};
use super::pairs::key;
use super::{Growth, Scores, Scoring, Trends};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::calendar::Day;

/// An event that comes up again within so many periods is still the same.
const LAPSE: u32 = 2;

/// Something that happened, as it was told in the period of its highest score.
pub struct Event<'a> {
    /// The seed first, each with what it was chosen by.
    pub pairs: Vec<(Scores, f64)>,
    /// The texts that have any of them.
    pub count: usize,
    /// Some of those, with `\r` for their line breaks.
    pub examples: Vec<(Day, &'a str)>,
    /// All the periods in which it was found.
    pub periods: Vec<usize>,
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
        let (seeds, scorer) = (self.top(scoring, usize::MAX, recurring, job)?, self.scorer(scoring)?);
        job.begin("describing", seeds.len());
        let grow = |seeds: &[Scores]| {
            let (mut scene, mut networks) =
                (Scene::new(&scorer, self.pairing(), growth, seeds[0].period, job)?, Vec::new());
            for &seed in seeds {
                job.advance(1)?;
                if networks.len() < top && scene.is_fresh(seed.pair, &networks)? {
                    networks.push(scene.grow(seed)?);
                }
            }
            Ok(networks)
        };
        let networks = seeds
            .par_chunk_by(|a, b| a.period == b.period)
            .map(grow)
            .collect::<Result<Vec<Vec<Network>>>>()?;
        let mut events = self.joined(networks.into_iter().flatten(), recurring);
        events.sort_by(|a, b| self.order(&a.pairs[0].0, &b.pairs[0].0));
        Ok(events)
    }

    /// Networks in the order of time are one event if either has a pair of the other's core. Those that
    /// recur may be any time apart, but their cores must share it, or one season would run into the next.
    fn joined(&self, networks: impl Iterator<Item = Network>, recurring: bool) -> Vec<Event<'_>> {
        let mut chains: Vec<(Network, Vec<usize>)> = Vec::new();
        // The last chain and period in which each pair was a member, and of the core.
        let [mut members, mut cores]: [HashMap<u64, (usize, u32)>; 2] = Default::default();
        for network in networks {
            let seed = network.pairs[0].0;
            let all: Vec<u64> = network.pairs.iter().map(|own| key(own.0.pair)).collect();
            let (core, now) = (network.core.iter().map(|&pair| key(pair)), self.archive.numbers[seed.period]);
            let mut known = core
                .clone()
                .filter_map(|key| members.get(&key))
                .chain(all.iter().filter_map(|key| cores.get(key)));
            let earlier = if recurring {
                core.clone().find_map(|key| cores.get(&key))
            } else {
                known.find(|&&(_, then)| now - then <= LAPSE)
            };
            let chain = earlier.map_or(chains.len(), |own| own.0);
            members.extend(all.iter().map(|&key| (key, (chain, now))));
            cores.extend(core.map(|key| (key, (chain, now))));
            if let Some((peak, periods)) = chains.get_mut(chain) {
                periods.push(seed.period);
                periods.dedup();
                if seed.score > peak.pairs[0].0.score {
                    *peak = network;
                }
            } else {
                chains.push((network, vec![seed.period]));
            }
        }
        chains.into_iter().map(|(network, periods)| self.event(network, periods)).collect()
    }
}
