"""What the compiled code of every backend is made with: the JIT, vectors, and the cache of machine code."""
