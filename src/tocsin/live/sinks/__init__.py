"""Where events go. `outbox.py` keeps them until a sink has taken them."""
