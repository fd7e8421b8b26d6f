"""A site file's tables, and the files that go with a site."""
