//! The model `std:disruption`, which is a source of outages.

use hermis_sdk::entities::Outage;
use hermis_sdk::prelude::*;

/// A source of outages, such as breakdowns or strikes, at set times or at random.
///
/// Each outage affects all linked sites together.
#[model(pool)]
struct Disruption {
    /// Outages go out. Link this port to the port `disruption` of each site, supplier or carrier
    /// that they affect.
    #[port]
    site: Port<(), Outage>,
    /// The times at which outages begin. Set either this or `uptime`.
    #[param]
    at: Option<Vec<Time>>,
    /// The time until the first outage, and from the end of each outage to the start of the next.
    /// The mean of this time is the mean time between failures (MTBF).
    #[param]
    uptime: Option<Distribution<Duration>>,
    /// How long an outage lasts. The mean of this time is the mean time to repair (MTTR). A list of
    /// durations starts again when it runs out.
    #[param]
    duration: Distribution<Duration>,
    #[stream]
    uptimes: Stream,
    #[stream]
    durations: Stream,
    /// This timer fires when an outage begins, and carries the duration of that outage.
    #[timer]
    begin: Timer<Duration>,
    #[timer]
    end: Timer,
    /// The number of outages that began.
    #[measure]
    outages: Total,
    /// The downtime: the share of the time that is spent in outages.
    #[measure]
    down: Level,
    /// Unlike the measure `outages`, this count includes the warm-up.
    outages_begun: usize,
}

impl Disruption {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.validate()?;
        self.schedule_next_outage(cx, Duration::ZERO);
        Ok(())
    }

    fn validate(&self) -> Result<(), Refusal> {
        match (&self.at, &self.uptime) {
            (None, None) => Err(Refusal::new("", "it needs `at` or `uptime`")),
            (Some(_), Some(_)) => Err(Refusal::new("uptime", "it cannot have `at` as well")),
            (Some(times), _) if !times.is_sorted() => {
                Err(Refusal::new("at", "the times are not in rising order"))
            }
            (_, Some(uptime)) if uptime.is_always_zero() && !uptime.is_list() => {
                Err(Refusal::new("uptime", "it must be above zero"))
            }
            _ => Ok(()),
        }
    }

    /// Sends the next outage in advance, so that it reaches each site before anything else that
    /// happens at the same time. `current_outage` is the duration of the outage that begins now.
    fn schedule_next_outage(&mut self, cx: &mut Context, current_outage: Duration) {
        let delay = if let Some(times) = &self.at {
            times.get(self.outages_begun).map(|time| *time - cx.now())
        } else if let Some(uptime) = &mut self.uptime {
            uptime.sample_once(&mut self.uptimes).map(|uptime| current_outage + uptime)
        } else {
            None
        };
        let Some(delay) = delay else { return };
        let duration = self.duration.sample(&mut self.durations);
        for site in self.site.peers() {
            self.site.send_after(cx, site, delay, Outage { duration });
        }
        self.begin.set(cx, delay, duration);
    }

    fn on_begin(&mut self, cx: &mut Context, duration: Duration) {
        self.outages_begun += 1;
        self.outages.add(cx, 1.0);
        self.down.set(cx, 1.0);
        self.end.set(cx, duration, ());
        self.schedule_next_outage(cx, duration);
    }

    fn on_end(&mut self, cx: &mut Context) {
        let is_in_another_outage = self.end.is_set();
        self.down.set(cx, f64::from(is_in_another_outage));
    }
}
