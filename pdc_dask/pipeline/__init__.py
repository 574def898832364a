"""Steps I-XI in order, as pure stages that a loop or a task graph can call."""
