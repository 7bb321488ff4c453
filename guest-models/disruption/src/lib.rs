//! `std:disruption`.

use hermis_sdk::entities::Outage;
use hermis_sdk::prelude::*;

/// Outages, at set times or at random, that strike all its sites together.
#[model]
struct Disruption {
    /// Links to the `disruption` port of each site, supplier or carrier that it strikes.
    #[port]
    site: Port<(), Outage>,
    /// The times at which outages begin. Give this or `uptime`.
    #[param]
    at: Option<Vec<Time>>,
    /// The time to the first outage, and from the end of each to the next.
    #[param]
    uptime: Option<Distribution<Duration>>,
    /// How long an outage lasts. A list starts again when it ends.
    #[param]
    duration: Distribution<Duration>,
    #[stream]
    uptimes: Stream,
    #[stream]
    durations: Stream,
    #[timer]
    begin: Timer<Duration>,
    #[timer]
    end: Timer,
    /// Outages begun.
    #[measure]
    outages: Total,
    /// The share of time in outages.
    #[measure]
    down: Level,
    begun: usize,
}

impl Disruption {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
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
        }?;
        self.announce(cx, Duration::ZERO);
        Ok(())
    }

    /// Sends the next outage ahead, so that it is there before anything else of its time.
    fn announce(&mut self, cx: &mut Context, down_for: Duration) {
        let wait = match (&self.at, &mut self.uptime) {
            (Some(times), _) => times.get(self.begun).map(|time| *time - cx.now()),
            (_, Some(uptime)) => uptime.sample_once(&mut self.uptimes).map(|up| down_for + up),
            _ => None,
        };
        let Some(wait) = wait else { return };
        let duration = self.duration.sample(&mut self.durations);
        self.site
            .peers()
            .for_each(|site| self.site.send_after(cx, site, wait, Outage { duration }));
        self.begin.set(cx, wait, duration);
    }

    fn on_begin(&mut self, cx: &mut Context, duration: Duration) {
        self.begun += 1;
        self.outages.add(cx, 1.0);
        self.down.set(cx, 1.0);
        self.end.set(cx, duration, ());
        self.announce(cx, duration);
    }

    fn on_end(&mut self, cx: &mut Context) {
        self.down.set(cx, f64::from(self.end.is_set()));
    }
}
