use std::fs;

use super::*;

/// Reads `file`, beside which lies a file `secret` that holds "from-file".
fn read(file: impl AsRef<[u8]>, environment: &[(&str, &str)]) -> (Settings, Vec<String>) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("h.toml");
    fs::write(&path, file).unwrap();
    fs::write(directory.path().join("secret"), "from-file\r\n").unwrap();
    let folder = format!("{}/", directory.path().display());
    let (settings, problems) = Settings::read(
        Some(&path),
        environment
            .iter()
            .map(|(name, value)| (name.into(), value.replace("./", &folder).into())),
    );
    (
        settings,
        problems
            .iter()
            .map(|problem| problem.replace(&folder, ""))
            .collect(),
    )
}

fn valid(file: impl AsRef<[u8]>, environment: &[(&str, &str)]) -> Settings {
    let (settings, problems) = read(file, environment);
    assert_eq!(problems, [""; 0]);
    settings
}

#[test]
fn with_nothing_set_the_log_is_embedded_and_egress_is_strict() {
    let settings = valid("", &[]);
    assert_eq!(
        (settings.listen.to_string(), settings.policy.plans.default),
        ("127.0.0.1:8080".into(), Limits::default())
    );
    assert!(
        settings.kafka.is_none()
            && !settings.policy.egress.allow_http
            && settings.policy.egress.allow_networks.is_empty()
    );
    assert_eq!(settings.debounce[0].quiet, Duration::from_secs(60));
}

#[test]
fn every_problem_is_reported_with_its_line() {
    let file = "lisen = 1\n[limits]\nper_day = 'many'\nper_minute = 0\ndata_dir = 'x'\n[kafka]\nbroker = 'b'\n\
                [[debounce]]\nquiet = '5s'\nmax_wait = '1s'\n[plans.free]\nmaxWebhooks = 0\n";
    let mut problems = read(file, &[("HOOKLINE_EGRESS__ALLOW_NETWORKS", "10.0.0.0/33")]).1;
    problems.sort();
    let expected = [
        "HOOKLINE_EGRESS__ALLOW_NETWORKS: `10.0.0.0/33` is not a network",
        "h.toml, line 12: unknown key `plans.free.maxWebhooks`; did you mean `max_webhooks`?",
        "h.toml, line 1: unknown key `lisen`; did you mean `listen`?",
        "h.toml, line 3: limits.per_day: invalid type",
        "h.toml, line 4: limits.per_minute: must be at least 1",
        "h.toml, line 5: unknown key `limits.data_dir`; `data_dir` belongs above the first [table]",
        "h.toml, line 7: unknown key `kafka.broker`; did you mean `brokers`?",
        "h.toml, line 8: debounce: in rule 1, `max_wait` is shorter than `quiet`",
    ];
    assert!(
        problems.len() == expected.len()
            && problems
                .iter()
                .zip(expected)
                .all(|(problem, start)| problem.starts_with(start)),
        "{problems:#?}"
    );
}

#[test]
fn an_unknown_key_in_a_rule_or_the_catalogue_gets_a_suggestion_too() {
    for (file, nearest) in [
        ("[[debounce]]\nquite = '1s'", "quiet"),
        ("[event_types.'a.b']\nlinks = ''", "link"),
    ] {
        assert!(read(file, &[]).1[0].ends_with(&format!("did you mean `{nearest}`?")));
    }
}

#[test]
fn the_environment_overrides_every_kind_of_value() {
    let settings = valid(
        "[kafka]\nbrokers = 'file:9092'\nclient = { security.protocol = 'PLAINTEXT', 'linger.ms' = 3 }\n[plans.Gold-1]\nper_day = 1",
        &[
            ("HOOKLINE_KAFKA__BROKERS", "a:1,b:2"),
            ("HOOKLINE_KAFKA__TOPICS", r#"["trips", "^x{1,2}$"]"#),
            ("HOOKLINE_KAFKA__PARTITIONS", "6"),
            ("HOOKLINE_KAFKA__CLIENT__SASL_USERNAME", "123"),
            ("HOOKLINE_INSTANCE", "7"),
            ("HOOKLINE_EGRESS__ALLOW_HTTP", "true"),
            ("HOOKLINE_EGRESS__ALLOW_NETWORKS", "127.0.0.0/8, ::1"),
            ("HOOKLINE_PLANS__GOLD_1__PER_DAY", "9"),
            ("HOOKLINE_PLANS__FREE__MAX_WEBHOOKS", "0"),
            ("HOOKLINE_DEBOUNCE", r#"[{"types": ["a"], "quiet": "2s"}]"#),
            ("HOOKLINE_LEDGER__RETENTION", "3d"),
            ("HOOKLINE_PORT", "tcp://127.0.0.1:1"),
        ],
    );
    let (kafka, policy) = (settings.kafka.unwrap(), settings.policy);
    assert_eq!(
        (
            kafka.brokers.as_str(),
            kafka.topics.len(),
            kafka.partitions,
            kafka.instance.as_str()
        ),
        ("a:1,b:2", 2, 6, "7")
    );
    assert_eq!(
        Vec::from_iter(kafka.client.values()),
        ["3", "123", "PLAINTEXT"]
    );
    assert_eq!(
        (policy.egress.allow_http, policy.egress.allow_networks.len()),
        (true, 2)
    );
    assert_eq!(
        (
            policy.plans.limits("Gold-1").per_day,
            policy.plans.limits("free").max_webhooks
        ),
        (9, 0)
    );
    assert_eq!(
        (
            settings.debounce[0].quiet.as_secs(),
            settings.retention.as_secs()
        ),
        (2, 3 * 86_400)
    );
}

#[test]
fn a_size_is_read_with_or_without_a_unit() {
    for (text, bytes) in [
        ("20GiB", 20 << 30),
        ("512Mi", 512 << 20),
        ("1.5 GB", 1_500_000_000),
        ("67108864", 64 << 20),
    ] {
        assert_eq!(
            valid("", &[("HOOKLINE_SCRATCH_SIZE", text)]).scratch_size,
            Some(bytes),
            "{text}"
        );
        assert_eq!(
            valid(format!("scratch_size = '{text}'"), &[]).scratch_size,
            Some(bytes),
            "{text}"
        );
    }
    for text in ["20", "'63MiB'", "-1", "'lots'"] {
        let problems = read(format!("scratch_size = {text}"), &[]).1;
        assert!(
            matches!(&problems[..], [only] if only.contains("scratch_size")),
            "{text}: {problems:?}"
        );
    }
}

#[test]
fn a_secret_can_come_from_a_file() {
    let settings = valid(
        "operator_key_file = 'secret'\n[kafka]\nbrokers = 'b'",
        &[
            ("HOOKLINE_EGRESS__PROXY_FILE", "./secret"),
            ("HOOKLINE_KAFKA__CLIENT__SASL_PASSWORD_FILE", "./secret"),
        ],
    );
    assert_eq!(settings.operator_key().unwrap(), "from-file");
    assert_eq!(settings.egress.proxy.unwrap(), "from-file");
    assert_eq!(settings.kafka.unwrap().client["sasl.password"], "from-file");
}

#[test]
fn no_problem_quotes_a_secret() {
    for file in [
        "operator_key = marker",
        "operator_key = 'marker x'",
        "encryption_keys = ['marker']",
        "[ledger]\nurl = 'mysql://marker'",
    ] {
        assert!(
            matches!(&read(file, &[]).1[..], [only] if !only.contains("marker")),
            "{file}"
        );
    }
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let saved: Vec<u8> = "\u{feff}\r\n[limits]\r\n\r\nper_day = 7\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(valid(saved, &[]).policy.plans.default.per_day, 7);
}

#[test]
fn the_reference_lists_every_key() {
    let mut source = Source::default();
    Settings::from_source(&mut source);
    let reference = include_str!("../../../../docs/settings.md");
    let keys = source
        .asked
        .iter()
        .map(|key| key.0.join("."))
        .filter(|key| !key.ends_with("_file"));
    assert_eq!(
        keys.filter(|key| !reference.contains(&format!("`{key}")))
            .collect::<Vec<_>>(),
        [""; 0]
    );
}
