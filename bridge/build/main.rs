//! The build script.

mod layout;
mod sdk;

use std::{env, io, path::PathBuf};

fn main() -> io::Result<()> {
    let folder = |name| PathBuf::from(env::var_os(name).expect("Cargo sets it for build scripts"));
    sdk::embed(&folder("CARGO_MANIFEST_DIR").join(".."), &folder("OUT_DIR"))?;
    if env::var("PROFILE").is_ok_and(|profile| profile == "release") {
        layout::arrange(&folder("OUT_DIR"))?;
    }
    Ok(())
}
