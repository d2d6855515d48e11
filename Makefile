# Needs Python 3.10 or later and Rust 1.89 or later. Everything else goes into .venv.
PYTHON ?= python3
export VIRTUAL_ENV := $(CURDIR)/.venv
export PATH := $(VIRTUAL_ENV)/bin:$(PATH)
BIN := .venv/bin

.PHONY: demo build extension test lint format generate lowest wheel peers kenlm-programs frameworks fuzz

demo: extension
	@$(BIN)/python examples/demo.py

# The package and what it needs to run.
extension: .venv/ready
	@command -v cargo > /dev/null || { echo "error: Rust is missing; get it from https://rustup.rs" >&2; exit 1; }
	$(BIN)/maturin develop --release --locked --quiet $(EXTRAS)

# The same with the tools for tests and lint.
build: EXTRAS := --extras dev
build: extension

test: lint
	cargo test --locked --quiet --package corpuscle-core
	$(BIN)/pytest -q --numprocesses auto

lint: build
	cargo fmt --check
	cargo clippy --locked --quiet --workspace --all-targets -- -D warnings
	cargo fmt --check --manifest-path rust/fuzz/Cargo.toml
	cargo clippy --locked --quiet --manifest-path rust/fuzz/Cargo.toml --target-dir target -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python tools/generate.py --check

format: build
	cargo fmt
	cargo fmt --manifest-path rust/fuzz/Cargo.toml
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

generate: build
	$(BIN)/python tools/generate.py

# The lowest releases have wheels only up to Python 3.11.
LOWEST := $(CURDIR)/target/lowest
lowest: .venv/ready
	$(BIN)/pip install --quiet uv
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml \
		--extra arrow --extra dask --extra plot --extra sklearn --extra xlsx --no-deps --output-file $(LOWEST)/versions.txt
	$(BIN)/maturin build --release --locked --quiet --out $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/versions.txt "$$(echo $(LOWEST)/*.whl)[dev]"
	PATH="$(LOWEST)/bin:$$PATH" $(LOWEST)/bin/pytest -q --numprocesses auto

wheel: .venv/ready
	rm -rf dist
	$(BIN)/maturin build --release --locked --sdist --out dist
	$(BIN)/python tests/try_install.py dist

# The packages that some tests and the benchmarks compare with. KenLM needs a C++ compiler.
# pyctcdecode asks for NumPy 1 but works with NumPy 2. Later releases of transformers cannot load a
# Wav2Vec2ProcessorWithLM.
peers: .venv/ready
	$(BIN)/pip install --quiet datasets datatrove fasttext-numpy2 kenlm orjson pygtrie python-crfsuite regex rjieba \
		sklearn-crfsuite "transformers<5.25" ufal.udpipe
	$(BIN)/pip install --quiet --no-deps pyctcdecode

# lmplz and build_binary, from KenLM's source package. They need CMake, zlib and Boost.
KENLM := target/kenlm
kenlm-programs: $(BIN)/lmplz
$(BIN)/lmplz: | .venv/ready
	mkdir -p $(KENLM)
	$(BIN)/pip download --quiet --no-deps kenlm==0.3.0 --dest $(KENLM)
	tar xzf $(KENLM)/kenlm-0.3.0.tar.gz -C $(KENLM)
	cmake -S $(KENLM)/kenlm-0.3.0 -B $(KENLM)/build -DENABLE_INTERPOLATE=OFF -Wno-dev > /dev/null
	cmake --build $(KENLM)/build --parallel 2 --target lmplz build_binary > /dev/null
	cp $(KENLM)/build/bin/build_binary $(KENLM)/build/bin/lmplz $(BIN)

# Runs the manual's examples for Ray and Spark. Spark needs Java 17 or later.
frameworks: build
	$(BIN)/pip install --quiet pyspark "ray[data]"
	$(BIN)/pytest -q --fail-on-skip tests/test_manual.py -k "pyspark or ray"

# Needs `cargo install --locked cargo-fuzz`. An input that breaks a target is saved in rust/fuzz/findings.
FUZZ_SECONDS ?= 300
fuzz:
	for target in kenlm fasttext crfsuite; do \
		mkdir -p target/fuzz/$$target rust/fuzz/findings/$$target && \
		cargo fuzz run --fuzz-dir rust/fuzz --sanitizer none --debug-assertions --codegen-units 16 \
			$$target target/fuzz/$$target rust/fuzz/seeds/$$target -- -max_total_time=$(FUZZ_SECONDS) \
			-timeout=5 -rss_limit_mb=1000 -artifact_prefix=rust/fuzz/findings/$$target/ || exit 1; \
	done

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "maturin>=1.17.3,<2"
	touch $@
