"""From `[design]` and `[campaign]` to the planner's objects, and from its proposals back to words."""
