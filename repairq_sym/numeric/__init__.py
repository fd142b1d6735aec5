"""The floating-point solvers. They share the chain with the exact path, and none of its algebra."""
