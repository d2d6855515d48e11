//! Trees, as the head of each word.

use super::chart::{Chart, LEFT, RIGHT, ROOT};
use super::semiring::Best;

/// `word` and the words above it. It ends even if there is a cycle.
fn upwards(heads: &[usize], word: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(word), |&own| heads.get(own).copied()).take(heads.len() + 1)
}

/// A word that keeps `heads` from being a tree, and why. Each head is a word or [`ROOT`].
pub fn fault(heads: &[usize]) -> Option<(usize, &'static str)> {
    // The first word whose way up passed each.
    let mut seen = vec![ROOT; heads.len()];
    for word in 0..heads.len() {
        let mut own = word;
        while own != ROOT && seen[own] == ROOT {
            (seen[own], own) = (word, heads[own]);
        }
        if own != ROOT && seen[own] == word {
            return Some((own, "the heads form a cycle through this word"));
        }
    }
    Some((
        (0..heads.len()).filter(|&word| heads[word] == ROOT).nth(1)?,
        "this is a second root, but a tree has one",
    ))
}

/// Whether each head is above all the words between it and its dependents.
pub fn is_projective(heads: &[usize]) -> bool {
    let covers = |head: usize, word: usize| {
        (head.min(word) + 1..head.max(word)).all(|inner| upwards(heads, inner).any(|own| own == head))
    };
    heads.iter().enumerate().all(|(word, &head)| head == ROOT || covers(head, word))
}

/// The projective tree that keeps most links, and otherwise prefers a word's nearest ancestor.
pub fn projectivized(heads: &[usize]) -> Vec<usize> {
    if is_projective(heads) {
        return heads.to_vec();
    }
    let mut chart = Chart::default();
    chart.reset(heads.len());
    for word in 0..heads.len() {
        for (steps, above) in upwards(heads, word).enumerate().skip(1) {
            chart.set_link(above, word, Best(if steps == 1 { 10.0 } else { 1.0 / steps as f32 }));
        }
    }
    chart.best(&())
}

/// For each head and side, shows `visit` each dependent from the nearest out, with the one before it.
/// Last comes no dependent, for stopping.
pub fn each_dependent(heads: &[usize], mut visit: impl FnMut(usize, usize, Option<usize>, Option<usize>)) {
    let len = heads.len();
    for side in [LEFT, RIGHT] {
        let mut last = vec![None; len];
        for word in (0..len).map(|at| if side == LEFT { len - 1 - at } else { at }) {
            if heads[word] != ROOT && super::chart::side(heads[word], word) == side {
                visit(heads[word], side, last[heads[word]].replace(word), Some(word));
            }
        }
        last.into_iter().enumerate().for_each(|(head, last)| visit(head, side, last, None));
    }
}

/// The tree over the words at `kept`, each under its nearest kept ancestor, or else the first root.
pub fn restricted(heads: &[usize], kept: &[usize]) -> Vec<usize> {
    let mut root = None;
    let head = |(at, &word): (usize, &usize)| {
        let above = upwards(heads, word).skip(1).find_map(|own| kept.binary_search(&own).ok());
        above.unwrap_or_else(|| Some(*root.get_or_insert(at)).filter(|&root| root != at).unwrap_or(ROOT))
    };
    kept.iter().enumerate().map(head).collect()
}

/// A tree over `len` words from one over those at `kept`. Another word goes under the kept one before
/// it, or under the root if it is at an edge.
pub fn completed(heads: &[usize], kept: &[usize], len: usize) -> Vec<usize> {
    let root = heads.iter().position(|&head| head == ROOT).map_or(0, |at| kept[at]);
    let head = |word: usize| match kept.binary_search(&word) {
        _ if word == root => ROOT,
        Ok(at) => kept[heads[at]],
        Err(at) if at == 0 || at == kept.len() => root,
        Err(at) => kept[at - 1],
    };
    (0..len).map(head).collect()
}
