//! A consumer's lag, from the statistics that librdkafka keeps anyway, so that it costs no request.

use hookline_telemetry::metrics::CONSUMER_LAG;
use rdkafka::statistics::{Partition, Statistics};

use crate::Group;

pub(super) const STATISTICS: &[(&str, &str)] = &[("statistics.interval.ms", "5000")];

pub(super) fn report(group: Group, statistics: &Statistics) {
    let partitions = statistics
        .topics
        .values()
        .flat_map(|topic| topic.partitions.values());
    let lag: i64 = partitions
        .filter(|partition| partition.desired)
        .map(lag_of)
        .sum();
    CONSUMER_LAG.set_for(group.name(), lag as f64);
}

/// The library's own figure counts from the last commit that it saw, and it sees none made in a
/// transaction. An offset that is not known is negative.
fn lag_of(partition: &Partition) -> i64 {
    let position = if partition.app_offset >= 0 {
        partition.app_offset
    } else if partition.next_offset >= 0 {
        partition.next_offset
    } else {
        return 0;
    };
    (partition.ls_offset - position).max(0)
}
