//! Compiles every `.proto` file under `hookline/` with protox, so that no `protoc` is needed.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

const PACKAGES: [&str; 2] = ["hookline/v1", "hookline/log/v1"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=hookline");
    let mut files = Vec::new();
    for package in PACKAGES {
        for entry in fs::read_dir(package)? {
            let file = entry?.path();
            if file
                .extension()
                .is_some_and(|extension| extension == "proto")
            {
                files.push(file);
            }
        }
    }
    // A folder is listed in no fixed order, and the build must give the same bytes every time.
    files.sort();

    let mut compiler = protox::Compiler::new(["."])?;
    compiler
        .include_source_info(true)
        .include_imports(true)
        .open_files(&files)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(
        out.join("descriptors.bin"),
        compiler.encode_file_descriptor_set(),
    )?;

    prost_build::Config::new()
        .bytes(["."])
        .btree_map(["."])
        .enable_type_names()
        // A derived `Debug` would print the secrets.
        .skip_debug([".hookline.log.v1.Secrets"])
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
