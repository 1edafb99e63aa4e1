description: Table I, RALM on lena
method: ralm
a: 1
b: 0.01
lambda: 12.5
r1: 50
r2: 1
r3: 2
gamma: 1.0e-5
delta1: 0.05
delta2: 0.01
epsilon: 1.0e-4
tol: 9.0e-5
shrinkage: componentwise
