//! The stages of a station, and the work on them.
//!
//! Work on a part stops when the part is finished, when the shift ends, or when an outage begins.
//! Each time that work stops, the stage gives its operators back.

use std::collections::VecDeque;

use hermis_sdk::entities::Part;
use hermis_sdk::irm::{ResourceState, SharedResource};
use hermis_sdk::prelude::*;
use site::WorkingHours;

#[derive(Clone, Copy, PartialEq)]
enum JobState {
    Idle,
    WaitingForOperators,
    Working { until: Time },
    Finished,
}

/// A part that is on a stage.
#[derive(Clone)]
struct Job {
    part: Part,
    state: JobState,
    /// The work that is left. While the job is `Working`, this is the work left after `until`.
    remaining_work: Duration,
}

/// The shared resource that the stages need in order to work.
pub(crate) struct Operators {
    pub(crate) pool: SharedResource,
    pub(crate) per_stage: u64,
}

#[derive(Default)]
pub(crate) struct Stages {
    pub(crate) hours: WorkingHours,
    /// Each stage holds at most one job.
    jobs: Vec<Option<Job>>,
    operators: Option<Operators>,
    /// The stages that wait for operators, in the order of their claims.
    waiting_for_operators: VecDeque<usize>,
    working_stages: u64,
    /// The time at which work resumes, for which the wake timer was last set.
    scheduled_restart: Option<Time>,
}

impl Stages {
    pub(crate) fn new(count: usize, hours: WorkingHours, operators: Option<Operators>) -> Self {
        Self { hours, jobs: vec![None; count], operators, ..Self::default() }
    }

    pub(crate) fn is_empty(&self, stage: usize) -> bool {
        self.jobs[stage].is_none()
    }

    pub(crate) fn is_finished(&self, stage: usize) -> bool {
        self.jobs[stage].as_ref().is_some_and(|job| job.state == JobState::Finished)
    }

    pub(crate) fn load(&mut self, stage: usize, part: Part, work: Duration) {
        self.jobs[stage] = Some(Job { part, state: JobState::Idle, remaining_work: work });
    }

    pub(crate) fn unload(&mut self, stage: usize) -> Part {
        self.jobs[stage].take().expect("the stage holds a part").part
    }

    /// Sets `wake` for a time at which work can resume, unless the last call did so already.
    pub(crate) fn schedule_restart(&mut self, cx: &mut Context, time: Time, wake: &mut Timer) {
        if self.scheduled_restart != Some(time) {
            self.scheduled_restart = Some(time);
            wake.set_at(cx, time, ());
        }
    }

    /// Stops the work at a stage if its time is up or an outage has begun. Returns whether the
    /// stage has just finished its part.
    pub(crate) fn stop_work_if_due(&mut self, cx: &mut Context, stage: usize) -> bool {
        let Some(job) = &mut self.jobs[stage] else { return false };
        let JobState::Working { until } = job.state else { return false };
        if until > cx.now() && self.hours.is_up(cx) {
            return false;
        }
        let interrupted_work = until.max(cx.now()) - cx.now();
        job.remaining_work = job.remaining_work + interrupted_work;
        let is_finished = job.remaining_work == Duration::ZERO;
        job.state = if is_finished { JobState::Finished } else { JobState::Idle };
        if let Some(operators) = &self.operators {
            operators.pool.release(cx, operators.per_stage);
        }
        self.working_stages -= 1;
        self.hours.set_busy_machines(cx, self.working_stages);
        is_finished
    }

    /// Starts work on each idle job, or claims the operators for it. Outside working hours, this
    /// sets `wake` for when work can resume.
    pub(crate) fn resume_idle_jobs(&mut self, cx: &mut Context, wake: &mut Timer) {
        let earliest_start = self.hours.next_working_time(cx);
        for stage in (0..self.jobs.len()).rev() {
            let Some(job) = self.jobs[stage].as_mut().filter(|job| job.state == JobState::Idle)
            else {
                continue;
            };
            if earliest_start > cx.now() {
                self.schedule_restart(cx, earliest_start, wake);
                return;
            }
            if let Some(operators) = &self.operators {
                operators.pool.acquire(cx, operators.per_stage);
                job.state = JobState::WaitingForOperators;
                self.waiting_for_operators.push_back(stage);
            } else {
                self.start_work(cx, stage, wake);
            }
        }
    }

    /// Starts work at the stages whose claims have been granted. Returns the number of free units
    /// of the shared resource.
    pub(crate) fn receive_operators(
        &mut self,
        cx: &mut Context,
        state: ResourceState,
        wake: &mut Timer,
    ) -> u64 {
        let pool = &mut self.operators.as_mut().expect("the port is linked").pool;
        let claims_granted = pool.receive(state);
        let free_units = pool.free();
        for _ in 0..claims_granted {
            let Some(stage) = self.waiting_for_operators.pop_front() else {
                cx.fail("it was given operators that it had not claimed")
            };
            // If the shift has ended or an outage has begun by now, the work stops again at once.
            self.start_work(cx, stage, wake);
        }
        free_units
    }

    /// Works on a job until the part is finished or the shift ends, whichever is first.
    fn start_work(&mut self, cx: &mut Context, stage: usize, wake: &mut Timer) {
        let job = self.jobs[stage].as_mut().expect("the stage holds a part");
        let work = self.hours.work_before_break(cx, job.remaining_work);
        job.state = JobState::Working { until: cx.now() + work };
        job.remaining_work = job.remaining_work - work;
        wake.set(cx, work, ());
        self.working_stages += 1;
        self.hours.set_busy_machines(cx, self.working_stages);
    }
}
