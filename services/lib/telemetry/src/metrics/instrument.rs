//! The three kinds of metric. A counter or a gauge is a few atomics, which are read when it is collected.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::Meter;

const MAX_SERIES: usize = 16;
/// A label with this key has only the values that are roles of the process.
pub const GROUP: &str = "group";

/// What is declared of a metric. Its label has a fixed list of values, so none can name a customer.
pub struct Family {
    pub name: &'static str,
    pub unit: &'static str,
    /// A process with none of these roles leaves the metric out. Empty for every process.
    pub roles: &'static [&'static str],
    pub label: &'static str,
    pub values: &'static [&'static str],
    pub help: &'static str,
}

impl Family {
    pub const fn new(
        name: &'static str,
        roles: &'static [&'static str],
        help: &'static str,
    ) -> Self {
        Self {
            name,
            unit: "",
            roles,
            label: "",
            values: &[""],
            help,
        }
    }

    pub const fn by(self, label: &'static str, values: &'static [&'static str]) -> Self {
        assert!(values.len() <= MAX_SERIES);
        Self {
            label,
            values,
            ..self
        }
    }

    pub const fn in_seconds(self) -> Self {
        Self { unit: "s", ..self }
    }

    pub const fn in_bytes(self) -> Self {
        Self { unit: "By", ..self }
    }

    pub const fn counter(self) -> Counter {
        Counter {
            family: self,
            counts: [const { AtomicU64::new(0) }; MAX_SERIES],
        }
    }

    pub const fn gauge(self) -> Gauge {
        Gauge {
            family: self,
            bits: [const { AtomicU64::new(0) }; MAX_SERIES],
        }
    }

    pub const fn histogram(self, bounds: &'static [f64]) -> Histogram {
        Histogram {
            family: self.in_seconds(),
            bounds,
            instrument: OnceLock::new(),
        }
    }

    fn index(&self, value: &str) -> Option<usize> {
        let index = self.values.iter().position(|known| *known == value);
        debug_assert!(index.is_some(), "{} has no series for {value:?}", self.name);
        index
    }

    fn attribute(&self, value: &'static str) -> Option<KeyValue> {
        (!value.is_empty()).then(|| KeyValue::new(self.label, value))
    }

    /// The series that a process with these roles shows.
    fn series(&self, roles: &[String]) -> Vec<(usize, Option<KeyValue>)> {
        let is_shown = |value: &str| self.label != GROUP || roles.iter().any(|role| role == value);
        let shown = self
            .values
            .iter()
            .enumerate()
            .filter(|(_, value)| is_shown(value));
        shown
            .map(|(index, value)| (index, self.attribute(value)))
            .collect()
    }
}

pub trait Metric: Sync {
    fn family(&self) -> &Family;
    #[cfg(test)]
    fn kind(&self) -> &'static str {
        std::any::type_name::<Self>().rsplit("::").next().unwrap()
    }
    fn register(&'static self, meter: &Meter, roles: &[String]);
}

pub struct Counter {
    family: Family,
    /// One for each value of the label.
    counts: [AtomicU64; MAX_SERIES],
}

impl Counter {
    pub fn add(&self, count: u64) {
        self.add_to("", count);
    }

    pub fn add_to(&self, label: &str, count: u64) {
        if let Some(index) = self.family.index(label) {
            self.counts[index].fetch_add(count, Relaxed);
        }
    }
}

impl Metric for Counter {
    fn family(&self) -> &Family {
        &self.family
    }

    fn register(&'static self, meter: &Meter, roles: &[String]) {
        let Self { family, counts } = self;
        let series = family.series(roles);
        let counter = meter
            .u64_observable_counter(family.name)
            .with_description(family.help);
        let counter = counter.with_callback(move |observer| {
            for (index, label) in &series {
                observer.observe(counts[*index].load(Relaxed), label.as_slice());
            }
        });
        counter.build();
    }
}

pub struct Gauge {
    family: Family,
    /// The bits of an `f64` for each value of the label.
    bits: [AtomicU64; MAX_SERIES],
}

impl Gauge {
    pub fn set(&self, value: f64) {
        self.set_for("", value);
    }

    pub fn set_for(&self, label: &str, value: f64) {
        if let Some(index) = self.family.index(label) {
            self.bits[index].store(value.to_bits(), Relaxed);
        }
    }

    /// Sets every series, so that none keeps an old value.
    pub fn set_each(&self, value_of: impl Fn(&str) -> f64) {
        for label in self.family.values {
            self.set_for(label, value_of(label));
        }
    }
}

impl Metric for Gauge {
    fn family(&self) -> &Family {
        &self.family
    }

    fn register(&'static self, meter: &Meter, roles: &[String]) {
        let Self { family, bits } = self;
        let series = family.series(roles);
        let gauge = meter
            .f64_observable_gauge(family.name)
            .with_description(family.help)
            .with_unit(family.unit);
        let gauge = gauge.with_callback(move |observer| {
            for (index, label) in &series {
                observer.observe(f64::from_bits(bits[*index].load(Relaxed)), label.as_slice());
            }
        });
        gauge.build();
    }
}

/// Of durations. OpenTelemetry cannot collect one from outside, so this one is the SDK's.
pub struct Histogram {
    family: Family,
    bounds: &'static [f64],
    instrument: OnceLock<opentelemetry::metrics::Histogram<f64>>,
}

impl Histogram {
    pub fn record(&self, time: Duration) {
        self.record_for("", time);
    }

    pub fn record_for(&self, label: &'static str, time: Duration) {
        if let Some(instrument) = self.instrument.get()
            && self.family.index(label).is_some()
        {
            instrument.record(time.as_secs_f64(), self.family.attribute(label).as_slice());
        }
    }
}

impl Metric for Histogram {
    fn family(&self) -> &Family {
        &self.family
    }

    fn register(&'static self, meter: &Meter, _: &[String]) {
        let Family {
            name, help, unit, ..
        } = self.family;
        let histogram = meter
            .f64_histogram(name)
            .with_description(help)
            .with_unit(unit);
        self.instrument
            .get_or_init(|| histogram.with_boundaries(self.bounds.into()).build());
    }
}
