"""Train a scheduler, compare it with the baselines and the optimum, and draw both results.

python examples/train_and_compare.py [EPISODES]
"""

import sys

import sensched

episodes = int(sys.argv[1]) if len(sys.argv) > 1 else None

# Three plants share two bursty channels. The first plant is unstable.
scenario = sensched.Scenario(
    processes=[
        sensched.Process(A=1.2, C=1, W=1, V=1, name="pendulum"),
        sensched.Process(A=[[1, 0.5], [0, 0.9]], C=[1, 0], W=0.2, V=0.5, name="crane"),
        sensched.Process(A=0.8, C=1, W=2, V=0.1, name="oven"),
    ],
    channels=sensched.GilbertElliott(p=[0.1, 0.4], q=[0.6, 0.5]),
)
print(sensched.analyze(scenario))

run = sensched.train(scenario, episodes=episodes)
table = sensched.compare(scenario, {"agent": run.policy}, slots=80_000, baselines=["all", "optimal"])
print(run, table, sep="\n\n")

run.plot("learning_curve.png", table)
table.plot("costs.png")
run.save("scheduler.npz")
