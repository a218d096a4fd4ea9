//! The files that the settings name, read as people save them.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use hookline_dialect::Dialects;
use hookline_model::text;

use super::problems::ensure_no_problems;

const MAX_FILE_BYTES: u64 = 8 << 20;

pub fn read_text(path: &Path) -> Result<String, String> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("{name} cannot be read: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("{name} is larger than the limit of 8 MiB"));
    }
    text::decode_lines(&bytes).map_err(|error| format!("{name}: {error}"))
}

/// The built-in dialects and those in `directory`, with every problem among them.
pub(super) fn read_dialects(directory: Option<&Path>) -> (Dialects, Vec<String>) {
    let mut problems = Vec::new();
    let mut dialects = match Dialects::built_in() {
        Ok(built_in) => built_in,
        Err(error) => {
            problems.push(format!("a built-in dialect is broken: {error}"));
            Dialects::default()
        }
    };
    let Some(directory) = directory else {
        return (dialects, problems);
    };
    match dialect_files(directory) {
        Ok(files) => {
            for file in files {
                if let Err(problem) = add_dialect(&mut dialects, &file) {
                    problems.push(problem);
                }
            }
        }
        Err(error) => problems.push(format!(
            "dialects_dir: {} cannot be read: {error}",
            directory.display()
        )),
    }
    (dialects, problems)
}

/// As [`read_dialects`], but any problem is an error.
pub fn load_dialects(directory: Option<&Path>) -> anyhow::Result<Dialects> {
    let (dialects, problems) = read_dialects(directory);
    ensure_no_problems(&problems)?;
    Ok(dialects)
}

fn add_dialect(dialects: &mut Dialects, file: &Path) -> Result<(), String> {
    let name = file.file_stem().unwrap_or_default().to_string_lossy();
    let text = read_text(file)?;
    dialects
        .add(&name, &text)
        .map_err(|error| format!("{}, {error}", file.display()))
}

/// Hidden files are left out, since editors and Kubernetes put their own beside the real ones.
fn dialect_files(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let file = entry.path();
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        let is_toml = file
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        if is_toml && !is_hidden {
            files.push(file);
        }
    }
    files.sort();
    Ok(files)
}
