//! Builds the lattice of the format pass, and tells what each of its candidates writes.
//!
//! The CRF runs first, with penalties on the classes that cannot apply. The labels that it finds likely
//! enough become the candidates. A number's label gives one candidate for each reading that starts at its
//! word.

use std::borrow::Cow;

use super::features::Features;
use super::format::{FIRST_FORM_ITEM, FormatModel, RARE_WORD_ITEM, word_item};
use super::labels::{
    INSIDE_NUMBER, Label, LabelSet, MAX_LABELS, RARE_END, RARE_NUMBER, RARE_WORD, rare_class,
};
use super::search::{Candidate, Lattice, NONE};
use crate::base::runtime::math::log10;
use crate::learn::crf::{Decoder, Trellis};
use crate::learn::lattice::Arc;
use crate::tasks::edit::english::Reading;
use crate::tasks::edit::gap_constraint::GapConstraint;
use crate::tasks::edit::style::{AllowedReading, LabelKind, Style};
use crate::tasks::edit::words::Word;
use crate::text::features::hash;
use crate::text::sentence_ends::is_stop;

/// A label that has a class to itself is a candidate if it has this posterior.
const MIN_COMMON_LABEL_POSTERIOR: f32 = 0.07;
/// The n-gram model knows more of a rare label than the CRF does, so these lower posteriors are enough, for
/// its class and for the label itself.
const MIN_CLASS_POSTERIOR: f32 = 0.04;
const MIN_RARE_LABEL_POSTERIOR: f32 = 0.003;
/// The log10 probability of a word within the class of rare words.
const RARE_WORD_LOG_PROB: f32 = -4.0;
/// The log10 probability of a number within its form, for each of its words.
pub const NUMBER_WORD_LOG_PROB: f32 = -0.8;
/// The CRF's penalty, in nats, for replacing a comma or a full stop of the transcript by another such mark.
const REPLACED_PAUSE_PENALTY: f32 = 6.0;
/// The penalty for any other departure from a mark of the transcript.
const IGNORED_MARK_PENALTY: f32 = 15.0;
/// The penalty for a class that cannot apply.
const IMPOSSIBLE_PENALTY: f32 = 30.0;

/// A reading that starts at some word.
pub struct NumberCandidate {
    position: usize,
    pub reading: Reading,
    /// See [`AllowedReading::form_index`].
    form_index: usize,
}

fn first_mark(gap: &str) -> Option<char> {
    gap.chars().find(|&mark| mark != ' ')
}

/// A [`Candidate::text_key`] for `text`. It has 31 bits, and so differs from the key of a deletion.
#[inline]
pub fn text_key(text: &str) -> u32 {
    hash(text.as_bytes()) as u32 >> 1
}

impl FormatModel {
    /// Fills `lattice` with the candidates for `words`, and `numbers` with the readings that they refer to.
    pub fn build_lattice(
        &self,
        spoken: &[Word],
        words: &[Word],
        style: &Style,
        crf: &mut Decoder,
        numbers: &mut Vec<NumberCandidate>,
        lattice: &mut Lattice,
    ) {
        let mut readings = Vec::new();
        numbers.clear();
        for position in 0..words.len() {
            style.allowed_readings(&words[position..], &mut readings);
            for AllowedReading { reading, form_index } in readings.drain(..) {
                numbers.push(NumberCandidate { position, reading, form_index });
            }
        }
        let features = Features::new(words);
        let trellis = crf.score(words.len(), |sink| features.for_labels(spoken, 0..words.len(), sink));
        self.add_penalties(words, style, numbers, trellis);
        // This runs forward-backward, after which the trellis has its marginals.
        trellis.log_partition(self.crf.chain());

        lattice.clear();
        let mut first_number = 0;
        for (position, word) in words.iter().enumerate() {
            let number_count =
                numbers[first_number..].iter().take_while(|number| number.position == position).count();
            let numbers_here = &numbers[first_number..][..number_count];
            let constraint = style.gap_constraint(word);
            let column = LatticeColumn {
                labels: &self.labels,
                trellis,
                position,
                word,
                constraint,
                numbers_here,
                first_number,
            };
            let first_arc = lattice.len();
            column.push_likely_labels(lattice);
            if !lattice[first_arc..].iter().any(|arc| arc.label.number == NONE) {
                column.push_best_word_label(lattice);
            }
            // The text matters to the risk only where a word has rival candidates.
            if lattice.len() > first_arc + 1 {
                for arc in lattice[first_arc..].iter_mut().filter(|arc| arc.label.number == NONE) {
                    arc.label.text_key = text_key(&self.text(word, &arc.label, style, numbers));
                }
            }
            first_number += number_count;
        }
    }

    /// Tells the CRF where numbers can be, where the end is, and which marks the transcript has.
    fn add_penalties(
        &self,
        words: &[Word],
        style: &Style,
        numbers: &[NumberCandidate],
        trellis: &mut Trellis,
    ) {
        let LabelSet { all, classes, .. } = &self.labels;
        // The kind of a class is given as the `rare_class` of its labels. A class without labels is
        // `INSIDE_NUMBER` or an unused rare class, and is its own kind.
        let kind_of = |class: usize| {
            classes[class].first().map_or(class.min(RARE_END), |&label| rare_class(all[label].kind))
        };
        let allowing = |kinds: &[usize]| -> Vec<f32> {
            let penalty = |class| if kinds.contains(&kind_of(class)) { 0.0 } else { -IMPOSSIBLE_PENALTY };
            (0..classes.len()).map(penalty).collect()
        };
        let at_end = allowing(&[RARE_END]);
        // These are indexed by whether a number can start at the word, and by whether one can continue
        // through it.
        let at_word = [
            [allowing(&[RARE_WORD]), allowing(&[RARE_WORD, INSIDE_NUMBER])],
            [allowing(&[RARE_WORD, RARE_NUMBER]), allowing(&[RARE_WORD, RARE_NUMBER, INSIDE_NUMBER])],
        ];
        let mut numbers = numbers.iter().peekable();
        let mut numbers_end = 0;
        for (position, word) in words.iter().enumerate() {
            let can_continue = position < numbers_end;
            let mut can_start = false;
            while let Some(number) = numbers.next_if(|number| number.position == position) {
                can_start = true;
                numbers_end = numbers_end.max(position + number.reading.len);
            }
            let penalties = if word.is_end() {
                &at_end
            } else {
                &at_word[usize::from(can_start)][usize::from(can_continue)]
            };
            let scores = trellis.scores_mut(position);
            scores.iter_mut().zip(penalties).for_each(|(score, penalty)| *score += penalty);
            if let constraint @ (GapConstraint::Pause | GapConstraint::Fixed) = style.gap_constraint(word) {
                self.penalize_other_marks(word, constraint, scores);
            }
        }
    }

    /// Penalises the classes whose gap does not start with the transcript's mark before `word`. If no class
    /// has that mark and the transcript's gap ends a sentence, a full stop stands in for the mark.
    fn penalize_other_marks(&self, word: &Word, constraint: GapConstraint, scores: &mut [f32]) {
        let LabelSet { all, classes, .. } = &self.labels;
        let gap_of = |class: &[usize]| if let [only] = *class { &*all[only].gap } else { " " };
        let is_known = |&mark: &char| classes.iter().any(|class| first_mark(gap_of(class)) == Some(mark));
        let marks = [first_mark(&word.gap), word.gap.contains(is_stop).then_some('.')];
        let Some(input_mark) = marks.into_iter().flatten().find(is_known) else { return };
        for (score, class) in scores.iter_mut().zip(classes) {
            let gap = gap_of(class);
            if first_mark(gap) != Some(input_mark) {
                let replaces_pause = constraint == GapConstraint::Pause && constraint.allows(gap);
                *score -= if replaces_pause { REPLACED_PAUSE_PENALTY } else { IGNORED_MARK_PENALTY };
            }
        }
    }

    /// The gap that a candidate for `word` writes.
    #[inline]
    pub fn gap<'a>(&'a self, word: &'a Word, candidate: &Candidate, style: &Style) -> Cow<'a, str> {
        style.gap_constraint(word).resolve(word, &self.labels.all[candidate.index as usize].gap)
    }

    /// The text that a candidate for `word` writes.
    #[inline]
    pub fn text<'a>(
        &self,
        word: &'a Word,
        candidate: &Candidate,
        style: &Style,
        numbers: &'a [NumberCandidate],
    ) -> Cow<'a, str> {
        match (self.labels.all[candidate.index as usize].kind, numbers.get(candidate.number as usize)) {
            (_, Some(number)) => Cow::Borrowed(&number.reading.text),
            (LabelKind::Word(case), _) => style.allowed_case(word, case).apply(word.base_form()),
            _ => word.base_form().into(),
        }
    }
}

/// One position of the lattice, with all that its candidates depend on.
struct LatticeColumn<'a> {
    labels: &'a LabelSet,
    trellis: &'a Trellis,
    position: usize,
    word: &'a Word<'a>,
    constraint: GapConstraint,
    /// The numbers that start here, and the index of the first among those of the whole document.
    numbers_here: &'a [NumberCandidate],
    first_number: usize,
}

impl LatticeColumn<'_> {
    #[inline]
    fn allows(&self, label: &Label) -> bool {
        (label.kind == LabelKind::End) == self.word.is_end()
            && (self.position > 0 || label.may_start)
            && self.constraint.allows(&label.gap)
    }

    /// Adds the candidates of the labels whose posteriors pass the thresholds.
    #[inline]
    fn push_likely_labels(&self, lattice: &mut Lattice) {
        let classes = self.labels.classes.iter().zip(self.trellis.marginals(self.position));
        for (class, &class_posterior) in classes.filter(|&(_, &posterior)| posterior >= MIN_CLASS_POSTERIOR) {
            let threshold =
                if class.len() == 1 { MIN_COMMON_LABEL_POSTERIOR } else { MIN_RARE_LABEL_POSTERIOR };
            // The labels of a class are sorted by falling share.
            let posteriors =
                class.iter().map(|&label| (label, class_posterior * self.labels.all[label].share));
            for (label, posterior) in posteriors.take_while(|&(_, posterior)| posterior >= threshold) {
                if self.allows(&self.labels.all[label]) {
                    self.push_label(label, posterior, lattice);
                }
            }
        }
    }

    /// Adds the likeliest label that is no number's, since every word needs an arc that spans only it.
    fn push_best_word_label(&self, lattice: &mut Lattice) {
        let marginals = self.trellis.marginals(self.position);
        let is_word_label = |label: &Label| {
            label.kind != LabelKind::Number && (label.kind == LabelKind::End) == self.word.is_end()
        };
        // Inside a number the commonest label will do, and nearly always wins.
        let is_inside_number = marginals[INSIDE_NUMBER] > 0.5 && is_word_label(&self.labels.all[0]);
        let tried = self.labels.all.iter().enumerate().take(if is_inside_number { 1 } else { MAX_LABELS });
        // An allowed label beats any other, and then the posterior decides. `max_by` takes the last of
        // equals, so the reversal gives a tie to the commoner label.
        let best = tried
            .filter(|(_, label)| is_word_label(label))
            .rev()
            .map(|(index, label)| (self.allows(label), marginals[label.class] * label.share, index))
            .max_by(|(a_allowed, a_posterior, _), (b_allowed, b_posterior, _)| {
                a_allowed.cmp(b_allowed).then(a_posterior.total_cmp(b_posterior))
            });
        if let Some((_, posterior, label)) = best {
            self.push_label(label, posterior, lattice);
        }
    }

    /// Adds the candidate of a word's label, or those of a number's label: one for each likely reading.
    #[inline]
    fn push_label(&self, label: usize, posterior: f32, lattice: &mut Lattice) {
        let is_item = self.labels.is_item(label);
        let from = self.position as u32;
        let with_posterior = |posterior: f32| Candidate {
            label_item: if is_item { label as u32 } else { NONE },
            crf_log_posterior: log10(posterior.max(1e-9)),
            edits: f32::from(is_item),
            gap_key: if self.constraint == GapConstraint::Fixed { 0 } else { self.labels.gap_keys[label] },
            index: label as u32,
            number: NONE,
            ..Candidate::default()
        };
        if self.labels.all[label].kind != LabelKind::Number {
            let word_item = word_item(self.word);
            let in_class_log_prob = if word_item == RARE_WORD_ITEM { RARE_WORD_LOG_PROB } else { 0.0 };
            let candidate = Candidate { word_item, in_class_log_prob, ..with_posterior(posterior) };
            lattice.push(Arc { from, to: from + 1, label: candidate });
            return;
        }
        for (number, NumberCandidate { reading, form_index, .. }) in
            (self.first_number..).zip(self.numbers_here)
        {
            // A reading's posterior is its label's, times the posterior of each later word being inside a
            // number.
            let posterior = (self.position + 1..self.position + reading.len)
                .fold(posterior, |product, inside| product * self.trellis.marginals(inside)[INSIDE_NUMBER]);
            if posterior >= 0.1 * MIN_RARE_LABEL_POSTERIOR {
                let candidate = Candidate {
                    word_item: FIRST_FORM_ITEM + *form_index as u32,
                    in_class_log_prob: NUMBER_WORD_LOG_PROB * reading.len as f32,
                    rewritten_words: reading.len as f32,
                    text_key: text_key(&reading.text),
                    number: number as u32,
                    ..with_posterior(posterior)
                };
                lattice.push(Arc { from, to: from + reading.len as u32, label: candidate });
            }
        }
    }
}
