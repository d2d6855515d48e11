//! From spans of characters, as annotation tools give them, to a label for each token.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use super::text::form_of;
use crate::Result;
use crate::base::runtime::Job;
use crate::text::running::{Affixes, RuleSplitter, TextToken};

/// The rest of a word is an affix if spans leave it out this often.
const MIN_AFFIX_COUNT: usize = 3;
/// And if that is one in this many of the words that start or end so.
const AFFIX_ONE_IN: usize = 50;
const MAX_AFFIXES: usize = 200;

/// A span that someone has marked.
pub struct Annotation {
    /// Its characters.
    pub characters: Range<usize>,
    /// Its type.
    pub label: String,
}

/// A text with all its spans.
pub struct AnnotatedText<'a> {
    /// The text.
    pub text: &'a str,
    /// The spans, in any order.
    pub spans: Vec<Annotation>,
    /// The number by which messages name it.
    pub number: usize,
}

impl AnnotatedText<'_> {
    /// The bytes of each span with its label, the longest first.
    fn byte_spans(&self) -> Vec<(Range<usize>, &str)> {
        let starts: Vec<usize> = self.text.char_indices().map(|(start, _)| start).collect();
        let byte = |character: usize| starts.get(character).copied().unwrap_or(self.text.len());
        let mut spans: Vec<_> = self
            .spans
            .iter()
            .map(|span| (byte(span.characters.start)..byte(span.characters.end), &*span.label))
            .collect();
        spans.sort_by_key(|(bytes, label)| (std::cmp::Reverse(bytes.len()), bytes.start, *label));
        spans.dedup();
        spans
    }
}

/// The indices of the tokens that have any of these bytes.
fn tokens_in(tokens: &[TextToken], bytes: &Range<usize>) -> Range<usize> {
    tokens.partition_point(|token| token.end <= bytes.start)
        ..tokens.partition_point(|token| token.start < bytes.end)
}

/// The starts and ends of words that the spans of `texts` often leave out.
pub fn cut_affixes<'a>(texts: impl Iterator<Item = &'a AnnotatedText<'a>>, job: &Job) -> Result<Affixes> {
    let mut prefixes: BTreeMap<&str, usize> = BTreeMap::new();
    let mut suffixes = prefixes.clone();
    let mut words = Vec::new();
    let mut tokens = Vec::new();
    for annotated @ AnnotatedText { text, .. } in texts {
        RuleSplitter::Fine(&Affixes::default()).split(text, &mut tokens);
        words.extend(tokens.iter().map(|token| token.of(text)));
        for (bytes, _) in annotated.byte_spans() {
            let covered = tokens.get(tokens_in(&tokens, &bytes)).unwrap_or_default();
            if let Some((first, last)) = covered.first().zip(covered.last()) {
                *prefixes.entry(text.get(first.start..bytes.start).unwrap_or_default()).or_default() += 1;
                *suffixes.entry(text.get(bytes.end..last.end).unwrap_or_default()).or_default() += 1;
            }
        }
        job.check()?;
    }
    let frequent = |counts: BTreeMap<&str, usize>, has: fn(&str, &str) -> bool| {
        let mut ranked: Vec<_> = counts
            .into_iter()
            .filter(|&(affix, count)| !affix.is_empty() && count >= MIN_AFFIX_COUNT)
            .collect();
        ranked.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        ranked.truncate(MAX_AFFIXES);
        ranked.retain(|&(affix, count)| {
            count * AFFIX_ONE_IN >= words.iter().filter(|word| has(word, affix)).count()
        });
        ranked.sort_by_key(|(affix, _)| std::cmp::Reverse(affix.len()));
        ranked.into_iter().map(|(affix, _)| affix.to_owned()).collect()
    };
    Ok(Affixes {
        prefixes: frequent(prefixes, |word, affix| word.starts_with(affix)),
        suffixes: frequent(suffixes, |word, affix| word.ends_with(affix)),
    })
}

/// A token with its label in the scheme BIO.
pub struct LabelledToken<'a> {
    pub form: Cow<'a, str>,
    pub label: String,
}

/// The spans to which something was done.
#[derive(Default)]
struct Tally {
    count: usize,
    /// The number of the first one's text, and that span.
    first: Option<(usize, String)>,
}

impl Tally {
    fn add(&mut self, text: &AnnotatedText, bytes: &Range<usize>) {
        self.count += 1;
        self.first.get_or_insert_with(|| (text.number, text.text[bytes.clone()].chars().take(40).collect()));
    }
}

/// Labels tokens by spans, and counts the spans that do not fit.
#[derive(Default)]
pub struct Projection {
    widened: Tally,
    overlapping: Tally,
    blank: Tally,
}

impl Projection {
    /// The sentences of a text. None ends inside a span.
    pub fn label<'a>(
        &mut self,
        annotated: &AnnotatedText<'a>,
        splitter: RuleSplitter<'a>,
    ) -> Vec<Vec<LabelledToken<'a>>> {
        let text = annotated.text;
        let mut tokens = Vec::new();
        splitter.split(text, &mut tokens);
        let mut labels = vec![None; tokens.len()];
        for (bytes, label) in annotated.byte_spans() {
            let covered = tokens_in(&tokens, &bytes);
            if covered.is_empty() {
                self.blank.add(annotated, &bytes);
            } else if labels[covered.clone()].iter().any(Option::is_some) {
                self.overlapping.add(annotated, &bytes);
            } else {
                if tokens[covered.start].start < bytes.start || tokens[covered.end - 1].end > bytes.end {
                    self.widened.add(annotated, &bytes);
                }
                labels[covered.clone()].fill(Some(format!("I-{label}")));
                labels[covered.start] = Some(format!("B-{label}"));
                tokens[covered.start..covered.end - 1]
                    .iter_mut()
                    .for_each(|token| token.ends_sentence = false);
            }
        }
        let mut labels = labels.into_iter();
        let mut labelled = |sentence: &[TextToken]| {
            let token = |(index, label): (usize, Option<String>)| LabelledToken {
                form: form_of(text, sentence, index, splitter),
                label: label.unwrap_or_else(|| "O".into()),
            };
            (0..sentence.len()).zip(&mut labels).map(token).collect()
        };
        tokens.split_inclusive(|token| token.ends_sentence).map(&mut labelled).collect()
    }

    /// Warns of what was done. The number of a text follows `source`.
    pub fn report(self, source: &str, job: &Job) {
        for (Tally { count, first }, action) in [
            (self.widened, "cut a token, and were widened to whole tokens"),
            (self.overlapping, "overlap one that is as long or longer, and were left out"),
            (self.blank, "have only spaces, and were left out"),
        ] {
            if let Some((number, span)) = first {
                job.warn(format!("{count} span(s) {action}; the first is {span:?}, at {source} {number}"));
            }
        }
    }
}
