//! Minimum-risk decoding of one pass's lattice (Bisani et al. 2008): forward-backward in a beam gives each
//! candidate's posterior, and then the path with the fewest expected errors is taken. Viterbi is the
//! alternative.
//!
//! The paper takes the replacement with the highest posterior at each position. Here a number's arc spans
//! several words, so dynamic programming finds the path of least risk. If every arc spans one word, rivals
//! differ only in their text, and a deletion costs 1, the two are the same.
//!
//! Most words have only one candidate. After as many such words as the n-gram model's history holds, all
//! paths are in the same state. Each *stretch* between such places is therefore searched on its own, which is
//! exact, and skips most of a text.

use std::f32::consts::LN_10;
use std::ops::Range;

use super::pass::{PassModel, Weights};
use super::speaker_bigrams::SpeakerBigrams;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp32, log10};
use crate::learn::language_model::{self, LanguageModel};
use crate::learn::lattice::{Arc, Beam, Scoring, Search};
use crate::tasks::edit::options::MAX_ORDER;
use crate::tasks::edit::render::Confidence;
use crate::tasks::edit::{Decoding, DecodingOptions};
use crate::tasks::lm::Ngram;
use crate::text::{END, UNKNOWN, WordId};

const BEAM: Beam = Beam { margin: 1.7, width: 16 };
/// Stands for an absent item or index.
pub const NONE: u32 = u32::MAX;
/// The [`Candidate::text_key`] of a deletion.
pub const DELETED: u32 = u32::MAX;

/// One way to edit a word, or the words of a number.
#[derive(Clone, Copy, Debug, Default)]
pub struct Candidate {
    /// The n-gram model's item for the format pass's label. It is [`NONE`] in the wording pass, and for a
    /// label that the n-gram model does not see.
    pub label_item: u32,
    /// The item that follows: a (word, replacement) pair, a word, or a class of those.
    pub word_item: u32,
    /// The log10 probability of the words given `word_item`, which is 0 unless that item is a class.
    pub in_class_log_prob: f32,
    /// The log10 of the CRF's posterior.
    pub crf_log_posterior: f32,
    /// What [`Weights::edit_bias`] is multiplied by.
    pub edits: f32,
    /// What [`Weights::rewrite_bias`] is multiplied by.
    pub rewritten_words: f32,
    /// A score that is added without a weight: the log10 odds of a speaker's own replacement, and else 0.
    pub bonus: f32,
    /// Two candidates at one position write the same gap if they have the same `gap_key`.
    pub gap_key: u32,
    /// Two candidates for the same words write the same text if they have the same `text_key`.
    pub text_key: u32,
    /// Which replacement or which label the candidate is. The search does not read this.
    pub index: u32,
    /// Which number the candidate writes, or [`NONE`]. Only the format pass reads this.
    pub number: u32,
}

impl Candidate {
    /// The items that the n-gram model sees, in order.
    #[inline(always)]
    pub fn items(&self) -> impl Iterator<Item = u32> + use<> {
        [self.label_item, self.word_item].into_iter().filter(|&item| item != NONE)
    }
}

/// Candidates as arcs between word positions, sorted by their start. Every word has an arc that spans only
/// it. An arc's `label` is its [`Candidate`], not a label of the format pass.
pub type Lattice = Vec<Arc<Candidate>>;

/// An arc of the decoded path.
#[derive(Clone, Copy)]
pub struct Decision {
    /// The index of the arc in the lattice.
    pub arc: usize,
    pub confidence: Confidence,
}

/// The state of a hypothesis.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct State {
    /// The n-gram model's history, in fewer bytes than an [`language_model::State`] takes.
    history: [u32; MAX_ORDER],
    history_len: u8,
    /// The history of the speaker's bigrams, or [`NONE`] if there is no speaker.
    last_item: u32,
}

impl State {
    #[inline(always)]
    fn new(ngram_state: &language_model::State, last_item: u32) -> Self {
        let items = ngram_state.items();
        let history = std::array::from_fn(|index| items.get(index).copied().unwrap_or(0));
        Self { history, history_len: items.len().min(MAX_ORDER) as u8, last_item }
    }

    #[inline(always)]
    fn ngram_state(&self) -> language_model::State {
        language_model::State::from_start(self.history, self.history_len)
    }
}

/// Scores the paths through one stretch.
struct PathScorer<'a> {
    item_ids: &'a [WordId],
    ngram: &'a Ngram,
    weights: Weights,
    speaker: Option<&'a SpeakerBigrams>,
    /// The state at the start of the stretch.
    start: State,
    /// Whether the stretch is at the end of the document.
    ends_document: bool,
}

impl PathScorer<'_> {
    #[inline(always)]
    fn id(&self, item: u32) -> WordId {
        self.item_ids.get(item as usize).copied().unwrap_or(UNKNOWN)
    }

    /// Advances `state` by `item`, and returns the item's weighted score.
    #[inline(always)]
    fn advance(&self, state: &mut State, item: u32) -> f32 {
        let (score, next) = self.ngram.score(&state.ngram_state(), self.id(item));
        let speaker_log_ratio = self.speaker.map_or(0.0, |speaker| {
            let (unigram, _) = self.ngram.score(&language_model::State::default(), self.id(item));
            speaker.log_ratio(state.last_item, item, score.log_prob, unigram.log_prob)
        });
        *state = State::new(&next, if self.speaker.is_some() { item } else { NONE });
        self.weights.ngram * score.log_prob + self.weights.speaker * speaker_log_ratio
    }
}

impl Scoring<Candidate> for PathScorer<'_> {
    type State = State;

    fn start(&self) -> State {
        self.start
    }

    #[inline(always)]
    fn step(&mut self, before: &State, candidate: &Candidate, floor: f32) -> Option<(f32, State)> {
        let weights = self.weights;
        let mut state = *before;
        let mut score = weights.ngram * candidate.in_class_log_prob
            + weights.crf * candidate.crf_log_posterior
            + weights.edit_bias * candidate.edits
            + weights.rewrite_bias * candidate.rewritten_words
            + candidate.bonus;
        for item in candidate.items() {
            // An item can only lower the score, unless a speaker's model raises it.
            if score < floor && self.speaker.is_none() {
                return None;
            }
            score += self.advance(&mut state, item);
        }
        Some((score, state))
    }

    #[inline(always)]
    fn prefetch(&self, state: &State, candidate: &Candidate) {
        let item = if candidate.label_item == NONE { candidate.word_item } else { candidate.label_item };
        self.ngram.prefetch(&state.ngram_state(), self.id(item));
    }

    fn end(&mut self, state: &State) -> Option<f32> {
        if !self.ends_document {
            return Some(0.0);
        }
        let (score, _) = self.ngram.score(&state.ngram_state(), END);
        Some(self.weights.ngram * score.log_prob)
    }
}

/// The path of least risk up to some position of a stretch.
#[derive(Clone, Copy)]
struct BestPath {
    /// The expected number of errors, which is infinite if no path reaches the position.
    risk: f32,
    /// The path's last arc, counted within the stretch.
    last: Decision,
}

impl BestPath {
    const UNREACHED: Self = Self {
        risk: f32::INFINITY,
        last: Decision { arc: usize::MAX, confidence: Confidence { gap: 0.0, text: 0.0 } },
    };

    fn has_arc(&self) -> bool {
        self.last.arc != usize::MAX
    }
}

/// Decodes the lattices of one pass on one thread.
pub struct Searcher<'a> {
    scorer: PathScorer<'a>,
    /// The number of items that a state depends on.
    history_len: usize,
    pub beam: Beam,
    search: Search<State>,
    /// The arcs of the current stretch, with positions counted from its start.
    stretch: Lattice,
    /// The posterior of each arc of the lattice that was decoded last.
    pub posteriors: Vec<f32>,
    /// For each position of the stretch, the path of least risk up to it.
    best_paths: Vec<BestPath>,
    /// For each position of the stretch, the probability that an arc starts there.
    start_posteriors: Vec<f32>,
}

impl<'a> Searcher<'a> {
    pub fn new(pass: &'a PassModel, weights: Weights) -> Self {
        let scorer = PathScorer {
            item_ids: &pass.item_ids,
            ngram: &pass.ngram,
            weights,
            speaker: None,
            start: State::default(),
            ends_document: false,
        };
        Self {
            scorer,
            history_len: pass.ngram.order().max(2) - 1,
            beam: BEAM,
            search: Search::default(),
            stretch: Vec::new(),
            posteriors: Vec::new(),
            best_paths: Vec::new(),
            start_posteriors: Vec::new(),
        }
    }

    /// The best path through `lattice`, from its first word to its last.
    pub fn decode(
        &mut self,
        lattice: &[Arc<Candidate>],
        speaker: Option<&'a SpeakerBigrams>,
        options: DecodingOptions,
        job: &Job,
    ) -> Result<Vec<Decision>> {
        self.scorer.speaker = speaker;
        self.posteriors.clear();
        self.posteriors.resize(lattice.len(), 1.0);
        let mut decisions = Vec::with_capacity(lattice.len());
        // An arc is forced if no other arc covers its word. `is_forced` keeps track of how far the earlier
        // arcs reach, so it must be called once for every arc, in order.
        let mut covered_until = 0;
        let mut is_forced = |arc: usize| {
            let Arc { from, to, .. } = lattice[arc];
            let is_covered = covered_until > from;
            covered_until = covered_until.max(to);
            !is_covered && to == from + 1 && lattice.get(arc + 1).is_none_or(|next| next.from > from)
        };
        let mut next_arc = 0;
        while next_arc < lattice.len() {
            let first_arc = next_arc;
            next_arc += 1;
            if is_forced(first_arc) {
                // In the lattice the arc's posterior is 1 only because its rivals were pruned, so the CRF's
                // posterior is the better confidence.
                let crf_posterior = exp32(LN_10 * lattice[first_arc].label.crf_log_posterior).min(1.0);
                decisions.push(Decision { arc: first_arc, confidence: Confidence::both(crf_posterior) });
                continue;
            }
            let mut forced_in_a_row = 0;
            while next_arc < lattice.len() && forced_in_a_row < self.history_len {
                forced_in_a_row = if is_forced(next_arc) { forced_in_a_row + 1 } else { 0 };
                next_arc += 1;
            }
            self.decode_stretch(lattice, first_arc..next_arc, options, &mut decisions);
            job.check()?;
        }
        Ok(decisions)
    }

    /// Computes the posteriors of the stretch made of `arcs`, and appends its best path to `decisions`.
    fn decode_stretch(
        &mut self,
        lattice: &[Arc<Candidate>],
        arcs: Range<usize>,
        options: DecodingOptions,
        decisions: &mut Vec<Decision>,
    ) {
        let first_arc = arcs.start;
        // The arcs just before the stretch are forced, so they alone determine the state at its start.
        let initial = if first_arc < self.history_len {
            self.scorer.ngram.begin()
        } else {
            language_model::State::default()
        };
        let mut state = State::new(&initial, NONE);
        let history = &lattice[first_arc.saturating_sub(self.history_len)..first_arc];
        for item in history.iter().flat_map(|arc| arc.label.items()) {
            self.scorer.advance(&mut state, item);
        }
        self.scorer.start = state;
        self.scorer.ends_document = arcs.end == lattice.len();

        let offset = lattice[first_arc].from;
        let word_count = lattice[arcs.end - 1].from + 1 - offset;
        self.stretch.clear();
        self.stretch.extend(lattice[arcs.clone()].iter().map(|arc| Arc {
            from: arc.from - offset,
            to: arc.to - offset,
            ..*arc
        }));
        // The more one kind of error costs, the smaller the posteriors that matter, so the beam widens.
        let beam = Beam { margin: self.beam.margin + log10(options.deletion_cost).abs(), ..self.beam };
        let graph = self.search.run(&self.stretch, word_count, &mut self.scorer, beam);
        let posteriors = &mut self.posteriors[arcs];
        posteriors.fill(0.0);
        graph.posteriors(|arc, posterior| posteriors[arc as usize] += posterior as f32);

        let viterbi = (options.decoding == Decoding::Viterbi).then(|| graph.best(1, |_| &[]).pop()).flatten();
        let only_arcs = viterbi.as_ref().map(|path| &*path.arcs);
        self.minimize_risk(first_arc, word_count as usize, options.deletion_cost, only_arcs, decisions);
    }

    /// Appends the stretch's path with the fewest expected errors to `decisions`. Viterbi decoding passes its
    /// path as `only_arcs`, to get that path's confidence.
    ///
    /// Each word can be wrong in its gap and in its text, so the risk of an arc is
    ///
    /// ```text
    /// (1 - p(its gap)) + sum over its later words of p(an arc starts there) + cost * (1 - p(its text))
    /// ```
    ///
    /// where the cost is the number of the arc's words, or `deletion_cost` for a deletion.
    fn minimize_risk(
        &mut self,
        first_arc: usize,
        word_count: usize,
        deletion_cost: f32,
        only_arcs: Option<&[u32]>,
        decisions: &mut Vec<Decision>,
    ) {
        let Self { stretch, best_paths, start_posteriors, .. } = self;
        let posteriors = &self.posteriors[first_arc..][..stretch.len()];
        start_posteriors.clear();
        start_posteriors.resize(word_count, 0.0);
        for (arc, posterior) in stretch.iter().zip(posteriors) {
            start_posteriors[arc.from as usize] += posterior;
        }
        best_paths.clear();
        best_paths.resize(word_count + 1, BestPath::UNREACHED);
        best_paths[0].risk = 0.0;
        let mut first_rival = 0;
        for rivals in stretch.chunk_by(|a, b| a.from == b.from) {
            let rival_posteriors = &posteriors[first_rival..];
            for (arc, &Arc { from, to, label: candidate }) in (first_rival..).zip(rivals) {
                let (from, to) = (from as usize, to as usize);
                let mut agreement = Confidence::default();
                for (rival, &posterior) in rivals.iter().zip(rival_posteriors) {
                    let has_same_text = rival.label.text_key == candidate.text_key && rival.to as usize == to;
                    agreement.gap += if rival.label.gap_key == candidate.gap_key { posterior } else { 0.0 };
                    agreement.text += if has_same_text { posterior } else { 0.0 };
                }
                let cost = if candidate.text_key == DELETED { deletion_cost } else { (to - from) as f32 };
                let risk = best_paths[from].risk
                    + (1.0 - agreement.gap)
                    + start_posteriors[from + 1..to].iter().sum::<f32>()
                    + cost * (1.0 - agreement.text);
                let is_allowed = only_arcs.is_none_or(|arcs| arcs.binary_search(&(arc as u32)).is_ok());
                if is_allowed
                    && best_paths[from].risk != f32::INFINITY
                    && (risk < best_paths[to].risk || !best_paths[to].has_arc())
                {
                    let confidence =
                        Confidence { gap: agreement.gap.min(1.0), text: agreement.text.min(1.0) };
                    best_paths[to] =
                        BestPath { risk: risk.min(f32::MAX), last: Decision { arc, confidence } };
                }
            }
            first_rival += rivals.len();
        }
        let first_decision = decisions.len();
        let mut position = word_count;
        while position > 0 {
            let Decision { arc, confidence } = best_paths[position].last;
            decisions.push(Decision { arc: first_arc + arc, confidence });
            position = stretch[arc].from as usize;
        }
        decisions[first_decision..].reverse();
    }
}
