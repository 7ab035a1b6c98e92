"""The control process: it checks the operator's commands, hands them to the loop, and calibrates."""
