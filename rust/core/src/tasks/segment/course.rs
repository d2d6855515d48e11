//! What every CRF of one training shares.

use super::SegmenterOptions;
use super::characters::{self, Characters, Lesson, Weights};
use super::lexicon::{Lexicon, fold_of};
use super::strings::Strings;
use super::units::Sentence;
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::crf::Role;

#[derive(Clone, Copy)]
pub(super) struct Course<'a> {
    pub options: &'a SegmenterOptions,
    pub labelled: &'a [Sentence],
    pub dev: &'a [Sentence],
    /// The words of a dictionary that is learned from.
    pub listed: &'a [Sentence],
    pub strings: &'a Strings,
    pub job: &'a Job,
}

impl Course<'_> {
    /// A CRF of the labelled text and of one `more` lesson. It also knows the words that a model has
    /// `guessed` in some other text, but learns how far to trust them from the lessons alone.
    pub fn train(&self, guessed: &[Sentence], more: Option<Lesson>) -> Result<Characters> {
        let texts = if self.options.word_features { [self.labelled, guessed] } else { [&[][..]; 2] };
        let (lexicon, folds) = Lexicon::learn(texts, self.listed, self.strings, self.job)?;

        let numbers: Vec<_> =
            (0..self.labelled.len()).map(|number| fold_of(number, self.labelled.len())).collect();
        let own = [
            Lesson { folds: Some(&numbers), ..Lesson::new(self.labelled) },
            Lesson { role: Role::HeldOut, ..Lesson::new(self.dev) },
        ];
        let lessons: Vec<_> = own.into_iter().chain(more).collect();
        let model = characters::train(&lessons, (&lexicon, &folds), &self.options.crf(), self.job)?;
        Ok(Characters { weights: Weights::new(model, &lexicon), lexicon, mixed: None })
    }
}
