"""Market components: their schemas, their storage in a network, and the validated `Market` view."""
