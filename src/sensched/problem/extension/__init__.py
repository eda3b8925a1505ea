"""What a user adds to a problem: state, noise, choices and costs."""
