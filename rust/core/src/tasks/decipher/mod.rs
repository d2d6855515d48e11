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
//!
//! # Terms
//!
//! | Here | Meaning |
//! |---|---|
//! | source, target | The observed text `f` or ciphertext; the hidden text `e` or plaintext |
//! | dictionary | The paper's lexicon. The *seed* dictionary is the pairs that the user knows beforehand |
//! | round | One choice of candidates, with all the EM iterations on them |
//! | matched word | A word that is common enough to take part. Other source words are copied |
//! | edits | Insertions, deletions and swaps, named as the channel makes them, from `e` to `f` |
//! | sign, reading | A symbol of a cipher; the plaintext symbol that it stands for |
//!
//! # Departures from the paper
//!
//! Options undo each of these but the last.
//!
//! - The first round's candidates come from contexts too, not from ranks of frequency (`contexts`).
//! - Context vectors hold mutual information with nearby words, not counts over the sentence (`contexts`).
//! - EM does not start from a uniform lexicon, and context similarity stays in it as a prior (`candidates`).
//! - EM updates the lexicon after each batch of sentences (`em`).
//! - Step 4 is an addition.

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
pub use options::{ContextVectors, DecipherOptions, Start};
pub use texts::Texts;
pub use train::Trainer;
