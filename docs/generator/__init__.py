"""The generated part of each page under reference/. Each module's `page` yields its lines."""
