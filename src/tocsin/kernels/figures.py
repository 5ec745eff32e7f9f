"""The layout of the arrays that pass between the stages of a stream.

The figures of consecutive rows share one array (FIGURES, rows): for a lone row, making an array or
passing it to a kernel takes longer than filling it.
"""

FIGURES = 7
SCORE, P_VALUE, STATISTIC, THRESHOLD, IN_ALARM, EVIDENCE, TAUGHT = range(FIGURES)
# TAUGHT is 1 for a row that a lesson excused.

# The layers of residuals (rows, layers, columns), in standard deviations: from the nearest normal
# rows; from the forecast; and what the other columns' errors leave unexplained of that, squashed.
# A scorer may give the first alone, which then stands for all.
LAYERS = 3
DEPARTURE, ERROR, SURPRISE = range(LAYERS)
