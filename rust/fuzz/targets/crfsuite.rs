//! See [`corpuscle_fuzz::crfsuite`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| drop(corpuscle_fuzz::crfsuite(bytes)));
