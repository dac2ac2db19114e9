"""The summary's `live`, which says which readings were used."""

from itertools import islice
from typing import Any

from .account import UNUSED, USED, Announced
from .held_rows import MAX_LISTED, HeldRows


def unsent_rows(held: HeldRows) -> list[tuple[str, int, str]]:
    """Return the rows that are still owed at the end. They are not dropped, as the run may yet be continued."""
    rows = []
    for name, account in held.accounts.items():
        far_ahead = {row.number for _, row in account.leap if isinstance(row, Announced)}
        rows += [(name, tick, "unsent") for number, tick in account.owed.items() if number not in far_ahead]
    return rows


def live_figures(held: HeldRows, deadline: float, cut_short: bool) -> dict[str, Any]:
    """A node's rows were used up to its last time, but for those that are listed as dropped."""
    nodes: dict[str, dict[str, Any]] = {
        name: {fate: each.counts[fate] for fate in (*USED, *UNUSED)}
        | {"far_ahead": each.counts["far_ahead"] + len(each.leap)}
        | {"last_time": None if each.used is None else held.label(each.used)}
        for name, each in held.accounts.items()
    }
    for name, _, _ in (unsent := unsent_rows(held)):
        nodes[name]["unsent"] += 1
    dropped = [
        {"node": name, "time": held.label(tick), "why": why}
        for name, tick, why in islice(held.dropped + unsent, MAX_LISTED)
    ]
    live = {"deadline": deadline, "window": held.window, "nodes": nodes, "dropped": dropped, "cut_short": cut_short}
    moved = {name: each.moved for name, each in held.accounts.items() if each.moved}
    return {"live": live} | ({"moved": moved} if moved else {})
