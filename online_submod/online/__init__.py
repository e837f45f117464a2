"""Online greedy: a shared schedule that is learnt from feedback."""
