"""Schedulers, all behind one `Policy` protocol."""
