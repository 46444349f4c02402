# Needs only Python 3.10 or later and make. Everything is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ENVS ?= $(VENV)/versions
SAMPLE := sample_audio/two_talkers
PYTEST := pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-versions test-oldest test-newest oldest newest lint bench paper clean

demo: $(VENV)/.core
	$(BIN)/bsscli separate $(SAMPLE)/mix.wav --ref $(SAMPLE)/refs

test: $(VENV)/.dev
	$(BIN)/$(PYTEST) $(ARGS)

# The two ends of what pyproject.toml allows. micromamba or uv supplies their interpreters.
test-versions: test-oldest test-newest

test-oldest test-newest: test-%: %
	$(ENVS)/$*/bin/$(PYTEST) $(ARGS)

oldest: $(BIN)/uv
	.ci/environment $(BIN)/uv $(ENVS)/$@ 3.10 lowest-direct

newest: $(BIN)/uv
	.ci/environment $(BIN)/uv $(ENVS)/$@ 3.15 highest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py $(ARGS)

paper: $(VENV)/.dev
	$(if $(SPEECH),,$(error Name a folder of speech: make paper SPEECH=FOLDER [ARGS="--mixtures 4"]))
	$(BIN)/python benchmarks/paper.py --speech "$(SPEECH)" $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet 'uv>=0.9'

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
