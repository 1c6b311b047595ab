//! Drives a driver's futures from the host's events, and catches its panics.

use std::{
    cell::RefCell,
    panic::{AssertUnwindSafe, catch_unwind},
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use super::{
    link::{Mailbox, News},
    values::Values,
};
use crate::{Driver, Error, Exchange, Framed, Heard, Link, Report, Result, Writes, host::Job};

/// A job's end.
pub(super) struct Finished {
    pub result: Result,
    pub report: Report,
    pub taken: usize,
}

/// What the driver wants next. It is kept until the next call, as the host borrows from it.
pub(super) enum Wish {
    Exchange(Exchange),
    Finished(Finished),
}

impl From<Error> for Wish {
    fn from(error: Error) -> Self {
        Self::Finished(Finished { result: Err(error), report: Report::default(), taken: 0 })
    }
}

pub(super) struct Device<D> {
    job: Option<Pin<Box<dyn Future<Output = Finished>>>>,
    driver: Rc<RefCell<D>>,
    mailbox: Rc<RefCell<Mailbox>>,
    crash: Option<Error>,
    /// The last job's, which the host borrows until the next job takes their memory over.
    pub values: Values,
}

impl<D: Driver> Device<D> {
    pub fn new(driver: D) -> Self {
        Self {
            job: None,
            driver: Rc::new(RefCell::new(driver)),
            mailbox: Rc::default(),
            crash: None,
            values: Values::default(),
        }
    }

    pub fn start(&mut self, now: Duration, job: Job) -> Wish {
        self.guarded(|device| {
            device.job = Some(Box::pin(run(
                device.driver.clone(),
                Link { mailbox: device.mailbox.clone() },
                job,
                device.values.recycle(),
            )));
            device.advance(now)
        })
        .unwrap_or_else(Wish::from)
    }

    pub fn resume(&mut self, now: Duration, outcome: Result<&[u8]>) -> Wish {
        self.guarded(|device| {
            match outcome {
                Ok(reply) => device.post(News::Reply, reply),
                Err(error) => device.post(News::Failure(error), &[]),
            }
            device.advance(now)
        })
        .unwrap_or_else(Wish::from)
    }

    /// `None` if the driver crashed.
    pub fn frame(&mut self, received: &[u8]) -> Option<Framed> {
        self.guarded(|device| {
            device.post(News::Bytes, received);
            let _ = device.poll_job();
            device
                .mailbox
                .borrow_mut()
                .verdict
                .take()
                .expect("only a job in an exchange is shown bytes")
        })
        .ok()
    }

    pub fn hear(&mut self, received: &[u8]) -> Result<(Heard, Report)> {
        self.guarded(|device| {
            let mut report = Report::default();
            (device.driver.borrow_mut().hear(received, &mut report), report)
        })
    }

    fn post(&self, news: News, bytes: &[u8]) {
        let mut mailbox = self.mailbox.borrow_mut();
        mailbox.news = Some(news);
        bytes.clone_into(&mut mailbox.received);
    }

    fn poll_job(&mut self) -> Poll<Finished> {
        let job = self.job.as_mut().expect("replies come only to a job that asked for them");
        job.as_mut().poll(&mut Context::from_waker(Waker::noop()))
    }

    fn advance(&mut self, now: Duration) -> Wish {
        self.mailbox.borrow_mut().now = now;
        match self.poll_job() {
            Poll::Ready(finished) => {
                self.job = None;
                Wish::Finished(finished)
            }
            Poll::Pending => Wish::Exchange(
                self.mailbox
                    .borrow_mut()
                    .request
                    .take()
                    .expect("a job may await its link, and nothing else"),
            ),
        }
    }

    /// Runs the driver's code. After one panic, none of it runs again.
    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Result<T> {
        if let Some(crash) = &self.crash {
            return Err(crash.clone());
        }
        catch(|| work(self)).inspect_err(|crash| self.crash = Some(crash.clone()))
    }
}

/// Turns a panic into an error, as unwinding must not cross the ABI.
pub(super) fn catch<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let words = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Error::crashed(format!("the driver panicked: {}", words.unwrap_or("no message")))
    })
}

#[expect(clippy::await_holding_refcell_ref, reason = "one job exists at a time")]
async fn run<D: Driver>(
    driver: Rc<RefCell<D>>,
    mut link: Link,
    job: Job,
    values: Values,
) -> Finished {
    let (mut driver, link) = (driver.borrow_mut(), &mut link);
    let mut report =
        Report { wants_all: job != Job::Poll { all: false }, values, ..Report::default() };
    let mut taken = 0;
    let result = match job {
        Job::Poll { .. } => driver.poll(link, &mut report).await,
        Job::Read(points) => driver.read(link, &points, &mut report).await,
        Job::Write(values) => {
            let mut writes = Writes { values, taken: 1 };
            let result = driver.write(link, &mut writes, &mut report).await;
            taken = writes.taken;
            result
        }
        Job::Call { action, arguments } => driver.call(link, action, &arguments, &mut report).await,
        Job::Inspect => driver.inspect(link).await.map(|identity| {
            report.note = serde_json::to_string(&identity).expect("two strings are valid JSON");
        }),
        Job::Identify => driver.identify(link).await.map(|recognition| {
            let json = recognition.map(|it| serde_json::to_string(&it).expect("it is plain data"));
            report.note = json.unwrap_or_default();
        }),
        Job::Secure => driver.secure(link).await,
    };
    Finished { result, report, taken }
}
