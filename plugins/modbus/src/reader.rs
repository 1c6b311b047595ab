//! Carries out plans, and makes new ones when the device refuses.

use std::{rc::Rc, sync::Arc, time::Duration};

use multidrop_plugin_api::{Error, Fault, Link, Report, Result};
use multidrop_protocols::modbus::{Client, Failure};

use crate::{
    cadence::{Cadence, Groups},
    declared::Declared,
    plan::{Lessons, Place, Plan, Planner, Source},
    point::{Mapping, Span},
    survey::{self, Survey, is_lasting},
};

/// The pause between looks at the missing points.
const LOOK_AGAIN: Duration = Duration::from_secs(60);
/// How many missing points a poll tries, while the device has refused them all.
const MOST_LOOKS: usize = 4;
/// One survey may show the need of another, as when it parts a value from its scale.
const MOST_SURVEYS: usize = 4;
const MOST_PLANS: usize = 64;

pub struct Reader {
    pub client: Client,
    pub declared: Arc<Declared>,
    pub planner: Planner,
    /// A plan for each set of groups that has been due together since the last lesson.
    plans: Vec<(Groups, Rc<Plan>)>,
    replies: Vec<Vec<u16>>,
    /// When to look at a missing point again, and at which.
    next_look: (Duration, usize),
    last_refusal: Option<Failure>,
}

impl Reader {
    pub fn new(client: Client, declared: Arc<Declared>) -> Self {
        Self {
            client,
            planner: Planner { limits: declared.limits.clone(), lessons: Lessons::default() },
            declared,
            plans: Vec::new(),
            replies: Vec::new(),
            next_look: (Duration::ZERO, 0),
            last_refusal: None,
        }
    }

    /// Reads the points of these groups.
    pub async fn poll(
        &mut self,
        link: &mut Link,
        cadence: &Cadence,
        groups: Groups,
        report: &mut Report,
    ) -> Result {
        if !self.planner.lessons.refused.is_empty() {
            self.look_again(link, cadence).await?;
        }
        let plan = self.fetch(link, |reader| reader.plan_for(cadence, groups)).await?;
        if plan.blocks.is_empty() && self.plan_for(cadence, Groups::MAX).blocks.is_empty() {
            return Err(self.all_refused(&plan));
        }
        self.report(&plan, report);
        Ok(())
    }

    /// Reads any points, even those that were missing.
    pub async fn read(&mut self, link: &mut Link, points: &[usize], report: &mut Report) -> Result {
        for missing in self.planner.plan(&self.declared.mappings, points).missing {
            self.planner.lessons.refused.remove(&missing);
            self.plans.clear();
        }
        let plan =
            |reader: &mut Self| Rc::new(reader.planner.plan(&reader.declared.mappings, points));
        let plan = self.fetch(link, plan).await?;
        self.report(&plan, report);
        Ok(())
    }

    fn plan_for(&mut self, cadence: &Cadence, groups: Groups) -> Rc<Plan> {
        if let Some((_, plan)) = self.plans.iter().find(|(known, _)| *known == groups) {
            return plan.clone();
        }
        let plan = Rc::new(self.planner.plan(&self.declared.mappings, &cadence.points(groups)));
        self.plans.truncate(MOST_PLANS - 1);
        self.plans.push((groups, plan.clone()));
        plan
    }

    /// Fills `replies`, and returns the plan that they answer.
    async fn fetch(
        &mut self,
        link: &mut Link,
        make_plan: impl Fn(&mut Self) -> Rc<Plan>,
    ) -> Result<Rc<Plan>> {
        let mut surveys = 0;
        loop {
            let plan = make_plan(self);
            let failure = match self.read_blocks(link, &plan).await {
                Ok(()) => return Ok(plan),
                Err(failure) if is_lasting(&failure) && surveys < MOST_SURVEYS => failure,
                Err(failure) => return Err(failure.into()),
            };
            surveys += 1;
            self.plans.clear();
            self.last_refusal = Some(failure);
            self.next_look = (link.now() + LOOK_AGAIN, 0);
            let refused = plan.blocks[self.replies.len()];
            let rest = plan.needs.iter().position(|need| refused.contains(*need)).unwrap_or(0);
            let mut survey = Survey { client: &mut self.client, link, planner: &mut self.planner };
            Box::pin(survey.run(&plan.needs[rest..])).await?;
        }
    }

    async fn read_blocks(
        &mut self,
        link: &mut Link,
        plan: &Plan,
    ) -> std::result::Result<(), Failure> {
        self.replies.clear();
        for block in &plan.blocks {
            self.replies.push(survey::read(&mut self.client, link, *block).await?);
        }
        Ok(())
    }

    /// Now and then, tries the missing points, one at each poll.
    async fn look_again(&mut self, link: &mut Link, cadence: &Cadence) -> Result {
        let plan = self.plan_for(cadence, Groups::MAX);
        let looks = match plan.blocks.is_empty() {
            true => MOST_LOOKS,
            false => usize::from(link.now() >= self.next_look.0),
        };
        for _ in 0..looks.min(plan.missing.len()) {
            let index = self.next_look.1 % plan.missing.len();
            self.next_look.1 = index + 1;
            if index + 1 == plan.missing.len() {
                self.next_look.0 = link.now() + LOOK_AGAIN;
            }
            match survey::read(&mut self.client, link, plan.missing[index]).await {
                Ok(_) => {
                    // The device has changed, or was starting up, so all else is in doubt too.
                    self.planner.lessons = Lessons::default();
                    self.plans.clear();
                    break;
                }
                Err(failure) if is_lasting(&failure) => {}
                // The other points are not made to pay for a look at this one.
                Err(_) if !plan.blocks.is_empty() => {}
                Err(failure) => return Err(failure.into()),
            }
        }
        Ok(())
    }

    fn report(&self, plan: &Plan, report: &mut Report) {
        let words = |place: Place| &self.replies[usize::from(place.block)][place.offset.into()..];
        for source in &plan.sources {
            let point = source.point();
            let Mapping { codec, span, .. } = &self.declared.mappings[point];
            let Some((value, exponent)) = source.places else {
                report.set(point, Fault::Unreadable);
                continue;
            };
            match exponent.map_or(Some(0), |place| codec.power(words(place)[0])) {
                Some(power) => {
                    report.set(point, codec.decode(&words(value)[..span.count.into()], power))
                }
                None => report.set(point, Fault::Invalid),
            }
        }
    }

    /// The first polled point that the device refuses.
    pub fn first_missing(&mut self, cadence: &Cadence) -> Option<usize> {
        if self.planner.lessons.refused.is_empty() {
            return None;
        }
        let plan = self.plan_for(cadence, Groups::MAX);
        plan.sources.iter().find(|source| source.places.is_none()).map(Source::point)
    }

    fn all_refused(&self, plan: &Plan) -> Error {
        let refusal = self.last_refusal.as_ref().map(Failure::to_string).unwrap_or_default();
        let hint = other_reading(&self.declared.mappings[plan.sources[0].point()]);
        Error::refused(format!("the device refuses every point: {refusal}; {hint}"))
    }
}

/// Manuals number registers in two ways, and seldom say which.
pub fn other_reading(mapping: &Mapping) -> String {
    let Span { address, .. } = mapping.span;
    match (mapping.register, address) {
        (Some(register @ ..=0xFFFF), _) => format!(
            "`register = {register}` is address {address} on the wire, so if the manual gives \
             numbers on the wire, write `address = {register}`"
        ),
        (Some(register), _) => {
            format!("`register = {register}` is address {address} on the wire; check the manual")
        }
        (None, 10_001..=19_999 | 30_001..=39_999 | 40_001..=49_999) => format!(
            "`address = {address}` is sent as it is, so if the manual counts from {}, write \
             `register = {address}`",
            address / 10_000 * 10_000 + 1
        ),
        (None, _) => "`address` is the zero-based number on the wire, so if the manual counts \
                      from 1, subtract 1 or use `register`; check `table` too"
            .into(),
    }
}
