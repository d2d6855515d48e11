//! The course of training for each model.

use super::columns::{Columns, Plan};
use super::jumps::Jumps;
use super::lexicon::{FLOOR, Level, Lexicon, Single, Smoothing, Stems, UNIT, total};
use super::pairs::{PairTable, Paired, merged};
use super::{Aligner, AlignerOptions, Description, Method, agree};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::Bitext;

/// The first pull to the diagonal.
const TENSION: f32 = 4.0;
const BY_WORD: Smoothing = Smoothing { discount: 0.7, strength: 2.0 };
const BY_STEM: Smoothing = Smoothing { discount: 2.0, strength: 0.5 };

/// A pair of a given and an explained id, with the source first.
fn oriented(direction: usize, ids: [u32; 2]) -> [u32; 2] {
    [ids[direction], ids[1 - direction]]
}

struct Trainer<'a> {
    text: &'a Bitext,
    stems: &'a Stems,
    /// How often each stem occurs on each side.
    counts: [Vec<u32>; 2],
    job: &'a Job,
}

impl Trainer<'_> {
    /// Trains a simple model in each direction, and joins what `value` makes of each pair's count and
    /// probability. `done` sees each model.
    fn both_ways(
        &self,
        plan: Plan,
        value: impl Fn(usize, u32, f32, f32) -> Option<f32>,
        mut done: impl FnMut(usize, &Columns),
    ) -> Result<Vec<Paired<[f32; 2]>>> {
        let words = self.text.counts.iter().map(|counts| total(counts) as usize).sum::<usize>();
        self.job.begin("finding word pairs", plan.passes.saturating_mul(words));
        let (ids, mut entries) = (self.stems.of_words.each_ref().map(|own| &**own), Vec::new());
        for direction in 0..2 {
            let columns = Columns::train(self.text, ids, self.stems.names.size(), direction, plan, self.job)?;
            entries.extend(columns.entries().filter_map(|(ids, count, probability)| {
                let mut values = [0.0; 2];
                values[direction] = value(direction, ids[1], count, probability)?;
                Some((oriented(direction, ids), values))
            }));
            done(direction, &columns);
        }
        Ok(merged(entries, |a, b| [a[0] + b[0], a[1] + b[1]]))
    }

    /// IBM model 1 or the diagonal model, with its tensions.
    fn simple(&self, options: &AlignerOptions) -> Result<([Level; 2], [f32; 2])> {
        let sparse = options.model == Method::Diagonal;
        let plan = Plan {
            passes: options.iterations.unwrap_or(5),
            tension: if sparse { TENSION } else { 0.0 },
            sparse,
            least: if sparse { 0.02 } else { 1e-3 },
        };
        let totals = self.text.counts.each_ref().map(|own| total(own));
        let rarity = |side: usize, id: u32| totals[side] / self.counts[side][id as usize].max(1) as f32;
        let (mut tension, mut singles) = ([0.0; 2], [Vec::new(), Vec::new()]);
        let entries = self.both_ways(
            plan,
            |direction, word, count, probability| {
                (count > 0.01).then(|| probability * rarity(1 - direction, word))
            },
            |direction, columns| {
                let single = |(id, null): (u32, f32)| {
                    let null = (null * rarity(1 - direction, id)).max(FLOOR);
                    Single { rest: 1.0, base: 0.0, copied: 0.0, null }
                };
                (tension[direction], singles[1 - direction]) =
                    (columns.tension(), (0..).zip(columns.nulls()).map(single).collect());
            },
        )?;
        let stems =
            Level { own: PairTable::new(&entries), singles: singles.map(Into::into), size: entries.len() };
        Ok(([Level::transparent(&self.text.counts), stems], tension))
    }

    /// The HMM. It starts from the diagonal model over stems, and tells words apart in its last two passes.
    fn hmm(&self, passes: usize) -> Result<([Level; 2], [Jumps; 2])> {
        let plan = Plan { passes: 2, tension: TENSION, sparse: false, least: 0.02 };
        let both = self.both_ways(plan, |_, _, count, _| (count > 0.05).then_some(count), |_, _| {})?;
        let start: Vec<_> =
            both.into_iter().map(|(ids, [a, b])| (ids, ((a * b).sqrt() / UNIT) as u64)).collect();
        let stems = |links: &[Paired<u64>]| Level::estimate(links, &self.counts, BY_STEM);
        let levels = [Level::transparent(&self.text.counts), stems(&start)];
        let (mut lexicon, mut jumps) =
            (Lexicon { stems: self.stems.clone(), levels }, <[Jumps; 2]>::default());
        drop(start);
        self.job.begin("aligning", passes.saturating_mul(self.text.used.len()));
        let add = |a, b| a + b;
        for left in (0..passes).rev() {
            let level = usize::from(left >= 2);
            let links = agree::pass(self.text, &lexicon, &mut jumps, level, self.job)?;
            if level == 1 {
                lexicon.levels[1] = stems(&merged(links, add));
                continue;
            }
            let stem = |ids: [u32; 2]| [0, 1].map(|side| self.stems.of_words[side][ids[side] as usize]);
            let of_stems = links.iter().map(|&(ids, count)| (stem(ids), count)).collect();
            lexicon.levels = rayon::join(
                || {
                    Level::estimate(&merged(links, add), &self.text.counts, BY_WORD)
                        .with_shares(&self.text.counts)
                },
                || stems(&merged(of_stems, add)),
            )
            .into();
        }
        Ok((lexicon.levels, jumps))
    }
}

impl Aligner {
    /// Trains on `text`.
    pub fn train(text: &Bitext, options: AlignerOptions, job: &Job) -> Result<Self> {
        options.validate()?;
        let stems = Stems::new(&text.vocabularies, options.model)?;
        let counts = [0, 1].map(|side| stems.counts(side, &text.counts[side]));
        let trainer = Trainer { text, stems: &stems, counts, job };
        let (levels, tension, jumps) = if options.model == Method::Hmm {
            trainer
                .hmm(options.iterations.unwrap_or(3))
                .map(|(levels, jumps)| (levels, [0.0; 2], Some(jumps)))?
        } else {
            trainer.simple(&options).map(|(levels, tension)| (levels, tension, None))?
        };
        let [word_pairs, stem_pairs] = levels.each_ref().map(|level| level.size);
        let (training_pairs, parameters) = (text.used.len(), word_pairs + stem_pairs);
        Ok(Self {
            vocabularies: text.vocabularies.clone(),
            lexicon: Lexicon { stems, levels },
            jumps,
            description: Description { options, training_pairs, tension, word_pairs, stem_pairs, parameters },
        })
    }
}
