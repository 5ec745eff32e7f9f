"""The layout of the arrays that pass between the stages of a stream.

The figures of consecutive rows share one array (FIGURES, rows): for a lone row, making an array or
passing it to a kernel takes longer than filling it.
"""

FIGURES = 10
SCORE, P_VALUE, STATISTIC, THRESHOLD, IN_ALARM = range(5)
EVIDENCE, SIGNAL, SPIKE, RAISED, TAUGHT = range(5, FIGURES)
# SPIKE is the spike chart over its limit. RAISED is the factor on that limit and on the threshold.
# TAUGHT is 1 for a row that a lesson excused.

# What a control chart says of a row, beside 0 for nothing. HELD opens an incident or keeps one
# open, and STRANGE adds that the change is still to be seen.
HELD, STRANGE = 1, 2

# The layers of residuals (rows, layers, columns), in standard deviations: from the nearest normal
# rows; from the forecast; and what the other columns' errors leave unexplained of that, squashed.
# A scorer may give the first alone, which then stands for all.
LAYERS = 3
DEPARTURE, ERROR, SURPRISE = range(LAYERS)
