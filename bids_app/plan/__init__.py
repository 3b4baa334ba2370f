"""Works out from a task's events what its conditions and states are."""
