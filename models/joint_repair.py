"""A main unit and a cold spare, repaired together once both have failed.

Example 5 of Cocozza-Thivent and Eymard's chapter on semi-Markov processes.
"""

from pdmpdsl import Component, Gamma, Mode, Weibull


class JointRepair(Component):
    on_main = Mode(initial=True)
    on_spare = Mode()
    in_repair = Mode()

    main_fails = on_main.to(on_spare, after=Weibull(shape=2, mean=2216))
    spare_fails = on_spare.to(in_repair, after=Weibull(shape=1.5, mean=1881))
    repair = in_repair.to(on_main, after=Gamma(shape=75, mean=150))

    up = ~in_repair
