#!/opt/kalmesh/bin/python3 -IS
"""The image's health check. A centre with a page must report on its nodes; any other party must have a link up."""

import json
import re
import socket
import sys
from pathlib import Path

ESTABLISHED = "01"


def page_fault(port: int) -> str | None:
    try:
        with socket.create_connection(("127.0.0.1", port), timeout=5) as page:
            page.sendall(b"GET /status.json HTTP/1.0\r\nHost: localhost\r\n\r\n")
            status = json.loads(page.makefile("rb").read().partition(b"\r\n\r\n")[2])
    except (OSError, ValueError) as error:
        return f"the page does not answer: {error}"
    return None if status.get("nodes") else "the centre has not begun to run"


def link_fault() -> str | None:
    """A party drops a connection on which heartbeats have stopped, so an open one is a working one."""
    rows = [row for table in Path("/proc/net").glob("tcp*") for row in table.read_text().splitlines()[1:]]
    return None if any(row.split()[3] == ESTABLISHED for row in rows) else "no link to another party is up"


if __name__ == "__main__":
    page = re.search(rb"\0--page[\0=](?:[^\0]*:)?(\d+)/?\0", Path("/proc/1/cmdline").read_bytes())
    sys.exit(page_fault(int(page[1])) if page else link_fault())
