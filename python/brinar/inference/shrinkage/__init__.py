"""The estimator of `auto`. Each series has every term, pulled towards no effect as far as the data leaves doubt.

`learning` finds a pattern, first for the total and from there for each series: the seasons, calendar days and slope
among the `features`, by the `regression`, and without any old `shocks`. `posterior` fits the thinning model with that
pattern, and any common level, as its offset, under the priors that `pooling` learns from many series. `correlation`
ties their shocks together afterwards. `estimator` takes these steps in turn, and `record` puts them in words.
"""
