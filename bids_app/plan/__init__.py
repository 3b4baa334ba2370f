"""Works out from a task's events what its conditions and states are.

`planner.propose` runs the steps, which read a `Survey` of the events and fill a `Proposal`.
docs/plan.md lists each step's modules and rules.
"""
