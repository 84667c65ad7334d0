"""A running pump and a cold spare, with one crew: `R3`. `R4` has quick repairs, and an unavailability below 1e-9."""

from pdmpdsl import LogNormal, Standby, Unit, Weibull


def pair(life, repair):
    return Standby([Unit(life=life, repair=repair), Unit(life=life, repair=repair)], crews=1)


R3 = pair(life=Weibull(shape=2, scale=1000), repair=LogNormal(mu=3, sigma=1))
R4 = pair(life=Weibull(shape=2, mean=886), repair=Weibull(shape=1.5, mean=0.903))

model = R3
