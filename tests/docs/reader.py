"""Follows a page of the docs as its reader would, in a new folder outside the checkout."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
BINARY = Path(os.environ["FIELDSCOPE_BINARY"]).resolve()
# Only a failing test waits this long, so it allows for a very busy machine.
PATIENCE_SECONDS = 120


def free_port() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


def is_listening(port: str) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", int(port))) == 0


class Reader(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        # The pages use the default ports, which the developer may be using too.
        self.ports = {port: free_port() for port in ["4000", "4318", "4380"]}
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("OTEL_", "FIELDSCOPE_"))
        }
        self.env = inherited | {
            "PATH": f"{BINARY.parent}:{os.environ['PATH']}",
            "FIELDSCOPE_GRPC": "127.0.0.1:0",
            "FIELDSCOPE_HTTP": f"127.0.0.1:{self.ports['4318']}",
            "FIELDSCOPE_UI": f"127.0.0.1:{self.ports['4380']}",
            "FIELDSCOPE_URL": f"http://127.0.0.1:{self.ports['4380']}",
            "FIELDSCOPE_SETTLE": "1s",
            "OTEL_BSP_SCHEDULE_DELAY": "100",
            "npm_config_audit": "false",
            "npm_config_ignore_scripts": "true",
            "npm_config_update_notifier": "false",
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }
        # What the reader has typed that lasts in a terminal, such as `export`.
        self.session = ""

    def block(self, page: str, text: str) -> str:
        """The first block of code on a page that holds `text`."""
        markdown = (ROOT / "docs" / page).read_text().replace("PATH_TO_CHECKOUT", str(ROOT))
        markdown = re.sub(r"\b(4000|4318|4380)\b", lambda it: self.ports[it[0]], markdown)
        blocks: list[str] = re.findall(r"```\w+\n(.*?)```", markdown, re.DOTALL)
        return next(block for block in blocks if text in block)

    def save(self, page: str, name: str) -> None:
        """Saves the block whose first line is a comment with the file's name."""
        (self.folder / name).write_text(self.block(page, f" {name}\n"))

    def patch(self, name: str, diff: str) -> None:
        text = (self.folder / name).read_text()
        for hunk in diff.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            before = "".join(line[1:] for line in lines if line[0] != "+")
            after = "".join(line[1:] for line in lines if line[0] != "-")
            self.assertEqual(text.count(before), 1, before)
            text = text.replace(before, after)
        (self.folder / name).write_text(text)

    def shell(self, commands: str, code: int = 0) -> str:
        result = subprocess.run(
            ["bash", "-ec", self.session + commands],
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(result.returncode, code, commands + result.stdout + result.stderr)
        return result.stdout

    def start(self, command: str, port: str) -> Callable[[], None]:
        """Starts a server, waits until it listens, and returns a function that stops it."""
        server = subprocess.Popen(
            ["bash", "-ec", f"{self.session}exec {command}"], cwd=self.folder, env=self.env
        )

        def stop() -> None:
            server.send_signal(signal.SIGINT)
            server.wait(PATIENCE_SECONDS)

        self.addCleanup(stop)
        self.wait_until(lambda: server.poll() is not None or is_listening(port))
        self.assertIsNone(server.poll(), command)
        return stop

    def wait_until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.5)

    def n_plus_one(self) -> dict[str, Any]:
        """Waits for an N+1, which must be the only one."""

        def problems() -> Any:
            answer = self.shell('curl -s "$FIELDSCOPE_URL/api/v1/problems?kind=n_plus_one"')
            return json.loads(answer)["problems"]

        self.wait_until(problems)
        [problem] = problems()
        return dict(problem)
