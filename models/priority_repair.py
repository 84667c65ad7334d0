"""Sixteen different units, of which fourteen must work.

Two crews serve the failed units that come first in the list, and drop a repair for a more urgent one.
"""

from pdmpdsl import Crew, Exponential, KOutOfN, Unit


def bank(k=14, n=16):
    paces = [1 + i / 16 for i in range(n)]
    units = [Unit(life=Exponential(rate=0.001 * pace), repair=Exponential(rate=0.1 * pace)) for pace in paces]
    return KOutOfN(k, units, crews=Crew(2, priority=True, preemptive=True))


model = R5 = bank()
