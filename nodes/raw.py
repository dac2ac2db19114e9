"""`raw`: forward the readings."""

from ..protocol.messages import CENTRE, Program, Send
from .node import Node


def forward(node: Node) -> Program[None]:
    readings = node.readings.reshape(-1)
    present = readings.compress(~node.gaps.reshape(-1)) if node.gaps.any() else readings
    yield Send(CENTRE, "readings", {"gaps": node.gaps, "y": present})
