//! Moses' tables.
