"""The single production unit in the slides of Bouchut et al. (2012).

They give only the two means. The Weibull shape and the coefficient of variation are our choice.
"""

from models.alternating import Alternating
from pdmpdsl import LogNormal, Weibull

model = Alternating(up_time=Weibull(shape=2, mean=2000), down_time=LogNormal(mean=1.5, cv=1))
