//! Cuts each word into units, by EM under a unigram model of units, over all the ways to share the word's
//! reading among its characters.
//!
//! A *regular* unit is one character with a reading: a kana read as itself, or any other character with a
//! reading that starts a syllable. Words such as 今日 and 100 need irregular units, which have a fixed low
//! score.

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::kana::{HIRAGANA, continues_syllable, to_hiragana};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::log10;
use crate::learn::lattice::{Arc, Beam, Search, Weights};

/// Some characters with their reading: a unit, or a whole word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Unit<'a> {
    pub text: &'a str,
    pub reading: &'a str,
}

impl Unit<'_> {
    /// The unit as a token of a language model.
    pub fn token(self) -> String {
        format!("{}_{}", self.text, self.reading)
    }
}

const MAX_UNIT_CHARS: usize = 3;
const MAX_UNIT_KANA: usize = 5;
/// A word or a reading of more characters is not cut.
const MAX_WORD_CHARS: usize = 32;
const ITERATIONS: usize = 5;
/// The log10 score of an irregular unit, for each of its characters.
const IRREGULAR_SCORE: f32 = -7.0;

#[derive(Clone, Copy)]
struct CandidateUnit<'a> {
    unit: Unit<'a>,
    /// The index of the unit's parameter, if the unit is regular.
    id: Option<usize>,
}

/// The ways to cut one word. A node stands after some characters of the word and some kana of its reading.
struct UnitLattice<'a> {
    /// Each arc's label is its log10 score and its unit.
    arcs: Vec<Arc<(f32, CandidateUnit<'a>)>>,
    last_node: u32,
}

impl<'a> UnitLattice<'a> {
    /// Builds the lattice, and gives ids to the regular units that `unit_ids` lacks.
    fn new(word: Unit<'a>, unit_ids: &mut HashMap<Unit<'a>, usize>) -> Self {
        let boundaries =
            |text: &str| text.char_indices().map(|(byte, _)| byte).chain([text.len()]).collect::<Vec<_>>();
        let (char_bytes, kana_bytes) = (boundaries(word.text), boundaries(word.reading));
        let (char_count, kana_count) = (char_bytes.len() - 1, kana_bytes.len() - 1);
        let node = |chars: usize, kana: usize| (chars * kana_bytes.len() + kana) as u32;
        let uncut = |to| {
            let score = IRREGULAR_SCORE * (char_count + 1) as f32;
            vec![Arc { from: 0, to, label: (score, CandidateUnit { unit: word, id: None }) }]
        };
        if char_count.max(kana_count) > MAX_WORD_CHARS {
            return Self { arcs: uncut(1), last_node: 1 };
        }
        let last_node = node(char_count, kana_count);
        let mut arcs = uncut(last_node);
        // Only the first character starts the reading, and only the last one ends it.
        let starts = (0..char_count).flat_map(|chars| (0..kana_count).map(move |kana| (chars, kana)));
        for (char_start, kana_start) in starts.filter(|&(chars, kana)| (chars == 0) == (kana == 0)) {
            let ends = (char_start + 1..=char_count.min(char_start + MAX_UNIT_CHARS)).flat_map(|chars| {
                (kana_start + 1..=kana_count.min(kana_start + MAX_UNIT_KANA)).map(move |kana| (chars, kana))
            });
            for (char_end, kana_end) in
                ends.filter(|&(chars, kana)| (chars == char_count) == (kana == kana_count))
            {
                let unit = Unit {
                    text: &word.text[char_bytes[char_start]..char_bytes[char_end]],
                    reading: &word.reading[kana_bytes[kana_start]..kana_bytes[kana_end]],
                };
                let first = unit.text.chars().next().map_or(' ', to_hiragana);
                let is_kana = HIRAGANA.contains(&first) || first == 'ー';
                let is_one_char = char_end == char_start + 1;
                let is_regular = is_one_char
                    && if is_kana {
                        unit.reading.chars().eq([first])
                    } else {
                        !unit.reading.starts_with(continues_syllable)
                    };
                // A kana may be read irregularly only as one other kana.
                if is_regular || !is_kana || (is_one_char && kana_end == kana_start + 1) {
                    let next_id = unit_ids.len();
                    let id = is_regular.then(|| *unit_ids.entry(unit).or_insert(next_id));
                    let score = if is_regular {
                        0.0
                    } else {
                        IRREGULAR_SCORE * (char_end - char_start).max(2) as f32
                    };
                    let (from, to) = (node(char_start, kana_start), node(char_end, kana_end));
                    arcs.push(Arc { from, to, label: (score, CandidateUnit { unit, id }) });
                }
            }
        }
        Self { arcs, last_node }
    }

    fn candidate(&self, arc: u32) -> CandidateUnit<'a> {
        let (_, candidate) = self.arcs[arc as usize].label;
        candidate
    }
}

/// The units of each of `words`, whose readings are folded.
pub fn align<'a>(words: &[Unit<'a>], job: &Job) -> Result<Vec<Vec<Unit<'a>>>> {
    job.begin("aligning", ITERATIONS);
    let mut unit_ids = HashMap::default();
    let mut lattices: Vec<UnitLattice> = words
        .iter()
        .map(|&word| job.check().map(|()| UnitLattice::new(word, &mut unit_ids)))
        .collect::<Result<_>>()?;
    for _ in 0..ITERATIONS {
        let unit_posteriors = |search: &mut Search<()>, lattice: &UnitLattice| {
            let mut posteriors = Vec::new();
            let graph = search.run(&lattice.arcs, lattice.last_node, &mut Weights, Beam::EXACT);
            graph.posteriors(|arc, posterior| {
                posteriors.extend(lattice.candidate(arc).id.map(|id| (id, posterior)));
            });
            job.check().map(|()| posteriors)
        };
        let mut counts = vec![1e-9; unit_ids.len()];
        for posteriors in
            lattices.par_iter().map_init(Search::default, unit_posteriors).collect::<Result<Vec<_>>>()?
        {
            posteriors.into_iter().for_each(|(id, posterior)| counts[id] += posterior);
        }
        let total: f64 = counts.iter().sum();
        for Arc { label: (score, candidate), .. } in lattices.iter_mut().flat_map(|lattice| &mut lattice.arcs)
        {
            *score = candidate.id.map_or(*score, |id| log10((counts[id] / total) as f32));
        }
        job.advance(1)?;
    }
    let best_units = |search: &mut Search<()>, lattice: &UnitLattice<'a>| {
        let paths = search.run(&lattice.arcs, lattice.last_node, &mut Weights, Beam::EXACT).best(1, |_| &[]);
        paths.iter().flat_map(|path| &path.arcs).map(|&arc| lattice.candidate(arc).unit).collect()
    };
    Ok(lattices.par_iter().map_init(Search::default, best_units).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_characters_settle_the_cuts() {
        let words = [
            ("大学", "だいがく"),
            ("学生", "がくせい"),
            ("大", "だい"),
            ("食べる", "たべる"),
            ("１００円", "ひゃくえん"),
            ("円", "えん"),
        ]
        .map(|(text, reading)| Unit { text, reading });
        let cut = |units: &Vec<Unit>| {
            units.iter().map(|unit| [unit.text, unit.reading].concat()).collect::<Vec<_>>().join(" ")
        };
        let cuts: Vec<String> = align(&words, &Job::default()).unwrap().iter().map(cut).collect();
        assert_eq!(cuts[..4], ["大だい 学がく", "学がく 生せい", "大だい", "食た べべ るる"]);
        assert!(cuts[4].ends_with(" 円えん"));
    }
}
