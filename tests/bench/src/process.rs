//! Child processes, and what they cost.

use std::{
    collections::HashMap,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command},
    thread::sleep,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, setrlimit};

use crate::Result;

pub fn allow_many_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// How long a virtual machine's cores have been kept waiting. A line stands idle meanwhile.
pub fn stolen_time() -> Duration {
    let totals = fs::read_to_string("/proc/stat").unwrap_or_default();
    let hundredths = totals.split_whitespace().nth(8).and_then(|ticks| ticks.parse::<u64>().ok());
    Duration::from_millis(10 * hundredths.unwrap_or(0))
}

/// Asks `probe` every millisecond until it has something.
pub fn wait_for<T>(
    what: &str,
    patience: Duration,
    mut probe: impl FnMut() -> Option<T>,
) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < patience {
        if let Some(found) = probe() {
            return Ok(found);
        }
        sleep(Duration::from_millis(1));
    }
    Err(format!("waited {patience:?} in vain for {what}").into())
}

/// It is killed when dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
    pub started: Instant,
}

impl Process {
    pub fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let (file, started) = (File::create(log)?, Instant::now());
        let child = command.stdout(file.try_clone()?).stderr(file).spawn();
        let child =
            child.map_err(|error| format!("cannot start {:?}: {error}", command.get_program()))?;
        Ok(Self { child, log: log.into(), started })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stop(mut self) -> Result {
        kill_process(Pid::from_child(&self.child), Signal::TERM)?;
        self.child.wait()?;
        Ok(())
    }

    pub fn log_tail(&self) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(10)..].join("\n")
    }

    /// The CPU time of all its threads so far, in user and kernel mode.
    #[allow(unsafe_code)]
    pub fn cpu(&self) -> Duration {
        let (mut clock, mut time) = (0, libc::timespec::default());
        // SAFETY: both calls only fill in the locals that they are given.
        unsafe {
            libc::clock_getcpuclockid(self.child.id().cast_signed(), &raw mut clock);
            libc::clock_gettime(clock, &raw mut time);
        }
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// The most that was ever resident, in MB.
    pub fn peak_memory(&self) -> f64 {
        field(&self.proc("status"), "VmHWM:") as f64 * 1024.0 / 1e6
    }

    /// Returns a function that counts the wake-ups from now on, of the threads that are left then.
    pub fn count_wake_ups(&self) -> impl FnOnce() -> u64 {
        let by_thread = || {
            let threads = fs::read_dir(self.proc("task")).into_iter().flatten().flatten();
            let count = |thread: &Path| field(&thread.join("status"), "voluntary_ctxt_switches:");
            threads.map(move |thread| (thread.path(), count(&thread.path())))
        };
        let before: HashMap<_, _> = by_thread().collect();
        move || {
            let since = |(thread, now): (PathBuf, u64)| {
                now.saturating_sub(*before.get(&thread).unwrap_or(&0))
            };
            by_thread().map(since).sum()
        }
    }

    pub fn bytes_written(&self) -> u64 {
        field(&self.proc("io"), "write_bytes:")
    }

    fn proc(&self, file: &str) -> PathBuf {
        format!("/proc/{}/{file}", self.child.id()).into()
    }
}

fn field(file: &Path, name: &str) -> u64 {
    let text = fs::read_to_string(file).unwrap_or_default();
    text.lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
        .unwrap_or(0)
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
