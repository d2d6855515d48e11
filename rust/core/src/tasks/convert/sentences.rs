//! Parses training sentences, whose tokens are `word_reading`.

use crate::text::{Block, MalformedLines, split_spaces};

/// A token's word and reading. The token is cut at its last `_`, unless it is the same text twice, like
/// `a_b_a_b`.
fn split_token(token: &str) -> Option<(&str, &str)> {
    let halves =
        token.split_at_checked(token.len() / 2).filter(|(word, rest)| rest.strip_prefix('_') == Some(word));
    let (word, reading) = halves.map(|(word, _)| (word, word)).or_else(|| token.rsplit_once('_'))?;
    (!word.is_empty() && !reading.is_empty()).then_some((word, reading))
}

/// Calls `consume` with the words and readings of each sentence that has any and is well formed.
pub fn for_each_sentence<'a>(
    block: &Block<'a>,
    mut consume: impl FnMut(&[(&'a str, &'a str)]),
) -> MalformedLines {
    let mut faults = MalformedLines::default();
    for sentence in block.sentences(block.lines()) {
        match split_spaces(sentence)
            .map(|token| split_token(token).ok_or(token))
            .collect::<Result<Vec<_>, _>>()
        {
            Ok(pairs) if pairs.is_empty() => {}
            Ok(pairs) => consume(&pairs),
            Err(token) => {
                let excerpt: String = token.chars().take(40).collect();
                faults.add(|| {
                    (
                        block.line_of(token),
                        format!("{excerpt:?} is not a word and its reading, as in 猫_ねこ"),
                    )
                });
            }
        }
    }
    faults
}

/// The joined words and the joined readings of each sentence.
pub fn split_pairs(block: &Block) -> (Vec<(String, String)>, MalformedLines) {
    let mut sentences = Vec::new();
    let faults = for_each_sentence(block, |pairs| sentences.push(pairs.iter().copied().unzip()));
    (sentences, faults)
}

#[cfg(test)]
mod tests {
    use super::split_token;

    #[test]
    fn underscores_may_be_words() {
        let valid = [
            ("猫_ねこ", "猫", "ねこ"),
            ("___", "_", "_"),
            ("a_b_a_b", "a_b", "a_b"),
            ("__した", "_", "した"),
        ];
        assert!(valid.iter().all(|&(token, word, reading)| split_token(token) == Some((word, reading))));
        assert!(["猫", "猫_", "_ねこ", "_", "__"].into_iter().all(|token| split_token(token).is_none()));
    }
}
