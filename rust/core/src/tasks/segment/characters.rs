//! Segmenting by labelling: each unit begins a word, is in its middle, ends it, or is one.

use super::features;
use super::folded::{Folded, Room};
use super::lexicon::{Grades, Lexicon};
use super::matcher::Matches;
use super::run::{Cutter, Engine};
use super::units::{Gap, Sentence};
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln32};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::{self, Chain, CrfOptions, Dataset, LabelId, Model, Pairs, Role, Scheme, Trellis};
use crate::{Error, Result};

/// The low bit of a label's number tells whether a word starts there, and the high bit whether one ends.
const LABELS: [&str; 4] = ["M", "B", "E", "S"];

/// Whether `label` fits the gaps before and after its unit.
#[inline(always)]
fn fits(label: usize, before: Gap, after: Gap) -> bool {
    let barred = |gap: Gap, cut: bool| gap == if cut { Gap::Joined } else { Gap::Cut };
    !barred(before, label & 1 != 0) & !barred(after, label & 2 != 0)
}

/// Some sentences to train on.
#[derive(Clone, Copy)]
pub(super) struct Lesson<'a> {
    pub sentences: &'a [Sentence],
    /// Whether words may also start where there is no cut.
    pub partial: bool,
    /// If the lexicon was learned from them, the fold of each.
    pub folds: Option<&'a [usize]>,
    /// Whether they are of another domain, so that the other lessons are [`Dataset::favoured`].
    pub foreign: bool,
    pub role: Role,
}

impl<'a> Lesson<'a> {
    /// Segmented sentences that the lexicon does not come from.
    pub fn new(sentences: &'a [Sentence]) -> Self {
        Self { sentences, partial: false, folds: None, foreign: false, role: Role::Train(1.0) }
    }
}

/// Trains a CRF. `words` is a lexicon with its grades for each fold.
pub(super) fn train(
    lessons: &[Lesson],
    words: (&Lexicon, &[Vec<Grades>]),
    options: &CrfOptions,
    job: &Job,
) -> Result<Model> {
    job.begin("finding features", lessons.iter().map(|lesson| lesson.sentences.len()).sum());
    let (mut data, mut padded, mut matches) = (Dataset::with_labels(&LABELS), Vec::new(), Matches::default());
    let gaps = [Gap::Open, Gap::Cut, Gap::Joined];
    let allowed =
        |before, after| (0..4).filter(move |&label| fits(label, before, after)).map(|label| LABELS[label]);
    let targets = gaps.map(|before| gaps.map(|after| data.target(allowed(before, after))));
    for lesson in lessons {
        data.favoured = !lesson.foreign && lessons.iter().any(|other| other.foreign);
        for (number, sentence) in lesson.sentences.iter().enumerate() {
            features::of_symbols(sentence, &mut padded, &mut data);
            words.0.matcher.find(&sentence.symbols, &mut matches);
            let grades = lesson.folds.map_or(&words.0.grades[..], |folds| &words.1[folds[number]]);
            features::of_words(&matches.found, grades, &mut data);
            let gap = |at: usize| match sentence.gaps.get(at) {
                Some(Gap::Open | Gap::Linked) if lesson.partial => Gap::Open,
                Some(Gap::Open | Gap::Linked) => Gap::Joined,
                known => known.copied().unwrap_or(Gap::Cut),
            };
            let own: Vec<_> =
                (0..sentence.len()).map(|at| targets[gap(at) as usize][gap(at + 1) as usize]).collect();
            data.end(&own, lesson.role)?;
            job.advance(1)?;
        }
    }
    let options = CrfOptions { scheme: Scheme::Bioes, pairs: Pairs::All, ..options.clone() };
    Ok(crf::train(data, &options, None, |_, _| Ok(()), job)?.0)
}

/// A CRF over the features of [`features`].
pub(super) struct Weights {
    pub model: Model,
    folded: Folded,
}

impl Weights {
    pub fn new(model: Model, lexicon: &Lexicon) -> Self {
        Self { folded: Folded::new(&model, lexicon), model }
    }
}

/// A CRF and its lexicon.
pub(super) struct Characters {
    pub lexicon: Lexicon,
    pub weights: Weights,
    /// A second CRF over the same lexicon, and its share in a mixture of their marginals.
    pub mixed: Option<(Weights, f32)>,
}

impl Engine for Characters {
    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(Labeller::new(self))
    }

    fn parameters(&self) -> u64 {
        self.weights.model.parameters() + self.mixed.as_ref().map_or(0, |(own, _)| own.model.parameters())
    }

    fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.lexicon.write(contents);
        contents.add_part("weights", self.weights.model.contents());
        if let Some((Weights { model, .. }, _)) = &self.mixed {
            contents.add_part("adapted", model.contents());
        }
    }
}

impl Characters {
    pub fn read(file: &ModelFile, share: Option<f32>) -> Result<Self> {
        let lexicon = Lexicon::read(file)?;
        let part = |name| {
            let model = Model::read(&file.part(name)?)?;
            if model.labels() == LABELS {
                Ok(Weights::new(model, &lexicon))
            } else {
                Err(Error::damaged("its labels are not those of a segmenter"))
            }
        };
        let mixed = share.map(|share| part("adapted").map(|model| (model, share))).transpose()?;
        Ok(Self { weights: part("weights")?, lexicon, mixed })
    }
}

/// One thread's memory.
struct Labeller<'a> {
    own: &'a Characters,
    trellis: Trellis,
    /// The trellis of the second CRF, and transitions that only keep labels in order.
    mixed: Option<(Trellis, Chain)>,
    room: Room,
    path: Vec<LabelId>,
}

impl<'a> Labeller<'a> {
    fn new(own: &'a Characters) -> Self {
        let mixed = own.mixed.as_ref().map(|(Weights { model, .. }, _)| {
            let links: Vec<_> = model
                .transitions()
                .iter()
                .map(|&weight| if weight.is_finite() { 0.0 } else { weight })
                .collect();
            (Trellis::default(), Chain::new(LABELS.len(), &links))
        });
        Self { own, trellis: Trellis::default(), mixed, room: Room::default(), path: Vec::new() }
    }

    /// The scores of a sentence within what its gaps allow, with the transitions that go with them.
    fn score(&mut self, sentence: &Sentence) -> (&mut Trellis, &Chain, &mut Vec<LabelId>) {
        let Self { own, trellis, mixed, room, path } = self;
        let restrict = |trellis: &mut Trellis| {
            for (at, &gap) in sentence.gaps.iter().enumerate().filter(|&(_, &gap)| gap != Gap::Open) {
                trellis.restrict(at, |label| fits(label, gap, Gap::Open));
            }
        };
        own.weights.folded.score(sentence, &own.lexicon, room, trellis);
        restrict(trellis);
        let Some(((other, plain), (second, share))) = mixed.as_mut().zip(own.mixed.as_ref()) else {
            return (trellis, own.weights.model.chain(), path);
        };
        second.folded.score(sentence, &own.lexicon, room, other);
        restrict(other);
        trellis.log_total(own.weights.model.chain());
        other.log_total(second.model.chain());
        for at in 0..sentence.len() {
            let (first, second) = (trellis.marginals(at), other.marginals(at));
            let scores: [f32; 4] = std::array::from_fn(|label| {
                ln32(((1.0 - share) * first[label] + share * second[label]).max(1e-20))
            });
            trellis.scores_mut(at).copy_from_slice(&scores);
        }
        restrict(trellis);
        (trellis, plain, path)
    }
}

impl Cutter for Labeller<'_> {
    fn cut(&mut self, sentence: &Sentence, sure: bool, starts: &mut Vec<bool>) -> f64 {
        let (trellis, chain, path) = self.score(sentence);
        trellis.best(chain, path);
        starts.clear();
        starts.extend(path.iter().map(|label| label & 1 != 0));
        if sure {
            exp((trellis.score(chain, path) - trellis.log_total(chain)) / sentence.len() as f64)
        } else {
            1.0
        }
    }

    fn chances(&mut self, sentence: &Sentence) -> Vec<f32> {
        let (trellis, chain, _) = self.score(sentence);
        trellis.log_total(chain);
        (0..sentence.len()).map(|at| trellis.marginals(at)[1] + trellis.marginals(at)[3]).collect()
    }
}
