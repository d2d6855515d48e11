//! The members of sets of confusable words in a line, and the contexts that they are judged by.

use std::collections::HashMap;
use std::ops::Range;

use crate::learn::cluster::Clusters;
use crate::text::features::CLUSTERS;
use crate::text::words::version1::split as split_words;
use crate::{Error, Result};

/// The tokens on each side that a context has.
const REACH: usize = 9;

/// Finds the members of the sets in a line.
pub struct Finder {
    pub sets: Vec<Vec<String>>,
    /// The set of each word, and its place there.
    members: HashMap<String, (usize, usize), foldhash::fast::FixedState>,
}

/// One member in a line.
pub struct Occurrence<'a> {
    pub span: Range<usize>,
    pub set: usize,
    pub member: usize,
    pub context: &'a str,
}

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

impl Finder {
    pub fn new(mut sets: Vec<Vec<String>>) -> Result<Self> {
        let mut members = HashMap::default();
        for (number, set) in sets.iter_mut().enumerate() {
            if set.len() < 2 {
                return Err(Error::Input(format!("the set {set:?} needs at least two words")));
            }
            for (place, word) in set.iter_mut().enumerate() {
                let (given, mut tokens) = (std::mem::take(word), Vec::new());
                fold(&given, word);
                split_words(word, |start, end| tokens.push(end - start));
                if tokens != [word.len()] || members.insert(word.clone(), (number, place)).is_some() {
                    return Err(Error::Input(format!(
                        "{given:?} must be a single word, and in only one set"
                    )));
                }
            }
        }
        Ok(Self { sets, members })
    }

    /// In a context, every member of a set reads as the first, so one mistake causes no other.
    /// Returns the whole line as contexts read it.
    pub fn each(&self, line: &str, mut each: impl FnMut(Occurrence) -> Result<()>) -> Result<String> {
        let (mut words, mut starts, mut found) =
            (String::with_capacity(2 * line.len()), Vec::with_capacity(64), Vec::new());
        split_words(line, |start, end| {
            let at = words.len();
            fold(&line[start..end], &mut words);
            if let Some(&(set, member)) = self.members.get(&words[at..]) {
                found.push((starts.len(), start..end, set, member));
                words.replace_range(at.., &self.sets[set][0]);
            }
            starts.push(at);
            words.push(' ');
        });
        let count = starts.len();
        starts.push(words.len());
        found.into_iter().try_for_each(|(at, span, set, member)| {
            let (before, after) = (at.min(REACH), (count - at - 1).min(REACH));
            let (left, right) =
                (&words[starts[at - before]..starts[at]], &words[starts[at + 1]..starts[at + 1 + after]]);
            let context =
                [&"<s> ".repeat(REACH - before), left, right, &"</s> ".repeat(REACH - after)].concat();
            each(Occurrence { span, set, member, context: &context })
        })?;
        Ok(words)
    }
}

/// Appends the clusters of the nearest words to a context.
pub fn add_clusters(context: &mut String, clusters: &Clusters) {
    let path = |word: &str| match word {
        "<s>" => "<s>",
        "</s>" => "</s>",
        _ => clusters.path(word).filter(|path| !path.is_empty()).unwrap_or("?"),
    };
    let paths: Vec<&str> = context.split(' ').skip(REACH - 3).take(6).map(path).collect();
    context.push_str(CLUSTERS);
    context.extend(paths.into_iter().flat_map(|path| [" ", path]));
}
