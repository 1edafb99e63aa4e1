description: The parameter sensitivity test, RALM
method: ralm
a: 1
b: 0.1
lambda: 11
r1: 50
r2: 3
r3: 2
gamma: 1.0e-5
delta1: 0.01
delta2: 0.01
epsilon: 1.0e-4
tol: 0
max_iterations: 200
shrinkage: componentwise
