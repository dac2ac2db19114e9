"""Kubernetes manifests: a Job and a volume claim for each party, and a Service for each that listens."""

from base64 import b64encode
from typing import Any

from ..errors import InputError
from ..protocol.messages import CENTRE
from ..protocol.security.keys import FILE_NAME
from .bundle import Bundle, File
from .containers import (
    ENVIRONMENT,
    GRACE,
    KEYS,
    RESULTS,
    SCENARIO,
    STATE,
    USER,
    Container,
    Deployment,
    Settings,
    lay_out,
)
from .text import to_yaml

MAX_CONFIG_BYTES = 2**20  # bytes in a ConfigMap
_PARTY = "app.kubernetes.io/component"
Manifest = dict[str, Any]


def describe(bundle: Bundle, settings: Settings) -> Deployment:
    large = {file: None for file in bundle.files if file.size > MAX_CONFIG_BYTES}
    if large and not settings.claim:
        raise InputError(
            f"{next(iter(large))} is past the limit of 1 MiB for a ConfigMap. "
            "Give --claim NAME, a volume claim into which you will copy the large files."
        )
    label = bundle.common[0].label
    writer = _Writer(label if label[0].isalpha() else f"k{label}", settings, large)  # a Service starts with a letter
    containers, watcher = lay_out(bundle, settings, f"{writer.name}-")
    network = [writer.claim(writer.results), *(part for each in containers for part in writer.party(each))]
    entries: dict[str, File | bytes | None] = {
        "files.yaml": to_yaml(*(writer.config(file) for file in bundle.files if file not in large)),
        "keys.yaml": to_yaml(*map(writer.secret, containers)),
        "network.yaml": to_yaml(*network),
        "fetch/results.yaml": to_yaml(writer.reader()),
        "keys/watch.json": watcher,
    }
    entries |= {f"files/{file.name}": file for file in large}
    notes = [f"First copy files/{file.name} to the top of the claim {settings.claim}." for file in large]
    return Deployment(entries, [*notes, "Run `kubectl create -f .` in that folder."])


class _Writer:
    def __init__(self, name: str, settings: Settings, large: dict[File, None]) -> None:
        self.name, self._settings, self._large = name, settings, large
        self.results = f"{name}-results"
        self._labels = {"app.kubernetes.io/name": "kalmesh", "app.kubernetes.io/instance": name}

    def config(self, file: File) -> Manifest:
        content = {file.name: b64encode(file.read()).decode()}
        return self._manifest("ConfigMap", f"{self.name}-{file.label}", binaryData=content)

    def secret(self, container: Container) -> Manifest:
        return self._manifest("Secret", container.host, data={FILE_NAME: b64encode(container.keys).decode()})

    def claim(self, name: str) -> Manifest:
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
        return self._manifest("PersistentVolumeClaim", name, spec=spec)

    def party(self, container: Container) -> list[Manifest]:
        host, labels = container.host, self._labels | {_PARTY: container.host}
        process = {
            "args": container.arguments,
            "env": [{"name": name, "value": value} for name, value in ENVIRONMENT.items()],
            "readinessProbe": {"exec": {"command": ["kalmesh-health"]}, "timeoutSeconds": 10},
        }
        pod = self._pod(process, *self._storage(container)) | {"terminationGracePeriodSeconds": GRACE}
        job = {"backoffLimit": 10, "template": {"metadata": {"labels": labels}, "spec": pod}}
        manifests = [self.claim(host), self._manifest("Job", host, "batch/v1", spec=job)]
        if container.ports:
            # A party is reachable as soon as it listens, whatever its probe has found so far.
            ports = [{"name": name, "port": port} for name, port in container.ports.items()]
            spec = {"selector": labels, "ports": ports, "publishNotReadyAddresses": True}
            manifests.insert(0, self._manifest("Service", host, spec=spec))
        return manifests

    def reader(self) -> Manifest:
        """`kubectl cp` needs a running pod, and the centre's has ended."""
        volume = {"name": "results", "persistentVolumeClaim": {"claimName": self.results}}
        mount = {"name": "results", "mountPath": RESULTS, "readOnly": True}
        return self._manifest("Pod", self.results, spec=self._pod({"command": ["sleep", "3600"]}, [volume], [mount]))

    def _storage(self, container: Container) -> tuple[list[Manifest], list[Manifest]]:
        volumes: dict[str, Manifest] = {
            "keys": {"secret": {"secretName": container.host, "defaultMode": 0o440}},  # read through fsGroup
            "state": {"persistentVolumeClaim": {"claimName": container.host}},
            "tmp": {"emptyDir": {}},
        }
        mounts = [
            _file_mount("keys", KEYS, FILE_NAME),
            {"name": "state", "mountPath": STATE},
            {"name": "tmp", "mountPath": "/tmp"},
        ]
        if container.party == CENTRE:
            volumes["results"] = {"persistentVolumeClaim": {"claimName": self.results}}
            mounts.append({"name": "results", "mountPath": RESULTS})
        for file in container.files:
            if file in self._large:
                volume, source = "large", {"persistentVolumeClaim": {"claimName": self._settings.claim}}
            else:
                volume, source = f"file-{file.label}", {"configMap": {"name": f"{self.name}-{file.label}"}}
            volumes[volume] = source
            mounts.append(_file_mount(volume, f"{SCENARIO}/{file.name}", file.name))
        return [{"name": name} | source for name, source in volumes.items()], mounts

    def _pod(self, process: Manifest, volumes: list[Manifest], mounts: list[Manifest]) -> Manifest:
        limits = {"allowPrivilegeEscalation": False, "readOnlyRootFilesystem": True, "capabilities": {"drop": ["ALL"]}}
        container = {"name": "kalmesh", "image": self._settings.image, "imagePullPolicy": "IfNotPresent"} | process
        return {
            "restartPolicy": "OnFailure",
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), USER)
            | {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
            "containers": [container | {"securityContext": limits, "volumeMounts": mounts}],
            "volumes": volumes,
        }

    def _manifest(self, kind: str, name: str, version: str = "v1", **body: Any) -> Manifest:
        return {"apiVersion": version, "kind": kind, "metadata": {"name": name, "labels": self._labels}} | body


def _file_mount(volume: str, path: str, name: str) -> Manifest:
    return {"name": volume, "mountPath": path, "subPath": name, "readOnly": True}
