#!/usr/bin/env bash
# Build a base image for the Dockerfile without pulling one, and print its name.
#
# Usage: docker/build-base.sh [TAG]
#
# The image holds Debian's Python, and in /wheels all that pip will ask for. The mirror and the
# suite are those of this host's apt, unless DEBIAN_MIRROR and DEBIAN_SUITE are set. The wheels
# come through $PYTHON's pip, as it is configured. An image that is up to date is kept.
set -euo pipefail
cd "$(dirname "$0")/.."

tag=${1:-nfemu-base:debian}
python=${PYTHON:-python3}

fail() {
    echo "error: $*" >&2
    exit 2
}

case $tag in -*) fail "usage: docker/build-base.sh [TAG]" ;; esac
docker info >/dev/null 2>&1 || fail "no Docker engine answers; see what \`docker info\` says"
"$python" -c 'import pip, tomllib' 2>/dev/null ||
    fail "$python must be Python 3.11 or newer, with pip; name another in PYTHON"

requirements=$("$python" docker/requirements.py pyproject.toml --build)
inputs=$(cat docker/build-base.sh constraints.txt - <<<"$requirements ${DEBIAN_SUITE:-}" | cksum)
inputs=${inputs%% *}
built=$(docker image inspect --format '{{index .Config.Labels "nfemu.inputs"}}' "$tag" 2>&1) || true
if [ "$built" = "$inputs" ]; then
    echo "$tag"
    exit
fi

command -v mmdebstrap >/dev/null ||
    fail "mmdebstrap is missing. Install it, or name an image with Python in NFEMU_BASE"

# shellcheck disable=SC2016  # apt expands these fields.
read -r suite mirror < <(
    apt-get indextargets --format '$(CODENAME) $(REPO_URI)' \
        'Origin: Debian' 'Label: Debian' 'Identifier: Packages' 'Component: main' |
        grep -v '^[a-z]*-'
) || true
suite=${DEBIAN_SUITE:-$suite}
mirror=${DEBIAN_MIRROR:-$mirror}
[ -n "$suite" ] && [ -n "$mirror" ] ||
    fail "apt knows no Debian mirror. Run apt-get update, or set DEBIAN_MIRROR and DEBIAN_SUITE"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

echo "Building $tag from Debian $suite" >&2
# mmdebstrap reads none of the host's apt settings, so a proxy has to be handed over.
apt-config dump Acquire::http Acquire::https >"$work/apt.conf"
# shellcheck disable=SC2016  # The hook's shell expands $1, the new root.
mmdebstrap --quiet --variant=essential --include=python3,python3-venv,libstdc++6 \
    --aptopt="$work/apt.conf" \
    --dpkgopt='path-exclude=/usr/share/man/*' \
    --dpkgopt='path-exclude=/usr/share/locale/*' \
    --customize-hook='rm -f "$1"/etc/apt/apt.conf.d/99mmdebstrap "$1"/etc/apt/sources.list' \
    "$suite" "$work/root.tar" "$mirror" >&2

version=$(tar -tf "$work/root.tar" | sed -n 's|^\./usr/bin/python\(3\.[0-9]*\)$|\1|p')
echo "Fetching wheels for Python $version" >&2
echo "$requirements" >"$work/requirements.txt"
"$python" -m pip download --quiet --disable-pip-version-check --dest "$work/wheels" \
    --only-binary :all: --python-version "$version" \
    -r "$work/requirements.txt" -c constraints.txt >&2
tar -rf "$work/root.tar" --owner 0 --group 0 --mode a+rX -C "$work" ./wheels

docker import \
    --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8' \
    --change 'ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels' \
    --change "LABEL nfemu.inputs=$inputs" \
    "$work/root.tar" "$tag" >/dev/null
echo "$tag"
