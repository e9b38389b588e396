"""Input decks, rendered from Jinja templates."""
