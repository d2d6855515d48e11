//! The character-based model (Yang and Vozila 2013): a CRF labels each unit as the beginning of a word (B),
//! its middle (M), its end (E), or a single word (S).

use super::engine::{Decoder, Engine};
use super::lexicon::Lexicon;
use super::score_tables::{ScoreTables, Scratch};
use super::units::{Gap, Sentence};
use crate::base::runtime::math::{exp, ln32};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::{Chain, LabelId, Model, Trellis};
use crate::{Error, Result};

/// The labels, in such an order that the number of each is made of the bits [`STARTS_WORD`] and
/// [`ENDS_WORD`].
pub(super) const LABELS: [&str; 4] = ["M", "B", "E", "S"];
const STARTS_WORD: usize = 1;
const ENDS_WORD: usize = 2;

/// Whether `label` agrees with the gaps before and after its unit.
#[inline(always)]
pub(super) fn label_fits(label: usize, before: Gap, after: Gap) -> bool {
    let contradicts = |gap: Gap, is_boundary: bool| gap == if is_boundary { Gap::Joined } else { Gap::Cut };
    !contradicts(before, label & STARTS_WORD != 0) & !contradicts(after, label & ENDS_WORD != 0)
}

/// The probability that a word starts at a unit, from the `marginals` of its labels: `p(B) + p(S)`.
pub(super) fn start_probability(marginals: &[f32]) -> f32 {
    marginals[STARTS_WORD] + marginals[STARTS_WORD | ENDS_WORD]
}

/// A CRF over the features of [`super::features`], with the tables that score them fast.
pub(super) struct Crf {
    pub model: Model,
    tables: ScoreTables,
}

impl Crf {
    pub fn new(model: Model, lexicon: &Lexicon) -> Self {
        Self { tables: ScoreTables::new(&model, lexicon), model }
    }
}

/// A second CRF, which has also learned from another domain. Its marginals are interpolated with the first
/// one's.
pub(super) struct AdaptedCrf {
    pub crf: Crf,
    /// Its weight in the interpolation.
    pub share: f32,
}

/// One or two CRFs, and the lexicon that gives them their word features.
pub(super) struct CharacterModel {
    pub lexicon: Lexicon,
    pub crf: Crf,
    pub adapted: Option<AdaptedCrf>,
}

impl CharacterModel {
    /// Opens the model of `file`, which has an adapted CRF if there is an `adapted_share`.
    pub fn read(file: &ModelFile, adapted_share: Option<f32>) -> Result<Self> {
        let lexicon = Lexicon::read(file)?;
        let read_crf = |name| {
            let model = Model::read(&file.part(name)?)?;
            if model.labels() == LABELS {
                Ok(Crf::new(model, &lexicon))
            } else {
                Err(Error::damaged("its labels are not those of a segmenter"))
            }
        };
        let adapted = adapted_share
            .map(|share| read_crf("adapted").map(|crf| AdaptedCrf { crf, share }))
            .transpose()?;
        Ok(Self { crf: read_crf("weights")?, lexicon, adapted })
    }
}

impl Engine for CharacterModel {
    fn decoder(&self) -> Box<dyn Decoder + '_> {
        Box::new(CharacterDecoder::new(self))
    }

    fn parameters(&self) -> u64 {
        self.crf.model.parameters()
            + self.adapted.as_ref().map_or(0, |adapted| adapted.crf.model.parameters())
    }

    fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.lexicon.write(contents);
        contents.add_part("weights", self.crf.model.contents());
        if let Some(adapted) = &self.adapted {
            contents.add_part("adapted", adapted.crf.model.contents());
        }
    }
}

/// What a decoder needs in order to interpolate two CRFs.
struct Interpolation<'a> {
    adapted: &'a AdaptedCrf,
    trellis: Trellis,
    /// Transitions that only rule out illegal sequences of labels, since the marginals have the weights
    /// already.
    legal_transitions: Chain,
}

struct CharacterDecoder<'a> {
    model: &'a CharacterModel,
    trellis: Trellis,
    interpolation: Option<Interpolation<'a>>,
    scratch: Scratch,
    path: Vec<LabelId>,
}

impl<'a> CharacterDecoder<'a> {
    fn new(model: &'a CharacterModel) -> Self {
        let interpolation = model.adapted.as_ref().map(|adapted| {
            let transitions: Vec<_> = (adapted.crf.model.transitions().iter())
                .map(|&weight| if weight.is_finite() { 0.0 } else { weight })
                .collect();
            let legal_transitions = Chain::new(LABELS.len(), &transitions);
            Interpolation { adapted, trellis: Trellis::default(), legal_transitions }
        });
        Self {
            model,
            trellis: Trellis::default(),
            interpolation,
            scratch: Scratch::default(),
            path: Vec::new(),
        }
    }

    /// Scores the labels that the gaps of `sentence` allow. Returns the trellis, the transitions that go with
    /// it, and a buffer for a path.
    fn score(&mut self, sentence: &Sentence) -> (&mut Trellis, &Chain, &mut Vec<LabelId>) {
        let Self { model, trellis, interpolation, scratch, path } = self;
        let apply_known_gaps = |trellis: &mut Trellis| {
            for (unit, &gap) in sentence.gaps.iter().enumerate().filter(|&(_, &gap)| gap != Gap::Open) {
                trellis.restrict(unit, |label| label_fits(label, gap, Gap::Open));
            }
        };
        model.crf.tables.score(sentence, &model.lexicon, scratch, trellis);
        apply_known_gaps(trellis);
        let Some(Interpolation { adapted, trellis: adapted_trellis, legal_transitions }) = interpolation
        else {
            return (trellis, model.crf.model.chain(), path);
        };
        adapted.crf.tables.score(sentence, &model.lexicon, scratch, adapted_trellis);
        apply_known_gaps(adapted_trellis);
        trellis.log_partition(model.crf.model.chain());
        adapted_trellis.log_partition(adapted.crf.model.chain());
        let share = adapted.share;
        for unit in 0..sentence.len() {
            let base_marginals = trellis.marginals(unit);
            let adapted_marginals = adapted_trellis.marginals(unit);
            let scores: [f32; 4] = std::array::from_fn(|label| {
                ln32(((1.0 - share) * base_marginals[label] + share * adapted_marginals[label]).max(1e-20))
            });
            trellis.scores_mut(unit).copy_from_slice(&scores);
        }
        apply_known_gaps(trellis);
        (trellis, legal_transitions, path)
    }
}

impl Decoder for CharacterDecoder<'_> {
    fn decode(&mut self, sentence: &Sentence, with_confidence: bool, word_starts: &mut Vec<bool>) -> f64 {
        let (trellis, chain, path) = self.score(sentence);
        trellis.best(chain, path);
        word_starts.clear();
        word_starts.extend(path.iter().map(|label| label & STARTS_WORD as LabelId != 0));
        if with_confidence {
            exp((trellis.score(chain, path) - trellis.log_partition(chain)) / sentence.len() as f64)
        } else {
            1.0
        }
    }

    fn start_probabilities(&mut self, sentence: &Sentence) -> Vec<f32> {
        let (trellis, chain, _) = self.score(sentence);
        trellis.log_partition(chain);
        (0..sentence.len()).map(|unit| start_probability(trellis.marginals(unit))).collect()
    }
}
