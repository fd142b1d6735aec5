"""Talpur, Memon and Soomro's server with a two-phase life, under any laws of service and repair.

Run it to print each step, and to write erlang_life.tex beside it.
"""

from pathlib import Path

import repairq_sym as rq

queue = rq.derive(rq.model("erlang-life"))
print(queue.blocks, queue.stability, sep="\n")

# g and h are the transforms of service and repair, and g2 and h2 their second moments. The paper has no L.
results = queue.compact("rho", "A", "Wf", "mttf:A", "L", "EX1", "EX2")
print(results)

# A server that never fails leaves the formula of Pollaczek and Khinchine.
print(queue["L"].subs(sigma1=0, sigma2=0))

# Numbers need laws.
with_laws = rq.derive(rq.model("erlang-life", service="erlang:2", repair="erlang:3"))
print(with_laws.at_time("reliability:A", [1, 4], lamda=1, mu=2, sigma1=0.4, sigma2=0.7, beta=1.5))

Path(__file__).with_suffix(".tex").write_text(results.latex("document"))
