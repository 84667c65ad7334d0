"""Two processors with imperfect coverage (Heimann, Mittal and Trivedi 1989).

A covered failure needs only a short reconfiguration. An uncovered one needs a reboot.
"""

from pdmpdsl import Component, MeanTimeTo, Mode, Parameter


class TwoProcessors(Component):
    failure_rate = Parameter(1 / 5000)
    coverage = Parameter(0.9, bounds=(0, 1))
    repair_rate = Parameter(0.25)

    two = Mode(initial=True)
    reconfiguring = Mode()
    rebooting = Mode()
    one = Mode()
    none = Mode()

    first_fails = two.to({reconfiguring: coverage, rebooting: 1 - coverage}, rate=2 * failure_rate)
    reconfigure = reconfiguring.to(one, rate=120)
    reboot = rebooting.to(one, rate=6)
    second_fails = one.to(none, rate=failure_rate)
    repair_first = none.to(one, rate=repair_rate)
    repair_second = one.to(two, rate=repair_rate)

    up = two | one
    time_to_outage = MeanTimeTo(rebooting | none)


model = R7 = TwoProcessors()
