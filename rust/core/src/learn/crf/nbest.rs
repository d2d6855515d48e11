//! The best paths in order. Each is an earlier one with one more detour, as in Eppstein (1998).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::trellis::best_label;
use super::{Chain, LabelId, Trellis};

/// A path that follows number `parent` after `position`, has `label` there, and is the best before.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Detour {
    /// The bits of how much less it scores than the best path. Those of positive numbers sort as they do.
    regret: u32,
    parent: usize,
    position: usize,
    label: usize,
}

impl Trellis {
    /// The `count` best paths, or all that are allowed, the best first.
    pub fn best_paths(&mut self, chain: &Chain, count: usize) -> Vec<Vec<LabelId>> {
        let mut path = Vec::new();
        if !self.best(chain, &mut path) {
            return Vec::new();
        }
        let (mut paths, mut queue) = (Vec::<Vec<LabelId>>::new(), BinaryHeap::new());
        let (mut open, mut regret) = (self.len, 0.0_f32);
        while paths.len() + 1 < count {
            for position in (0..open).rev() {
                let (row, links) = self.choice(chain, &path, position);
                let own = path[position] as usize;
                for label in (0..self.labels).filter(|&label| label != own) {
                    let regret = regret + ((row[own] + links[own]) - (row[label] + links[label]));
                    let detour = Detour { regret: regret.to_bits(), parent: paths.len(), position, label };
                    queue.extend(regret.is_finite().then_some(Reverse(detour)));
                }
            }
            if queue.len() > 4 * count + 1024 {
                queue = std::iter::from_fn(|| queue.pop()).take(count).collect();
            }
            let Some(Reverse(detour)) = queue.pop() else { break };
            paths.push(path.clone());
            path.clone_from(&paths[detour.parent]);
            (open, regret, path[detour.position]) =
                (detour.position, f32::from_bits(detour.regret), detour.label as LabelId);
            for position in (0..open).rev() {
                let (row, links) = self.choice(chain, &path, position);
                path[position] = best_label(row, links).0 as LabelId;
            }
        }
        paths.push(path);
        paths
    }

    /// The two rows whose sum ranks the labels at `position`, given the rest of `path`.
    fn choice<'a>(&'a self, chain: &'a Chain, path: &[LabelId], position: usize) -> (&'a [f32], &'a [f32]) {
        let links = path
            .get(position + 1)
            .map_or(&chain.scores.end[..], |&next| &chain.scores.into[next as usize * self.stride..]);
        (&self.forward[position * self.stride..][..self.stride], &links[..self.stride])
    }
}
