"""A unit whose failures stay hidden until a periodic test, and are then slowly repaired (from SCRAM's tests)."""

from pdmpdsl import Exponential, ProofTested

model = H4 = ProofTested(
    life=Exponential(rate=7e-4),
    first_test=4740,
    test_interval=4020,
    repair=Exponential(rate=4e-4),
)
