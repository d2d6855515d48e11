//! Decipherment (Nuhn, Mauser and Ney 2012): a dictionary from two texts that are not translations of each
//! other.
//!
//! Each source sentence `f` is taken to be a hidden target sentence `e`, drawn from an n-gram language model
//! `p(e)` and then enciphered word by word. Training looks for the channel model `p(f|e)`, which the paper
//! calls the lexicon, that maximises `prod_f sum_e p(e) p(f|e)`. It goes in rounds, which `train` runs:
//!
//! 1. `contexts` finds the target words whose context vectors are nearest to those of each source word.
//! 2. `candidates` gives each source word at most `N_C` candidate translations: the best of the previous
//!    round, and then the nearest by context.
//! 3. `em` estimates the `dictionary` over those candidates, by forward-backward on the `lattice` of each
//!    sentence.
//! 4. For a substitution cipher, `key` hill-climbs from that dictionary to one reading for each sign.
//!
//! [`Texts`] reads the input, [`Trainer`] runs the rounds, and each round gives a [`Decipherer`].
//! `docs/decipherment.md` lists where the method departs from the paper.

mod candidates;
mod contexts;
mod decipherer;
mod dictionary;
mod em;
mod key;
mod lattice;
mod options;
#[cfg(test)]
mod tests;
mod texts;
mod train;

pub use decipherer::{Decipherer, LexiconEntry};
pub use options::DecipherOptions;
pub use texts::Texts;
pub use train::Trainer;
