//! The byte formats and the matcher that the binding uses. They need no Ruby, so that `cargo test`
//! and the fuzzers can reach them.
#![forbid(unsafe_code)]

pub mod buffer;
pub mod compression;
pub mod generations;
pub mod glob;
pub mod invalidations;
pub mod tokens;
mod varint;
