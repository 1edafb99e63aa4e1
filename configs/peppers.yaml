description: Table I, RALM on peppers
method: ralm
a: 1
b: 0.01
lambda: 13
r1: 50
r2: 1
r3: 2
gamma: 1.0e-5
delta1: 0.05
delta2: 0.01
epsilon: 1.0e-4
tol: 2.0e-4
shrinkage: componentwise
