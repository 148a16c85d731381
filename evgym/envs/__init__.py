"""The simulators. Each folder is one environment, built on the classes in `common`."""
