"""A leaking store, fed by a source that switches on and off at random."""

from pdmpdsl import Component, Flow, Mean, Mode, Parameter, Probability, Variable


class OnOffSource(Component):
    leak = Parameter(0.06)
    switching = Parameter(0.01)
    x = Variable(initial=0)

    on = Mode(initial=True)
    off = Mode()

    stop = on.to(off, rate=switching)
    start = off.to(on, rate=switching)
    balance = Flow(x, on - leak * x)

    mean = Mean(x)
    mean_square = Mean(x**2)
    low = Probability(leak * x <= 0.25)
