//! N-best decoding. Each path is an earlier path with one more detour, as in Eppstein (1998).

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::trellis::best_label;
use super::{Chain, LabelId, Trellis};

/// A candidate path. It equals the path of rank `parent` after `position`, has `label` at `position`, and
/// takes the best labels before that.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Detour {
    /// How much less the path scores than the best one, as the bits of an `f32`. The bits of positive floats
    /// sort as the floats do.
    score_loss: u32,
    parent: usize,
    position: usize,
    label: usize,
}

impl Trellis {
    /// The `count` best paths, the best first. There are fewer if fewer are allowed.
    pub fn best_paths(&mut self, chain: &Chain, count: usize) -> Vec<Vec<LabelId>> {
        let mut path = Vec::new();
        if !self.best(chain, &mut path) {
            return Vec::new();
        }
        let mut paths = Vec::<Vec<LabelId>>::new();
        let mut queue = BinaryHeap::new();
        // The next detours from `path` lie in its first `prefix_len` positions.
        let mut prefix_len = self.len;
        let mut score_loss = 0.0_f32;
        while paths.len() + 1 < count {
            for position in (0..prefix_len).rev() {
                let (row, transitions) = self.ranking_rows(chain, &path, position);
                let current = path[position] as usize;
                for label in (0..self.labels).filter(|&label| label != current) {
                    let score_loss = score_loss
                        + ((row[current] + transitions[current]) - (row[label] + transitions[label]));
                    let detour =
                        Detour { score_loss: score_loss.to_bits(), parent: paths.len(), position, label };
                    queue.extend(score_loss.is_finite().then_some(Reverse(detour)));
                }
            }
            if queue.len() > 4 * count + 1024 {
                queue = std::iter::from_fn(|| queue.pop()).take(count).collect();
            }
            let Some(Reverse(detour)) = queue.pop() else { break };
            paths.push(path.clone());
            path.clone_from(&paths[detour.parent]);
            prefix_len = detour.position;
            score_loss = f32::from_bits(detour.score_loss);
            path[detour.position] = detour.label as LabelId;
            for position in (0..prefix_len).rev() {
                let (row, transitions) = self.ranking_rows(chain, &path, position);
                path[position] = best_label(row, &transitions).0 as LabelId;
            }
        }
        paths.push(path);
        paths
    }

    /// The two rows whose sum ranks the labels at `position`, given the rest of `path`.
    fn ranking_rows<'a>(
        &'a self,
        chain: &'a Chain,
        path: &[LabelId],
        position: usize,
    ) -> (&'a [f32], Cow<'a, [f32]>) {
        let transitions = match path.get(position + 1).map(|&next| next as usize) {
            None => chain.scores.end[..].into(),
            Some(next) if self.layout.has_edges() => self.transitions_into(chain, position + 1, next).into(),
            Some(next) => chain.scores.by_later[next * self.stride..][..self.stride].into(),
        };
        (&self.forward[position * self.stride..][..self.stride], transitions)
    }
}
