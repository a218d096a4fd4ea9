use std::fs;

use super::*;

/// Reads `file`, beside which lies a file `secret` that holds "from-file".
fn reading(file: impl AsRef<[u8]>, environment: &[(&str, &str)]) -> SettingsReading {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("h.toml");
    fs::write(&path, file).unwrap();
    fs::write(directory.path().join("secret"), "from-file\r\n").unwrap();
    let folder = format!("{}/", directory.path().display());
    let mut reading = Settings::read(
        Some(&path),
        environment
            .iter()
            .map(|(name, value)| (name.into(), value.replace("./", &folder).into())),
    );
    for line in reading.problems.iter_mut().chain(&mut reading.warnings) {
        *line = line.replace(&folder, "");
    }
    reading.summary = reading.summary.replace(&folder, "");
    reading
}

fn read(file: impl AsRef<[u8]>, environment: &[(&str, &str)]) -> (Settings, Vec<String>) {
    let reading = reading(file, environment);
    (reading.settings, reading.problems)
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
    let mut source = SettingsSource::default();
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

#[test]
fn a_variable_that_is_nearly_right_gets_a_warning_that_names_the_real_one() {
    for (typed, likely) in [
        ("HOOKLINE_KAFKA_BROKERS", "KAFKA__BROKERS"),
        ("HOOKLINE__KAFKA__BROKERS", "KAFKA__BROKERS"),
        ("HOOKLINE_KAFKA__BORKERS", "KAFKA__BROKERS"),
        ("HOOKLINE_KAFKA_BROKER", "KAFKA__BROKERS"),
        ("HOOKLNE_KAFKA__BROKERS", "KAFKA__BROKERS"),
        ("hookline_kafka__brokers", "KAFKA__BROKERS"),
        ("HOOKLINE_kafka.brokers", "KAFKA__BROKERS"),
        ("HOOKLINE_BROKERS", "KAFKA__BROKERS"),
        ("HOOKLINE_DATA__DIR", "DATA_DIR"),
        ("HOOKLINE_ENCRYPTION_KEY", "ENCRYPTION_KEYS"),
        ("HOOKLINE_LEDGER_URL_FILE", "LEDGER__URL_FILE"),
        ("HOOKLINE_LIMITS__ALLOW_HTTP", "EGRESS__ALLOW_HTTP"),
        (
            "HOOKLINE_KAFKA_CLIENT_SASL_PASSWORD",
            "KAFKA__CLIENT__SASL_PASSWORD",
        ),
        ("HOOKLINE_PLANS_GOLD_1_PER_DAY", "PLANS__GOLD_1__PER_DAY"),
        ("HOOKLINE_PLANS__FREE__PERDAY", "PLANS__FREE__PER_DAY"),
        ("HOOKLINE_ROLES", "ROLE"),
        ("HOOKLINE_CONFIG_FILE", "CONFIG"),
        ("HOOKLINE_WAIT", "SETUP_WAIT"),
    ] {
        let reading = reading("", &[(typed, "marker")]);
        assert_eq!(reading.problems, [""; 0]);
        assert_eq!(
            reading.warnings,
            [format!(
                "{typed} is ignored; did you mean HOOKLINE_{likely}?"
            )]
        );
    }
}

#[test]
fn a_variable_that_can_only_be_meant_for_hookline_gets_a_warning() {
    for name in [
        "HOOKLINE_KAFKA_BOOTSTRAP_SERVERS",
        "HOOKLINE_DEBOUNCE__QUIET",
        "HOOKLINE_DEV",
        "HOOKLINE_PLANS",
        "HOOKLINE_PLANS_FREE",
        "HOOKLINE_LEDGER__PORT",
    ] {
        let warnings = reading("", &[(name, "marker")]).warnings;
        assert!(
            matches!(&warnings[..], [only] if only.starts_with(&format!("{name} is ignored")) && !only.contains("marker")),
            "{warnings:?}"
        );
    }
}

#[test]
fn variables_that_are_rightly_there_get_no_warning() {
    let others = "HOOKLINE_PORT HOOKLINE_SERVICE_HOST HOOKLINE_SERVICE_PORT HOOKLINE_SERVICE_PORT_HTTP
        HOOKLINE_API_PORT_8080_TCP HOOKLINE_API_PORT_8080_TCP_ADDR HOOKLINE_KAFKA_PORT HOOKLINE_KAFKA_SERVICE_HOST
        HOOKLINE_LEDGER_PORT_9090_TCP_PROTO HOOKLINE_TEST_KAFKA HOOKLINE_TEST_POSTGRES HOOKLINE_BIN
        HOOKLINE_REGENERATE HOOKLINE_VERSION HOOKLINE_HOME HOME KAFKA_BROKERS __CF_USER_TEXT_ENCODING
        HOOKLINE_INSTANCE HOOKLINE_KAFKA__BROKERS HOOKLINE_KAFKA__CLIENT__LINGER_MS HOOKLINE_PLANS__FREE__PER_DAY";
    let names = others.split_whitespace().chain(FLAG_VARIABLES);
    let mut environment: Vec<_> = names.map(|name| (name, "1")).collect();
    environment.push(("HOOKLINE_KAFKA_TOPICS", ""));
    assert_eq!(reading("", &environment).warnings, [""; 0]);
}

#[test]
fn kafka_settings_with_no_brokers_get_a_warning() {
    let unused = reading(
        "[kafka]\ntopics = ['trips']",
        &[("HOOKLINE_KAFKA__CLIENT__SASL_PASSWORD", "marker")],
    );
    assert_eq!(
        unused.warnings,
        [
            "kafka.brokers is not set, so Hookline uses its embedded log and ignores kafka.topics, \
          HOOKLINE_KAFKA__CLIENT__SASL_PASSWORD"
        ]
    );
    assert_eq!(unused.problems, [""; 0]);
    assert_eq!(
        reading("[kafka]\nbrokers = 1\ntopics = ['trips']", &[]).warnings,
        [""; 0]
    );
}

#[test]
fn the_summary_names_the_file_and_the_back_end_if_that_is_known() {
    for (file, back_end) in [
        ("", ", and the embedded log in hookline-data"),
        ("kafka.brokers = ['a:1', 'b:2']", ", and Kafka at a:1,b:2"),
        (
            "kafka.brokers = 'ssl://me:secret@a:1'",
            ", and Kafka at a:1",
        ),
        ("kafka.brokers = 1", ""),
        ("kafka.brokers = a:1", ""),
    ] {
        assert_eq!(
            reading(file, &[]).summary,
            format!("Using the settings file h.toml{back_end}.")
        );
    }
}

fn assert_only_problem(file: &str, start: &str) {
    let problems = read(file, &[]).1;
    assert!(
        matches!(&problems[..], [only] if only.starts_with(&format!("h.toml, line {start}"))),
        "{file}: {problems:#?}"
    );
}

#[test]
fn a_value_that_does_not_fit_is_explained_with_its_line_and_key() {
    for (file, start) in [
        (
            "[limits]\nper_day = '500'",
            "2: limits.per_day: must be a number without quotes",
        ),
        (
            "[egress]\nallow_http = 'true'",
            "2: egress.allow_http: must be true or false without quotes",
        ),
        (
            "egress.allow_http = 1",
            "1: egress.allow_http: invalid type: it is a number, and must be true or false",
        ),
        (
            "limits.per_day = -1",
            "1: limits.per_day: must be at least 1",
        ),
        (
            "limits.per_day = 5_000_000_000",
            "1: limits.per_day: must be at most 4294967295",
        ),
        (
            "[kafka]\nbrokers = 'b'\npartitions = 5_000_000_000",
            "3: kafka.partitions: must be from 1 to 4096",
        ),
        (
            "ledger.retention = '15'",
            "1: ledger.retention: must be a duration with its unit",
        ),
        (
            "[debounce]\nquiet = '1s'",
            "1: debounce: must be a list, but is one table",
        ),
        (
            "[[debounce]]\n[[debounce]]\nquiet = 5",
            "3: debounce.quiet: invalid type: it is a number, and must be a duration",
        ),
        (
            "[[debounce]]\n[[debounce]]\nquiet = '0s'",
            "2: debounce: in rule 2, ",
        ),
        (
            "[event_types.'a.b']\n\nthin = 'id'",
            "3: event_types.\"a.b\".thin: invalid type: it is text, and must be a list",
        ),
        ("plans = 1", "1: plans: must be a table"),
    ] {
        assert_only_problem(file, start);
    }
}

#[test]
fn broken_syntax_is_explained_with_its_line_and_key() {
    let no_break_space = "holds the invisible character U+00A0, a no-break space: replace it";
    for (line, explanation) in [
        (
            "prefix =\u{a0}\"a\"",
            &*format!("column 9 {no_break_space}"),
        ),
        ("prefix\u{a0}= \"a\"", &format!("column 7 {no_break_space}")),
        (
            "\u{200b}prefix = \"a\"",
            "column 1 holds the invisible character U+200B, a zero-width space: delete it",
        ),
        (
            "prefix = \"a\u{1}\"",
            "column 12 holds the invisible character U+0001",
        ),
        ("prefix = “a”", "the line has curly quotes"),
        ("prefix = \"a”", "the line has curly quotes"),
        ("prefix = ‘a’", "the line has curly quotes"),
        (
            "prefix = a # ’",
            "the value cannot be read: put text in quotes",
        ),
        ("prefix = True", "the value cannot be read"),
        ("prefix = 127.0.0.1:80", "the value cannot be read"),
        ("prefix = \"a", "the text has no closing quote"),
        ("prefix = a\"", "the text has no opening quote"),
        ("prefix = \"C:\\data\"", "a backslash in double quotes"),
        ("prefix = \"C:\\Users\"", "a backslash in double quotes"),
        ("prefix = 50,000", "something follows the value"),
        ("prefix = 050", "a number cannot start with 0"),
        ("prefix = 9999999999999999999", "the number is too large"),
        (
            "prefix = 99999999999999999999999",
            "the number is too large",
        ),
        ("prefix = 1e999", "the number is too large"),
        ("prefix = ['a' 'b']", "a comma is missing"),
    ] {
        let file = format!("[kafka]\n{line}\n");
        assert_only_problem(
            &file,
            &format!("2: not valid TOML: kafka.prefix: {explanation}"),
        );
    }
    assert_only_problem(
        "```toml\n```",
        "1: not valid TOML: ``` marks a block of code",
    );
    assert_only_problem(
        "listen: 'a'",
        "1: not valid TOML: write a setting as `key = value`",
    );
}

#[test]
fn a_pasted_character_within_a_value_is_pointed_out() {
    let rejected = read(
        "default_dialect = 'standard\u{a0}'",
        &[("HOOKLINE_LISTEN", "“127.0.0.1:1”")],
    )
    .1;
    assert!(
        rejected[0].ends_with("(the value holds curly quotes)"),
        "{rejected:?}"
    );
    assert!(
        rejected[1].contains("(the value holds the invisible character U+00A0"),
        "{rejected:?}"
    );

    let accepted = reading(
        "instance = 'a\u{200b}'\nevent_types.a.description = '5\u{a0}km'",
        &[],
    );
    assert_eq!(accepted.problems, [""; 0]);
    assert!(
        matches!(&accepted.warnings[..], [only] if only.starts_with("h.toml, line 1: instance: the value holds"))
    );
}

#[test]
fn no_value_for_any_key_is_refused_in_the_words_of_rust() {
    let mut source = SettingsSource::default();
    Settings::from_source(&mut source);
    let values = "-1 0.5 true '7' 'x' [1] [[1]] ['x'] {a=1} [{quiet=1}] [{types=1}] {a={thin=1}} 2026-04-06 9999999999";
    let jargon = [
        "u32", "i32", "i64", "u64", "usize", "expected", "sequence", "struct", "map", "string",
        "integer",
    ];
    for key in &source.asked {
        for value in values.split(' ') {
            let in_file = read(format!("{key} = {value}"), &[]).1;
            let in_variable = read("", &[(&key.variable(), value)]).1;
            for problem in in_file.iter().chain(&in_variable) {
                assert!(
                    !jargon.iter().any(|word| problem.contains(word)),
                    "{key} = {value}: {problem}"
                );
            }
        }
    }
}

#[test]
fn no_explanation_of_broken_syntax_quotes_a_secret() {
    for file in [
        "operator_key = “marker”",
        "operator_key =\u{a0}'marker'",
        "operator_key = \"marker\\q\"",
        "operator_key = ['marker']",
        "encryption_keys = [\nmarker=,\n]",
        "encryption_keys = [\nmarker==\n]",
        "kafka.client = 'sasl.password=marker'",
        "operator_key = \"\"\"\nmarker=a\\q\"\"\"",
    ] {
        let reading = reading(file, &[]);
        let said = [reading.problems, reading.warnings].concat().join("\n");
        assert!(
            said.contains("line") && !said.contains("marker"),
            "{file}: {said}"
        );
    }
}

#[test]
fn a_bad_secret_in_a_file_is_blamed_on_the_file_and_not_on_the_value_that_it_overrides() {
    for name in ["HOOKLINE_ENCRYPTION_KEYS", "HOOKLINE_LEDGER__URL"] {
        let file = format!("{name}_FILE");
        let problems = read("", &[(name, "overridden"), (&file, "./secret")]).1;
        assert!(
            matches!(&problems[..], [only] if only.starts_with(&format!("{file}: "))),
            "{problems:?}"
        );
    }
}

#[test]
fn advice_is_right_to_follow() {
    let warnings = |file: &str, name| reading(file, &[(name, "1")]).warnings;
    assert_eq!(
        warnings("plans.pro.per_day = 5", "HOOKLINE_PLANS_PRO2_PER_DAY"),
        ["HOOKLINE_PLANS_PRO2_PER_DAY is ignored; did you mean HOOKLINE_PLANS__PRO2__PER_DAY?"]
    );
    assert_eq!(
        warnings("", "HOOKLINE_SECRET_FILE"),
        [
            "HOOKLINE_SECRET_FILE is ignored: only HOOKLINE_SECRET is read, which holds the value itself"
        ]
    );
    assert_eq!(
        read("", &[("HOOKLINE_LIMITS__PER_DAY", "0500")]).1,
        ["HOOKLINE_LIMITS__PER_DAY: must be a number, which cannot start with 0"]
    );
    assert_only_problem(
        "[limits]\nper_day = 50\u{202f}000",
        "2: not valid TOML: limits.per_day: column 13 holds the invisible character U+202F, a no-break space: delete it",
    );
    assert_only_problem(
        "[kafka]\n[Limits]\nper_day = many",
        "3: not valid TOML: per_day: ",
    );
    assert_eq!(read("egress.allow_networks = ['x', 'x']", &[]).1.len(), 1);
}
