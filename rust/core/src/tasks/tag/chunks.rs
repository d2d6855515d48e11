//! The chunks that labels such as `B-NP` mark, as `conlleval` reads them.

use std::ops::Range;

/// The place of a token in its chunk.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Begin,
    Inside,
    End,
    Single,
    Outside,
}

/// A label, taken apart.
#[derive(Clone, Copy)]
pub struct ChunkLabel<'a> {
    place: Place,
    /// The type of its chunk.
    kind: &'a str,
}

fn place_of(prefix: &str) -> Option<Place> {
    match prefix {
        "B" => Some(Place::Begin),
        "I" | "M" => Some(Place::Inside),
        "E" | "L" => Some(Place::End),
        "S" | "U" => Some(Place::Single),
        _ => None,
    }
}

impl<'a> ChunkLabel<'a> {
    /// Takes each of a set of labels apart. One that marks no chunk is a chunk of one token, unless it is `O`. A
    /// prefix without a type marks a chunk only if every label marks one.
    pub fn of_all(labels: &'a [String]) -> Vec<Self> {
        let typed = |label: &'a str| {
            let (prefix, kind) = label.split_once(['-', '_']).filter(|(_, kind)| !kind.is_empty())?;
            Some(Self { place: place_of(prefix)?, kind })
        };
        let all_mark =
            labels.iter().all(|label| label == "O" || typed(label).is_some() || place_of(label).is_some());
        let split = |label: &'a String| match place_of(label).filter(|_| all_mark) {
            _ if label == "O" => Self { place: Place::Outside, kind: "" },
            Some(place) => Self { place, kind: "" },
            None => typed(label).unwrap_or(Self { place: Place::Single, kind: label }),
        };
        labels.iter().map(split).collect()
    }

    /// Whether a token with this label is in the chunk of the token before it.
    pub fn continues(self, previous: Self) -> bool {
        matches!(self.place, Place::Inside | Place::End)
            && matches!(previous.place, Place::Begin | Place::Inside)
            && self.kind == previous.kind
    }
}

/// The tokens and the type of each chunk of a sentence whose labels are the `path` into `labels`.
pub fn chunks<'a>(labels: &[ChunkLabel<'a>], path: &[u32]) -> impl Iterator<Item = (Range<usize>, &'a str)> {
    let mut end = 0;
    path.chunk_by(|&a, &b| labels[b as usize].continues(labels[a as usize])).filter_map(move |run| {
        end += run.len();
        let first = labels[run[0] as usize];
        (first.place != Place::Outside).then_some((end - run.len()..end, first.kind))
    })
}
