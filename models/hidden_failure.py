"""A main unit and a cold spare. One kind of failure goes unseen, so the spare is never started.

Example 4 of Cocozza-Thivent and Eymard's chapter on semi-Markov processes.
"""

from pdmpdsl import Component, LogNormal, Mode, Probability, Weibull


class HiddenFailure(Component):
    on_main = Mode(initial=True)
    on_spare = Mode()
    both_failed = Mode()
    unseen = Mode()

    main_fails = on_main.to(on_spare, after=Weibull(shape=1.5, mean=2000))
    main_fails_unseen = on_main.to(unseen, after=Weibull(shape=2, mean=10_000))
    main_repaired = on_spare.to(on_main, after=LogNormal(mean=102, cv=0.53))
    spare_fails = on_spare.to(both_failed, after=Weibull(shape=1.5, mean=1881))

    up = on_main | on_spare
    lost_unseen = Probability(unseen)
