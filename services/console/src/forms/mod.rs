//! Translates between what people type and the API's messages.
//!
//! Only spelling is checked here: the rules are the API's. A form's field has the name that the API
//! gives it, so that an error from either can be shown beside that field.

pub mod client;
pub mod delivery_filter;
mod limits;
pub mod values;
pub mod webhook;
