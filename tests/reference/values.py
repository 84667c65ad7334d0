"""The values of terms and the draws of laws, for the reference interpreter. Nothing here comes from the engines.

A value comes with its slope along the flow. On a threshold, the slope says on which side the state is about to be.
"""

import bisect
import math
from statistics import NormalDist

from scipy import special

CLOSE = 1e-9
SMOOTH = {
    "exp": (math.exp, math.exp),
    "log": (math.log, lambda x: 1 / x),
    "sin": (math.sin, math.cos),
    "cos": (math.cos, lambda x: -math.sin(x)),
}


def sign(x):
    return int(x > 0) - int(x < 0)


class Reader:
    """Reads terms in one state. `leaves` gives the value and slope of each leaf but the modes.

    `wait` becomes the time until the first comparison or step that was read changes, if the slopes last.
    """

    def __init__(self, modes, leaves, random=None):
        self.modes, self.leaves, self.random = modes, leaves, random
        self.wait = math.inf

    def value(self, term):
        return self.read(term)[0]

    def side(self, x, level):
        gap, slope = x[0] - level[0], x[1] - level[1]
        if abs(gap) <= CLOSE * max(1, abs(x[0])):
            return sign(slope) * (abs(slope) > CLOSE)
        if gap * slope < 0:
            self.wait = min(self.wait, -gap / slope)
        return sign(gap)

    def floor(self, x):
        nearest = round(x[0])
        whole = nearest - (self.side(x, (nearest, 0)) < 0)
        self.side(x, (whole, 0))
        self.side(x, (whole + 1, 0))
        return whole

    def read(self, term):
        op = term.op
        if op == "const":
            return term.value, 0
        if op == "mode":
            return self.modes[term.value[0]] == term.value[1], 0
        if op == "law":
            return life(term, self, -math.inf), 0
        if not term.args:
            return self.leaves[term.value or op]
        if op == "where":
            return self.read(term.args[1 if self.value(term.args[0]) else 2])
        args = [self.read(arg) for arg in term.args]
        if op in ("lt", "le", "eq"):
            side = self.side(*args)
            return {"lt": side < 0, "le": side <= 0, "eq": side == 0}[op], 0
        if op in ("and", "or", "not"):
            truths = [bool(value) for value, _ in args]
            return all(truths) if op == "and" else any(truths) if op == "or" else not truths[0], 0
        if op == "table":
            return self.table(term.value, args[0])
        return self.call(term.value, *args) if op == "call" else arithmetic(op, args)

    def call(self, function, x, y=None):
        if function in SMOOTH:
            return SMOOTH[function][0](x[0]), SMOOTH[function][1](x[0]) * x[1]
        if function in ("Min", "Max"):
            return x if (self.side(x, y) < 0) == (function == "Min") else y
        if function == "Mod":
            whole = self.floor(arithmetic("div", [x, y]))
            return x[0] - whole * y[0], x[1] - whole * y[1]
        if function in ("floor", "ceiling"):
            return self.floor(x) if function == "floor" else -self.floor((-x[0], -x[1])), 0
        side = self.side(x, (0, 0))
        return {"sign": (side, 0), "Abs": (side * x[0], side * x[1])}[function]

    def table(self, table, x):
        points, values = table.points.tolist(), table.values.tolist()
        if table.period < math.inf:
            phase = self.call("Mod", (x[0] - points[0], x[1]), (table.period, 0))
            x, points, values = (points[0] + phase[0], phase[1]), [*points, points[0] + table.period], values * 2
        near = bisect.bisect(points, x[0])
        first = max(near - 2, 0)
        passed = first + sum(self.side(x, (point, 0)) >= 0 for point in points[first : near + 2])
        if not table.is_linear or passed in (0, len(points)):
            return values[max(passed - 1, 0)], 0
        slope = (values[passed] - values[passed - 1]) / (points[passed] - points[passed - 1])
        return values[passed - 1] + slope * (x[0] - points[passed - 1]), slope * x[1]


def arithmetic(op, args):
    x, dx = args[0]
    for y, dy in args[1:]:
        if op == "add":
            x, dx = x + y, dx + dy
        elif op == "mul":
            x, dx = x * y, dx * y + x * dy
        elif op == "div":
            x, dx = x / y, (dx - x / y * dy) / y
        else:
            x, dx = x**y, (y * x ** (y - 1) * dx if dx and x else 0) + (x**y * math.log(x) * dy if dy else 0)
    return x, dx


def life(law, reader, age):
    """A draw from a law, given that it exceeds `age`."""
    survival, inverse = _survival(law.value, dict(zip(law.value.keywords, map(reader.value, law.args), strict=True)))
    return inverse(survival(age) * (1 - reader.random.random()))


def _survival(form, given):
    """The survival function of a law, and its inverse."""
    if form.family == "Scipy":
        return form.data.sf, form.data.isf
    if form.family == "Uniform":
        low, high = given["low"], given["high"]
        return lambda x: min((high - x) / (high - low), 1), lambda p: high - p * (high - low)
    if form.family == "LogNormal":
        normal = NormalDist(given["mu"], given["sigma"])
        return lambda x: 1 - normal.cdf(math.log(x)) if x > 0 else 1, lambda p: math.exp(normal.inv_cdf(1 - p))
    shape = given.get("shape", 1)
    if form.family == "Gamma":
        scale = given.get("scale") or given["mean"] / shape
        return lambda x: special.gammaincc(shape, max(x, 0) / scale), lambda p: scale * special.gammainccinv(shape, p)
    assert form.family in ("Weibull", "Exponential"), f"the reference has no {form.family} law"
    scale = given.get("scale") or (given.get("mean") or 1 / given["rate"]) / math.gamma(1 + 1 / shape)
    return lambda x: math.exp(-((max(x, 0) / scale) ** shape)), lambda p: scale * (-math.log(p)) ** (1 / shape)
