"""The figures of consecutive rows share one array (FIGURES, rows).

For a lone row, making an array or passing it to a kernel takes longer than filling it.
"""

FIGURES = 6
SCORE, P_VALUE, STATISTIC, THRESHOLD, IN_ALARM, EVIDENCE = range(FIGURES)
