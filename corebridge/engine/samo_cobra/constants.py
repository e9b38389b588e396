"""The tuned numbers of the method, each with its reason. Distances are measured in the unit cube."""

# The first designs
NEAR_SUCCESS = 0.5  # how far from a successful design to sample while too few have succeeded to fit a model
WARM_UP = 3  # times (variables + 1) designs take only steps, since the early models' errors spread them enough

# The trust region
FIRST_RADIUS = 0.7  # most of a space of two or three variables, but a small part of one of twenty
LEAST_RADIUS = 0.2  # shorter steps are still taken where the models ask for them; forcing them would only fit noise
GROWTH, SHRINKAGE = 1.3, 0.85  # the radius holds steady when two steps in five succeed
SUCCESS = 0.25  # a step succeeds if it gains this share of what was predicted, as is usual for trust regions
FEW_VALUES = 8  # a variable with no more values than this is not confined, since one step would leave the region
ANCHORS = 8  # a smaller front is made up to this many designs with the next best, so that one does not decide alone

# The kinds of move
MOVES = {  # the least share of the proposals, and the reward that is assumed at first
    "step": (0.2, 0.4),  # usually gains most, so it leads until another move proves better
    "mutation": (0.05, 0.2),  # keeps what no model can explain, such as the effect of ripples and jumps
    "probe": (0.08, 0.1),  # corrects a wrong first impression of a variable
}
MUTATION_OPTIMISM = 1.0  # standard deviations; without any, a mutation would only repeat what a step finds
MEMORY = 0.9  # a move's record fades by this factor with each new result of it
PREFERENCE = 3  # the other proposals are shared by this power of the rewards, so that a clear winner gets most
CROSSOVER = 0.4  # of mutations copy values from another good design, which spreads a find along the front
PROBE_GAP, STALLED_PROBE_GAP = 0.12, 0.03  # the narrowest gap among a variable's values that is worth a simulation
FRONT_EXTENT = 0.2  # a variable that varies by more along the front may cross a gap in it
FRONT_PROBE_WEIGHT = 3.0  # so probes prefer it by this factor
STALLED = 3  # batches without any improvement, as in the papers

# Restarts
PATIENCE = 5  # times (variables + 1) designs: enough for a few fresh estimates of every slope
PATIENCE_BATCHES = 6  # at least, since the designs of one batch do not learn from each other
PATIENCE_SHARE = 0.25  # of the history at least, since the gains of a long search come more slowly
REVIEWS = 5  # of convergence within the patience; each costs a hypervolume estimate
LEAST_SAFE_SHARE = 0.1  # of the space; a smaller region in which the solver works has little room for a second optimum
RESTART_POOL = 500  # random designs from which that share is estimated, to about a hundredth
LEAST_GAIN = 0.005  # a search that gains less than this share in that time has converged
FIRST_LEAST_GAIN = 0.02  # for the first restart, if the budget can repeat the search; a local front gains slowly too
AMPLE_BUDGET = 6  # times the patience at least: enough for a restart to converge, and for the main search afterwards

# The models
CAPACITY = (120, 4, 400)  # designs in a fit: a base, more for each variable, and a limit. The cost is cubic in them
TUNING_DESIGNS = (110, 140, 4)  # the least, the usual most, and the least for each variable; fewer look like noise
RESELECT_GROWTH, RESELECT_DESIGNS = 1.2, 32  # models are chosen again after this growth, or this many designs
EARLY_RESELECT = (4, 1.1)  # up to so many times the first sample, after this growth: the first choices are often wrong
LATEST_SHARE, LEAST_LATEST = 0.2, 10  # the share of the history, and the least number, of the latest designs in focus
FRESH_GROWTH = 1.7  # of the history before a model is tuned from scratch again, which is six times the work
FRESH_WORK = 3 * 140**2  # the squared tuning designs of those models in one proposal, so that none takes seconds
COLD_STEPS, WARM_STEPS = (10, 20), 8  # of tuning: on each scale and then on the better; and from the last shape
RIDGE_DIRECTIONS = 3  # weighted sums of the variables that a tuned model may take as further inputs
RIDGE_PENALTY = 0.7  # the log-likelihood that each of their weights must earn; chance gives about half of it
MOST_TUNED = 12  # outputs with a tuned model, which bounds the time of a proposal
MOST_CHAINED_INPUTS = 5  # with more, the outputs that the objectives read are no simpler than the variables
MOST_INFORMING_CONSTRAINTS = 6  # more would swamp the variables among a model's inputs
LEAST_RATIO_FOR_LOG = 1.3  # of a variable's bounds; below it a logarithm is nearly a straight line
WEIGHT_OUT_OF_FOCUS = 0.15  # in a model's error: small, but enough to rule out one that is wild away from the front
FAR_VALUE = 5.0  # spreads from the values in focus; beyond it errors count as relative, or a few huge values decide
LEAST_SPREAD = 1 / 30  # of the spread among the first designs, so that errors do not seem to grow as designs cluster
DEVIATION_PER_ERROR = 1.4  # times the mean absolute error: 1.25 for a normal distribution, and a little for its tails
CHAIN_LEAD = 0.7  # a model through the objectives must have at most this share of the error, as it inherits theirs
CHAIN_ERROR_WEIGHT = 0.5  # errors that agree with those of the objectives do less harm than independent ones
CRITICAL = (3.0, 0.03)  # an output matters if so many times its error decides the feasibility of this share
SHARED_MODEL_ERROR = 3.0  # an output that does not matter accepts this many times the error, to save a fit
EXACT = 1e-6  # an error this small, relative to the output's spread, is rounding

# Difficult outputs
EXAMPLES = 8  # designs on which the shape of a formula is tested, so that no coincidence decides
SHARED_LIMIT = 3  # designs with exactly the same least value of an output show that it cannot go lower
FLOOR_TEST = 9  # one batch in so many ignores such a limit of an objective, in case it is false
CUT_TOLERANCE = 0.1  # spreads: a constraint's limit so near to such a value leaves a model no room for its errors
ERROR_CODE_GAP = 1000.0  # times the range of the other values: no physical value repeats exactly so far from them
OUTLIER_SHARE, OUTLIER_LOG_SHARE = 0.9, 0.6  # of an output's bending; a long tail has a small share on the log scale
OUTLIER_ERROR = 5.0  # spreads at least, since a smaller error does the fit little harm
FAILURE_ALLOWANCE = 0.5  # in log-odds above the safest of the best designs, so that there is room around it
FAILURE_DESIGNS = 200  # in the fit of the classifier of failures, which is repeated for every proposal

# The margins of constraints: the factor after a design that meets one, and the limits
MARGINS = {"errors": (0.96, (0.7, 8.0)), "papers": (0.9, (1e-4, 50.0))}  # 0.96 lets three designs in ten violate
WIDENING = 1.1  # after a design that breaks it, as in the papers
EQUALITY_WIDTH = 0.05  # two opposite limits that leave less of the range than this are treated as an equality
CORRECTED_DESIGNS = 16  # the latest, of which one is moved onto an equality; older ones have had their turn
PAPERS_MARGIN = 0.01  # of a constraint's range

# The search on the models
BORDER = 0.5  # all beyond the front's worst values counts as much as this share of its extent
SHORTFALL_WEIGHT = 50.0  # among designs without a gain, nearness to the front outweighs the chance of being feasible
CLEARANCES = (0.05, 0.5)  # of a running design's distance from the results: if the front shows its worth, and if not
LEAST_STEPS = (1e-6, 1e-4)  # with one objective, where the last digits count, and with several
LEAST_STEP_GROWTH, LEAST_STEP_LIMIT = 3.0, 0.01  # for each batch without a gain, since such steps then teach nothing
CANDIDATES = 144  # points that start a search, or that a mutation or a probe is picked from
POPULATION, GENERATIONS = 48, 4  # few suffice, since each search starts from the last population
POLISH_STEPS = 6  # of SLSQP
MOST_EFFORT, FULL_EFFORT_DESIGNS = 2.0, 60  # a factor on these numbers up to so many designs, and for equalities
