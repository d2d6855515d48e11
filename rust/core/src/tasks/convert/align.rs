//! Cuts each word into units, by EM over all the ways to share its reading among its characters.

use foldhash::HashMap;
use rayon::prelude::*;

use super::kana::{HIRAGANA, is_dependent, to_hiragana};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::log10;
use crate::learn::lattice::{Arc, Beam, Search, Weights};

/// Some characters and their reading.
pub type Unit<'a> = (&'a str, &'a str);

/// The most kana that one character takes.
const PIECE: usize = 5;
/// A longer word or reading is one unit.
const LONGEST: usize = 32;
const ROUNDS: usize = 5;
/// The score of each character of a unit that breaks the rules, as 今日 and 100 must.
const IRREGULAR: f32 = -7.0;

/// A regular unit has a number.
type Numbered<'a> = (Unit<'a>, Option<usize>);

/// The ways to cut one word.
struct Cuts<'a> {
    arcs: Vec<Arc<(f32, Numbered<'a>)>>,
    last: u32,
}

impl<'a> Cuts<'a> {
    fn new((word, reading): Unit<'a>, numbers: &mut HashMap<Unit<'a>, usize>) -> Self {
        let bounds =
            |text: &str| text.char_indices().map(|(at, _)| at).chain([text.len()]).collect::<Vec<_>>();
        let (chars, kana) = (bounds(word), bounds(reading));
        let node = |i: usize, j: usize| (i * kana.len() + j) as u32;
        let (n, m) = (chars.len() - 1, kana.len() - 1);
        let whole =
            |to| vec![Arc { from: 0, to, label: (IRREGULAR * (n + 1) as f32, ((word, reading), None)) }];
        if n.max(m) > LONGEST {
            return Self { arcs: whole(1), last: 1 };
        }
        let last = node(n, m);
        let mut arcs = whole(last);
        // Only a first character starts the reading, and only a last one ends it.
        let places = (0..n).flat_map(|i| (0..m).map(move |j| (i, j))).filter(|&(i, j)| (i == 0) == (j == 0));
        for (i, j) in places {
            for (k, l) in (i + 1..=n.min(i + 3)).flat_map(|k| (j + 1..=m.min(j + PIECE)).map(move |l| (k, l)))
            {
                let unit = (&word[chars[i]..chars[k]], &reading[kana[j]..kana[l]]);
                let first = unit.0.chars().next().map_or(' ', to_hiragana);
                let is_kana = HIRAGANA.contains(&first) || first == 'ー';
                let regular = k == i + 1
                    && if is_kana { unit.1.chars().eq([first]) } else { !unit.1.starts_with(is_dependent) };
                if (k == n) == (l == m) && (regular || !is_kana || k == i + 1 && l == j + 1) {
                    let next = numbers.len();
                    let number = regular.then(|| *numbers.entry(unit).or_insert(next));
                    let score =
                        if regular { 0.0 } else { IRREGULAR * (k - i + usize::from(k == i + 1)) as f32 };
                    arcs.push(Arc { from: node(i, j), to: node(k, l), label: (score, (unit, number)) });
                }
            }
        }
        Self { arcs, last }
    }
}

/// The units of each pair of a word and its folded reading.
pub fn align<'a>(pairs: &[Unit<'a>], job: &Job) -> Result<Vec<Vec<Unit<'a>>>> {
    job.begin("aligning", ROUNDS);
    let mut numbers = HashMap::default();
    let mut all: Vec<Cuts> = pairs
        .iter()
        .map(|&pair| job.check().map(|()| Cuts::new(pair, &mut numbers)))
        .collect::<Result<_>>()?;
    for _ in 0..ROUNDS {
        let expect = |search: &mut Search<()>, cuts: &Cuts| {
            let mut shares = Vec::new();
            let graph = search.run(&cuts.arcs, cuts.last, &mut Weights, Beam::EXACT);
            graph.posteriors(|arc, share| {
                shares.extend(cuts.arcs[arc as usize].label.1.1.map(|number| (number, share)));
            });
            job.check().map(|()| shares)
        };
        let mut counts = vec![1e-9; numbers.len()];
        for shares in all.par_iter().map_init(Search::default, expect).collect::<Result<Vec<_>>>()? {
            shares.into_iter().for_each(|(number, share)| counts[number] += share);
        }
        let total: f64 = counts.iter().sum();
        for Arc { label: (score, (_, number)), .. } in all.iter_mut().flat_map(|cuts| &mut cuts.arcs) {
            *score = number.map_or(*score, |number| log10((counts[number] / total) as f32));
        }
        job.advance(1)?;
    }
    let best = |search: &mut Search<()>, cuts: &Cuts<'a>| {
        let paths = search.run(&cuts.arcs, cuts.last, &mut Weights, Beam::EXACT).best(1, |_| &[]);
        paths.iter().flat_map(|path| &path.arcs).map(|&arc| cuts.arcs[arc as usize].label.1.0).collect()
    };
    Ok(all.par_iter().map_init(Search::default, best).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_characters_settle_the_cuts() {
        let pairs = [
            ("大学", "だいがく"),
            ("学生", "がくせい"),
            ("大", "だい"),
            ("食べる", "たべる"),
            ("１００円", "ひゃくえん"),
            ("円", "えん"),
        ];
        let cut = |units: &Vec<Unit>| {
            units.iter().map(|(word, reading)| [*word, reading].concat()).collect::<Vec<_>>().join(" ")
        };
        let cuts: Vec<String> = align(&pairs, &Job::default()).unwrap().iter().map(cut).collect();
        assert_eq!(cuts[..4], ["大だい 学がく", "学がく 生せい", "大だい", "食た べべ るる"]);
        assert!(cuts[4].ends_with(" 円えん"));
    }
}
