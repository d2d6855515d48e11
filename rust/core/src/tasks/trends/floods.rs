//! Tells a flood of texts that people typed alike, as in an outage, from the copies of one published text.
//!
//! Copies count once, or every wire story would be an event. But many people write the same few words when
//! something breaks, and then their number is the news.

use super::words::without_retweet;

/// Different people hardly ever type the same text if it has more words than this.
const MAX_WORDS: usize = 12;
/// They often do if it has at most this many.
const FEW_WORDS: usize = 6;
/// A flood has at least this many texts.
const MIN_TEXTS: usize = 5;

/// Whether a text of so many `words` could have been typed afresh: it is short, and no retweet, link or headline.
pub fn may_be_typed(text: &str, words: usize) -> bool {
    let is_headline = || {
        let mut long = text.split_whitespace().filter(|word| word.chars().nth(3).is_some());
        long.all(|word| !word.starts_with(char::is_lowercase))
            && text.contains(char::is_lowercase)
            && text.contains(char::is_uppercase)
    };
    words <= MAX_WORDS
        && without_retweet(text).len() == text.len()
        && !["http://", "https://", "www."].iter().any(|link| text.contains(link))
        && (words <= FEW_WORDS || !is_headline())
}

/// Whether so many `typed` texts of the same `words` are a flood, in a period with so many `distinct` texts.
/// A longer text must make up a larger share of the period.
pub fn is_flood(typed: usize, words: usize, distinct: usize) -> bool {
    typed >= MIN_TEXTS && typed * if words <= FEW_WORDS { 50 } else { 10 } >= distinct
}
