"""The matching agent of scheduler formats 1 to 3. Its files decide as they did, and its runs resume."""
