# `make run` needs only Rust and a C toolchain. The other targets fetch their tools into $(TOOLS).

export TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/hookline/tools
VENV := $(TOOLS)/venv/bin
NODE_BIN := $(abspath examples/node_modules/.bin)
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
export HOOKLINE_BIN ?= $(TARGET)/debug/hookline
# Where the system has no OpenSSL headers, librdkafka gets a copy that is built from source.
FEATURES := $(shell pkg-config --exists openssl 2>/dev/null || echo --features hookline/vendored-openssl)
# The tests' broker lives for minutes, and the JVM's optimising compiler would only take their CPU.
SHORT_LIVED := KAFKA_JAVA_OPTIONS='-XX:TieredStopAtLevel=1 -XX:+UseSerialGC'
WITH_SERVICES := $(SHORT_LIVED) tests/with-services.sh
PYTEST := $(VENV)/pytest -c tests/pytest.ini
KAFKA_DIR ?= $(TOOLS)/local-kafka

.PHONY: audit bench cluster dist dist-check fuzz release chaos help run build test lint unit e2e examples generate kafka kafka-stop simulate tools venv

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-12s %s\n", $$1, $$2 }' Makefile

run: ## Build Hookline and start the demo
	cargo run --locked $(FEATURES) --bin hookline -- demo

build:
	cargo build --locked $(FEATURES)

release:
	cargo build --locked --release $(FEATURES) --workspace --bin hookline

test: lint ## Run every check, on a real Kafka, PostgreSQL and Kubernetes
	$(WITH_SERVICES) $(MAKE) unit e2e
	$(MAKE) cluster

lint: venv ## Run the formatters and linters
	cargo fmt --all --check
	cargo clippy --locked $(FEATURES) --workspace --all-targets -- -D warnings
	cd fuzz && cargo fmt --check && cargo clippy --locked --all-targets --target-dir $(TARGET)/fuzz -- -D warnings
	$(VENV)/mypy --strict tests/import_circles.py && $(VENV)/python tests/import_circles.py
	cd proto && $(VENV)/buf lint && $(VENV)/buf format --diff --exit-code
	tests/breaking.sh $(VENV)/buf
	$(VENV)/ruff check tests && $(VENV)/ruff format --check tests
	"$$(tests/tool.sh shellcheck)" .ci/run $$(find fuzz/*.sh deploy tests -name '*.sh')
	"$$(tests/tool.sh cargo-deny)" --locked check --hide-inclusion-graph licenses bans sources
	$(VENV)/hadolint deploy/Dockerfile
	$(VENV)/check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml
	$(VENV)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yaml
	"$$(tests/tool.sh actionlint)" -shellcheck "$$(tests/tool.sh shellcheck)"
	$(VENV)/ruff check --config tests/ruff.toml helm && $(VENV)/ruff format --config tests/ruff.toml --check helm
	$(VENV)/mypy --strict helm/generate.py && $(VENV)/python helm/generate.py --check
	$(MAKE) -C examples lint
	cd services/console/assets && $(NODE_BIN)/eslint --max-warnings 0 . && $(NODE_BIN)/tsc

# Plain `cargo test` leaves out the tests that need PostgreSQL or Node. Here they run.
unit:
	cargo test --locked $(FEATURES) --workspace --quiet -- --include-ignored

e2e: build tools ## Run the end-to-end tests; choose some with ARGS='-k quota'
	$(WITH_SERVICES) $(PYTEST) tests/e2e -n 4 $(ARGS)

cluster: build venv ## Test the image and the chart on a node that it starts, or on KUBE_CONTEXT; choose with ARGS
	$(SHORT_LIVED) tests/cluster/run.sh $(PYTEST) tests/cluster -n 2 $(ARGS)

examples: build venv ## Run the example producers against a real Kafka
	$(WITH_SERVICES) sh -c 'KAFKA_BROKERS=$$HOOKLINE_TEST_KAFKA $(MAKE) -C examples producers'

bench: release venv ## Measure speed, latency and memory; choose workloads with ARGS='-k steady'
	cargo build --locked --release $(FEATURES) --workspace --bin hookline-load
	HOOKLINE_BIN=$(TARGET)/release/hookline tests/with-services.sh $(PYTEST) tests/bench -qs --durations=1 $(ARGS)

chaos: release venv ## Run the long fault tests, on three brokers
	HOOKLINE_BIN=$(TARGET)/release/hookline tests/with-services.sh $(PYTEST) tests/chaos -s $(ARGS)

simulate: ## Run SEEDS seeds of the simulator, from SEED or from one chosen by the clock
	cargo run --locked --release $(FEATURES) --bin hookline-simulator -- $(or $(SEED),$$(date +%s)) $(or $(SEEDS),1000)

fuzz: ## Fuzz the parsers, for five minutes or for FUZZ_SECONDS
	fuzz/run.sh $(FUZZ_SECONDS)

audit: ## Check the dependencies for security advisories, which are fetched from GitHub
	"$$(tests/tool.sh cargo-deny)" --locked check advisories

dist: release ## Build the release archive and package the chart, into dist/
	deploy/dist.sh $(TARGET)/release/hookline dist

dist-check: dist ## Run the demo from that archive, and after `cargo install` of the last commit
	tests/installs.sh $(subst hookline/,,$(FEATURES))

generate: venv ## Write the generated references anew
	$(VENV)/python helm/generate.py
	HOOKLINE_REGENERATE=1 cargo test --locked $(FEATURES) --workspace --quiet drifted

kafka: ## Start a Kafka broker on 127.0.0.1:9092
	@deploy/local/kafka.sh start $(KAFKA_DIR) 9092

kafka-stop: ## Stop it, and keep its data
	@deploy/local/kafka.sh stop $(KAFKA_DIR)

# The programs that the end-to-end tests run, beside Kafka and PostgreSQL.
tools: venv
	@for tool in chromium axe.js helm kube-linter kcat jaeger prometheus promtool ip openssl syft traceql; do \
		tests/tool.sh $$tool >/dev/null || exit; done
	@tests/release.sh >/dev/null

# Compared by content, since a fresh clone's file is always newer.
venv:
	@cmp -s tests/requirements.txt $(TOOLS)/venv/installed.txt || { python3 -m venv $(TOOLS)/venv \
		&& $(VENV)/pip install --quiet -r tests/requirements.txt && cp tests/requirements.txt $(TOOLS)/venv/installed.txt; }
