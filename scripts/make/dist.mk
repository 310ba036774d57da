# The packages of a release. docs/design/releases.md explains them.
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
DIST ?= $(CURDIR)/dist
STAGE := $(TARGET)/dist-stage
DIST_TOOLS := $(CACHE)/dist-tools-$(firstword $(shell cksum packaging/requirements.txt))
SYSTEM := $(shell uname -s | tr A-Z a-z)
MACHINE := $(shell uname -m)
ARCHIVE := fieldscope-$(VERSION)-$(SYSTEM)-$(MACHINE)
NPM_PLATFORMS := linux-x64 linux-arm64 darwin-x64 darwin-arm64
NPM_CPU := $(if $(filter x86_64,$(MACHINE)),x64,arm64)
SHA256 = $(if $(filter darwin,$(SYSTEM)),shasum -a 256,sha256sum)
NOTICES := LICENSE-APACHE LICENSE-MIT packaging/README.md
# The binary, and the licences of the crates in it, which must go wherever it does.
PROGRAM := '$(STAGE)/fieldscope' '$(STAGE)/LICENSE-THIRD-PARTY.yml'
LICENCE_TOOL := $(CACHE)/cargo-bundle-licenses-5.0.0/bin/cargo-bundle-licenses

.PHONY: dist dist-binary dist-archive dist-wheel dist-npm test-dist lint-dist
lint: lint-dist

dist: dist-archive dist-wheel dist-npm
	@ls -lh '$(DIST)'

# Every package holds this one file. BINARY names a self-contained build that is already made.
dist-binary: $(LICENCE_TOOL)
ifndef BINARY
	$(if $(filter darwin,$(SYSTEM)),MACOSX_DEPLOYMENT_TARGET=11.0) cargo build --release --package fieldscope --locked
endif
	rm -rf '$(STAGE)'
	mkdir -p '$(STAGE)' '$(DIST)'
	strip -o '$(STAGE)/fieldscope' '$(or $(BINARY),$(TARGET)/release/fieldscope)'
	cd collector && RUST_LOG=error '$(LICENCE_TOOL)' --format yaml --prefer MIT \
		--output '$(STAGE)/LICENSE-THIRD-PARTY.yml'

dist-archive: dist-binary
	mkdir -p '$(STAGE)/$(ARCHIVE)/completions'
	cp $(PROGRAM) $(NOTICES) '$(STAGE)/$(ARCHIVE)'
	cd '$(STAGE)/$(ARCHIVE)' && ./fieldscope completions bash > completions/fieldscope.bash \
		&& ./fieldscope completions zsh > completions/_fieldscope \
		&& ./fieldscope completions fish > completions/fieldscope.fish
	tar -czf '$(DIST)/$(ARCHIVE).tar.gz' -C '$(STAGE)' $(ARCHIVE)
	cd '$(DIST)' && $(SHA256) $(ARCHIVE).tar.gz > $(ARCHIVE).tar.gz.sha256

# On Linux, auditwheel reads from the binary which glibc it needs, and tags the wheel to match.
dist-wheel: export PATH := $(DIST_TOOLS)/bin:$(PATH)
dist-wheel: dist-binary $(DIST_TOOLS)/ready
	cp -R packaging/wheel '$(STAGE)'
	cp $(PROGRAM) $(NOTICES) '$(STAGE)/wheel'
	cd '$(STAGE)/wheel' && VERSION=$(VERSION) hatchling build --target wheel
ifeq ($(SYSTEM),darwin)
	cd '$(STAGE)/wheel/dist' && mv "$$(wheel tags --python-tag py3 --platform-tag macosx_11_0_$(MACHINE) ./*.whl)" '$(DIST)'
else
	cd '$(STAGE)/wheel/dist' && auditwheel repair $(ARGS) --wheel-dir '$(DIST)' \
		"$$(wheel tags --python-tag py3 --platform-tag linux_$(MACHINE) ./*.whl)"
endif

dist-npm: dist-binary
	cp -R packaging/npm/binary packaging/npm/launcher '$(STAGE)'
	cp $(PROGRAM) $(NOTICES) '$(STAGE)/binary'
	cp $(NOTICES) '$(STAGE)/launcher'
	cd '$(STAGE)/binary' && npm pkg set name=fieldscope-$(SYSTEM)-$(NPM_CPU) version=$(VERSION) \
		'os[]=$(SYSTEM)' 'cpu[]=$(NPM_CPU)' $(if $(filter linux,$(SYSTEM)),'libc[]=glibc')
	cd '$(STAGE)/launcher' && npm pkg set version=$(VERSION) \
		$(foreach platform,$(NPM_PLATFORMS),optionalDependencies.fieldscope-$(platform)=$(VERSION))
	npm pack --silent --pack-destination '$(DIST)' '$(STAGE)/binary' '$(STAGE)/launcher'

# Installs what `make dist` left, outside the checkout, and runs it.
test-dist: $(DIST_TOOLS)/ready
	DIST='$(DIST)' '$(DIST_TOOLS)/bin/python' -B -m unittest discover --verbose --start-directory packaging/tests $(ARGS)

# `lint-python`, `lint-shell` and `lint-dashboard` run ruff, shellcheck and eslint on these files too.
lint-dist: clients browser-tools
	'$(CLIENTS)/bin/mypy' --strict --cache-dir '$(CLIENTS)/mypy-cache' packaging/tests
	tests/browser/node_modules/.bin/tsc --project packaging/npm/tsconfig.json

$(DIST_TOOLS)/ready:
	python3 -m venv '$(@D)'
	'$(@D)/bin/pip' install --quiet --disable-pip-version-check --requirement packaging/requirements.txt
	touch '$@'

$(LICENCE_TOOL):
	cargo install cargo-bundle-licenses --version 5.0.0 --locked --debug --root '$(@D)/..'
