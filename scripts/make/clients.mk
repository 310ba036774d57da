CLIENTS := $(CACHE)/clients

.PHONY: test-clients
test-all: test-clients

test-clients: debug $(CLIENTS)/requirements.txt
	cargo test $(WORKSPACE) --test clients -- --ignored

$(CLIENTS)/requirements.txt: tests/clients/requirements.txt
	python3 -m venv '$(CLIENTS)'
	'$(CLIENTS)/bin/pip' install --quiet --disable-pip-version-check --requirement '$<'
	cp '$<' '$@'
