//! How well a segmenter agrees with the boundaries of marked-up text (Yang and Vozila 2014). That needs no
//! segmented words.

use super::Segmenter;
use super::characters::{LABELS, label_fits};
use super::natural_annotation::cut_at_signs;
use super::units::{Gap, Sentence};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::Block;

/// The counts from which the paper's three measures follow. A unit is a character, or a run that stays whole.
#[derive(Clone, Copy, Default)]
pub struct Consistency {
    /// All units.
    pub units: usize,
    /// The units of which the markup or the punctuation rules out some label.
    pub constrained: usize,
    /// The units whose decoded label is ruled out.
    pub inconsistent: usize,
    /// The labels that are ruled out, of the four that each unit has.
    pub removed_labels: usize,
}

impl Segmenter {
    /// Segments text as [`crate::formats::wikitext::strip_markup`] gives it, without its spaces, and compares.
    pub fn consistency(&self, block: &Block, job: &Job) -> Result<Consistency> {
        let read = |text: &str| Sentence::of(text, self.description.options.keep_whole);
        let mut sentences: Vec<_> =
            block.sentences(block.lines()).map(read).filter(|sentence| sentence.len() > 0).collect();
        let known: Vec<_> = self.vocabulary().map(read).collect();
        cut_at_signs(known.iter().map(|word| &word.symbols[..]), &mut sentences);
        let decoded =
            self.engine.segment_all(&sentences.iter().map(Sentence::uncut).collect::<Vec<_>>(), job)?;
        let mut counts = Consistency::default();
        for (sentence, decoded) in sentences.iter().zip(&decoded) {
            // The ends of a line are known without any markup.
            let known_gap = |unit: usize| {
                if unit > 0 && sentence.gaps.get(unit) == Some(&Gap::Cut) { Gap::Cut } else { Gap::Open }
            };
            for unit in 0..sentence.len() {
                let allowed = (0..LABELS.len())
                    .filter(|&label| label_fits(label, known_gap(unit), known_gap(unit + 1)));
                let removed = LABELS.len() - allowed.count();
                let is_missed = |gap: usize| known_gap(gap) == Gap::Cut && !decoded.is_cut(gap);
                counts.units += 1;
                counts.constrained += usize::from(removed > 0);
                counts.inconsistent += usize::from(is_missed(unit) || is_missed(unit + 1));
                counts.removed_labels += removed;
            }
        }
        Ok(counts)
    }
}
