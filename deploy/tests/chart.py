"""Renders the chart, and runs a pod of it as a process, the way a kubelet would set it up."""

import base64
import contextlib
import os
import re
import socket
import ssl
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
CHART = ROOT / "deploy/helm/fieldscope"
KUBERNETES = "1.35"


def helm(command, values):
    return subprocess.run(
        ["helm", *command, CHART, "--kube-version", f"{KUBERNETES}.0", "--values", "-"],
        input=yaml.safe_dump(values),
        env={**os.environ, "KUBECONFIG": os.devnull},
        capture_output=True,
        text=True,
        check=False,
    )


def render(values):
    rendered = helm(["template", "fieldscope"], values)
    assert rendered.returncode == 0, rendered.stderr
    return [manifest for manifest in yaml.safe_load_all(rendered.stdout) if manifest]


def only(manifests, kind):
    (found,) = [manifest for manifest in manifests if manifest["kind"] == kind]
    return found


def free_ports():
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(4)]
        return dict(zip(["grpc", "http", "ui", "pg"], (s.getsockname()[1] for s in sockets)))


def wait_for(what, attempt):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if result := attempt():
                return result
        time.sleep(0.1)
    raise AssertionError(f"gave up waiting for {what}")


@contextlib.contextmanager
def clickhouse(password):
    """A real server, and its address for the chart."""
    ports = free_ports()
    account = "<{0}><password>{1}</password><profile>default</profile></{0}>"
    user = account.format("default", "") + account.format("app", password)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "users.xml").write_text(
            f"<clickhouse><profiles><default/></profiles><users>{user}</users></clickhouse>"
        )
        Path(folder, "config.xml").write_text(f"""<clickhouse>
            <send_crash_reports><enabled>false</enabled></send_crash_reports>
            <listen_host>127.0.0.1</listen_host>
            <http_port>{ports["http"]}</http_port><tcp_port>{ports["grpc"]}</tcp_port>
            <users_config>{folder}/users.xml</users_config>
        </clickhouse>""")
        library = os.environ["FIELDSCOPE_TEST_CLICKHOUSE"]
        command = [ROOT / "scripts/clickhouse-server", library, folder]
        # The server ends when its input closes.
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL):
            yield f"clickhouse://app@127.0.0.1:{ports['http']}/traces"


class Pod(contextlib.AbstractContextManager):
    """`secrets` are those that the chart names and does not make."""

    def __init__(self, values, secrets=None, index=0):
        self.ports = free_ports()
        manifests = render({**values, "listenAddress": "127.0.0.1", "ports": self.ports})
        self.secrets = dict(secrets or {})
        for secret in (manifest for manifest in manifests if manifest["kind"] == "Secret"):
            data = {key: base64.b64decode(text).decode() for key, text in secret["data"].items()}
            self.secrets[secret["metadata"]["name"]] = data
        spec = only(manifests, "StatefulSet")["spec"]["template"]["spec"]
        (self.container,) = spec["containers"]
        self.root = tempfile.TemporaryDirectory()
        self._mount(spec["volumes"], only(manifests, "ConfigMap"))
        self.process = subprocess.Popen(
            [os.environ["FIELDSCOPE_BINARY"], *self.container["args"]],
            env=self._environment(index),
            cwd=self.root.name,
            stderr=subprocess.PIPE,
            text=True,
        )

    def _mount(self, volumes, config_map):
        for mount in self.container["volumeMounts"]:
            folder = Path(self.root.name + mount["mountPath"])
            folder.mkdir(parents=True)
            volume = next((volume for volume in volumes if volume["name"] == mount["name"]), {})
            files = config_map["data"] if "configMap" in volume else {}
            if "secret" in volume:
                files = self.secrets[volume["secret"]["secretName"]]
            for name, text in files.items():
                (folder / name).write_text(text)

    def _environment(self, index):
        mounts = tuple(mount["mountPath"] for mount in self.container["volumeMounts"])
        environment = {}
        for variable in self.container["env"]:
            source = variable.get("valueFrom", {})
            if key := source.get("secretKeyRef"):
                value = self.secrets[key["name"]][key["key"]]
            elif field := source.get("fieldRef"):
                assert "apps.kubernetes.io/pod-index" in field["fieldPath"]
                value = str(index)
            else:
                value = re.sub(r"\$\((\w+)\)", lambda name: environment[name[1]], variable["value"])
                value = self.root.name + value if value.startswith(mounts) else value
            environment[variable["name"]] = value
        return environment

    def __enter__(self):
        try:
            for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
                wait_for(probe, lambda probe=probe: self._probe(self.container[probe]["httpGet"]))
        except BaseException:
            self.__exit__()
            raise
        return self

    def _probe(self, probe):
        assert self.process.poll() is None, self.process.stderr.read()
        return self.request(probe["port"], probe["path"])[0] == 200

    def request(self, port, path, token=None, body=None, host=None):
        scheme = self.container["livenessProbe"]["httpGet"]["scheme"].lower()
        headers = {"content-type": "application/json"}
        headers |= {"authorization": f"Bearer {token}"} if token else {}
        headers |= {"host": host} if host else {}
        url = f"{scheme}://127.0.0.1:{self.ports[port]}{path}"
        # A kubelet does not verify certificates either.
        context = ssl._create_unverified_context()
        try:
            with urllib.request.urlopen(
                urllib.request.Request(url, body, headers), timeout=30, context=context
            ) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def __exit__(self, *_):
        self.process.terminate()
        self.log = self.process.communicate(timeout=60)[1]
        self.root.cleanup()
