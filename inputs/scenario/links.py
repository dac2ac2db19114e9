"""The section `links`: how slow, late and lossy each party's link to its parent is."""

from typing import Annotated

from msgspec import Meta

from ..sections import Section, about


class LinkSpec(Section, frozen=True):
    rate: Annotated[Annotated[float, Meta(gt=0)] | None, about("Bytes a second, in each direction.")] = None
    delay: Annotated[float, Meta(ge=0), about("Seconds that a frame takes, once it has left.")] = 0.0
    jitter: Annotated[float, Meta(ge=0), about("Seconds by which the delay varies.")] = 0.0
    loss: Annotated[float, Meta(ge=0, lt=1), about("The chance that a frame is lost.")] = 0.0
    outages: Annotated[tuple[tuple[float, float], ...], about("From and to which second nothing passes.")] = ()
