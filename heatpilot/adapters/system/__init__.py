"""The machine: processes, logs, secrets, files and systemd."""
