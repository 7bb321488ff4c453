"""Runs the model under plain CPython, where a debugger can reach it."""

import unittest

import hermis
from model import Workshop


class WorkshopTest(unittest.TestCase):
    def test_the_second_order_waits_for_the_first(self):
        bench = hermis.Bench(Workshop, {"spread": 0})
        bench.send("customer", hermis.Order(3))
        bench.send("customer", hermis.Order(2))
        bench.run(24)
        self.assertEqual([sent.arrival for sent in bench.sent("customer")], [3, 5])
        self.assertEqual(bench.measures(), {"shipped": 5, "lead_time": 4})
