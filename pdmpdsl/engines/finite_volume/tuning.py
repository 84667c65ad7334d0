"""The tuning constants of meshing and error control. They change cost and reported error, never the limit."""

# Ages: where the cells go
AGE_REACH = 40  # Horizons that an age axis spans: less lets the scheme's precursor run off its end.
UNREACHED_AGE = 20  # Horizons beyond which the last cell just keeps its hazard; lower is cheaper and cruder.
SURELY_OVER = 30  # A cumulative hazard that nothing survives; higher spends cells on tails that floats cannot see.
TAIL_START = 4  # Typical lives past which a long tail needs more depth in a limited time.
TAIL_DEPTH = 0.8  # More hazard for each e-fold of such a tail: cells against the bias of the last one.
PEAK_MASS = 0.15  # Caps a density at this mass over its narrowest decile; higher chases spikes with cells.
FIRST_DEPTH = 9  # The cumulative hazard at which the first mesh ends: cells against the error of the last one.
DEPTH_GROWTH = 1.25  # Its growth with each mesh, so that refinement tests the end too.
FIRST_CELL_HAZARD = 0.1  # The hazard that the first cell may hold: cells against accuracy at young ages.
SINGULAR_SHRINK = 0.25  # How that shrinks with each mesh if the law is singular at its start.
THINNEST_AFTER_SHIFT = 1e-7  # The narrowest first cell, as a share of a law's shift; narrower loses digits.
EVEN_CELLS_TO_DELAY = 4  # Cells spread evenly up to a fixed delay, whose front must arrive sharp.
EVEN_CELLS = 0.3  # The same with no delay; it only keeps cells from growing huge.
CELLS_BY_AGE = 0.55  # Cells for each e-fold of age. This and the next three trade unknowns for accuracy.
CELLS_BY_FALL = 0.7  # Cells for each unit of the root of the cumulative hazard.
HAZARD_BY_CELL = 60  # The most cumulative hazard in a cell far out in the tail.
CELLS_BY_PULSE = 1.6  # Cells for each width of a narrow peak on the way to it.
MEDIAN_HAZARD = 0.7  # About log 2: the cumulative hazard at a typical life.

# Variables: where the cells go
FIRST_CELLS = 4.0  # Cells of a span before any trial run has placed them.
FEWEST_CELLS = 1.2  # Cells of a span at least, before the factor of the mesh.
FEATURE_SAMPLES = 20_001  # Points at which a term is searched for bumps: time against the narrowest one found.
MARKS_BY_FEATURE = 8  # Points that trace each bump.
CELLS_BY_FEATURE = 1.5  # Cells for each bump: unknowns against how well it is resolved.
MOST_FEATURE_CELLS = 200  # The most cells for all the bumps of a span.
ENTRANCE_GRADING = 0.35  # The ratio of cells towards an end where point masses are released.
MOST_GRADES = 10  # Graded cells at an end other than 0; more would be too thin for floats.
SINGULAR_GRADING = 0.2  # The ratio of cells towards a singular end: smaller reaches deeper, in coarser steps.
MARGIN_PARTS = 5  # The outer one of so many parts of an unbounded range counts as escaped.
WIDENING = 0.12  # The share by which each mesh widens an unbounded range, to test its truncation.
WIDENING_CELLS = 0.04  # The share of cells added for that.
ROOM_BY_KINK = 0.2  # An edge this near a kink, in cells, gives way to it: no slivers, but less even cells.
MOST_KINKS = 40  # The most kinks of a law that get an edge each; with more, convergence is irregular.
MOST_HAZARD_STEPS = 3000  # Each step of a Hazard needs an edge, or its error goes unseen. More are left to simulation.

# Trial runs, which find where a variable goes
MOST_TRIALS = 24  # Time against the widest range that can be found.
TRIAL_CELLS = {1: 48, 2: 28, 3: 14}  # By the number of axes: the cost of a trial against its smearing.
FEWEST_TRIAL_CELLS = 8  # The same for more axes.
MOST_DOUBLINGS = {1: 3, 2: 1}  # By the number of axes, how often a trial's cells may be doubled.
RUNAWAY_SPILL = 1e-3  # Mass still beyond the range after the last trial that gets the model refused.
NEGLIGIBLE_IN_MEAN = 1e-14  # Mass left outside the range where a mean reads the variable.
NEGLIGIBLE_SHARE = 1e-4  # The same elsewhere, as a share of rtol: range against truncation.
HEAVY_SPILL = 1e-2  # Below this, a spill that does not halve is taken for smearing; above, ranges widen fast.
FAST_WIDENING = 8  # The factor on a range with a heavy spill: fewer trials, coarser ones.
SLOW_WIDENING = 3  # The factor on a range with a light spill.
TRIALS_FOR_RARE_SPANS = 6  # Trials after which a span with next to no mass stops growing.
SETTLED_NARROWING = 4  # A range that a trial narrows by less than this factor is settled.
TRIALS_FOR_NARROWING = 10  # Trials after which any range is.
TRIAL_TIMES = 17  # Times at which a trial looks: cost against missing a brief visit.
TRIAL_TOLERANCE = 1e-2  # Of a trial's time steps; it only has to place cells.
TRIAL_ATOM_TOLERANCE = 1e-3  # The same for its point masses.
EVEN_SHARE_OPEN = 0.1  # Of an unbounded span's cells, the share spread evenly: rare values against likely ones.
EVEN_SHARE = 0.4  # The same for a bounded span.
RANGE_SLACK = 1.25  # The range kept, over the range that the mass fills.
EMPTY_SHARE = 0.08  # The share of cells that also goes where no mass was found.
MOST_E_FOLDS = 25  # The most e-folds of density that earn cells.
BASE_CELLS = 3.5  # Cells of a span with an even density: unknowns against accuracy.
CELLS_BY_E_FOLD = 0.2  # More for each e-fold by which the density varies.
SHARING_POWER = 0.7  # Spans share a variable's cells by this power of their width; 0 gives each a full set.
LEAST_SHARE = 0.3  # The least share of a full set that a narrow span keeps.

# The sequence of meshes
USUAL_RTOL = 1e-4  # Each digit beyond this reaches one step deeper into ends and tails.
FIXED_ORDER_LINE = (3, 2.0)  # With order= given: the first density and its growth, on one axis.
FIXED_ORDER_GRID = (1.5, 1.5)  # The same on several axes, where cells cost more.
FRONT_BOOST = 1.1  # More cells on variables that fronts cross, to get past a plateau in the error.
FRONT_GROWTH_PLANE = 1.25  # Its growth over the first meshes, on two axes.
FRONT_GROWTH = 1.12  # The same on more.
SKIPS_COARSEST = 3e-4  # Below this rtol the coarsest mesh of several axes is not worth its time.

# The error: each of these trades a wider error for a smaller chance of one that is too narrow
FEW_TIMES = 8  # With fewer times than this, others near them are compared too.
ERROR_SPREAD = 0.25  # The share of a curve's largest error that each of its times has at least.
SLOWEST_RATIO = 0.85  # The slowest convergence that is summed as a geometric series.
ASSUMED_TREND = 0.15  # The ratio of successive changes, until three of them show it.
LEAST_TREND_IRREGULAR = 0.3  # The least ratio believed where convergence is irregular.
LEAST_TREND_OF_VALUE = 0.1  # The same for a single value.
LEAST_TREND_OF_CURVE = 0.03  # The same for a smooth curve, where luck is less likely.
SAFETY_IRREGULAR = 2.0  # The factor on the last change where convergence is irregular, and on a series.
SAFETY = 1.5  # The factor on the last change elsewhere.
NOTABLE_RISE = 1e-3  # A long-run value that rises by this share from mesh to mesh may be infinite.
STEADY_RISE = 0.7  # It is taken to be if each rise is this share of the one before.
SURE_OF_NEVER = 0.3  # Two meshes that agree this well on a chance of never arriving prove it.
SMEAR_UNKNOWNS = 1.5  # The width over which a mesh smears a kink, in unknowns.
ROUNDING = 4e-12  # What rounding leaves in any figure, as a share of its scale.
ROUNDING_BY_BURST = 1e-15  # More for each burst in which a pausing clock ages.
STEP_SHARE = 0.6  # Of their tolerance, what time steps are taken to leave.
VARYING_SHARE = 0.02  # Of rtol, for a bump in time that sets the same steps on every mesh.
RESET_QUADRATURE = 3e-9  # What the quadrature of a random reset leaves on any mesh.
PLATEAU_SHARE = 0.1  # Of rtol, for two meshes that agree on a wrong value.
STEADY_PASSAGE = 0.1  # A long run is doubted if the time to reach it changes by more than this share.
BEYOND_COUNTER = 100  # The mass beyond a counter's range over that on its last value.
BEYOND_MARGIN = 3  # The same for the margin of a variable.
LOST_IN_ROUNDING = 1e-13  # A value below this share of its largest term is zero for all we can tell.
FAULT_MASS = 1e-14  # The least probability of a faulty state that gets a model refused.
FAULT_AGREEMENT = 0.2  # How well two meshes must agree on it.

# Kinks at the times asked for
KINKS_BY_MESH = 6  # Times taken on after each mesh, and half the most in all; each adds 400 readings.
OVERRUN = 0.26  # How far past the last time a run may go, so that a window fits around it.
SUSPECT_OF_ALLOWED = 0.2  # A time is suspect if it changes by this share of the allowed error.
SUSPECT_OF_LARGEST = 0.03  # And by this share of the largest change.
FIT_GAIN = 0.5  # A fit replaces the plain value if it cuts the error to this share.
LEAST_SMEARS = 8  # The narrowest window, in smeared kinks: the bias of the fit against that of the mesh.

# Unbounded counters
RUNAWAY_REACH = 1000  # Values of a counter past which it may be running away: time against refusing a wide law.
RUNAWAY_MASS = 0.3  # The mass at the end of such a range that shows it.
ALL_AT_END = 0.999  # The mass at the end that shows it sooner.
RUNAWAY_UNKNOWNS = 30_000  # The unknowns from which that is enough.
FAR_TOO_NARROW = 0.01  # The mass at the end that makes the range grow four times instead of twice.
END_SHARE = 0.01  # Of the allowed error, the mass that may stand at the end.
HOPELESS_END_SHARE = 1e-8  # Of rtol, a mass at the end too small to explain a miss.
WIDENING_GAIN = 0.7  # Widening goes on even so while it cuts the error to this share.
