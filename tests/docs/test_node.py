"""The Node.js guide's servers show their N+1, and the code that Fieldscope suggests removes it."""

import os
import shutil
import tempfile
from pathlib import Path

from reader import Reader, free_port

PAGE = "guides/node.md"


class Node(Reader):
    def setUp(self) -> None:
        super().setUp()
        self.start_postgres()
        self.start("fieldscope serve", self.ports["4380"])
        self.shell(self.block(PAGE, "psql") + self.block(PAGE, "npm init"))
        self.save(PAGE, "schema.mjs")
        self.session = self.block(PAGE, "export OTEL_")

    def start_postgres(self) -> None:
        data, port = tempfile.mkdtemp(), free_port()
        self.addCleanup(shutil.rmtree, data)
        # Debian keeps the server's programs off the PATH, and they refuse to run as root.
        programs = "".join(f":{it}" for it in Path("/usr/lib/postgresql").glob("*/bin"))
        self.env["PATH"] += programs
        user = ""
        if os.geteuid() == 0:
            shutil.chown(data, "postgres")
            user = "runuser -u postgres --"
        self.shell(f"{user} initdb --auth trust --username postgres --no-sync {data}")
        self.shell(f"{user} pg_ctl start -D {data} -l {data}/log -o '-p {port} -k {data}'")
        self.addCleanup(self.shell, f"{user} pg_ctl stop -D {data} -m immediate")
        self.env["DATABASE_URL"] = f"postgres://postgres@127.0.0.1:{port}/postgres"

    def test_apollo_server_and_its_fix(self) -> None:
        self.save(PAGE, "apollo.mjs")
        serve, query = self.block(PAGE, "register apollo.mjs"), self.block(PAGE, "curl")
        stop = self.start(serve, self.ports["4000"])
        answer = self.shell(query)
        self.assertIn("Carrier 20", answer)
        problem = self.n_plus_one()
        self.assertEqual(problem["field"], "Shipment.carrier")
        stop()

        self.shell(self.block(PAGE, "npm install dataloader"))
        loader, _usage = problem["fix"]["code"].split("// Where each request's context is made:")
        schema, anchor = self.folder / "schema.mjs", "import pg from 'pg';\n"
        schema.write_text(schema.read_text().replace(anchor, anchor + loader))
        self.patch("schema.mjs", self.block(PAGE, "+export const context"))
        self.patch("apollo.mjs", self.block(PAGE, "+  context,"))
        self.start(serve, self.ports["4000"])
        self.assertEqual(self.shell(query), answer)
        calls = self.block(PAGE, "FROM requests")
        self.wait_until(lambda: self.shell(calls).split()[2:4] == ["21", "2"])

    def test_yoga(self) -> None:
        self.save(PAGE, "yoga.mjs")
        self.shell(self.block(PAGE, "npm install graphql-yoga"))
        self.start(self.block(PAGE, "register yoga.mjs"), self.ports["4000"])
        self.assertIn("Carrier 20", self.shell(self.block(PAGE, "curl")))
        problem = self.n_plus_one()
        self.assertEqual((problem["field"], problem["operations"]), ("Shipment.carrier", ["Board"]))
