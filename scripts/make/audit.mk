.PHONY: audit semver lint-workflows

# These need tools that Debian lacks, so the GitHub workflow runs them and `.ci/run` does not.

# Needs cargo-deny, and the network for its advisories.
audit:
	cargo deny --locked check $(ARGS)

# The commit of the last release, whose API the agent must keep.
RELEASED := de87dbd

# Needs cargo-semver-checks. The version stays within 0.1, so additions pass and removals fail.
semver:
	cargo semver-checks --package fieldscope-agent --baseline-rev $(RELEASED) --release-type minor --all-features $(ARGS)

# Needs actionlint.
lint-workflows:
	actionlint
