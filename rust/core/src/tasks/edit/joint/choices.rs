//! The choices of the second pass, and what each of them writes.

use crate::text::sentence_ends::is_stop;
use std::borrow::Cow;

use super::features::Features;
use super::format::{FORMS, Format, RARE, word_item};
use super::search::{Choice, Lattice, NONE};
use super::table::{INSIDE, Label, MOST, Table, rare_class};
use crate::base::runtime::math::log10;
use crate::learn::crf::{Decoder, Trellis};
use crate::learn::lattice::Arc;
use crate::tasks::edit::english::Reading;
use crate::tasks::edit::given::Given;
use crate::tasks::edit::labels::{Next, Style};
use crate::tasks::edit::spoken::Word;
use crate::text::features::hash;

/// A label of the CRF's own is tried if it is this likely. A rare one, of which the n-gram model knows more, needs less:
/// for its class, and for itself.
const LEAST_OWN: f32 = 0.07;
const LEAST: f32 = 0.04;
const LEAST_LABEL: f32 = 0.003;
/// The log10 probability of a word among the rare ones.
const WITHIN_RARE: f32 = -4.0;
/// The same of a number within its form, for each of its words.
const WITHIN_FORM: f32 = -0.8;
/// What it costs the CRF, in nats, to write another mark than one that was given, and to do what is impossible.
const OVERRULING: f32 = 6.0;
const BARRED: f32 = 30.0;

/// A number: the place of its first word, its reading, and the place of its form.
pub type Number = (usize, Reading, usize);

fn first_mark(gap: &str) -> Option<char> {
    gap.chars().find(|&own| own != ' ')
}

impl Format {
    /// Replaces `lattice` with the choices for `words`, and `numbers` with their readings. A choice's `what` is its
    /// label, and the place of its number or [`NONE`].
    pub fn lattice(
        &self,
        spoken: &[Word],
        words: &[Word],
        style: &Style,
        decoder: &mut Decoder,
        numbers: &mut Vec<Number>,
        lattice: &mut Lattice,
    ) {
        let mut found = Vec::new();
        numbers.clear();
        for at in 0..words.len() {
            style.readings(&words[at..], &mut found);
            numbers.extend(found.drain(..).map(|(reading, form)| (at, reading, form)));
        }
        let features = Features::new(words);
        let trellis = decoder.score(words.len(), |sink| features.labels(spoken, 0..words.len(), sink));
        self.restrict(words, style, numbers, trellis);
        trellis.log_total(self.crf.chain());
        lattice.clear();
        let mut first = 0;
        for (at, word) in words.iter().enumerate() {
            let own = first..first + numbers[first..].iter().take_while(|own| own.0 == at).count();
            let (marginals, start, given) = (trellis.marginals(at), lattice.len(), style.given(word));
            let fits = |label: &Label| {
                (label.next == Next::End) == word.folded.is_empty()
                    && (at > 0 || label.may_start)
                    && given.allows(&label.gap)
            };
            let offer = |place: usize, posterior: f32, lattice: &mut Lattice| {
                let (is_item, from) = (self.table.is_item(place), at as u32);
                let choice = |item, within, posterior: f32, text, number| Choice {
                    items: [if is_item { place as u32 } else { NONE }, item],
                    within,
                    posterior: log10(posterior.max(1e-9)),
                    counts: [f32::from(is_item), 0.0],
                    bonus: 0.0,
                    gap: if given == Given::Exact { 0 } else { self.table.gaps[place] },
                    text,
                    what: [place as u32, number],
                };
                if self.table.labels[place].next != Next::Number {
                    let within = if word_item(word) == RARE { WITHIN_RARE } else { 0.0 };
                    return lattice.push(Arc {
                        from,
                        to: from + 1,
                        label: choice(word_item(word), within, posterior, 0, NONE),
                    });
                }
                for (number, (_, reading, form)) in own.clone().zip(&numbers[own.clone()]) {
                    let posterior = (at + 1..at + reading.len)
                        .fold(posterior, |all, inside| all * trellis.marginals(inside)[INSIDE]);
                    if posterior >= 0.1 * LEAST_LABEL {
                        let text = hash(reading.text.as_bytes()) as u32 >> 1;
                        let mut label = choice(
                            FORMS + *form as u32,
                            WITHIN_FORM * reading.len as f32,
                            posterior,
                            text,
                            number as u32,
                        );
                        label.counts[1] = reading.len as f32;
                        lattice.push(Arc { from, to: from + reading.len as u32, label });
                    }
                }
            };
            for (members, &posterior) in
                self.table.members.iter().zip(marginals).filter(|own| *own.1 >= LEAST)
            {
                let likely = members.iter().map(|&place| (place, posterior * self.table.labels[place].share));
                likely
                    .take_while(|own| own.1 >= if members.len() == 1 { LEAST_OWN } else { LEAST_LABEL })
                    .filter(|own| fits(&self.table.labels[own.0]))
                    .for_each(|own| offer(own.0, own.1, lattice));
            }
            if !lattice[start..].iter().any(|arc| arc.label.what[1] == NONE) {
                let is_word = |label: &Label| {
                    label.next != Next::Number && (label.next == Next::End) == word.folded.is_empty()
                };
                // Inside a number the plain label will do, and nearly always wins.
                let tried = if marginals[INSIDE] > 0.5 && is_word(&self.table.labels[0]) { 1 } else { MOST };
                let all = self.table.labels.iter().enumerate().take(tried).filter(|own| is_word(own.1));
                let best = all
                    .rev()
                    .map(|(place, own)| (fits(own), marginals[own.class] * own.share, place))
                    .max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
                best.into_iter().for_each(|(_, posterior, place)| offer(place, posterior, lattice));
            }
            if lattice.len() > start + 1 {
                for Arc { label, .. } in lattice[start..].iter_mut().filter(|arc| arc.label.what[1] == NONE) {
                    label.text = hash(self.text(word, label, style, numbers).as_bytes()) as u32 >> 1;
                }
            }
            first = own.end;
        }
    }

    /// Tells the CRF where numbers can be, where the end is, and which marks were given.
    fn restrict(&self, words: &[Word], style: &Style, numbers: &[Number], trellis: &mut Trellis) {
        let Table { labels, members, .. } = &self.table;
        let kind = |class: usize| {
            members[class].first().map_or(class.min(3), |&place| rare_class(labels[place].next))
        };
        // For whether a number can start and whether one can go on, and for the end.
        let penalties = [
            [false, true, false, false],
            [true, true, false, false],
            [false, true, true, false],
            [true, true, true, false],
            [false, false, false, true],
        ]
        .map(|kinds| {
            (0..members.len())
                .map(|class| if kinds[kind(class)] { 0.0 } else { -BARRED })
                .collect::<Vec<f32>>()
        });
        let (mut rest, mut reach) = (numbers, 0);
        for (at, word) in words.iter().enumerate() {
            let own = rest.split_off(..rest.iter().take_while(|own| own.0 == at).count()).unwrap_or_default();
            let row = if word.folded.is_empty() {
                4
            } else {
                2 * usize::from(!own.is_empty()) + usize::from(at < reach)
            };
            reach = own.iter().fold(reach, |reach, own| reach.max(at + own.1.len));
            let scores = trellis.scores_mut(at);
            scores.iter_mut().zip(&penalties[row]).for_each(|(score, own)| *score += own);
            if matches!(style.given(word), Given::Pause | Given::Exact) {
                self.favour(word, style.given(word), scores);
            }
        }
    }

    /// Favours the labels that start with the mark that was given, or with a full stop in place of another stop.
    fn favour(&self, word: &Word, given: Given, scores: &mut [f32]) {
        let Table { labels, members, .. } = &self.table;
        let gap = |members: &[usize]| if let [only] = *members { &*labels[only].gap } else { " " };
        let marks = [first_mark(&word.gap), word.gap.contains(is_stop).then_some('.')];
        let mark = marks
            .into_iter()
            .flatten()
            .find(|&mark| members.iter().any(|own| first_mark(gap(own)) == Some(mark)));
        for (score, own) in
            scores.iter_mut().zip(members).filter(|own| mark.is_some() && first_mark(gap(own.1)) != mark)
        {
            *score -= if given == Given::Pause && given.allows(gap(own)) { OVERRULING } else { 0.5 * BARRED };
        }
    }

    /// The gap that a choice for `word` writes.
    #[inline]
    pub fn gap<'a>(&'a self, word: &'a Word, choice: &Choice, style: &Style) -> Cow<'a, str> {
        style.given(word).gap(word, &self.table.labels[choice.what[0] as usize].gap)
    }

    /// The text that it writes.
    #[inline]
    pub fn text<'a>(
        &self,
        word: &'a Word,
        choice: &Choice,
        style: &Style,
        numbers: &'a [Number],
    ) -> Cow<'a, str> {
        match (self.table.labels[choice.what[0] as usize].next, numbers.get(choice.what[1] as usize)) {
            (_, Some(number)) => Cow::Borrowed(&number.1.text),
            (Next::Word(case), _) => style.allowed(word, case).apply(word.base()),
            _ => word.base().into(),
        }
    }
}
