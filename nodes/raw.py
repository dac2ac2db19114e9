"""`raw`: forward the readings."""

from ..estimation.readings import without_gaps
from ..protocol.messages import CENTRE, Program, Send
from .node import Node


def forward(node: Node) -> Program[None]:
    yield Send(CENTRE, "readings", {"gaps": node.gaps, "y": without_gaps(node.readings, node.gaps)})
