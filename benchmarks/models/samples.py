"""A small model in each format, in the folders that readers.py expects."""

# The three model files all say: minimise x^2 - xy - 2y with x + y <= 4, where x is in
# [0, 3] and y is whole, in [0, 2]. The least for each y is -y^2/4 - 2y, at x = y/2.
MINIMUM = -5

LP = """\
Minimize
 cost: - 2 y + [ 2 x ^ 2 - 2 x * y ] / 2
Subject To
 room: x + y <= 4
Bounds
 0 <= x <= 3
 0 <= y <= 2
General
 y
End
"""

MPS = """\
NAME sample
ROWS
 N  cost
 L  room
COLUMNS
    x         room      1
    M1        'MARKER'  'INTORG'
    y         cost      -2
    y         room      1
    M2        'MARKER'  'INTEND'
RHS
    rhs       room      4
BOUNDS
 UP bound     x         3
 UP bound     y         2
QUADOBJ
    x         x         2
    x         y         -1
ENDATA
"""

QPLIB = """\
sample
QGL
minimize
2 # variables
1 # constraints
2 # quadratic terms of the objective
1 1 2
2 1 -2
0 # default linear term
1
2 -2
0 # constant
2 # linear terms of the constraints
1 1 1
1 2 1
1e30 # infinity
-1e30 # default left-hand side
0
4 # default right-hand side
0
0 # default lower bound
0
3 # default upper bound
1
2 2
0 # default type
1
2 1
0 # default start
0
0 # default multiplier of a constraint
0
0 # default multiplier of a bound
0
0 # names of variables
0 # names of constraints
"""

FILES = {
    "formats/sample.lp": LP,
    "formats/sample.mps": MPS,
    "formats/optima.csv": (
        f"file,sense,value\nsample.lp,min,{MINIMUM}\nsample.mps,min,{MINIMUM}\n"
    ),
    "qplib/sample.qplib": QPLIB,
    "qplib/sample.sol": f"objvar {MINIMUM}\nx2 1\ni3 2\n",
    "qplib/optima.csv": f"file,sense,value\nsample.qplib,min,{MINIMUM}\n",
    "binary/triangle.mc": "3 3\n1 2 1\n1 3 2\n2 3 4\n",
    "binary/path.qubo": "3 4\n1 1 -3\n1 2 2\n2 2 -1\n2 3 5\n",
    "binary/optima.csv": (
        "file,sense,value,kind\ntriangle.mc,max,6,maxcut\npath.qubo,min,-3,qubo\n"
    ),
}

# Minimise x log(x), which is least at 1/e.
NONLINEAR = """g3 1 1 0
1 0 1 0 0
0 1
0 0
0 1 0
0 0 0 1
0 0 0 0 0
0 1
0 0
0 0 0 0 0
O0 0
o2
v0
o43
v0
b
0 0.01 2
G0 1
0 0
"""


def write_samples(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
