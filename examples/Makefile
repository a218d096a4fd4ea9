# Checks the examples. Tools and build products go into $(TOOLS), outside the checkout.

TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/hookline/tools
VENV := $(TOOLS)/venv/bin
BUILD := $(TOOLS)/examples
JARS := $(BUILD)/jars
JAVAC := javac -Xlint:all,-path -Werror -d $(BUILD)/classes

.PHONY: lint lint-node lint-python lint-go lint-java producers node_modules

lint: lint-node lint-python lint-go lint-java

lint-node: node_modules
	node_modules/.bin/eslint --max-warnings 0 .
	node_modules/.bin/tsc

# Two of the receivers have one name, which mypy allows only in separate runs.
lint-python:
	$(VENV)/ruff check .
	$(VENV)/ruff format --check .
	$(VENV)/mypy --strict --cache-dir $(BUILD)/mypy *.py producers/python receivers
	$(VENV)/mypy --strict --cache-dir $(BUILD)/mypy mogu

lint-go:
	@unformatted=$$(gofmt -l mobile-calendar producers receivers); test -z "$$unformatted" || { echo "run gofmt on $$unformatted"; exit 1; }
	go vet ./mobile-calendar ./receivers
	go -C producers/go vet .

lint-java: $(JARS)/.fetched
	$(JAVAC) receivers/Receiver.java
	$(JAVAC) moego/Receiver.java
	$(JAVAC) -cp '$(JARS)/*' producers/java/Producer.java

producers: node_modules $(JARS)/.fetched
	go -C producers/go build -buildvcs=false -o $(BUILD)/producer .
	$(JAVAC) -cp '$(JARS)/*' producers/java/Producer.java
	$(VENV)/python run_producers.py \
		'node producers/node/producer.mjs' \
		'$(VENV)/python producers/python/producer.py' \
		'$(BUILD)/producer' \
		'java -cp $(BUILD)/classes:$(JARS)/* Producer'

# Node looks for packages beside the source, so a link stands in for them. The lock file is compared
# by content, since a fresh clone's is always newer.
node_modules:
	@mkdir -p $(BUILD)
	@cmp -s package-lock.json $(BUILD)/installed.json || { cp package.json package-lock.json $(BUILD) \
		&& (cd $(BUILD) && npm ci --no-audit --no-fund) && cp package-lock.json $(BUILD)/installed.json; }
	@test -d node_modules -a ! -L node_modules || ln -sfn $(BUILD)/node_modules node_modules

$(JARS)/.fetched: producers/java/pom.xml
	rm -rf $(JARS)
	mvn --quiet --batch-mode -f $< dependency:copy-dependencies -DoutputDirectory=$(JARS)
	touch $@
