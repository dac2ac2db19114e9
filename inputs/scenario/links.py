"""The section `links`: how slow, late and lossy each party's link to its parent is."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any

from msgspec import Meta, structs

from ..errors import Place, suggest
from ..sections import Section, about
from .topology import CENTRE, Topology

Seconds = Annotated[float, Meta(ge=0, le=86_400)]


class LinkSpec(Section, frozen=True):
    """A key that is left out comes from a more general entry, or else leaves the link perfect."""

    rate: Annotated[Annotated[float, Meta(ge=0.001)] | None, about("Bytes a second, in each direction.")] = None
    delay: Annotated[Seconds | None, about("Seconds that a frame takes, once it has left.")] = None
    jitter: Annotated[Seconds | None, about("Seconds by which the delay varies, either way.")] = None
    loss: Annotated[Annotated[float, Meta(ge=0, lt=1)] | None, about("The chance that a frame is lost.")] = None
    outages: Annotated[tuple[tuple[float, float], ...] | None, about("From and to which second nothing passes.")] = None
    seed: Annotated[Annotated[int, Meta(ge=0)] | None, about("Of loss and jitter. By default simulate.seed.")] = None


def build_links(entries: Mapping[str, LinkSpec], topology: Topology, place: Place) -> dict[str, LinkSpec]:
    """Return the link of every node and relay. Key by key, a name beats a pattern, and a longer pattern a shorter."""
    parties = topology.parents
    if topology.arrows:
        raise place.error("makes the run live, and a live run has no links between peers. Remove one of the two.")
    settings: dict[str, dict[str, Any]] = {name: {} for name in parties}
    for key in sorted(entries, key=lambda key: (key in parties, len(re.sub(r"\[.+?\]", "?", key).replace("*", "")))):
        found = [key] if key in parties else [name for name in parties if fnmatchcase(name, key)]
        if not found:
            remedy = "A link goes by the name of its lower end." if key == CENTRE else suggest(key, parties)
            raise place.at(key).error(f"fits no node or relay. {remedy}")
        for position, (start, end) in enumerate(entries[key].outages or ()):
            if not 0 <= start < end:
                raise place.at(key, "outages", position).error(
                    f"should be [from, to], in seconds after the first step with 0 <= from < to, "
                    f"but is [{start:g}, {end:g}]."
                )
        given = {field: value for field, value in structs.asdict(entries[key]).items() if value is not None}
        for name in found:
            settings[name] |= given
    return {name: LinkSpec(**own) for name, own in settings.items()}
