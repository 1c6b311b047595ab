//! Lays the release binary out so that little of it is resident.
//!
//! A running bridge uses a seventh of its code, but the kernel maps a file 64 KiB at a time, so
//! functions that lie scattered would bring most of the rest in. `order.txt` names them, and the
//! linker puts them side by side. A list that is out of date costs memory, and nothing else.

use std::{env, fs, io, path::Path, process::Command};

/// A heading, and then groups of patterns, with an empty line before each.
const ORDER: &str = include_str!("order.txt");

pub fn arrange(out: &Path) -> io::Result<()> {
    let script = out.join("order.ld");
    let groups: String = ORDER.split("\n\n").skip(1).map(sections).collect();
    fs::write(
        &script,
        format!("SECTIONS {{ .text.running : {{\n{groups}}} }} INSERT BEFORE .text;\n"),
    )?;
    let mut flags = vec![format!("-T{}", script.display())];
    if is_native() {
        // The loader reads all relocations, and this makes 700 KB of them into 10.
        flags.push("-Wl,-z,pack-relative-relocs".into());
    }
    for flag in flags {
        if works(&flag, out)? {
            println!("cargo::rustc-link-arg-bins={flag}");
        }
    }
    Ok(())
}

/// Each function has a section of its own, named after it.
fn sections(group: &str) -> String {
    let names = group.lines().map(|name| format!(".text.{name} .text.unlikely.{name}\n"));
    format!("*({})\n", names.collect::<String>())
}

/// What is built can be tried here.
fn is_native() -> bool {
    env::var("HOST") == env::var("TARGET")
}

/// Not every linker takes a script, and glibc before 2.36 cannot load packed relocations.
fn works(flag: &str, out: &Path) -> io::Result<bool> {
    let variable = |name| env::var(name).unwrap_or_default();
    let (source, probe) = (out.join("probe.rs"), out.join("probe"));
    fs::write(&source, "fn main() {}")?;
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(&source).arg("-o").arg(&probe).args(["--target", &variable("TARGET")]);
    rustc.args(variable("CARGO_ENCODED_RUSTFLAGS").split_terminator('\x1f'));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    // A linker that warns has not done as it was asked.
    let linked = rustc.arg(format!("-Clink-arg={flag}")).arg("-Clink-arg=-Wl,--fatal-warnings");
    let runs = || Command::new(&probe).output().is_ok_and(|it| it.status.success());
    Ok(linked.output()?.status.success() && (!is_native() || runs()))
}
