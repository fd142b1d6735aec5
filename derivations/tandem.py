"""Tsai, Yanagisawa and Nishinari's two unreliable stations in series.

Run it to print each step, and to write tandem.tex beside it.
"""

from pathlib import Path

import repairq_sym as rq

queue = rq.derive(rq.model("tandem"))
print(queue.stability.subs(mu2="mu1", alpha2="alpha1", beta2="beta1"))  # Eq. 14

# These need no root. L holds one, and runs to many pages: 'repairq derive tandem --measure L' prints it.
results = queue.compact("rho", "Pr", "Pf1", "Pf2")
print(results)

# Fig. 12 puts the faster server first. That holds only while the blocked customer is left out.
rates = {"lamda": 0.25, "alpha1": 1, "alpha2": 1, "beta1": 0.8, "beta2": 0.8}
for first, second in ((2, 1), (1, 2)):
    print(rq.sweep(queue, ["W_unblocked", "W"], mu1=first, mu2=second, **rates))

Path(__file__).with_suffix(".tex").write_text(results.latex("document"))
