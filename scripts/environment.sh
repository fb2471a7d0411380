# Sourced by the other scripts: enters the checkout and its virtual environment, .venv.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# install TARGET: makes .venv if need be, and installs this checkout into it.
install() {
    if [ ! -x .venv/bin/python ]; then
        "${PYTHON:-python3}" -m venv .venv
    fi
    .venv/bin/python -m pip install --quiet --no-compile --disable-pip-version-check --editable "$1"
    # On every core, where pip would use one. Some packages hold files that are not meant to compile.
    .venv/bin/python -m compileall -qq -j 0 .venv/lib || true
    export PATH="$PWD/.venv/bin:$PATH"
}
