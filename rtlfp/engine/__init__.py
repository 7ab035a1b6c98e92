"""The stages that live runs, replays and calibration share, with no process, socket or clock."""
