#!/bin/sh
# The steps of both images, run as root on Debian 13 in a copy of the repository.
set -eu
cd "$(dirname "$0")/.."

export DEBIAN_FRONTEND=noninteractive
apt-get update
xargs apt-get install --yes --no-install-recommends <containers/packages.txt
apt-get clean
rm -rf /var/lib/apt/lists/*

useradd --create-home --uid 1000 micromorph
chown -R micromorph: .
# Apptainer runs an image as whoever starts it.
chmod -R a+rX .
runuser -u micromorph -- env PIP_NO_CACHE_DIR=1 ./run micromorph --version
