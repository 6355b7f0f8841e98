#!/usr/bin/env bash
# Installs the outside programs that the interop tests and the linters need:
# Debian packages system-wide, Python and npm packages under target/interop.
# Does nothing for a part that is already up to date.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
tools=$here/../../target/interop

debian_packages=(
  chromium lua-check nutcracker php-cli php-codesniffer php-redis php-symfony-event-dispatcher
  php-symfony-messenger php-symfony-redis-messenger php-symfony-service-contracts prometheus
  prometheus-redis-exporter python3-venv redis-server redis-tools rubocop ruby ruby-sidekiq
  openssl shellcheck
)

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

install_debian() {
  local missing=() package
  # npm may have come from elsewhere, with a Node.js that Debian's would replace.
  command -v npm >/dev/null || missing+=(npm)
  for package in "${debian_packages[@]}"; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  as_root apt-get -qq update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 \
    install --no-install-recommends "${missing[@]}" >/dev/null
}

install_python() {
  cmp -s "$here/requirements.txt" "$tools/venv/requirements.txt" && return
  python3 -m venv --clear "$tools/venv"
  "$tools/venv/bin/pip" install --quiet --requirement "$here/requirements.txt"
  cp "$here/requirements.txt" "$tools/venv/"
}

install_node() {
  cmp -s "$here/package-lock.json" "$tools/node/installed.json" && return
  mkdir -p "$tools/node"
  cp "$here/package.json" "$here/package-lock.json" "$tools/node/"
  npm ci --prefix "$tools/node" --ignore-scripts --no-audit --no-fund --loglevel error
  cp "$here/package-lock.json" "$tools/node/installed.json"
}

install_debian
install_python
install_node
