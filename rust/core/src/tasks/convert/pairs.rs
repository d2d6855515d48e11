//! Sentences of `word_reading` tokens.

use crate::text::{Block, Faults, split_spaces};

/// A token's word and reading. It is cut at its last `_`, unless it is one thing twice, like `a_b_a_b`.
fn pair(token: &str) -> Option<(&str, &str)> {
    let halves =
        token.split_at_checked(token.len() / 2).filter(|(word, rest)| rest.strip_prefix('_') == Some(word));
    let (word, reading) = halves.map(|(word, _)| (word, word)).or_else(|| token.rsplit_once('_'))?;
    (!word.is_empty() && !reading.is_empty()).then_some((word, reading))
}

/// Calls `take` with the words and readings of each sentence that has any and is well formed.
pub fn each_sentence<'a>(block: &Block<'a>, mut take: impl FnMut(&[(&'a str, &'a str)])) -> Faults {
    let mut faults = Faults::default();
    for sentence in block.sentences(block.lines()) {
        match split_spaces(sentence).map(|token| pair(token).ok_or(token)).collect::<Result<Vec<_>, _>>() {
            Ok(pairs) if pairs.is_empty() => {}
            Ok(pairs) => take(&pairs),
            Err(token) => {
                let shown: String = token.chars().take(40).collect();
                faults.add(|| {
                    (block.line_of(token), format!("{shown:?} is not a word and its reading, as in 猫_ねこ"))
                });
            }
        }
    }
    faults
}

/// The joined words and the joined readings of each sentence.
pub fn split_pairs(block: &Block) -> (Vec<(String, String)>, Faults) {
    let mut sentences = Vec::new();
    let faults = each_sentence(block, |pairs| sentences.push(pairs.iter().copied().unzip()));
    (sentences, faults)
}

#[cfg(test)]
mod tests {
    use super::pair;

    #[test]
    fn underscores_may_be_words() {
        let sound = [
            ("猫_ねこ", "猫", "ねこ"),
            ("___", "_", "_"),
            ("a_b_a_b", "a_b", "a_b"),
            ("__した", "_", "した"),
        ];
        assert!(sound.iter().all(|&(token, word, reading)| pair(token) == Some((word, reading))));
        assert!(["猫", "猫_", "_ねこ", "_", "__"].into_iter().all(|token| pair(token).is_none()));
    }
}
