//! Only listed members and the link leave.

use hookline_dialect::EventType;

use super::*;

const LINK: &str = "https://api.example.com/r/{{ data.ids[0] }}";

fn catalogue(declared: EventType) -> Result<Catalogue, String> {
    Catalogue::new([("trip.updated".to_owned(), declared)].into())
}

fn thin(listed: Option<&[&str]>, link: Option<&str>, data: &str) -> String {
    let thin = listed.map(|names| names.iter().map(|name| name.to_string()).collect());
    let catalogue = catalogue(EventType {
        thin,
        link: link.map(Into::into),
        ..EventType::default()
    })
    .unwrap();
    body(
        &dialect("body = '{{ event.thin }}'")
            .render(&attempt(&event(data), &catalogue))
            .unwrap(),
    )
    .to_owned()
}

#[test]
fn listed_members_keep_their_bytes_and_gain_a_link() {
    let thin = thin(
        Some(&["ids", "total"]),
        Some(LINK),
        r#"{"guest":"Ada","total":1.10,"ids":[7, 8],"roomId":3}"#,
    );
    assert_eq!(
        thin,
        r#"{"total":1.10,"ids":[7, 8],"links":{"self":"https://api.example.com/r/7"}}"#
    );
}

#[test]
fn without_a_list_only_ids_and_links_leave() {
    let data =
        r#"{"id":1,"paid":true,"roomId":2,"guest":{"id":3,"name":"Ada"},"links":{"self":"x"}}"#;
    assert_eq!(
        rendered("{{ event.thin }}", &event(data)),
        r#"{"id":1,"roomId":2,"links":{"self":"x"}}"#
    );
}

#[test]
fn an_array_is_thinned_element_by_element_and_bare_values_stay_behind() {
    let thin = thin(
        Some(&[]),
        Some("/r/{{ data.id }}"),
        r#"[{"id":1,"guest":"Ada"},[{"id":2}],"Ada"]"#,
    );
    assert_eq!(
        thin,
        r#"[{"links":{"self":"/r/1"}},[{"links":{"self":"/r/2"}}],{}]"#
    );
}

#[test]
fn the_producers_own_links_win() {
    assert_eq!(
        thin(Some(&[]), Some(LINK), r#"{"ids":[7],"links":{"self":"x"}}"#),
        r#"{"links":{"self":"x"}}"#
    );
    assert_eq!(thin(Some(&[]), None, r#"{"links":{"self":"x"}}"#), "{}");
}

#[test]
fn a_value_cannot_change_the_shape_of_a_link() {
    let thin = thin(None, Some(LINK), r#"{"ids":["../a b?é#"]}"#);
    assert_eq!(
        thin,
        r#"{"links":{"self":"https://api.example.com/r/..%2Fa%20b%3F%C3%A9%23"}}"#
    );
}

#[test]
fn an_event_that_lacks_what_the_link_needs_goes_without_it() {
    for ids in ["[]", "null", "7", r#"[".."]"#] {
        assert_eq!(
            thin(None, Some(LINK), &format!(r#"{{"id":1,"ids":{ids}}}"#)),
            r#"{"id":1}"#
        );
    }
}

#[test]
fn a_bad_example_or_link_is_refused_with_its_type() {
    let example = catalogue(EventType {
        example: Some("{".into()),
        ..EventType::default()
    })
    .unwrap_err();
    assert!(
        example.starts_with("event type `trip.updated`: `example` is not JSON"),
        "{example}"
    );
    for link in [
        "{{ dat.id }}",
        "{{ data.id",
        "{{ event.thin }}",
        "{{ secret }}",
    ] {
        let error = catalogue(EventType {
            link: Some(link.into()),
            ..EventType::default()
        })
        .unwrap_err();
        assert!(
            error.starts_with("event type `trip.updated`: `link`"),
            "{error}"
        );
    }
}
