description: Table I, RALM on lena
method: ralm
a: 1.0
b: 0.01
lambda: 12.5
r1: 50.0
r2: 1.0
r3: 2.0
gamma: 1.0e-05
delta1: 0.05
delta2: 0.01
epsilon: 0.0001
tol: 9.0e-05
shrinkage: componentwise
