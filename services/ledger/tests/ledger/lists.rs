//! Filters, order and pages.

use hookline_ledger::{DeliveryFilter, Page};
use hookline_model::{Timestamp, TypePattern};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{Trigger, WebhookDelivery};
use prost::Message;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::changes::*;
use crate::site::Site;

on_both_databases!(
    every_filter_gives_what_reading_every_delivery_would_in_the_same_order,
    a_page_of_large_deliveries_ends_early_and_the_next_goes_on,
    a_filter_may_hold_any_text,
    dead_letters_are_listed_newest_first_and_once_for_each_source_position,
);

fn every_filter_gives_what_reading_every_delivery_would_in_the_same_order(site: &Site) {
    for reports in a_busy_day(1).chunks(40) {
        site.write(reports.to_vec());
    }
    let newest_first: Vec<_> = (0..300)
        .rev()
        .map(|number| site.delivery(id(number)).unwrap())
        .collect();
    let mut random = StdRng::seed_from_u64(2);
    let mut found = 0;
    for _ in 0..80 {
        let filter = any_filter(&mut random);
        let size = *[8, 20, 500].choose(&mut random).unwrap();
        let expected: Vec<_> = newest_first
            .iter()
            .filter(|delivery| matches(&filter, delivery))
            .cloned()
            .collect();
        let pages: Vec<_> = site
            .pages(&filter, size)
            .into_iter()
            .map(|(items, _)| items)
            .collect();
        assert!(pages.concat() == expected, "{filter:?}");
        assert_eq!(
            pages.len(),
            expected.len().div_ceil(size).max(1),
            "{filter:?}"
        );
        assert!(
            oldest_first(site, &filter)
                .iter()
                .eq(expected.iter().rev().map(|it| &it.id)),
            "{filter:?}"
        );
        found += usize::from(expected.len() > size);
    }
    assert!(found > 10, "too few of the filters needed a second page");
}

fn any_filter(random: &mut StdRng) -> DeliveryFilter {
    let mut maybe = |choices: u32| {
        random
            .random_bool(0.25)
            .then(|| random.random_range(0..choices))
    };
    let patterns = [
        vec!["trip.*"],
        vec!["*.paid", "trip.updated"],
        vec!["trip_%*"],
        vec!["trip.created"],
    ];
    let statuses = [
        vec![Status::Succeeded],
        vec![Status::Pending, Status::Retrying],
        vec![Status::Skipped],
    ];
    DeliveryFilter {
        client: maybe(6).map(|webhook| client_of(webhook).as_str().into()),
        webhook: maybe(6).map(webhook),
        event_types: maybe(4)
            .iter()
            .flat_map(|it| &patterns[*it as usize])
            .map(ToString::to_string)
            .collect(),
        success: maybe(2).map(|it| it == 0),
        statuses: maybe(3)
            .map(|it| statuses[it as usize].clone())
            .unwrap_or_default(),
        event_id: maybe(70)
            .filter(|event| *event < 35)
            .map(|event| format!("event-{event}")),
        from: maybe(25).map(|seconds| START + SECOND * seconds),
        until: maybe(25).map(|seconds| START + SECOND * (20 + seconds)),
        tests: maybe(4).map(|it| it == 0),
    }
}

fn matches(filter: &DeliveryFilter, delivery: &WebhookDelivery) -> bool {
    let time = Timestamp::from(delivery.created_time.unwrap());
    let ended_unsent =
        [Status::Skipped, Status::Rejected, Status::Expired].contains(&delivery.status());
    let failed = ended_unsent
        || delivery
            .attempts
            .last()
            .is_some_and(|attempt| !attempt.success);
    let is_test = delivery
        .attempts
        .iter()
        .any(|attempt| attempt.trigger() == Trigger::Test);
    let has_type =
        |pattern: &String| TypePattern::from(pattern.as_str()).matches(&delivery.event_type);
    filter
        .client
        .as_ref()
        .is_none_or(|client| client.as_str() == delivery.client_id)
        && filter
            .webhook
            .is_none_or(|webhook| webhook.to_string() == delivery.webhook_id)
        && (filter.event_types.is_empty() || filter.event_types.iter().any(has_type))
        && filter
            .success
            .is_none_or(|success| if success { delivery.success } else { failed })
        && (filter.statuses.is_empty() || filter.statuses.contains(&delivery.status()))
        && filter
            .event_id
            .as_ref()
            .is_none_or(|event| *event == delivery.event_id)
        && filter.from.is_none_or(|from| from <= time)
        && filter.until.is_none_or(|until| time < until)
        && filter.tests.is_none_or(|tests| tests == is_test)
}

fn oldest_first(site: &Site, filter: &DeliveryFilter) -> Vec<String> {
    let mut ids = Vec::new();
    let mut after = None;
    loop {
        let page = site.ok(site
            .ledger
            .stored_oldest_first(filter, Page { size: 25, after }));
        ids.extend(page.items.iter().map(|stored| stored.id.to_string()));
        after = page.next;
        if after.is_none() {
            return ids;
        }
    }
}

fn a_page_of_large_deliveries_ends_early_and_the_next_goes_on(site: &Site) {
    let large = envelope("e", "trip.created", &"7".repeat(400_000));
    site.write([report(
        0,
        (0..7).map(|number| queued_with(number, START, &large)),
    )]);
    site.write([report(
        0,
        (0..7).map(|number| answered(number, START, 200, Status::Succeeded)),
    )]);
    let pages = site.pages(&DeliveryFilter::default(), 500);
    assert_eq!(
        pages
            .iter()
            .map(|(items, _)| items.len())
            .collect::<Vec<_>>(),
        [2, 2, 2, 1]
    );
    assert!(
        pages
            .iter()
            .all(|(items, _)| items.iter().map(Message::encoded_len).sum::<usize>() < 3 << 20)
    );
    assert_eq!(oldest_first(site, &DeliveryFilter::default()).len(), 7);
}

fn a_filter_may_hold_any_text(site: &Site) {
    site.write([report(0, [queued(1, START)])]);
    for text in ["", "\0", "' OR 1=1 --", "%", "?1", &"é".repeat(10_000)] {
        let none = DeliveryFilter::default;
        assert_eq!(
            site.list(&DeliveryFilter {
                client: Some(text.into()),
                ..none()
            }),
            []
        );
        assert_eq!(
            site.list(&DeliveryFilter {
                event_id: Some(text.into()),
                ..none()
            }),
            []
        );
        assert_eq!(
            site.list(&DeliveryFilter {
                event_types: vec![text.into()],
                ..none()
            }),
            []
        );
    }
}

fn dead_letters_are_listed_newest_first_and_once_for_each_source_position(site: &Site) {
    site.write([
        dead_letter(10, "first", START),
        dead_letter(11, "second", START),
        dead_letter(10, "replayed", START),
    ]);
    site.write([
        dead_letter(11, "replayed", START),
        dead_letter(12, "third\0", START),
    ]);
    let first = site.ok(site.ledger.dead_letters(Page {
        size: 2,
        after: None,
    }));
    let second = site.ok(site.ledger.dead_letters(Page {
        size: 2,
        after: first.next,
    }));
    let letters: Vec<_> = first
        .items
        .iter()
        .chain(&second.items)
        .map(|(id, letter)| (*id, &*letter.reason))
        .collect();
    assert_eq!(
        (letters, second.next),
        (vec![(4, "third\0"), (1, "second"), (0, "first")], None)
    );
    assert_eq!(
        [1, 2].map(|id| site
            .ok(site.ledger.dead_letter(id))
            .map(|letter| letter.offset)),
        [Some(11), None]
    );
}
