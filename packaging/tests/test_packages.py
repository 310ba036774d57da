"""Each package is installed as a user would install it, and shows the demo's findings."""

import json
import platform
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from sandbox import TRACES_WITH_N_PLUS_ONE, Sandbox, packaged

ARCHIVE = "fieldscope-*.tar.gz"
WHEEL = "fieldscope-*.whl"
NPM_LAUNCHER = "fieldscope-[0-9]*.tgz"
NPM_BINARY = f"fieldscope-{sys.platform}-*.tgz"
# Only a failing test waits this long, so it allows for a very busy machine.
PATIENCE_SECONDS = 120


def fields_with_problems(dashboard: str) -> set[str]:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{dashboard}/api/v1/problems") as answer:
        return {problem["field"] for problem in json.load(answer)["problems"]}


class Packages(Sandbox):
    def assert_demo_works(self, binary: Path) -> None:
        ports = [f"--{name}=127.0.0.1:0" for name in ["grpc", "http", "ui"]]
        started = time.monotonic()
        with subprocess.Popen(
            [binary, "demo", "--log-format=json", *ports],
            cwd=self.home,
            env=self.env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as demo:
            try:
                assert demo.stderr
                dashboard = next(json.loads(it)["ui"] for it in demo.stderr if '"listening"' in it)
                expected = {"Post.author", "Post.related", "Post.readers"}
                while not expected <= fields_with_problems(dashboard):
                    self.assertLess(time.monotonic() - started, PATIENCE_SECONDS)
                    time.sleep(0.5)
                print(f"findings after {time.monotonic() - started:.0f} s", end=" ", flush=True)
            finally:
                demo.terminate()
            self.assertEqual(demo.wait(PATIENCE_SECONDS), 0)
        self.assertRaises(OSError, fields_with_problems, dashboard)

    def unpack_archive(self) -> Path:
        self.execute("tar", "-xzf", packaged(ARCHIVE))
        return self.home / packaged(ARCHIVE).name.removesuffix(".tar.gz")

    def test_the_binary_needs_no_duckdb_library(self) -> None:
        list_libraries = ["otool", "-L"] if platform.system() == "Darwin" else ["ldd"]
        libraries = self.execute(*list_libraries, self.unpack_archive() / "fieldscope")
        self.assertNotIn("libduckdb", libraries)

    def test_the_archive(self) -> None:
        folder = self.unpack_archive()
        for completions in ["fieldscope.bash", "_fieldscope", "fieldscope.fish"]:
            self.assertIn("update-baseline", (folder / "completions" / completions).read_text())
        self.assertIn("libduckdb-sys", (folder / "LICENSE-THIRD-PARTY.yml").read_text("utf-8"))
        self.assert_demo_works(folder / "fieldscope")

    def test_the_wheel_with_pip(self) -> None:
        self.execute(sys.executable, "-m", "venv", "venv")
        self.execute(self.home / "venv/bin/pip", "install", "--no-index", packaged(WHEEL))
        self.assert_demo_works(self.home / "venv/bin/fieldscope")

    def test_the_wheel_with_uvx(self) -> None:
        uvx = Path(sys.executable).with_name("uvx")
        tool: list[str | Path] = [uvx, "--python", sys.executable, "--from", packaged(WHEEL)]
        report = self.execute(*tool, "fieldscope", "analyze", TRACES_WITH_N_PLUS_ONE)
        self.assertIn("N+1", report)

    def test_the_npm_packages(self) -> None:
        (self.home / "package.json").write_text("{}")
        self.execute("npm", "install", packaged(NPM_LAUNCHER), packaged(NPM_BINARY))
        self.assert_demo_works(self.home / "node_modules/.bin/fieldscope")
        self.execute("npx", "fieldscope", "check", TRACES_WITH_N_PLUS_ONE, code=1)
        self.execute("npx", "fieldscope", "check", "--", "sh", "-c", "exit 7", code=7)

        shutil.rmtree(next(self.home.glob("node_modules/fieldscope-*")))
        self.assertIn("is not installed", self.execute("npx", "fieldscope", "help", code=2))
