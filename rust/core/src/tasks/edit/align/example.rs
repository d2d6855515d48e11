//! An aligned pair as the two things to learn from it: which words were written, and how they look.

use std::borrow::Cow;

use rayon::prelude::*;

use super::{Action, Pair, Step};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::ranges_of;
use crate::tasks::edit::english::{Lexeme, readings};
use crate::tasks::edit::letters::{fold, is_blank};
use crate::tasks::edit::render::{FIRST_ITEM, NEXT_ITEM};
use crate::tasks::edit::spoken::{Replacement, Word, reword, words};

/// The words whose examples are made at once.
const WAVE: usize = 1 << 14;

/// What a word is written as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Word,
    /// The start of a number of this form, which takes so many words.
    Number(&'static str, usize),
    /// The rest of one.
    Inside,
    /// It is the empty word at the end.
    End,
}

/// How a word was written.
#[derive(Clone, Debug)]
pub struct Look<'a> {
    /// The marks and the white space before it.
    pub gap: Cow<'a, str>,
    pub text: &'a str,
    pub shape: Shape,
    pub in_heading: bool,
}

/// What a pair teaches.
pub struct Example<'a> {
    /// With the empty word.
    pub spoken: Vec<Word<'a>>,
    /// For each but that.
    pub replacements: Vec<Replacement<'a>>,
    /// The words after those replacements.
    pub words: Vec<Word<'a>>,
    /// For each.
    pub looks: Vec<Look<'a>>,
}

/// A written word, with the spoken one that it stands for.
struct Piece<'a> {
    look: Look<'a>,
    owner: Option<usize>,
    /// Whether it is that very word.
    kept: bool,
}

impl Pair<'_> {
    /// Its example, which takes much more memory.
    pub fn example(&self) -> Example<'_> {
        let spoken = words(&self.spoken, self.grammar);
        let (mut pieces, end) = self.pieces(&spoken);
        adopt(&mut pieces);
        let mut replacements = vec![Replacement::Delete; spoken.len() - 1];
        for own in pieces.chunk_by(|a, b| a.owner == b.owner) {
            let at = own[0].owner.unwrap_or_default();
            let folded = |piece: &Piece<'_>| {
                if piece.kept { spoken[at].folded.to_string() } else { fold(piece.look.text).into() }
            };
            replacements[at] = match own {
                [only] if only.kept || folded(only) == spoken[at].folded => Replacement::Keep,
                _ => Replacement::Text(own.iter().map(folded).collect::<Vec<_>>().join(" ").into()),
            };
        }
        let (words, mut given) = (reword(&spoken, &replacements, self.grammar), Vec::new());
        let mut looks: Vec<Look> = pieces.into_iter().map(|piece| piece.look).chain([end]).collect();
        for (at, look) in looks
            .iter_mut()
            .enumerate()
            .filter(|(at, own)| words[*at].lexeme == Lexeme::Digits && own.shape == Shape::Word)
        {
            readings(&words[at..], &mut given);
            look.shape = Shape::Number(given[0].form, 1);
        }
        Example { spoken, replacements, words, looks }
    }

    /// The written words, and the end.
    fn pieces(&self, spoken: &[Word]) -> (Vec<Piece<'_>>, Look<'_>) {
        let (mut pieces, mut gap, mut done, mut at) = (Vec::with_capacity(spoken.len()), String::new(), 0, 0);
        let written = &*self.written;
        let rest = |gap: &mut String, own| {
            if gap.is_empty() { Cow::Borrowed(own) } else { (std::mem::take(gap) + own).into() }
        };
        for &Step { action, words, in_heading, ref text } in &self.steps {
            let (start, mut end) = (text.start as usize, text.end as usize);
            let (owner, words) = ((words > 0).then_some(at), usize::from(words));
            let mut push = |gap, text, shape, owner, kept| {
                pieces.push(Piece { look: Look { gap, text, shape, in_heading }, owner, kept });
            };
            match action {
                Action::Delete | Action::Decorate => end = done,
                Action::Enumerate => {
                    gap += &written[done..start];
                    gap.push(if &written[start..end] == "1" { FIRST_ITEM } else { NEXT_ITEM });
                }
                Action::Keep => {
                    end += usize::from(spoken[at].is_fragment() && written[end..].starts_with('-'));
                    push(
                        rest(&mut gap, &written[done..start]),
                        &written[start..end],
                        Shape::Word,
                        owner,
                        true,
                    );
                }
                Action::Number(form) => {
                    let inside = (at + 1..at + words).filter(|&later| spoken[later].lexeme != Lexeme::Filler);
                    let shape = Shape::Number(form, 1 + inside.clone().count());
                    push(rest(&mut gap, &written[done..start]), &written[start..end], shape, owner, true);
                    inside.for_each(|later| push("".into(), "", Shape::Inside, Some(later), true));
                }
                Action::Replace | Action::Insert => {
                    let mut from = start;
                    for own in written[start..end].split_whitespace() {
                        from += written[from..].find(own).unwrap_or_default();
                        push(rest(&mut gap, &written[done..from]), own, Shape::Word, owner, false);
                        from += own.len();
                        done = from;
                    }
                }
            }
            (done, at) = (end, at + words);
        }
        (
            pieces,
            Look { gap: rest(&mut gap, &written[done..]), text: "", shape: Shape::End, in_heading: false },
        )
    }
}

/// Passes what `prepare` makes of each example, in parallel, to `take`, in order. Few exist at any time.
pub fn each_example<'a, T: Send>(
    pairs: &'a [Pair],
    job: &Job,
    prepare: impl Fn(Example<'a>) -> T + Sync,
    mut take: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    for wave in ranges_of(pairs.iter().map(|pair| pair.steps.len()), WAVE) {
        let wave = &pairs[wave];
        let prepared: Vec<T> = wave.par_iter().map(|pair| prepare(pair.example())).collect();
        prepared.into_iter().try_for_each(&mut take)?;
        job.advance(wave.len())?;
    }
    Ok(())
}

/// Gives inserted words to the word before them, or to the one after if only that is in the same clause.
fn adopt(pieces: &mut [Piece]) {
    let mut start = 0;
    while let Some(skipped) = pieces[start..].iter().position(|piece| piece.owner.is_none()) {
        start += skipped;
        let end = start + pieces[start..].iter().take_while(|piece| piece.owner.is_none()).count();
        let (before, after) = (start.checked_sub(1).map(|at| &pieces[at]), pieces.get(end));
        let leans_on = after.filter(|next| {
            before.is_none() || (!is_blank(&pieces[start].look.gap) && is_blank(&next.look.gap))
        });
        let owner = leans_on.or(before).map_or(Some(0), |piece| piece.owner);
        pieces[start..end].iter_mut().for_each(|piece| piece.owner = owner);
    }
}
