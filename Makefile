PYTHON ?= python3
VENV ?= .venv
OUT ?= out
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
STORES := $(VENV)-stores
export STORE_SERVERS := $(abspath $(STORES))
SPARK3 := pyspark==3.5.10
CORE_TESTS := -m "spark and not slow and not yarn" -k "not real_graphs" tests/cli tests/communities tests/engine tests/structure tests/synthetic tests/trawling tests/usage \
	tests/graph tests/ingest tests/rank tests/release tests/core tests/spark tests/storage tests/text tests/search tests/sites \
	tests/report/queries tests/report/test_report.py
# Where the machine has no Java 17 or later, this installs one into $(VENV).
WITH_JAVA := $(BIN)/python scripts/with_java.py
# Each of the two processes has a Spark session. The tests of a file share costly fixtures, so they stay together.
IN_TWO := -n 2 --dist loadfile
PYTEST := $(WITH_JAVA) $(BIN)/python -m pytest $(IN_TWO)
TEST_TOOLS := chispa fastwarc hypothesis igraph nbclient pytest pytest-xdist selenium

# Without bytecode, each of the many processes that tests start would compile pandas and PySpark again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-spark3 test-oldest test-newest test-yarn stores lint bench dist entry-points kernels constraints clean

## Rank, trawl and cluster INPUT, or an invented sample, into OUT. ARGS has more flags.
run: $(VENV)/.precompiled
ifdef INPUT
	$(WITH_JAVA) $(BIN)/webcomm run "$(INPUT)" -o "$(OUT)" --overwrite $(ARGS)
else
	test -e "$(OUT)/sample-links.csv" || $(BIN)/python scripts/write_sample.py "$(OUT)"
	$(WITH_JAVA) $(BIN)/webcomm run "$(OUT)/sample-links.csv" --pages "$(OUT)/sample-pages.csv" -o "$(OUT)" --overwrite $(ARGS)
endif

test: $(VENV)/.installed-dev $(VENV)/.precompiled
	$(PYTEST) $(ARGS)

## Installing, clusters, faults and the larger real graphs.
test-slow: $(VENV)/.installed-dev $(VENV)/.class-archive $(VENV)-airflow/.installed stores
	AIRFLOW_VENV=$(VENV)-airflow $(PYTEST) -m slow $(ARGS)

## Fetch Hadoop, start HDFS and YARN on loopback, and run the manual's YARN line and the DAG there.
test-yarn: $(VENV)/.installed-dev $(VENV)-airflow/.installed
	AIRFLOW_VENV=$(VENV)-airflow $(WITH_JAVA) $(BIN)/python -m pytest -m yarn tests/system/test_yarn.py $(ARGS)

## The core tests on the oldest Spark that is supported.
test-spark3: $(VENV)/.installed-dev $(VENV)/.precompiled $(VENV)-spark3/.installed
	$(WITH_JAVA) $(VENV)-spark3/bin/python -m pytest $(CORE_TESTS) $(ARGS)

## The tests of `make test` on the oldest versions that pyproject.toml allows, and on the newest.
test-oldest test-newest: test-%: $(VENV)/.installed $(VENV)-%/.installed
	NUMBA_CACHE_DIR=$(abspath $(VENV)-$*/kernels) $(WITH_JAVA) $(VENV)-$*/bin/python -m pytest $(IN_TWO) $(ARGS)

## The servers that stand in for S3, GCS and Azure. It needs npm and Go.
stores: $(STORES)/.seaweedfs $(STORES)/.azurite $(STORES)/bin/fake-gcs-server

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-dev $(STORES)/.seaweedfs
	$(WITH_JAVA) $(BIN)/python -m benchmarks $(ARGS)

## What a cluster needs: the wheel, and an environment for --archives.
DIST ?= dist
dist: $(VENV)/.installed-dev
	rm -f "$(DIST)"/webcomm_spark-*.whl
	PIP_CONSTRAINT=constraints.txt $(BIN)/python -m build --quiet --wheel --outdir "$(DIST)"
	$(BIN)/python scripts/pack_environment.py "$(DIST)"/webcomm_spark-*.whl "$(DIST)/webcomm-env.tar.gz"

## The scripts in jobs/, the type stub and the manual's tables of commands and methods, from webcomm_spark/registry.py.
entry-points: $(VENV)/.installed
	$(BIN)/python -m scripts.write_entry_points

## List the kernels that the common commands call, and precompile them. A wheel has those on the list.
kernels: $(VENV)/.installed
	$(WITH_JAVA) $(BIN)/python -m scripts.kernels.record scripts/kernels/signatures.txt
	$(BIN)/python -m scripts.kernels.precompile

## Pin what is installed now.
constraints:
	$(BIN)/python -m pip list --format=freeze --exclude webcomm-spark --exclude pip --exclude setuptools > constraints.txt

clean:
	rm -rf $(VENV) $(addprefix $(VENV)-,spark3 oldest newest airflow stores) build dist .mypy_cache .pytest_cache .ruff_cache webcomm_spark/core/machine_code

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("webcomm needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing webcomm into $(VENV); PySpark is large, so this takes a minute."
	$(PIP) -e .
	@touch $@

# A kernel that fails here is compiled when it is used.
$(VENV)/.precompiled: $(VENV)/.installed scripts/kernels/signatures.txt
	-$(BIN)/python -m scripts.kernels.precompile
	@touch $@

# The first command writes the JVM's class archive, which takes seconds off each of the many that tests start.
$(VENV)/.class-archive: $(VENV)/.precompiled
	$(BIN)/python scripts/write_sample.py build/sample
	$(WITH_JAVA) $(BIN)/webcomm run build/sample/sample-links.csv -o build/sample/out --quiet
	$(BIN)/python -c 'import pathlib, benchmarks.harness as h; h.wait_for_archive(pathlib.Path("$(VENV)"))'
	rm -r build/sample
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(PIP) -e '.[dev]'
	@touch $@

# It has only its own PySpark, and borrows all else, with its bytecode, from $(VENV).
$(VENV)-spark3/.installed: Makefile | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile $(SPARK3)
	cd $(@D)/lib/*/site-packages && $(abspath $(BIN))/python -c \
		'import site; print(*site.getsitepackages(), "$(CURDIR)", sep="\n")' > borrowed.pth
	@touch $@

$(VENV)-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) scripts/oldest_versions.py > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --no-compile -c $(@D)/constraints.txt -e . $(TEST_TOOLS)
	@touch $@

$(VENV)-newest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile -e . $(TEST_TOOLS)
	@touch $@

$(VENV)-airflow/.installed: tests/system/airflow-requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile --no-deps -r $<
	@touch $@

$(STORES)/.seaweedfs: scripts/install_seaweedfs.py | $(VENV)/.installed
	$(BIN)/python $< $(@D)
	@touch $@

$(STORES)/.azurite:
	mkdir -p $(@D)
	npm install --prefix $(@D) --no-save --no-audit --no-fund --ignore-scripts --loglevel error azurite@3.35.0
	@touch $@

$(STORES)/bin/fake-gcs-server:
	GOBIN=$(abspath $(@D)) go install github.com/fsouza/fake-gcs-server@v1.56.1
