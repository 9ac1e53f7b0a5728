"""What bounds the search for cores. Work is counted, not timed, so a result is the same on every machine.

A unit of work is one link or one bit mask that is read, which takes about 2 ns.
"""

from webcomm_spark.core.compiled import kernel
from webcomm_spark.trawling.options import TrawlOptions

UNLIMITED = 1 << 62

# In pages that all link to one another, each subset of GROUP_SIZE pages gives a core. Such cores say nothing new, so
# the cap on a center's cores is lower there.
GROUP_SIZE = 9
_GROUP_DISCOUNT = 50

READ_WORK = 4
"""What each link around a center is charged. A search that cannot also pay to go over them is not begun."""
STEP_WORK = 20
"""The fixed cost of trying one branch."""
CORE_WORK = 1_000
"""What each center of a core is charged, for numbering, naming and storing it."""

_LEAST_BUDGET = 1_000_000_000
_BUDGET_PER_LINK = 2_000


@kernel
def cap_in_group(max_cores: int) -> int:
    """The searches import this kernel, so their compiled code is also renewed when a constant here changes."""
    return max_cores // _GROUP_DISCOUNT


def work_budget(options: TrawlOptions, links: int) -> float:
    """The work that counting the cores of a graph with so many links may take. A raised cap raises it in proportion."""
    return (_LEAST_BUDGET + _BUDGET_PER_LINK * links) * max(1, options.max_cores / TrawlOptions.max_cores)
