"""Its compiled part. Python enters it through `tree.run` alone."""
