//! The [`Session`] through which the real runtime talks to the model broker.

use std::cell::RefCell;
use std::rc::Rc;

use hookline_stream::{Commit, Session, SessionEvent, Stateful, StreamError};

use super::coordinator::Broker;
use super::member::MemberId;

/// Each runtime owns its session, and every session needs the one broker.
pub type SharedBroker = Rc<RefCell<Broker>>;

/// A member's end of the broker. Dropping it leaves the group, unless its process has died.
pub struct Membership {
    broker: SharedBroker,
    id: MemberId,
}

impl Membership {
    pub fn join(broker: &SharedBroker, stateful: Stateful) -> Self {
        let id = broker.borrow_mut().join(stateful);
        Self {
            broker: broker.clone(),
            id,
        }
    }

    pub fn id(&self) -> MemberId {
        self.id
    }
}

impl Session for Membership {
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError> {
        let mut broker = self.broker.borrow_mut();
        if let Some(event) = broker.take_event(self.id) {
            return event.map(Some);
        }
        if !want_records {
            return Ok(None);
        }
        Ok(broker.read_record(self.id).map(SessionEvent::Record))
    }

    fn commit(&mut self, commit: Commit) {
        self.broker.borrow_mut().start_commit(self.id, commit);
    }

    fn release(&mut self) -> Result<(), StreamError> {
        self.broker.borrow_mut().release(self.id);
        Ok(())
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.broker.borrow_mut().close(self.id);
    }
}
