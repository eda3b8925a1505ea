# No baselines.
{}
