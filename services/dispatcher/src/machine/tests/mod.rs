mod health;
mod limits;
mod manual;
mod queueing;
mod retries;
mod story;

use std::time::Duration;

use hookline_model::event;
use hookline_proto::log::Outcome;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{Health, Trigger, Wait};

use self::story::*;
use super::Bounds;
