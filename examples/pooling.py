"""
A pooling problem from Pyomo
============================

Three crude oils are mixed in a pool, and a fourth comes by its own pipe. Two products
are blended from these, each with a limit on sulphur. What should flow where?

The pool's sulphur multiplies its outflows, and a pump costs less for each further unit,
so the model has several local optima. Pyomo calls qhdopt as it does any AMPL solver.
This needs Pyomo and the extra ``nonlinear``.
"""

import shutil
import sysconfig

import matplotlib.pyplot as plt
import pyomo.environ as pyo

SULPHUR = {"sour": 3.2, "medium": 2.1, "sweet": 0.8}  # per cent
COST = {"sour": 6, "medium": 11, "sweet": 17}
PIPED_SULPHUR, PIPED_COST = 1.9, 11
LIMIT = {"fuel oil": 2.6, "diesel": 1.4}
PRICE = {"fuel oil": 11, "diesel": 17}
DEMAND = {"fuel oil": 160, "diesel": 180}

m = pyo.ConcreteModel()
m.bought = pyo.Var(SULPHUR, within=pyo.NonNegativeReals)
m.pooled = pyo.Var(LIMIT, within=pyo.NonNegativeReals)
m.piped = pyo.Var(LIMIT, within=pyo.NonNegativeReals)
m.sulphur = pyo.Var(bounds=(0.8, 3.2))
m.has_pipe = pyo.Var(LIMIT, within=pyo.Binary)

inflow, rows = sum(m.bought.values()), pyo.ConstraintList()
m.rows = rows
rows.add(inflow == sum(m.pooled.values()))
rows.add(m.sulphur * inflow == sum(SULPHUR[c] * m.bought[c] for c in SULPHUR))
for p in LIMIT:
    made = m.pooled[p] + m.piped[p]
    rows.add(made <= DEMAND[p])
    rows.add(m.piped[p] <= DEMAND[p] * m.has_pipe[p])
    rows.add(m.sulphur * m.pooled[p] + PIPED_SULPHUR * m.piped[p] <= LIMIT[p] * made)

sales = sum(PRICE[p] * (m.pooled[p] + m.piped[p]) for p in LIMIT)
crude = sum(COST[c] * m.bought[c] for c in COST) + PIPED_COST * sum(m.piped.values())
plant = 4 * ((1 + inflow) ** 0.6 - 1) + 30 * sum(m.has_pipe.values())
m.profit = pyo.Objective(expr=sales - crude - plant, sense=pyo.maximize)

# The executable needs naming only if its environment has not been activated.
command = shutil.which("qhdopt", path=sysconfig.get_path("scripts"))
solver = pyo.SolverFactory("asl:qhdopt", executable=command)
results = solver.solve(m, options={"random_state": 0, "patience": 20})
print(f"{results.solver.termination_condition}: profit {m.profit():.2f}")
print(f"sulphur in the pool: {m.sulphur():.2f}%")

flows = {f"{c} to pool": m.bought[c]() for c in SULPHUR}
flows |= {f"pool to {p}": m.pooled[p]() for p in LIMIT}
flows |= {f"pipe to {p}": m.piped[p]() for p in LIMIT}
figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.bar_label(ax.barh(flows.keys(), flows.values()), fmt="%.0f", padding=3)
ax.set(xlabel="flow", title=f"profit {m.profit():.0f}")
ax.invert_yaxis()
ax.spines[["top", "right"]].set_visible(False)
figure.savefig("pooling.png")
