"""The paper's experiments. Each has a module of its name, with `plan` and `report`."""

EXPERIMENTS = ("tables", "sensitivity", "constraint", "consistency")
