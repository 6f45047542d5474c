"""One reader a format. Each yields segments."""
