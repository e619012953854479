"""The forecaster, for one series and for a table of many."""
