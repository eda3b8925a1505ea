"""Delimited text, JSON records and workbooks as rows under named columns."""
