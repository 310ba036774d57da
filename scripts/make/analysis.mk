.PHONY: bench-analysis

bench-analysis: build debug
	'$(TARGET)/debug/bench-analysis' '$(TARGET)/release/fieldscope'
