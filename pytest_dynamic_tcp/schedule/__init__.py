"""The engine: static orders, score updates and the queue. It does no I/O."""
