//! Random aligned text, for the tests of several modules.

use proptest::prelude::*;

use super::extraction::{AlignedCorpus, Alignment};
use super::{SOURCE, TARGET};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::text::{Bitext, Block, TextOptions, read_pairs};

#[derive(Debug)]
pub struct SentencePair {
    /// The words of each side, as numbers of letters.
    words: [Vec<u8>; 2],
    pub links: Vec<[u8; 2]>,
}

#[derive(Debug)]
pub struct RandomCorpus {
    pub pairs: Vec<SentencePair>,
}

impl RandomCorpus {
    /// A few short sentence pairs over three words. The first words of a pair are linked, and so are the
    /// last.
    pub fn any() -> impl Strategy<Value = Self> {
        let sentence = || prop::collection::vec(0_u8..3, 1..6);
        let links = prop::collection::vec([0_u8..60, 0_u8..60], 0..4);
        let pair = ([sentence(), sentence()], links).prop_map(|(words, mut links)| {
            // Every length divides 60, so 59 becomes the last position.
            links.extend([[0, 0], [59, 59]]);
            links
                .iter_mut()
                .for_each(|link| *link = [SOURCE, TARGET].map(|side| link[side] % words[side].len() as u8));
            links.sort_unstable();
            links.dedup();
            SentencePair { words, links }
        });
        prop::collection::vec(pair, 2..8).prop_map(|pairs| Self { pairs })
    }

    pub fn lines(&self, side: usize) -> String {
        let line = |pair: &SentencePair| {
            pair.words[side]
                .iter()
                .flat_map(|word| [char::from(b'a' + word), ' '])
                .chain(['\n'])
                .collect::<String>()
        };
        self.pairs.iter().map(line).collect()
    }

    pub fn bitext(&self) -> Bitext {
        let mut sides = Default::default();
        let texts = [SOURCE, TARGET].map(|side| self.lines(side));
        let blocks = texts.each_ref().map(|text| Block::new(text));
        read_pairs(&mut sides, &blocks, TextOptions::default(), &Job::default()).unwrap();
        Bitext::new(sides, (0..self.pairs.len() as u32).collect())
    }

    pub fn aligned<'a>(&self, bitext: &'a Bitext) -> AlignedCorpus<'a> {
        let mut links = Ragged::default();
        self.pairs.iter().for_each(|pair| links.push(pair.links.iter().copied()));
        AlignedCorpus::new(bitext, Alignment { links, cepts: None }, &Job::default()).unwrap()
    }
}
