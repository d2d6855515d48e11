//! See [`corpuscle_fuzz::fasttext`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| drop(corpuscle_fuzz::fasttext(bytes)));
