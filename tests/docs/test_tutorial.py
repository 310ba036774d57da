"""The tutorial's N+1 is found, and the code that Fieldscope suggests removes it."""

import functools

from reader import Reader

PAGE = "tutorial.md"


class Tutorial(Reader):
    def test_from_the_collector_to_the_gate(self) -> None:
        block = functools.partial(self.block, PAGE)
        self.start(block("fieldscope serve"), self.ports["4380"])
        self.save(PAGE, "app.py")
        self.shell(block("pip install"))
        self.session = ". .venv/bin/activate\n" + block("export OTEL_")

        serve = block("opentelemetry-instrument uvicorn")
        stop = self.start(serve, self.ports["4000"])
        answer = self.shell(block("curl"))
        self.assertIn("Author 19", answer)
        problem = self.n_plus_one()
        self.assertTrue(problem["source"]["file"].endswith("app.py"), problem)
        query = block("FROM problems")
        self.wait_until(lambda: block("n_plus_one") in self.shell(query))
        stop()

        faulty = (self.folder / "app.py").read_text()
        loader, _usage = problem["fix"]["code"].split("# Where each request's context is made:")
        (self.folder / "loaders.py").write_text(loader)
        self.patch("app.py", block("+from loaders"))
        stop = self.start(serve, self.ports["4000"])
        self.assertEqual(self.shell(block("curl")), answer)
        self.wait_until(lambda: block("operation  calls") in self.shell(block("FROM requests")))
        stop()

        self.save(PAGE, "test_app.py")
        self.shell(block("fieldscope check"))
        (self.folder / "app.py").write_text(faulty)
        self.assertIn("Book.author", self.shell(block("fieldscope check"), code=1))
