import random
import unittest
from dataclasses import dataclass
from datetime import timedelta

import hermis
import simpy
from hermis._generators import EarlyGenerators


def workshop(env, trace):
    """Exercises what the SDK's loop might get wrong: ties, interrupts, conditions and failures."""
    draws = random.Random(1)
    tool = simpy.PreemptiveResource(env, 2)

    def job(name):
        with tool.request(priority=draws.randrange(3)) as turn:
            try:
                got = yield turn | env.timeout(draws.randrange(3), "gave up")
                trace.append((env.now, name, turn in got))
                yield env.timeout(draws.choice([0, 1e-13, 0.1, 1, 2]))
            except simpy.Interrupt:
                raise KeyError(name) from None

    def watch(name):
        try:
            yield env.process(job(name))
        except KeyError as error:
            trace.append((env.now, repr(error)))

    for name in range(3000):
        env.process(watch(name))
        yield env.timeout(draws.choice([0, 0.1, 1]))
    yield env.timeout(float("inf"))


class Workshop(hermis.Model):
    def start(self):
        self.trace = []
        self.env.process(workshop(self.env, self.trace))


@dataclass
class RushOrder(hermis.Order):
    fee: float = 0


class Desk(hermis.Model):
    time_unit = timedelta(minutes=1)
    customer = hermis.Port(needs=hermis.Order, gives=hermis.Shipment)
    mail = hermis.Port(needs=hermis.Order, batched=True)
    pause: hermis.Duration = hermis.param()
    letters = hermis.Level()

    def start(self):
        self.env.process(self.serve(lambda order: order.urgent))
        self.env.process(self.serve(lambda order: order.quantity > 5))
        self.env.process(self.sort())

    def serve(self, wanted):
        while True:
            order, peer = yield self.customer.receive(wanted)
            yield self.customer.put(order.fill(self.env.now), to=peer, delay=self.pause)

    def sort(self):
        while True:
            yield self.mail.poll(10)
            self.letters.set(len(self.mail.items))


class SdkTest(unittest.TestCase):
    def test_events_run_as_in_simpys_own_environment_however_time_is_cut(self):
        env = simpy.Environment()
        trace = []
        env.process(workshop(env, trace))
        env.run(2000)
        bench = hermis.Bench(Workshop)
        for span in [0.05, 0.05, 0.9, 7] * 250:
            bench.run(span)
        self.assertGreater(len(trace), 3000)
        self.assertEqual(bench.model.trace, trace)

    def test_a_filter_passes_over_what_it_does_not_want_and_the_sender_is_kept(self):
        bench = hermis.Bench(Desk, {"pause": 2}, peers={"customer": 3})
        bench.send("customer", hermis.Order(1), peer=0)
        bench.send("customer", RushOrder(9, fee=3), peer=1)
        bench.run(1)
        bench.send("customer", hermis.Order(1, urgent=True), peer=2)
        bench.run(1)
        sent = [(each.arrival, each.peer, each.entity.quantity) for each in bench.sent("customer")]
        self.assertEqual(sent, [(2, 1, 9), (3, 2, 1)])
        self.assertEqual(bench.model.customer.items, [hermis.Order(1)])

    def test_a_batched_port_fills_at_its_polls(self):
        bench = hermis.Bench(Desk, {"pause": 0})
        for _ in range(8):
            bench.run(4)
            bench.send("mail", hermis.Order(1))
        bench.run(8)
        self.assertEqual(bench.measures(), {"letters": (2 + 5 + 7) * 10 / 40})

    def test_mistakes_are_named(self):
        class Vague(hermis.Model):
            sizes: set[int] = hermis.param()

        class Eager(hermis.Model):
            def start(self):
                self.env.run(10)

        desk = hermis.Bench(Desk, {"pause": 0}, peers={"customer": 2}).model
        for mistake, words in [
            (lambda: hermis.Bench(Vague), "Vague.sizes has the type"),
            (lambda: hermis.Bench(Eager), "the host runs the environment"),
            (lambda: hermis.Bench(Desk, {"paws": 1}), "pause, paws"),
            (lambda: desk.customer.put(hermis.Shipment(1)), "needs `to`"),
            (lambda: desk.customer.put(hermis.Order(1), 0), "Order is not among"),
            (lambda: desk.customer.put(hermis.Shipment("x"), 0), "Shipment.quantity cannot be 'x'"),
            (lambda: desk.customer.put(hermis.Shipment(1, order=-1), 0), "Shipment.order cannot"),
        ]:
            self.assertRaisesRegex(Exception, words, mistake)


class ExistingSimpyCodeTest(unittest.TestCase):
    def test_a_models_own_environment_can_be_the_hosts(self):
        class Shop(hermis.Model):
            one_environment = True
            made = hermis.Total()

            def start(self):
                self.own = simpy.Environment()
                self.own.process(self.work())

            def work(self):
                while True:
                    yield self.own.timeout(1)
                    self.made.add(self.own.now)

        bench = hermis.Bench(Shop)
        bench.run(10)
        self.assertEqual(bench.measures(), {"made": 45})
        self.assertIs(type(simpy.Environment()), simpy.Environment)

    def test_numbers_that_are_drawn_during_the_build_get_a_warning(self):
        def seeded_draw():
            random.seed(1)
            random.random()

        for top_level, count in [
            (lambda: random.random(), 1),
            (lambda: random.Random().random(), 1),
            (lambda: random.Random(1).random(), 0),
            (seeded_draw, 0),
        ]:
            generators = EarlyGenerators()
            with generators.watching():
                top_level()
            self.assertEqual(len(list(generators.warnings())), count)
