//! The joint model of Bisani et al. (2008), in two passes: first the words, then how they are written. The second
//! sees the text without its fillers and repairs, where punctuation is far easier to place.

mod choices;
mod corrections;
mod features;
mod format;
mod lessons;
mod mixing;
mod pass;
mod search;
mod table;
#[cfg(test)]
mod tests;
mod tune;
mod wording;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::align::{Example, Pair};
use super::dictionary::Dictionary;
use super::labels::Style;
use super::render::Piece;
use super::spoken::{Replacement, Word};
use super::{EditorOptions, Request};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::Decoder;
use corrections::Corrections;
use format::Format;
use mixing::{Bigrams, Counts};
use search::{Lattice, Searcher};
use wording::{Habits, Wording};

/// Both passes.
#[derive(Clone)]
pub struct Joint {
    wording: Wording,
    format: Format,
}

/// What was counted in a speaker's documents.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Usage {
    /// The items of each pass.
    bigrams: [Counts; 2],
    habits: Habits,
    /// See [`Corrections`].
    labels: Counts,
}

impl Usage {
    /// Must follow [`Worker::count`].
    pub fn finish(&mut self) {
        self.bigrams.iter_mut().chain([&mut self.labels]).for_each(mixing::merge);
    }
}

/// A speaker's model. The default is the background alone.
#[derive(Default)]
pub struct Voice {
    bigrams: [Option<Bigrams>; 2],
    exceptions: HashMap<u64, (String, f32)>,
    corrections: Corrections,
}

impl Joint {
    pub fn train(
        pairs: &[Pair],
        dictionary: &Dictionary,
        style: &Style,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<Self> {
        let (mut wording, repairs) = Wording::prepare(pairs, dictionary, options, job)?;
        let (table, pass, labels) = Format::prepare(pairs, dictionary, style, options, job)?;
        let fit = |own: lessons::Lessons| own.fit(options.seed, job);
        let (crf, repairs) = rayon::join(|| fit(labels), || repairs.map(fit).transpose());
        wording.crf = repairs?.map(Into::into);
        Ok(Self { wording, format: Format { table, pass, crf: crf?.into() } })
    }

    pub fn voice(&self, usage: &Usage, dictionary: &Dictionary) -> Voice {
        Voice {
            bigrams: usage.bigrams.each_ref().map(|own| Some(Bigrams::new(own))),
            exceptions: self.wording.exceptions(&usage.habits, dictionary),
            corrections: Corrections::new(&usage.labels),
        }
    }

    pub fn parameters(&self) -> u64 {
        self.wording.parameters() + self.format.parameters()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add_part("wording", self.wording.contents());
        contents.add_part("format", self.format.contents());
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self {
            wording: Wording::read(&file.part("wording")?)?,
            format: Format::read(&file.part("format")?)?,
        })
    }
}

/// What one thread edits with.
pub struct Worker<'a> {
    model: &'a Joint,
    style: &'a Style,
    request: Request,
    repairs: Option<Decoder<'a>>,
    labels: Decoder<'a>,
    searchers: [Searcher<'a>; 2],
    lattice: Lattice,
    numbers: Vec<choices::Number>,
}

impl<'a> Worker<'a> {
    pub fn new(model: &'a Joint, style: &'a Style, request: Request) -> Self {
        Self {
            model,
            style,
            request,
            repairs: model.wording.crf.as_deref().map(Decoder::new),
            labels: Decoder::new(&model.format.crf),
            searchers: [&model.wording.pass, &model.format.pass]
                .map(|pass| Searcher::new(pass, pass.weights)),
            lattice: Lattice::new(),
            numbers: Vec::new(),
        }
    }

    /// The first pass: the replacement of each word, and the confidence in it.
    pub fn reword(
        &mut self,
        spoken: &[Word],
        voice: &'a Voice,
        job: &Job,
    ) -> Result<(Vec<Replacement<'a>>, Vec<f32>)> {
        let wording = &self.model.wording;
        wording.lattice(
            spoken,
            self.repairs.as_mut(),
            &voice.exceptions,
            self.request.deletion_cost,
            &mut self.lattice,
        );
        let taken = self.searchers[0].decode(&self.lattice, voice.bigrams[0].as_ref(), self.request, job)?;
        let chosen = |(word, &(place, sure)): (&Word, &search::Taken)| {
            (wording.replacement(word, &self.lattice[place].label, &voice.exceptions), sure[1])
        };
        Ok(spoken.iter().zip(&taken).map(chosen).unzip())
    }

    /// Adds a document of a speaker.
    pub fn count(&mut self, example: &Example, usage: &mut Usage, job: &Job) -> Result<()> {
        let (Joint { wording, format }, Example { spoken, replacements, words, looks }) =
            (self.model, example);
        mixing::count(&wording.items(example), &mut usage.bigrams[0]);
        mixing::count(&format::encode(&format.table, self.style, example).0, &mut usage.bigrams[1]);
        for (word, replacement) in spoken.iter().zip(replacements) {
            wording::tally(usage.habits.entry(word.folded.to_string()).or_default(), word, replacement);
        }
        format.lattice(spoken, words, self.style, &mut self.labels, &mut self.numbers, &mut self.lattice);
        for (place, _) in self.searchers[1].decode(&self.lattice, None, self.request, job)? {
            let (at, chosen) = (self.lattice[place].from as usize, self.lattice[place].label.what[0]);
            let right = self
                .style
                .next(&words[at], &looks[at])
                .and_then(|next| format.table.place(&looks[at].gap, next));
            corrections::count(words, at, chosen, right, &mut usage.labels);
        }
        Ok(())
    }

    /// The second pass.
    pub fn format<'w>(
        &'w mut self,
        spoken: &[Word],
        words: &'w [Word],
        voice: &'a Voice,
        job: &Job,
    ) -> Result<Vec<Piece<'w>>> {
        let (format, style) = (&self.model.format, self.style);
        format.lattice(spoken, words, style, &mut self.labels, &mut self.numbers, &mut self.lattice);
        let request = Request { deletion_cost: 1.0, ..self.request };
        let mut taken = self.searchers[1].decode(&self.lattice, voice.bigrams[1].as_ref(), request, job)?;
        voice.corrections.apply(&format.table, words, &mut self.lattice, &mut taken);
        let piece = |(place, confidence): search::Taken| {
            let (arc, numbers) = (&self.lattice[place], &self.numbers);
            let word = &words[arc.from as usize];
            let (gap, text) =
                (format.gap(word, &arc.label, style), format.text(word, &arc.label, style, numbers));
            let form = numbers.get(arc.label.what[1] as usize).map(|(_, reading, _)| reading.form);
            Piece { gap, text, words: arc.from as usize..arc.to as usize, form, confidence }
        };
        Ok(taken.into_iter().map(piece).collect())
    }
}
