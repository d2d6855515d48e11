//! Sentences that are scored together.

use std::any::Any;

use crate::Error;
use crate::text::WordId;

/// Follows each sentence of a [`Batch`].
pub const BREAK: WordId = WordId::MAX;

/// Sentences to score, and then their scores. Reuse one to save allocations.
#[derive(Default)]
pub struct Batch {
    /// The sentences, with whichever markers they should have, each followed by [`BREAK`].
    pub ids: Vec<WordId>,
    /// For each id, its log10 probability after the earlier ids of its sentence.
    pub log_probs: Vec<f32>,
    /// For each id, the length of the longest n-gram that ends there and that the model holds.
    pub lengths: Vec<u8>,
    /// Why there are no scores. Only a feature function of the user's can fail.
    pub(crate) failure: Option<Error>,
    pub(crate) scratch: ModelScratch,
}

/// The working memory of the models that score a batch, with one value for each type that a model asks for.
#[derive(Default)]
pub(crate) struct ModelScratch(Vec<Box<dyn Any + Send + Sync>>);

impl ModelScratch {
    /// The value of type `T`, which starts as the default and then keeps its contents from batch to batch.
    pub fn get<T: Any + Default + Send + Sync>(&mut self) -> &mut T {
        let index = self.0.iter().position(|value| value.is::<T>()).unwrap_or_else(|| {
            self.0.push(Box::<T>::default());
            self.0.len() - 1
        });
        self.0[index].downcast_mut().expect("the value at this index has the type")
    }
}

#[cfg(test)]
mod tests {
    use super::ModelScratch;

    #[test]
    fn each_type_keeps_its_value() {
        let mut scratch = ModelScratch::default();
        *scratch.get::<u32>() = 7;
        scratch.get::<String>().push('a');
        assert_eq!(*scratch.get::<u32>(), 7);
        assert_eq!(scratch.get::<String>(), "a");
    }
}
