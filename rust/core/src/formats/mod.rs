//! Other tools' formats. Each module turns bytes into plain records and back, and knows no model.

pub mod arpa;
mod binary;
pub mod columns;
pub mod conllu;
pub mod crfsuite;
pub mod fasttext;
pub mod jsonl;
pub mod kenlm;
pub mod moses;
pub mod nbest;
pub mod pharaoh;
pub mod sentencepiece;
pub mod wikitext;
