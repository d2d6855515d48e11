//! Hashed features of a pair of words.
//!
//! An *atom* is one property of a word, written as a letter (see [`ATOMS`]). A template such as `wt/tn` lists
//! the atoms of the first word, and then those of the second. Its feature mixes three sums: of the first
//! word's atoms, of the second's, and of a code for how the two stand. With `+` at the template's end the
//! code is the fine one, such as the distance; otherwise it is the coarse one, such as the side. Each word's
//! sums are computed once for a sentence. Model files hold the templates.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::tasks::parse::chart::{ROOT, side};
use crate::tasks::parse::treebank::Symbol;
use crate::tasks::parse::weights::{feature, mix};
use crate::tasks::parse::words::{Inflection, Word};
use crate::text::features::{extend, hash};

/// The letters of the atoms.
///
/// | Letters | Atoms |
/// |---|---|
/// | `w`, `s`, `e`, `t` | The word, its stem, its ending and its tag |
/// | `p`, `n` | The previous and the next tag |
/// | `a`, `b` | The previous and the next word |
/// | `P`, `N` | The tags two before and two after |
/// | `l`, `L`; `r`, `R` | In the guide tree, the word and the tag of the leftmost and of the rightmost dependent |
/// | `g`, `G` | In the guide tree, the word and the tag of the head |
/// | `m`, `c`, `d` | The full tag; the two features that say most of a word's relation |
/// | `C`, `K` | The first of those features in the previous and in the next word |
const ATOMS: &str = "wsetpnabPNlLrRgGmcdCK";
type Atoms = [u32; ATOMS.len()];
const WORD_ATOM: usize = 0;
const TAG_ATOM: usize = 3;
/// The atoms that come from the guide tree.
const GUIDE_ATOMS: Range<usize> = 10..16;

/// Tags are folded onto this many bits, to record which occur between two words.
const TAG_BITS: usize = 64;
/// The index of the count of punctuation, after the counts of the tag bits.
const PUNCTUATION: usize = TAG_BITS;

/// Where the bins of distances start.
const DISTANCE_BINS: [usize; 9] = [1, 2, 3, 4, 5, 6, 8, 12, 20];

/// A set of templates, compiled so that one loop computes the features of all.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Templates {
    text: String,
    /// For the first and the second word, the atoms that any template uses.
    atoms: [Vec<AtomMultipliers>; 2],
    /// The constant that each template adds.
    seeds: Vec<u32>,
    /// Each template's multiplier of the coarse code, which is zero if the template uses the fine one.
    coarse_multipliers: Vec<u32>,
    /// Each template's multiplier of the fine code, which is zero if the template uses the coarse one.
    fine_multipliers: Vec<u32>,
}

/// The multiplier of one atom in each template, which is zero where the atom is not used.
#[derive(Clone)]
struct AtomMultipliers {
    atom: usize,
    multipliers: Vec<u32>,
}

/// One template, while a set is compiled.
struct Template<'a> {
    /// The letters of the first and of the second word.
    letters: [&'a str; 2],
    seed: u64,
    uses_fine_code: bool,
}

impl Template<'_> {
    /// An odd pseudo-random number for each `role`, or zero if the template does not use that role.
    fn multiplier(&self, role: usize, is_used: bool) -> u32 {
        if is_used { (extend(self.seed, role as u64) >> 32) as u32 | 1 } else { 0 }
    }
}

/// How two words stand to each other, in less and in more detail.
#[derive(Clone, Copy)]
pub struct Codes {
    pub coarse: u32,
    pub fine: u32,
}

/// Two atoms of one word.
#[derive(Clone, Copy, Default)]
pub struct WordAndTag {
    pub word: u32,
    pub tag: u32,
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
        const SEED_ROLE: usize = 99;
        const COARSE_ROLE: usize = 100;
        const FINE_ROLE: usize = 101;
        let mut patterns = text.split_whitespace();
        let name = hash(patterns.next().unwrap_or_default().as_bytes());
        let mut templates = Vec::new();
        for pattern in patterns {
            let letters: [&str; 2] = pattern
                .trim_end_matches(['+', '*'])
                .split_once('/')
                .filter(|(first, second)| {
                    first.chars().chain(second.chars()).all(|atom| ATOMS.contains(atom))
                })
                .ok_or("a template of the parser")?
                .into();
            let seed = extend(name, hash(pattern.as_bytes()));
            if !pattern.ends_with('+') {
                templates.push(Template { letters, seed, uses_fine_code: false });
            }
            if pattern.ends_with(['+', '*']) {
                templates.push(Template { letters, seed: !seed, uses_fine_code: true });
            }
        }
        let multipliers = |role: usize, is_used: &dyn Fn(&Template) -> bool| -> Vec<u32> {
            templates.iter().map(|template| template.multiplier(role, is_used(template))).collect()
        };
        let atoms = [0, 1].map(|word| {
            let of_atom = |(atom, letter): (usize, char)| AtomMultipliers {
                atom,
                multipliers: multipliers(2 * atom + word, &|template| {
                    template.letters[word].contains(letter)
                }),
            };
            let is_used = |atom: &AtomMultipliers| atom.multipliers.iter().any(|&multiplier| multiplier != 0);
            ATOMS.chars().enumerate().map(of_atom).filter(is_used).collect()
        });
        Ok(Self {
            atoms,
            seeds: multipliers(SEED_ROLE, &|_| true),
            coarse_multipliers: multipliers(COARSE_ROLE, &|template| !template.uses_fine_code),
            fine_multipliers: multipliers(FINE_ROLE, &|template| template.uses_fine_code),
            text,
        })
    }
}

/// For each word of a sentence and each template of a set, the sum of the word's atoms times their
/// multipliers.
#[derive(Default)]
pub struct AtomSums {
    /// The number of templates.
    width: usize,
    /// A row for the root and one for each word, as the first and as the second of a pair.
    sides: [Vec<u32>; 2],
}

impl Templates {
    /// Computes the `sums` of a sentence.
    #[inline(always)]
    pub fn prepare(&self, tokens: &Tokens, sums: &mut AtomSums) {
        sums.width = self.seeds.len();
        for (used_atoms, rows) in self.atoms.iter().zip(&mut sums.sides) {
            rows.clear();
            rows.resize(tokens.atoms.len() * sums.width, 0);
            for (atoms, row) in tokens.atoms.iter().zip(rows.chunks_exact_mut(sums.width.max(1))) {
                for AtomMultipliers { atom, multipliers } in used_atoms {
                    row.iter_mut().zip(multipliers).for_each(|(sum, multiplier)| {
                        *sum = sum.wrapping_add(atoms[*atom].wrapping_mul(*multiplier));
                    });
                }
            }
        }
    }

    /// Appends each template's feature of two words, the first of which may be [`ROOT`].
    #[inline(always)]
    pub fn extend(
        &self,
        sums: &AtomSums,
        [first, second]: [usize; 2],
        Codes { coarse, fine }: Codes,
        out: &mut Vec<u32>,
    ) {
        let width = sums.width;
        let start = out.len();
        let first = &sums.sides[0][first.wrapping_add(1) * width..][..width];
        let second = &sums.sides[1][(second + 1) * width..][..width];
        let seeds = &self.seeds[..width];
        let coarse_multipliers = &self.coarse_multipliers[..width];
        let fine_multipliers = &self.fine_multipliers[..width];
        out.resize(start + width, 0);
        for (template, feature) in (0..width).zip(&mut out[start..]) {
            let code = coarse_multipliers[template]
                .wrapping_mul(coarse)
                .wrapping_add(fine_multipliers[template].wrapping_mul(fine));
            *feature = mix(first[template]
                .wrapping_add(second[template])
                .wrapping_add(seeds[template])
                .wrapping_add(code));
        }
    }
}

/// The codes of a link: its side, and its side with its binned length. For the root, the word's position
/// stands for the length.
#[inline(always)]
pub fn codes(head: usize, word: usize) -> Codes {
    const BINS: [u8; 21] = {
        let mut bins = [0; 21];
        let mut distance = 0;
        let mut bin = 0;
        while distance < bins.len() {
            bin += (bin < DISTANCE_BINS.len() && DISTANCE_BINS[bin] == distance) as usize;
            bins[distance] = bin as u8;
            distance = distance + 1;
        }
        bins
    };
    let (side, distance) =
        if head == ROOT { (2, word) } else { (side(head, word) as u32, head.abs_diff(word)) };
    Codes { coarse: side, fine: side + 4 * u32::from(BINS[distance.min(BINS.len() - 1)]) }
}

/// A sentence as features see it.
#[derive(Default)]
pub struct Tokens {
    /// The atoms of the root, and then of each word.
    atoms: Vec<Atoms>,
    pub tags: Vec<Symbol>,
    /// For each earlier and later position, a bit for each tag that occurs between them.
    tags_between: Vec<u64>,
    /// For each position, how many earlier words have each tag bit, and how many are punctuation, modulo 256.
    counts_before: Vec<[u8; TAG_BITS + 1]>,
}

#[inline(always)]
fn tag_bit(tag: Symbol) -> usize {
    usize::from(tag) % TAG_BITS
}

impl Tokens {
    /// Starts a sentence. The atoms of the guide tree are zero until [`Self::guide`] is called.
    #[inline(always)]
    pub fn set(&mut self, words: &[Word], tags: &[Symbol]) {
        let len = tags.len();
        let tag = |position: usize| tags.get(position).map_or(1, |&tag| feature([tag.into()]));
        let word = |position: usize| words.get(position).map_or(1, |word| word.whole as u32);
        self.atoms.clear();
        self.atoms.push([2; ATOMS.len()]);
        self.atoms.extend((0..len).map(|position| {
            let mut atoms = [0; ATOMS.len()];
            let previous = position.wrapping_sub(1);
            let two_before = position.wrapping_sub(2);
            let stem = words[position].stem as u32;
            let ending = words[position].ending as u32;
            atoms[..GUIDE_ATOMS.start].copy_from_slice(&[
                word(position),
                stem,
                ending,
                tag(position),
                tag(previous),
                tag(position + 1),
                word(previous),
                word(position + 1),
                tag(two_before),
                tag(position + 2),
            ]);
            let Inflection { full_tag, features: [first, second] } = words[position].inflection;
            let neighbour =
                |position: usize| words.get(position).map_or(1, |word| word.inflection.features[0]);
            atoms[GUIDE_ATOMS.end..].copy_from_slice(&[
                full_tag,
                first,
                second,
                neighbour(previous),
                neighbour(position + 1),
            ]);
            atoms
        }));
        tags.clone_into(&mut self.tags);
        self.tags_between.resize(len * len, 0);
        self.counts_before.clear();
        let mut counts = [0_u8; TAG_BITS + 1];
        for (first, row) in self.tags_between.chunks_exact_mut(len).enumerate() {
            row.iter_mut().zip(tags).skip(first + 1).fold(0, |mask, (cell, tag)| {
                *cell = mask;
                mask | 1 << tag_bit(*tag)
            });
            self.counts_before.push(counts);
            let bit = tag_bit(tags[first]);
            counts[bit] = counts[bit].wrapping_add(1);
            counts[PUNCTUATION] = counts[PUNCTUATION].wrapping_add(words[first].punctuation.into());
        }
    }

    pub fn len(&self) -> usize {
        self.tags.len()
    }

    /// The word and the tag at a position, which may be [`ROOT`].
    #[inline(always)]
    pub fn word_and_tag(&self, position: usize) -> WordAndTag {
        let atoms = &self.atoms[position.wrapping_add(1)];
        WordAndTag { word: atoms[WORD_ATOM], tag: atoms[TAG_ATOM] }
    }

    /// Fills in the atoms of the guide tree from `heads`, which may have cycles or several roots.
    pub fn guide(&mut self, heads: &[usize]) {
        let mut outermost: Vec<[usize; 2]> = (0..heads.len()).map(|word| [word; 2]).collect();
        for (word, &head) in heads.iter().enumerate().filter(|&(_, &head)| head != ROOT) {
            let [leftmost, rightmost] = outermost[head];
            outermost[head] = [leftmost.min(word), rightmost.max(word)];
        }
        for (word, (outermost, &head)) in outermost.iter().zip(heads).enumerate() {
            let [left, right] = outermost.map(|dependent| {
                if dependent == word { WordAndTag::default() } else { self.word_and_tag(dependent) }
            });
            let parent = self.word_and_tag(head);
            let tag_and_side = parent.tag.wrapping_add(codes(head, word).coarse);
            self.atoms[word + 1][GUIDE_ATOMS].copy_from_slice(&[
                left.word,
                left.tag,
                right.word,
                right.tag,
                parent.word,
                tag_and_side,
            ]);
        }
    }

    /// Appends features of what stands between a head and a word. `seed` tells the stages apart.
    #[inline(always)]
    pub fn extend_between(&self, seed: u32, head: usize, word: usize, out: &mut Vec<u32>) {
        let head_tag = self.word_and_tag(head).tag;
        let tag = self.word_and_tag(word).tag;
        let side = codes(head, word).coarse;
        let (first, last) = if head == ROOT { (0, word) } else { (head.min(word), head.max(word)) };
        let tag_pair = feature([seed + side, head_tag, tag]);
        let mut tags = if first < last { self.tags_between[first * self.len() + last] } else { 0 };
        while tags != 0 {
            // The weights of one pair of tags lie close together.
            out.push(tag_pair.wrapping_add((tags.trailing_zeros() + 1) << 12));
            tags &= tags - 1;
        }
        let from = &self.counts_before[(first + usize::from(head != ROOT)).min(last)];
        let to = &self.counts_before[last];
        let count = |bit: usize| u32::from(to[bit].wrapping_sub(from[bit]).min(2));
        let [like_head, like_word] =
            [head, word].map(|end| self.tags.get(end).map_or(0, |tag| count(tag_bit(*tag))));
        out.push(mix(tag_pair.wrapping_add(1 + like_head + 3 * like_word + 9 * count(PUNCTUATION))));
    }
}
