#!/bin/sh
# Makes the compose stack's passwords and tokens in secrets/, beside this script. Those that exist are kept.
set -eu
cd "$(dirname "$0")"
umask 077

python3 mosquitto/access.py secrets demo controller feed simulator viewer
for name in token viewer-token influx-password influx-token grafana-password; do
    [ -s "secrets/$name" ] || python3 -c 'import secrets; print(secrets.token_hex(24), end="")' >"secrets/$name"
done

# Compose mounts each file as it is, and each container has its own user. The folder keeps others out.
chmod 700 secrets
chmod 644 secrets/*
echo "The secrets are in $PWD/secrets"
