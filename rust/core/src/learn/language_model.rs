//! What every language model offers.
