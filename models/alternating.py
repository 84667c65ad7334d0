"""One repairable unit, under seven pairs of laws.

S1-S3 are the examples of Cocozza-Thivent and Eymard (2004), and S4-S6 those of their chapter on semi-Markov processes.
S9 has a failure rate that is infinite at age zero.
"""

from pdmpdsl import Component, Gamma, LogNormal, Mode, Parameter, Weibull


class Alternating(Component):
    up_time = Parameter()
    down_time = Parameter()

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, after=up_time)
    repair = down.to(up, after=down_time)


S1 = Alternating(up_time=Gamma(shape=10, scale=1), down_time=LogNormal(mu=0, sigma=1))
S2 = Alternating(up_time=LogNormal(mu=1, sigma=1), down_time=Weibull(shape=4, scale=1))
S3 = Alternating(up_time=Weibull(shape=2, scale=1000), down_time=Weibull(shape=4, scale=1))
S4 = Alternating(up_time=Weibull(shape=3, mean=1000), down_time=Weibull(shape=3.5, mean=600))
S5 = Alternating(up_time=Weibull(shape=3, mean=1000), down_time=Weibull(shape=3.5, mean=6))
S6 = Alternating(up_time=Weibull(shape=2, mean=886), down_time=Weibull(shape=1.5, mean=0.903))
S9 = Alternating(up_time=Weibull(shape=0.5, scale=500), down_time=LogNormal(mu=2, sigma=0.8))

model = S1
