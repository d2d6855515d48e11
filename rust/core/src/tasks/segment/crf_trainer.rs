//! Trains the character CRF. Co-training and natural annotation train several, which share what is in
//! [`CrfTrainer`].

use super::characters::{CharacterModel, Crf, LABELS, label_fits};
use super::lexicon::{Grades, Lexicon, fold_of};
use super::matcher::Matches;
use super::string_statistics::GradedString;
use super::units::{Gap, Sentence};
use super::{SegmenterOptions, features};
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::crf::{self, CrfOptions, Dataset, Model, Pairs, Role, Scheme};

/// Some sentences to train on, all in the same way.
#[derive(Clone, Copy)]
pub(super) struct TrainingSet<'a> {
    pub sentences: &'a [Sentence],
    /// Whether the sentences are partially labelled, so that a word may also start at an open gap.
    pub is_partial: bool,
    /// The fold of each sentence, if the lexicon was learned from these sentences.
    pub folds: Option<&'a [usize]>,
    /// Whether the sentences are of another domain, so that the other sets are [`Dataset::in_domain`].
    pub is_out_of_domain: bool,
    pub role: Role,
}

impl<'a> TrainingSet<'a> {
    /// Fully segmented sentences that the lexicon does not come from.
    pub fn new(sentences: &'a [Sentence]) -> Self {
        Self { sentences, is_partial: false, folds: None, is_out_of_domain: false, role: Role::Train(1.0) }
    }
}

/// The data and options that all the CRFs of one training run share.
#[derive(Clone, Copy)]
pub(super) struct CrfTrainer<'a> {
    pub options: &'a SegmenterOptions,
    pub labelled: &'a [Sentence],
    pub dev: &'a [Sentence],
    /// The words of the user's dictionary, if it is learned from.
    pub dictionary: &'a [Sentence],
    pub strings: &'a [GradedString],
    /// Text that an earlier model has segmented, whose words the lexicon has too. How far to trust them is
    /// learned from the training sets alone.
    pub auto_segmented: &'a [Sentence],
    /// Such text, to train on as if it were right.
    pub guessed: &'a [Sentence],
    pub job: &'a Job,
}

impl CrfTrainer<'_> {
    /// Trains on the labelled and the guessed text, and on any `extra` set.
    pub fn train(&self, extra: Option<TrainingSet>) -> Result<CharacterModel> {
        let word_sources =
            if self.options.word_features { [self.labelled, self.auto_segmented] } else { [&[][..]; 2] };
        let (lexicon, grades_by_fold) =
            Lexicon::learn(word_sources, self.dictionary, self.strings, self.job)?;
        let folds: Vec<_> =
            (0..self.labelled.len()).map(|index| fold_of(index, self.labelled.len())).collect();
        let mut sets = vec![
            TrainingSet { folds: Some(&folds), ..TrainingSet::new(self.labelled) },
            TrainingSet { role: Role::HeldOut, ..TrainingSet::new(self.dev) },
        ];
        // The guessed text is the start of the automatically segmented one, if the lexicon has its words.
        let guessed_folds: Vec<_> = (0..self.guessed.len())
            .map(|index| fold_of(index, self.auto_segmented.len().max(self.guessed.len())))
            .collect();
        sets.push(TrainingSet { folds: Some(&guessed_folds), ..TrainingSet::new(self.guessed) });
        sets.extend(extra);
        let model = self.fit(&sets, &lexicon, &grades_by_fold)?;
        Ok(CharacterModel { crf: Crf::new(model, &lexicon), lexicon, adapted: None })
    }

    /// Extracts the features and the allowed labels of each unit of the `sets`, and estimates the weights.
    fn fit(&self, sets: &[TrainingSet], lexicon: &Lexicon, grades_by_fold: &[Vec<Grades>]) -> Result<Model> {
        self.job.begin("finding features", sets.iter().map(|set| set.sentences.len()).sum());
        let mut data = Dataset::with_labels(&LABELS);
        let mut padded = Vec::new();
        let mut matches = Matches::default();
        let allowed_labels = |before, after| {
            (0..LABELS.len())
                .filter(move |&label| label_fits(label, before, after))
                .map(|label| LABELS[label])
        };
        // The set of labels that a unit may have, by the gap before it and the gap after it.
        let gaps = [Gap::Open, Gap::Cut, Gap::Joined];
        let label_sets = gaps.map(|before| gaps.map(|after| data.target(allowed_labels(before, after))));
        for set in sets {
            data.in_domain = !set.is_out_of_domain && sets.iter().any(|other| other.is_out_of_domain);
            for (index, sentence) in set.sentences.iter().enumerate() {
                features::add_symbol_features(sentence, &mut padded, &mut data);
                lexicon.matcher.find(&sentence.symbols, &mut matches);
                let grades = set.folds.map_or(&lexicon.grades[..], |folds| &grades_by_fold[folds[index]]);
                features::add_word_features(&matches.list, grades, &mut data);
                let gap_before = |unit: usize| match sentence.gaps.get(unit) {
                    Some(Gap::Open | Gap::InLink) if set.is_partial => Gap::Open,
                    Some(Gap::Open | Gap::InLink) => Gap::Joined,
                    Some(&known) => known,
                    None => Gap::Cut,
                };
                let targets: Vec<_> = (0..sentence.len())
                    .map(|unit| label_sets[gap_before(unit) as usize][gap_before(unit + 1) as usize])
                    .collect();
                data.end(&targets, set.role)?;
                self.job.advance(1)?;
            }
        }
        let options = CrfOptions { scheme: Scheme::Bioes, pairs: Pairs::All, ..self.options.crf() };
        let (model, _) = crf::train(data, &options, None, |_, _| Ok(()), self.job)?;
        Ok(model)
    }
}
