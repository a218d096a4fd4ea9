//! `hookline publish`. Memory does not grow with the input, and however it ends it says which events
//! were published.

mod decode;
mod pieces;
mod split;

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use reqwest::Method;
use serde_json::json;

use self::pieces::{EventPieces, progress};
use self::split::CheckedEvent;
use super::api::{ApiClient, CallError};
use super::show::{JsonArray, OutputFormat};
use crate::commands::terminal::{print, remark, write};

/// A batch also comes from one piece of the input, which keeps it well within the API's 8 MiB.
const MAX_BATCH: usize = 1000;
const MAX_REPORTED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// By default, or with -, standard input
    file: Option<PathBuf>,
    /// Check the events, and publish nothing
    #[arg(long, alias = "check")]
    dry_run: bool,
}

pub async fn run(args: Args, api: &ApiClient) -> anyhow::Result<()> {
    let Some(path) = args.file.as_ref().filter(|path| *path != "-") else {
        if io::stdin().is_terminal() {
            remark("Type events as JSON, and end with Ctrl-D.");
        }
        return in_one_pass(io::stdin(), "standard input", &args, api).await;
    };
    let name = path.display().to_string();
    let unreadable = || format!("{name} cannot be read");
    let mut file = File::open(path).with_context(unreadable)?;
    let metadata = file.metadata().with_context(unreadable)?;
    ensure!(
        !metadata.is_dir(),
        "{name} is a folder: name a file of events"
    );
    if args.dry_run || !metadata.is_file() {
        return in_one_pass(file, &name, &args, api).await;
    }
    let size = Some(metadata.len());
    check(EventPieces::new(&file, progress("Checking", size)?), &name)?;
    file.rewind().with_context(unreadable)?;
    let input = EventPieces::new(&file, progress("Publishing", size)?);
    publish(input, &name, api).await
}

/// For a pipe, which cannot be read twice, and for a dry run, which need not be.
async fn in_one_pass(
    input: impl Read,
    name: &str,
    args: &Args,
    api: &ApiClient,
) -> anyhow::Result<()> {
    if !args.dry_run {
        return publish(
            EventPieces::new(input, progress("Publishing", None)?),
            name,
            api,
        )
        .await;
    }
    let count = check(EventPieces::new(input, progress("Checking", None)?), name)?;
    let in_words = format!("Checked {}, and published nothing.", events(count));
    api.show.outcome(&json!({ "checked": count }), in_words)
}

/// Counts the events, or names those that are bad.
fn check(input: EventPieces<impl Read>, name: &str) -> anyhow::Result<usize> {
    let mut count = 0;
    let mut problems = Vec::new();
    for event in input.flatten() {
        match event {
            Ok(_) => count += 1,
            Err(bad) => problems.push(format!("{name}, {bad}")),
        }
        if problems.len() == MAX_REPORTED {
            problems.push("The rest was not checked.".into());
            break;
        }
    }
    ensure!(
        problems.is_empty(),
        "{}\nNothing was published.",
        problems.join("\n")
    );
    Ok(count)
}

async fn publish(input: EventPieces<impl Read>, name: &str, api: &ApiClient) -> anyhow::Result<()> {
    let mut publisher = Publisher {
        api,
        count: 0,
        last_line: 0,
        ids: JsonArray::default(),
    };
    let published = publisher.send_all(input, name).await;
    let count = publisher.count;
    let shown = match api.show {
        OutputFormat::Json => write(io::stdout(), publisher.ids.end().as_bytes()),
        OutputFormat::Text if published.is_ok() => {
            print(format_args!("Published {}.", events(count)))
        }
        OutputFormat::Text => Ok(()),
    };
    let Err(PublishingStopped {
        cause,
        lines_in_doubt,
    }) = published
    else {
        return shown;
    };
    let done = match count {
        0 => String::new(),
        _ => format!(
            "Published {}, the last from line {}. ",
            events(count),
            publisher.last_line
        ),
    };
    match lines_in_doubt {
        None if count == 0 => bail!("{cause}\nNothing was published."),
        None => bail!("{cause}\n{done}Nothing after that was published."),
        Some(lines) => bail!(
            "{cause}\n{done}The events from line {} to line {} may or may not have been published, and none after \
             them was. An event with an id is safe to publish again within the hour.",
            lines.start(),
            lines.end()
        ),
    }
}

struct Publisher<'a> {
    api: &'a ApiClient,
    /// How many events the API has accepted, and the line on which the last of them starts.
    count: usize,
    last_line: usize,
    ids: JsonArray,
}

/// Why publishing ended before the input did.
struct PublishingStopped {
    cause: anyhow::Error,
    /// The lines of a batch that got no clear answer.
    lines_in_doubt: Option<RangeInclusive<usize>>,
}

impl Publisher<'_> {
    async fn send_all(
        &mut self,
        input: EventPieces<impl Read>,
        name: &str,
    ) -> Result<(), PublishingStopped> {
        for piece in input {
            let before_first_bad: Vec<_> =
                piece.iter().map_while(|one| one.as_ref().ok()).collect();
            for batch in before_first_bad.chunks(MAX_BATCH) {
                self.send(batch).await?;
            }
            if let Some(Err(bad)) = piece.get(before_first_bad.len()) {
                return Err(PublishingStopped {
                    cause: anyhow!("{name}, {bad}"),
                    lines_in_doubt: None,
                });
            }
        }
        Ok(())
    }

    async fn send(&mut self, batch: &[&CheckedEvent]) -> Result<(), PublishingStopped> {
        let (Some(first), Some(last)) = (batch.first(), batch.last()) else {
            return Ok(());
        };
        // The body is joined as text, so that each event keeps its bytes.
        let texts: Vec<&str> = batch.iter().map(|event| event.text.as_str()).collect();
        let body = format!(r#"{{"events":[{}]}}"#, texts.join(","));
        let answer = match self.api.send(Method::POST, "events:batch", body).await {
            Ok(answer) => answer,
            Err(failure) => {
                let is_in_doubt = matches!(failure, CallError::InDoubt(_));
                return Err(PublishingStopped {
                    cause: failure.into(),
                    lines_in_doubt: is_in_doubt.then_some(first.line..=last.line),
                });
            }
        };
        self.count += batch.len();
        self.last_line = last.line;
        if self.api.show == OutputFormat::Json {
            let ids: Vec<_> = batch
                .iter()
                .enumerate()
                .map(|(n, event)| json!({ "line": event.line, "id": answer["ids"][n] }))
                .collect();
            // Publishing goes on even if nobody reads the ids any more. Any other failure to write
            // is reported when the end of the array is written.
            let _ = write(io::stdout(), self.ids.extend(&ids).as_bytes());
        }
        Ok(())
    }
}

fn events(count: usize) -> String {
    format!("{count} event{}", if count == 1 { "" } else { "s" })
}
