"""The temperature programme of one batch that tells whether a reaction goes by one route or by two."""
