"""One package for each method: its settings, participant step, group step, figures and methods text."""
