//! Embeds the SDK's own sources for `plugin new`, so that a new driver's copy cannot drift.

use std::{fs, io, path::Path};

/// Each crate's folder in the repository, and in a new driver's `sdk`.
const CRATES: [(&str, &str); 2] =
    [("plugin-api", "plugin-api"), ("plugins/protocols", "protocols")];
const PARTS: [&str; 6] =
    ["Cargo.toml", "README.md", "LICENSE-APACHE", "LICENSE-MIT", "include", "src"];

pub fn embed(repository: &Path, out: &Path) -> io::Result<()> {
    let mut entries = String::new();
    for (source, copy) in CRATES {
        for part in PARTS {
            let path = repository.join(source).join(part);
            if path.exists() {
                println!("cargo::rerun-if-changed={}", path.display());
                list(&path, &Path::new("sdk").join(copy).join(part), &mut entries)?;
            }
        }
    }
    fs::write(out.join("sdk_files.rs"), format!("&[\n{entries}]"))
}

fn list(source: &Path, copy: &Path, entries: &mut String) -> io::Result<()> {
    if source.is_file() {
        entries.push_str(&format!("({copy:?}, include_str!({source:?})),\n"));
        return Ok(());
    }
    let mut names: Vec<_> =
        fs::read_dir(source)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<_>>()?;
    // An editor's swap files and backups are no sources.
    names.retain(|name| name.to_str().is_some_and(|it| !it.starts_with('.') && !it.ends_with('~')));
    names.sort();
    names.iter().try_for_each(|name| list(&source.join(name), &copy.join(name), entries))
}
