"""A level: a smoothed mean of each series' past counts, which its innovation mean follows.

    own mean[t] = e[t] * (mu + delta * L[t - 1])        L[t] = rho * L[t - 1] + (1 - rho) * X[t] / e[t]

where e is all that multiplies the mean from outside. Feedback multiplies mu alone. The weighted level smooths X and e
apart, so that a period in which e is near 0 hardly moves it:

    a[t] = rho * a[t - 1] + (1 - rho) * X[t]        b[t] = rho * b[t - 1] + (1 - rho) * e[t]        L[t] = a[t] / b[t]

`term` says how it is asked for and saved, `smoothing` what it does at known parameters, `moments` and `growth` what
follows from that, and `search` how a fit looks for its parameters.
"""
