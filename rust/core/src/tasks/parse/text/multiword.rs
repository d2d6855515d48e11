//! Multiword tokens, such as `don't` and `del`: an [`Edit`] turns a token into its words, apart by tabs.

use std::collections::{BTreeMap, BTreeSet};

use super::written::WrittenText;
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};
use crate::tasks::parse::edits::{Choice, Edit, EditIndex, best_choice, learn_choices};
use crate::tasks::parse::table::HashedTable;
use crate::tasks::parse::treebank::Treebank;
use crate::tasks::parse::weights::{QuantizedWeights, feature};
use crate::text::features::hash;
use crate::text::running::TextToken;
use crate::text::surface::recased;

/// An edit is tried on new tokens if this many different ones have it.
const MIN_TOKENS: usize = 3;

pub struct Multiwords {
    pub edits: Vec<Edit>,
    index: EditIndex,
    /// The treebank's words in lower case, where they are tokens of their own.
    words: HashedTable,
    weights: QuantizedWeights,
}

/// The working memory of one thread.
#[derive(Default)]
pub struct Scratch {
    folded: String,
    /// The edits that apply. The first candidate is to leave the token as it is, and has none.
    edits: Vec<u32>,
    candidates: Ragged<u32>,
    words: String,
}

/// Replaces `out` with `token` in lower case and with straight apostrophes.
fn fold(token: &str, out: &mut String) {
    out.clear();
    if token.is_ascii() {
        out.push_str(token);
        out.make_ascii_lowercase();
    } else {
        out.extend(
            token
                .chars()
                .map(|sign| if sign == '’' { '\'' } else { sign.to_lowercase().next().unwrap_or(sign) }),
        );
    }
}

fn folded(token: &str) -> String {
    let mut out = String::new();
    fold(token, &mut out);
    out
}

/// For each of the `words` of a `token`, the edit whose stem is in that word.
fn edits_of(token: &str, words: &str) -> Vec<Edit> {
    let of_host = |host: &str| {
        let start = host.as_ptr().addr() - words.as_ptr().addr();
        let edit = Edit::between(token, host);
        (!edit.is_whole).then(|| Edit {
            new_start: words[..start].to_owned() + &edit.new_start,
            new_end: edit.new_end.clone() + &words[start + host.len()..],
            ..edit
        })
    };
    words.split('\t').filter_map(of_host).collect()
}

impl Multiwords {
    /// `None` if the treebank has no multiword token.
    pub fn train(treebank: &Treebank, seed: u64, job: &Job) -> Result<Option<Self>> {
        let WrittenText { text, tokens, .. } = &treebank.written;
        let expansion = |index: usize| {
            let words = tokens[index].words.clone().map(|position| folded(treebank.word(position)));
            (words.len() > 1)
                .then(|| (folded(tokens[index].place.of(text)), words.collect::<Vec<_>>().join("\t")))
        };
        let distinct: BTreeSet<_> = (0..tokens.len()).filter_map(expansion).collect();
        if distinct.is_empty() {
            return Ok(None);
        }
        let mut counts: BTreeMap<Edit, usize> = BTreeMap::new();
        distinct
            .iter()
            .flat_map(|(token, words)| edits_of(token, words))
            .for_each(|edit| *counts.entry(edit).or_default() += 1);
        let commonest = |(token, words): &(String, String)| {
            let general = edits_of(token, words)
                .into_iter()
                .filter(|edit| counts[edit] >= MIN_TOKENS && edit.removed() > 0);
            general.max_by_key(|edit| counts[edit]).unwrap_or_else(|| Edit::whole(token, words))
        };
        let edit_of: BTreeMap<_, Edit> = distinct.iter().map(|pair| (pair, commonest(pair))).collect();
        let edits: Vec<Edit> = edit_of.values().cloned().collect::<BTreeSet<_>>().into_iter().collect();

        let mut word_counts: BTreeMap<u64, f32> = BTreeMap::new();
        for token in tokens.iter().filter(|token| token.words.len() == 1) {
            *word_counts.entry(hash(folded(token.place.of(text)).as_bytes())).or_default() += 1.0;
        }
        // A word that occurs once would be known only because it is the training text.
        let words = HashedTable::new(word_counts.into_iter().filter(|&(_, count)| count > 1.0).collect());
        let mut model =
            Self { index: EditIndex::new(&edits), edits, words, weights: learn_choices(&[], seed, job)? };
        let places: Vec<TextToken> = tokens.iter().map(|token| token.place).collect();
        let mut scratch = Scratch::default();
        let mut choice = |index: usize| {
            model.find_candidates(text, &places, index, &mut scratch).then_some(())?;
            let right = match expansion(index) {
                Some(pair) => {
                    1 + scratch.edits.iter().position(|&id| model.edits[id as usize] == edit_of[&pair])?
                }
                None => 0,
            };
            Some(Choice { candidates: scratch.candidates.clone(), right })
        };
        let choices: Vec<Choice> = (0..tokens.len()).filter_map(&mut choice).collect();
        model.weights = learn_choices(&choices, seed, job)?;
        Ok(Some(model))
    }

    /// Fills `scratch` with the ways to read a token. Returns whether any edit applies.
    #[inline]
    fn find_candidates(&self, text: &str, tokens: &[TextToken], index: usize, scratch: &mut Scratch) -> bool {
        let Scratch { folded, edits, candidates, words } = scratch;
        let written = tokens[index].of(text);
        fold(written, folded);
        edits.clear();
        edits.extend(self.index.applying(&self.edits, folded).map(|(id, _)| id));
        if edits.is_empty() || written.contains(char::is_whitespace) {
            return false;
        }
        let [previous, next] = [index.wrapping_sub(1), index + 1].map(|index| {
            fold(tokens.get(index).map_or("", |token| token.of(text)), words);
            let bytes = words.as_bytes();
            Neighbour { word: hash(bytes) as u32, end: hash(&bytes[bytes.len().saturating_sub(2)..]) as u32 }
        });
        let token = hash(folded.as_bytes());
        let is_known = |word: u64| u32::from(self.words.get(word).is_some());
        let is_capitalised = u32::from(written.starts_with(char::is_uppercase));
        candidates.clear();
        candidates.push([feature([0, token as u32]), feature([1, is_known(token)])]);
        for &id in &*edits {
            let stem = self.edits[id as usize].stem(folded).unwrap_or_default().as_bytes();
            let edge = |len: usize| hash(&stem[stem.len().saturating_sub(len)..]) as u32;
            let start = |len: usize| hash(&stem[..len.min(stem.len())]) as u32;
            let known = 2 * is_known(hash(stem)) + is_known(token);
            let token = token as u32;
            let atoms = [
                0,
                token,
                known,
                edge(1),
                edge(2),
                edge(4),
                start(2),
                start(4),
                is_capitalised,
                stem.len().min(6) as u32,
            ];
            let context = [previous.word, previous.end, next.word, next.end];
            let of_atoms =
                (2..).zip(atoms.into_iter().chain(context)).map(|(kind, atom)| feature([kind, id, atom]));
            let of_token = (20..).zip(context).map(|(kind, atom)| feature([kind, id, token, atom]));
            candidates.push(of_atoms.chain(of_token).chain([feature([30, known])]));
        }
        true
    }

    /// The words of a token, apart by tabs, if it has several.
    #[inline]
    pub fn expand<'s>(
        &self,
        text: &str,
        tokens: &[TextToken],
        index: usize,
        scratch: &'s mut Scratch,
    ) -> Option<&'s str> {
        self.find_candidates(text, tokens, index, scratch).then_some(())?;
        let edit = &self.edits
            [scratch.edits[best_choice(&self.weights, &scratch.candidates)?.checked_sub(1)?] as usize];
        let Scratch { folded, words, .. } = scratch;
        edit.write(edit.stem(folded)?, words);
        let written = tokens[index].of(text);
        if words.chars().filter(|&sign| sign != '\t').eq(folded.chars()) {
            let mut signs = written.chars();
            *words = words
                .chars()
                .filter_map(|sign| if sign == '\t' { Some(sign) } else { signs.next() })
                .collect();
        } else if written.starts_with(char::is_uppercase) {
            *words = if written.ends_with(char::is_uppercase) {
                words.to_uppercase()
            } else {
                recased(words, true)
            };
        }
        Some(words)
    }

    pub fn parameters(&self) -> usize {
        self.weights.parameters() + self.words.size()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.words.write("multiwords.words", contents);
        self.weights.write("multiwords", contents);
    }

    pub fn read(edits: Vec<Edit>, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            index: EditIndex::new(&edits),
            edits,
            words: HashedTable::read("multiwords.words", file)?,
            weights: QuantizedWeights::read("multiwords", file)?,
        })
    }
}

/// Hashes of the token before or after.
#[derive(Clone, Copy)]
struct Neighbour {
    word: u32,
    end: u32,
}
