"""The one way in for arguments, tables and dates, for estimators and data sets alike."""
