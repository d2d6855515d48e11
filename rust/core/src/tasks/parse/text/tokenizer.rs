//! A tokeniser and sentence splitter that learns from a treebank, by logistic regression at each gap.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::atoms::{Atom, Gap, cut_into_atoms, folded, is_letter};
use super::boundaries::{Lexicon, MAX_TOKEN_ATOMS, Matches, Question, Scan, token_key};
use super::written::{WrittenText, WrittenToken};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::exp32;
use crate::base::runtime::{Job, Random};
use crate::base::store::{Contents, ModelFile};
use crate::tasks::parse::table::HashedTable;
use crate::tasks::parse::weights::{AdaGrad, QuantizedWeights, Weights};
use crate::text::running::TextToken;

const PASSES: usize = 10;
/// In training, a token is known only if it occurs in another fold. So new text is like the training text.
const LEXICON_FOLDS: usize = 8;
/// Training text is cut after this many sentences, so that there are ends of paragraphs in any treebank.
const PASSAGE_SENTENCES: usize = 12;
/// Each visit leaves out this share of the features.
const DROPOUT: f64 = 0.2;
/// A rare kind of token is looked for if the treebank has this many: one with a space, or one inside a word.
const MIN_COUNT: usize = 5;
/// Inside a word, one in this many occurrences of two characters must also start a token.
const CUT_ONE_IN: usize = 50;

/// What a model file's description holds about the tokeniser.
#[derive(Clone, Serialize, Deserialize)]
pub struct TokenizerSettings {
    /// Whether a token may have a space inside, as in Vietnamese.
    joins_spaces: bool,
    /// The first two characters of the tokens that may start inside a run of letters, as `n't` does; sorted.
    inner_starts: Vec<[char; 2]>,
}

pub struct Tokenizer {
    pub settings: TokenizerSettings,
    lexicon: HashedTable,
    weights: QuantizedWeights,
}

/// The working memory of one thread.
#[derive(Default)]
pub struct Scratch {
    atoms: Vec<Atom>,
    matches: Vec<Matches>,
}

/// A question whose answer is known.
struct Example {
    odds: f32,
    answer: bool,
}

fn first_two(text: &str) -> [char; 2] {
    let mut signs = text.chars().map(|sign| if sign.is_whitespace() { ' ' } else { folded(sign) });
    [(); 2].map(|()| signs.next().unwrap_or(' '))
}

impl TokenizerSettings {
    fn of(WrittenText { text, tokens, .. }: &WrittenText) -> Self {
        let is_inner =
            |start: usize| text[..start].ends_with(is_letter) && text[start..].starts_with(is_letter);
        let mut cuts: BTreeMap<[char; 2], usize> = BTreeMap::new();
        for start in tokens.iter().map(|token| token.place.start).filter(|&start| is_inner(start)) {
            *cuts.entry(first_two(&text[start..])).or_default() += 1;
        }
        cuts.retain(|_, count| *count >= MIN_COUNT);
        let mut occurrences: HashMap<[char; 2], usize> = HashMap::default();
        for (start, _) in text.char_indices().filter(|&(start, _)| !cuts.is_empty() && is_inner(start)) {
            *occurrences.entry(first_two(&text[start..])).or_default() += 1;
        }
        cuts.retain(|start, count| *count * CUT_ONE_IN >= occurrences[start]);
        let with_spaces = tokens.iter().filter(|token| token.place.of(text).contains(char::is_whitespace));
        Self { joins_spaces: with_spaces.count() >= MIN_COUNT, inner_starts: cuts.into_keys().collect() }
    }

    #[inline(always)]
    fn cut_into_atoms(&self, text: &str, atoms: &mut Vec<Atom>) {
        if self.inner_starts.is_empty() {
            cut_into_atoms(text, |_| false, atoms);
        } else {
            cut_into_atoms(text, |rest| self.inner_starts.binary_search(&first_two(rest)).is_ok(), atoms);
        }
    }
}

/// Some sentences of the training text.
struct Passage<'a> {
    text: &'a str,
    atoms: Vec<Atom>,
    /// The true tokens, by their places in `text`.
    tokens: Vec<TextToken>,
    fold: u32,
}

impl<'a> Passage<'a> {
    fn new(text: &'a str, tokens: &[WrittenToken], settings: &TokenizerSettings, fold: usize) -> Self {
        let offset = tokens[0].place.start;
        let text = &text[offset..tokens[tokens.len() - 1].place.end];
        let shifted = |&WrittenToken { place, .. }: &WrittenToken| TextToken {
            start: place.start - offset,
            end: place.end - offset,
            ..place
        };
        let mut passage =
            Self { text, atoms: Vec::new(), tokens: tokens.iter().map(shifted).collect(), fold: 1 << fold };
        settings.cut_into_atoms(text, &mut passage.atoms);
        passage
    }

    /// The atoms of each token that has whole ones.
    fn atoms_of_tokens(&self) -> impl Iterator<Item = &[Atom]> {
        self.tokens.iter().filter_map(|token| {
            let first = self.atoms.binary_search_by_key(&token.start, |atom| atom.start).ok()?;
            let last = self.atoms.binary_search_by_key(&token.end, |atom| atom.end).ok()?;
            self.atoms.get(first..=last).filter(|atoms| !atoms.is_empty())
        })
    }
}

fn lexicon_of(passages: &[Passage]) -> HashedTable {
    let mut folds: BTreeMap<u64, u32> = BTreeMap::new();
    for passage in passages {
        let is_listed = |atoms: &&[Atom]| {
            (2..=MAX_TOKEN_ATOMS).contains(&atoms.len()) || (atoms.len() == 1 && atoms[0].is_lower())
        };
        for atoms in passage.atoms_of_tokens().filter(is_listed) {
            let mut key = token_key(None, &atoms[0]);
            for atom in &atoms[1..] {
                key = token_key(Some(key), atom);
                folds.entry(key).or_default();
            }
            *folds.entry(key).or_default() |= passage.fold;
        }
    }
    HashedTable::new(folds.into_iter().map(|(key, folds)| (key, folds as f32)).collect())
}

impl Tokenizer {
    pub fn train(written: &WrittenText, seed: u64, job: &Job) -> Result<Self> {
        let settings = TokenizerSettings::of(written);
        let passages: Vec<_> = written.passages(PASSAGE_SENTENCES).collect();
        let passage = |(number, tokens): (usize, &&[WrittenToken])| {
            Passage::new(&written.text, tokens, &settings, number * LEXICON_FOLDS / passages.len())
        };
        let mut passages: Vec<Passage> = passages.iter().enumerate().map(passage).collect();
        let lexicon = lexicon_of(&passages);

        let mut random = Random::new(seed, 100);
        let mut examples = Vec::new();
        let mut features = Ragged::default();
        for Passage { text, atoms, tokens, fold } in &mut passages {
            let token_before = |atom: &Atom| {
                let index = tokens.binary_search_by_key(&atom.start, |token| token.start).ok()?;
                tokens.get(index.checked_sub(1)?)
            };
            // Where sentences have no space between them, some writers put one.
            for atom in atoms.iter_mut().filter(|atom| atom.gap == Gap::None) {
                if token_before(atom).is_some_and(|token| token.ends_sentence) && random.uniform() < 0.3 {
                    atom.gap = Gap::Wider;
                }
            }
            let scan = Scan {
                text,
                atoms,
                lexicon: Lexicon { table: &lexicon, folds: !*fold },
                joins_spaces: settings.joins_spaces,
            };
            let answer = |question: Question| {
                let answer = token_before(&atoms[question.atom])
                    .is_some_and(|token| token.ends_sentence || !question.is_of_sentence);
                features.push(question.features.iter().copied());
                examples.push(Example { odds: question.odds, answer });
                answer
            };
            scan.split(answer, &mut Vec::new(), &mut Vec::new());
            job.check()?;
        }

        let distinct = features.items.iter().collect::<HashSet<_>>().len();
        let mut learner = AdaGrad::new(distinct.clamp(1 << 12, 1 << 21), 0.15);
        let mut order: Vec<usize> = (0..examples.len()).collect();
        let mut kept = Vec::new();
        for _ in 0..PASSES {
            random.shuffle(&mut order);
            for &number in &order {
                let Example { odds, answer } = examples[number];
                kept.clear();
                kept.extend(features[number].iter().filter(|_| random.uniform() >= DROPOUT));
                let residual =
                    f32::from(answer) - 1.0 / (1.0 + exp32((-odds - learner.sum(&kept)).clamp(-30.0, 30.0)));
                kept.iter()
                    .filter(|_| residual.abs() > 0.003)
                    .for_each(|&feature| learner.update(feature, 0, residual));
                learner.end_step();
                job.check()?;
            }
        }
        let weights: Vec<f32> =
            learner.averaged().iter().map(|weight| weight * (1.0 - DROPOUT) as f32).collect();
        Ok(Self { settings, lexicon, weights: QuantizedWeights::new(&weights) })
    }

    /// Replaces `tokens` with those of a paragraph.
    pub fn split(&self, text: &str, Scratch { atoms, matches }: &mut Scratch, tokens: &mut Vec<TextToken>) {
        dispatch(
            #[inline(always)]
            || {
                self.settings.cut_into_atoms(text, atoms);
                let lexicon = Lexicon { table: &self.lexicon, folds: u32::MAX };
                let scan = Scan { text, atoms, lexicon, joins_spaces: self.settings.joins_spaces };
                scan.split(
                    |question| question.odds + self.weights.sum(question.features) > 0.0,
                    matches,
                    tokens,
                );
            },
        );
    }

    pub fn parameters(&self) -> usize {
        self.weights.parameters() + self.lexicon.size()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.lexicon.write("tokenizer.lexicon", contents);
        self.weights.write("tokenizer", contents);
    }

    pub fn read(settings: TokenizerSettings, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            settings,
            lexicon: HashedTable::read("tokenizer.lexicon", file)?,
            weights: QuantizedWeights::read("tokenizer", file)?,
        })
    }
}
