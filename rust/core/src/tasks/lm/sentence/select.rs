//! Choosing the features on which a text and a sample of the model differ most.

use foldhash::HashSet;
use rayon::prelude::*;

use super::draws::Mass;
use super::features::Piece;
use super::finder::Finder;
use super::options::Kind;
use super::templates::NONE;
use super::{Room, SentenceModel};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::tasks::lm::Scorer;

/// Candidates are looked for in at most about this many places of the text, and as many of the sample.
const SEARCHED: usize = 1 << 23;

/// A candidate must occur this often there.
const LEAST: usize = 3;
/// Its discrepancy is measured on a sample of this many times the text.
pub const TIMES: usize = 5;

/// A feature that is not in the model.
#[derive(Clone, Copy, Default)]
struct Candidate {
    key: u64,
    /// The weight of the real and of the sampled sentences that show it.
    shown: [f64; 2],
    /// The last sentence that showed it, from 1.
    last: u32,
    /// A piece and a place where it stands.
    at: (u32, u32),
}

/// How many standard deviations `x` of `n` real sentences are above `y` of `m` sampled ones.
pub fn z_score([x, y]: [f64; 2], [n, m]: [f64; 2]) -> f64 {
    let pooled = (x + y) / (n + m);
    let variance = pooled * (1.0 - pooled) * (1.0 / n + 1.0 / m);
    if variance > 1e-300 { (x / n - y / m) / variance.sqrt() } else { 0.0 }
}

fn places(pieces: &[Piece]) -> usize {
    pieces.iter().map(|piece| piece.ids.len()).sum()
}

/// The first of `pieces` that hold `most` places.
fn start(pieces: &[Piece], most: usize) -> &[Piece] {
    let mut seen = 0;
    let wanted = |piece: &&Piece| {
        seen += piece.ids.len();
        seen - piece.ids.len() < most
    };
    &pieces[..pieces.iter().take_while(wanted).count()]
}

impl SentenceModel {
    fn find_keys(&self, template: usize, piece: &Piece, room: &mut Room) {
        let template = &self.features.templates[template];
        dispatch(
            #[inline(always)]
            || {
                room.views.set(
                    &piece.ids,
                    &piece.notes.backoffs,
                    &self.features.classes,
                    template.kind == Kind::Repeat,
                );
                template.keys(&room.views, &piece.notes.chunks, &mut room.keys);
            },
        );
    }

    /// The keys of one template that are new, and not too rare to tell anything about.
    fn candidates(
        &self,
        template: usize,
        pieces: &[&Piece],
        known: &HashSet<u64>,
        job: &Job,
    ) -> Result<Vec<Candidate>> {
        let (mut room, mut keys) = (Room::default(), Vec::new());
        for piece in pieces {
            self.find_keys(template, piece, &mut room);
            keys.extend(room.keys.iter().filter(|&&key| key != NONE));
            job.check()?;
        }
        keys.sort_unstable();
        let runs = keys.chunk_by(|a, b| a == b).filter(|run| run.len() >= LEAST && !known.contains(&run[0]));
        Ok(runs.map(|run| Candidate { key: run[0], ..Candidate::default() }).collect())
    }

    /// Adds up to `most` features, with weight zero, and returns how many.
    pub(super) fn select(
        &mut self,
        real: &[Piece],
        sample: &[Piece],
        most: usize,
        job: &Job,
    ) -> Result<usize> {
        let sample = start(sample, (TIMES * places(real)).max(SEARCHED));
        let searched: Vec<&Piece> = real
            .iter()
            .step_by(places(real).div_ceil(SEARCHED))
            .chain(start(sample, places(real).min(SEARCHED)))
            .collect();
        let pieces: Vec<&Piece> = real.iter().chain(sample).collect();
        let weigh = |room: &mut Room, (at, piece): (usize, &&Piece)| {
            if at < real.len() { vec![1.0; piece.offsets.len()] } else { self.importance(piece, room) }
        };
        let weights: Vec<Vec<f64>> = pieces.par_iter().enumerate().map_init(Room::default, weigh).collect();
        let [text, drawn] = [&weights[..real.len()], &weights[real.len()..]]
            .map(|side| Mass::of(side.iter().flatten().copied()));
        let known: HashSet<u64> = self.keys.iter().copied().collect();

        job.begin("choosing features", self.features.templates.len() * pieces.len());
        let choose = |template: usize| {
            let mut found = self.candidates(template, &searched, &known, job)?;
            let table = Finder::new(found.iter().map(|own| own.key).zip(0..));
            let (mut room, mut sentence) = (Room::default(), 1);
            for (at, (piece, weights)) in pieces.iter().zip(&weights).enumerate() {
                self.find_keys(template, piece, &mut room);
                let (Room { keys, places, views, .. }, mut hits) = (&mut room, Vec::new());
                table.find(keys, places, |place, index| {
                    prefetch(&found, index as usize);
                    hits.push((place, index));
                });
                for (place, index) in hits {
                    let (own, number) = (&mut found[index as usize], views.sentences[place]);
                    let new = std::mem::replace(&mut own.last, sentence + number) != sentence + number;
                    own.shown[usize::from(at >= real.len())] += f64::from(new) * weights[number as usize];
                    own.at = (at as u32, place as u32);
                }
                sentence += weights.len() as u32;
                job.advance(1)?;
            }
            let judged = found.into_iter().map(|own| {
                let shown = [own.shown[0], own.shown[1] / drawn.sum * drawn.effective()];
                (z_score(shown, [text.sum, drawn.effective()]).abs(), template, own)
            });
            Ok(judged.filter(|own| own.0 >= self.description.options.threshold).collect())
        };
        let templates = (0..self.features.templates.len()).into_par_iter().with_max_len(1);
        let mut chosen = templates.map(choose).collect::<Result<Vec<Vec<_>>>>()?.concat();
        chosen.sort_by(|a, b| b.0.total_cmp(&a.0));
        chosen.truncate(most);
        chosen.sort_by_key(|own| own.2.at.0);
        let named =
            chosen.par_chunk_by(|a, b| a.2.at.0 == b.2.at.0).map_init(Room::default, |room, group| {
                let (piece, types) = (
                    pieces[group[0].2.at.0 as usize],
                    self.features.chunker.as_ref().map_or(&[][..], |own| &own.types),
                );
                self.features.view(&piece.ids, &piece.notes, &mut room.views);
                let name = |&(_, template, own): &(f64, usize, Candidate)| {
                    let template = &self.features.templates[template];
                    template
                        .name(&room.views, &piece.notes.chunks, own.at.1 as usize, self.lexicon(), types)
                        .replace('\n', " ")
                        + "\n"
                };
                group.iter().map(name).collect::<String>()
            });
        self.names = [&self.names, named.collect::<String>().as_bytes()].concat().into();
        self.keys =
            self.keys.iter().copied().chain(chosen.iter().map(|own| own.2.key)).collect::<Vec<_>>().into();
        self.sources = self
            .sources
            .iter()
            .copied()
            .chain(chosen.iter().map(|own| own.1 as u8))
            .collect::<Vec<_>>()
            .into();
        self.set_weights([&self.weights, &vec![0.0; chosen.len()][..]].concat().into());
        Ok(chosen.len())
    }
}
