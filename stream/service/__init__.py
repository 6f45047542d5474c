"""Running unattended: the service, its state, and the watched folder."""
