# The dashboard's checks. Node is needed only here: the dashboard itself has no build step.
BROWSER_TOOLS := $(CACHE)/browser-tools-$(firstword $(shell cksum tests/browser/package-lock.json))

.PHONY: browser-tools test-browser lint-dashboard
test-all: test-browser
lint: lint-dashboard

$(BROWSER_TOOLS)/installed:
	mkdir -p '$(@D)'
	cp tests/browser/package.json tests/browser/package-lock.json '$(@D)'
	npm ci --prefix '$(@D)' --ignore-scripts --no-audit --no-fund
	touch '$@'

browser-tools: $(BROWSER_TOOLS)/installed
	ln -sfn '$(BROWSER_TOOLS)/node_modules' tests/browser/node_modules

# Drives the chromium on PATH, or the browser that CHROMIUM names.
test-browser: debug browser-tools
	FIELDSCOPE_BINARY='$(TARGET)/debug/fieldscope' node --test --test-concurrency=1 tests/browser/*.test.js

lint-dashboard: browser-tools
	tests/browser/node_modules/.bin/eslint --config tests/browser/eslint.config.js ui/assets tests/browser tests/clients packaging
	tests/browser/node_modules/.bin/tsc --project tests/browser/tsconfig.json
