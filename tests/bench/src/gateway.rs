//! A gateway at work, and one measurement of it.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
    process::Command,
    thread::sleep,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{
    Result,
    broker::Broker,
    configs,
    line::{Baud, Line},
    process::{Process, wait_for},
    servers::Servers,
};

const PATIENCE: Duration = Duration::from_secs(60);

/// Each with its program.
pub enum Gateway {
    Multidrop(PathBuf),
    /// Ours under callgrind, and the file that gets its calls.
    Callgrind(PathBuf, PathBuf),
    Mqmgateway(PathBuf),
    Thingsboard(PathBuf),
}

impl fmt::Display for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Multidrop(_) | Self::Callgrind(..) => "multidrop",
            Self::Mqmgateway(_) => "mqmgateway",
            Self::Thingsboard(_) => "thingsboard-gateway",
        })
    }
}

#[derive(Clone)]
pub enum Reach {
    Serial(PathBuf, Baud),
    Tcp(Vec<u16>),
}

#[derive(Clone)]
pub struct Work {
    pub reach: Reach,
    pub devices: usize,
    pub registers: usize,
    pub interval_ms: u64,
    /// Ours only, as is the rest.
    pub qos: u8,
    /// More top-level keys.
    pub more: String,
}

impl Work {
    pub fn serial(line: &Line, devices: usize, registers: usize, interval_ms: u64) -> Self {
        Self {
            reach: Reach::Serial(line.path.clone(), line.baud),
            devices,
            registers,
            interval_ms,
            qos: 0,
            more: String::new(),
        }
    }

    pub fn tcp(servers: &Servers, registers: usize, interval_ms: u64) -> Self {
        Self {
            reach: Reach::Tcp(servers.ports.clone()),
            devices: servers.ports.len(),
            registers,
            interval_ms,
            qos: 0,
            more: String::new(),
        }
    }

    pub fn points_a_second(&self) -> f64 {
        (self.devices * self.registers) as f64 * 1000.0 / self.interval_ms as f64
    }
}

impl Gateway {
    pub fn spawn(&self, work: &Work, broker: u16, folder: &Path) -> Result<Process> {
        let write = |name: &str, text: String| fs::write(folder.join(name), text);
        let (program, arguments) = match self {
            Self::Multidrop(program) | Self::Callgrind(program, _) => {
                write("site.toml", configs::multidrop(work, broker))?;
                write("points.csv", configs::multidrop_profile(work))?;
                (program, ["run", "site.toml"])
            }
            Self::Mqmgateway(program) => {
                write("config.yaml", configs::mqmgateway(work, broker).to_string())?;
                (program, ["--config", "config.yaml"])
            }
            Self::Thingsboard(python) => {
                write("tb_gateway.json", configs::thingsboard(broker).to_string())?;
                write("modbus.json", configs::thingsboard_modbus(work).to_string())?;
                (python, ["-c", configs::THINGSBOARD_MAIN])
            }
        };
        let program = std::path::absolute(program)?;
        let mut command = Command::new(&program);
        if let Self::Callgrind(_, calls) = self {
            command = Command::new("valgrind");
            command.args(["--tool=callgrind", "--demangle=no", "--compress-strings=no"]);
            command.arg(format!("--callgrind-out-file={}", calls.display())).arg(program);
        }
        if matches!(self, Self::Mqmgateway(_)) {
            command.arg(arguments.join("="));
        } else {
            command.args(arguments);
        }
        Process::spawn(command.current_dir(folder), &folder.join("log"))
    }

    /// Starts it with a broker of its own, and waits for its first reading.
    pub fn start(&self, work: &Work) -> Result<Running> {
        self.start_in(TempDir::new()?, work)
    }

    pub fn start_in(&self, folder: TempDir, work: &Work) -> Result<Running> {
        let broker = Broker::start()?;
        let running = Running {
            process: self.spawn(work, broker.port, folder.path())?,
            broker,
            _folder: folder,
        };
        running.wait_for(&format!("a reading from {self}"), || running.broker.tally().first)?;
        Ok(running)
    }
}

pub struct Running {
    pub process: Process,
    pub broker: Broker,
    _folder: TempDir,
}

pub struct Measurement {
    pub points_a_second: f64,
    /// Of one core.
    pub cpu_share: f64,
    pub wake_ups_a_second: f64,
    pub bytes_written: u64,
    /// In MB.
    pub memory: f64,
}

impl Measurement {
    pub fn micros_a_point(&self) -> f64 {
        self.cpu_share * 1e6 / self.points_a_second
    }
}

impl Running {
    pub fn wait_for<T>(&self, what: &str, probe: impl FnMut() -> Option<T>) -> Result<T> {
        wait_for(what, PATIENCE, probe)
            .map_err(|error| format!("{error}; its log ends:\n{}", self.process.log_tail()).into())
    }

    /// Measures for a period. Rates are taken from one arrival to another, so that they do not
    /// depend on where the period's ends fall between messages.
    pub fn measure(&self, period: Duration) -> Result<Measurement> {
        let process = &self.process;
        let arrived = || {
            let tally = self.broker.tally();
            (tally.points, tally.last.unwrap_or_else(Instant::now))
        };
        let ((points, first), start) = (arrived(), Instant::now());
        let (cpu, wake_ups, bytes_written) =
            (process.cpu(), process.count_wake_ups(), process.bytes_written());
        sleep(period);
        let cpu_share = process.cpu().saturating_sub(cpu).div_duration_f64(start.elapsed());
        let wake_ups_a_second = wake_ups() as f64 / start.elapsed().as_secs_f64();
        let (more_points, last) =
            self.wait_for("more readings", || Some(arrived()).filter(|(more, _)| *more > points))?;
        Ok(Measurement {
            points_a_second: (more_points - points) as f64 / (last - first).as_secs_f64(),
            cpu_share,
            wake_ups_a_second,
            bytes_written: process.bytes_written() - bytes_written,
            memory: process.peak_memory(),
        })
    }
}
