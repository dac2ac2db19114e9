"""`kalmesh deploy`, without an engine. tests/docker runs what it writes in real containers."""

import json
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from types import SimpleNamespace

import kubernetes_validate
import numpy as np
import pytest
import yaml  # YAML 1.1, as the engines read it

from kalmesh.deploy.bundle import gather
from kalmesh.deploy.text import labels
from kalmesh.errors import InputError
from kalmesh.launch.launcher import launch
from kalmesh.loader import examples, load_scenario
from support.commands import REPOSITORY, finish, free_address, invoke, read_results
from support.deployments import NAMES, write_awkward_scenario

DNS_LABEL = re.compile(r"[a-z]([a-z0-9-]{0,61}[a-z0-9])?")


def compose_containers(folder):
    """What the engine would give each container: its arguments, and its files by their paths."""
    document = yaml.safe_load((folder / "docker-compose.yml").read_text())
    containers = {}
    for host, service in document["services"].items():
        sources = {each["target"]: document["secrets"][each["source"]]["file"] for each in service["secrets"]}
        sources |= {each.split(":")[1]: each.split(":")[0] for each in service["volumes"] if str(each).endswith(":ro")}
        assert f"state-{host}:{service['environment']['TMPDIR']}" in service["volumes"]
        containers[host] = container(service["command"], {to: (folder / at).read_bytes() for to, at in sources.items()})
    return containers


def manifests(folder):
    return [each for path in sorted(folder.glob("*.yaml")) for each in yaml.safe_load_all(path.read_text())]


def kubernetes_containers(folder):
    objects = {(each["kind"], each["metadata"]["name"]): each for each in manifests(folder)}
    assert len(objects) == len(manifests(folder))
    containers = {}
    for (kind, host), job in objects.items():
        if kind != "Job":
            continue
        pod, files = job["spec"]["template"], {}
        volumes, (process,) = {each["name"]: each for each in pod["spec"]["volumes"]}, pod["spec"]["containers"]
        for mount in process["volumeMounts"]:
            volume, to, key = volumes[mount["name"]], mount["mountPath"], mount.get("subPath")
            if "secret" in volume:
                files[to] = b64decode(objects["Secret", volume["secret"]["secretName"]]["data"][key])
            elif "configMap" in volume:
                files[to] = b64decode(objects["ConfigMap", volume["configMap"]["name"]]["binaryData"][key])
            elif key:
                files[to] = (folder / "files" / key).read_bytes()
            elif "persistentVolumeClaim" in volume:
                assert ("PersistentVolumeClaim", volume["persistentVolumeClaim"]["claimName"]) in objects
        containers[host] = container(process["args"], files)
        assert process["env"] == [{"name": "TMPDIR", "value": containers[host].options["state"]}]
        if "bind" in containers[host].options:
            service = objects["Service", host]["spec"]
            assert service["selector"] == pod["metadata"]["labels"]
            assert containers[host].options["bind"].endswith(f":{service['ports'][0]['port']}")
    return containers


def container(arguments, files):
    assert not any("$" in each.replace("$$", "") for each in arguments)
    command, scenario, *rest = (each.replace("$$", "$") for each in arguments)
    rest.remove("--service")
    options = dict(each.removeprefix("--").split("=", 1) for each in rest)
    return SimpleNamespace(command=command, scenario=scenario, options=options, files=files)


def written(format, scenario, folder, **options):
    invoke("deploy", scenario, format=format, out=folder, **options)
    return (compose_containers if format == "compose" else kubernetes_containers)(folder)


def unpack(files, root):
    for path, content in files.items():
        (target := root / path.lstrip("/")).parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)


@pytest.mark.parametrize("format", ["compose", "kubernetes"])
def test_the_written_commands_give_the_local_result_from_each_containers_own_files(format, commands, tmp_path):
    scenario = write_awkward_scenario(tmp_path, padding=1_100_000)
    expected = launch(load_scenario(scenario), "memory")
    containers = written(format, scenario, tmp_path / "out", claim="big" if format == "kubernetes" else None)
    for folder in ("plant", "up", "far: $away"):
        shutil.rmtree(tmp_path / folder)
    addresses, processes = {f"tcp://{host}:5555": free_address() for host in containers}, []
    for host, each in containers.items():
        assert DNS_LABEL.fullmatch(host)
        unpack(each.files, root := tmp_path / host)
        options = {key: f"{root}{value}" if value[0] == "/" else value for key, value in each.options.items()}
        options = {key: addresses.get(value, value) for key, value in options.items() if key != "page"}
        if "bind" in options:
            options["bind"] = addresses[f"tcp://{host}:5555"]
        arguments = (f"--{key}={value}" for key, value in options.items())
        processes.append(commands.start(each.command, f"{root}{each.scenario}", "--service", *arguments))
    for process in processes:
        finish(process)
    (results,) = tmp_path.glob("*centre/results")
    np.testing.assert_allclose(read_results(results).smoothed.mean, expected.smoothed.mean, rtol=1e-12)


@pytest.mark.parametrize("format", ["compose", "kubernetes"])
def test_each_container_gets_only_its_own_key_and_data(format, tmp_path):
    containers = written(format, write_awkward_scenario(tmp_path), tmp_path / "out")
    data = dict(zip(NAMES, ((tmp_path / at / "y").read_bytes() for at in ("plant", "up", "far: $away")), strict=True))
    parties = {each.options.get("name", "centre"): each for each in containers.values()}
    assert set(parties) == {"centre", "hub", *NAMES}
    for name, each in parties.items():
        assert [node for node in data if data[node] in each.files.values()] == ([name] if name in data else [])
        assert [json.loads(text)["name"] for text in each.files.values() if b'"secret"' in text] == [name]
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "out").iterdir())


def test_the_user_of_a_container_can_read_what_compose_mounts_and_write_the_results(tmp_path):
    invoke("deploy", "nyc-pressure", out=tmp_path)
    assert {path.stat().st_mode & 0o777 for path in (*tmp_path.glob("keys/*"), *tmp_path.glob("files/*"))} == {0o644}
    assert (tmp_path / "results" / "nyc-pressure").stat().st_mode & 0o777 == 0o777


@pytest.mark.parametrize("name", examples())
def test_every_example_is_the_same_scenario_from_a_partys_files(name, tmp_path):
    original, bundle = load_scenario(name), gather(name)
    for position, party in enumerate(["centre", original.nodes[0], original.nodes[-1]]):
        unpack({file.name: file.read() for file in bundle.files_of(party)}, tmp_path / str(position))
        copy = load_scenario(tmp_path / str(position) / bundle.common[0].name)
        assert (copy.description, copy.fusion) == (original.description, original.fusion)
        assert party == "centre" or copy.recording(party).checksum() == original.recording(party).checksum()


def test_a_node_that_neighbours_dial_listens_and_says_where(tmp_path):
    scenario = write_awkward_scenario(tmp_path, topology={"links": [NAMES[:2], NAMES[1:]]})
    containers = written("compose", scenario, tmp_path / "out")
    heard = {each.options["name"]: (host, each.options) for host, each in containers.items() if host != "centre"}
    for name in NAMES[:2]:  # of two neighbours, the later name dials
        host, options = heard[name]
        assert (options["bind"], options["advertise"]) == ("tcp://0.0.0.0:5555", f"tcp://{host}:5555")
    assert "bind" not in heard["no"][1]


@pytest.mark.parametrize("version", ["1.25", kubernetes_validate.latest_version()])
def test_the_manifests_fit_the_schema(version, tmp_path):
    invoke(
        "deploy",
        str(write_awkward_scenario(tmp_path, padding=1_100_000)),
        format="kubernetes",
        out=tmp_path / "out",
        claim="big",
    )
    found = manifests(tmp_path / "out") + manifests(tmp_path / "out" / "fetch")
    assert {each["kind"] for each in found} == {"ConfigMap", "Job", "PersistentVolumeClaim", "Pod", "Secret", "Service"}
    for each in found:
        kubernetes_validate.validate(each, version, strict=True)
        assert DNS_LABEL.fullmatch(each["metadata"]["name"])


@pytest.mark.parametrize("checker", ["docker-compose -f FILE config", "docker stack config -c FILE"])
def test_compose_and_swarm_take_the_file(checker, tmp_path):
    command = [str(tmp_path / "out" / "docker-compose.yml") if each == "FILE" else each for each in checker.split()]
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    if "stack" in command and "config" not in subprocess.getoutput("docker stack --help"):
        pytest.skip("this docker has no `stack config`")
    invoke("deploy", write_awkward_scenario(tmp_path, padding=600_000), out=tmp_path / "out")
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    given = [each for service in yaml.safe_load(done.stdout)["services"].values() for each in service["command"]]
    assert {each.replace("$$", "$") for each in given} >= {f"--name={name}" for name in NAMES}


@pytest.mark.parametrize(
    ("docker", "missing"),
    [("exit 1", "no Docker engine answers"), ('[ "$1" = info ]', "neither `docker compose` nor `docker-compose`")],
)
def test_the_docker_tests_fail_without_their_tools_when_named_and_are_otherwise_left_out(tmp_path, docker, missing):
    (tmp_path / "docker").write_text(f"#!/bin/sh\n{docker}\n")
    (tmp_path / "docker").chmod(0o755)

    def run(*arguments):
        command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--assert=plain", *arguments]
        return subprocess.run(command, cwd=REPOSITORY, env={"PATH": str(tmp_path)}, capture_output=True, text=True)

    named = run("tests/docker")
    assert named.returncode == pytest.ExitCode.TESTS_FAILED
    assert f"The Docker tests cannot run: {missing}" in named.stdout
    if docker == "exit 1":
        assert run("tests", "--ignore-glob=tests/[!d]*").returncode == pytest.ExitCode.NO_TESTS_COLLECTED


def test_folders_of_one_name_get_different_projects(tmp_path):
    folders = [tmp_path / each / "out" for each in "ab"]
    for folder in folders:
        invoke("deploy", "tracking", out=folder)
        assert re.fullmatch(r"COMPOSE_PROJECT_NAME=tracking-[0-9a-f]{8}\n", (folder / ".env").read_text())
        assert not {"name", "version"} & set(yaml.safe_load((folder / "docker-compose.yml").read_text()))
    assert len({(folder / ".env").read_text() for folder in folders}) == 2


def test_labels_are_distinct_and_valid_whatever_the_names():
    found = labels(["a b", "A_B", "a-b-2", "a.b", "北", "南", "é" * 64, "é" * 63, "x" * 19 + " y"], "x")
    assert len(set(found)) == 9
    assert all(DNS_LABEL.fullmatch(each) for each in found)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"format": "kubernetes"}, "past the limit of 1 MiB for a ConfigMap. Give --claim"),
        ({"method": "sharse"}, "Did you mean shares"),
        ({"image": "a b"}, "--image should be"),
        ({"claim": "big"}, "--claim is for Kubernetes"),
        ({"format": "kubernetes", "page": 80}, "--page is for Compose"),
    ],
)
def test_what_could_not_run_is_refused_and_nothing_is_written(options, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        invoke("deploy", write_awkward_scenario(tmp_path, padding=1_100_000), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_method_that_cannot_run_live_is_refused_with_a_rate(tmp_path):
    with pytest.raises(InputError, match="a live run cannot use the method intersection"):
        invoke("deploy", "nyc-pressure", out=tmp_path / "out", rate=5.0, method="intersection")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("scenario", "method"), [("nyc-pressure", "smoother-distributed"), ("three-tier", "shares")])
def test_a_live_deployment_gives_the_centre_the_method_and_the_nodes_the_rate(scenario, method, tmp_path):
    for each in written("compose", scenario, tmp_path, rate=5.0, method=method).values():
        assert each.options.get("method") == (method if each.command == "central" else None)
        assert each.options.get("rate") == ("5.0" if each.command == "node" else None)


def test_keys_are_never_replaced(commands, tmp_path):
    commands.run("deploy", "nyc-pressure", "--format", "compose", "--out", "out", "--rate", "24")
    assert compose_containers(tmp_path / "out")["node-jfk"].options["rate"] == "24.0"
    before = (tmp_path / "out" / "keys" / "centre.json").read_bytes()
    assert "exists already" in commands.run("deploy", "tracking", "--out", "out", status=2).err
    assert (tmp_path / "out" / "keys" / "centre.json").read_bytes() == before
