"""The report that ``summary()`` returns."""
