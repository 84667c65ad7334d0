"""Voting channels that fail unseen, 2% of the time all together, and are tested once a year.

The measure "pfd" is the average probability of failure on demand.
"""

from pdmpdsl import Exponential, KOutOfN, ProofTested


def channel():
    return ProofTested(life=Exponential(rate=5e-6), test_interval=8760, repair=Exponential(mean=8))


one_out_of_two = KOutOfN(1, [channel(), channel()], beta=0.02)
two_out_of_three = KOutOfN(2, [channel(), channel(), channel()], beta=0.02)

model = two_out_of_three
