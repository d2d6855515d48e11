//! Files of a token a line.
