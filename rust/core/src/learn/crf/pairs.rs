//! Chooses the pairs of an attribute and a label that get a weight, and gives each its slot.

use foldhash::HashMap;
use rayon::prelude::*;

use super::chain::{NEVER, stride};
use super::hits::{Hit, is_dense};
use super::model::too_many;
use super::packed::{Names, Packed};
use super::problem::{Problem, Targets};
use super::{Chain, CrfOptions, Dataset, LabelId, MARGIN, Model, Pairs, Target, Transitions};
use crate::Result;
use crate::base::runtime::{Job, Places};

/// Where each attribute occurs in training: a row of the table of all sequences, and a value.
pub(super) struct Occurrences {
    starts: Vec<usize>,
    entries: Vec<(u32, f32)>,
}

impl Occurrences {
    fn new(data: &Dataset) -> Self {
        let trained = || data.sequences.iter().enumerate().filter(|(_, sequence)| sequence.weight() > 0.0);
        let hits = trained().flat_map(|(_, sequence)| &data.hits[sequence.hits.clone()]);
        let mut places = Places::new(2 * data.names.size(), hits.map(|hit| hit.start as usize));
        let mut entries = vec![(0, 0.0); places.size()];
        for (number, sequence) in trained() {
            for hit in &data.hits[sequence.hits.clone()] {
                entries[places.take(hit.start as usize)] =
                    (Problem::first_row(number, sequence) as u32 + hit.row, hit.value);
            }
        }
        Self { starts: places.starts(), entries }
    }

    #[inline(always)]
    pub fn of(&self, attribute: usize) -> &[(u32, f32)] {
        &self.entries[self.starts[attribute]..self.starts[attribute + 1]]
    }
}

/// The weights of an earlier model, by the attributes and labels of this one.
#[derive(Default)]
pub(super) struct Inherited {
    /// Slots of the trellis, and their weights.
    attributes: HashMap<usize, Vec<(u16, f32)>>,
    transitions: Vec<(usize, f32)>,
}

impl Inherited {
    /// With `whole`, attributes that `data` lacks are added to it.
    pub fn new(model: &Model, whole: bool, data: &mut Dataset, labels: &[String]) -> Self {
        let (old, new) = (model.labels().len(), labels.len());
        let ids: Vec<Option<usize>> =
            model.labels().iter().map(|name| labels.iter().position(|own| own == name)).collect();
        let mut attributes = HashMap::default();
        model.each_attribute(|own| {
            if whole || data.keys.contains_key(&own.key()) {
                let name =
                    data.name(own.group(), own.key(), || own.parts.iter().map(|&part| part.into()).collect());
                let slot = |(&cell, &weight): (&usize, &f32)| {
                    Some(((cell / old * stride(new) + ids[cell % old]?) as u16, weight))
                };
                attributes
                    .insert(2 * name as usize, own.cells.iter().zip(own.weights).filter_map(slot).collect());
            }
        });
        let link = |(at, &weight): (usize, &f32)| {
            let earlier = if at / old < old { ids[at / old]? } else { at / old - old + new };
            Some((earlier * new + ids[at % old]?, weight)).filter(|_| weight.is_finite())
        };
        Self { attributes, transitions: model.transitions().iter().enumerate().filter_map(link).collect() }
    }
}

/// Where everything that is learned lies.
pub(super) struct Layout {
    /// Each attribute that has slots, with those as a hit, in the order of the slots.
    pub attributes: Vec<(usize, Hit)>,
    /// The slots of each attribute, by its number.
    places: Vec<Hit>,
    pub occurrences: Occurrences,
    /// Whether each weight is learned.
    pub live: Vec<bool>,
    /// The weights to start from.
    pub start: Vec<f32>,
}

impl Layout {
    pub fn new(
        data: &mut Dataset,
        targets: Targets,
        forbidden: &[bool],
        inherited: &Inherited,
        options: &CrfOptions,
        job: &Job,
    ) -> Result<(Self, Problem)> {
        let (occurrences, labels) = (Occurrences::new(data), targets.labels.len());
        let chosen = choose(data, &targets, &occurrences, inherited, options, job)?;
        let slots_of = |attribute: usize| data.names.span(attribute / 2) * stride(labels);
        let dense = |attribute: usize| {
            chosen[attribute]
                .as_ref()
                .is_none_or(|own| is_dense(own.len(), data.names.span(attribute / 2), stride(labels)))
        };
        let kept = (0..chosen.len())
            .filter(|&attribute| chosen[attribute].as_ref().is_none_or(|own| !own.is_empty()));
        let mut order: Vec<_> =
            kept.map(|own| (dense(own), usize::MAX - occurrences.of(own).len(), own)).collect();
        order.par_sort_unstable();
        let (mut live, mut cells, mut places) = (Vec::new(), Vec::new(), vec![Hit::default(); chosen.len()]);
        let every: Vec<bool> =
            (0..super::MAX_SPAN * stride(labels)).map(|slot| slot % stride(labels) < labels).collect();
        for &(dense, _, attribute) in &order {
            if dense && live.len() == cells.len() {
                live.resize(live.len().next_multiple_of(16), false);
            }
            let (start, slots) = (live.len(), slots_of(attribute));
            match &chosen[attribute] {
                None => live.extend_from_slice(&every[..slots]),
                Some(own) if dense => {
                    live.resize(start + slots, false);
                    own.iter().for_each(|&slot| live[start + usize::from(slot)] = true);
                }
                Some(own) => {
                    live.resize(start + own.len(), true);
                    cells.extend_from_slice(own);
                }
            }
            let first = i32::try_from(start).map_err(|_| too_many())? as u32;
            places[attribute] =
                Hit { start: first, len: (live.len() - start) as u16, dense, ..Hit::default() };
        }
        data.hits
            .par_iter_mut()
            .for_each(|hit| *hit = Hit { row: hit.row, value: hit.value, ..places[hit.start as usize] });
        let (sequences, hits) = (std::mem::take(&mut data.sequences), std::mem::take(&mut data.hits));
        let problem = Problem { targets, sequences, hits, cells, slots: live.len() };
        live.extend(
            transitions(&problem, options).iter().zip(forbidden).map(|(wanted, barred)| wanted & !barred),
        );
        let attributes = order.iter().map(|&(_, _, attribute)| (attribute, places[attribute])).collect();
        let mut layout = Self { attributes, places, occurrences, start: vec![0.0; live.len()], live };
        layout.inherit(inherited, &problem, options.anchor);
        layout.start[problem.slots..]
            .iter_mut()
            .zip(forbidden)
            .filter(|(_, barred)| **barred)
            .for_each(|(own, _)| *own = NEVER);
        Ok((layout, problem))
    }

    fn inherit(&mut self, inherited: &Inherited, problem: &Problem, anchor: bool) {
        let own = inherited.attributes.iter().flat_map(|(&attribute, weights)| {
            let place = self.places[attribute];
            weights.iter().filter_map(move |&(cell, weight)| {
                let at = if place.dense {
                    cell.into()
                } else {
                    problem.cells[place.slots()].binary_search(&cell).ok()?
                };
                Some((place.start as usize + at, weight))
            })
        });
        for (slot, weight) in
            own.chain(inherited.transitions.iter().map(|&(at, weight)| (problem.slots + at, weight)))
        {
            self.start[slot] = if self.live[slot] || anchor { weight } else { 0.0 };
        }
    }

    /// The attributes under `weights`, each summed with its copy, the most frequent first.
    pub fn pack(&self, names: &Names, problem: &Problem, weights: &[f32]) -> Packed {
        let (labels, stride) = (problem.labels(), stride(problem.labels()));
        let mut order: Vec<u32> = (0..names.size() as u32).collect();
        order.par_sort_by_cached_key(|&name| usize::MAX - self.occurrences.of(2 * name as usize).len());
        Packed::new(names, labels, &order, |name, table| {
            for place in &self.places[2 * name..2 * name + 2] {
                let own = &weights[place.slots()];
                if place.dense {
                    for (row, own) in table.chunks_mut(labels).zip(own.chunks(stride)) {
                        row.iter_mut().zip(own).for_each(|(sum, weight)| *sum += weight);
                    }
                } else {
                    for (&cell, weight) in problem.cells[place.slots()].iter().zip(own) {
                        table[usize::from(cell) / stride * labels + usize::from(cell) % stride] += weight;
                    }
                }
            }
        })
    }
}

/// The slots of the trellis that each attribute has a weight for, in order; none stands for all.
fn choose(
    data: &Dataset,
    targets: &Targets,
    occurrences: &Occurrences,
    inherited: &Inherited,
    options: &CrfOptions,
    job: &Job,
) -> Result<Vec<Option<Vec<u16>>>> {
    let (labels, stride) = (targets.labels.len(), stride(targets.labels.len()));
    let mut rows = vec![(Target::ANY, 0.0); MARGIN];
    for sequence in &data.sequences {
        rows.extend(targets.of(sequence).iter().map(|&target| (target, sequence.weight())));
        rows.extend([(Target::ANY, 0.0); MARGIN]);
    }
    let own = |(sums, seen): &mut (Vec<Option<f64>>, Vec<u16>), attribute: usize| {
        let (span, found) = (data.names.span(attribute / 2), occurrences.of(attribute));
        if options.pairs == Pairs::All && options.min_freq.is_none() && !found.is_empty() {
            return Ok(None);
        }
        for &(first, value) in found {
            let near = rows[first as usize..][..span].iter().enumerate();
            for (shift, &(target, weight)) in near.filter(|(_, row)| row.0 != Target::ANY) {
                for slot in targets.set(target).iter().map(|&label| shift * stride + label as usize) {
                    seen.extend(sums[slot].is_none().then_some(slot as u16));
                    *sums[slot].get_or_insert(0.0) += f64::from(weight) * f64::from(value);
                }
            }
        }
        let all = match options.pairs {
            Pairs::Seen => false,
            Pairs::Common => 4 * seen.len() >= span * labels,
            Pairs::All => !found.is_empty(),
        };
        let every = (0..span * stride).filter(|slot| slot % stride < labels).map(|slot| slot as u16);
        let mut slots = if all { every.collect() } else { seen.clone() };
        slots.retain(|&slot| {
            options.min_freq.is_none_or(|least| sums[usize::from(slot)].unwrap_or(0.0) >= least)
        });
        seen.drain(..).for_each(|slot| sums[usize::from(slot)] = None);
        if let Some(weights) = inherited.attributes.get(&attribute).filter(|_| options.anchor) {
            slots.extend(weights.iter().map(|&(slot, _)| slot));
        }
        slots.sort_unstable();
        slots.dedup();
        job.check().map(|()| Some(slots).filter(|slots| slots.len() < span * labels))
    };
    (0..2 * data.names.size())
        .into_par_iter()
        .map_init(|| (vec![None; super::MAX_SPAN * stride], Vec::new()), own)
        .collect()
}

/// Whether each transition is wanted.
fn transitions(problem: &Problem, options: &CrfOptions) -> Vec<bool> {
    let (targets, labels) = (&problem.targets, problem.labels());
    let mut sums = vec![0.0; Chain::size(labels)];
    for sequence in &problem.sequences {
        for pair in targets.of(sequence).windows(2).filter(|pair| !pair.contains(&Target::ANY)) {
            for &earlier in targets.set(pair[0]) {
                let row = &mut sums[earlier as usize * labels..];
                targets
                    .set(pair[1])
                    .iter()
                    .for_each(|&later: &LabelId| row[later as usize] += f64::from(sequence.weight()));
            }
        }
    }
    let wanted = |(at, sum): (usize, f64)| match options.transitions {
        Transitions::None => false,
        kind if at >= labels * labels => kind == Transitions::All,
        kind => (kind != Transitions::Seen || sum > 0.0) && options.min_freq.is_none_or(|least| sum >= least),
    };
    sums.into_iter().enumerate().map(wanted).collect()
}
