"""DCA, the difference-of-convex algorithm, and the local search around it. Every engine runs this one loop."""
