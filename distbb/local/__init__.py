"""Local methods: DCA, swap search and the first-order methods."""
