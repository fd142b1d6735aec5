"""Lv and Zhu's server, whose service rate changes at m customers.

Run it to print each step, and to write variable_rate.tex beside it.
"""

from pathlib import Path

import repairq_sym as rq

queue = rq.derive(rq.model("variable-rate", m=2))
print(queue.blocks, queue.stability, queue.R, sep="\n")

# The paper's Eq. 7 gives A, and its section VI gives L in 97 operations.
results = queue.compact("A", "L", "Lq", "P0")
print(results)

# With one service rate and one failure rate, A is that of a server that fails whatever it does (Eq. 6).
print(queue["A"].subs(mu1="mu2", xi2="xi1"))

# One formula serves every threshold.
any_threshold = rq.derive(rq.model("variable-rate", free="m"))["L"].compile()
print(any_threshold(m=[1, 2, 7, 60], lamda=1.2, mu1=0.5, mu2=4, xi1=0.01, xi2=0.02, eta=0.1))

Path(__file__).with_suffix(".tex").write_text(results.latex("document"))
