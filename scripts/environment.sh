# shellcheck shell=bash
# Shared by scripts/demo, scripts/test and .ci/run, which source it from the project's root.

QT_PACKAGES=(
    libgl1 libegl1 libopengl0 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libfontconfig1
    fonts-dejavu-core libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4
    libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0
)

# Install the Debian packages that are missing where that is allowed; else print the line to run.
need_packages() {
    command -v dpkg-query >/dev/null || return 0
    local missing=() installed package as_root=()
    # Provided names count too: newer releases renamed some libraries.
    installed=$(dpkg-query -W -f '${db:Status-Abbrev} ${Package} ${Provides}\n' | grep '^ii' | tr ' ,' '\n\n')
    for package in "$@"; do
        grep -qxF -- "$package" <<<"$installed" || missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] && return 0
    if [ "$(id -u)" -ne 0 ]; then
        if ! sudo -n true 2>/dev/null; then
            echo "System packages are missing. Run this line, then try again:" >&2
            echo "    sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
            exit 1
        fi
        as_root=(sudo -n)
    fi
    echo "Installing system packages: ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Make .venv with the given extra and what a GPU needs, unless it is up to date.
need_environment() {
    local python=${PYTHON:-python3} stamp=".venv/installed-$1" wanted
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "Python 3.11 or later is needed. Name it as in: PYTHON=python3.12 $0" >&2
        exit 1
    fi
    wanted=$(cat pyproject.toml constraints.txt | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted $PWD" ] && return 0
    "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    [ -x .venv/bin/pip ] || "$python" -m venv .venv
    echo "Installing Python packages into .venv; this takes a few minutes the first time." >&2
    if [ "$1" = dev ] && compgen -G '.venv/lib/*/site-packages/cupy_cuda13x-*' >/dev/null; then
        .venv/bin/python -m pip uninstall --quiet --yes cupy-cuda13x
    fi
    .venv/bin/python -m pip install --quiet --constraint constraints.txt \
        --editable ".[$1$(cuda_extra "$1")]"
    echo "$wanted $PWD" >"$stamp"
}

# Print ",cuda12" or ",cuda13" if there is an NVIDIA card, to be added to the list of extras.
cuda_extra() {
    local capability version
    capability=$(nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null |
        grep -E '^[0-9]+\.[0-9]$' | sort -n | head -n 1) || true
    [ -n "$capability" ] || return 0
    version=$(nvidia-smi | sed -n 's/.*CUDA Version: *\([0-9]*\).*/\1/p')
    # CUDA 13 has dropped Pascal and Volta, whatever the driver supports. Two CuPys cannot share
    # an environment, and the developer tools bring that for CUDA 12.
    if [ "${version:-0}" -ge 13 ] && [ "${capability/./}" -ge 75 ] && [ "$1" != dev ] &&
        ! compgen -G '.venv/lib/*/site-packages/cupy_cuda12x-*' >/dev/null; then
        echo ,cuda13
    elif [ "${version:-0}" -ge 12 ]; then
        echo ,cuda12
    fi
}

has_display() {
    [ "$(uname)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]
}

# Run a command on the display, or on a virtual one if there is none.
on_a_screen() {
    if has_display; then
        "$@"
    else
        need_packages xvfb xauth
        xvfb-run -a -s "-screen 0 1920x1080x24" "$@"
    fi
}
