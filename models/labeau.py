"""Two coupled variables that grow at rates set by three successive modes.

The benchmark of Labeau (1996), as solved by Cocozza-Thivent, Eymard and Mercier (2006).
"""

from pdmpdsl import Component, Flow, Mean, Mode, Probability, Variable


class Labeau(Component):
    x1 = Variable(initial=1)
    x2 = Variable(initial=1)

    first = Mode(initial=True)
    second = Mode()
    third = Mode()

    degrade = first.to(second, rate=0.5)
    degrade_again = second.to(third, rate=0.3)

    x1_grows = Flow(x1, (1.5 * first + second + 0.75 * third) * x1)
    x2_grows = Flow(x2, (0.5 * first + 0.25 * second + 0.5 * third) * x2)
    x1_feeds_x2 = Flow(x2, (first + 0.75 * second) * x1)

    in_first = Probability(first)
    in_second = Probability(second)
    in_third = Probability(third)
    x1_in_third = Mean(x1 * third)
    x2_in_third = Mean(x2 * third)
