"""Two daemons and one leader, by an etcd lease."""
