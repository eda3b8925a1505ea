"""All the parts that a problem can have."""

from sensched.problem.parts.arrivals import Arrivals, RawMeasurements
from sensched.problem.parts.budget import Budget, Price
from sensched.problem.parts.delay import Delay
from sensched.problem.parts.extension import ExtensionPart
from sensched.problem.parts.hopping import Hopping
from sensched.problem.parts.max_silence import MaxSilence
from sensched.problem.parts.protocol import Part

# They run in this order, so a longest silence has the last word on an action.
# An extension may replace the costs, so it comes before a price. The encoding finds its features first.
# A stored network takes its inputs in this order too: a further part goes at the end.
PARTS: tuple[type[Part], ...] = (
    Arrivals,
    ExtensionPart,
    Budget,
    Price,
    RawMeasurements,
    Delay,
    Hopping,
    MaxSilence,
)
