//! The members of sets of confusable words in a line, and the contexts that they are judged by.

use std::collections::HashMap;
use std::ops::Range;

use crate::learn::cluster::Clusters;
use crate::text::features::CLUSTERS;
use crate::text::words::version1::split as split_words;
use crate::{Error, Result};

/// The number of tokens on each side of a member that its context has.
const WINDOW: usize = 9;

/// Finds the members of the sets in a line.
pub struct MemberFinder {
    pub sets: Vec<Vec<String>>,
    /// The set of each word, and the word's index in that set.
    members: HashMap<String, (usize, usize), foldhash::fast::FixedState>,
}

/// One member in a line.
pub struct Occurrence<'a> {
    pub span: Range<usize>,
    pub set: usize,
    pub member: usize,
    pub context: &'a str,
}

/// Appends `word` in lower case and NFC, with straight apostrophes.
fn fold(word: &str, folded: &mut String) {
    if word.is_ascii() {
        let start = folded.len();
        folded.push_str(word);
        folded[start..].make_ascii_lowercase();
    } else {
        let lower = word.to_lowercase();
        folded.extend(
            unicode_normalization::UnicodeNormalization::nfc(&*lower)
                .map(|c| if c == '’' { '\'' } else { c }),
        );
    }
}

impl MemberFinder {
    pub fn new(mut sets: Vec<Vec<String>>) -> Result<Self> {
        let mut members = HashMap::default();
        for (number, set) in sets.iter_mut().enumerate() {
            if set.len() < 2 {
                return Err(Error::Input(format!("the set {set:?} needs at least two words")));
            }
            for (member, word) in set.iter_mut().enumerate() {
                let written = std::mem::take(word);
                let mut token_lengths = Vec::new();
                fold(&written, word);
                split_words(word, |start, end| token_lengths.push(end - start));
                if token_lengths != [word.len()] || members.insert(word.clone(), (number, member)).is_some() {
                    return Err(Error::Input(format!(
                        "{written:?} must be a single word, and in only one set"
                    )));
                }
            }
        }
        Ok(Self { sets, members })
    }

    /// Calls `each` with every member in `line`, and returns the whole line as contexts read it.
    /// In a context, every member of a set reads as the first, so that one mistake causes no other.
    pub fn each(&self, line: &str, mut each: impl FnMut(Occurrence) -> Result<()>) -> Result<String> {
        let mut words = String::with_capacity(2 * line.len());
        let mut starts = Vec::with_capacity(64);
        let mut matches = Vec::new();
        split_words(line, |start, end| {
            let word_start = words.len();
            fold(&line[start..end], &mut words);
            if let Some(&(set, member)) = self.members.get(&words[word_start..]) {
                matches.push((starts.len(), start..end, set, member));
                words.replace_range(word_start.., &self.sets[set][0]);
            }
            starts.push(word_start);
            words.push(' ');
        });
        let count = starts.len();
        starts.push(words.len());
        matches.into_iter().try_for_each(|(position, span, set, member)| {
            let before = position.min(WINDOW);
            let after = (count - position - 1).min(WINDOW);
            let left = &words[starts[position - before]..starts[position]];
            let right = &words[starts[position + 1]..starts[position + 1 + after]];
            let context =
                [&"<s> ".repeat(WINDOW - before), left, right, &"</s> ".repeat(WINDOW - after)].concat();
            each(Occurrence { span, set, member, context: &context })
        })?;
        Ok(words)
    }
}

/// Appends to a context the clusters of the three nearest words on each side.
pub fn add_clusters(context: &mut String, clusters: &Clusters) {
    let path = |word: &str| match word {
        "<s>" => "<s>",
        "</s>" => "</s>",
        _ => clusters.path(word).filter(|path| !path.is_empty()).unwrap_or("?"),
    };
    let paths: Vec<&str> = context.split(' ').skip(WINDOW - 3).take(6).map(path).collect();
    context.push_str(CLUSTERS);
    context.extend(paths.into_iter().flat_map(|path| [" ", path]));
}
