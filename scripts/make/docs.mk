.PHONY: docs-commands screenshots test-docs lint-docs
lint: lint-docs

# Rewrites docs/reference/commands.md. `make test` fails while that page is out of date.
docs-commands: duckdb
	UPDATE_DOCS=1 cargo test $(WORKSPACE) --bin fieldscope the_command_reference_is_current

# The pictures show the demo's timings, so they need an optimised binary: BINARY, or else a new one.
screenshots: $(if $(BINARY),,build) browser-tools
	node tests/browser/screenshots/take.js '$(or $(BINARY),$(TARGET)/release/fieldscope)' docs/images

# Follows the tutorial and the Node.js recipes step by step. It needs PostgreSQL, and installs the
# newest packages that the pages name, so it is left out of test-all.
test-docs: $(if $(BINARY),,debug)
	FIELDSCOPE_BINARY='$(or $(BINARY),$(TARGET)/debug/fieldscope)' \
		python3 -B -m unittest discover --verbose --start-directory tests/docs $(ARGS)

lint-docs: clients browser-tools
	'$(CLIENTS)/bin/mypy' --strict --cache-dir '$(CLIENTS)/mypy-cache' tests/docs
	tests/browser/node_modules/.bin/tsc --project tests/browser/screenshots/tsconfig.json
