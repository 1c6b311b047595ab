//! Carries out one exchange that a driver asks for: retries, spacing and late replies.

use std::{cell::RefCell, time::Duration};

use multidrop_plugin_api::{Error, ErrorKind, Exchange, ReplyTag, Result};
use tokio::time::Instant;

use super::{
    Halt, Route,
    run::{LONGEST_HOLD, Run},
};
use crate::{
    config::SerialSettings,
    device::tracer::Record,
    drivers::Session,
    line::{Line, Priority, Reply, Terms, Verdict},
};

/// The most that a driver can ask for as a delay or a timeout.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

enum Attempt {
    Done(Vec<u8>),
    /// A sound reply came, but perhaps to an earlier request.
    Doubtful,
    Failed(Error),
}

impl Route {
    /// One exchange as the driver sees it, which may be several on the wire.
    pub(super) async fn exchange(
        &mut self,
        session: &mut Session,
        exchange: &Exchange,
        run: &mut Run<'_>,
    ) -> Result<Vec<u8>> {
        let line = self
            .line
            .clone()
            .ok_or_else(|| Error::crashed("the driver is linkless, but asked for an exchange"))?;
        if !exchange.delay.is_zero() {
            run.not_before =
                run.not_before.max(Some(Instant::now() + exchange.delay.min(LONGEST_WAIT)));
        }
        let mut failures = 0;
        loop {
            let attempt = self.attempt(&line, session, exchange, run).await?;
            if run.held.is_none() {
                self.publish_traces(session).await;
            }
            let error = match attempt {
                Attempt::Done(reply) => return Ok(reply),
                // This ends, as a doubt runs out unless an exchange fails.
                Attempt::Doubtful if exchange.repeatable => None,
                Attempt::Doubtful => Some(Error::garbled(
                    "the reply may have been a late one to another request; raise `timeout`",
                )),
                Attempt::Failed(error) => Some(error),
            };
            if let Some(error) = error {
                failures += 1;
                if !exchange.repeatable || error.kind == ErrorKind::Crashed {
                    return Err(error);
                }
                if failures >= run.urgency.tries {
                    run.halt = Some(Halt::OutOfTries);
                    return Err(error);
                }
            }
            run.not_before = self.next_read();
        }
    }

    pub(super) async fn publish_traces(&mut self, session: &mut Session) {
        let Some(line) = &self.line else { return };
        for record in std::mem::take(&mut self.records) {
            Box::pin(record.publish(line.hub(), self.config(), session)).await;
        }
    }

    /// One request on the wire. An error means that the job may not have the line.
    async fn attempt(
        &mut self,
        line: &Line,
        session: &mut Session,
        exchange: &Exchange,
        run: &mut Run<'_>,
    ) -> Result<Attempt> {
        let doubt = match exchange.tag {
            ReplyTag::Address => Some(&self.doubt),
            ReplyTag::Number => None,
            _ => Some(line.doubt()),
        };
        let rest = || doubt.and_then(|doubt| doubt.borrow().rest_until());
        let (mut turn, held_until) = run.take_turn(line, rest).await?;
        let (began, terms) = (Instant::now(), self.terms_for(exchange));
        let request = &exchange.request[..];
        let for_command = matches!(run.urgency.priority, Priority::Command);
        let mut record = line.hub().is_traced().then(|| Record::begin(&mut turn, for_command));
        let quiet = turn.await_quiet(&terms).await;
        if quiet.is_ok() && run.deadline().is_some_and(|deadline| Instant::now() > deadline) {
            return Err(run.halted(Halt::Expired));
        }
        let reply = match quiet {
            Err(error) => Err(error),
            Ok(()) => {
                run.sent_change |= !exchange.repeatable;
                record.iter_mut().for_each(|record| record.note_sending(&mut turn, exchange));
                let sent = Instant::now();
                let reply = match turn.send(request, &terms).await {
                    Ok(at) if exchange.one_way => Ok(Reply { bytes: Vec::new(), at }),
                    Ok(_) => {
                        turn.reply(request, &terms, async |bytes| session.scan(bytes).await).await
                    }
                    Err(error) => Err(error),
                };
                if let (Err(error), Some(doubt)) = (&reply, doubt) {
                    let timeout = terms.timeout + terms.wire_time(request.len());
                    match error.kind {
                        ErrorKind::LinkDown => {
                            doubt.borrow_mut().note_interruption(request, sent, timeout)
                        }
                        _ => doubt.borrow_mut().note_failure(request, sent, timeout),
                    }
                }
                reply
            }
        };
        self.records.extend(record.map(|record| record.end(&mut turn, &reply)));
        let now = Instant::now();
        self.last_exchange = Some(now);
        // A long job gives way to neighbours that fall due while it runs.
        if let Priority::Poll(due) = &mut run.urgency.priority {
            *due += now - began;
        }
        let reply = match reply {
            Ok(reply) => reply,
            Err(error) => return Ok(Attempt::Failed(error)),
        };
        if let Some(mut doubt) = doubt.filter(|_| !exchange.one_way).map(RefCell::borrow_mut) {
            let verdict = doubt.judge(request, &reply.bytes, now, terms.timeout);
            let ask_again = verdict == Verdict::AskAgain;
            let at_once = ask_again && exchange.repeatable && self.next_read().is_none();
            if ask_again && !at_once {
                doubt.rest(now, terms.timeout);
            }
            // A doubtful acknowledgement is let through: no value comes from it, and a read follows.
            if verdict != Verdict::Trusted && (exchange.repeatable || run.only_reads) {
                line.meter().count(|errors| errors.late += 1);
                self.records.last_mut().into_iter().for_each(Record::note_doubt);
                run.held = at_once.then_some((turn, now + LONGEST_HOLD));
                return Ok(Attempt::Doubtful);
            }
        }
        if exchange.hold {
            run.held = Some((turn, held_until));
        }
        run.last_reply = Some(reply.at.min(now));
        Ok(Attempt::Done(reply.bytes))
    }

    fn terms_for(&self, exchange: &Exchange) -> Terms {
        let terms = self.terms;
        let serial = terms.serial.map(|own| SerialSettings {
            baud: exchange.baud.unwrap_or(own.baud),
            format: exchange.format.unwrap_or(own.format),
        });
        Terms { serial, timeout: terms.timeout.max(exchange.timeout.min(LONGEST_WAIT)), ..terms }
    }
}
