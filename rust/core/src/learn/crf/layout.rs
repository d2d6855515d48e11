//! Chooses the pairs of an attribute and a label that get a weight, and gives each its slot.

use foldhash::HashMap;
use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;

use super::chain::{FORBIDDEN, stride};
use super::edges::RowLayout;
use super::features::{ActiveFeature, is_dense};
use super::model::too_many_weights;
use super::packed::{AttributeNames, PackedAttributes};
use super::problem::{Problem, Targets};
use super::{
    AttributeGroup, Chain, CrfOptions, Dataset, LabelId, MARGIN, MAX_SPAN, Model, Pairs, Target, Transitions,
    rows_of_span,
};
use crate::Result;
use crate::base::runtime::{CountingSort, Job};

/// One occurrence of an attribute in the training sequences.
#[derive(Clone, Copy, Default)]
pub(super) struct Occurrence {
    /// The first row of its span, in the table of all sequences.
    pub row: u32,
    pub value: f32,
}

/// An inverted index from attributes to their occurrences.
pub(super) struct Occurrences {
    starts: Vec<usize>,
    entries: Vec<Occurrence>,
}

impl Occurrences {
    fn new(data: &Dataset, rows: RowLayout) -> Self {
        let trained = || data.sequences.iter().enumerate().filter(|(_, sequence)| sequence.weight() > 0.0);
        let features = trained().flat_map(|(_, sequence)| &data.features[sequence.features.clone()]);
        let mut places =
            CountingSort::new(2 * data.names.size(), features.map(|feature| feature.first_slot as usize));
        let mut entries = vec![Occurrence::default(); places.size()];
        for (number, sequence) in trained() {
            for feature in &data.features[sequence.features.clone()] {
                entries[places.take(feature.first_slot as usize)] = Occurrence {
                    row: rows.rows_together(number, sequence.positions.start) as u32 + feature.row,
                    value: feature.value,
                };
            }
        }
        Self { starts: places.starts(), entries }
    }

    #[inline(always)]
    pub fn of(&self, attribute: usize) -> &[Occurrence] {
        &self.entries[self.starts[attribute]..self.starts[attribute + 1]]
    }
}

/// The weights of the warm start's model, renumbered for the attributes and labels of the new one.
#[derive(Default)]
pub(super) struct InheritedWeights {
    /// For each attribute, its cells as the trellis lays them out, each with its weight.
    attributes: HashMap<usize, Vec<(u16, f32)>>,
    /// The index and the weight of each transition.
    transitions: Vec<(usize, f32)>,
}

impl InheritedWeights {
    /// With `keep_all`, the model's attributes that `data` lacks are added to `data`.
    pub fn new(model: &Model, keep_all: bool, data: &mut Dataset, labels: &[String]) -> Self {
        let old_count = model.labels().len();
        let new_count = labels.len();
        let new_labels: Vec<Option<usize>> =
            model.labels().iter().map(|name| labels.iter().position(|label| label == name)).collect();
        let mut attributes = HashMap::default();
        model.each_attribute(|attribute| {
            if keep_all || data.keys.contains_key(&attribute.key()) {
                let name = data.name(attribute.group(), attribute.key(), || {
                    attribute.parts.iter().map(|&part| part.into()).collect()
                });
                let renumber = |(&cell, &weight): (&usize, &f32)| {
                    let row = cell / old_count;
                    let row = if attribute.span == AttributeGroup::EDGE { new_labels[row]? } else { row };
                    Some(((row * stride(new_count) + new_labels[cell % old_count]?) as u16, weight))
                };
                attributes.insert(
                    2 * name as usize,
                    attribute.cells.iter().zip(attribute.weights).filter_map(renumber).collect(),
                );
            }
        });
        let transition = |(index, &weight): (usize, &f32)| {
            let earlier = if index / old_count < old_count {
                new_labels[index / old_count]?
            } else {
                index / old_count - old_count + new_count
            };
            Some((earlier * new_count + new_labels[index % old_count]?, weight))
                .filter(|_| weight.is_finite())
        };
        Self {
            attributes,
            transitions: model.transitions().iter().enumerate().filter_map(transition).collect(),
        }
    }
}

/// The slots of all weights in training: those of the attributes, and then the transitions.
pub(super) struct WeightLayout {
    /// The attributes that have slots, in the order of the slots.
    pub attributes: Vec<PlacedAttribute>,
    /// The slots of each attribute, by its number.
    places: Vec<ActiveFeature>,
    pub occurrences: Occurrences,
    /// Whether each weight is learned.
    pub is_learned: Vec<bool>,
    /// The weights to start from.
    pub initial_weights: Vec<f32>,
}

/// An attribute's number and its slots.
#[derive(Clone, Copy)]
pub(super) struct PlacedAttribute {
    pub attribute: usize,
    /// A feature of the attribute, of which only the slots are set.
    pub place: ActiveFeature,
}

impl WeightLayout {
    pub fn new(
        data: &mut Dataset,
        targets: Targets,
        forbidden: &[bool],
        inherited: &InheritedWeights,
        options: &CrfOptions,
        job: &Job,
    ) -> Result<(Self, Problem)> {
        let labels = targets.labels.len();
        let rows = data.place_edges(labels)?;
        let occurrences = Occurrences::new(data, rows);
        let selected = select_cells(data, &targets, rows, &occurrences, inherited, options, job)?;
        let span = |attribute: usize| rows_of_span(data.names.span(attribute / 2), labels);
        let dense_slot_count = |attribute: usize| span(attribute) * stride(labels);
        let dense = |attribute: usize| {
            selected[attribute]
                .as_ref()
                .is_none_or(|weighted_cells| is_dense(weighted_cells.len(), span(attribute), stride(labels)))
        };
        let kept = (0..selected.len()).filter(|&attribute| {
            selected[attribute].as_ref().is_none_or(|weighted_cells| !weighted_cells.is_empty())
        });
        // Sparse attributes come before dense ones, and within each kind the most frequent come first.
        let mut order: Vec<_> = kept
            .map(|attribute| (dense(attribute), usize::MAX - occurrences.of(attribute).len(), attribute))
            .collect();
        order.par_sort_unstable();
        let mut is_learned = Vec::new();
        let mut cells = Vec::new();
        let mut places = vec![ActiveFeature::default(); selected.len()];
        let is_label_slot: Vec<bool> = (0..MAX_SPAN.max(rows.edge_rows) * stride(labels))
            .map(|slot| slot % stride(labels) < labels)
            .collect();
        for &(dense, _, attribute) in &order {
            // The first dense attribute starts on a cache line.
            if dense && is_learned.len() == cells.len() {
                is_learned.resize(is_learned.len().next_multiple_of(16), false);
            }
            let start = is_learned.len();
            let slots = dense_slot_count(attribute);
            match &selected[attribute] {
                None => is_learned.extend_from_slice(&is_label_slot[..slots]),
                Some(weighted_cells) if dense => {
                    is_learned.resize(start + slots, false);
                    weighted_cells.iter().for_each(|&slot| is_learned[start + usize::from(slot)] = true);
                }
                Some(weighted_cells) => {
                    is_learned.resize(start + weighted_cells.len(), true);
                    cells.extend_from_slice(weighted_cells);
                }
            }
            let first_slot = i32::try_from(start).map_err(|_| too_many_weights())? as u32;
            places[attribute] = ActiveFeature {
                first_slot,
                slot_count: (is_learned.len() - start) as u16,
                dense,
                ..ActiveFeature::default()
            };
        }
        data.features.par_iter_mut().for_each(|feature| {
            *feature = ActiveFeature {
                row: feature.row,
                value: feature.value,
                ..places[feature.first_slot as usize]
            }
        });
        let sequences = std::mem::take(&mut data.sequences);
        let features = std::mem::take(&mut data.features);
        let problem =
            Problem { targets, sequences, features, cells, rows, transitions_start: is_learned.len() };
        is_learned.extend(
            select_transitions(&problem, options)
                .iter()
                .zip(forbidden)
                .map(|(is_selected, is_forbidden)| is_selected & !is_forbidden),
        );
        let attributes = order
            .iter()
            .map(|&(_, _, attribute)| PlacedAttribute { attribute, place: places[attribute] })
            .collect();
        let mut layout = Self {
            attributes,
            places,
            occurrences,
            initial_weights: vec![0.0; is_learned.len()],
            is_learned,
        };
        layout.inherit(inherited, &problem, options.anchor);
        layout.initial_weights[problem.transitions_start..]
            .iter_mut()
            .zip(forbidden)
            .filter(|(_, is_forbidden)| **is_forbidden)
            .for_each(|(weight, _)| *weight = FORBIDDEN);
        Ok((layout, problem))
    }

    fn inherit(&mut self, inherited: &InheritedWeights, problem: &Problem, anchor: bool) {
        let attribute_weights = inherited.attributes.iter().flat_map(|(&attribute, weights)| {
            let place = self.places[attribute];
            weights.iter().filter_map(move |&(cell, weight)| {
                let offset = if place.dense {
                    cell.into()
                } else {
                    problem.cells[place.slots()].binary_search(&cell).ok()?
                };
                Some((place.first_slot as usize + offset, weight))
            })
        });
        for (slot, weight) in attribute_weights.chain(
            inherited
                .transitions
                .iter()
                .map(|&(offset, weight)| (problem.transitions_start + offset, weight)),
        ) {
            self.initial_weights[slot] = if self.is_learned[slot] || anchor { weight } else { 0.0 };
        }
    }

    /// Packs the attributes with these `weights`, the most frequent first. Each is summed with its in-domain
    /// copy.
    pub fn pack(&self, names: &AttributeNames, problem: &Problem, weights: &[f32]) -> PackedAttributes {
        let labels = problem.labels();
        let stride = stride(problem.labels());
        let mut order: Vec<u32> = (0..names.size() as u32).collect();
        order.par_sort_by_cached_key(|&name| usize::MAX - self.occurrences.of(2 * name as usize).len());
        PackedAttributes::new(names, labels, &order, |name, table| {
            for place in &self.places[2 * name..2 * name + 2] {
                let slot_weights = &weights[place.slots()];
                if place.dense {
                    for (row, slot_weights) in table.chunks_mut(labels).zip(slot_weights.chunks(stride)) {
                        row.iter_mut().zip(slot_weights).for_each(|(sum, weight)| *sum += weight);
                    }
                } else {
                    for (&cell, weight) in problem.cells[place.slots()].iter().zip(slot_weights) {
                        table[usize::from(cell) / stride * labels + usize::from(cell) % stride] += weight;
                    }
                }
            }
        })
    }
}

/// For each attribute, the cells that get a weight, sorted and as the trellis lays them out. `None` stands
/// for all its cells.
fn select_cells(
    data: &Dataset,
    targets: &Targets,
    layout: RowLayout,
    occurrences: &Occurrences,
    inherited: &InheritedWeights,
    options: &CrfOptions,
    job: &Job,
) -> Result<Vec<Option<Vec<u16>>>> {
    let labels = targets.labels.len();
    let stride = stride(targets.labels.len());
    // The target and the sequence's weight at each row of the table of all sequences.
    let margin = [(Target::ANY, 0.0); MARGIN];
    let mut rows = Vec::new();
    for sequence in &data.sequences {
        let positions = targets.of(sequence);
        rows.extend(margin);
        rows.extend(positions.iter().map(|&target| (target, sequence.weight())));
        rows.extend(margin.iter().take_while(|_| layout.has_edges()));
        // An edge's row has its position's target if the position before allows the row's label.
        for (position, &target) in positions.iter().enumerate().take_while(|_| layout.has_edges()) {
            let block = rows.len();
            rows.resize(block + labels, margin[0]);
            for &earlier in positions[..position]
                .last()
                .filter(|&&earlier| earlier != Target::ANY)
                .map_or(&[][..], |&earlier| targets.allowed(earlier))
            {
                rows[block + earlier as usize] = (target, sequence.weight());
            }
        }
    }
    rows.extend(margin);
    // The scratch memory holds each cell's summed values, and a list of the cells that have been seen.
    let select = |(sums, seen): &mut (Vec<Option<f64>>, Vec<u16>), attribute: usize| {
        let span = rows_of_span(data.names.span(attribute / 2), labels);
        let attribute_occurrences = occurrences.of(attribute);
        if options.pairs == Pairs::All && options.min_freq.is_none() && !attribute_occurrences.is_empty() {
            return Ok(None);
        }
        for &Occurrence { row, value } in attribute_occurrences {
            let spanned_rows = rows[row as usize..][..span].iter().enumerate();
            for (shift, &(target, weight)) in spanned_rows.filter(|(_, (target, _))| *target != Target::ANY) {
                for slot in targets.allowed(target).iter().map(|&label| shift * stride + label as usize) {
                    seen.extend(sums[slot].is_none().then_some(slot as u16));
                    *sums[slot].get_or_insert(0.0) += f64::from(weight) * f64::from(value);
                }
            }
        }
        let takes_all = match options.pairs {
            Pairs::Seen => false,
            Pairs::Common => 4 * seen.len() >= span * labels,
            Pairs::All => !attribute_occurrences.is_empty(),
        };
        let all_cells = (0..span * stride).filter(|slot| slot % stride < labels).map(|slot| slot as u16);
        let mut slots = if takes_all { all_cells.collect() } else { seen.clone() };
        slots.retain(|&slot| {
            options.min_freq.is_none_or(|min_freq| sums[usize::from(slot)].unwrap_or(0.0) >= min_freq)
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
        .map_init(|| (vec![None; MAX_SPAN.max(layout.edge_rows) * stride], Vec::new()), select)
        .collect()
}

/// Whether each transition gets a weight.
fn select_transitions(problem: &Problem, options: &CrfOptions) -> Vec<bool> {
    let targets = &problem.targets;
    let labels = problem.labels();
    let mut sums = vec![0.0; Chain::size(labels)];
    for sequence in &problem.sequences {
        for pair in targets.of(sequence).windows(2).filter(|pair| !pair.contains(&Target::ANY)) {
            for &earlier in targets.allowed(pair[0]) {
                let row = &mut sums[earlier as usize * labels..];
                targets
                    .allowed(pair[1])
                    .iter()
                    .for_each(|&later: &LabelId| row[later as usize] += f64::from(sequence.weight()));
            }
        }
    }
    let is_selected = |(index, sum): (usize, f64)| match options.transitions {
        Transitions::None => false,
        kind if index >= labels * labels => kind == Transitions::All,
        kind => {
            (kind != Transitions::Seen || sum > 0.0)
                && options.min_freq.is_none_or(|min_freq| sum >= min_freq)
        }
    };
    sums.into_iter().enumerate().map(is_selected).collect()
}
