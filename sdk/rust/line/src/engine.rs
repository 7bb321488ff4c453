//! What both methods share: the state of a line, its clock, and a part's starting and leaving.
//!
//! A station that starts a part draws its finish and its route, and puts it in a lane. The methods
//! differ in when a station takes parts from its lanes and starts them: an event-driven one as the
//! clock gets there, and a fast one as soon as the times are certain. So either can feed either.

use std::collections::VecDeque;
use std::ops::Range;

use super::Exit;
use super::calendar::{Calendar, Event, Micros, Moment, NEVER};
use super::event::{Crew, Queue};
use super::lane::{Job, Lane, Lot, Part, Receiver, Sender, Supply};
use super::ledger::{Ledger, Span, Window};
use super::places::{Place, Places};
use super::servers::{Choice, Servers};
use super::tandem::Tandem;
use hermis_sdk::Stream;

/// Parts that take no time can go round, or be made, for ever. This many rounds stand for that.
const MAX_ROUNDS: u32 = 1 << 20;

/// The clock goes no more events than this past the federate.
const EVENTS_AHEAD: u64 = 1024;

/// When a station has its turn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    Fast,
    /// At its events, and straight after it is unblocked, since it has nothing to choose.
    Prompt,
    /// At its events alone, which come after those of the stations that it feeds.
    InTurn,
}

#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) pace: Pace,
    /// Whether it is on the agenda, or having its turn.
    pub(crate) listed: bool,
    /// It takes one part at a time from one buffer, with no dock, priority or operator. Code that
    /// is generic over `PLAIN` has no loops for it, and those cost more than the work in them.
    pub(crate) is_plain: bool,
    pub(crate) buffers: Range<usize>,
    pub(crate) tandem: Option<Tandem>,
    pub(crate) crew: Option<usize>,
    pub(crate) last_start: Micros,
    /// The time at which it next needs a turn, and that of the event which it has for that.
    pub(crate) wanted: Micros,
    pub(crate) alarm: Micros,
    /// Each lane that it sends to, after the sum of the shares up to its own.
    pub(crate) routes: Vec<(f64, usize)>,
    pub(crate) ledger: Ledger,
    pub(crate) servers: Servers,
    pub(crate) routing: Stream,
    pub(crate) name: String,
}

impl Node {
    #[inline(always)]
    pub(crate) fn buffers<const PLAIN: bool>(
        &self,
    ) -> impl Iterator<Item = usize> + Clone + use<PLAIN> {
        let Range { start, end } = self.buffers;
        (0..if PLAIN { 1 } else { end - start }).map(move |buffer| start + buffer)
    }

    #[inline(never)]
    fn draw_route(&mut self) -> usize {
        let draw = self.routing.uniform();
        let (last, others) = self.routes.split_last().expect("the shares add to 1");
        others.iter().find(|route| draw < route.0).unwrap_or(last).1
    }
}

#[derive(Clone)]
pub(crate) struct Buffer {
    pub(crate) lanes: Range<usize>,
    /// How many jobs are in those.
    pub(crate) offers: usize,
    pub(crate) take: usize,
    /// With no place, a part goes from its lane straight onto a server.
    pub(crate) is_direct: bool,
    /// Only parts from outside come here, so none needs to join before it is wanted.
    pub(crate) is_lazy: bool,
    /// The next of its unlimited arrivals.
    pub(crate) fresh: Option<Part>,
    /// The dock that is to hear when parts are taken.
    pub(crate) dock: Option<usize>,
    /// The tandem station that fills it, and whether that holds a part for it.
    pub(crate) feeder: Option<usize>,
    pub(crate) is_awaited: bool,
    /// The station's method uses one of these.
    pub(crate) places: Places,
    pub(crate) queue: Queue,
}

/// What the model is to hear.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Done { station: usize, part: Part },
    Taken { dock: usize },
}

/// The parts that go into one service.
#[derive(Clone, Copy)]
pub(crate) struct Kit {
    /// The first of the oldest.
    part: Part,
    joined: Micros,
}

#[derive(Clone)]
pub(crate) struct Engine {
    /// In the order of their turns.
    pub(crate) nodes: Vec<Node>,
    pub(crate) buffers: Vec<Buffer>,
    pub(crate) lanes: Vec<Lane>,
    pub(crate) crews: Vec<Crew>,
    pub(crate) calendar: Calendar,
    /// Stations to have a turn before the next event.
    pub(crate) agenda: VecDeque<usize>,
    /// From the end of the warm-up to just after the federate's time.
    pub(crate) past: Window,
    pub(crate) exit: Exit,
    /// Where the exit is held, the lane of each part that waits to leave.
    pub(crate) leaving: VecDeque<usize>,
    pub(crate) reports: VecDeque<(Micros, Report)>,
    /// The latest time at which a part is known to leave.
    pub(crate) last_exit: Micros,
    /// A ledger is full, and cannot be summed until the federate has caught up with the clock.
    pub(crate) crowded: bool,
    /// The station at which time has come to a stand.
    pub(crate) stalled: Option<usize>,
    pub(crate) events: u64,
}

impl Engine {
    /// Works out all that happens up to the federate's time. If nothing can come from outside,
    /// the clock may go `further`, for as long as the ledgers have room.
    pub(crate) fn run(&mut self, now: Micros, further: bool) {
        self.past.until = now.saturating_add(1);
        if self.calendar.clock.time > now {
            return;
        }
        self.crowded = false;
        let last = self.events + if further { EVENTS_AHEAD } else { 0 };
        loop {
            let (station, is_event) = if let Some(station) = self.agenda.pop_front() {
                (station, false)
            } else {
                let next = self.calendar.next_time();
                let must_wait = self.events >= last || self.crowded || next == NEVER;
                if next > now && must_wait || self.stalled.is_some() {
                    return;
                }
                self.events += 1;
                match self.calendar.pop() {
                    Some(Event::Turn(station)) if self.is_early(station) => continue,
                    Some(Event::Turn(station)) => (station, true),
                    Some(event) => {
                        self.happen(event);
                        continue;
                    }
                    None => return,
                }
            };
            let node = &mut self.nodes[station];
            node.listed = true;
            match (node.pace, node.is_plain) {
                _ if node.tandem.is_some() => self.run_tandem(station),
                (Pace::Fast, true) => self.run_ahead::<true>(station, is_event),
                (Pace::Fast, false) => self.run_ahead::<false>(station, is_event),
                (_, true) => self.move_now::<true>(station),
                (_, false) => self.move_now::<false>(station),
            }
        }
    }

    #[inline(never)]
    fn happen(&mut self, event: Event) {
        match event {
            Event::Exit(lane) if self.exit == Exit::Held => self.leaving.push_back(lane),
            Event::Exit(lane) => self.let_out(lane),
            Event::Operator(crew) => self.return_operator(crew),
            Event::Taken(dock) => self.report(Report::Taken { dock }),
            Event::Ready(station) | Event::Turn(station) => self.wake(station),
        }
    }

    /// Gives a station a turn before the next event.
    #[inline(always)]
    pub(crate) fn wake(&mut self, station: usize) {
        if !std::mem::replace(&mut self.nodes[station].listed, true) {
            self.agenda.push_back(station);
        }
    }

    /// Gives a station a turn when the clock gets to a time. A fast station asks far more often
    /// than the clock catches up with it, so it keeps one event, which is put off when it is early.
    #[inline(always)]
    pub(crate) fn remind(&mut self, station: usize, time: Micros) {
        let node = &mut self.nodes[station];
        node.wanted = node.wanted.min(time);
        if time < node.alarm {
            node.alarm = time;
            self.calendar.add(self.calendar.at(time), Event::Turn(station));
        }
    }

    #[inline(always)]
    fn is_early(&mut self, station: usize) -> bool {
        let (node, Moment { time, round }) = (&mut self.nodes[station], self.calendar.clock);
        if node.alarm <= time {
            node.alarm = NEVER;
        }
        let is_early = node.pace == Pace::Fast && round == 0 && node.wanted > time;
        if is_early {
            let wanted = node.wanted;
            self.remind(station, wanted);
        }
        is_early
    }

    /// Takes the first job out of a lane at a time, which frees its server.
    #[inline(always)]
    pub(crate) fn pass(&mut self, index: usize, time: Micros) -> Part {
        let lane = &mut self.lanes[index];
        let job = lane.jobs.pop().expect("the job is in the lane");
        match lane.from {
            Sender::Station(station) if job.server != Job::LOOSE => {
                lane.held -= 1;
                self.leave(station, &job, time);
            }
            Sender::Station(_) => {}
            Sender::Outside(_) => self.draw_arrival(index),
        }
        job.part
    }

    /// Puts the next part from outside in its lane, unless one is there.
    #[inline(never)]
    pub(crate) fn draw_arrival(&mut self, index: usize) {
        let lane = &mut self.lanes[index];
        let Sender::Outside(source) = &mut lane.from else { return };
        let Some(job) = lane.jobs.is_empty().then(|| source.take()).flatten() else { return };
        lane.jobs.insert(job, Job::ready);
        let (Receiver::Fast { station, buffer } | Receiver::Event { station, buffer }) = lane.to
        else {
            return;
        };
        self.buffers[buffer].offers += 1;
        if matches!(lane.to, Receiver::Event { .. }) && job.ready() > self.calendar.clock {
            self.calendar.add(job.ready(), Event::Turn(station));
        }
    }

    /// Ends a visit.
    #[inline(always)]
    fn leave(&mut self, station: usize, job: &Job, time: Micros) {
        let node = &mut self.nodes[station];
        node.servers.vacate(job.server, time);
        node.ledger.write(job.visit(time));
        if node.pace == Pace::Fast {
            return self.wake(station);
        }
        self.crowded |= !node.ledger.has_room(self.past);
        if node.pace == Pace::Prompt && time == self.calendar.clock.time {
            self.wake(station);
        } else {
            self.calendar.add(self.calendar.at(time), Event::Turn(station));
        }
    }

    /// Adds a part to those that a station starts at a time.
    #[inline(always)]
    pub(crate) fn gather<const PLAIN: bool>(
        &mut self,
        station: usize,
        kit: &mut Option<Kit>,
        new: Place,
        at: Micros,
    ) {
        if !PLAIN && !self.nodes[station].ledger.visits_wait && new.time != NEVER {
            self.nodes[station].ledger.note(self.past, Span::Wait, new.time, at);
        }
        if kit.is_none_or(|kit| new.part.entered < kit.part.entered) {
            *kit = Some(Kit { part: new.part, joined: new.time });
        }
    }

    /// Sets a server to work on a kit, and puts the job in its lane. It gives the lane.
    #[inline(always)]
    pub(crate) fn begin(&mut self, station: usize, choice: Choice, kit: Option<Kit>) -> usize {
        let (node, start) = (&mut self.nodes[station], choice.start);
        let Kit { part, joined } = kit.expect("a station has an input");
        let (server, finish) = node.servers.engage(choice, &mut node.ledger, self.past);
        let round = self.calendar.finish(start, finish).round;
        let mut job = Job { joined, start, finish, round, server, part };
        node.last_start = start;
        if let Some(crew) = node.crew {
            self.calendar.add(job.ready(), Event::Operator(crew));
        }
        let index = match node.routes[..] {
            [(_, only)] => only,
            _ => node.draw_route(),
        };

        self.note_round(station, job.ready());
        if self.lanes[index].never_blocks && round == 0 {
            self.leave(station, &job, finish);
            job.server = Job::LOOSE;
        }
        let lane = &mut self.lanes[index];
        match lane.to {
            Receiver::End if job.server == Job::LOOSE && self.exit == Exit::Counted => {
                self.count_exit(station, part, finish);
                return index;
            }
            Receiver::End => self.calendar.add(job.ready(), Event::Exit(index)),
            Receiver::Event { station, buffer } => {
                self.buffers[buffer].offers += 1;
                self.calendar.add(job.ready(), Event::Turn(station));
            }
            Receiver::Fast { station, buffer } => {
                self.buffers[buffer].offers += 1;
                self.wake(station);
                // The clock must count this round, whatever the method.
                if round > 0 {
                    self.calendar.add(job.ready(), Event::Turn(station));
                }
            }
        }
        let lane = &mut self.lanes[index];
        lane.held += u32::from(job.server != Job::LOOSE);
        lane.jobs.insert(job, Job::ready);
        index
    }

    #[inline(always)]
    pub(crate) fn note_round(&mut self, station: usize, ready: Moment) {
        if ready.round > MAX_ROUNDS {
            self.stalled = Some(station);
        }
    }

    #[inline(never)]
    pub(crate) fn count_exit(&mut self, station: usize, part: Part, time: Micros) {
        self.nodes[station].ledger.note(self.past, Span::Passage, part.entered, time);
        self.last_exit = self.last_exit.max(time);
    }

    /// Lets the first job of a lane leave the line now.
    pub(crate) fn let_out(&mut self, lane: usize) {
        let Sender::Station(station) = self.lanes[lane].from else { return };
        let part = self.pass(lane, self.calendar.clock.time);
        self.count_exit(station, part, self.calendar.clock.time);
        if self.exit != Exit::Counted {
            self.report(Report::Done { station, part });
        }
    }

    fn report(&mut self, report: Report) {
        self.reports.push_back((self.calendar.clock.time, report));
    }

    /// Begins a round for what the model does now, after all that the line does by itself.
    pub(crate) fn interrupt(&mut self, now: Micros) {
        self.run(now, false);
        self.calendar.clock = Moment { time: now, round: self.calendar.at(now).round + 1 };
    }

    /// Puts parts in an outside lane, in the round that [`Self::interrupt`] began.
    pub(crate) fn put(&mut self, lane: usize, entered: Micros, count: u64) {
        let (at, Lane { from, to, .. }) = (self.calendar.clock, &mut self.lanes[lane]);
        if let Sender::Outside(source) = from
            && let Supply::Lots(lots) = &mut source.supply
            && let Receiver::Fast { station, .. } | Receiver::Event { station, .. } = *to
            && count > 0
        {
            lots.push_back(Lot { at, entered, count });
            self.draw_arrival(lane);
            self.calendar.add(at, Event::Turn(station));
        }
    }
}
