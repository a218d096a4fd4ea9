//! Times a page of every combination of filters, at the top of the list and deep in it.

use std::time::{Duration, Instant};

use hookline_ledger::{Cursor, DeliveryFilter, Ledger, LedgerError, Page};
use hookline_proto::v1::webhook_delivery::Status;

use crate::times::Times;
use crate::traffic::{client_id, delivery_id, event_id, event_type, time_of, webhook_id};

pub async fn measure(ledger: &Ledger, deliveries: u64) -> Result<(), LedgerError> {
    let now = time_of(deliveries);
    // Pages start at the top of the list, halfway down it, and near its end.
    let mut starts = vec![None];
    for depth in [deliveries / 2, deliveries / 50] {
        let older = DeliveryFilter {
            until: Some(time_of(depth)),
            ..DeliveryFilter::default()
        };
        let page = Page {
            size: 1,
            after: None,
        };
        starts.push(ledger.deliveries(&older, page, now).await?.next);
    }
    for size in [20, 500] {
        let mut firsts = Times::default();
        let mut medians = Times::default();
        let mut slowest = (Duration::ZERO, String::new());
        for filter in filters(deliveries) {
            for after in &starts {
                // The first read may wait for the disk or meet a checkpoint, so the median of three
                // is taken for the page's own cost.
                let mut reads = [Duration::ZERO; 3];
                for read in &mut reads {
                    *read = time_page(ledger, &filter, size, after).await?;
                }
                firsts.push(reads[0]);
                reads.sort_unstable();
                let median = reads[1];
                medians.push(median);
                slowest = slowest.max((median, format!("{filter:?}")));
            }
        }
        let (_, slowest_filter) = slowest;
        println!(
            "a page of {size}, first read: {firsts}\n  median of three: {medians}\n  the slowest: {slowest_filter}"
        );
    }
    let mut times = Times::default();
    for delivery in (0..deliveries).step_by(deliveries.div_ceil(500) as usize) {
        let started = Instant::now();
        ledger.delivery(delivery_id(delivery), now).await?;
        times.push(started.elapsed());
    }
    println!("one delivery: {times}");
    Ok(())
}

pub async fn time_page(
    ledger: &Ledger,
    filter: &DeliveryFilter,
    size: usize,
    after: &Option<Cursor>,
) -> Result<Duration, LedgerError> {
    let started = Instant::now();
    let page = Page {
        size,
        after: after.clone(),
    };
    ledger.deliveries(filter, page, time_of(0)).await?;
    Ok(started.elapsed())
}

/// One way to set a part of a filter.
type Choice<'a> = &'a dyn Fn(&mut DeliveryFilter);

/// Every filter that takes one choice each of scope, event, outcome and time.
fn filters(deliveries: u64) -> Vec<DeliveryFilter> {
    let any: Choice = &|_| ();
    let scopes: &[Choice] = &[
        any,
        &|filter| filter.client = Some(client_id(0).as_str().into()),
        &|filter| filter.webhook = Some(webhook_id(0)),
        &|filter| {
            filter.client = Some(client_id(1).as_str().into());
            filter.webhook = Some(webhook_id(1));
        },
    ];
    let events: &[Choice] = &[
        any,
        &|filter| filter.event_types = vec![event_type(0)],
        &|filter| filter.event_types = vec!["resource1.*".into(), "*.happened2".into()],
        &|filter| filter.event_types = vec!["*.never".into()],
        &|filter| filter.event_id = Some(event_id(deliveries / 100)),
    ];
    let outcomes: &[Choice] = &[
        any,
        &|filter| filter.success = Some(true),
        &|filter| {
            filter.success = Some(false);
            filter.tests = Some(false);
        },
        &|filter| filter.statuses = vec![Status::Pending, Status::Retrying],
        &|filter| filter.statuses = vec![Status::Expired],
        &|filter| filter.tests = Some(true),
    ];
    let times: &[Choice] = &[any, &|filter| {
        filter.from = Some(time_of(9));
        filter.until = Some(time_of(deliveries / 3));
    }];
    let mut filters = vec![DeliveryFilter::default()];
    for choices in [scopes, events, outcomes, times] {
        for filter in std::mem::take(&mut filters) {
            for choose in choices {
                let mut chosen = filter.clone();
                choose(&mut chosen);
                filters.push(chosen);
            }
        }
    }
    filters
}
