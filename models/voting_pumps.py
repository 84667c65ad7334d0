"""Three pumps, of which two must run. `R1` has a crew for each, and `R2` one for all, first come first served."""

from pdmpdsl import KOutOfN, LogNormal, Unit, Weibull


def pump():
    return Unit(life=Weibull(shape=2, scale=1000), repair=LogNormal(mu=2, sigma=0.8))


R1 = KOutOfN(2, [pump(), pump(), pump()])
R2 = KOutOfN(2, [pump(), pump(), pump()], crews=1)

model = R2
