"""Arguments, progress and messages. Heavy imports stay inside the handlers."""
