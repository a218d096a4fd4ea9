//! The `js` filter gives what `JSON.stringify(JSON.parse(text))` gives.

use std::io::Write;
use std::process::{Command, Stdio};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

const SEED: u64 = 20_260_406;
const CASES: usize = 5000;

const NAMES: &[&str] = &[
    "0",
    "1",
    "2",
    "10",
    "01",
    "-1",
    "+1",
    "1.0",
    "4294967294",
    "4294967295",
    "4294967296",
    r"\u0031",
    "a",
    r"\u0061",
    "",
    "__proto__",
    "toJSON",
    "é",
    r"\ud800",
];
const PIECES: &[&str] = &[
    "a", "é", "😀", "\u{2028}", "\u{7f}", "<&>", " ", ",", ":", "]", "}", r#"\""#, r"\\", r"\/",
    r"\b", r"\f", r"\n", r"\r", r"\t", r"\u0000", r"\u001F", r"\u0022", r"\u2029", r"\uD83D",
    r"\ude00", r"\uFFFF",
];
const WORDS: &[&str] = &[
    "true",
    "false",
    "null",
    "0",
    "-0",
    "-0.0",
    "1.10",
    "1e21",
    "1e-7",
    "0.000001",
    "1E+2",
    "1e999",
    "-1e999",
    "1e-999",
    "5e-324",
    "9007199254740993",
    "999999999999999999999",
    "123456789012345678901234567890",
];

#[test]
fn numbers_names_and_escapes_are_respelled() {
    let data = r#"{"b": 1.10, "2": -0.0, "a": "\u00e9\/\u001F\uD800", "1": 1e999, "b": 9007199254740993, "c": 1e21}"#;
    let expected = r#"{"1":null,"2":0,"b":9007199254740992,"a":"é/\u001f\ud800","c":1e+21}"#;
    assert_eq!(rendered("{{ event.data | js }}", &event(data)), expected);
}

#[test]
fn the_deepest_event_fits() {
    let data = format!("{}{}", "[".repeat(127), "]".repeat(127));
    assert_eq!(
        rendered("{{ [[event.data]] | js }}", &event(&data)),
        format!("[[{data}]]")
    );
}

#[test]
#[ignore = "needs node"]
fn node_agrees_on_generated_json() {
    let mut rng = StdRng::seed_from_u64(SEED);
    let cases: Vec<String> = (0..CASES).map(|_| value(&mut rng, 4)).collect();
    let filter = dialect("body = '{{ event.data | js }}'");
    let theirs = through_node(&cases);
    assert_eq!(theirs.len(), CASES);
    for (case, theirs) in cases.iter().zip(theirs) {
        let event = Event {
            data: case.clone().into(),
            ..Event::default()
        };
        assert_eq!(body(&send(&filter, &event)), theirs, "for {case}");
    }
}

fn through_node(cases: &[String]) -> Vec<String> {
    let script = "const cases = JSON.parse(require('fs').readFileSync(0, 'utf8'));
                  console.log(JSON.stringify(cases.map((text) => JSON.stringify(JSON.parse(text)))));";
    let node = Command::new("node")
        .args(["-e", script])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn();
    let mut node = node.expect("node should be on PATH");
    node.stdin
        .take()
        .unwrap()
        .write_all(&serde_json::to_vec(cases).unwrap())
        .unwrap();
    serde_json::from_slice(&node.wait_with_output().unwrap().stdout).unwrap()
}

fn value(rng: &mut StdRng, depth: u32) -> String {
    let space = *["", "", " ", "\n\t", "\r\n"].choose(rng).unwrap();
    let comma = format!("{space},{space}");
    let length = rng.random_range(0..6);
    match rng.random_range(if depth == 0 { 0..5 } else { 0..9 }) {
        0 => WORDS.choose(rng).unwrap().to_string(),
        1 => (rng.random::<i64>() >> rng.random_range(0..64)).to_string(),
        2 => format!(
            "{:e}",
            Some(f64::from_bits(rng.random()))
                .filter(|it| it.is_finite())
                .unwrap_or(0.1)
        ),
        3 => {
            format!(
                "{}.{}e{}",
                rng.random::<u32>(),
                rng.random::<u64>(),
                rng.random_range(-30..30)
            )
        }
        4 => {
            format!(
                "\"{}\"",
                (0..length)
                    .map(|_| *PIECES.choose(rng).unwrap())
                    .collect::<String>()
            )
        }
        5 | 6 => format!(
            "[{space}{}]",
            Vec::from_iter((0..length).map(|_| value(rng, depth - 1))).join(&comma)
        ),
        _ => {
            let member = |_| {
                format!(
                    "\"{}\"{space}:{space}{}",
                    NAMES.choose(rng).unwrap(),
                    value(rng, depth - 1)
                )
            };
            format!(
                "{{{}{space}}}",
                Vec::from_iter((0..length).map(member)).join(&comma)
            )
        }
    }
}
