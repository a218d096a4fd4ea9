//! Where a customer's URL may lead. It is asked when a URL is saved, and again for every address
//! that is about to be dialled.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use url::{Host, Url};

pub const MAX_URL_BYTES: usize = 4096;

const fn v4(a: u8, b: u8, c: u8, length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), length)
}

const fn v6(a: u16, b: u16, length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), length)
}

/// The special-purpose IPv4 ranges, none of which holds a customer's server.
const SPECIAL_V4: [Ipv4Net; 15] = [
    v4(0, 0, 0, 8),       // this network
    v4(10, 0, 0, 8),      // private
    v4(100, 64, 0, 10),   // carrier-grade NAT
    v4(127, 0, 0, 8),     // loopback
    v4(169, 254, 0, 16),  // link-local, where clouds keep their metadata
    v4(172, 16, 0, 12),   // private
    v4(192, 0, 0, 24),    // protocol assignments
    v4(192, 0, 2, 24),    // documentation
    v4(192, 88, 99, 24),  // 6to4 relays
    v4(192, 168, 0, 16),  // private
    v4(198, 18, 0, 15),   // benchmarking
    v4(198, 51, 100, 24), // documentation
    v4(203, 0, 113, 24),  // documentation
    v4(224, 0, 0, 4),     // multicast
    v4(240, 0, 0, 4),     // reserved, and broadcast
];

/// Every public IPv6 address lies here, which rules out loopback, link-local, unique-local and multicast.
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);

const SPECIAL_V6: [Ipv6Net; 3] = [
    v6(0x2001, 0, 23),     // protocol assignments, Teredo among them
    v6(0x2001, 0xdb8, 32), // documentation
    v6(0x3fff, 0, 20),     // documentation
];

/// Why a URL or an address is refused. No message holds a URL's path, query or password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ForbiddenDestination {
    #[error("it is longer than the limit of {MAX_URL_BYTES} characters")]
    TooLong,
    #[error("it is not a URL: {0}")]
    Malformed(url::ParseError),
    #[error("it holds a space or a control character: percent-encode it")]
    Whitespace,
    #[error("it must start with https://")]
    Scheme,
    #[error("it must start with https://, since the operator has not set egress.allow_http")]
    Http,
    #[error(
        "it holds a user name or password: send credentials in a custom header, such as Authorization"
    )]
    UserInfo,
    #[error(
        "its host cannot be a DNS name: check for a stray character, two dots in a row, or a part over 63 long"
    )]
    HostName,
    #[error("port 0 cannot be dialled")]
    Port,
    #[error("{0} is not a public address, and is not in the operator's egress.allow_networks")]
    Address(IpAddr),
    #[error("{0} is in the operator's egress.deny_networks")]
    Denied(IpAddr),
}

/// HTTPS and public addresses, and what the operator allows beyond them.
#[derive(Clone, Debug, Default)]
pub struct EgressPolicy {
    pub allow_http: bool,
    /// Allows `http://` for a URL whose host is this machine, whatever `allow_http` says.
    pub allow_http_to_loopback: bool,
    pub allow_networks: Vec<IpNet>,
    /// Refused even if they are public or allowed.
    pub deny_networks: Vec<IpNet>,
}

impl EgressPolicy {
    /// Also allows endpoints on this machine, with or without TLS. `deny_networks` still wins.
    pub fn allow_loopback(&mut self) {
        self.allow_http_to_loopback = true;
        self.allow_networks.push(v4(127, 0, 0, 8).into());
        self.allow_networks
            .push(IpAddr::from(Ipv6Addr::LOCALHOST).into());
    }

    /// Checks all that can be known without DNS, with the parser that the HTTP client uses. That
    /// parser turns decimal, octal and hex hosts into addresses, and names into punycode.
    pub fn check_url(&self, text: &str) -> Result<Url, ForbiddenDestination> {
        if text.len() > MAX_URL_BYTES {
            return Err(ForbiddenDestination::TooLong);
        }
        if text.contains(|c: char| c == ' ' || c.is_control()) {
            return Err(ForbiddenDestination::Whitespace);
        }
        let mut url = Url::parse(text).map_err(ForbiddenDestination::Malformed)?;
        match url.scheme() {
            "https" => {}
            "http" if self.allow_http => {}
            "http" if self.allow_http_to_loopback && has_loopback_host(&url) => {}
            "http" => return Err(ForbiddenDestination::Http),
            _ => return Err(ForbiddenDestination::Scheme),
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(ForbiddenDestination::UserInfo);
        }
        if url.port() == Some(0) {
            return Err(ForbiddenDestination::Port);
        }
        url.set_fragment(None);
        match url.host() {
            Some(Host::Ipv4(address)) => self.check_address(address.into())?,
            Some(Host::Ipv6(address)) => self.check_address(address.into())?,
            // Either loopback address may answer to the name, so it is enough that one is allowed.
            Some(Host::Domain(name)) if is_localhost(name) => self
                .check_address(Ipv6Addr::LOCALHOST.into())
                .or_else(|_| self.check_address(Ipv4Addr::LOCALHOST.into()))?,
            Some(Host::Domain(name)) if fits_dns(name) => {}
            Some(Host::Domain(_)) => return Err(ForbiddenDestination::HostName),
            None => return Err(ForbiddenDestination::Malformed(url::ParseError::EmptyHost)),
        }
        // The URL parser lets through a few characters that an HTTP request line cannot hold.
        match url.as_str().parse::<http::Uri>() {
            Ok(_) => Ok(url),
            Err(_) => Err(ForbiddenDestination::Malformed(
                url::ParseError::InvalidDomainCharacter,
            )),
        }
    }

    pub fn check_address(&self, address: IpAddr) -> Result<(), ForbiddenDestination> {
        let reached = embedded_v4(address).map_or(address, IpAddr::V4);
        if self
            .deny_networks
            .iter()
            .any(|network| network.contains(&address) || network.contains(&reached))
        {
            return Err(ForbiddenDestination::Denied(address));
        }
        let allowed = self
            .allow_networks
            .iter()
            .any(|network| network.contains(&reached));
        if allowed || is_public(reached) {
            Ok(())
        } else {
            Err(ForbiddenDestination::Address(address))
        }
    }
}

fn has_loopback_host(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => is_localhost(name),
        None => false,
    }
}

fn is_localhost(name: &str) -> bool {
    name.trim_end_matches('.').rsplit('.').next() == Some("localhost")
}

/// The URL parser takes names that no lookup could ever find.
fn fits_dns(name: &str) -> bool {
    let name = name.strip_suffix('.').unwrap_or(name);
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    name.len() <= 253
        && name
            .split('.')
            .all(|label| (1..=63).contains(&label.len()) && label.bytes().all(is_plain))
}

/// The IPv4 address that an IPv4-mapped, NAT64 or 6to4 address leads to.
fn embedded_v4(address: IpAddr) -> Option<Ipv4Addr> {
    let IpAddr::V6(address) = address else {
        return None;
    };
    match address.segments() {
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => Some(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low))),
        _ => None,
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|range| range.contains(&address)),
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !SPECIAL_V6.iter().any(|range| range.contains(&address))
        }
    }
}

/// These tests judge values. None of them opens a socket.
#[cfg(test)]
mod tests {
    use super::*;

    fn allows(policy: &EgressPolicy, address: &str) -> bool {
        policy.check_address(address.parse().unwrap()).is_ok()
    }

    #[test]
    fn both_ends_of_every_special_range_are_refused() {
        let special = "0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.0
            127.255.255.255 169.254.0.0 169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.0 192.0.0.255 192.0.2.0
            192.0.2.255 192.88.99.0 192.88.99.255 192.168.0.0 192.168.255.255 198.18.0.0 198.19.255.255 198.51.100.0
            198.51.100.255 203.0.113.0 203.0.113.255 224.0.0.0 239.255.255.255 240.0.0.0 255.255.255.255
            :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 100::1 2001::1
            2001:2::1 2001:1ff:ffff::1 2001:db8::1 2002:a00:1::1 2002:7f00:1::1 3fff::1 3fff:fff::1 5f00::1 fc00::
            fdff:ffff::1 fe80::1 febf::1 fec0::1 ff02::1";
        for address in special.split_whitespace() {
            assert!(!allows(&EgressPolicy::default(), address), "{address}");
        }
    }

    #[test]
    fn their_neighbours_are_public() {
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0
            169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.0.1.0 192.167.255.255 192.169.0.0 198.17.255.255
            198.20.0.0 223.255.255.255 2001:200::1 2600::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1 2002:b00:1::1";
        for address in public.split_whitespace() {
            assert!(allows(&EgressPolicy::default(), address), "{address}");
        }
    }

    #[test]
    fn an_allowed_network_opens_only_itself() {
        let policy = EgressPolicy {
            allow_networks: vec!["10.1.0.0/16".parse().unwrap()],
            ..EgressPolicy::default()
        };
        assert!(allows(&policy, "10.1.2.3") && allows(&policy, "::ffff:10.1.2.3"));
        assert!(!allows(&policy, "10.2.0.1") && !allows(&policy, "127.0.0.1"));
    }

    #[test]
    fn a_denied_network_is_refused_though_it_is_public_or_allowed() {
        let networks = |list: &str| {
            list.split(' ')
                .map(|network| network.parse().unwrap())
                .collect()
        };
        let policy = EgressPolicy {
            allow_networks: networks("10.0.0.0/8 10.244.0.7/32"),
            deny_networks: networks("10.244.0.0/16 11.1.0.0/16 2600:1f18:aa::/48 2002::/16"),
            ..EgressPolicy::default()
        };
        let denied =
            "10.244.0.7 11.1.2.3 ::ffff:11.1.2.3 64:ff9b::11.1.2.3 2600:1f18:aa:1::9 2002:c00:1::1";
        for address in denied.split(' ').map(|address| address.parse().unwrap()) {
            assert_eq!(
                policy.check_address(address),
                Err(ForbiddenDestination::Denied(address))
            );
        }
        assert!(matches!(
            policy.check_url("https://[2600:1f18:aa::9]/in"),
            Err(ForbiddenDestination::Denied(_))
        ));
        for address in ["10.245.0.1", "11.2.0.0", "12.0.0.1", "2600:1f18:ab::1"] {
            assert!(allows(&policy, address), "{address}");
        }
    }

    #[test]
    fn allowing_loopback_opens_nothing_else() {
        let mut policy = EgressPolicy {
            allow_networks: vec!["10.1.0.0/16".parse().unwrap()],
            deny_networks: vec!["127.9.0.0/16".parse().unwrap()],
            ..EgressPolicy::default()
        };
        policy.allow_loopback();
        for origin in [
            "http://127.0.0.1:9000",
            "http://[::1]",
            "http://localhost",
            "https://127.0.0.2",
            "https://10.1.0.1",
        ] {
            assert!(policy.check_url(origin).is_ok(), "{origin}");
        }
        for origin in [
            "http://hook.test",
            "http://localhost.hook.test",
            "http://10.1.0.1",
            "https://10.2.0.1",
            "https://169.254.0.1",
            "http://127.9.0.1",
        ] {
            assert!(policy.check_url(origin).is_err(), "{origin}");
        }
    }

    #[test]
    fn no_spelling_hides_loopback() {
        for host in [
            "2130706433",
            "0x7f.1",
            "0177.0.0.1",
            "127.1",
            "[::ffff:7f00:1]",
            "LocalHost.",
            "a.localhost",
            "①②⑦.1",
        ] {
            let refusal = EgressPolicy::default().check_url(&format!("https://{host}/in"));
            assert!(
                matches!(refusal, Err(ForbiddenDestination::Address(_))),
                "{host}: {refusal:?}"
            );
        }
    }

    #[test]
    fn a_url_that_cannot_be_delivered_to_is_refused() {
        let long = format!("https://hook.test/{}", "a".repeat(MAX_URL_BYTES));
        for (url, refusal) in [
            ("http://hook.test/in", ForbiddenDestination::Http),
            ("ftp://hook.test/in", ForbiddenDestination::Scheme),
            (
                "https://bob:p%40ss%23@hook.test/in",
                ForbiddenDestination::UserInfo,
            ),
            ("https://hook.test/in\n", ForbiddenDestination::Whitespace),
            ("https://hook.test:0/in", ForbiddenDestination::Port),
            ("https://ho{ok.test/in", ForbiddenDestination::HostName),
            ("https://hook..test/in", ForbiddenDestination::HostName),
            ("https://*.hook.test/in", ForbiddenDestination::HostName),
            (
                &format!("https://{}.test/in", "a".repeat(64)),
                ForbiddenDestination::HostName,
            ),
            (&long, ForbiddenDestination::TooLong),
        ] {
            assert_eq!(EgressPolicy::default().check_url(url), Err(refusal));
        }
    }

    #[test]
    fn a_url_is_sent_in_punycode_and_encoded_once() {
        let url = EgressPolicy::default()
            .check_url("https://bücher.test/größe/%C3%9F#part")
            .unwrap();
        assert_eq!(
            url.as_str(),
            "https://xn--bcher-kva.test/gr%C3%B6%C3%9Fe/%C3%9F"
        );
    }
}
