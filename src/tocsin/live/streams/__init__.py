"""One stream: its monitor or its learning, its status, and the events that it gives."""
