"""The extensions that ship. Each uses only the public interface, so it can be copied and changed."""
