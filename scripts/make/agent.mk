.PHONY: bench-agent bench-savings test-agent-postgres lint-agent

# One selection of features for both, so that they share what is compiled.
AGENT_BENCH = cargo bench --locked --package fieldscope-agent-bench --features stock-otel

bench-agent:
	$(AGENT_BENCH) --bench overhead

bench-savings: debug
	FIELDSCOPE='$(TARGET)/debug/fieldscope' $(AGENT_BENCH) --bench savings

test-all: test-agent-postgres

test-agent-postgres: duckdb
	cargo test $(WORKSPACE) --test agent -- --ignored postgres

lint: lint-agent

# The workspace's build turns every feature on, and so cannot show that the lean ones compile.
lint-agent:
	cargo clippy --locked --package fieldscope-agent --no-default-features -- -D warnings
	cargo clippy --locked --package fieldscope-agent -- -D warnings
