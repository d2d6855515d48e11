//! Other tools' formats. Each module turns bytes into plain records and back, and knows no model.

pub mod arpa;
pub mod columns;
pub mod conllu;
pub mod jsonl;
pub mod moses;
pub mod nbest;
pub mod pharaoh;
pub mod wikitext;
