//! See [`corpuscle_fuzz::kenlm`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| drop(corpuscle_fuzz::kenlm(bytes)));
