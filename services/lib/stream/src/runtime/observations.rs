//! What a machine has to tell for metrics, spans and logs, kept as plain values until the driver has
//! them reported.

/// Far more than gather between two takings. It is reached only where nobody takes them, as in a simulation.
const MAX_OBSERVATIONS: usize = 16_384;

pub struct Observations<T>(Vec<T>);

impl<T> Default for Observations<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Observations<T> {
    pub fn push(&mut self, observation: T) {
        if self.0.len() < MAX_OBSERVATIONS {
            self.0.push(observation);
        }
    }

    pub fn take(&mut self) -> Vec<T> {
        std::mem::take(&mut self.0)
    }
}
