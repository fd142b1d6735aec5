"""Lyu, Yan, Kong and Jiang's machine, mended by two unreliable servers.

Run it to print each step, and to write machine_repair.tex beside it.
"""

from pathlib import Path

import repairq_sym as rq

chain = rq.derive(rq.model("machine-repair", M=1, N=2, c=1))
print(chain.blocks)

# All measures share one denominator, which the paper calls Phi.
results = chain.compact("AM", "AS", "RB", "BFM", "FFS")
print(results)

# Servers that are repaired at once are always there, but they still fail.
print(chain["AM"].subs(eta="oo"), chain["FFS"].subs(eta="oo"), sep="\n")
print(chain.compile()(lamda=1, mu=1.5, xi1=0.5, xi2=1, eta=2))

Path(__file__).with_suffix(".tex").write_text(results.latex("document"))
