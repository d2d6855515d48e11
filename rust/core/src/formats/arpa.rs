//! ARPA files.
