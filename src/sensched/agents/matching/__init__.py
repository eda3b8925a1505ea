"""The default agent, which learns what each delivery is worth."""
