//! What several targets share.

pub mod disk;
pub mod lua;
#[path = "../wire/mod.rs"]
pub mod wire;
pub mod words;
