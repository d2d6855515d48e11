//! Labels that mark chunks, and the transitions that they rule out.

use serde::{Deserialize, Serialize};

use super::Chain;
use crate::{Error, Result};

/// How labels such as `B-NP` mark chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// Whichever of the last two all labels and all training sequences keep to, if either.
    Auto,
    /// They do not.
    None,
    /// `B` begins a chunk, `I` goes on with it, and `O` is outside.
    Bio,
    /// `B` begins a chunk that `I` or `M` goes on with and `E` or `L` ends. `S` or `U` is a whole one.
    Bioes,
}

/// The letter of a label, as BIOES writes it, and the type of its chunk.
pub fn split_label(label: &str) -> Option<(char, &str)> {
    let (letter, kind) = label.split_at_checked(1)?;
    let letter = ["B", "IM", "O", "EL", "SU"].iter().find(|forms| forms.contains(letter))?.chars().next()?;
    (kind.is_empty() || (letter != 'O' && kind.starts_with(['-', '_']))).then_some((letter, kind))
}

impl Scheme {
    /// What `Auto` would try for these labels.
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
        let (closed, letters) = match self {
            Self::Auto | Self::None => return Ok(vec![false; Chain::size(labels.len())]),
            Self::Bio => (false, "BIO"),
            Self::Bioes => (true, "BIOES"),
        };
        let parse = |label| {
            let foreign = || Error::Input(format!("the label {label:?} is not of the {letters} scheme"));
            split_label(label).filter(|&(letter, _)| letters.contains(letter)).ok_or_else(foreign)
        };
        let parts = labels.iter().map(|label| parse(label)).collect::<Result<Vec<_>>>()?;
        let barred = |(earlier, kind): (char, &str), (later, next): (char, &str)| {
            let open = "BI".contains(earlier);
            if "IE".contains(later) { !open || kind != next } else { open && closed }
        };
        let outside = ('O', "");
        let inner = parts
            .iter()
            .chain([&outside])
            .flat_map(|&earlier| parts.iter().map(move |&later| barred(earlier, later)));
        Ok(inner.chain(parts.iter().map(|&last| barred(last, outside))).collect())
    }
}
