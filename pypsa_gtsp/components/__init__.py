"""Market components: their schemas, and how they are parsed, edited and stored in a network."""
