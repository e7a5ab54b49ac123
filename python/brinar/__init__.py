"""Fast models and forecasts for dependent count time series."""

from brinar.chain.process import Process
from brinar.errors import *
from brinar.laws.innovations import BP, BVNB, NegBin, Poisson
from brinar.laws.thinnings import BetaNB, Binomial, ModifiedNB
from brinar.laws.threshold import Threshold
