//! Features of two words of a sentence.
//!
//! A template such as `wt/tn` has the atoms of the first word, and those of the second. Its feature is
//! a mix of three sums: of the first's atoms, of the second's, and of a code for how they stand. With
//! `+` at its end the code is a fine one, such as the distance; otherwise a coarse one, such as the side.
//! Each word's sums are made once. Model files hold the templates.

use serde::{Deserialize, Serialize};

use crate::tasks::parse::chart::{ROOT, side};
use crate::tasks::parse::treebank::Symbol;
use crate::tasks::parse::words::Word;
use crate::text::features::{extend, hash};

/// A word's own word, stem, ending and tag; the tags and words before and after it, and the tags two
/// away; and in a guiding tree, the word and tag of its leftmost and rightmost dependents and its head.
const ATOMS: &str = "wsetpnabPNlLrRgG";
type Atoms = [u32; ATOMS.len()];
const GUIDED: usize = 10;

/// Where the bins of distances start.
const DISTANCES: [usize; 9] = [1, 2, 3, 4, 5, 6, 8, 12, 20];

/// Some templates.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Templates {
    text: String,
    /// For each of the two words and each atom, its multiplier in each template.
    factors: [Vec<(usize, Vec<u32>)>; 2],
    /// For each template, its own number, and the multipliers of the coarse and the fine code.
    seeds: [Vec<u32>; 3],
}

impl From<Templates> for String {
    fn from(templates: Templates) -> Self {
        templates.text
    }
}

impl TryFrom<String> for Templates {
    type Error = &'static str;

    /// The text starts with a name for the set, and `*` at a template's end stands for it with and without `+`.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        let (mut items, mut all) = (text.split_whitespace(), Vec::new());
        let name = hash(items.next().unwrap_or_default().as_bytes());
        for item in items {
            let sides = item
                .trim_end_matches(['+', '*'])
                .split_once('/')
                .filter(|own| own.0.chars().chain(own.1.chars()).all(|atom| ATOMS.contains(atom)));
            let (sides, seed): ([&str; 2], _) =
                (sides.ok_or("a template of the parser")?.into(), extend(name, hash(item.as_bytes())));
            all.extend((!item.ends_with('+')).then_some((sides, seed, false)));
            all.extend(item.ends_with(['+', '*']).then_some((sides, !seed, true)));
        }
        let factor = |seed: u64, number: usize, used: bool| {
            if used { (extend(seed, number as u64) >> 32) as u32 | 1 } else { 0 }
        };
        let factors = [0, 1].map(|side| {
            let row = |(at, atom): (usize, char)| {
                (
                    at,
                    all.iter()
                        .map(|own| factor(own.1, 2 * at + side, own.0[side].contains(atom)))
                        .collect::<Vec<_>>(),
                )
            };
            ATOMS.chars().enumerate().map(row).filter(|own| own.1.iter().any(|&factor| factor != 0)).collect()
        });
        let seeds = [0, 1, 2].map(|row| {
            all.iter().map(|own| factor(own.1, 99 + row, row == 0 || own.2 == (row == 2))).collect()
        });
        Ok(Self { text, factors, seeds })
    }
}

/// The sums of one sentence's words under some templates.
#[derive(Default)]
pub struct Sums {
    width: usize,
    sides: [Vec<u32>; 2],
}

#[inline(always)]
pub fn mix(sum: u32) -> u32 {
    (sum ^ sum >> 15).wrapping_mul(0x9e37_79b9)
}

/// The feature of some small numbers.
#[inline(always)]
pub fn feature<const N: usize>(parts: [u32; N]) -> u32 {
    parts.iter().fold(N as u32, |sum, &part| mix(sum.wrapping_add(part).wrapping_add(0x85eb_ca6b)))
}

impl Templates {
    #[inline(always)]
    pub fn prepare(&self, tokens: &Tokens, sums: &mut Sums) {
        sums.width = self.seeds[0].len();
        for (factors, all) in self.factors.iter().zip(&mut sums.sides) {
            all.clear();
            all.resize(tokens.atoms.len() * sums.width, 0);
            for (atoms, own) in tokens.atoms.iter().zip(all.chunks_exact_mut(sums.width.max(1))) {
                for (atom, factors) in factors {
                    own.iter_mut().zip(factors).for_each(|(sum, factor)| {
                        *sum = sum.wrapping_add(atoms[*atom].wrapping_mul(*factor));
                    });
                }
            }
        }
    }

    /// Appends the features of two words, the first of which may be [`ROOT`], with a coarse and a fine code.
    #[inline(always)]
    pub fn extend(
        &self,
        sums: &Sums,
        [first, second]: [usize; 2],
        [coarse, fine]: [u32; 2],
        out: &mut Vec<u32>,
    ) {
        let (width, start) = (sums.width, out.len());
        let (first, second) = (
            &sums.sides[0][first.wrapping_add(1) * width..][..width],
            &sums.sides[1][(second + 1) * width..][..width],
        );
        let [seeds, coarser, finer] = self.seeds.each_ref().map(|own| &own[..width]);
        out.resize(start + width, 0);
        for (at, feature) in (0..width).zip(&mut out[start..]) {
            let code = coarser[at].wrapping_mul(coarse).wrapping_add(finer[at].wrapping_mul(fine));
            *feature = mix(first[at].wrapping_add(second[at]).wrapping_add(seeds[at]).wrapping_add(code));
        }
    }
}

/// The side of a link, and that with its length. For the root, the word's place stands for the length.
#[inline(always)]
pub fn codes(head: usize, word: usize) -> [u32; 2] {
    const BINS: [u8; 21] = {
        let (mut bins, mut at, mut bin) = ([0; 21], 0, 0);
        while at < bins.len() {
            bin += (bin < DISTANCES.len() && DISTANCES[bin] == at) as usize;
            (bins[at], at) = (bin as u8, at + 1);
        }
        bins
    };
    let (side, distance) =
        if head == ROOT { (2, word) } else { (side(head, word) as u32, head.abs_diff(word)) };
    [side, side + 4 * u32::from(BINS[distance.min(BINS.len() - 1)])]
}

/// A sentence as features see it.
#[derive(Default)]
pub struct Tokens {
    /// Those of the root come first.
    atoms: Vec<Atoms>,
    pub tags: Vec<Symbol>,
    /// For two places in order, a bit for each tag between them.
    between: Vec<u64>,
    /// For each place and each bit, how many earlier tags have it; and how many earlier words are punctuation.
    before: Vec<[u8; 65]>,
}

impl Tokens {
    #[inline(always)]
    pub fn set(&mut self, words: &[Word], tags: &[Symbol]) {
        let (len, tag) = (tags.len(), |at: usize| tags.get(at).map_or(1, |&tag| feature([tag.into()])));
        let word = |at: usize| words.get(at).map_or(1, |own| own.whole as u32);
        self.atoms.clear();
        self.atoms.push([2; ATOMS.len()]);
        self.atoms.extend((0..len).map(|at| {
            let (mut atoms, [before, two]) = ([0; ATOMS.len()], [1, 2].map(|back| at.wrapping_sub(back)));
            let (stem, ending) = (words[at].stem as u32, words[at].ending as u32);
            atoms[..GUIDED].copy_from_slice(&[
                word(at),
                stem,
                ending,
                tag(at),
                tag(before),
                tag(at + 1),
                word(before),
                word(at + 1),
                tag(two),
                tag(at + 2),
            ]);
            atoms
        }));
        tags.clone_into(&mut self.tags);
        self.between.resize(len * len, 0);
        self.before.clear();
        let mut counts = [0_u8; 65];
        for (first, row) in self.between.chunks_exact_mut(len).enumerate() {
            row.iter_mut().zip(tags).skip(first + 1).fold(0, |mask, (cell, tag)| {
                *cell = mask;
                mask | 1 << (tag % 64)
            });
            self.before.push(counts);
            counts[usize::from(tags[first] % 64)] = counts[usize::from(tags[first] % 64)].wrapping_add(1);
            counts[64] = counts[64].wrapping_add(words[first].punctuation.into());
        }
    }

    pub fn len(&self) -> usize {
        self.tags.len()
    }

    /// The word and the tag at a place.
    #[inline(always)]
    pub fn word_and_tag(&self, place: usize) -> [u32; 2] {
        let atoms = &self.atoms[place.wrapping_add(1)];
        [atoms[0], atoms[3]]
    }

    /// Fills in the atoms that come from `heads`, which need not be a tree.
    pub fn guide(&mut self, heads: &[usize]) {
        let mut ends: Vec<[usize; 2]> = (0..heads.len()).map(|word| [word; 2]).collect();
        for (word, &head) in heads.iter().enumerate().filter(|own| *own.1 != ROOT) {
            ends[head] = [ends[head][0].min(word), ends[head][1].max(word)];
        }
        for (word, (ends, &head)) in ends.iter().zip(heads).enumerate() {
            let [left, right] = ends.map(|end| if end == word { [0; 2] } else { self.word_and_tag(end) });
            let [above, tag] = self.word_and_tag(head);
            self.atoms[word + 1][GUIDED..].copy_from_slice(
                [left, right, [above, tag.wrapping_add(codes(head, word)[0])]].as_flattened(),
            );
        }
    }

    /// Appends features of what stands between a head and a word. `seed` tells the stages apart.
    #[inline(always)]
    pub fn extend_between(&self, seed: u32, head: usize, word: usize, out: &mut Vec<u32>) {
        let ([_, above], [_, tag], [side, _]) =
            (self.word_and_tag(head), self.word_and_tag(word), codes(head, word));
        let (first, last) = if head == ROOT { (0, word) } else { (head.min(word), head.max(word)) };
        let start = feature([seed + side, above, tag]);
        let mut tags = if first < last { self.between[first * self.len() + last] } else { 0 };
        while tags != 0 {
            // The weights of one pair of tags lie close together.
            out.push(start.wrapping_add((tags.trailing_zeros() + 1) << 12));
            tags &= tags - 1;
        }
        let (from, to) = (&self.before[(first + usize::from(head != ROOT)).min(last)], &self.before[last]);
        let count = |bit: usize| u32::from(to[bit].wrapping_sub(from[bit]).min(2));
        let alike = [head, word].map(|own| self.tags.get(own).map_or(0, |tag| count(usize::from(tag % 64))));
        out.push(mix(start.wrapping_add(1 + alike[0] + 3 * alike[1] + 9 * count(64))));
    }
}
