//! A URL that the policy accepts is HTTPS to a public host, however it is spelled. Nothing here opens a socket.

#![no_main]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hookline_model::egress::{EgressPolicy, MAX_URL_BYTES};
use url::Host;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let strict = EgressPolicy::default();
    let url = match strict.check_url(text) {
        Ok(url) => url,
        Err(refusal) => {
            assert!(
                !refusal.to_string().contains("marker"),
                "the refusal quotes the URL"
            );
            return;
        }
    };
    assert_eq!(
        (url.scheme(), url.username(), url.password(), url.fragment()),
        ("https", "", None, None)
    );
    assert!(
        url.as_str().bytes().all(|byte| byte.is_ascii_graphic()) && url.port() != Some(0),
        "{url}"
    );
    match url.host().unwrap() {
        Host::Ipv4(address) => assert!(!is_local_v4(address), "{url}"),
        Host::Ipv6(address) => assert!(!is_local_v6(address), "{url}"),
        // The HTTP client would dial an address without asking the resolver, which is where names are checked.
        Host::Domain(name) => {
            let name = name.trim_end_matches('.');
            assert!(
                name.parse::<IpAddr>().is_err() && name != "localhost",
                "{url}"
            );
            let fits_dns =
                name.len() <= 253 && name.split('.').all(|label| (1..=63).contains(&label.len()));
            assert!(fits_dns, "{url} can never be delivered to");
        }
    }
    if url.as_str().len() <= MAX_URL_BYTES {
        assert_eq!(
            strict.check_url(url.as_str()).as_ref(),
            Ok(&url),
            "a second reading changes it"
        );
    }
    let lenient = EgressPolicy {
        allow_http: true,
        allow_networks: vec!["10.0.0.0/8".parse().unwrap()],
        ..EgressPolicy::default()
    };
    assert_eq!(lenient.check_url(text), Ok(url));
});

/// By the standard library's tables, not ours.
fn is_local_v4(address: Ipv4Addr) -> bool {
    address.is_private()
        || address.is_loopback()
        || address.is_link_local()
        || address.is_unspecified()
        || address.is_multicast()
        || address.is_broadcast()
        || address.is_documentation()
}

fn is_local_v6(address: Ipv6Addr) -> bool {
    address.is_unique_local()
        || address.is_unicast_link_local()
        || address.is_multicast()
        || address.is_loopback()
        || address.to_ipv4().is_some_and(is_local_v4)
}
