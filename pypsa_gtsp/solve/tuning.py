"""The numbers that tune the engines, and the switches of the short cuts. None of them changes an optimum."""

SHORTCUTS = {
    "angle_form",
    "batches",
    "column_pinning",
    "column_screening",
    "decoupled_start",
    "model_reuse",
    "neighbourhood_search",
    "piecewise_quadratic",
}
"""The modules of `shortcuts` that are in use. A test may take any of them out."""

# Lazy rows. Most violated rows mend themselves once the worst are in, and every row added is dense.
DENSE_ROWS_PER_FRAME_AND_ROUND = 20
# A slack row stays for so many solves: briefly while rows are dear, and long while they are few and cheap.
SHORT_STAY, LONG_STAY, MOST_CHEAP_ROWS = 6, 1000, 130
# Dropping rows costs the solver its factorisation, so it waits until there are many.
FEWEST_ROWS_TO_DROP = 20
# Up to this size, one frame's solve takes less time than the work around it.
MOST_ENTRIES_OF_A_LIGHT_BLOCK = 300_000
# Up to so many columns, one warm block is solved again faster than its frames one by one.
MOST_LINEAR_COLUMNS_UNSPLIT, MOST_QUADRATIC_COLUMNS_UNSPLIT = 30_000, 20_000
# After any new row, steepest edge computes every row's weight anew. Beyond so many, Devex is faster.
MOST_ROWS_FOR_STEEPEST_EDGE = 1000
# Presolve removes most of a program whose integers are fixed. From this size on, that beats a warm start.
FEWEST_COLUMNS_TO_PRESOLVE = 20_000
# HiGHS takes changed coefficients one by one. Beyond so many, it is faster to start afresh.
MOST_ENTRIES_TO_CHANGE = 2000
# PIQP takes seconds once rows times entries pass this. Such a program is worth a process that can be stopped.
LARGEST_SIZE_WITHOUT_A_STOP = 1e8

# Angle form. It is faster than so many dense rows: those that are in, and this share of the violated.
MOST_DENSE_ROWS_PER_FRAME, SHARE_THAT_STAYS = 200, 0.3

# Batches. A longer one misses the cache, and a shorter one saves nothing.
MOST_CASES, FEWEST_CASES = 32, 6
# A case that fails is solved twice, so below this share a batch saves nothing.
LEAST_SHARE_SOLVED = 0.6
# Frames solved one by one find the rows and columns that the next batch will need.
FRAMES_TO_LEARN_FROM = 24

# Column pinning. A column so many typical prices from its margin, such as load shedding, seldom moves.
FAR_FROM_MARGIN, FEWEST_COLUMNS_TO_PIN = 3.0, 200

# Column screening. With fewer entries in the lazy rows, HiGHS is fast on all columns.
FEWEST_ENTRIES_TO_SCREEN = 10_000
# Shares of all columns: those that are free at first beside the basic ones, and the most that repay it.
FIRST_FREE_SHARE, LARGEST_FREE_SHARE = 0.06, 0.6
# A dual ray names many columns, of which the cheapest few mostly do.
MOST_COLUMNS_PER_RAY = 100

# Neighbourhood search. With fewer integers the whole search is quick.
FEWEST_INTEGERS_FOR_HEURISTICS = 1000
# Shares of the time that is left. The whole search, which alone raises the bound, gets the rest.
SHARE_OF_ONE_NEIGHBOURHOOD, SHARE_OF_ALL_NEIGHBOURHOODS = 0.2, 0.8
# A gain of less than this share of the cost is not worth another turn.
PRECISION_OF_NEIGHBOURHOODS, MOST_TURNS = 1e-4, 10
SNAPSHOTS_IN_A_STRETCH, MOST_ROUNDINGS = 6, 2
# A column is idle if the prices pay less of its cost than they leave unpaid.
SHARE_OF_COST_WHEN_IDLE = 0.5

# Decoupled start. A smaller block is solved faster than its frames apart.
FEWEST_COLUMNS_TO_GUESS = 5000

# Piecewise quadratic. An interior point is as fast on a smaller program.
FEWEST_COLUMNS_FOR_PIECES = 30_000
# Each piece is longer than the one before, so that a few of them reach from a fine middle to both bounds.
PIECES_ON_EACH_SIDE, GROWTH_OF_PIECES, MOST_ROUNDS_OF_PIECES = 8, 3.0, 25
# Prices can move by many times the mismatch that is left, so the pieces reach that far.
REACH_OF_PIECES, LEAST_MISMATCH_TO_PERTURB = 100.0, 0.01
