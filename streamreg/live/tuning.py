"""The detector's constants. docs/detection.md says how they were chosen.

Evidence is in nats, and lengths are in rows that had a value. No constant depends on a stream's
units. Changing one changes the alerts, so measure with `make quality` before and after.
"""

# The alert rule.
THRESHOLD = 11.3  # the evidence that an alert takes at the false-alert rate below
THRESHOLD_RATE = 1e-5
SCREEN_MARGIN = 4.8  # the screen asks for a review this far under the threshold
WARNING_MARGIN = 4.0
SCREEN_SETBACK = 0.8  # after a review, the share of its shortfall that the screen must make up
FIRST_ALERT = 28  # no stream alerts before this position
YOUTH_REBATE = 0.75  # times log(YOUTH / position): a young stream has had few chances to err
YOUTH = 500.0
INFANCY = 40.0  # the rebate grows no further below this position
SHORTEST_STAY = 8  # that can be tested, or learned from
SHORTEST_REFERENCE = 5
LONGEST_CHANGE = 130  # how far back a review looks for the start of a change
LESSON_GAP = 1536  # the longest time between reviews
SURE_ODDS = 19.0
FADING = 4000.0  # what a channel has learned of its stream fades over this many rows

# The predictor. Prices are in log likelihood.
SPIKE_STEPS = 4.0  # a value this many typical steps from its neighbours is a spike
FLAT_ROWS = 24  # a line that is flat for so long has no autocorrelation to hide a step in
ROWS_PER_LAG = 40
FIRST_LAG_PRICE = 8.0
FIRST_LAG_PRICE_PER_ROW = 0.15  # a short stay pays less, or it could never show its memory
LAG_PRICE = 4.3
TREND_PRICE = 12.0
STEP_PRICE_TO_TREND = 6.7
STEP_PRICE_TO_LAGS = 7.0
STEP_REFERENCE = 100.0  # a step counts in full once this many rows precede it
STRAY = 2.2  # standard errors that the fit may lie from that of the earlier rows
STRAY_WIDENING = 8.0  # over the degrees of freedom, as in Student's t
FREE_FIT = 10.0  # with fewer degrees of freedom than this, the earlier fit binds less
PULL_HEAD_START = 50.0  # rows added to a stay when its pull to the mean is judged
PULL_DOUBTED = 2.6  # standard errors at which that pull starts to be believed
PULL_RAMP = 2.0  # and how many more it takes to be believed in full

# The evidence for a change.
TYPICAL_EVIDENCE = 0.5  # per row, of a change of one spread
LARGE_CHANGE_PRICE = 7.0  # the most that a change pays for being far larger than that
SMALL_CHANGE_PRICE = 3.0
SPREAD_PRICE = 1.6
WALK_SPREAD_PRICE = 5.0  # more, in a random walk, whose steps come in bursts
DRIFT_MARGIN = 5.4  # by how much a step must beat a straight line
CLEAR_STEP = 12.0  # with this much more in hand, the line soon stops limiting the evidence
SHORT_CHANGE = 16  # up to this length, a record move adds to the evidence
RECORD_MOVE = 4.3  # per log of the record
RECORD_RESIDUAL = 10.0
RECORD_RESIDUAL_CAP = 3.5
ONSET_CAP = 3.0  # normal scores: the largest first residual that a step is expected to make
ONSET_WEIGHT = 1.2
ONSET_PRICE = 0.7
WALK_ONSET_PRICE = 2.5  # more in a random walk, where every shock lasts
ALREADY_OVER = 3.0  # this much evidence against, in the latest rows, ends a case
RATIO_CAP = 6.0  # the most that one row can say

# Wander.
WANDER_SPANS = (4, 16, 64)
WANDER_DOUBTED = 3.9  # standard errors; it is believed in full at one more
WANDER_MARGIN = 0.4  # standard errors added to a wander that is believed
WANDER_GROWTH = 0.8  # beyond the span it was measured at
WANDER_ROWS = 180  # a stay without an alert teaches wander from this length on
HARMLESS_EPISODE = 11.0  # an episode with more evidence, that came to nothing, is a precedent
MOST_INFLATION = 50.0
SPREAD_INFLATION = 1.3  # the most for a spread, plus the next times the persistence
SPREAD_INFLATION_BY_MEMORY = 2.5
UNPROVEN_MEMORY = 0.9  # the power at which a young stay owes the stream's known autocorrelation
PROVEN_MEMORY = 250.0  # rows after which it owes none

# Leaps.
LEAP_REACH = 2.0  # times the furthest residual so far: a review follows
USUAL_LEAP = 2.4  # in typical steps, the least that is taken as a stream's largest leap
STEP_AS_LEAP = 0.5  # what a step that did not last counts for
LEAP_TAIL = 3.4  # the exponent of the leaps' power law
LEAP_DOUBT = 7.0
LARGE_STEP = 1.8  # typical steps: a shift this large is placed by least squares
WEAK_MEMORY = 0.6  # unless the persistence is above this
SHARP_STEP = 1.5  # times the mean step after it: a jump that fixes the start of a change

# Relevance.
RELEVANT = 0.63  # deviations: a smaller change pays a share of the toll
SMALL_TOLL = 20.0
SPREAD_AS_LEVEL = 1.35
DWARFED = 0.4  # a change under this share of the largest so far pays, per log of the ratio:
DWARFED_TOLL = 11.0
MOST_DWARFED = 2.0

# Unrest: alerts that lead nowhere known, or follow one another closely, make the next one dearer.
UNREST_OF_NEWS = 0.1
UNREST_OF_HASTE = 0.9
HASTY_STAY = 30.0
UNREST_FADING = 1300.0
UNREST_ALLOWED = 1.1
UNREST_ALLOWED_TO_FILTER = 2.1
UNREST_DOUBT = 0.65
BLAMED = 7.4  # a channel this close to the threshold shares in an alert's unrest
CHANGED = 5.0  # and one this close starts a new reference
BURST = 20.0  # a regime whose stays are shorter on average is a burst
BURST_PATIENCE = 1.5

# Known regimes.
FILTER_LENIENCE = 0.1  # the filter may propose ten times as often as false alerts are allowed
RETURN_REBATE = 1.5  # off the threshold for a regime seen once
REBATE_PER_VISIT = 1.45
MOST_REBATE = 8.0
VISIT_ROWS = 100.0  # shorter visits count in part
REBATE_ROWS = 600.0  # the rebate shrinks as a stay outlasts this
REFIT_REBATE = 0.7  # for a regime that only a refit has seen
NEWS_REBATE = 1.5  # the most that the filter's word is worth for a regime never seen
RENAMING_ROWS = 24  # a stay this young may have been given the wrong name
OUTSHINING = 8.0
NEW_REGIME_PRICE = 5.0
FEW_ROWS_PRICE = 6.0  # more, over the number of rows
MISFIT_CAP = 8.0  # the most that one row can say against a known regime
MODEL_FAVOUR = 10.0  # the head start of the regime that a trusted model names
SURE_NAME = 0.95
NAMING_ROWS = 8  # how long an alert may wait for its regime's name to be that sure

# The built-in model.
FREEDOM = 12.0
RESOLUTION_FLOOR = 0.3  # the least scale, in smallest steps between values
LONGEST_MEMORY = 600.0  # the most rows that a regime's past counts for

# Refits.
FIRST_REFIT = 192
REFIT_AFTER_NEWS = 96
FIRST_GAP = 256
BACK_OFF = 4  # the gap grows by this factor after a refit that reshaped nothing
LONGEST_GAP = 65536
LONGEST_LEAD = 2048  # from a refit's request to its swap
REBUILD_ROWS = 128  # that the filter is run over again after a swap
EM_ITERATIONS = 3
CONVERGED = 0.5  # log likelihood
SAME_REGIME = 0.04  # divergence per row under which two regimes may merge
SPLIT_SPAN = 16
SPLIT_WANDER = 1.7  # over that span, above which a regime may split
MOST_LEAVING = 0.05  # a regime that is left more often is no regime

# Fitted models as guides.
SAME_DISTRIBUTION = 0.25
GUIDE_CAP = 5.0
SETTLING_ROWS = 20

# Floating point.
ROUNDING = 1e-13
PERFECT_FIT = 1e-6
LARGEST_VALUE = 1e150
