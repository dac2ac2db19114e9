"""A node's start is measured in benchmarks/node_start.py. Here, what would slow it is kept from creeping in."""

import zmq

HEAVY = {
    "aiohttp",
    "asyncio",
    "Cython",
    "logging",
    "socket",
    "numpy.ma",
    "numpy.random",
    "orjson",
    "pandas",
    "plotly",
    "rich",
    "scipy",
}
OF_OTHERS = {
    "kalmesh.api.arrays",
    "kalmesh.api.centre",
    "kalmesh.live",
    "kalmesh.results",
    "kalmesh.central",
    "kalmesh.cli.network",
    "kalmesh.report",
}


def test_a_node_greets_without_loading_what_only_others_need(commands, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONVERBOSE", "1")
    with zmq.Context() as context, context.socket(zmq.ROUTER) as port, (tmp_path / "log").open("w+") as log:
        address = f"tcp://127.0.0.1:{port.bind_to_random_port('tcp://127.0.0.1')}"
        node = commands.start_node("nyc-pressure", "ewr", address, stderr=log)
        assert port.poll(60_000)
        node.kill()
        log.seek(0)
        loaded = {line.split("'")[1] for line in log if line.startswith("import '")}
    assert {"numpy", "kalmesh.launch.node_host"} <= loaded
    assert not loaded & (HEAVY | OF_OTHERS)
