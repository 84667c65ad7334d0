"""A pump that runs for about 886 hours and is repaired in about one."""

from pdmpdsl import Component, Mode, Parameter, Weibull


class Pump(Component):
    life = Parameter(Weibull(shape=2, mean=886))

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, after=life)
    repair = down.to(up, after=Weibull(shape=1.5, mean=0.903))
