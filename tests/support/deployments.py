"""A scenario with all that is awkward to deploy."""

import json

import numpy as np

NAMES = ("$HOME's", '-"home" $(s)', "no")


def write_awkward_scenario(folder, padding=0, **sections):
    """Odd names, a relay, files for everyone, and data files of one name in three places. `padding` swells the last."""
    random, steps = np.random.default_rng(5), 30
    home = folder / "plant"
    files = (home / "y", folder / "up" / "y", folder / "far: $away" / "y")
    for file, extra in zip(files, (0, 0, padding), strict=True):
        file.parent.mkdir()
        file.write_text("y,note\n" + "".join(f"{y},{'x' * (extra // steps)}\n" for y in random.normal(size=steps)))
    np.save(home / "F.npy", random.uniform(0.5, 1, (steps, 1, 1)))
    (home / "push.csv").write_text("u\n" + "0.25\n" * steps)
    model = {"transition": "F.npy", "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}
    document = {
        "version": 1,
        "model": model | {"input": {"file": "push.csv", "columns": ["u"]}},
        "sensors": {
            name: {"observation": 1, "noise": 1e-7 + position, "data": {"file": file, "columns": ["y"]}}
            for position, (name, file) in enumerate(zip(NAMES, ("y", "../up/y", str(files[2])), strict=True), 1)
        },
        "topology": {"relays": {"hub": list(NAMES[:2])}},
        "fusion": {"method": "shares"},
    }
    (home / "My Plant.yaml").write_text(json.dumps(document | sections))
    return home / "My Plant.yaml"
