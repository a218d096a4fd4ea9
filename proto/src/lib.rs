//! Hookline's protobuf messages: [`v1`] is the public API, and [`log`] is what the topics hold.

mod attempt;
mod stored;

pub use attempt::{header_lines, push_header_line};
pub use generated::log::v1 as log;
pub use generated::v1;
pub use stored::{Stored, StoredError};

/// The `FileDescriptorSet` of every message and service, with comments and options.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

#[allow(clippy::large_enum_variant)]
mod generated {
    pub mod v1 {
        include!(concat!(env!("OUT_DIR"), "/hookline.v1.rs"));
    }

    pub mod log {
        pub mod v1 {
            include!(concat!(env!("OUT_DIR"), "/hookline.log.v1.rs"));
        }
    }
}
