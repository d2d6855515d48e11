//! Dependency trees, each given as the index of every word's head, or [`ROOT`].

use super::chart::{LEFT, RIGHT, ROOT};

/// `word` and then its ancestors, up to [`ROOT`]. The iterator ends even if there is a cycle.
fn path_to_root(heads: &[usize], word: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(word), |&node| heads.get(node).copied()).take(heads.len() + 1)
}

/// A word that keeps `heads` from being a tree, and why. Each head is a word or [`ROOT`].
pub fn find_fault(heads: &[usize]) -> Option<(usize, &'static str)> {
    // For each word, the first word whose path to the root passed through it.
    let mut visited_from = vec![ROOT; heads.len()];
    for word in 0..heads.len() {
        let mut node = word;
        while node != ROOT && visited_from[node] == ROOT {
            visited_from[node] = word;
            node = heads[node];
        }
        if node != ROOT && visited_from[node] == word {
            return Some((node, "the heads form a cycle through this word"));
        }
    }
    Some((
        (0..heads.len()).filter(|&word| heads[word] == ROOT).nth(1)?,
        "this is a second root, but a tree has one",
    ))
}

/// Whether `ancestor` is `word` or stands above it.
pub fn dominates(heads: &[usize], ancestor: usize, word: usize) -> bool {
    path_to_root(heads, word).any(|node| node == ancestor)
}

/// Whether a link from `head` to `word` would not be projective: whether some word between them stands below neither.
pub fn crosses(heads: &[usize], head: usize, word: usize) -> bool {
    let span = head.min(word)..=head.max(word);
    let is_foreign = |inner: usize| {
        !span.contains(&heads[inner]) && !path_to_root(heads, inner).any(|node| node == head || node == word)
    };
    head != ROOT && (span.start() + 1..*span.end()).any(is_foreign)
}

/// Whether no link crosses another.
pub fn is_projective(heads: &[usize]) -> bool {
    !heads.iter().enumerate().any(|(word, &head)| crosses(heads, head, word))
}

/// One step in generating the dependents on one side of a head, from the nearest outwards.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Step {
    pub head: usize,
    pub side: usize,
    /// The previous dependent on this side, if there is one.
    pub sibling: Option<usize>,
    /// The next dependent, or `None` for the decision to stop.
    pub dependent: Option<usize>,
}

/// Calls `visit` with every step of a tree.
/// Last comes no dependent, for stopping.
pub fn each_step(heads: &[usize], mut visit: impl FnMut(Step)) {
    let len = heads.len();
    for side in [LEFT, RIGHT] {
        let mut last = vec![None; len];
        for word in (0..len).map(|index| if side == LEFT { len - 1 - index } else { index }) {
            if heads[word] != ROOT && super::chart::side(heads[word], word) == side {
                let head = heads[word];
                visit(Step { head, side, sibling: last[head].replace(word), dependent: Some(word) });
            }
        }
        last.into_iter()
            .enumerate()
            .for_each(|(head, sibling)| visit(Step { head, side, sibling, dependent: None }));
    }
}

/// The tree over only the words at the indices `kept`. Each goes under its nearest kept ancestor. The first
/// word without one becomes the root, and any others go under it.
pub fn restricted(heads: &[usize], kept: &[usize]) -> Vec<usize> {
    let mut root = None;
    let head = |(index, &word): (usize, &usize)| {
        let kept_ancestor =
            path_to_root(heads, word).skip(1).find_map(|ancestor| kept.binary_search(&ancestor).ok());
        kept_ancestor
            .unwrap_or_else(|| Some(*root.get_or_insert(index)).filter(|&root| root != index).unwrap_or(ROOT))
    };
    kept.iter().enumerate().map(head).collect()
}

/// Extends a tree over the words at the indices `kept` to all `len` words. Any other word goes under the kept
/// word before it, or under the root word if it is at an edge of the sentence.
pub fn completed(heads: &[usize], kept: &[usize], len: usize) -> Vec<usize> {
    let root = heads.iter().position(|&head| head == ROOT).map_or(0, |index| kept[index]);
    let head = |word: usize| match kept.binary_search(&word) {
        _ if word == root => ROOT,
        Ok(index) => kept[heads[index]],
        Err(index) if index == 0 || index == kept.len() => root,
        Err(index) => kept[index - 1],
    };
    (0..len).map(head).collect()
}
