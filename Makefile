# Every target links a prebuilt DuckDB, kept outside target/ so that clean checkouts reuse it.
DUCKDB_VERSION := 2.0.1
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/fieldscope
export DUCKDB_LIB_DIR ?= $(CACHE)/duckdb-$(DUCKDB_VERSION)
export FIELDSCOPE_TEST_CACHE := $(CACHE)
TARGET := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)

# Expanded in a recipe, after `duckdb` has run. Without a library, `bundled` stays on and compiles one.
LINK = $$(ls '$(DUCKDB_LIB_DIR)'/libduckdb.* >/dev/null 2>&1 && echo --no-default-features)
# One selection of packages for every command, so that they share what is compiled.
WORKSPACE = --workspace --locked $(LINK)

.DEFAULT_GOAL := build
.PHONY: build debug demo test test-all lint lint-rust duckdb

build: duckdb
	cargo build --release --package fieldscope --locked $(LINK)

# The debug binaries, built as for the tests: without dev-dependencies, cargo would compile it all again.
debug: duckdb
	cargo test $(WORKSPACE) --no-run

demo: duckdb
	cargo run --package fieldscope --locked $(LINK) -- demo $(ARGS)

test: duckdb
	cargo test $(WORKSPACE) $(ARGS)

# Each file in scripts/make adds its own prerequisites to test-all and lint.
test-all: test

lint: lint-rust

lint-rust: duckdb
	cargo fmt --all --check
	cargo check $(WORKSPACE)
	cargo clippy $(WORKSPACE) --all-targets -- -D warnings

duckdb:
	@scripts/duckdb-lib $(DUCKDB_VERSION) '$(DUCKDB_LIB_DIR)' || true

include $(wildcard scripts/make/*.mk)
