"""Options that several rankings share."""

from typing import Annotated

from webcomm_spark.core.options import Option

Damping = Annotated[float, Option("chance that the surfer follows a link", at_least=0, below=1)]
Weighted = Annotated[bool, Option("follow links in proportion to their weights")]
Tolerance = Annotated[float, Option("largest L1 distance to the exact scores", above=0, below=1)]
