"""A wearing part that is replaced at a set age, since a planned stop is much shorter than a breakdown."""

from pdmpdsl import Exponential, Unit, Weibull

model = R6 = Unit(
    life=Weibull(shape=3, scale=1000),
    repair=Exponential(mean=48),
    replace_at=500,
    replacement=Exponential(mean=6),
)
