//! What several targets share.

pub mod lua;
pub mod words;
