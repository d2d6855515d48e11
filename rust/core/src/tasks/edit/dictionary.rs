//! What training tells of each word: its usual capitals, its cluster, and whether it is a filler.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::align::{Example, Pair, Shape, each_example};
use super::english::UNITS;
use super::letters::is_boundary;
use super::spoken::{Replacement, Word};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile};
use crate::learn::cluster::Clusters;
use crate::text::{Interner, UNKNOWN, Vocabulary, WordId};

/// A word is *lone* if it is in only one stretch of the text, of this share of it or else so many words. In training
/// it stands for those that will be unknown.
const STRETCH: [usize; 2] = [8, 200];
const FILLER: u32 = 1 << 16;
const COMMON: u32 = 1 << 17;
const LONE: u32 = 1 << 18;

/// What is known of a word. The default is that of an unknown one.
#[derive(Clone, Copy, Default)]
pub struct Entry<'a> {
    pub id: WordId,
    /// Empty if that is its folded form.
    pub usual: &'a str,
    /// Its cluster from 1 up, and the flags.
    bits: u32,
}

impl Entry<'_> {
    /// 0 for a rare word.
    #[inline]
    pub fn cluster(self) -> u32 {
        self.bits & 0xfff
    }

    /// Whether it is mostly deleted.
    #[inline]
    pub fn is_filler(self) -> bool {
        self.bits & FILLER != 0
    }

    /// Whether it was written more than once.
    #[inline]
    pub fn is_common(self) -> bool {
        self.bits & COMMON != 0
    }
}

/// How often each word was written in each way, where its place did not decide that.
#[derive(Default)]
pub struct Spellings<'a>(HashMap<String, BTreeMap<&'a str, u32>>);

impl<'a> Spellings<'a> {
    pub fn add(&mut self, example: &Example<'a>) {
        for (at, (word, look)) in example.words.iter().zip(&example.looks).enumerate() {
            let is_first =
                || (at == 0 || is_boundary(&look.gap)) && !look.text.chars().skip(1).any(char::is_uppercase);
            if look.shape == Shape::Word && !look.in_heading && !is_first() {
                match self.0.get_mut(&*word.folded) {
                    Some(own) => *own.entry(look.text).or_default() += 1,
                    None => _ = self.0.insert(word.folded.to_string(), [(look.text, 1)].into()),
                }
            }
        }
    }

    /// The commonest way, for the words where that is not the folded form.
    pub fn usual(&self) -> BTreeMap<&str, &'a str> {
        let best = |own: &BTreeMap<&'a str, u32>| own.iter().max_by_key(|own| own.1).map_or("", |own| *own.0);
        self.0.iter().map(|(word, own)| (&**word, best(own))).filter(|own| own.0 != own.1).collect()
    }
}

#[derive(Clone, Copy, Default)]
struct Tally {
    spoken: u32,
    deleted: u32,
    written: u32,
    /// Its first and last place in the text, from 1 up.
    places: [usize; 2],
}

/// The folded words of both sides.
#[derive(Clone)]
pub struct Dictionary {
    words: Vocabulary,
    forms: Vocabulary,
    /// The usual form and the bits of each word.
    entries: Array<[u32; 2]>,
}

impl Dictionary {
    /// With up to so many clusters, or none. Also tells whether the documents abbreviate units.
    pub fn train(pairs: &[Pair], clusters: usize, seed: u64, job: &Job) -> Result<(Self, bool)> {
        let (mut words, mut tallies, mut spellings) =
            (Interner::default(), Vec::<Tally>::new(), Spellings::default());
        let (mut sentences, mut total, mut units) = (Ragged::default(), 0, 0_i64);
        job.begin("counting words", pairs.len());
        each_example(
            pairs,
            job,
            |example| example,
            |example| {
                spellings.add(&example);
                let mut tally = |word: &Word, at: usize, count: &dyn Fn(&mut Tally)| -> Result<WordId> {
                    let id = words.intern(word.folded.as_bytes())?;
                    tallies.resize(words.size(), Tally::default());
                    let (own, here) = (&mut tallies[id as usize], total + 1 + at);
                    own.places = [
                        if own.places[0] == 0 { here } else { own.places[0].min(here) },
                        own.places[1].max(here),
                    ];
                    count(own);
                    Ok(id)
                };
                for (at, (word, replacement)) in example.spoken.iter().zip(&example.replacements).enumerate()
                {
                    let deleted = u32::from(*replacement == Replacement::Delete);
                    tally(word, at, &|own| {
                        (own.spoken, own.deleted) = (own.spoken + 1, own.deleted + deleted);
                    })?;
                    if unit(&example.spoken, at).is_some() {
                        units += if matches!(replacement, Replacement::Text(_)) { 1 } else { -1 };
                    }
                }
                for word in &example.words[..example.words.len() - 1] {
                    sentences.items.push(tally(word, word.origin as usize, &|own| own.written += 1)?);
                }
                sentences.close();
                total += example.spoken.len();
                Ok(())
            },
        )?;
        let counts: Vec<u32> = tallies.iter().map(|own| own.written).collect();
        let classes = if clusters == 0 {
            vec![0; counts.len()]
        } else {
            Clusters::of_items(sentences.lists(), &counts, clusters, seed, job)?
        };
        let (ranked, usual) = (words.ranked(|id| tallies[id as usize].spoken), spellings.usual());
        let (vocabulary, new_ids) = words.finish(&ranked);
        let (mut forms, mut entries) = (Interner::default(), vec![[UNKNOWN, 0]; vocabulary.size()]);
        for old in ranked {
            let (id, own) = (new_ids[old as usize], tallies[old as usize]);
            let form =
                usual.get(vocabulary.word(id)).map_or(Ok(UNKNOWN), |form| forms.intern(form.as_bytes()))?;
            let flags = [
                (FILLER, own.deleted >= 3 && 3 * own.deleted > 2 * own.spoken),
                (COMMON, own.written > 1),
                (LONE, own.places[1] - own.places[0] < (total / STRETCH[0]).max(STRETCH[1].min(total / 4))),
            ];
            let cluster = if own.written > 1 && !flags[2].1 { classes[old as usize] + 1 } else { 0 };
            entries[id as usize] =
                [form, flags.iter().fold(cluster, |bits, own| if own.1 { bits | own.0 } else { bits })];
        }
        Ok((Self { words: vocabulary, forms: forms.finish_in_order(), entries: entries.into() }, units > 0))
    }

    /// The number of ids.
    pub fn size(&self) -> usize {
        self.words.size()
    }

    #[inline]
    pub fn get(&self, folded: &str) -> Entry<'_> {
        let id = self.words.id(folded);
        let [form, bits] = self.entries.get(id as usize).copied().unwrap_or_default();
        Entry { id, usual: if form == UNKNOWN { "" } else { self.forms.word(form) }, bits }
    }

    /// Fills in the entries of an example. Lone words lose their usual form if they are to `seem_new`.
    pub fn annotate<'a>(&'a self, mut example: Example<'a>, seem_new: bool) -> Example<'a> {
        for word in example.spoken.iter_mut().chain(&mut example.words) {
            word.entry = self.get(&word.folded);
            if seem_new && word.entry.bits & LONE != 0 {
                word.entry.usual = "";
            }
        }
        example
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.words.write_as("words", contents);
        self.forms.write_as("forms", contents);
        contents.add("entries", &self.entries);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self {
            words: Vocabulary::read_as("words", file)?,
            forms: Vocabulary::read_as("forms", file)?,
            entries: file.array("entries")?,
        })
    }
}

/// The symbol of the word `at`, if that is a unit after a number.
#[inline]
pub fn unit(words: &[Word], at: usize) -> Option<&'static str> {
    let word = &words[at].folded;
    let name = words[..at]
        .last()
        .filter(|before| before.lexeme.is_number())
        .map(|_| word.strip_suffix('s').unwrap_or(word))?;
    UNITS.iter().find(|own| own.0 == name).map(|own| own.1)
}
