//! The training text with its word alignment, and what follows from the alignment for each word.

use foldhash::HashMap;

use super::cepts::{Cept, attach_leftover_words, connected_cepts, links_within};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;
use crate::tasks::translate::span::{Mask, positions};
use crate::tasks::translate::{SOURCE, TARGET, TokenId};
use crate::text::features::extend;
use crate::text::{BEGIN, Bitext, WordId};

/// The empty word, which an unaligned word is taken to translate. No sentence holds this id.
pub const NULL_WORD: WordId = BEGIN;

/// The links of one sentence pair.
#[derive(Default)]
pub struct AlignmentMatrix {
    /// For each side and word, the positions on the other side that the word is linked to.
    pub partners: [Vec<Mask>; 2],
}

impl AlignmentMatrix {
    /// Replaces the matrix with the `links` between sentences of these `lengths`.
    pub fn set(&mut self, lengths: [usize; 2], links: &[[u8; 2]]) {
        for (side, partners) in self.partners.iter_mut().enumerate() {
            partners.clear();
            partners.resize(lengths[side], 0);
            links.iter().for_each(|link| partners[usize::from(link[side])] |= 1 << link[1 - side]);
        }
    }
}

/// The word alignment of each sentence pair that is trained on.
pub struct Alignment {
    /// Each link is a source position and a target position.
    pub links: Ragged<[u8; 2]>,
    /// The cepts, if they come from factorisation. Otherwise they are the connected components of the links.
    pub cepts: Option<Ragged<Cept>>,
}

impl Alignment {
    /// The alignment in which every word has a cept, and is linked to all of its other side. The lexical weights
    /// of a library of cepts then follow its cepts.
    pub fn as_whole_cepts(&self, bitext: &Bitext, job: &Job) -> Result<Self> {
        let mut links = Ragged::default();
        let mut matrix = AlignmentMatrix::default();
        for (sentence, &pair) in bitext.used.iter().enumerate() {
            let lengths = bitext.pair(pair).map(<[_]>::len);
            matrix.set(lengths, &self.links[sentence]);
            let mut cepts = self
                .cepts
                .as_ref()
                .map_or_else(|| connected_cepts(&matrix), |cepts| cepts[sentence].to_vec());
            attach_leftover_words(&mut cepts, lengths);
            links.push(links_within(&cepts));
            job.check()?;
        }
        Ok(Self { links, cepts: None })
    }
}

/// What one word of the text adds to the scores of a phrase that holds it.
#[derive(Clone, Copy, Default)]
pub struct LexicalScores {
    /// The logarithm of its factor in the lexical weight (Koehn, Och and Marcu 2003): the mean of its
    /// probabilities given each word that it is linked to, or else its probability given the null word.
    pub log_weight: f32,
    /// 1 if it has no link, and otherwise 0.
    pub unlinked: f32,
}

/// A target word together with the source words that it is linked to.
#[derive(Clone, Copy)]
pub struct BilingualToken {
    pub word: WordId,
    /// The first of the source words, or [`NULL_WORD`].
    pub first_source_word: WordId,
}

/// Sentence pairs are numbered here in the order of `bitext.used`.
pub struct AlignedCorpus<'a> {
    pub bitext: &'a Bitext,
    pub alignment: Alignment,
    /// For each side, sentence and word.
    pub lexical_scores: [Ragged<LexicalScores>; 2],
    /// The target sentences as tokens.
    pub target_tokens: Ragged<TokenId>,
    /// What each token stands for.
    pub bilingual_tokens: Vec<BilingualToken>,
}

impl<'a> AlignedCorpus<'a> {
    pub fn new(bitext: &'a Bitext, alignment: Alignment, job: &Job) -> Result<Self> {
        job.begin("weighing words", 2 * alignment.links.size());
        let for_each_sentence = |visit: &mut dyn FnMut([&[WordId]; 2], &AlignmentMatrix)| {
            let mut matrix = AlignmentMatrix::default();
            bitext.used.iter().zip(alignment.links.lists()).try_for_each(|(&pair, links)| {
                matrix.set(bitext.pair(pair).map(<[_]>::len), links);
                visit(bitext.pair(pair), &matrix);
                job.advance(1)
            })
        };

        // The first pass counts the links of each pair of words and of each word, and numbers the tokens.
        let mut link_counts: HashMap<[WordId; 2], f32> = HashMap::default();
        let mut link_totals = bitext.counts.each_ref().map(|counts| vec![0.0_f64; counts.len()]);
        let mut token_ids = HashMap::default();
        let mut target_tokens = Ragged::default();
        let mut bilingual_tokens = Vec::new();
        for_each_sentence(&mut |[source, target], AlignmentMatrix { partners }| {
            let mut count_link = |words: [WordId; 2]| {
                *link_counts.entry(words).or_default() += 1.0;
                (0..2).for_each(|side| link_totals[side][words[side] as usize] += 1.0);
            };
            for (&word, _) in source.iter().zip(&partners[SOURCE]).filter(|&(_, &linked)| linked == 0) {
                count_link([word, NULL_WORD]);
            }
            for (&word, &linked) in target.iter().zip(&partners[TARGET]) {
                let source_words = positions(linked).map(|position| source[position]);
                for source_word in source_words.clone().chain((linked == 0).then_some(NULL_WORD)) {
                    count_link([source_word, word]);
                }
                let key = source_words.clone().map(u64::from).fold(extend(1, word.into()), extend);
                target_tokens.items.push(*token_ids.entry(key).or_insert_with(|| {
                    let first_source_word = source_words.clone().next().unwrap_or(NULL_WORD);
                    bilingual_tokens.push(BilingualToken { word, first_source_word });
                    bilingual_tokens.len() as TokenId - 1
                }));
            }
            target_tokens.close();
        })?;

        let mut lexical_scores = [Ragged::default(), Ragged::default()];
        for_each_sentence(&mut |words, AlignmentMatrix { partners }| {
            for (side, scores) in lexical_scores.iter_mut().enumerate() {
                scores.push(words[side].iter().zip(&partners[side]).map(|(&word, &linked)| {
                    let probability_given = |partner: WordId| {
                        link_counts[&if side == SOURCE { [word, partner] } else { [partner, word] }]
                            / link_totals[1 - side][partner as usize] as f32
                    };
                    if linked == 0 {
                        return LexicalScores {
                            log_weight: ln32(probability_given(NULL_WORD)),
                            unlinked: 1.0,
                        };
                    }
                    let sum: f32 =
                        positions(linked).map(|position| probability_given(words[1 - side][position])).sum();
                    LexicalScores { log_weight: ln32(sum / linked.count_ones() as f32), unlinked: 0.0 }
                }));
            }
        })?;
        Ok(Self { bitext, alignment, lexical_scores, target_tokens, bilingual_tokens })
    }

    /// The number of sentence pairs.
    pub fn sentence_count(&self) -> usize {
        self.alignment.links.size()
    }

    /// The source words and the target words of a sentence pair.
    #[inline(always)]
    pub fn words(&self, sentence: usize) -> [&[WordId]; 2] {
        self.bitext.pair(self.bitext.used[sentence])
    }

    /// Sets `matrix` to the links of a sentence pair.
    pub fn load_links(&self, sentence: usize, matrix: &mut AlignmentMatrix) {
        matrix.set(self.words(sentence).map(<[_]>::len), &self.alignment.links[sentence]);
    }

    /// The cepts of a sentence pair, if they come from factorisation.
    pub fn cepts(&self, sentence: usize) -> Option<&[Cept]> {
        self.alignment.cepts.as_ref().map(|cepts| &cepts[sentence])
    }
}
