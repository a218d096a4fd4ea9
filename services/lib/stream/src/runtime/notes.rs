//! What a machine has to tell of a turn, kept as plain values until its edge takes them.

/// Far more than a turn makes. It is reached only where nobody takes them, as in a simulation.
const MAX_NOTES: usize = 16_384;

pub struct Notes<Note>(Vec<Note>);

impl<Note> Default for Notes<Note> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<Note> Notes<Note> {
    pub fn push(&mut self, note: Note) {
        if self.0.len() < MAX_NOTES {
            self.0.push(note);
        }
    }

    pub fn take(&mut self) -> Vec<Note> {
        std::mem::take(&mut self.0)
    }
}
