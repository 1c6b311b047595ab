//! What the files in `data_dir` share: a format number, what becomes of one that is unreadable, and
//! for those in JSON, how they are saved.
//!
//! `docs/stored-formats.md` says what each holds, and how a format may change.

mod json_file;

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, de::DeserializeOwned};

pub use self::json_file::JsonFile;

/// Why a file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("it has format {0}, from a later version of multidrop")]
    Later(u32),
}

impl Flaw {
    fn damaged(cause: impl ToString) -> Self {
        Self::Damaged(cause.to_string())
    }
}

/// Reads a JSON file whose key `format` must be as given. One that is missing gives the default.
pub fn read_json<T: DeserializeOwned + Default>(path: &Path, format: u32) -> Result<T, Flaw> {
    #[derive(Deserialize)]
    struct Head {
        format: u32,
    }
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(T::default()),
        read => read.map_err(Flaw::damaged)?,
    };
    // The number comes first, as the rest of a later format may have any shape.
    match serde_json::from_slice::<Head>(&bytes).map_err(Flaw::damaged)?.format {
        found if found == format => serde_json::from_slice(&bytes).map_err(Flaw::damaged),
        found if found > format => Err(Flaw::Later(found)),
        found => Err(Flaw::damaged(format!("there is no format {found}"))),
    }
}

/// Moves a file to a name that is free, so that nothing writes over it, and returns that name.
/// The log gets its flaw and the `consequence`.
pub fn set_aside(path: &Path, flaw: &Flaw, consequence: &str) -> Option<PathBuf> {
    let label = match flaw {
        Flaw::Damaged(_) => "damaged",
        Flaw::Later(_) => "later",
    };
    let extension = path.extension().unwrap_or_default().display();
    let mut names = (1..).map(|n| path.with_extension(format!("{label}-{n}.{extension}")));
    let aside = names.find(|name| !name.exists()).expect("there is no last number");
    let renamed = fs::rename(path, &aside);
    let outcome = match &renamed {
        Ok(()) => format!("it is set aside as {}, and {consequence}", aside.display()),
        Err(error) => format!("nor can it be set aside: {error}"),
    };
    tracing::error!("cannot read {}, as {flaw}; {outcome}", path.display());
    renamed.ok().map(|()| aside)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_later_format_is_told_from_damage_and_no_file_is_written_over() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.json");
        let read = || read_json::<BTreeMap<String, u32>>(&path, 1);
        assert!(read().unwrap().is_empty());
        let cases = [
            (r#"{"format":2,"shape":[]}"#, "a.later-1.json"),
            (r#"{"format":1,"shape":[]}"#, "a.damaged-1.json"),
            (r#"{"format":0}"#, "a.damaged-2.json"),
            ("", "a.damaged-3.json"),
        ];
        for (text, _) in cases {
            fs::write(&path, text).unwrap();
            set_aside(&path, &read().unwrap_err(), "that is all").unwrap();
        }
        for (text, name) in cases {
            assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), text);
        }
    }
}
