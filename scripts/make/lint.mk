LINT_TOOLS := $(CACHE)/lint-tools-1
PYTHON_SOURCE = $(shell git grep -lI -e '^\#!.*python' -- scripts; git ls-files 'scripts/*.py')

.PHONY: lint-rustdoc lint-fuzz lint-python lint-shell
lint: lint-rustdoc lint-fuzz lint-python lint-shell

lint-rustdoc: duckdb
	RUSTDOCFLAGS='-D warnings' cargo doc $(WORKSPACE) --no-deps --lib

# The fuzzer is a workspace of its own, so no other check compiles it.
lint-fuzz:
	cargo check --locked --manifest-path tests/fuzz/Cargo.toml --target-dir '$(TARGET)'

lint-python: $(LINT_TOOLS)/ready
	'$(LINT_TOOLS)/bin/ruff' check --no-cache . $(PYTHON_SOURCE)
	'$(LINT_TOOLS)/bin/ruff' format --no-cache --check $$(git ls-files '*.py') $(PYTHON_SOURCE)
	for file in $(sort $(PYTHON_SOURCE)); do '$(LINT_TOOLS)/bin/mypy' --strict --cache-dir /dev/null "$$file" || exit; done

lint-shell:
	shellcheck $$(git grep -lIE '^#!.*(bash|/sh)$$' -- .ci scripts tests deploy packaging)

$(LINT_TOOLS)/ready:
	python3 -m venv '$(LINT_TOOLS)'
	'$(LINT_TOOLS)/bin/pip' install --quiet --disable-pip-version-check ruff==0.17.8 mypy==2.5.0
	touch '$@'
