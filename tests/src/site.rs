//! One test's gateway: a folder, a config, a port for MQTT, and the commands that use them.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::{Finished, Process, Version, Watcher, build, free_port};

/// The five devices, on a link called `bus`.
pub const FIVE_DEVICES: &str = include_str!("../fixtures/five-devices.toml");

/// Their ids and drivers.
pub const FIVE: [(&str, &str); 5] = [
    ("hall", "th485"),
    ("furnace", "thmk4014"),
    ("tanks", "zh-t16pt"),
    ("recorder", "42xdl"),
    ("io", "th3018"),
];

/// The link `bus`, at the path `tty`. Its timeout allows for a simulator on a busy machine.
pub const SERIAL_BUS: &str = "[links.bus]\nserial = 'tty'\nbaud = 9600\ntimeout = '2s'\n";

const GATEWAY: &str = "site";
const CONFIG: &str = "site.toml";

/// The gateway `site`, in a temporary folder that has its `site.toml` and an empty `plugins`.
pub struct Site {
    folder: TempDir,
    pub mqtt_port: u16,
}

impl Site {
    /// A site with these tables in its config, on the embedded broker.
    pub fn new(tables: &[&str]) -> Self {
        let port = free_port();
        Self::with_uplinks(port, &format!("[broker]\nlisten = '127.0.0.1:{port}'"), tables)
    }

    /// A site that uses the broker on this port, whether or not one is there yet.
    pub fn with_broker(port: u16, tables: &[&str]) -> Self {
        Self::with_uplinks(port, &format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{port}'"), tables)
    }

    /// A site with its own `[mqtt]` or other uplinks, which is watched on `mqtt_port`.
    pub fn with_uplinks(mqtt_port: u16, uplinks: &str, tables: &[&str]) -> Self {
        let site = Self { folder: TempDir::new().unwrap(), mqtt_port };
        fs::create_dir(site.path("plugins")).unwrap();
        let tables = tables.join("\n");
        site.write(
            CONFIG,
            format!("id = '{GATEWAY}'\nplugin_dirs = ['plugins']\n{uplinks}\n{tables}"),
        );
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// Replaces `from`, which must be in the file.
    #[track_caller]
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = fs::read_to_string(self.path(name)).unwrap();
        assert!(text.contains(from), "{from:?} is not in {name}");
        self.write(name, text.replace(from, to));
    }

    /// Puts one of the workspace's drivers into `plugins`.
    pub fn install(&self, driver: &str) {
        let library = build::driver_library(driver);
        fs::copy(library, self.path("plugins").join(library.file_name().unwrap())).unwrap();
    }

    /// Starts any program in the site's folder.
    #[track_caller]
    pub fn spawn(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Process {
        Process::spawn(Command::new(program.as_ref()).args(arguments).current_dir(&self.folder))
    }

    /// Runs a `multidrop` command to its end.
    #[track_caller]
    pub fn multidrop(&self, arguments: &[&str]) -> Finished {
        self.spawn(build::multidrop(), arguments).finish()
    }

    /// Starts `multidrop simulate`, and waits until it serves.
    #[track_caller]
    pub fn simulate(&self) -> Process {
        let mut simulator = self.spawn(build::multidrop(), &["simulate", CONFIG]);
        simulator.await_output(&["Simulating"]);
        simulator
    }

    /// Starts `multidrop run`.
    pub fn run(&self) -> Process {
        self.run_with(&[])
    }

    /// As [`run`](Self::run), with these environment variables.
    pub fn run_with(&self, environment: &[(&str, &str)]) -> Process {
        let mut bridge = Command::new(build::multidrop());
        bridge.args(["run", CONFIG]).envs(environment.iter().copied());
        Process::spawn(bridge.current_dir(&self.folder))
    }

    /// Waits for the broker, and subscribes to the gateway's topics.
    #[track_caller]
    pub fn watch(&self) -> Watcher {
        self.watch_with(Version::V5)
    }

    #[track_caller]
    pub fn watch_with(&self, version: Version) -> Watcher {
        Watcher::connect(version, self.mqtt_port, GATEWAY)
    }
}

/// A running `multidrop demo`.
pub struct Demo {
    pub process: Process,
    pub mqtt_port: u16,
    /// Its working folder, and where it makes temporary files.
    pub folder: TempDir,
}

impl Demo {
    /// Returns once its broker listens.
    #[track_caller]
    pub fn start() -> Self {
        let (mqtt_port, folder) = (free_port(), TempDir::new().unwrap());
        let mut process = Process::spawn(
            Command::new(build::multidrop())
                .args(["demo", "--mqtt-port", &mqtt_port.to_string()])
                .args(["--http-port", "0"])
                .current_dir(&folder)
                .env("TMPDIR", folder.path()),
        );
        process.await_output(&["mosquitto_sub"]);
        Self { process, mqtt_port, folder }
    }

    #[track_caller]
    pub fn watch(&self) -> Watcher {
        Watcher::connect(Version::V5, self.mqtt_port, "demo")
    }
}
