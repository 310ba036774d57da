"""The Action's step, with a local server in place of GitHub's releases."""

import functools
import http.server
import shutil
import threading

from sandbox import ROOT, TRACES_WITH_N_PLUS_ONE, Sandbox, packaged

ACTION = ROOT / "packaging/action"


class Action(Sandbox):
    def setUp(self) -> None:
        super().setUp()
        self.archive = packaged("fieldscope-*.tar.gz")
        version = self.archive.name.split("-")[1]
        self.release = self.home / f"owner/name/releases/download/v{version}"
        self.release.mkdir(parents=True)
        shutil.copy(self.archive, self.release)
        shutil.copy(packaged("*.sha256"), self.release)

        files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=str(self.home))
        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), files)
        threading.Thread(target=server.serve_forever).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)
        self.env |= {
            "GITHUB_SERVER_URL": f"http://127.0.0.1:{server.server_port}",
            "ACTION_REPOSITORY": "owner/name",
            "RUNNER_TEMP": str(self.home),
            "INPUT_RUN": f"fieldscope import '{TRACES_WITH_N_PLUS_ONE}'",
            "INPUT_BASELINE": "",
        }

    def test_a_new_n_plus_one_fails_with_an_annotation(self) -> None:
        self.assertRegex(self.execute(ACTION, code=1), r"(?m)^::error .*N\+1")

    def test_the_binary_on_the_path_passes_what_the_baseline_holds(self) -> None:
        shutil.rmtree(self.release)
        self.execute("tar", "-xzf", self.archive, "-C", self.bin, "--strip-components=1")
        self.env["INPUT_BASELINE"] = "known findings.json"
        accept = ["check", "--update-baseline", "--baseline", self.env["INPUT_BASELINE"]]
        self.execute("fieldscope", *accept, TRACES_WITH_N_PLUS_ONE)
        self.assertNotIn("::error", self.execute(ACTION))

    def test_an_archive_with_another_checksum_is_refused(self) -> None:
        with (self.release / self.archive.name).open("ab") as archive:
            archive.write(b"\0")
        self.assertIn("did NOT match", self.execute(ACTION, code=1))

    def test_a_missing_release_is_explained(self) -> None:
        shutil.rmtree(self.release)
        self.assertIn("Put fieldscope on the PATH", self.execute(ACTION, code=2))
