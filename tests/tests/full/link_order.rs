//! The list by which the release binary is laid out can still be made.

use std::{fs, process::Command};

use multidrop_tests::build;

#[test]
fn the_list_has_what_a_running_bridge_uses_and_nothing_else() {
    let list = tempfile::NamedTempFile::new().unwrap();
    let mut benchmark = Command::new(build::benchmark());
    benchmark.arg("--smoke").arg("--multidrop").arg(build::multidrop());
    let output = benchmark.arg("--write-order").arg(list.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let list = fs::read_to_string(list).unwrap();
    assert!(list.contains("6Poller4poll") && !list.contains("9multidrop11conformance"));
}
