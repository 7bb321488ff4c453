//! When a site can work, and how much of that time it does.

use hermis_sdk::prelude::*;

use crate::Calendar;

/// The end of a site's latest outage.
#[derive(Clone, Copy, Default)]
pub struct Downtime(Time);

impl Downtime {
    /// Begins an outage now, and gives the end of all of them. Outages may overlap.
    pub fn extend(&mut self, cx: &Context, duration: Duration) -> Time {
        self.0 = self.0.max(cx.now() + duration);
        self.0
    }

    pub fn end(self) -> Time {
        self.0
    }

    #[inline]
    pub fn is_over(self, cx: &Context) -> bool {
        cx.now() >= self.0
    }
}

/// Shifts less outages, with the time that machines have worked in them.
#[derive(Default)]
pub struct Hours {
    calendar: Calendar,
    down: Downtime,
    busy: u64,
    since: Time,
    /// Up to `since`, in machine-microseconds.
    worked: u128,
}

impl Hours {
    pub fn new(cx: &Context, shifts: &[String]) -> Result<Self, Refusal> {
        Ok(Self { calendar: Calendar::new(cx, shifts)?, ..Self::default() })
    }

    /// Whether no outage is going on.
    pub fn is_up(&self, cx: &Context) -> bool {
        self.down.is_over(cx)
    }

    /// The first time from now on at which work can be done.
    pub fn resumes(&self, cx: &Context) -> Time {
        self.calendar.opens(cx.now().max(self.down.0))
    }

    /// When work that is taken up now will be done.
    pub fn end_of(&self, cx: &Context, work: Duration) -> Time {
        self.calendar.after(cx.now().max(self.down.0), work)
    }

    /// How much of some work can be done from now on without a break between shifts.
    pub fn stint(&self, cx: &Context, work: Duration) -> Duration {
        self.calendar.stays_open(cx.now()).map_or(work, |open| open.min(work))
    }

    /// Begins an outage, and gives its end. It puts off the `ends` of work that is not yet done.
    pub fn interrupt<'a>(
        &mut self,
        cx: &Context,
        duration: Duration,
        ends: impl IntoIterator<Item = &'a mut Time>,
    ) -> Time {
        self.set_busy(cx, self.busy);
        let (from, until) = (cx.now().max(self.down.0), self.down.extend(cx, duration));
        for end in ends.into_iter().filter(|end| **end > cx.now()) {
            *end = self.calendar.after(until, self.calendar.between(from, *end));
        }
        until
    }

    /// Says how many machines have work from now on.
    pub fn set_busy(&mut self, cx: &Context, busy: u64) {
        (self.worked, self.since, self.busy) = (self.worked(cx), cx.now(), busy);
    }

    fn worked(&self, cx: &Context) -> u128 {
        let from = self.since.max(self.down.0).max(cx.warm_up());
        let span = self.calendar.between(from, cx.now());
        self.worked + u128::from(span.as_micros()) * u128::from(self.busy)
    }

    /// The share of their measured shifts that so many machines have worked.
    pub fn utilisation(&self, cx: &Context, machines: usize) -> Option<f64> {
        let open = self.calendar.between(cx.warm_up(), cx.now()).as_micros();
        (open > 0).then(|| self.worked(cx) as f64 / (u128::from(open) * machines as u128) as f64)
    }
}
