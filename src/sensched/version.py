"""The version of sensched. A test keeps pyproject.toml and CITATION.cff in step with it."""

VERSION = "0.3.0"
