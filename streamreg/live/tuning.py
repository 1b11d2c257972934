"""The detector's constants."""

import numpy as np

SHORTEST_REFERENCE = 5
SPIKE_STEPS = 4.0
ROUNDING = 1e-13
PERFECT_FIT = 1e-6
LEAP_REACH = 2.0
WANDER_SPANS = (4, 16, 64)
ALREADY_OVER = 3.0
FREEDOM = 8.0
SCALE_PER_DEVIATION = 0.9
RESOLUTION_FLOOR = 0.3
RATIO_CAP = 6.0
LONGEST_MEMORY = 600.0
SHORTEST_STAY = 8
LESSON_GAP = 1536
FIRST_REFIT = 192
REFIT_AFTER_NEWS = 96
FIRST_GAP = 256
LONGEST_GAP = 65536
REBUILD_ROWS = 128
SURE_ODDS = 19.0
SETTLING_ROWS = 20
LARGEST_VALUE = 1e150
K = np.zeros(40)
for i, v in {
    0: 5,
    1: 0.15,
    2: 7,
    3: 4,
    4: 40,
    5: 3,
    6: 4,
    7: 2,
    8: 1.5,
    9: 1,
    10: 14,
    11: 0.5,
    12: 0.5,
    13: 5,
    14: 3,
    15: 0.5,
    16: 4,
    17: 4000,
    18: 2,
    19: 3.5,
    20: 11.5,
    21: 5,
    22: 5.5,
    23: 0.4,
    24: 3,
    25: 24,
    26: 20,
    27: 2,
    28: 8,
    29: 0,
    30: 100,
    31: 2,
    32: 0.8,
    33: 0.95,
}.items():
    K[i] = v
CONVERGED = 0.5
SAME_REGIME = 0.04
SPLIT_SPAN = 16
SPLIT_WANDER = 1.7
MOST_LEAVING = 0.05
EM_ITERATIONS = 3
SAME_DISTRIBUTION = 0.25
GUIDE_CAP = 5.0
LONGEST_LEAD = 2048
BACK_OFF = 4
