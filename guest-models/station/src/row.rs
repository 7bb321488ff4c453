//! The stages, and the stints of work on them.
//!
//! A stint ends with its work, its shift or an outage, and gives its operators back.

use std::collections::VecDeque;

use hermis_sdk::entities::Part;
use hermis_sdk::irm::{ResourceState, SharedResource};
use hermis_sdk::prelude::*;
use site::Hours;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Idle,
    AwaitingOperators,
    /// Until a time.
    Working(Time),
    Done,
}

#[derive(Clone)]
struct Job {
    part: Part,
    state: State,
    /// The work that remains after any stint under way.
    left: Duration,
}

#[derive(Default)]
pub(crate) struct Row {
    pub(crate) hours: Hours,
    stages: Vec<Option<Job>>,
    /// The shared resource, and how much of it a stage needs.
    crew: Option<(SharedResource, u64)>,
    /// The stages that await operators, in the order of their claims.
    claims: VecDeque<usize>,
    working: u64,
    alarm: Option<Time>,
}

impl Row {
    pub(crate) fn new(stages: usize, hours: Hours, crew: Option<(SharedResource, u64)>) -> Self {
        Self { hours, stages: vec![None; stages], crew, ..Self::default() }
    }

    pub(crate) fn is_empty(&self, stage: usize) -> bool {
        self.stages[stage].is_none()
    }

    pub(crate) fn is_done(&self, stage: usize) -> bool {
        self.stages[stage].as_ref().is_some_and(|job| job.state == State::Done)
    }

    pub(crate) fn load(&mut self, stage: usize, part: Part, work: Duration) {
        self.stages[stage] = Some(Job { part, state: State::Idle, left: work });
    }

    pub(crate) fn unload(&mut self, stage: usize) -> Part {
        self.stages[stage].take().expect("the stage holds a part").part
    }

    /// Sets `wake` for a time at which there is reason to go on, unless it was last set for that.
    pub(crate) fn wake_at(&mut self, cx: &mut Context, time: Time, wake: &mut Timer) {
        if self.alarm.replace(time) != Some(time) {
            wake.set_at(cx, time, ());
        }
    }

    /// Ends the stint at a stage if it is over. True if that finished the part.
    pub(crate) fn stop(&mut self, cx: &mut Context, stage: usize) -> bool {
        let Some(Job { state, left, .. }) = &mut self.stages[stage] else { return false };
        let State::Working(end) = *state else { return false };
        if end > cx.now() && self.hours.is_up(cx) {
            return false;
        }
        *left = *left + (end.max(cx.now()) - cx.now());
        *state = if *left == Duration::ZERO { State::Done } else { State::Idle };
        self.crew.iter().for_each(|(pool, operators)| pool.release(cx, *operators));
        self.working -= 1;
        self.hours.set_busy(cx, self.working);
        *state == State::Done
    }

    /// Takes up the work on each idle stage, or arranges to.
    pub(crate) fn resume(&mut self, cx: &mut Context, wake: &mut Timer) {
        let resumes = self.hours.resumes(cx);
        for stage in (0..self.stages.len()).rev() {
            let Some(job) = self.stages[stage].as_mut().filter(|job| job.state == State::Idle)
            else {
                continue;
            };
            match &self.crew {
                _ if resumes > cx.now() => return self.wake_at(cx, resumes, wake),
                Some((pool, operators)) => {
                    pool.acquire(cx, *operators);
                    job.state = State::AwaitingOperators;
                    self.claims.push_back(stage);
                }
                None => self.begin_stint(cx, stage, wake),
            }
        }
    }

    /// Takes news of the shared resource, and gives its free units.
    pub(crate) fn man(&mut self, cx: &mut Context, news: ResourceState, wake: &mut Timer) -> u64 {
        let (pool, _) = self.crew.as_mut().expect("the port is linked");
        let (met, free) = (pool.receive(news), pool.free());
        for _ in 0..met {
            let stage = self.claims.pop_front();
            let stage = stage.unwrap_or_else(|| cx.fail("it was given operators unasked"));
            // If its hours are over by now, the stint ends at once.
            self.begin_stint(cx, stage, wake);
        }
        free
    }

    fn begin_stint(&mut self, cx: &mut Context, stage: usize, wake: &mut Timer) {
        let job = self.stages[stage].as_mut().expect("the stage holds a part");
        let stint = self.hours.stint(cx, job.left);
        (job.state, job.left) = (State::Working(cx.now() + stint), job.left - stint);
        wake.set(cx, stint, ());
        self.working += 1;
        self.hours.set_busy(cx, self.working);
    }
}
