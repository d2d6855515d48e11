//! Labels that mark chunks, and the transitions that they rule out.

use serde::{Deserialize, Serialize};

use super::Chain;
use crate::{Error, Result};

/// How labels such as `B-NP` mark chunks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// `Bio` or `Bioes` if all labels and all training sequences follow that scheme, and otherwise `None`.
    #[default]
    Auto,
    /// The labels do not mark chunks.
    None,
    /// `B` begins a chunk, `I` continues it, and `O` is outside any chunk.
    Bio,
    /// `B` begins a chunk, `I` or `M` continues it, and `E` or `L` ends it. `S` or `U` is a chunk of one
    /// token.
    Bioes,
}

/// Splits a label into its letter, as BIOES writes it, and its chunk type with the separator. Returns `None`
/// if the label marks no chunk.
pub fn split_label(label: &str) -> Option<(char, &str)> {
    let (letter, chunk_type) = label.split_at_checked(1)?;
    let letter =
        ["B", "IM", "O", "EL", "SU"].iter().find(|synonyms| synonyms.contains(letter))?.chars().next()?;
    (chunk_type.is_empty() || (letter != 'O' && chunk_type.starts_with(['-', '_'])))
        .then_some((letter, chunk_type))
}

impl Scheme {
    /// The scheme that `Auto` tries for these labels.
    pub(super) fn guess(labels: &[String]) -> Self {
        let letters: Option<String> = labels.iter().map(|label| Some(split_label(label)?.0)).collect();
        match letters.filter(|letters| letters.contains('B')) {
            Some(letters) if !letters.contains(['E', 'S']) => Self::Bio,
            // Without a label that stands alone, some lengths would have no path.
            Some(letters) if letters.contains(['O', 'S']) => Self::Bioes,
            _ => Self::None,
        }
    }

    /// Whether each transition is ruled out, laid out as the weights of a [`Chain`].
    pub(super) fn forbidden(self, labels: &[String]) -> Result<Vec<bool>> {
        let (needs_end_label, letters) = match self {
            Self::Auto | Self::None => return Ok(vec![false; Chain::size(labels.len())]),
            Self::Bio => (false, "BIO"),
            Self::Bioes => (true, "BIOES"),
        };
        let parse = |label| {
            let not_in_scheme =
                || Error::Input(format!("the label {label:?} is not of the {letters} scheme"));
            split_label(label).filter(|&(letter, _)| letters.contains(letter)).ok_or_else(not_in_scheme)
        };
        let parts = labels.iter().map(|label| parse(label)).collect::<Result<Vec<_>>>()?;
        let is_forbidden = |(earlier, earlier_type): (char, &str), (later, later_type): (char, &str)| {
            let is_inside_chunk = "BI".contains(earlier);
            if "IE".contains(later) {
                !is_inside_chunk || earlier_type != later_type
            } else {
                is_inside_chunk && needs_end_label
            }
        };
        let outside = ('O', "");
        let inner = parts
            .iter()
            .chain([&outside])
            .flat_map(|&earlier| parts.iter().map(move |&later| is_forbidden(earlier, later)));
        Ok(inner.chain(parts.iter().map(|&last| is_forbidden(last, outside))).collect())
    }
}
