"""Input decks, rendered from Jinja templates."""

from corebridge.decks.deck import Deck
from corebridge.decks.templates import render_text, text_names

__all__ = ["Deck", "render_text", "text_names"]
