//! A copy of the SDK's crates that builds outside our workspace.

use toml::{Table, Value};

/// Paths in the new project, and their text, as the build script lists them.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk_files.rs"));
const WORKSPACE: &str = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.toml"));

pub fn files() -> impl Iterator<Item = (&'static str, String)> {
    FILES.iter().map(|&(path, text)| {
        (path, if path.ends_with("/Cargo.toml") { standalone(text) } else { text.into() })
    })
}

/// Spells out what a manifest inherits, and drops what only our own tests and lints need.
fn standalone(manifest: &str) -> String {
    let parse = |text: &str| text.parse::<Table>().expect("Cargo has read this manifest");
    let (mut manifest, root) = (parse(manifest), parse(WORKSPACE));
    manifest.retain(|section, _| !matches!(section, "dev-dependencies" | "lints"));
    for section in ["package", "dependencies"] {
        let entries = manifest.get_mut(section).and_then(Value::as_table_mut);
        for (key, value) in entries.into_iter().flatten() {
            if value.get("workspace").is_some() {
                *value = root["workspace"][section][key.as_str()].clone();
            }
            // The copies lie side by side.
            if let Some(Value::String(path)) = value.get_mut("path") {
                *path = format!("../{}", path.rsplit('/').next().unwrap_or_default());
            }
        }
    }
    manifest.to_string()
}
