"""Market impact, stated by its tangents for any other engine. docs/piecewise.md explains it."""
