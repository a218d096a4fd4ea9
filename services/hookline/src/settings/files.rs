//! The files that the settings name, read as people save them.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use hookline_dialect::Dialects;
use hookline_model::text;

use super::refuse;

const MAX_FILE_BYTES: u64 = 8 << 20;

pub fn read_text(path: &Path) -> Result<String, String> {
    let (mut bytes, name) = (Vec::new(), path.display());
    let read =
        File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    match read.map_err(|error| format!("{name} cannot be read: {error}"))? as u64 {
        ..=MAX_FILE_BYTES => text::decode_lines(&bytes).map_err(|error| format!("{name}: {error}")),
        _ => Err(format!("{name} is larger than the limit of 8 MiB")),
    }
}

/// The built-in dialects and those in `directory`, with every problem among them.
pub(super) fn dialects(directory: Option<&Path>) -> (Dialects, Vec<String>) {
    let mut problems = Vec::new();
    let mut dialects = Dialects::built_in()
        .map_err(|error| problems.push(format!("a built-in dialect is broken: {error}")))
        .unwrap_or_default();
    let files = directory
        .map_or(Ok(Vec::new()), dialect_files)
        .map_err(|problem| problems.push(problem))
        .unwrap_or_default();
    for file in files {
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        let added = read_text(&file).and_then(|source| {
            dialects
                .add(&name, &source)
                .map_err(|error| format!("{}, {error}", file.display()))
        });
        problems.extend(added.err());
    }
    (dialects, problems)
}

pub fn load_dialects(directory: Option<&Path>) -> anyhow::Result<Dialects> {
    let (dialects, problems) = dialects(directory);
    refuse(&problems).map(|()| dialects)
}

/// Hidden files are editors' and Kubernetes' own.
fn dialect_files(directory: &Path) -> Result<Vec<PathBuf>, String> {
    let listed = fs::read_dir(directory).and_then(|entries| {
        entries
            .map(|entry| Ok(entry?.path()))
            .collect::<Result<Vec<_>, _>>()
    });
    let mut files = listed.map_err(|error| {
        format!(
            "dialects_dir: {} cannot be read: {error}",
            directory.display()
        )
    })?;
    let is_hidden = |file: &Path| {
        file.file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    };
    files.retain(|file| {
        file.extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
            && !is_hidden(file)
    });
    files.sort();
    Ok(files)
}
