"""The soak notices what it exists to notice."""

import unittest

from bench.soak import trend
from bench.soak.ledger import Ledger


def with_one_of_two_jobs_completed():
    ledger = Ledger()
    for _ in range(2):
        ledger.accept(ledger.issue()[0])
    ledger.finish(0, "completed")
    return ledger


class Accounting(unittest.TestCase):
    def test_an_accepted_job_that_nobody_finished_is_lost(self):
        ledger = with_one_of_two_jobs_completed()
        ledger.close()
        self.assertEqual(ledger.faults, ["1 jobs were lost, first [1]"])

    def test_a_job_finished_twice_is_doubled(self):
        ledger = with_one_of_two_jobs_completed()
        ledger.finish(0, "dead-lettered")
        self.assertEqual(ledger.faults, ["job 0 was doubled"])

    def test_an_acknowledgement_cut_off_by_a_kill_may_have_run(self):
        ledger = with_one_of_two_jobs_completed()
        ledger.in_doubt.add(1)
        ledger.close()
        self.assertEqual(ledger.faults, [])

    def test_a_damaged_job_is_a_fault(self):
        ledger = Ledger()
        job, payload = ledger.issue()
        self.assertEqual(ledger.identify(payload), job)
        self.assertIsNone(ledger.identify(payload[:-1]))
        self.assertEqual(len(ledger.faults), 1)


class Flatness(unittest.TestCase):
    def test_steady_growth_is_not_flat(self):
        self.assertFalse(trend.growth(range(1000, 2000), slack=10)[2])

    def test_warm_up_and_a_sawtooth_are_flat(self):
        self.assertTrue(trend.growth([1] * 20 + [100, 150, 200] * 20, slack=0)[2])
