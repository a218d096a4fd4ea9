//! `hookline publish`. Memory does not grow with the input, and however it ends it says which events
//! were published.

mod decode;
mod split;

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek};
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde_json::json;

use self::decode::Decoder;
use self::split::{Bad, Found, Splitter};
use super::api::{Api, Failure};
use super::show::{JsonArray, Show};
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

pub async fn run(args: Args, api: &Api) -> anyhow::Result<()> {
    let Some(path) = args.file.filter(|path| path != "-") else {
        if io::stdin().is_terminal() {
            remark("Type events as JSON, and end with Ctrl-D.");
        }
        return from_pipe(io::stdin(), "standard input", args.dry_run, api).await;
    };
    let name = path.display().to_string();
    let unreadable = || format!("{name} cannot be read");
    let mut file = File::open(&path).with_context(unreadable)?;
    let about = file.metadata().with_context(unreadable)?;
    ensure!(!about.is_dir(), "{name} is a folder: name a file of events");
    if args.dry_run || !about.is_file() {
        return from_pipe(file, &name, args.dry_run, api).await;
    }
    check(
        Events::new(&file, progress("Checking", Some(about.len()))?),
        &name,
    )?;
    file.rewind().with_context(unreadable)?;
    publish(
        Events::new(&file, progress("Publishing", Some(about.len()))?),
        &name,
        api,
    )
    .await
}

/// Reads the input only once.
async fn from_pipe(
    input: impl Read,
    name: &str,
    is_dry_run: bool,
    api: &Api,
) -> anyhow::Result<()> {
    if !is_dry_run {
        return publish(Events::new(input, progress("Publishing", None)?), name, api).await;
    }
    let count = check(Events::new(input, progress("Checking", None)?), name)?;
    api.show.outcome(
        &json!({ "checked": count }),
        format_args!("Checked {}, and published nothing.", events(count)),
    )
}

/// Counts the events, or names those that are bad.
fn check(input: Events<impl Read>, name: &str) -> anyhow::Result<usize> {
    let mut count = 0;
    let bad = input
        .flatten()
        .inspect(|_| count += 1)
        .filter_map(Result::err)
        .take(MAX_REPORTED);
    let problems = Vec::from_iter(bad.map(|bad| format!("{name}, {bad}")));
    let more = if problems.len() == MAX_REPORTED {
        "\nThe rest was not checked."
    } else {
        ""
    };
    ensure!(
        problems.is_empty(),
        "{}{more}\nNothing was published.",
        problems.join("\n")
    );
    Ok(count)
}

async fn publish(input: Events<impl Read>, name: &str, api: &Api) -> anyhow::Result<()> {
    let mut publisher = Publisher {
        api,
        count: 0,
        last_line: 0,
        ids: JsonArray::default(),
    };
    let published = publisher.send_all(input, name).await;
    let Publisher {
        count,
        last_line,
        ids,
        ..
    } = publisher;
    let shown = match api.show {
        Show::Json => write(io::stdout(), ids.end().as_bytes()),
        Show::Text if published.is_ok() => print(format_args!("Published {}.", events(count))),
        Show::Text => Ok(()),
    };
    let Err(Stopped { cause, in_doubt }) = published else {
        return shown;
    };
    let done = format!(
        "Published {}, the last from line {last_line}.",
        events(count)
    );
    match (count, in_doubt) {
        (0, None) => bail!("{cause}\nNothing was published."),
        (_, None) => bail!("{cause}\n{done} Nothing after that was published."),
        (_, Some((first, last))) => bail!(
            "{cause}\n{}The events from line {first} to line {last} may or may not have been published, and none after \
             them was. An event with an id is safe to publish again within the hour.",
            if count == 0 {
                String::new()
            } else {
                done + " "
            }
        ),
    }
}

struct Publisher<'a> {
    api: &'a Api,
    count: usize,
    last_line: usize,
    ids: JsonArray,
}

struct Stopped {
    cause: anyhow::Error,
    /// The lines of a batch that got no clear answer.
    in_doubt: Option<(usize, usize)>,
}

impl Publisher<'_> {
    async fn send_all(&mut self, input: Events<impl Read>, name: &str) -> Result<(), Stopped> {
        for piece in input {
            let good = Vec::from_iter(piece.iter().map_while(|one| one.as_ref().ok()));
            for batch in good.chunks(MAX_BATCH) {
                self.send(batch).await?;
            }
            if let Some(Err(bad)) = piece.get(good.len()) {
                return Err(Stopped {
                    cause: anyhow!("{name}, {bad}"),
                    in_doubt: None,
                });
            }
        }
        Ok(())
    }

    async fn send(&mut self, batch: &[&Found]) -> Result<(), Stopped> {
        let lines = batch
            .first()
            .zip(batch.last())
            .map(|(first, last)| (first.line, last.line));
        let body = format!(
            r#"{{"events":[{}]}}"#,
            Vec::from_iter(batch.iter().map(|event| &*event.text)).join(",")
        );
        let answer = self
            .api
            .send(Method::POST, "events:batch", body)
            .await
            .map_err(|failure| Stopped {
                in_doubt: lines.filter(|_| matches!(failure, Failure::InDoubt(_))),
                cause: failure.into(),
            })?;
        (self.count, self.last_line) = (
            self.count + batch.len(),
            lines.map_or(self.last_line, |(_, last)| last),
        );
        if self.api.show == Show::Json {
            let ids = batch
                .iter()
                .enumerate()
                .map(|(n, event)| json!({ "line": event.line, "id": answer["ids"][n] }));
            // Publishing goes on though nobody reads the ids. Another fault shows when the array is ended.
            let _ = write(
                io::stdout(),
                self.ids.extend(&Vec::from_iter(ids)).as_bytes(),
            );
        }
        Ok(())
    }
}

/// The events of each piece of the input.
struct Events<R> {
    decoder: Decoder<R>,
    splitter: Splitter,
    has_ended: bool,
    progress: ProgressBar,
}

impl<R: Read> Events<R> {
    fn new(input: R, progress: ProgressBar) -> Self {
        Self {
            decoder: Decoder::new(input),
            splitter: Splitter::default(),
            has_ended: false,
            progress,
        }
    }
}

impl<R: Read> Iterator for Events<R> {
    type Item = Vec<Result<Found, Bad>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended || self.splitter.is_lost {
            return None;
        }
        self.progress.set_position(self.decoder.bytes_read);
        let last = match self.decoder.next() {
            Ok(Some(piece)) => return Some(self.splitter.feed(&piece)),
            Ok(None) => self.splitter.end(),
            Err(error) => Some(Bad {
                line: self.splitter.line(),
                problem: error.to_string(),
            }),
        };
        self.has_ended = true;
        Some(Vec::from_iter(last.map(Err)))
    }
}

/// It draws only on a terminal, and clears itself when it is dropped.
fn progress(doing: &'static str, bytes: Option<u64>) -> anyhow::Result<ProgressBar> {
    let (bar, template) = match bytes {
        Some(bytes) => (
            ProgressBar::new(bytes),
            "{msg} {wide_bar} {percent}% of {total_bytes}, {eta} left",
        ),
        None if io::stdin().is_terminal() => (ProgressBar::hidden(), ""),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {bytes}"),
    };
    Ok(bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_message(doing))
}

fn events(count: usize) -> String {
    format!("{count} event{}", if count == 1 { "" } else { "s" })
}
