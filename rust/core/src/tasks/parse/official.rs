//! The scores of the `CoNLL` 2018 shared task (Zeman et al. 2018), for trees from running text.
//!
//! The text is split anew, so the words must first be aligned. Tokens are the same if they have the same
//! characters of the text. Where either side has a multiword token, words are aligned by the longest common
//! subsequence of their forms.

use std::ops::Range;

use serde::Serialize;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use super::chart::ROOT;
use super::text::WrittenToken;
use super::treebank::Treebank;
use super::{Parser, Request};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::conllu::{BLANK, annotations};
use crate::text::Block;
use crate::text::running::is_separator;
use crate::text::words::normalize::composed;

const CONTENT_RELATIONS: &str = "acl advcl advmod amod appos ccomp compound conj csubj dep discourse dislocated expl fixed \
    flat goeswith iobj list nmod nsubj nummod obj obl orphan parataxis reparandum root vocative xcomp";
const FUNCTION_RELATIONS: &str = "aux case cc clf cop det mark";
const UNIVERSAL_FEATURES: &str = "Abbr Animacy Aspect Case Definite Degree Evident Foreign Gender Mood NumType Number Person \
    Polarity Polite Poss PronType Reflex Tense VerbForm Voice";

/// The counts behind one F1.
#[derive(Clone, Copy, Serialize)]
pub struct Agreement {
    correct: usize,
    predicted: usize,
    gold: usize,
}

/// A score's name, and its counts.
pub type Measure = (&'static str, Agreement);

fn is_among(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| listed == name)
}

/// A word, with its token's place among the characters that are not spaces.
struct PlacedWord<'a> {
    place: Range<usize>,
    is_in_multiword: bool,
    /// The position of its head.
    head: Option<usize>,
    /// Without its subtype.
    relation: &'a str,
    /// Its universal features, sorted.
    features: Vec<&'a str>,
    /// The positions of the function words below it.
    function_words: Vec<usize>,
}

/// The true trees or the predicted ones.
struct Side<'a> {
    treebank: &'a Treebank,
    tokens: Vec<Range<usize>>,
    sentences: Vec<Range<usize>>,
    words: Vec<PlacedWord<'a>>,
}

impl<'a> Side<'a> {
    fn new(treebank: &'a Treebank) -> Self {
        let mut side = Self { treebank, tokens: Vec::new(), sentences: Vec::new(), words: Vec::new() };
        let mut end = 0;
        let mut first_word = 0;
        for WrittenToken { place: token, words } in &treebank.written.tokens {
            let form = composed(token.of(&treebank.written.text).into());
            let place = end..end + form.chars().filter(|&sign| !is_separator(sign)).count();
            end = place.end;
            for position in words.clone() {
                let is_universal = |feature: &&str| {
                    is_among(UNIVERSAL_FEATURES, feature.split('=').next().unwrap_or_default())
                };
                let mut features: Vec<_> =
                    annotations(treebank.features.cell(position)).filter(is_universal).collect();
                features.sort_unstable();
                side.words.push(PlacedWord {
                    place: place.clone(),
                    is_in_multiword: words.len() > 1,
                    head: Some(treebank.heads[position])
                        .filter(|&head| head != ROOT)
                        .map(|head| first_word + head),
                    relation: treebank.relations.cell(position).split(':').next().unwrap_or_default(),
                    features,
                    function_words: Vec::new(),
                });
            }
            side.tokens.push(place);
            if token.ends_sentence {
                side.sentences.push(side.sentences.last().map_or(0, |sentence| sentence.end)..end);
                first_word = words.end;
            }
        }
        for position in 0..side.words.len() {
            let PlacedWord { head, relation, .. } = side.words[position];
            if let Some(head) = head.filter(|_| is_among(FUNCTION_RELATIONS, relation)) {
                side.words[head].function_words.push(position);
            }
        }
        side
    }

    fn folded_forms(&self, words: Range<usize>) -> Vec<String> {
        let is_space = |sign: char| sign.general_category() == GeneralCategory::SpaceSeparator;
        words.map(|word| self.treebank.word(word).replace(is_space, "").to_lowercase()).collect()
    }
}

/// For each predicted word, the position of the true word that it stands for.
fn align(gold: &Side, predicted: &Side) -> Vec<Option<usize>> {
    let mut aligned = vec![None; predicted.words.len()];
    let sides = [&gold.words, &predicted.words];
    let mut next = [0, 0];
    while let [Some(true_word), Some(word)] = [0, 1].map(|side| sides[side].get(next[side])) {
        if true_word.is_in_multiword || word.is_in_multiword {
            let (leading, other, other_side) =
                if true_word.is_in_multiword { (true_word, word, 1) } else { (word, true_word, 0) };
            next[other_side] +=
                usize::from(!other.is_in_multiword && other.place.start < leading.place.start);
            let first = next;
            // The stretch grows until no multiword token of either side reaches out of it.
            let mut end = leading.place.end;
            loop {
                let waiting = [0, 1].map(|side| sides[side].get(next[side]));
                let is_inside = |word: &&PlacedWord| {
                    if word.is_in_multiword { word.place.start < end } else { word.place.end <= end }
                };
                if !waiting.iter().flatten().any(is_inside) {
                    break;
                }
                let start = |side: usize| waiting[side].map_or(usize::MAX, |word| word.place.start);
                let side = usize::from(start(1) < start(0));
                end = waiting[side]
                    .filter(|word| word.is_in_multiword)
                    .map_or(end, |word| end.max(word.place.end));
                next[side] += 1;
            }
            let pairs = common_subsequence(
                &gold.folded_forms(first[0]..next[0]),
                &predicted.folded_forms(first[1]..next[1]),
            );
            pairs
                .into_iter()
                .for_each(|[in_gold, index]| aligned[first[1] + index] = Some(first[0] + in_gold));
        } else if true_word.place == word.place {
            aligned[next[1]] = Some(next[0]);
            next = next.map(|index| index + 1);
        } else {
            next[usize::from(word.place.start < true_word.place.start)] += 1;
        }
    }
    aligned
}

/// The indices in both lists of each item of a longest common subsequence.
fn common_subsequence(first: &[String], second: &[String]) -> Vec<[usize; 2]> {
    let mut lengths = vec![vec![0; second.len() + 1]; first.len() + 1];
    for (i, j) in (0..first.len()).rev().flat_map(|i| (0..second.len()).rev().map(move |j| (i, j))) {
        lengths[i][j] = if first[i] == second[j] {
            1 + lengths[i + 1][j + 1]
        } else {
            lengths[i + 1][j].max(lengths[i][j + 1])
        };
    }
    let mut pairs = Vec::new();
    let [mut i, mut j] = [0, 0];
    while i < first.len() && j < second.len() {
        let is_match = first[i] == second[j];
        let skips_first = lengths[i][j] == lengths[i + 1][j];
        pairs.extend(is_match.then_some([i, j]));
        i += usize::from(is_match || skips_first);
        j += usize::from(is_match || !skips_first);
    }
    pairs
}

fn span_agreement(gold: &[Range<usize>], predicted: &[Range<usize>]) -> Agreement {
    let is_true = |span: &&Range<usize>| {
        gold.binary_search_by_key(&(span.start, span.end), |span| (span.start, span.end)).is_ok()
    };
    Agreement {
        correct: predicted.iter().filter(is_true).count(),
        predicted: predicted.len(),
        gold: gold.len(),
    }
}

fn compare(gold: &Side, predicted: &Side) -> Vec<Measure> {
    let aligned = align(gold, predicted);
    let truth = gold.treebank;
    let guess = predicted.treebank;
    // Each test takes the positions of a true word and of a predicted one.
    let upos = |a: usize, b: usize| truth.upos.cell(a) == guess.upos.cell(b);
    let xpos = |a: usize, b: usize| truth.xpos.cell(a) == guess.xpos.cell(b);
    let features = |a: usize, b: usize| gold.words[a].features == predicted.words[b].features;
    let lemma = |a: usize, b: usize| [BLANK, guess.lemmas.cell(b)].contains(&truth.lemmas.cell(a));
    let head = |a: usize, b: usize| {
        gold.words[a].head.map(Some) == predicted.words[b].head.map(|head| aligned[head])
    };
    let relation = |a: usize, b: usize| gold.words[a].relation == predicted.words[b].relation;
    let link = |a: usize, b: usize| head(a, b) && relation(a, b);
    let function_words = |a: usize, b: usize| {
        let (true_words, words) = (&gold.words[a].function_words, &predicted.words[b].function_words);
        let agree = |(&a, &b): (&usize, &usize)| {
            aligned[b] == Some(a) && relation(a, b) && upos(a, b) && features(a, b)
        };
        true_words.len() == words.len() && true_words.iter().zip(words).all(agree)
    };
    let agreement = |is_of_content: bool, test: &dyn Fn(usize, usize) -> bool| {
        let counts = |word: &&PlacedWord| !is_of_content || is_among(CONTENT_RELATIONS, word.relation);
        let is_right = |&(word, true_word): &(usize, &Option<usize>)| {
            true_word.is_some_and(|true_word| counts(&&gold.words[true_word]) && test(true_word, word))
        };
        Agreement {
            correct: aligned.iter().enumerate().filter(is_right).count(),
            predicted: predicted.words.iter().filter(counts).count(),
            gold: gold.words.iter().filter(counts).count(),
        }
    };
    vec![
        ("Tokens", span_agreement(&gold.tokens, &predicted.tokens)),
        ("Sentences", span_agreement(&gold.sentences, &predicted.sentences)),
        ("Words", agreement(false, &|_, _| true)),
        ("UPOS", agreement(false, &upos)),
        ("XPOS", agreement(false, &xpos)),
        ("UFeats", agreement(false, &features)),
        ("AllTags", agreement(false, &|a, b| upos(a, b) && xpos(a, b) && features(a, b))),
        ("Lemmas", agreement(false, &lemma)),
        ("UAS", agreement(false, &head)),
        ("LAS", agreement(false, &link)),
        ("CLAS", agreement(true, &link)),
        ("MLAS", agreement(true, &|a, b| link(a, b) && upos(a, b) && features(a, b) && function_words(a, b))),
        ("BLEX", agreement(true, &|a, b| link(a, b) && lemma(a, b))),
    ]
}

impl Parser {
    /// Parses the running text of a treebank, and compares the result with its trees.
    pub fn score_from_text(&self, gold: &Treebank, job: &Job) -> Result<Vec<Measure>> {
        let request = Request { use_tags: false, posteriors: false, max_length: Request::MAX_LENGTH };
        let mut predicted = Treebank::new(true);
        for piece in self.run_on_text(&Block::new(&gold.written.text), Some(request), job)? {
            predicted.read(&Block::new(&String::from_utf8_lossy(&piece)), true, job)?;
        }
        Ok(compare(&Side::new(gold), &Side::new(&predicted)))
    }
}
