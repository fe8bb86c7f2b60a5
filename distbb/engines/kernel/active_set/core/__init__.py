"""The compiled part of the kernel. Python enters it through `dive.run` alone."""
