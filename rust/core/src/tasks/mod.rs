//! What a user trains and runs. A task uses another only through what that one's module exports.

pub mod align;
pub mod classify;
pub mod convert;
pub mod ctc;
pub mod curate;
pub mod decipher;
pub mod edit;
pub mod lm;
pub mod parse;
pub mod rescore;
pub mod segment;
pub mod tag;
pub mod translate;
pub mod trends;
