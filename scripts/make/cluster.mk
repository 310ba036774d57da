CLICKHOUSE_VERSION := 26.7.3
CLICKHOUSE_PLATFORM = $(shell node -p 'process.platform + "-" + process.arch + (process.platform == "linux" ? "-gnu" : "")')
export FIELDSCOPE_TEST_CLICKHOUSE := $(CACHE)/clickhouse-$(CLICKHOUSE_VERSION)/libchdb.so

.PHONY: clickhouse test-cluster
test-all: test-cluster

clickhouse: $(FIELDSCOPE_TEST_CLICKHOUSE)

# First what only ClickHouse has, then the suites that `make test` runs on DuckDB.
test-cluster: debug clickhouse
	cargo test $(WORKSPACE) --test cluster -- --ignored
	FIELDSCOPE_TEST_STORE=clickhouse cargo test $(WORKSPACE) --test store --test dashboard --test lifecycle -- --skip duck

# This package holds all of ClickHouse as a library, which scripts/clickhouse-server runs.
$(FIELDSCOPE_TEST_CLICKHOUSE):
	mkdir -p '$(@D)'
	cd '$(@D)' && tar xzf "$$(npm pack --silent @chdb/lib-$(CLICKHOUSE_PLATFORM)@$(CLICKHOUSE_VERSION)-stable.1)" package/libchdb.so
	cd '$(@D)' && mv package/libchdb.so . && touch libchdb.so && rm -r package ./*.tgz
