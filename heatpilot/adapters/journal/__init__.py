"""The journal: what the daemon saw, decided and must remember, in SQLite."""
