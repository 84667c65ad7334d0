"""A high-pressure trip: two of three transmitters, a logic solver, and either of two shutdown valves.

Does it reach SIL 3? The rates are illustrative, and are those of dangerous failures, per hour. Everything is
proof-tested once a year. Diagnostics show most faults of the electronics at once. Each valve is also stroked a little
every month, which finds the 60% of its failures that are sticking, but breaks it once in a thousand times.
"""

from pdmpdsl import Exponential, KOutOfN, Parallel, ProofTested, Series

YEAR, MONTH = 8760, 730


def channel(undetected, detected):
    lives = {"life": Exponential(rate=undetected), "detected_life": Exponential(rate=detected)}
    return ProofTested(**lives, test_interval=YEAR, repair=Exponential(mean=8))


def valve(offset):
    """The valves are tested `offset` hours apart, so that a test never takes both out of service."""
    return ProofTested(
        life=Exponential(rate=4e-6),
        repair=24,
        test_interval=YEAR,
        first_test=YEAR + offset,
        test_duration=4,
        partial_test_interval=MONTH,
        first_partial_test=MONTH / 2 + offset,
        partial_coverage=0.6,
        partial_test_duration=1,
        partial_test_harm=0.001,
    )


def safety_loop():
    # A tenth of the transmitters' hidden failures, and a twentieth of the others, strike all three at once.
    sensors = KOutOfN(2, [channel(2.5e-7, 2.25e-6) for _ in range(3)], beta=0.1, beta_detected=0.05)
    valves = Parallel([valve(0), valve(100)])
    parts = {"sensors": sensors, "logic": channel(5e-8, 4.95e-6), "valves": valves}
    return Series(parts, title="High-pressure trip", time_unit="h")


model = safety_loop()
