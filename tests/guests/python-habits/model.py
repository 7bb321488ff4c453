"""Does what plain SimPy models do, and a sandbox could get wrong. MARKER-module-docstring"""

import datetime
import random
from pathlib import Path
from zoneinfo import ZoneInfo

import hermis
import pricing
import simpy

PLAN = [5, 7, 6] * 100
RATE = float((Path(__file__).parent / "rate.txt").read_text())
UNSEEDED = random.Random()
SEEDED = random.Random(42)


class Habits(hermis.Model):
    """Has one habit at a time."""

    habit: str = hermis.param("plan", "The method to run.")
    made = hermis.Total("Units made.")
    customer = hermis.Port(needs=hermis.Order, gives=hermis.Shipment, peers=(0, 1))

    def start(self):
        # MARKER-comment in model.py.
        if self.habit == "own":
            own = simpy.Environment()
            own.process(self.daily(own, lambda: 1))
        else:
            self.env.process(getattr(self, self.habit)())

    def daily(self, env, amount):
        """MARKER-function-docstring"""
        while True:
            yield env.timeout(1)
            self.made.add(amount())

    def plan(self):
        yield from self.daily(self.env, lambda: PLAN[self.env.now] * pricing.factor(RATE))

    def serve(self):
        while True:
            yield self.customer.get()
            self.made.add(PLAN[self.env.now])

    def tie(self):
        def wait(delay):
            yield self.env.timeout(delay)
            print(repr(self.env.now))

        yield self.env.all_of([self.env.process(wait(delay)) for delay in (1, 1.0, 1, 2.5)])

    def unseeded(self):
        yield from self.daily(self.env, UNSEEDED.random)

    def seeded(self):
        yield from self.daily(self.env, SEEDED.random)

    def late(self):
        import fractions

        import late

        yield self.env.timeout(1)
        noon = datetime.datetime.strptime("2024-07-02 12", "%Y-%m-%d %H")
        print(noon.replace(tzinfo=ZoneInfo("Europe/Berlin")).isoformat())
        print("€".encode("cp1252"), "é".encode("cp850"), fractions.Fraction(2, 4), late.WORD)

    def explain(self):
        yield self.env.timeout(1)
        try:
            float("n/a")
        except ValueError as error:
            raise ValueError("row 17 has no quantity") from error

    def interrupt(self):
        victim = self.env.process(self.daily(self.env, lambda: 1))
        yield self.env.timeout(0.5)
        victim.interrupt("broke")
