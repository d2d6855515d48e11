//! A double-array trie over bytes (Aoe 1989): the child of a node by a byte is one load away.

use std::collections::VecDeque;
use std::hint::select_unpredictable;

/// Marks a node where no key ends.
pub const NO_KEY: u32 = u32::MAX;
/// An index that no node has, and that is no unit's parent.
pub const NO_NODE: u32 = u32::MAX - 2;
/// A node's children lie in one block of this many units.
const BLOCK: usize = 256;
/// The search for room goes back no further than this, which keeps building linear.
const OPEN_UNITS: usize = 4 * BLOCK;

/// A node, or a free place.
#[derive(Clone, Copy)]
#[repr(align(16))]
pub struct Unit {
    /// The child by a byte is at this index xor the byte.
    base: u32,
    parent: u32,
    /// The id of the key that ends here, or [`NO_KEY`].
    pub id: u32,
    /// That key's score, or minus infinity.
    pub score: f32,
}

const FREE: Unit = Unit { base: 0, parent: u32::MAX, id: NO_KEY, score: f32::NEG_INFINITY };

/// A key that is not empty, with its values.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub id: u32,
    pub score: f32,
}

/// A place in a [`Trie`].
#[derive(Clone, Copy)]
pub struct Node {
    index: u32,
    base: u32,
}

pub struct Trie {
    units: Vec<Unit>,
}

impl Trie {
    /// Of keys that are equal, the first counts.
    pub fn new(mut keys: Vec<Key>) -> Self {
        keys.sort_by_key(|key| key.bytes);
        keys.dedup_by_key(|key| key.bytes);
        let mut units = vec![FREE; BLOCK];
        // The root is taken, and is no node's child.
        units[0].parent = u32::MAX - 1;
        let mut first_free = 1;
        let mut children: Vec<(usize, &[Key])> = Vec::new();
        // Level by level, so that the nodes that are visited most share their cache lines.
        let mut pending = VecDeque::from([(0, 0, &keys[..])]);
        while let Some((node, depth, mut below)) = pending.pop_front() {
            if let [key, rest @ ..] = below
                && key.bytes.len() == depth
            {
                (units[node].id, units[node].score) = (key.id, key.score);
                below = rest;
            }
            children.clear();
            let groups = below.chunk_by(|a, b| a.bytes[depth] == b.bytes[depth]);
            children.extend(groups.map(|group| (usize::from(group[0].bytes[depth]), group)));
            let Some(&(first_byte, _)) = children.first() else { continue };
            let is_free = |index: usize| units.get(index).is_none_or(|unit| unit.parent == FREE.parent);
            first_free = first_free.max(units.len().saturating_sub(OPEN_UNITS));
            while !is_free(first_free) {
                first_free += 1;
            }
            let has_room = |base: &usize| children.iter().all(|&(byte, _)| is_free(base ^ byte));
            let base = (first_free..units.len()).map(|free| free ^ first_byte).find(has_room);
            let base = base.unwrap_or(units.len());
            units.resize(units.len().max((base | (BLOCK - 1)) + 1), FREE);
            units[node].base = base as u32;
            for &(byte, group) in &children {
                units[base ^ byte].parent = node as u32;
                pending.push_back((base ^ byte, depth + 1, group));
            }
        }
        Self { units }
    }

    #[inline(always)]
    pub fn root(&self) -> Node {
        Node { index: 0, base: self.units[0].base }
    }

    /// Moves `node` to its child by `byte`, if it has one.
    #[inline(always)]
    pub fn step(&self, node: &mut Node, byte: u8) -> Option<&Unit> {
        let index = node.base ^ u32::from(byte);
        let unit = self.units.get(index as usize).filter(|unit| unit.parent == node.index)?;
        *node = Node { index, base: unit.base };
        Some(unit)
    }

    /// The unit with this index. The root's is 0.
    #[inline(always)]
    pub fn unit(&self, index: u32) -> &Unit {
        &self.units[index as usize]
    }

    /// The index of a node's child by `byte`, and that child's score, without a branch. If there is no such child,
    /// that is [`NO_NODE`] and any score. The root has index 0.
    #[inline(always)]
    pub fn child_and_score(&self, node: u32, byte: u8) -> (u32, f32) {
        let unit = |index: u32| &self.units[(index as usize).min(self.units.len() - 1)];
        let index = unit(node).base ^ u32::from(byte);
        let child = unit(index);
        (select_unpredictable(child.parent == node, index, NO_NODE), child.score)
    }

    /// Replaces the score of each node with `finish` of the sum over all keys that end there or below.
    pub fn sum_scores_upwards(&mut self, finish: impl Fn(f64) -> f32) {
        let mut sums = vec![0.0; self.units.len()];
        for (mut index, key) in self.units.iter().enumerate().filter(|(_, unit)| unit.id != NO_KEY) {
            while let Some(unit) = self.units.get(index) {
                sums[index] += f64::from(key.score);
                index = unit.parent as usize;
            }
        }
        self.units.iter_mut().zip(sums).for_each(|(unit, sum)| unit.score = finish(sum));
    }

    /// The unit of exactly this key.
    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Unit> {
        let mut node = self.root();
        key.iter().try_fold(&FREE, |_, &byte| self.step(&mut node, byte)).filter(|unit| unit.id != NO_KEY)
    }

    /// The length of the longest key that `text` starts with.
    #[inline]
    pub fn longest_prefix(&self, text: &[u8]) -> Option<usize> {
        let mut node = self.root();
        let units = (1..).zip(text).map_while(|(length, &byte)| Some((length, self.step(&mut node, byte)?)));
        units.filter(|(_, unit)| unit.id != NO_KEY).map(|(length, _)| length).last()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(40))]

        #[test]
        fn finds_what_a_list_does(
            words in prop::collection::vec(r"[ab\x00]{1,5}|\PC{1,2}", 0..900),
            others in prop::collection::vec(r"[ab\x00]{0,7}", 20),
        ) {
            let keys = (0..).zip(&words).map(|(id, word)| Key { bytes: word.as_bytes(), id, score: 0.0 });
            let trie = Trie::new(keys.collect());
            for text in words.iter().chain(&others) {
                let found = trie.get(text.as_bytes()).map(|unit| unit.id as usize);
                prop_assert_eq!(found, words.iter().position(|word| word == text));
                let longest = words.iter().filter(|word| text.starts_with(*word)).map(String::len).max();
                prop_assert_eq!(trie.longest_prefix(text.as_bytes()), longest);
            }
        }
    }
}
