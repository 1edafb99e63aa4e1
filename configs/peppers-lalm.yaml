description: Table I, LALM on peppers
method: lalm
a: 2
b: 0.01
lambda: 32
r1: 200
r2: 2
r3: 1.5
gamma: 1.0e-5
delta1: 0.01
delta2: 0.01
epsilon: 1.0e-4
tol: 2.0e-4
shrinkage: componentwise
