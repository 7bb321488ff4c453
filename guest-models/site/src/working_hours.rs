//! The times at which a site can work, and how much of that time its machines are busy.

use hermis_sdk::prelude::*;

use crate::Calendar;

/// Whether a site is working normally, or is in an outage.
#[derive(Clone, Copy, PartialEq)]
pub enum Availability {
    Up,
    Down,
}

/// Keeps track of a site's outages, which may overlap.
#[derive(Clone, Copy, Default)]
pub struct Downtime {
    end: Time,
}

impl Downtime {
    /// Begins an outage now, and returns the time at which all outages are over.
    pub fn begin_outage(&mut self, cx: &Context, duration: Duration) -> Time {
        self.end = self.end.max(cx.now() + duration);
        self.end
    }

    /// Returns the time at which all outages so far are over.
    pub fn end(self) -> Time {
        self.end
    }

    #[inline]
    pub fn is_over(self, cx: &Context) -> bool {
        cx.now() >= self.end
    }

    #[inline]
    pub fn availability(self, cx: &Context) -> Availability {
        if self.is_over(cx) { Availability::Up } else { Availability::Down }
    }
}

/// A site's shifts and outages, and the time that its machines have worked.
#[derive(Default)]
pub struct WorkingHours {
    calendar: Calendar,
    downtime: Downtime,
    busy_machines: u64,
    last_update: Time,
    /// The time worked up to `last_update`, in machine-microseconds.
    busy_time: u128,
}

impl WorkingHours {
    pub fn new(cx: &Context, shifts: &[String]) -> Result<Self, Refusal> {
        Ok(Self { calendar: Calendar::new(cx, shifts)?, ..Self::default() })
    }

    /// Whether the site is free of outages now. Shifts make no difference to this.
    pub fn is_up(&self, cx: &Context) -> bool {
        self.downtime.is_over(cx)
    }

    pub fn availability(&self, cx: &Context) -> Availability {
        self.downtime.availability(cx)
    }

    /// Returns the first time, from now on, at which work can be done.
    pub fn next_working_time(&self, cx: &Context) -> Time {
        self.calendar.next_open_time(cx.now().max(self.downtime.end))
    }

    /// Returns when work that is started now will be done.
    pub fn finish_time(&self, cx: &Context, work: Duration) -> Time {
        self.calendar.finish_time(cx.now().max(self.downtime.end), work)
    }

    /// Returns how much of `work` can be done from now until the next break between shifts.
    pub fn work_before_break(&self, cx: &Context, work: Duration) -> Duration {
        self.calendar.time_until_closing(cx.now()).map_or(work, |open| open.min(work))
    }

    /// Begins an outage, postpones the `finish_times` of unfinished work, and returns the time at
    /// which all outages are over.
    pub fn begin_outage<'a>(
        &mut self,
        cx: &Context,
        duration: Duration,
        finish_times: impl IntoIterator<Item = &'a mut Time>,
    ) -> Time {
        self.set_busy_machines(cx, self.busy_machines);
        let old_restart = cx.now().max(self.downtime.end);
        let new_restart = self.downtime.begin_outage(cx, duration);
        for finish in finish_times.into_iter().filter(|finish| **finish > cx.now()) {
            let remaining_work = self.calendar.open_time_between(old_restart, *finish);
            *finish = self.calendar.finish_time(new_restart, remaining_work);
        }
        new_restart
    }

    /// Records how many machines have work from now on.
    pub fn set_busy_machines(&mut self, cx: &Context, count: u64) {
        self.busy_time = self.busy_time_until_now(cx);
        self.last_update = cx.now();
        self.busy_machines = count;
    }

    fn busy_time_until_now(&self, cx: &Context) -> u128 {
        let from = self.last_update.max(self.downtime.end).max(cx.warm_up());
        let open_time = self.calendar.open_time_between(from, cx.now());
        self.busy_time + u128::from(open_time.as_micros()) * u128::from(self.busy_machines)
    }

    /// Returns the share of the measured shift time in which the site's `machines` have worked.
    pub fn utilisation(&self, cx: &Context, machines: usize) -> Option<f64> {
        let open_time = self.calendar.open_time_between(cx.warm_up(), cx.now()).as_micros();
        let capacity = u128::from(open_time) * machines as u128;
        (open_time > 0).then(|| self.busy_time_until_now(cx) as f64 / capacity as f64)
    }
}
