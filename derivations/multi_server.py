"""Lv and Li's two unreliable servers with one repairman.

Run it to print each step, and to write multi_server.tex beside it.
"""

from pathlib import Path

import repairq_sym as rq

queue = rq.derive(rq.model("multi-server", N=2, c=1))
print(rq.check(queue, "lambda/mu < (2 xi2 eta + 2 eta^2)/(2 xi2^2 + 2 xi2 eta + eta^2)"))  # Eq. 40

# R is not rational here, so the measures hold one root of the kernel.
results = queue.compact("rho", "A", "L")
print(results)

# The worked example prints A = 0.719667 and L = 6.04039 at these rates.
for name in ("A", "L"):
    print(name, queue[name].evaluate(lamda=1, mu=2, xi1=0.5, xi2=1, eta=1, digits=7))

Path(__file__).with_suffix(".tex").write_text(results.latex("document"))
