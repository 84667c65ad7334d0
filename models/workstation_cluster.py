"""Two groups of N workstations, each behind a switch, joined by a backbone (Haverkort, Hermanns and Katoen 2000).

One repairer, when idle, picks at random among the groups that hold a failed item, and restores one item.
"""

from pdmpdsl import Component, Jump, Mode, Parameter, Probability, Reached, Variable


class Group(Component):
    """Like items, of which only the number that work is kept."""

    size = Parameter(1, bounds=(1, None), integer=True)
    failure_rate = Parameter()
    repair_rate = Parameter()
    repairer_idle = Parameter()

    working = Variable(initial=size, bounds=(0, size))
    unattended = Mode(initial=True)
    attended = Mode()

    fail = Jump(rate=working * failure_rate, reset={working: working - 1})
    pick = unattended.to(attended, rate=10, guard=repairer_idle & (working < size))
    restore = attended.to(unattended, rate=repair_rate, reset={working: working + 1})

    up = working > 0


def idle(cluster):
    return cluster.idle


class Cluster(Component):
    n = Parameter(2, bounds=(1, None), integer=True)

    left = Group(size=n, failure_rate=1 / 500, repair_rate=2, repairer_idle=idle)
    right = Group(size=n, failure_rate=1 / 500, repair_rate=2, repairer_idle=idle)
    left_switch = Group(failure_rate=1 / 4000, repair_rate=0.25, repairer_idle=idle)
    right_switch = Group(failure_rate=1 / 4000, repair_rate=0.25, repairer_idle=idle)
    backbone = Group(failure_rate=1 / 5000, repair_rate=0.125, repairer_idle=idle)

    idle = ~(left.attended | right.attended | left_switch.attended | right_switch.attended | backbone.attended)

    def serves(self, level):
        left = self.left.working * self.left_switch.up
        right = self.right.working * self.right_switch.up
        return (left >= level) | (right >= level) | (self.backbone.up & (left + right >= level))

    up = lambda self: self.serves(self.n)
    premium = Probability(up)
    below_minimum = Reached(lambda self: ~self.serves(3 * self.n // 4))


model = R8 = Cluster(n=2)
