"""A folder outside the checkout, with an empty home and none of the developer's tools."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).parents[2]
DIST = Path(os.environ["DIST"])
TRACES_WITH_N_PLUS_ONE = ROOT / "tests/corpus/apollo-sql-n1/traces.jsonl.gz"


def packaged(pattern: str) -> Path:
    found = list(DIST.glob(pattern))
    assert len(found) == 1, f"{DIST} has {len(found)} files like {pattern}; run `make dist`"
    return found[0]


class Sandbox(unittest.TestCase):
    def setUp(self) -> None:
        self.home = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.home)
        self.bin = self.home / "bin"
        self.bin.mkdir()
        for tool in ["node", "npm", "npx"]:
            (self.bin / tool).symlink_to(shutil.which(tool) or tool)
        self.env = {
            "HOME": str(self.home),
            "TMPDIR": str(self.home),
            "PATH": f"{self.bin}:/usr/bin:/bin:/sbin",
            "npm_config_offline": "true",
            "npm_config_update_notifier": "false",
            "UV_OFFLINE": "true",
        }

    def execute(self, *command: str | Path, code: int = 0) -> str:
        """Runs a command that must exit with `code`, and returns all that it printed."""
        result = subprocess.run(
            command, cwd=self.home, env=self.env, capture_output=True, text=True, check=False
        )
        output = result.stdout + result.stderr
        self.assertEqual(result.returncode, code, output)
        return output
