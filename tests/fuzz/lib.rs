//! What several targets share.

pub mod lua;
#[path = "../wire/mod.rs"]
pub mod wire;
pub mod words;
