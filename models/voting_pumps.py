"""Three pumps, of which two must run: with a crew for each (R1), or one crew for all, first come first served (R2)."""

from pdmpdsl import KOutOfN, LogNormal, Unit, Weibull


def pump():
    return Unit(life=Weibull(shape=2, scale=1000), repair=LogNormal(mu=2, sigma=0.8))


R1 = KOutOfN(2, [pump(), pump(), pump()])
R2 = KOutOfN(2, [pump(), pump(), pump()], crews=1)

model = R2
